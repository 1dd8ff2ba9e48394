"""How fast samples really come, read from the least lag in each second, which jitter and bursts leave alone."""

import itertools
import math
from collections import deque
from dataclasses import dataclass

# Beyond these multiples of the declared rate, samples are too slow to trust, or plainly played fast.
SLOW, FAST = 0.8, 1.25
SLOW_NO_MORE = 0.9
# A clock that is further off than this for `DRIFT_OVER_S` is worth a warning.
DRIFT = 0.005
DRIFT_OVER_S = 20
# A timestamp outside these ages is not on our clock.
_STAMP_AGES_S = (-0.1, 0.5)


@dataclass(slots=True)
class Second:
    """Lag is the time of arrival less the sample's own time; `stamp_lag` leaves out the time in transit."""

    number: int
    at: float
    lag: float
    stamp_lag: float = math.inf


def believable_age(arrived: float, stamp: float | None) -> float | None:
    if stamp is not None and _STAMP_AGES_S[0] < arrived - stamp < _STAMP_AGES_S[1]:
        return arrived - stamp
    return None


def _speed(first: Second, last: Second) -> float:
    return 1 - (last.lag - first.lag) / max(last.at - first.at, 1e-3)


class Pace:
    """The last seconds in which anything arrived. The newest is still open."""

    def __init__(self) -> None:
        self.seconds: deque[Second] = deque(maxlen=DRIFT_OVER_S + 2)
        self._level_from = -math.inf

    def note(self, arrived: float, lag: float, stamp: float | None = None) -> bool:
        """Whether this began a new second."""
        seconds = self.seconds
        is_new = not seconds or int(arrived) > seconds[-1].number
        if is_new:
            seconds.append(Second(int(arrived), arrived, lag))
        last = seconds[-1]
        if lag < last.lag:
            last.at, last.lag = arrived, lag
        if (age := believable_age(arrived, stamp)) is not None:
            last.stamp_lag = min(last.stamp_lag, lag - age)
        return is_new

    @property
    def least_lag(self) -> float:
        return min([second.lag for second in itertools.islice(reversed(self.seconds), 3)])

    def take_step_s(self, least_s: float) -> float:
        """How far lag rose, within up to three seconds, to a level that it has kept for three. Each step comes once."""
        seconds = [second for second in self.seconds if second.number >= self._level_from][-8:-1]
        before, level = [second.lag for second in seconds[:-3]], [second.lag for second in seconds[-3:]]
        if len(before) < 2:
            return 0.0
        step_s = min(level) - min(map(max, itertools.pairwise(before)))
        if step_s <= least_s or max(level) - min(level) >= step_s / 2:
            return 0.0
        self._level_from = seconds[-3].number
        return step_s

    def speeds(self, count: int, step: int = 1) -> list[float]:
        """True over declared rate in each of the last `count` stretches of `step` seconds; empty if too early."""
        if len(self.seconds) < count * step + 2:
            return []
        marks = [self.seconds[-2 - step * n] for n in range(count, -1, -1)]
        return [_speed(a, b) for a, b in itertools.pairwise(marks)]

    def latest_speed(self) -> float:
        """From the last whole second into the open one, so jitter can only lower it."""
        return _speed(self.seconds[-2], self.seconds[-1])

    def lags_before(self, number: int) -> tuple[float, float] | None:
        """The least lag and stamp lag in the two seconds before second `number`, if samples came at pace."""
        marks = [second for second in self.seconds if number - 2 <= second.number < number]
        if not marks or not all(SLOW < speed < FAST for speed in self.speeds(1, 2) or [0]):
            return None
        return min(second.lag for second in marks), min(second.stamp_lag for second in marks)
