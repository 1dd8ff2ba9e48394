"""A second opinion on whether there is a pulse, from twice as much of the wave as a frame holds."""

import math
from typing import NamedTuple

import numpy as np

from ...stream.kernel import REORDER, kernel
from ...stream.signal import Samples
from .frames import FRAME_RATE_HZ, Singles

# Each convolution's width and stride. Together they see 4 s at a time, and end on the newest of so many samples.
REVIEW_CONVOLUTIONS, SAMPLES = ((8, 2), (4, 2), (4, 2), (4, 2), (4, 1)), 402
REVIEWED_S = SAMPLES / FRAME_RATE_HZ
# Each sample's height and slope, the same one beat earlier, its loudness, and whether it is known.
TRACES = 6
# Loudness is taken over this many samples either way.
LOUDNESS_REACH = 30
# The last convolution is averaged over all its positions, over these newest ones, and over the very last.
SPANS = (20, 6, 1)


class ReviewWeights(NamedTuple):
    """Five convolutions, a rectified layer on their means and on what the first opinion knew, and the output.

    Each has a row for each input, and then its biases.
    """

    wave_1: Singles
    wave_2: Singles
    wave_3: Singles
    wave_4: Singles
    wave_5: Singles
    joined: Singles
    output: Singles


@kernel(fastmath=REORDER)
def _level(values: Samples, known: Samples, shares: Samples) -> None:
    """Divide `values` by their local rms, and put the local power, as a share of the whole's, in `shares`."""
    count = len(values)
    squares, counts = np.zeros(count + 1), np.zeros(count + 1)
    for i in range(count):
        squares[i + 1], counts[i + 1] = squares[i] + values[i] ** 2, counts[i] + known[i]
    whole = squares[count] / max(counts[count], 1.0) + 1e-200
    for i in range(count):
        first, stop = max(i - LOUDNESS_REACH, 0), min(i + LOUDNESS_REACH, count)
        shares[i] = max(squares[stop] - squares[first], 0.0) / max(counts[stop] - counts[first], 1.0) / whole + 1e-3
        values[i] /= math.sqrt(shares[i] * whole)


@kernel("void(f8[::1], f8, f4[:, ::1])", fastmath=REORDER)
def trace(wave: Samples, rate_bpm: float, traces: Singles) -> None:
    """Fill a row of `traces` for each sample. None depends on the sensor's gain or polarity."""
    count, rising = len(wave), 0.0
    heights, slopes, known, shares = np.zeros(count), np.zeros(count), np.zeros(count), np.empty(count)
    for i in range(1, count):
        if wave[i] == wave[i] and wave[i - 1] == wave[i - 1]:
            heights[i], slopes[i], known[i] = wave[i], wave[i] - wave[i - 1], 1.0
    _level(heights, known, shares)
    _level(slopes, known, shares)
    for slope in slopes:
        rising += slope * abs(slope)
    sign, period = math.copysign(1.0, rising), 60 * FRAME_RATE_HZ / rate_bpm
    lag, part = int(period), period % 1
    for i in range(count):
        near, far = max(i - lag, 0), max(i - lag - 1, 0)
        traces[i, 0], traces[i, 1] = sign * heights[i], sign * slopes[i]
        traces[i, 2] = sign * (heights[near] + part * (heights[far] - heights[near]))
        traces[i, 3] = sign * (slopes[near] + part * (slopes[far] - slopes[near]))
        traces[i, 4], traces[i, 5] = 0.5 * math.log(np.float32(shares[i])) * known[i], known[i]


def review(weights: ReviewWeights, wave: Samples, rate_bpm: float, grounds: Singles) -> float:
    """The log odds of a pulse at this rate, among the cases in which the first opinion, on its `grounds`, saw one."""
    units = np.empty((SAMPLES, TRACES), np.float32)
    trace(wave, rate_bpm, units)
    for layer, (width, stride) in zip(weights, REVIEW_CONVOLUTIONS, strict=False):
        shape, strides = ((len(units) - width) // stride + 1, len(layer) - 1), (stride * units.strides[0], 4)
        units = np.ndarray(shape, np.float32, units, 0, strides).copy() @ layer[:-1]
        units += layer[-1]
        np.maximum(units, 0, out=units)
    inputs = np.concatenate([*(units[-span:].sum(axis=0) / span for span in SPANS), grounds])
    joined = np.maximum(inputs @ weights.joined[:-1] + weights.joined[-1], 0)
    return float(joined @ weights.output[:-1, 0] + weights.output[-1, 0])
