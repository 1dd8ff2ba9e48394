"""From each second of ECG to what the rhythm model and the decision read."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.kernel import kernel
from ...stream.signal import Samples, Signal
from ..wavelets.scalogram import THESIS_OPERATOR, PseudoDifferential
from ..wavelets.sliding import SlidingScalograms
from . import band_features, wave_features
from .lead_window import AMPLITUDE, GLANCE_S, LONG_S, MISSING, ROUGHNESS, SHORT_S, STUCK, LeadWindow

_LEVEL_NAMES = ("log_mv", "least_over_typical", "most_over_typical", "newest_over_typical", "stuck", "rough")
_SPAN_NAMES = (*wave_features.NAMES, *band_features.NAMES, *_LEVEL_NAMES)
FEATURE_NAMES = tuple(f"{span}_{name}" for span in ("short", "long") for name in _SPAN_NAMES)


class Observation(NamedTuple):
    """One second, by lead. `amplitudes_mv` is peak to peak in each of the last 8 s, newest last."""

    features: NDArray[np.float32]
    amplitudes_mv: list[list[float]]
    readable_s: list[int]
    faults: list[int]

    def without_long_span(self) -> "Observation":
        """As if nothing had come before the last 3 s."""
        return self._replace(features=np.tile(self.features[:, : len(_SPAN_NAMES)], 2))


@kernel("void(f8[:, :, ::1], i8[::1], f4[:, ::1], i8)")
def _describe_levels(seconds: Samples, spans_s: NDArray[np.int64], out: NDArray[np.float32], column: int) -> None:
    for lead in range(len(seconds)):
        span, found = spans_s[lead], out[lead, column:]
        typical, least, most, level, stuck, rough = 0.0, np.inf, -np.inf, 0.0, 0.0, 0.0
        for second in seconds[lead, LONG_S - span :]:
            level = math.log(second[AMPLITUDE] + 0.01)
            typical, least, most = typical + level / span, min(least, level), max(most, level)
            stuck += (second[STUCK] + second[MISSING]) / span
            rough += second[ROUGHNESS] / (second[AMPLITUDE] + 0.01) / span
        found[0], found[1], found[2], found[3] = typical, least - typical, most - typical, level - typical
        found[4], found[5] = max(stuck - 0.05, 0.0), math.log(rough + 0.02)


class Observer:
    """Describes each lead over its last 3 s, to follow a change, and its last 8 s, to see through noise."""

    def __init__(self, signal: Signal, operator: PseudoDifferential = THESIS_OPERATOR) -> None:
        self.window = LeadWindow(signal)
        self.scalograms = SlidingScalograms(len(signal.channels), operator)

    def advance(self, second: Samples) -> None:
        """Take the next second of samples in mV."""
        self.window.advance(second)
        self.scalograms.advance(self.window.waves)

    def observe(self) -> Observation:
        """Describe the present. Features mean nothing for a lead readable for under 2 s."""
        window, scalograms = self.window, self.scalograms
        features = np.empty((len(window.waves), len(FEATURE_NAMES)), np.float32)
        long_s = np.maximum(window.readable_s, GLANCE_S)
        for column, spans_s in ((0, np.minimum(long_s, SHORT_S)), (len(_SPAN_NAMES), long_s)):
            bands = column + len(wave_features.NAMES)
            wave_features.describe_waves(window.waves, spans_s, features, column)
            band_features.describe_bands(scalograms.plain, scalograms.pseudo, spans_s, features, bands)
            _describe_levels(window.seconds, spans_s, features, bands + len(band_features.NAMES))
        amplitudes_mv = window.seconds[:, :, AMPLITUDE].tolist()
        return Observation(features, amplitudes_mv, window.readable_s.tolist(), window.faults.tolist())
