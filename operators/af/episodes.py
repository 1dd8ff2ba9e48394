"""From minutes of AF to episodes."""

from collections import deque
from dataclasses import dataclass
from typing import Any

from ...stream.events.af import Af, AfEpisode
from ...stream.events.base import Gap
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Signal
from ..snapshots import stored, versioned


@dataclass(kw_only=True)
class AfEpisodes(Operator):
    """An episode lasts while AF makes up `ratio` of the last `span` readable minutes.

    It runs from the start of its first AF minute to the end of its last, and an open one closes with
    the stream. After the wrist AF report (1.4.3, 3.3.6). Unreadable minutes count neither way.
    """

    needs = (Need(event=Af),)
    emits = (AfEpisode,)

    span: int = setting(3, "Readable minutes over which the ratio is taken.", ge=1, le=1440)
    ratio: float = setting(0.6, "Share of them that must be AF.", gt=0, le=1)
    max_unreadable_s: float = setting(600.0, "An episode closes when nothing was readable for this long.", ge=0)

    def start(self, minutes: Signal) -> None:
        # (start, end, AF or not)
        self._recent: deque[tuple[float, float, bool]] = deque(maxlen=self.span)
        self._opened: float | None = None
        self._last_af_end = 0.0
        self._closed_until = 0.0

    def on_gap(self, gap: Gap) -> None:
        """An episode outlives a gap of up to `max_unreadable_s`."""

    def on_event(self, event: Af) -> list[AfEpisode]:
        found = []
        readable_from = event.end if event.af is None else event.start
        if self._recent and readable_from - self._recent[-1][1] > self.max_unreadable_s:
            self._recent.clear()
            found += self.on_end(event.t)
        if event.af is None:
            return found
        self._recent.append((event.start, event.end, event.af))
        marked = [start for start, _, af in self._recent if af]
        if event.af:
            self._last_af_end = event.end
        if len(marked) < self.ratio * self.span - 1e-9:
            found += self.on_end(event.t)
        elif self._opened is None and event.af:
            self._opened = min(start for start in [*marked, event.end] if start >= self._closed_until)
            found.append(AfEpisode(t=event.t, start=self._opened, end=None))
        return found

    def on_end(self, t: float) -> list[AfEpisode]:
        if self._opened is None:
            return []
        start, self._opened, self._closed_until = self._opened, None, self._last_af_end
        return [AfEpisode(t=t, start=start, end=self._last_af_end)]

    def snapshot(self) -> Any:
        recent = [list(minute) for minute in self._recent]
        return versioned(recent=recent, opened=self._opened, last=self._last_af_end, closed=self._closed_until)

    def restore(self, state: Any) -> None:
        state = stored(state)
        self._recent.extend((start, end, af) for start, end, af in state["recent"])
        self._opened, self._last_af_end, self._closed_until = state["opened"], state["last"], state["closed"]
