"""What really happened in a simulation, to judge an analysis against."""

import bisect
from dataclasses import dataclass

import numpy as np

from ...stream.errors import UsageError
from .heart import Heart, TrueBeat
from .noise import Floats
from .scenario import Rhythm, Scenario, Span


@dataclass(frozen=True)
class Truth:
    """The beats and rhythm spans of a simulation, in stream seconds."""

    beats: list[TrueBeat]
    spans: list[Span]

    @classmethod
    def of(cls, scenario: Scenario, seed: int, seconds: float) -> "Truth":
        beats, spans = Heart(scenario, seed).run_until(seconds)
        return cls(beats, [span._replace(end=min(span.end, seconds)) for span in spans])

    @property
    def r(self) -> Floats:
        """The time of each R peak."""
        return np.array([beat.r for beat in self.beats])

    @property
    def t_end(self) -> Floats:
        """The time at which each beat's T wave reaches zero."""
        return np.array([beat.t_end for beat in self.beats])

    def rhythm_at(self, t: float) -> Rhythm:
        """The rhythm at stream time `t`."""
        self._check_known(t)
        return self.spans[max(bisect.bisect(self.spans, t, key=lambda s: s.start) - 1, 0)].rhythm

    def rate_bpm(self, t: float, window_s: float = 8.0) -> float | None:
        """The mean heart rate of the `window_s` before `t`; None with fewer than two beats."""
        self._check_known(t)
        first, last = (bisect.bisect(self.beats, x, key=lambda b: b.r) for x in (t - window_s, t))
        if last - first < 2:
            return None
        return 60 * (last - first - 1) / (self.beats[last - 1].r - self.beats[first].r)

    def _check_known(self, t: float) -> None:
        if not 0 <= t <= (end := self.spans[-1].end):
            raise UsageError(f"the truth is known from 0 to {end:g} s, not at {t:g}: ask for more seconds")
