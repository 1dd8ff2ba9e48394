"""The streaming QRS detector."""

from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...stream.events.base import Gap
from ...stream.events.beats import Beat
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Block, Samples, Signal
from .half_peak import HalfPeakFinder
from .qrs_kernel import REFRACTORY_S, detect
from .qrs_state import new_state

# A shorter loss cannot hide a QRS, so the interval across it stands.
BRIDGED_GAP_S = 0.04
# Every verdict is in after this long.
LONGEST_DELAY_S = 1.0
# After a longer loss the leads may have been moved, so their levels are learnt afresh.
FORGET_AFTER_S = 3.0


class FusedFinder:
    """The detector's loop and its state. `unit_mv` is a millivolt in the samples' unit."""

    def __init__(self, rate_hz: float, lead_count: int, unit_mv: float = 1.0) -> None:
        self._track, self._leads = new_state(rate_hz, lead_count, unit_mv)
        self._refractory = rate_hz * REFRACTORY_S
        self._found = np.empty((8, 2))

    def __call__(self, samples: Samples) -> Samples:
        """A row for each beat now certain: its R and the samples seen by then, both counted from the first."""
        most = int(len(samples) / self._refractory) + 2
        if most > len(self._found):
            self._found = np.empty((most, 2))
        return self._found[: detect(samples, self._track, self._leads, self._found)]


@dataclass(kw_only=True)
class QrsDetector(Operator):
    """Finds each QRS complex within 1 s, from all ECG leads at once, weighed by their quality.

    Band energy with adaptive levels, in the tradition of Pan and Tompkins, except that each peak is
    judged with the next half second in view, in place of a search back. A deflection under about
    0.1 mV, or one that does not stand out from its surroundings, is never a beat.
    """

    needs = (Need(role="ecg", min_rate_hz=100),)
    emits = (Beat,)

    method: Literal["fused", "half_peak"] = setting(
        "fused", "Band energy fused over the leads, or the alternans thesis's threshold at half the highest peak."
    )

    def start(self, ecg: Signal) -> None:
        self._ecg = ecg
        # How many samples the gap that is open has lost.
        self._missing = 0
        self._restart(0)

    def on_block(self, block: Block) -> list[Beat] | None:
        if self._missing:
            if self._missing > FORGET_AFTER_S * self._ecg.rate_hz:
                self._restart(block.start)
            elif self._missing > BRIDGED_GAP_S * self._ecg.rate_hz:
                self._breaks.append(block.start / self._ecg.rate_hz - self._ecg.delay_s)
            self._missing = 0
        return self._feed(block.samples)

    def on_gap(self, gap: Gap) -> list[Beat] | None:
        count = self._ecg.index_at(gap.end) - self._ecg.index_at(gap.start)
        fed = min(count, round(FORGET_AFTER_S * self._ecg.rate_hz) + 1 - self._missing)
        self._missing += count
        return self._feed(np.full((max(fed, 0), len(self._ecg.channels)), np.nan))

    def on_end(self, t: float) -> list[Beat] | None:
        beats = self._feed(np.full((round(LONGEST_DELAY_S * self._ecg.rate_hz), len(self._ecg.channels)), np.nan))
        return [Beat(t=t, r=beat.r, rr_ms=beat.rr_ms) for beat in beats or () if beat.r < t]

    def _restart(self, origin: int) -> None:
        finder = FusedFinder if self.method == "fused" else HalfPeakFinder
        self._find = finder(self._ecg.rate_hz, len(self._ecg.channels))
        self._origin = origin
        self._missing = 0
        self._last_r: float | None = None
        # When each recent gap ended: no interval is reported across one.
        self._breaks: deque[float] = deque(maxlen=32)

    def _feed(self, samples: Samples) -> list[Beat] | None:
        found = self._find(samples)
        if not len(found):
            return None
        beats, last_r, breaks = [], self._last_r, self._breaks
        for seen_at, t in ((found + self._origin) / self._ecg.rate_hz).tolist():
            r = seen_at - self._ecg.delay_s
            while breaks and breaks[0] <= r:
                last_r = None
                breaks.popleft()
            beats.append(Beat(t=t, r=r, rr_ms=None if last_r is None else 1000 * (r - last_r)))
            last_r = r
        self._last_r = last_r
        return beats
