"""The newest seconds of the wave itself, and the convolutions that judge its shape."""

import math

import numpy as np

from ...stream.kernel import REORDER, kernel
from ...stream.signal import Samples
from .frames import Singles

# The wave is this many samples, each with its height and its slope.
WAVE_SAMPLES, WAVE_ROWS = 74, 2
WAVE = WAVE_SAMPLES * WAVE_ROWS
# Each convolution's width and stride. Together they see 2 s at a time.
CONVOLUTIONS = ((8, 2), (4, 2), (4, 2), (4, 1))


@kernel("void(f8[:, ::1], f8[::1], f8, f8[::1])", fastmath=REORDER)
def copy_wave(frames: Samples, shares: Samples, upward: float, wave: Samples) -> None:
    """The best channel's heights and slopes in turn, each scaled to an rms of 1 and given the sign of `upward`."""
    best, polarity = 0, math.copysign(1.0, upward)
    for channel in range(len(shares)):
        best = channel if shares[channel] > shares[best] else best
    frame = frames[best]
    first, heights, slopes = len(frame) - WAVE_SAMPLES, 1e-30, 1e-30
    for i in range(first, len(frame)):
        heights, slopes = heights + frame[i] ** 2, slopes + (frame[i] - frame[i - 1]) ** 2
    of_height, of_slope = polarity * math.sqrt(WAVE_SAMPLES / heights), polarity * math.sqrt(WAVE_SAMPLES / slopes)
    for i in range(WAVE_SAMPLES):
        wave[2 * i], wave[2 * i + 1] = (
            of_height * frame[first + i],
            of_slope * (frame[first + i] - frame[first + i - 1]),
        )


@kernel(fastmath=REORDER)
def _convolve(values: Singles, weights: Singles, width: int, stride: int) -> Singles:
    """Rectified units at each position. Both `values` and the result hold one position after another."""
    inputs, units = len(weights) - 1, weights.shape[1]
    step = inputs // width * stride
    sums = np.empty(((len(values) - inputs) // step + 1, units), np.float32)
    for position in range(len(sums)):
        seen = values[position * step :]
        for k in range(units):
            sums[position, k] = weights[inputs, k]
        for j in range(0, inputs, 4):
            a, b, c, d = seen[j], seen[j + 1], seen[j + 2], seen[j + 3]
            for k in range(units):
                sums[position, k] += (
                    a * weights[j, k] + b * weights[j + 1, k] + c * weights[j + 2, k] + d * weights[j + 3, k]
                )
        for k in range(units):
            sums[position, k] = max(sums[position, k], np.float32(0))
    return sums.ravel()


@kernel(f"void(f8[::1], {4 * 'f4[:, ::1], '}f4[::1])", fastmath=REORDER)
def judge_wave(values: Samples, one: Singles, two: Singles, three: Singles, four: Singles, inputs: Singles) -> None:
    """Copy `values` to `inputs`, with the last convolution's mean units in place of the wave that begins them."""
    units, count = values[:WAVE].astype(np.float32), four.shape[1]
    for depth, layer in enumerate((one, two, three, four)):
        units = _convolve(units, layer, CONVOLUTIONS[depth][0], CONVOLUTIONS[depth][1])
    for k in range(count):
        inputs[k] = 0
        for at in range(k, len(units), count):
            inputs[k] += units[at] * count / len(units)
    for k in range(count, len(inputs)):
        inputs[k] = values[WAVE + k - count]
