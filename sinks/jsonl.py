"""Events as JSON Lines."""

import contextlib
import errno
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, TextIO

from ..stream.errors import InputError
from ..stream.events.base import Event
from ..stream.signal import Item
from ..stream.sink import Sink
from .disk import cannot_write


class JsonlSink(Sink):
    """One JSON object a line, to a file or (for "-") to standard output.

    An existing file is added to, so that a restarted engine loses nothing, unless `overwrite` is set.
    """

    def __init__(self, path: str | os.PathLike[str] = "-", *, overwrite: bool = False) -> None:
        self.name = os.fspath(path)
        self._mode = "wb" if overwrite else "ab"
        self._file: BinaryIO | None = None
        self._opened_before = False
        self._stdout = sys.stdout

    def open(self) -> None:
        if self.name == "-":
            if self._stdout is None:
                raise InputError("standard output is closed: send the events to a file, as with --to events.jsonl")
            return
        path = Path(self.name)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("ab" if self._opened_before else self._mode, buffering=0)  # type: ignore[assignment]
        except OSError as error:
            if self._opened_before:
                raise
            raise InputError(cannot_write(path, error)) from None
        self._opened_before = True
        if self._file and _ends_in_mid_line(path):
            self._file.write(b"\n")

    def write(self, items: Sequence[Item]) -> None:
        lines = b"".join([item.to_json() + b"\n" for item in items if isinstance(item, Event)])
        if self._file is None:
            _write_to(self._stdout, lines)
            return
        done = 0
        try:
            while done < len(lines):
                done += self._file.write(lines[done:])
        except OSError as error:
            # The batch will be written again, so a full disk must not keep half of it.
            with contextlib.suppress(OSError):
                self._file.truncate(self._file.tell() - done)
            raise OSError(cannot_write(self.name, error)) from error

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None


def _ends_in_mid_line(path: Path) -> bool:
    """As a power cut leaves a file. The first new event must not be joined to that stump."""
    with contextlib.suppress(OSError):
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                file.seek(-1, os.SEEK_END)
                return file.read() != b"\n"
    return False


def _write_to(stream: TextIO, lines: bytes) -> None:
    try:
        descriptor = stream.fileno()
    except (OSError, ValueError):
        stream.write(lines.decode())
        return
    # Unbuffered: a thread stuck on a full pipe must hold no lock that Python needs in order to exit.
    while lines:
        try:
            lines = lines[os.write(descriptor, lines) :]
        except BlockingIOError:
            # A parent may hand down a non-blocking pipe. To fail here would send part of the batch twice.
            time.sleep(0.005)
        except OSError as error:
            # This is how Windows says that the reader has gone.
            if error.errno == errno.EINVAL:
                raise BrokenPipeError from error
            raise
