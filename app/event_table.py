"""Reading a JSON Lines file of events."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from ..stream.errors import InputError

if TYPE_CHECKING:
    import pandas


def events_in(path: str | os.PathLike[str]) -> Iterator[dict[str, Any]]:
    """Each line as a dict. A last line that is cut short, as when its writer is still at work, is left out."""
    decoder = msgspec.json.Decoder(dict[str, Any])
    try:
        with Path(path).open("rb") as file:
            for number, line in enumerate(file, 1):
                try:
                    event = decoder.decode(line)
                except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                    if line.strip() and line.endswith(b"\n"):
                        raise InputError(f"{path}: line {number} is no event: give a .jsonl file of events") from None
                else:
                    yield event
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}): check the path") from None


def read_events(path: str | os.PathLike[str], type: str | None = None) -> "pandas.DataFrame":
    """The events of a JSON Lines file, one a row: all, or those of one `type` with only its columns.

    A last line that is cut short, as when its writer is still at work, is left out.
    """
    import pandas

    rows = [event for event in events_in(path) if type in (None, event.get("type"))]
    return pandas.DataFrame(rows) if rows else pandas.DataFrame(columns=["type", "patient", "t"])
