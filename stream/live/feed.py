"""The running engine as one source sees it: `Feed` and `Inlet` of `stream/source.py`."""

import asyncio
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..errors import InputError
from ..events.base import State
from ..signal import Block, Item, Signal
from ..source import Source
from .ward import Opening

if TYPE_CHECKING:
    from .runner import LiveRunner


class LiveInlet:
    def __init__(self, runner: "LiveRunner", number: int, live: bool) -> None:
        self.is_open = True
        self._runner, self._number, self._live = runner, number, live

    def put(self, item: Item, arrived: float | None = None) -> None:
        if isinstance(item, Block) and getattr(item.samples, "ndim", None) != 2:
            raise InputError(f"a block of {item.signal.name} must hold a NumPy array of (samples, channels)")
        if self.is_open:
            self._runner.host.put(self._number, item, arrived or time.monotonic())

    async def room(self) -> None:
        await (self._runner.host.caught_up(self._number) if self.is_open else asyncio.sleep(0))
        while self._is_held_back():  # noqa: ASYNC110 - emptied by other threads
            await asyncio.sleep(0.005)

    def _is_held_back(self) -> bool:
        """A stuck sink must not keep a live patient's advice from the other sinks."""
        pumps = self._runner.pumps
        urgent = self._live and len(pumps) > 1
        return any(pump.is_full and not (urgent and pump.is_stuck()) for pump in pumps)

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._runner.host.close(self._number)


class LiveFeed:
    def __init__(self, runner: "LiveRunner", source: Source) -> None:
        self.source = source
        self._runner = runner
        self._inlets: list[LiveInlet] = []
        self._yet_to_open = True

    def open(self, patient: str, signals: Sequence[Signal]) -> LiveInlet:
        runner, self._yet_to_open = self._runner, False
        more = any(feed._yet_to_open and feed.source.patient == patient for feed in runner.feeds)
        number = next(runner.inlet_numbers)
        runner.host.open(Opening(number, patient, tuple(signals), id(self.source), self.source.live, more))
        self._inlets = [inlet for inlet in self._inlets if inlet.is_open]
        self._inlets.append(LiveInlet(runner, number, self.source.live))
        return self._inlets[-1]

    def status(self, state: State, message: str, count: int | None = None) -> None:
        self._runner.say(self.source.name, state, message, count, self.source.patient or "")

    def close(self) -> None:
        self._yet_to_open = False
        for inlet in self._inlets:
            inlet.close()
