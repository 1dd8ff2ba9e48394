"""What both `compare` commands read: one patient's events, from a recording or from a .jsonl file."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from ...stream.errors import InputError
from ..event_table import events_in
from .common import complain
from .options import FileFlags


def events_of(
    path: Path, types: Collection[str], analysis: str, settings: Mapping[str, Any], flags: FileFlags
) -> Iterator[dict[str, Any]]:
    """The events of these `types`. A recording is put through `analysis`, and its warnings are passed on."""
    if path.suffix.lower() == ".jsonl":
        yield from _of_one_stream(path, types)
        return
    from ...sources.files import open_recording
    from ...stream.events.base import Status
    from ..ready import Monitor

    for event in Monitor(open_recording(path, **flags.given), only=analysis, settings=settings).replay():
        if isinstance(event, Status) and event.state in ("warning", "down"):
            complain(f"{path}: {event.component}: {event.message}", "warning")
        elif event.type in types:
            yield event.to_dict()


def _of_one_stream(path: Path, types: Collection[str]) -> Iterator[dict[str, Any]]:
    """A live run's file may hold a whole ward, and a second run adds to it."""
    patients, newest_t = set(), dict.fromkeys(types, 0.0)
    for event in events_in(path):
        kind, t = event.get("type"), event.get("t", 0.0)
        if not isinstance(kind, str) or not isinstance(t, int | float):
            raise InputError(f"{path} is not a file of events: write one with `analyze --out`")
        if kind not in types:
            continue
        patients |= {str(event["patient"])} if "patient" in event else set()
        if len(patients) > 1 or t < newest_t[kind]:
            several = "patients" if len(patients) > 1 else "runs, as its time goes back"
            raise InputError(f"{path} has several {several}: give a file for each")
        newest_t[kind] = t
        yield event
