"""Whether the tracked line is a pulse at all. Noise of any colour has peaks too, so a rate alone proves nothing."""

import math
from collections.abc import Callable

import numpy as np

from ...stream.kernel import REORDER, kernel
from ...stream.signal import Samples
from .cues import FARTHEST_BPM, OFFSETS
from .frames import Singles
from .model import Limits, PresenceWeights
from .waveform import WAVE, judge_wave

# A review is slow. One above these log odds stands for so many more frames, if this test stays as sure.
BEYOND_DOUBT, STANDS_FRAMES = 10.0, 7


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


@kernel("UniTuple(f8, 2)(f4[::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1])", fastmath=REORDER)
def _step(
    cues: Singles, first: Singles, from_first: Singles, from_units: Singles, outputs: Singles, state: Singles
) -> tuple[float, float]:
    """`state` holds the recurrent units, followed by the first layer's."""
    count = len(from_units) - 1
    units, layer, sums = state[:count], state[count:], _affine(cues, first)
    for k in range(len(layer)):
        layer[k] = max(sums[k], np.float32(0))
    new, old = _affine(layer, from_first), _affine(units, from_units)
    for k in range(count):
        heed, keep = _logistic(new[k] + old[k]), _logistic(new[count + k] + old[count + k])
        candidate = 2 * _logistic(2 * (new[2 * count + k] + heed * old[2 * count + k])) - 1
        units[k] = keep * units[k] + (1 - keep) * candidate
    answers, near = _affine(state, outputs), 0.0
    for k in range(1, OFFSETS):
        near += answers[k] * cues[k - 1 - OFFSETS]
    # Bounded, so that on strange input too the rate stays near the tracked one, or between it and the counted one.
    return answers[0], min(max(near, -FARTHEST_BPM), FARTHEST_BPM) + _logistic(answers[OFFSETS]) * cues[-1]


class Presence:
    """A sequential test: a gated recurrent network gathers the frames' waves and cues into the log odds of a pulse.

    Since it knows how clear the pulse is, it also weighs the other readings of the rate.
    """

    def __init__(self, weights: PresenceWeights, limits: Limits, longest_doubt_s: float) -> None:
        self._convolutions, self._layers = weights[:4], weights[4:]
        self._limits, self._longest_doubt_s = limits, longest_doubt_s
        self._inputs = np.zeros(len(weights.first) - 1, np.float32)
        self._state = np.zeros(len(weights.outputs) - 1, np.float32)
        self.forget()

    def forget(self) -> None:
        self._state[:], self._proved = 0.0, False
        self._doubt_s = self._frames_weighed = self._stands_frames = 0
        # Whether the newest frame shows a pulse that may be given out, and whether that pulse is at least likely there.
        self.seen = self.found = False

    @property
    def _to_prove(self) -> float:
        return self._limits.to_prove - max(self._limits.head_start - self._frames_weighed, 0.0)

    def update(self, cues: Samples, review: Callable[[Singles], float] | None = None) -> float:
        """Sets `seen` and `found`. Returns what to add to the tracked rate to get the heart's mean over 8 s.

        `review` is given this test's grounds, and only if the frame would otherwise have a rate.
        """
        judge_wave(cues, *self._convolutions, self._inputs)
        log_odds, correction_bpm = _step(self._inputs, *self._layers, self._state)
        if not math.isfinite(log_odds + correction_bpm):
            self.forget()
            return 0.0
        self.weigh(log_odds, self._reviewed(log_odds, cues, review) if review else math.inf)
        return correction_bpm

    def _reviewed(self, log_odds: float, cues: Samples, review: Callable[[Singles], float]) -> float:
        """The review's log odds, or infinity if it need not be asked."""
        stands, self._stands_frames = self._stands_frames, 0
        if stands and log_odds > BEYOND_DOUBT:
            self._stands_frames = stands - 1
            return math.inf
        if log_odds <= (self._limits.to_keep if self._proved else self._to_prove):
            return math.inf
        units = self._state[: len(self._layers[2]) - 1]
        reviewed = review(np.concatenate([cues[WAVE:], units, [log_odds]], dtype=np.float32))
        self._stands_frames = STANDS_FRAMES if reviewed > BEYOND_DOUBT else 0
        return reviewed

    def weigh(self, log_odds: float, reviewed: float = math.inf) -> None:
        """Noise has a new chance every second, so the first proof must be strong. It lapses if doubt lasts."""
        limits = self._limits
        if self._proved:
            self.seen = log_odds > limits.to_see and reviewed > limits.to_keep
        else:
            least_review = min(limits.to_keep + self._frames_weighed, limits.to_confirm)
            self.seen = log_odds > self._to_prove and reviewed > least_review
        self._frames_weighed += 1
        self._doubt_s = 0 if self.seen else self._doubt_s + 1
        confirmed = self.seen and reviewed > limits.to_confirm
        self._proved = confirmed or (self._proved and self._doubt_s <= self._longest_doubt_s)
        self.found = self.seen or (self._proved and log_odds > limits.to_keep and reviewed > limits.to_keep)
