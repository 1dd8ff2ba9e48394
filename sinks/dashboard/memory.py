"""What a late subscriber is told: each bed's last 10 s, and whatever still holds from before."""

import itertools
import math
from collections import deque
from typing import NamedTuple

from ...stream.events.alarms import Alarm
from ...stream.events.base import Event, Quality, Status
from ...stream.signal import Block, Item

RECENT_S = 10.0
MAX_BEDS = 2000
# Bounds a bed's memory where stream time stands still, or a board sends single samples.
_MAX_RECENT_ITEMS = 20_000
_MAX_STANDING = 200
_RESTART_MARGIN_S = 0.5
# A step back of the engine's wall clock looks like a delay for at most this long.
_LAGS_KEPT_S = 15.0
_MOST_LAGS = 200


class Stamped(NamedTuple):
    """An item, and when it reached the dashboard on the monotonic clock; for advice, when it was new."""

    clock: float
    item: Item


class Acknowledged(Event, kw_only=True, tag="acknowledged"):
    """Someone at a dashboard has seen this alarm."""

    alarm: str


class Restarted(Event, kw_only=True, tag="restarted"):
    """The patient's stream time began again, as it does when a watched engine restarts."""


class _Bed:
    def __init__(self) -> None:
        self.recent: deque[Stamped] = deque(maxlen=_MAX_RECENT_ITEMS)
        # The newest event of each kind, however old: active alarms, the last alternans result, and so on.
        self.standing: dict[tuple[str, str], Stamped] = {}
        self.signal_times: dict[str, float] = {}
        self.clock = -math.inf
        # Of relayed advice: its `wall`, and our own clock less that.
        self.lags: deque[tuple[float, float]] = deque(maxlen=_MOST_LAGS)

    def is_restart(self, item: Item) -> bool:
        if isinstance(item, Block):
            return item.t < self.signal_times.get(item.signal.name, 0) - _RESTART_MARGIN_S
        if item.per_second and (known := self.standing.get((item.type, ""))):
            # A message that a broker repeats is early in both times.
            walls = item.wall, getattr(known.item, "wall", None)
            later = isinstance(walls[0], float) and isinstance(walls[1], float) and walls[0] > walls[1]
            return later and item.t < known.item.t - _RESTART_MARGIN_S
        return False

    def add(self, stamped: Stamped) -> None:
        self.clock, item = stamped
        self.recent.append(stamped)
        oldest = item.t - RECENT_S
        while self.recent[0].item.t < oldest:
            self.recent.popleft()
        if isinstance(item, Block):
            self.signal_times[item.signal.name] = item.t
            return
        key = (item.type, _subject(item))
        if isinstance(item, Alarm) and not (item.active and self.is_ringing(item)):
            self.standing.pop(("acknowledged", item.alarm), None)
        self.standing.pop(key, None)
        if not isinstance(item, Alarm) or item.active:
            self.standing[key] = stamped
        if len(self.standing) > _MAX_STANDING:
            del self.standing[next(old for old in self.standing if old[0] != "alarm")]

    def is_ringing(self, alarm: Alarm) -> bool:
        known = self.standing.get(("alarm", alarm.alarm))
        return known is not None and isinstance(known.item, Alarm) and known.item.priority == alarm.priority

    def story(self) -> list[Stamped]:
        told = set(map(id, self.recent))
        return [*(each for each in self.standing.values() if id(each) not in told), *self.recent]


def _subject(event: Event) -> str:
    if isinstance(event, Alarm | Acknowledged):
        return event.alarm
    if isinstance(event, Quality):
        return event.channel
    if isinstance(event, Status):
        # A warning from a component that is down does not bring it up.
        return f"{'state' if event.state in ('up', 'down') else 'word'} of {event.component}"
    return ""


class WardMemory:
    """The recent past of every bed. The patient "" holds the status of links that belong to no one."""

    def __init__(self) -> None:
        self._beds: dict[str, _Bed] = {}

    @property
    def patients(self) -> int:
        return len(self._beds) - ("" in self._beds)

    def add(self, clock: float, item: Item) -> list[Item]:
        """Remember an item, and give what subscribers should be sent for it."""
        bed, news = self._beds.get(item.patient), [item]
        if bed is not None and bed.is_restart(item):
            bed, news = None, [Restarted(patient=item.patient, t=0.0), item]
        if bed is None:
            if len(self._beds) >= MAX_BEDS:
                del self._beds[min(self._beds, key=lambda patient: self._beds[patient].clock)]
            bed = self._beds[item.patient] = _Bed()
        bed.add(Stamped(clock, item))
        return news

    def relayed_age_s(self, now: float, event: Event) -> float:
        """Of an event from another process, whose clock may be off: the quickest of late is taken as instant."""
        age_s = event.latency_ms / 1000 if isinstance(event.latency_ms, float) else 0.0
        bed = self._beds.get(event.patient)
        if bed is None or not isinstance(event.wall, float):
            return age_s
        bed.lags.append((event.wall, lag_s := now - event.wall))
        return age_s + lag_s - min(each for wall, each in bed.lags if abs(event.wall - wall) <= _LAGS_KEPT_S)

    def acknowledgement(self, patient: str, alarm: str) -> Acknowledged | None:
        """The event that acknowledges an alarm, unless it is over or acknowledged already."""
        bed = self._beds.get(patient)
        if bed is None or ("alarm", alarm) not in bed.standing or ("acknowledged", alarm) in bed.standing:
            return None
        return Acknowledged(patient=patient, t=bed.recent[-1].item.t, alarm=alarm)

    def active_alarms(self, patient: str) -> list[Alarm]:
        standing = self._beds[patient].standing.values() if patient in self._beds else ()
        return [item for _, item in standing if isinstance(item, Alarm)]

    def stories(self) -> dict[str, list[Stamped]]:
        """For each patient, what a new subscriber needs, oldest first."""
        return {patient: bed.story() for patient, bed in self._beds.items()}

    def components_down(self) -> int:
        standing = itertools.chain.from_iterable(bed.standing.values() for bed in self._beds.values())
        return sum(isinstance(item, Status) and item.state == "down" for _, item in standing)
