"""One batch on its way through a sink, which may wait while its advice grows old."""

import math
import time
from collections.abc import Iterable, Sequence
from typing import TypeVar

from ..events.base import Event
from ..signal import Item

# Kept in hand for what we cannot see: a sample's usual way to us, and an advice's way to its reader.
TRANSIT_S = 0.25

AnyItem = TypeVar("AnyItem", bound=Item)


class Handover(list[Item]):
    """The items of one `write`. A sink judges each again once nothing is left to wait for, and sends it at once.

    Items are known by their identity, and the outbox reads `sent` and `left_out` afterwards.
    """

    def __init__(self, items: Iterable[Item] = ()) -> None:
        super().__init__(items)
        # The `time.monotonic()` at which each goes stale, of those that can.
        self._stale_at: dict[int, float] = {}
        self.sent: set[int] = set()
        self.left_out: set[int] = set()

    @staticmethod
    def of(items: Sequence[Item]) -> "Handover":
        """Of items that no outbox gave, as in a replay, none is ever late."""
        return items if isinstance(items, Handover) else Handover(items)

    @property
    def can_go_stale(self) -> bool:
        return bool(self._stale_at)

    def goes_stale(self, item: Item, at: float) -> None:
        """Nothing is noted of an item that age does not change."""
        if at < math.inf and isinstance(item, Event) and item.when_stale() is not item:
            self._stale_at[id(item)] = at

    def deadline(self, item: Item, transit_s: float = TRANSIT_S) -> float:
        """The last `time.monotonic()` at which an item may be sent as it is."""
        return self._stale_at.get(id(item), math.inf) - transit_s

    def as_of_now(self, item: AnyItem, transit_s: float = TRANSIT_S) -> AnyItem | None:
        """The item itself, or what goes in its place after its deadline. None is counted as left out."""
        if time.monotonic() <= self.deadline(item, transit_s) or not isinstance(item, Event):
            return item
        stale = item.when_stale()
        if stale is None:
            self.left_out.add(id(item))
        return stale

    def confirm(self, item: Item) -> None:
        """This item is not to be given again, should the rest of the write fail."""
        self.sent.add(id(item))
