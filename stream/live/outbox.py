"""The bounded queue before one sink, and the freshness of what leaves it."""

import math
import threading
import time
from collections import deque
from typing import NamedTuple

from msgspec.structs import replace

from ..events.base import FRESH_FOR_S, Event
from ..graph import Output
from ..signal import Item
from ..sink import BaseSink
from .handover import Handover


class Delivery(NamedTuple):
    origin: Output
    item: Item
    # The `time.monotonic()` at which its newest sample arrived, or at which it was made from none.
    since: float
    from_samples: bool = True
    # False for a recording that is read at the engine's own pace, of which nothing is ever late.
    live: bool = True
    # How long the link had held that sample up already, which counts towards staleness but not latency.
    delayed_s: float = 0.0

    @property
    def stale_at(self) -> float:
        return self.since - self.delayed_s + FRESH_FOR_S if self.live else math.inf


class Outbox:
    """Filled on the event loop; emptied there or in the sink's thread."""

    def __init__(self, sink: BaseSink) -> None:
        self._sink = sink
        self._waiting: deque[Delivery] = deque()
        self._newest: dict[tuple[str, str], Delivery] = {}
        # Taken for a write that has not yet succeeded.
        self._held: list[Delivery] = []
        # What the sink was given for them, and the same items in a list that it cannot change.
        self._handover = Handover()
        self._given: list[Item] = []
        # Guards what both threads change: the head of the queue, `_newest` and `dropped`.
        self._lock = threading.RLock()
        self.dropped = 0
        self.expired = 0
        self.written = 0

    def __len__(self) -> int:
        return len(self._waiting) + len(self._held)

    @property
    def full(self) -> bool:
        """Whether a source that can wait should."""
        return self._sink.policy == "wait" and len(self._waiting) >= self._sink.capacity

    def put(self, delivery: Delivery) -> None:
        sink, item = self._sink, delivery.item
        if sink.policy == "latest" and isinstance(item, Event):
            with self._lock:
                self._newest[item.patient, item.type] = delivery
        self._waiting.append(delivery)
        if len(self._waiting) > sink.capacity and (delivery.live or sink.policy != "wait"):
            with self._lock:
                if len(self._waiting) > sink.capacity:
                    self._forget(self._waiting.popleft())
                    self.dropped += 1

    def batch(self) -> Handover:
        """The next items, stamped with this moment. They are given again until confirmed, or `done` is called."""
        self._settle()
        with self._lock:
            while self._waiting and len(self._held) < self._sink.batch_size:
                self._held.append(self._waiting.popleft())
        now, wall = time.monotonic(), time.time()
        stamped = [(each, self._stamped(each, now, wall)) for each in self._held]
        self._held = [each for each, item in stamped if item is not None]
        self._given = [item for _, item in stamped if item is not None]
        handover = self._handover = Handover(self._given)
        for delivery, item in zip(self._held, self._given, strict=True):
            handover.goes_stale(item, delivery.stale_at)
        return handover

    def done(self, *, lost: bool = False) -> None:
        self._settle()
        for delivery in self._held:
            self._forget(delivery)
        if lost:
            with self._lock:
                self.dropped += len(self._held)
        else:
            self.written += len(self._held)
        self._held = []

    def _settle(self) -> None:
        """Count and let go what the sink has confirmed or left out."""
        handover, given = self._handover, self._given
        self._given = []
        if not (given and (handover.sent or handover.left_out)):
            return
        still_held = []
        for delivery, item in zip(self._held, given, strict=True):
            if id(item) in handover.left_out:
                self.expired += 1
            elif id(item) in handover.sent:
                self.written += 1
            else:
                still_held.append(delivery)
                continue
            self._forget(delivery)
        self._held = still_held

    def _stamped(self, delivery: Delivery, now: float, wall: float) -> Item | None:
        event = delivery.item
        if not isinstance(event, Event):
            return event
        if self._sink.policy == "latest" and self._newest.get((event.patient, event.type)) is not delivery:
            self.expired += 1
            return None
        age_s = now - delivery.since
        if now > delivery.stale_at:
            stale = event.when_stale() if self._sink.keeps_when_stale(event) else None
            if stale is None:
                self._forget(delivery)
                self.expired += 1
                return None
            event = stale
        return replace(event, wall=wall, latency_ms=round(1000 * age_s, 3) if delivery.from_samples else None)

    def _forget(self, delivery: Delivery) -> None:
        item = delivery.item
        if self._newest and isinstance(item, Event):
            with self._lock:
                if self._newest.get((item.patient, item.type)) is delivery:
                    del self._newest[item.patient, item.type]
