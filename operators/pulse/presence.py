"""Whether the tracked line is a pulse at all. Noise of any colour has peaks too, so a rate alone proves nothing."""

import math

import numpy as np

from ...stream.kernel import REORDER, kernel
from ...stream.signal import Samples
from .cues import CUES, FARTHEST_BPM, OFFSETS
from .frames import Singles
from .model import PresenceWeights

# A pulse is seen while its log odds are above the first, and is then kept until they fall below the second.
ODDS_TO_SEE, ODDS_TO_KEEP = 4.0, -2.0


@kernel(fastmath=REORDER)
def _affine(values: Singles, weights: Singles) -> Singles:
    sums: Singles = weights[-1].copy()
    for j in range(len(values)):
        value = values[j]
        for k in range(len(sums)):
            sums[k] += value * weights[j, k]
    return sums


@kernel(inline="always")
def _logistic(x: float) -> float:
    return 1 / (1 + math.exp(np.float32(-x)))


@kernel("UniTuple(f8, 2)(f8[::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1])", fastmath=REORDER)
def _step(
    cues: Samples, first: Singles, from_first: Singles, from_units: Singles, outputs: Singles, state: Singles
) -> tuple[float, float]:
    """`state` holds the recurrent units, followed by the first layer's."""
    count = len(from_units) - 1
    units, layer, sums = state[:count], state[count:], _affine(cues.astype(np.float32), first)
    for k in range(len(layer)):
        layer[k] = max(sums[k], np.float32(0))
    new, old = _affine(layer, from_first), _affine(units, from_units)
    for k in range(count):
        heed, keep = _logistic(new[k] + old[k]), _logistic(new[count + k] + old[count + k])
        candidate = 2 * _logistic(2 * (new[2 * count + k] + heed * old[2 * count + k])) - 1
        units[k] = keep * units[k] + (1 - keep) * candidate
    answers, near = _affine(state, outputs), 0.0
    for k in range(1, OFFSETS):
        near += answers[k] * cues[CUES - OFFSETS + k - 1]
    # Bounded, so that on strange input too the rate stays near the tracked one, or between it and the counted one.
    return answers[0], min(max(near, -FARTHEST_BPM), FARTHEST_BPM) + _logistic(answers[OFFSETS]) * cues[CUES - 1]


class Presence:
    """A sequential test: a gated recurrent network gathers the frames' cues into the log odds of a pulse.

    Since it knows how clear the pulse is, it also weighs the other readings of the rate.
    """

    def __init__(self, weights: PresenceWeights) -> None:
        self._weights = weights
        self._state = np.zeros(len(weights.outputs) - 1, np.float32)
        # Whether the newest frame leaves no doubt of a pulse, and whether there has been one since it last did.
        self.seen = self.found = False

    def forget(self) -> None:
        self._state[:], self.seen, self.found = 0.0, False, False

    def update(self, cues: Samples) -> float:
        """Sets `seen` and `found`. Returns what to add to the tracked rate to get the heart's mean over 8 s."""
        log_odds, correction_bpm = _step(cues, *self._weights, self._state)
        if not math.isfinite(log_odds + correction_bpm):
            self.forget()
            return 0.0
        self.seen = log_odds > ODDS_TO_SEE
        self.found = self.seen or (self.found and log_odds > ODDS_TO_KEEP)
        return correction_bpm
