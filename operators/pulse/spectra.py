"""The spectra of a frame's PPG channels and motion, laid out for the tracker's network."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from ...stream.kernel import REORDER, kernel
from ...stream.signal import Samples
from .frames import NEWEST_POWER, POWER, Frames, Singles

# The tracker's own frame, whatever frame the interval is read from.
FRAME_S, PADDING, BINS = 8.0, 4.0, 256
BIN_BPM = 60 / (FRAME_S * PADDING)
# The bins of 30 to 240 a minute, over which spectra are scaled.
LOW, HIGH = 16, 128
# Below this bin a spectrum is mostly breathing, which should not set its scale.
EMPHASIS_BIN = 27.0
LOCAL_BINS = 20
# Motion of this amplitude counts half, and less than the second is stillness.
HALF_MOTION_G, STILL_G = 0.2, 0.01
# The runner has probably not stopped just because the accelerometer has, so the last motion fades slowly.
MOTION_KEPT = 0.9
QUALITY_GAIN = 0.15

# Rows of `Spectra.maps`. The first four are fourth roots of power: the channels' weighted mean, its local mean,
# their harmonic mean (high only where they agree), and the mean one frame earlier. Then motion: beside its
# strongest line, and in itself. Then each bin's period, and facts of the whole frame.
POOLED, LOCAL, AGREED, BEFORE, SHAKE_SHARE, SHAKE, PERIOD, WHOLE = range(8)
# Columns of the row `WHOLE`.
MOVING, STIRRING, BURST, TOP, AGE = range(5)
# Columns of a channel's memory.
_USUAL_LOG_POWER, _QUALITY = range(2)

# What the network sees of a rate at bin k: (row, m, d) is that row at bin m * k + d.
VIEW = (
    *((POOLED, 1, d) for d in (-8, -4, -2, -1, 0, 1, 2, 4, 8)),
    *((POOLED, 2, d) for d in (-5, -2, 0, 2, 5)),
    *((POOLED, m, 0) for m in (0.5, 1.5, 3)),
    *((row, m, 0) for row in (LOCAL, AGREED) for m in (1, 2)),
    (BEFORE, 1, 0),
    *((SHAKE_SHARE, 1, d) for d in (-4, -2, 0, 2, 4)),
    *((SHAKE_SHARE, m, 0) for m in (0.5, 2)),
    (SHAKE, 1, 0),
    (PERIOD, 1, 0),
    *((WHOLE, 0, column) for column in (MOVING, STIRRING, BURST, TOP, AGE)),
)


@functools.cache
def view_places(low: int, high: int) -> NDArray[np.uint32]:
    """For each input of `VIEW` and each bin, its place in the flattened maps. Past the last bin there is a zero."""
    bins = np.arange(low, high)
    return np.array([row * (BINS + 1) + np.clip(m * bins + d, 0, BINS).round() for row, m, d in VIEW], np.uint32)


@kernel(fastmath=REORDER, inline="always")
def _root(power: float) -> np.float32:
    return np.float32(math.sqrt(np.float32(math.sqrt(np.float32(power)))))


@kernel("void(f8[:, ::1], f8[:, ::1], b1, f8[::1], f8[::1], f4[:, ::1])", fastmath=REORDER)
def _map_motion(power: Samples, facts: Samples, known: bool, shaking: Samples, mask: Samples, maps: Singles) -> None:
    """`shaking` is the axes' summed spectrum in g², and then their variance."""
    for k in range(BINS + 1):
        shaking[k] = 0.0 if known or shaking[BINS] < STILL_G**2 else MOTION_KEPT * shaking[k]
    for axis in range(len(power)):
        variance = facts[axis, POWER]
        shaking[BINS] += variance
        for k in range(BINS):
            shaking[k] += variance * power[axis, k]
    # Tissue and band respond less to faster shaking.
    for k in range(BINS):
        mask[k] = shaking[k] / (k + 1) ** 2
    strongest = tilted = 1e-30
    for k in range(LOW, HIGH):
        strongest, tilted = max(strongest, shaking[k]), max(tilted, mask[k])
    moving = strongest / (strongest + HALF_MOTION_G**2)
    for k in range(BINS):
        mask[k] = moving * min(mask[k] / tilted, 1.0)
        maps[SHAKE_SHARE, k] = _root(min(shaking[k] / (strongest + (4 * STILL_G) ** 2), 2.0))
        maps[SHAKE, k] = _root(shaking[k] / (shaking[k] + 9 * HALF_MOTION_G**2))
    rms_g = math.sqrt(shaking[BINS])
    maps[WHOLE, MOVING], maps[WHOLE, STIRRING] = moving, rms_g / (rms_g + HALF_MOTION_G)


@kernel("void(f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f4[:, ::1])", fastmath=REORDER)
def _map_pulse(power: Samples, facts: Samples, mask: Samples, memory: Samples, weights: Samples, maps: Singles) -> None:
    pooled, inverse, clear = np.zeros(BINS), np.zeros(BINS), np.zeros(HIGH)
    age = maps[WHOLE, AGE]
    total = burst = 0.0
    for channel in range(len(power)):
        weights[:, channel], mean = 0.0, 0.0
        for k in range(LOW, HIGH):
            emphasised = power[channel, k] * k * k / (k * k + EMPHASIS_BIN**2)
            clear[k], mean = emphasised / (1 + 4 * mask[k]), mean + emphasised / (HIGH - LOW)
        if not mean > 1e-30:
            continue
        # A channel is as good as the lines that it has shown away from those of motion.
        own, quality, level = memory[channel], clear.max() / mean, math.log(facts[channel, POWER])
        if own[_QUALITY] == 0:
            own[_USUAL_LOG_POWER], own[_QUALITY] = level, quality
        own[_QUALITY] += max(QUALITY_GAIN, 1 - age) * (quality - own[_QUALITY])
        excess, weight = level - own[_USUAL_LOG_POWER], own[_QUALITY] ** 2
        own[_USUAL_LOG_POWER] += excess * (0.03 if excess > 0 else 0.15)
        if facts[channel, NEWEST_POWER] < 0.01 * facts[channel, POWER]:
            weight *= 0.1
        weights[0, channel], weights[1, channel] = weight, weight / mean
        total, burst = total + weight, burst + weight * min(max(excess, -2.0), 4.0)
        for k in range(BINS):
            share = power[channel, k] / mean
            pooled[k] += weight * share
            inverse[k] += weight / (share + 1e-6)
    total += 1e-30
    weights /= total
    for k in range(BINS):
        maps[BEFORE, k] = maps[POOLED, k]
        maps[POOLED, k], maps[AGREED, k] = _root(pooled[k] / total), _root(total / (inverse[k] + 1e-30))
    if age == 0:
        for k in range(BINS):
            maps[BEFORE, k] = maps[POOLED, k]
    sums = np.zeros(BINS + 1)
    for k in range(BINS):
        sums[k + 1] = sums[k] + maps[POOLED, k]
    for k in range(LOW // 2, BINS):
        first, stop = max(k - LOCAL_BINS, 3 * LOW // 4), min(k + LOCAL_BINS + 1, BINS)
        maps[LOCAL, k] = (sums[stop] - sums[first]) / (stop - first)
    maps[WHOLE, BURST], maps[WHOLE, TOP] = burst / total, maps[POOLED, LOW:HIGH].max()
    # 1/2 for the first frame, 2/3 for the second, and so on.
    maps[WHOLE, AGE] = min(1 / (2 - age), 0.9)


class Spectra:
    """Pools the PPG channels by their quality, and puts the accelerometer's spectrum beside them."""

    def __init__(self, ppg: Frames, motion: Frames | None, still_g: float = STILL_G) -> None:
        self.ppg, self._motion, self._still_power = ppg, motion, still_g**2
        self.maps = np.zeros((WHOLE + 1, BINS + 1), np.float32)
        self.maps[PERIOD] = 2 * LOW / np.clip(np.arange(BINS + 1), LOW, HIGH)
        # From 0 to 1, the artefact to expect at each bin.
        self.mask = np.zeros(BINS)
        # Each channel's share, and the factor that gives its spectrum that share of a mean of 1.
        self._weights = np.zeros((2, len(ppg.power)))
        self.shares, self.factors = self._weights
        self._shaking = np.zeros(BINS + 1)
        self._memory = np.zeros((len(ppg.power), 2))

    @property
    def motion_g(self) -> float:
        """The frame's rms acceleration."""
        return math.sqrt(self._shaking[BINS])

    def best_wave(self) -> Samples:
        """The past of the channel that has the largest share. It holds until the next call."""
        return self.ppg.past(int(self.shares.argmax()))

    def forget(self) -> None:
        self._memory[:] = self.maps[WHOLE, AGE] = 0.0

    def advance(self) -> bool:
        """Read the newest frame; False if there is no PPG in it."""
        if not self.ppg.advance():
            return False
        if motion := self._motion:
            known = motion.advance(self._still_power)
            _map_motion(motion.power, motion.facts, known, self._shaking, self.mask, self.maps)
        _map_pulse(self.ppg.power, self.ppg.facts, self.mask, self._memory, self._weights, self.maps)
        return True
