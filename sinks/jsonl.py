"""Events as JSON Lines."""

import contextlib
import errno
import itertools
import math
import os
import select
import stat
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, TextIO

from ..stream.errors import InputError
from ..stream.events.base import Event
from ..stream.live.handover import Handover
from ..stream.signal import Item
from ..stream.sink import Sink
from .disk import cannot_write

_PIPE_ROOM_BYTES: int = getattr(select, "PIPE_BUF", 512)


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
        self._pipe: int | None = None

    def open(self) -> None:
        if self.name == "-":
            if self._stdout is None:
                raise InputError("standard output is closed: send the events to a file, as with --to events.jsonl")
            self._pipe = _pipe_of(self._stdout)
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
        self._pipe = _pipe_of(self._file) if self._file else None
        if self._file and _ends_in_mid_line(path):
            self._file.write(b"\n")

    def write(self, items: Sequence[Item]) -> None:
        handover = Handover.of(items)
        events = [item for item in items if isinstance(item, Event)]
        for lines in _fresh_lines(handover, events, self._pipe if handover.can_go_stale else None):
            self._write_lines(lines)

    def _write_lines(self, lines: bytes) -> None:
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


def _fresh_lines(handover: Handover, events: list[Event], pipe: int | None) -> Iterator[bytes]:
    """Pieces that can be written without waiting, each judged just before it is given."""
    lines = [event.to_json() + b"\n" for event in events]
    while lines:
        count = len(lines) if pipe is None else _fit_in_a_pipe(lines)
        deadline = min(map(handover.deadline, events[:count])) if handover.can_go_stale else math.inf
        piece = b"".join(lines[:count])
        if pipe is not None and deadline < math.inf:
            select.select([], [pipe], [])
        if time.monotonic() <= deadline:
            yield piece
            del events[:count], lines[:count]
        else:
            events = list(filter(None, map(handover.as_of_now, events)))
            lines = [event.to_json() + b"\n" for event in events]


def _fit_in_a_pipe(lines: list[bytes]) -> int:
    """How many of them a pipe that has any room takes at once; at least one."""
    ends = itertools.accumulate(map(len, lines))
    return next((max(n, 1) for n, end in enumerate(ends) if end > _PIPE_ROOM_BYTES), len(lines))


def _pipe_of(stream: BinaryIO | TextIO) -> int | None:
    """The descriptor, if a reader can hold up a write to it, and the system can say when it will not."""
    with contextlib.suppress(OSError, ValueError):
        mode = os.fstat(descriptor := stream.fileno()).st_mode
        if sys.platform != "win32" and (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or stream.isatty()):
            # It refuses a descriptor past 1023.
            select.select([], [descriptor], [], 0)
            return descriptor
    return None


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
