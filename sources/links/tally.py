"""Faults that may come by the thousand: counted, and reported once."""

import time
from collections import Counter

from ...stream.events.base import Say

TOTALS_EVERY_S = 60.0


class Tally:
    """The first fault of a kind is a warning. Totals that have grown follow each minute, and at the end."""

    def __init__(self, say: Say) -> None:
        self.say = say
        self.counts: Counter[str] = Counter()
        self._said: dict[str, int] = {}
        self._said_at = time.monotonic()

    def count(self, kind: str, detail: str = "", count: int = 1) -> None:
        """`kind` names what is counted, in the plural, from a fixed set."""
        self.counts[kind] += count
        if kind not in self._said:
            self._said[kind] = count
            self.say("warning", f"{kind}: {detail}" if detail else kind, count)

    def tick(self, now: float) -> None:
        if now - self._said_at >= TOTALS_EVERY_S:
            self._said_at = now
            self.say_totals()

    def say_totals(self) -> None:
        for kind, count in self.counts.items():
            if count > self._said[kind]:
                self._said[kind] = count
                self.say("info", f"{kind}: {count} in all", count)


def excerpt(data: bytes) -> str:
    """The start of a bad input, as harmless text."""
    return repr(bytes(data[:40]))[1:] + ("..." if len(data) > 40 else "")
