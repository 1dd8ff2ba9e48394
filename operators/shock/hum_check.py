"""Telling a floating lead by its hum: what the notch leaves of one can look like VF or asystole."""

import math

import numpy as np

from ...stream.history import History
from ...stream.signal import Samples, Signal
from .decision import FULL_READING_S
from .lead_window import SHORT_S, Fault
from .observer import FEATURE_NAMES, Observation

# Hum of this size peak to peak, and this many times what is left, means an electrode without contact.
_LEAST_HUM_MV = 0.4
_OVER_ECG = 1.5
# Unless there are beats of this likeness and size, which no floating lead makes.
_BEAT_LIKENESS, _BEAT_MV = 1.6, 0.3
_LIKENESS = FEATURE_NAMES.index("long_beat_slope_likeness")


class HumCheck:
    """Push the ECG from before the mains notch into `history`."""

    def __init__(self, signal: Signal) -> None:
        self.history = History(signal, 1.1)
        self._swamped_at = [-math.inf] * len(signal.channels)

    def strike_out(self, t: int, notched: Samples, seen: Observation) -> None:
        """Mark the floating leads in `seen` as unreadable. `notched` is the second that ends at `t`."""
        stop = self.history.signal.index_at(t)
        with np.errstate(all="ignore"):
            removed = np.abs(self.history.window(stop - len(notched), stop) - notched)
            # A sine's swing is pi times its mean size.
            hums_mv = (math.pi * np.where(np.isfinite(removed), removed, 0).mean(axis=0)).tolist()
        for n, hum_mv in enumerate(hums_mv):
            if hum_mv > max(_LEAST_HUM_MV, _OVER_ECG * seen.amplitudes_mv[n][-1]):
                self._swamped_at[n] = t
            if t - self._swamped_at[n] < FULL_READING_S and not _shows_beats(seen, n):
                seen.readable_s[n], seen.faults[n] = 0, Fault.INTERFERENCE


def _shows_beats(seen: Observation, lead: int) -> bool:
    alike = bool(seen.features[lead, _LIKENESS] >= _BEAT_LIKENESS)
    return alike and max(seen.amplitudes_mv[lead][-SHORT_S:]) >= _BEAT_MV
