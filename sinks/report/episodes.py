"""The stretches of a recording that deserve a look."""

import collections
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from .palette import GREEN, ORANGE, PURPLE, RED, SOFT

MAX_OF_A_KIND = 1000
# Rhythms that have no rate, whatever a QRS detector makes of them.
FIBRILLATION = ("vf", "fine_vf")

# In order of urgency: the kind, its name for people, and its colour.
KINDS = {
    "shock": ("Shock advised", RED),
    "vf": ("VF alarm", RED),
    "vt": ("VT alarm", RED),
    "asystole": ("Asystole", RED),
    "af": ("AF", PURPLE),
    "holter": ("AF by Holter", GREEN),
    "bradycardia": ("Bradycardia", ORANGE),
    "tachycardia": ("Tachycardia", ORANGE),
    "lead_off": ("Lead off", SOFT),
    "no_signal": ("No signal", SOFT),
    "gap": ("Samples lost", SOFT),
}
# By name, a colour and (start, end) spans.
Lanes: TypeAlias = dict[str, tuple[str, list[tuple[float, float]]]]


@dataclass
class Episode:
    """`end` is None while it lasts."""

    kind: str
    start: float
    end: float | None = None
    note: str = ""

    def until(self, now: float) -> float:
        return now if self.end is None else self.end

    def length_s(self, now: float) -> float:
        return self.until(now) - self.start

    def length(self, now: float) -> str:
        """In words."""
        minutes = round((seconds := self.length_s(now)) / 60)
        words = f"{minutes} min" if minutes < 120 else f"{minutes // 60} h {minutes % 60:02} min"
        return (f"{seconds:.0f} s" if seconds < 120 else words) + ", to the end" * (self.end is None)


class Episodes:
    """Counts every episode, and lists the first `MAX_OF_A_KIND` of each kind."""

    def __init__(self) -> None:
        self.listed: list[Episode] = []
        self.counts: collections.Counter[str] = collections.Counter()
        self._open: dict[str, Episode] = {}

    def begin(self, kind: str, start: float, note: str = "") -> None:
        if kind not in self._open:
            self._open[kind] = episode = Episode(kind, start, note=note)
            self.counts[kind] += 1
            if self.counts[kind] <= MAX_OF_A_KIND:
                self.listed.append(episode)

    def finish(self, kind: str, end: float) -> None:
        if episode := self._open.pop(kind, None):
            episode.end = end

    def of_kind(self, kind: str) -> list[Episode]:
        return [episode for episode in self.listed if episode.kind == kind]

    def foremost(self, count: int, now: float) -> list[Episode]:
        """The longest of each kind in turn, so that no kind crowds out another; in order of time."""
        by_kind = [sorted(self.of_kind(kind), key=lambda e: -e.length_s(now)) for kind in KINDS]
        in_turn = (episode for row in itertools.zip_longest(*by_kind) for episode in row if episode)
        return sorted(itertools.islice(in_turn, count), key=lambda episode: episode.start)


def lanes_of(episodes: Sequence[Episode], now: float) -> Lanes:
    return {
        name: (colour, spans)
        for kind, (name, colour) in KINDS.items()
        if (spans := [(episode.start, episode.until(now)) for episode in episodes if episode.kind == kind])
    }


def clock(seconds: float) -> str:
    """Stream time as h:mm:ss."""
    minutes, second = divmod(int(max(seconds, 0) + 1e-6), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
