"""The QRS shapes that a patient shows, and aligning each beat with one of them."""

import math
from typing import NamedTuple

import numpy as np

from ...stream.kernel import REORDER, kernel
from ...stream.signal import Samples

SHAPES = 4
# A shape is a running mean of this span around R.
BEFORE_S, AFTER_S = 0.4, 0.24
QRS_REACH_S = 0.09
LAG_REACH_S = 0.04
SLOPE_REACH_S = 0.008
SAME_SHAPE = 0.9
SIZE_RATIO = 1.7
MEMORY_BEATS = 8
COUNT_DECAY = 0.95
# Premature beats count for little, so that in bigeminy the sinus shape is the usual one.
PREMATURE_COUNT = 0.25
LANCZOS_LOBES = 6
NOISE_SPAN_S = 0.01


class Match(NamedTuple):
    """How a beat compares. `row` is its R after alignment, and `noise_share` the best lead's noise over its QRS."""

    row: float
    shape: Samples
    shape_number: int
    usual: bool
    correlation: float
    noise: Samples
    noise_share: float


class Shapes:
    """Running means of a few beat shapes. The one seen most of late is the usual one."""

    def __init__(self, rate_hz: float, lead_count: int) -> None:
        self.r_row = round(BEFORE_S * rate_hz)
        self._rate_hz = rate_hz
        self._means = np.zeros((SHAPES, self.r_row + round(AFTER_S * rate_hz), lead_count))
        # For each shape: how much it was seen of late, and how many beats it has had.
        self._counts = np.zeros((SHAPES, 2))
        self._numbers = [0] * SHAPES

    def match(self, samples: Samples, row: float, premature: bool) -> Match:
        """Align the beat whose R is near `row` of `samples`, and add it to its shape."""
        noise = np.empty(samples.shape[1])
        row, shape, usual, correlation, noise_share = _match(
            samples, row, premature, self._rate_hz, self._means, self._counts, noise
        )
        if self._counts[shape, 1] == 1:
            self._numbers[shape] = max(self._numbers) + 1
        return Match(row, self._means[shape], self._numbers[shape], usual, correlation, noise, noise_share)


@kernel("f8[:, ::1](f8[:, ::1], f8, i8)", fastmath=REORDER)
def shifted(samples: Samples, first: float, count: int) -> Samples:
    """`count` rows from the fractional row `first` on, by a Lanczos kernel. NaN beyond the samples."""
    leads, whole = samples.shape[1], math.floor(first)
    taps = np.empty(2 * LANCZOS_LOBES)
    for tap in range(len(taps)):
        x = math.pi * (tap + 1 - LANCZOS_LOBES - (first - whole))
        taps[tap] = LANCZOS_LOBES * math.sin(x) * math.sin(x / LANCZOS_LOBES) / (x * x) if abs(x) > 1e-9 else 1.0
    origin = whole + 1 - LANCZOS_LOBES
    start = min(max(0, -origin), count)
    stop = max(start, min(count, len(samples) - origin - len(taps) + 1))
    rows = np.full((count, leads), np.nan)
    target = rows.reshape(-1)[start * leads : stop * leads]
    target[:] = 0.0
    total = taps.sum()
    for tap in range(len(taps)):
        source, weight = samples.reshape(-1)[(origin + start + tap) * leads :], taps[tap] / total
        for i in range(len(target)):
            target[i] += weight * source[i]
    return rows


@kernel(fastmath=REORDER)
def _slopes(samples: Samples, centre: int, reach: int, span: int, weights: Samples) -> Samples:
    """Weighted slopes around a row, flattened; they carry no baseline. Zero where missing."""
    leads = samples.shape[1]
    slopes = np.zeros((2 * reach + 1) * leads)
    for row in range(max(centre - reach, span), min(centre + reach + 1, len(samples) - span)):
        for lead in range(leads):
            slope = weights[lead] * (samples[row + span, lead] - samples[row - span, lead])
            slopes[(row - centre + reach) * leads + lead] = slope if slope == slope else 0.0
    return slopes


@kernel(fastmath=REORDER)
def _dot(a: Samples, b: Samples) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel()
def _best_lag(beat: Samples, shape: Samples, leads: int) -> tuple[float, float, float]:
    """The fractional lag at which `shape` best fits the longer `beat`, their correlation, and their size ratio."""
    lags = (len(beat) - len(shape)) // leads + 1
    best, fit = 0, -np.inf
    for lag in range(1, lags - 1):
        here = _dot(shape, beat[lag * leads :])
        if here > fit:
            best, fit = lag, here
    before, after = _dot(shape, beat[(best - 1) * leads :]), _dot(shape, beat[(best + 1) * leads :])
    part = 0.0
    if fit > 0 and fit >= max(before, after) and -2 * fit < before + after < 2 * fit:
        # A cosine through three points follows a correlation peak better than a parabola does.
        omega = math.acos((before + after) / (2 * fit))
        part = math.atan((after - before) / (2 * fit * math.sin(omega))) / omega
        fit /= math.cos(omega * part)
    window = beat[best * leads : best * leads + len(shape)]
    own, theirs = _dot(window, window) + 1e-30, _dot(shape, shape) + 1e-30
    return best + part - (lags - 1) / 2, min(fit / math.sqrt(own * theirs), 1.0), math.sqrt(own / theirs)


@kernel()
def _measure_leads(samples: Samples, centre: int, rate_hz: float, noise: Samples) -> Samples:
    """Fill in each lead's noise, from second differences outside the QRS, and give its QRS size."""
    span, reach = max(1, round(NOISE_SPAN_S * rate_hz)), round(QRS_REACH_S * rate_hz)
    sizes = np.zeros(len(noise))
    first, last = max(centre - 3 * reach, span), min(centre + 5 * reach, len(samples) - span)
    for lead in range(len(noise)):
        power, count, lowest, highest = 0.0, 0, np.inf, -np.inf
        for row in range(first, last):
            value = samples[row, lead]
            if abs(row - centre) <= reach:
                lowest, highest = (min(lowest, value), max(highest, value)) if value == value else (-np.inf, 0.0)
            elif abs(row - centre) > reach + 3 * span:
                bend = samples[row - span, lead] - 2 * value + samples[row + span, lead]
                if bend == bend:
                    power, count = power + abs(bend), count + 1
        # Mean absolute value to RMS, and a second difference of white noise to the noise itself.
        noise[lead] = power / count * math.sqrt(math.pi / 12) if count else np.nan
        sizes[lead] = highest - lowest if np.isfinite(highest - lowest) and count else 0.0
    return sizes


@kernel()
def _absorb(mean: Samples, beat: Samples, r_row: int, share: float) -> None:
    """Move `mean` towards `beat`, both taken from their own mean before R. A lead with holes is left out."""
    for lead in range(beat.shape[1]):
        level = count = 0.0
        for row in range(r_row // 2, r_row):
            if beat[row, lead] == beat[row, lead]:
                level, count = level + beat[row, lead], count + 1
        for row in range(len(beat)):
            value = beat[row, lead] - level / count
            if np.isfinite(value):
                mean[row, lead] += share * (value - mean[row, lead])
            elif share == 1.0:
                mean[row, lead] = 0.0


@kernel("Tuple((f8, i8, b1, f8, f8))(f8[:, ::1], f8, b1, f8, f8[:, :, ::1], f8[:, ::1], f8[::1])")
def _match(
    samples: Samples,
    row: float,
    premature: bool,
    rate_hz: float,
    means: Samples,
    counts: Samples,
    noise: Samples,
) -> tuple[float, int, bool, float, float]:
    centre, r_row, leads = round(row), round(BEFORE_S * rate_hz), len(noise)
    reach, span = round(QRS_REACH_S * rate_hz), max(1, round(SLOPE_REACH_S * rate_hz))
    sizes = _measure_leads(samples, centre, rate_hz, noise)
    weights, noise_share, largest = np.zeros(leads), np.inf, sizes.max()
    for lead in range(leads):
        if sizes[lead] > 0.02 * largest:
            weights[lead] = 1 / math.hypot(noise[lead], 0.02 * largest)
            noise_share = min(noise_share, noise[lead] / sizes[lead])
    beat = _slopes(samples, centre, reach + round(LAG_REACH_S * rate_hz), span, weights)

    usual = rarest = 0
    for shape in range(SHAPES):
        usual = shape if counts[shape, 0] > counts[usual, 0] else usual
        rarest = shape if counts[shape, 0] <= counts[rarest, 0] else rarest
    matched, usual_correlation = -1, 1.0
    for turn in range(SHAPES):
        shape = (usual + turn) % SHAPES
        if counts[shape, 1] == 0:
            continue
        lag, correlation, ratio = _best_lag(beat, _slopes(means[shape], r_row, reach, span, weights), leads)
        if shape == usual:
            usual_correlation = correlation
        # Noise alone lowers the correlation, by about this much.
        allowance = min(0.2, 30 * noise_share**2)
        if correlation > SAME_SHAPE - allowance and 1 / SIZE_RATIO < ratio < SIZE_RATIO:
            matched, row = shape, centre + lag
            break
    first_ever = counts[usual, 1] == 0
    if matched < 0:
        matched = rarest
        counts[matched, 0] = counts[matched, 1] = 0.0
    for shape in range(SHAPES):
        counts[shape, 0] *= COUNT_DECAY
    counts[matched, 0] += PREMATURE_COUNT if premature else 1.0
    counts[matched, 1] += 1
    share = 1 / min(counts[matched, 1], MEMORY_BEATS)
    _absorb(means[matched], shifted(samples, row - r_row, means.shape[1]), r_row, share)
    return row, matched, first_ever or matched == usual, usual_correlation, noise_share
