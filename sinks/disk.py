"""What the sinks that write files share."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def cannot_write(path: str | os.PathLike[str], error: OSError) -> str:
    """One line with the file, the cause and the remedy."""
    remedy = "free some space" if error.errno in _NO_ROOM else "choose another path"
    return f"cannot write {os.fspath(path)} ({error.strerror}): {remedy}"


@contextlib.contextmanager
def naming_failures(path: str | os.PathLike[str]) -> Iterator[None]:
    """Rewords the system's `OSError` by `cannot_write`."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(cannot_write(path, error)) from error


def remove_if_ours(path: Path, marks: tuple[bytes, ...]) -> None:
    """Remove an earlier run's file, which would pass for a result of this one. It has a mark in its first bytes."""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(128)
        if any(mark in head for mark in marks):
            path.unlink()
