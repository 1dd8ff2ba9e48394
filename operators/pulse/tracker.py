"""Following the pulse from frame to frame: a Bayes filter over its rate and the way that the rate is going."""

import math

import numpy as np
from numpy.typing import NDArray

from ...stream.kernel import REORDER, kernel
from .frames import Singles
from .model import TrackerWeights
from .spectra import BIN_BPM, HIGH, LOW, view_places

# In any second the rate may turn out to be anywhere, so that a wrong track can be left.
LEAP_CHANCE = 1e-5
# No frame settles the matter by more than this log likelihood ratio.
MOST_EVIDENCE = 20.0
# The answer is the mean of the belief within this many bins of its mode.
NEAR_BINS = 3


@kernel(fastmath=REORDER)
def _layer(inputs: Singles, weights: Singles) -> Singles:
    """Rectified units for every bin at once. `weights` has a row for each unit, whose last value is its bias."""
    outputs = np.empty((len(weights), inputs.shape[1]), np.float32)
    for unit in range(len(weights)):
        row = weights[unit]
        for k in range(inputs.shape[1]):
            outputs[unit, k] = row[len(inputs)]
        for j in range(0, len(inputs), 4):
            a, b, c, d = row[j], row[j + 1], row[j + 2], row[j + 3]
            for k in range(inputs.shape[1]):
                outputs[unit, k] += (
                    a * inputs[j, k] + b * inputs[j + 1, k] + c * inputs[j + 2, k] + d * inputs[j + 3, k]
                )
        for k in range(inputs.shape[1]):
            outputs[unit, k] = max(outputs[unit, k], np.float32(0))
    return outputs


@kernel(fastmath=REORDER)
def _predict(belief: Singles, turns: Singles, steps: Singles) -> None:
    """A second passes: the trend may change by `turns`, and then the rate moves by that trend's `steps`."""
    (trends, count), reach = belief.shape, steps.shape[1] // 2
    turned = np.zeros((trends, count + 2 * reach), np.float32)
    for after in range(trends):
        inner = turned[after, reach:]
        for before in range(trends):
            for k in range(count):
                inner[k] += turns[before, after] * belief[before, k]
    belief[:] = LEAP_CHANCE / belief.size
    for trend in range(trends):
        for j in range(steps.shape[1]):
            chance, source = steps[trend, j], turned[trend, 2 * reach - j :]
            for k in range(count):
                belief[trend, k] += chance * source[k]


@kernel(
    "UniTuple(f8, 4)(f4[::1], u4[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])",
    fastmath=REORDER,
)
def _update(
    maps: Singles,
    places: NDArray[np.uint32],
    first: Singles,
    second: Singles,
    last: Singles,
    turns: Singles,
    steps: Singles,
    belief: Singles,
) -> tuple[float, float, float, float]:
    count, inputs = belief.shape[1], np.empty(places.shape, np.float32)
    for j in range(len(places)):
        for k in range(count):
            inputs[j, k] = maps[places[j, k]]
    hidden, evidence = _layer(_layer(inputs, first), second), np.zeros(count, np.float32)
    for unit in range(len(hidden)):
        for k in range(count):
            evidence[k] += last[unit] * hidden[unit, k]
    _predict(belief, turns, steps)
    best, total, mean, rates = evidence[0], 0.0, 0.0, np.zeros(count + 2 * NEAR_BINS)
    for value in evidence:
        best = max(best, value)
    for k in range(count):
        likelihood = math.exp(np.float32(max(evidence[k] - best, -MOST_EVIDENCE)))
        for trend in range(len(belief)):
            belief[trend, k] *= likelihood
            rates[k + NEAR_BINS] += belief[trend, k]
        total, mean = total + rates[k + NEAR_BINS], mean + likelihood / count
    mode, most, rising = NEAR_BINS, 0.0, 0.0
    for k in range(count):
        for trend in range(len(belief)):
            belief[trend, k] *= np.float32(1 / total)
        rising += belief[-1, k] - belief[0, k]
    for k in range(NEAR_BINS, NEAR_BINS + count):
        mass = rates[k - 1] + 1.5 * rates[k] + rates[k + 1]
        if mass > most:
            mode, most = k, mass
    near = moment = 0.0
    for k in range(mode - NEAR_BINS, mode + NEAR_BINS + 1):
        near, moment = near + rates[k], moment + rates[k] * (k - NEAR_BINS)
    return moment / near, near / total, math.log(total / mean), rising


class RateTracker:
    """Keeps a probability for each rate and each of three trends: falling, steady and rising.

    A small network gives each rate's likelihood from the spectra around it and around its harmonics.
    Motion makes its own frequencies uninformative, not impossible, so the track coasts while the
    pulse crosses the cadence.
    """

    def __init__(self, weights: TrackerWeights, slowest_bpm: float, fastest_bpm: float) -> None:
        self._weights = weights
        self._low, high = min(int(slowest_bpm / BIN_BPM), LOW), max(math.ceil(fastest_bpm / BIN_BPM) + 1, HIGH)
        self._places = view_places(self._low, high)
        self._belief = np.empty((len(weights.turns), high - self._low), np.float32)
        self.forget()

    def forget(self) -> None:
        self._belief[:] = 1 / self._belief.size

    def update(self, maps: Singles) -> tuple[float, float, float, float]:
        """The rate in beats a minute, the belief in it, the log of how well the frame was foreseen, and the trend."""
        place, certainty, foreseen, trend = _update(maps.ravel(), self._places, *self._weights, self._belief)
        return (self._low + place) * BIN_BPM, certainty, foreseen, trend
