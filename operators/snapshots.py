"""The version that the operators' snapshots carry."""

from typing import Any

from ..stream.errors import InputError

VERSION = 1


def versioned(**state: Any) -> dict[str, Any]:
    return {"version": VERSION, **state}


def stored(state: Any) -> dict[str, Any]:
    if not isinstance(state, dict) or state.get("version") != VERSION:
        raise InputError(f"this snapshot is not of version {VERSION}: run the same release on every worker")
    return state
