"""The bases of every sink."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, TypeAlias

from .events.base import Detail, Event, Say
from .signal import Block, Item

Policy: TypeAlias = Literal["wait", "drop_oldest", "latest"]


class BaseSink:
    """What the engine needs to know of any sink. Each has a bounded queue of its own.

    When the queue is full, "wait" holds back a recording (a live source cannot wait, so there the
    oldest item is dropped and counted), "drop_oldest" drops and counts, and "latest" keeps only the
    newest event of each patient and type.
    """

    # The component in its `status` events: never a password.
    name: str = "sink"
    policy: Policy = "wait"
    capacity: int = 100_000
    # The most items in one `write`. A batch is fresh when the write begins, and is given again if it fails.
    batch_size: int = 1000
    # Added to a graph without inputs, a sink gets every event. These ask for more.
    wants_samples: bool = False
    # Of every operator, or of those named that a patient's graph has.
    wants_derived_samples: bool | tuple[str, ...] = False
    wants_details: bool = False
    # Set by the live runner before `open`: its counters and gauges, by name and then by label.
    metrics: Callable[[], Mapping[str, Mapping[str, float]]] | None = None
    # Likewise set, for a sink that retries by itself: gives a `status` of this state, message and count.
    report: Say | None = None

    def own_metrics(self) -> Mapping[str, float]:
        """What a sink with a queue of its own adds to its entries in `metrics`."""
        return {}

    def accepts(self, item: Item) -> bool:
        """Whether to queue an item at all."""
        return isinstance(item, Block) or self.wants_details or not isinstance(item, Detail)

    def keeps_when_stale(self, event: Event) -> bool:
        """Whether an event that waited too long goes out as its `when_stale()`, rather than not at all."""
        return True


class Sink(BaseSink, ABC):
    """A sink that may block. Live, it has a thread of its own; it works in replay too.

    Live, an `OSError` gives a `status`, then `close`, `open` and the same batch again, with back-off.
    A `CardiostreamError` from the first `open` stops the run.
    """

    def open(self) -> None:
        """Get ready. After a failure this is called again, and must keep what was written."""

    @abstractmethod
    def write(self, items: Sequence[Item]) -> None: ...

    def close(self) -> None:
        """Flush and release everything. Also called after a failed `open`."""


class AsyncSink(BaseSink, ABC):
    """A sink on the event loop, for the live runner alone. Failures are treated as for `Sink`."""

    async def open(self) -> None:
        """Connect. After a failure this is called again."""

    @abstractmethod
    async def write(self, items: Sequence[Item]) -> None: ...

    async def close(self) -> None:
        """Flush and release everything. Also called after a failed `open`."""

    async def watch(self) -> None:
        """Optional: runs while open. Raise `OSError` when the link dies, so that it shows between writes."""
