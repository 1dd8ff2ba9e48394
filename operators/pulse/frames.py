"""Cutting a frame out of a signal, and what can be read from one frame alone."""

import functools
import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...stream.kernel import REORDER, kernel
from ...stream.signal import Samples, Signal
from .band import BandHistory

Singles: TypeAlias = NDArray[np.float32]

BAND_HZ = (0.4, 8.0)
# Every frame is resampled to this rate, so that what follows is the same for every sensor.
FRAME_RATE_HZ = 25.0
# Nearly rectangular: the rate is the mean over the whole frame, and lines stay narrow.
TAPERED_SHARE = 0.15
LEAST_PRESENT_SHARE = 0.7
# The newest part of a frame, in samples.
NEWEST = 38
# A part of a frame with more than this many times the typical power is turned down.
LOUDEST = 1.2

# Columns of `Frames.facts`: the variance, that of the newest part, the spread of the log of the local power,
# and the three measures of `_wave_shape`.
POWER, NEWEST_POWER, UNEVENNESS, RISING, BENDING, KURTOSIS = range(6)


@kernel(fastmath=REORDER)
def _level_bursts(values: Samples, reach: int) -> float:
    """Turn down what is loud, so that the quiet parts are heard. Returns how uneven the power was."""
    count = len(values)
    sums, local = np.zeros(count + 1), np.empty(count)
    for i in range(count):
        sums[i + 1] = sums[i] + values[i] * values[i]
    for i in range(count):
        first = max(min(i - reach, count - 2 * reach), 0)
        local[i] = sums[min(first + 2 * reach, count)] - sums[first]
    logs = squares = taken = 0.0
    for i in range(reach // 2, count, reach):
        level = math.log(local[i] + 1e-4 * sums[count] * reach / count + 1e-300)
        logs, squares, taken = logs + level, squares + level * level, taken + 1
    limit = LOUDEST * math.exp(logs / taken)
    for i in range(count):
        values[i] *= limit / max(local[i], limit)
    return math.sqrt(max(squares / taken - (logs / taken) ** 2, 0.0))


@kernel(fastmath=REORDER)
def _wave_shape(values: Samples) -> tuple[float, float, float]:
    """For samples near 25 Hz: how lopsided their slope is and their bend, from -1 to 1, and the slope's kurtosis.

    Gaussian noise of any colour is not lopsided. Slope and bend are in quadrature, so a filter's
    phase shift only trades one for the other.
    """
    second = fourth = rising = bending = bent = 1e-300
    for i in range(4, len(values)):
        slope, bend = values[i] - values[i - 1], values[i] - 2 * values[i - 2] + values[i - 4]
        second, fourth, rising = second + slope**2, fourth + slope**4, rising + slope * abs(slope)
        bent, bending = bent + bend**2, bending + bend * abs(bend)
    return rising / second, bending / bent, fourth / second * len(values) / second


@kernel("UniTuple(f8, 3)(f8[::1], i8)")
def levelled_shape(wave: Samples, stride: int) -> tuple[float, float, float]:
    """The shape of a long wave, which every `stride`-th sample brings near 25 Hz."""
    levelled = wave[::stride].copy()
    _level_bursts(levelled, NEWEST // 2)
    return _wave_shape(levelled)


@kernel(fastmath=REORDER)
def _resample(values: Samples, step: float, frame: Samples) -> None:
    """Fill `frame` with points `step` apart that end on the last value, by Catmull-Rom's cubic."""
    last = len(values) - 1
    for i in range(len(frame)):
        position = max(last - (len(frame) - 1 - i) * step, 0.0)
        at = int(position)
        a, b, c, d = values[max(at - 1, 0)], values[at], values[min(at + 1, last)], values[min(at + 2, last)]
        x = position - at
        frame[i] = b + 0.5 * x * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))


@kernel(fastmath=REORDER)
def _transform(frame: Samples, basis: Singles, power: Samples) -> None:
    """The power spectrum. The frame is folded about its middle, which halves the work."""
    half, parts = len(frame) // 2, np.zeros((2, len(power)), np.float32)
    for part in range(2):
        sign, sums, waves = 1 - 2 * part, parts[part], basis[part]
        for j in range(0, half, 4):
            a = np.float32(frame[half + j] + sign * frame[half - 1 - j])
            b = np.float32(frame[half + j + 1] + sign * frame[half - 2 - j])
            c = np.float32(frame[half + j + 2] + sign * frame[half - 3 - j])
            d = np.float32(frame[half + j + 3] + sign * frame[half - 4 - j])
            for k in range(len(sums)):
                sums[k] += a * waves[j, k] + b * waves[j + 1, k] + c * waves[j + 2, k] + d * waves[j + 3, k]
    for k in range(len(power)):
        power[k] = parts[0, k] ** 2 + parts[1, k] ** 2


@kernel("i8(f8[:, ::1], f8, f4[:, :, ::1], b1, f8, f8[:, ::1], f8[:, ::1], f8[:, ::1])", fastmath=REORDER)
def _cut(
    rows: Samples,
    step: float,
    basis: Singles,
    optical: bool,
    least_power: float,
    frames: Samples,
    facts: Samples,
    power: Samples,
) -> int:
    count, usable, values = len(rows), 0, np.empty(len(rows))
    for channel in range(rows.shape[1]):
        frame, present, fresh = frames[channel], 0, 0
        for i in range(count):
            known = rows[i, channel] == rows[i, channel]
            values[i] = rows[i, channel] if known else 0.0
            present, fresh = present + known, fresh + (known and i >= count - NEWEST * step / 2)
        if step == 1:
            for i in range(count):
                frame[i] = values[i]
        else:
            _resample(values, step, frame)
        energy = newest = 0.0
        for i in range(len(frame)):
            energy, newest = energy + frame[i] ** 2, newest + frame[i] ** 2 * (i >= len(frame) - NEWEST)
        frames_power = energy / len(frame) * count / max(present, 1)
        facts[channel], power[channel] = 0.0, 0.0
        if present < LEAST_PRESENT_SHARE * count or not fresh or not 1e-120 < energy < 1e120:
            continue
        usable += 1
        if frames_power < least_power:
            continue
        facts[channel, POWER], facts[channel, NEWEST_POWER] = frames_power, newest / NEWEST
        scale = 1 / math.sqrt(frames_power)
        for i in range(len(frame)):
            frame[i] *= scale
        if optical:
            facts[channel, UNEVENNESS] = _level_bursts(frame, NEWEST // 2)
            facts[channel, RISING], facts[channel, BENDING], facts[channel, KURTOSIS] = _wave_shape(frame)
        _transform(frame, basis, power[channel])
    return usable


@kernel("void(f8[:, ::1], i8, f8, f8[::1])", fastmath=REORDER)
def _cut_channel(rows: Samples, channel: int, step: float, wave: Samples) -> None:
    _resample(rows[:, channel].copy(), step, wave)


@functools.cache
def _basis(count: int, bins: int, bin_bpm: float) -> Singles:
    """Tapered cosines and sines from a frame's middle to its end, scaled so that a bin is a sine's amplitude."""
    from_middle = np.arange(count // 2) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(from_middle[::-1] / (TAPERED_SHARE / 2 * count), 1)) ** 2
    angles = np.outer(from_middle, np.arange(bins)) * (2 * np.pi * bin_bpm / 60 / FRAME_RATE_HZ)
    return np.asarray(np.array([np.cos(angles), np.sin(angles)]) * (taper / taper.sum())[:, None], np.float32)


class Frames:
    """The newest `frame_s` of a signal, and its zero-padded power spectrum up to 8 Hz.

    Only those bins are needed, and summing them directly is several times quicker than a call to an FFT.
    """

    def __init__(self, source: Signal, frame_s: float, padding: float, past_s: float = 0.0) -> None:
        high_hz = min(BAND_HZ[1], 0.5 * source.rate_hz)
        self.name = source.name
        self.history = BandHistory(source, max(frame_s, past_s) + 1, BAND_HZ[0], high_hz, FRAME_RATE_HZ)
        count, channels = 8 * round(frame_s * FRAME_RATE_HZ / 8), len(source.channels)
        self.bin_bpm = 60 * FRAME_RATE_HZ / (count * padding)
        bins = round(60 * BAND_HZ[1] / self.bin_bpm)
        # Each channel's samples and spectrum are in units of its own `POWER`.
        self.samples, self.power = np.zeros((channels, count)), np.zeros((channels, bins))
        self.facts = np.zeros((channels, KURTOSIS + 1))
        self._basis, self._optical = _basis(count, bins, self.bin_bpm), source.roles != {"acc"}
        self._step = self.history.signal.rate_hz / FRAME_RATE_HZ
        self._rows = math.ceil((count - 1) * self._step) + 1
        self._past = np.empty(round(past_s * FRAME_RATE_HZ))

    def advance(self, least_power: float = 0.0) -> bool:
        """Read the newest frame; False if every channel is mostly missing.

        Such a channel, and one with less than `least_power`, has zeros for its facts and spectrum.
        """
        rows = self.history.caught_up().last(self._rows)
        return _cut(rows, self._step, self._basis, self._optical, least_power, self.samples, self.facts, self.power) > 0

    def past(self, channel: int) -> Samples:
        """The newest `past_s` of one channel at the frames' rate, in its own unit. What is missing is NaN."""
        rows = self.history.caught_up().last(math.ceil((len(self._past) - 1) * self._step) + 1)
        _cut_channel(rows, channel, self._step, self._past)
        return self._past
