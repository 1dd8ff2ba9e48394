"""The R peaks of Seki 2013, section 2.1: the ECG less its low frequencies, above half its highest peak.

Departures: the highest peak is that of the last 90 s, the length of the thesis's excerpts; the leads
enter as one vector; and a peak must be the highest within 0.2 s, or R and S would be two beats.
"""

from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...stream.signal import Samples
from .qrs_kernel import REFRACTORY_S

EXCERPT_S = 90
STEP_S = 0.5
# The thesis names no filter. A mean over this span keeps the P and T waves, and loses the QRS.
LOW_PASS_S = 0.1
# Without it, half the highest peak of mere noise would make beats.
LEAST_PEAK_MV = 0.1


class HalfPeakFinder:
    """Called like `FusedFinder`."""

    def __init__(self, rate_hz: float, lead_count: int) -> None:
        self._step, self._reach, self._half = (round(s * rate_hz) for s in (STEP_S, REFRACTORY_S, LOW_PASS_S / 2))
        margin = self._reach + self._half
        self._held, self._span = np.full((margin, lead_count), np.nan), self._step + 2 * margin
        # The first sample that is yet to be judged.
        self._next = 0
        self._highest: deque[float] = deque(maxlen=round(EXCERPT_S / STEP_S))

    def __call__(self, samples: Samples) -> Samples:
        held, reach, half, found = np.vstack([self._held, samples]), self._reach, self._half, []
        while len(held) >= self._span:
            low = sliding_window_view(held[: self._span], 2 * half + 1, axis=0).mean(axis=2)
            size = np.sqrt(np.nansum((held[half : self._span - half] - low) ** 2, axis=1))
            self._highest.append(size.max())
            for row in np.flatnonzero(size[reach:-reach] > max(max(self._highest) / 2, LEAST_PEAK_MV)):
                if size[row : row + 2 * reach + 1].argmax() == reach:
                    found.append((self._next + row, self._next + self._step + reach + half))
            held, self._next = held[self._step :], self._next + self._step
        self._held = held.copy()
        return np.array(found, float).reshape(-1, 2)
