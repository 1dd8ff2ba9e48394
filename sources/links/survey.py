"""Finding out what is in reach, and what a live source carries."""

import asyncio
from collections.abc import Sequence

from ...stream.errors import InputError
from ...stream.events.base import State
from ...stream.signal import Item, Signal
from ...stream.source import Source
from ...stream.tasks import cancel_all

DESCRIBE_WITHIN_S = 5.0


def in_reach() -> dict[str, list[tuple[str, str]]]:
    """Under "LSL streams" and "serial ports": each one's address, and a few words on it."""
    from ...stream.links.serial import list_ports
    from .lsl_inlet import list_streams

    try:
        streams = list_streams()
    except InputError as error:
        streams = [("(unknown)", str(error))]
    return {"LSL streams": streams, "serial ports": list_ports()}


def describe(source: Source, within_s: float = DESCRIBE_WITHIN_S) -> dict[str, tuple[Signal, ...]]:
    """Listen to a live source briefly: its signals by patient. Raises `InputError` if no samples come."""
    # aiomqtt cannot run on Windows's default loop.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as loop:
        return loop.run(_Listener().listen(source, within_s))


class _Listener:
    """A feed and its inlets, which keep only what is announced."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[Signal, ...]] = {}
        self._complaint = "no samples came: is the device sending?"

    async def listen(self, source: Source, within_s: float) -> dict[str, tuple[Signal, ...]]:
        self._opened = asyncio.Event()
        running, opened = asyncio.create_task(source.run(self)), asyncio.create_task(self._opened.wait())
        await asyncio.wait([running, opened], timeout=within_s, return_when=asyncio.FIRST_COMPLETED)
        if self._found and source.patient is None:
            await asyncio.wait([running], timeout=1.0)
        await cancel_all([running, opened])
        if not running.cancelled():
            running.result()
        if not self._found:
            raise InputError(f"{source.name}: {self._complaint}")
        return self._found

    def open(self, patient: str, signals: Sequence[Signal]) -> "_Listener":
        self._found[patient] = tuple(signals)
        self._opened.set()
        return self

    def status(self, state: State, message: str, count: int | None = None) -> None:
        if state in ("down", "warning"):
            self._complaint = message.removesuffix("; trying again")

    def put(self, item: Item, arrived: float | None = None) -> None:
        pass

    async def room(self) -> None:
        await asyncio.sleep(0)

    def close(self) -> None:
        pass
