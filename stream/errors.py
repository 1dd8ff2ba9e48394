"""Errors meant for people: one line that names the cause and the remedy."""

import traceback
from pathlib import Path


class CardiostreamError(Exception):
    """The base of every error that a user can put right."""


class InputError(CardiostreamError):
    """A recording, link, model or output that cannot be used (exit status 1)."""


class UsageError(CardiostreamError, ValueError):
    """A wrong flag, address, setting or config (exit status 2)."""


class GraphError(CardiostreamError):
    """A graph that cannot run on the signals it was given."""


def describe(error: BaseException) -> str:
    """An unforeseen error in one line, with the last place outside any installed library that it passed."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if "site-packages" not in Path(frame.filename).parts] or frames
    place = f" (at {Path(own[-1].filename).name}:{own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
