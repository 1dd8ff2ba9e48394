"""The bases of every source, and what a live one feeds."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Protocol, Self

from .errors import UsageError
from .events.base import State, Status
from .signal import Item, Signal

MAX_CHANNELS = 512
MAX_RATE_HZ = 50_000.0
LIVE_BLOCK_S = 0.1
UNPACED_BLOCK_S = 10.0
REPLAY_BLOCK_S = 60.0


class Inlet(Protocol):
    """Takes one patient's items from one source."""

    def put(self, item: Item, arrived: float | None = None) -> None:
        """Hand over a block, or an event such as a `Status` or the `Beat` of an "rr" signal. Never waits.

        Number each signal's samples from 0. A jump ahead, or rows of NaN, becomes a gap; samples
        that were already given are dropped. The engine sets a `Status`'s `t`. `arrived` is the
        `time.monotonic()` at which the item reached this process, if that was not just now.
        """

    async def room(self) -> None:
        """Wait until the engine and every sink that loses nothing have caught up. For sources that can wait.

        A live source does not wait for a stuck sink if there is another to serve.
        """

    def close(self) -> None:
        """This source has no more for the patient."""


class Feed(Protocol):
    """The running engine, as a source sees it."""

    def open(self, patient: str, signals: Sequence[Signal]) -> Inlet:
        """Announce signals before their first block. All that are opened for one patient share a graph.

        Signals opened later are placed at the patient's present time and rebuild the graph, so open
        together those that share a clock. Raises `GraphError` if the graph cannot run on them.
        """

    def status(self, state: State, message: str, count: int | None = None) -> None:
        """Report on the link as a whole, also before any patient is known."""


class Source(ABC):
    """Where samples come from. Units are those of `ROLE_UNITS`, and signal names are unique."""

    # The component in its `status` events: never a password.
    name: str = "source"
    # Whom the samples belong to; None if the source names its patients as they come.
    patient: str | None = "patient"
    # A live source cannot be made to wait, and is watched for silence.
    live: bool = True

    @abstractmethod
    async def run(self, feed: Feed) -> None:
        """Feed the engine until there is no more, or until cancelled.

        Reconnect by yourself. Raise `InputError` only for what no retry can cure.
        """


class Recording(Source):
    """A source that knows its signals beforehand and can be read at any pace, by either runner."""

    signals: tuple[Signal, ...]
    # None if unknown or endless.
    duration_s: float | None = None
    # What had to be assumed to read it, as sentences for people.
    notes: tuple[str, ...] = ()
    live = False
    _speed = 0.0

    @abstractmethod
    def read(self, block_s: float = REPLAY_BLOCK_S) -> Iterator[Item]:
        """From the start, blocks of about `block_s` (signals in turn, in time order) and any events."""

    def paced(self, speed: float = 1.0) -> Self:
        """Make the live runner play it like a device, at `speed` times real time (0: unpaced)."""
        if not speed >= 0:
            raise UsageError(f"the speed cannot be {speed}: give a factor such as 2, or 0 for unpaced")
        self._speed, self.live = speed, speed > 0
        return self

    async def run(self, feed: Feed) -> None:
        inlet = feed.open(self.patient or "patient", self.signals)
        # Lets the patient's other sources open before time starts.
        await asyncio.sleep(0)
        speed, began = self._speed, time.monotonic()
        # Slow play keeps the blocks coming as often; fast play makes them longer, up to those of unpaced play.
        block_s = min(LIVE_BLOCK_S * min(speed, 1) * max(speed / 10, 1), UNPACED_BLOCK_S) or UNPACED_BLOCK_S
        for item in self.read(block_s):
            due = began + item.t / speed if speed else 0.0
            wait_s = due - time.monotonic()
            if wait_s > 0:
                await asyncio.sleep(wait_s)
            elif not speed or (speed > 1 and wait_s < -LIVE_BLOCK_S):
                await inlet.room()
            # At real time it stands in for a device, whose samples age while the engine is busy.
            inlet.put(item, due if speed == 1 and not isinstance(item, Status) else None)
        inlet.close()
