"""The five T ends of Ishikawa and Horigome, on one lead of one beat.

With the first derivative of a Gaussian as wavelet, the T wave's last limb leaves a line of minima across
scales. VLML is where that line converges at fine scale, and Min where it is deepest; each is read from
the continuous and from the fast dyadic transform. The tangent at the steepest point is the fifth.

Departures: the beat is held level outside the ST-T span, so that coarse scales do not reach a QRS,
and the limb is sought just before a first estimate of the end, which keeps U and P waves out.
"""

import math

import numpy as np

from ...stream.kernel import REORDER, kernel
from ...stream.signal import Samples
from .t_wave_mean import GRID_HZ

METHODS = ("cwt_vlml", "cwt_min", "dyadic_vlml", "dyadic_min", "tangent")
# The Gaussian's standard deviation in rows, from 4 to 91 ms in thirds of an octave and a bit more.
SCALES = 2.0 ** (np.arange(14) * 4.5 / 13)
# A line is picked up at these, about 16 ms, where noise makes no minima of its own.
START_SCALE, START_LEVEL = 6, 3
DYADIC_LEVELS = 6
TANGENT_SCALE = 3
LIMB_SEARCH_S = (0.14, 0.012)
LONGEST_TAIL_S = 0.2
# How far from VLML the steepest raw difference is sought.
SPLINE_REACH_S = 0.04

_PAD = 96


def _wavelets() -> Samples:
    """Each scale's odd half, scaled as Mallat does so that W = scale x the slope of the smoothed signal."""
    offsets = np.arange(_PAD)
    halves = offsets * np.exp(-0.5 * (offsets / SCALES[:, None]) ** 2) * (offsets <= 4 * SCALES[:, None])
    return np.asarray(halves * SCALES[:, None] / (2 * halves @ offsets)[:, None])


_WAVELETS = _wavelets()


@kernel(fastmath=REORDER)
def _cwt(lead: Samples, scale: int, row: int) -> float:
    total = 0.0
    for offset in range(1, int(4 * SCALES[scale]) + 1):
        total += _WAVELETS[scale, offset] * (lead[np.uint64(row + offset)] - lead[np.uint64(row - offset)])
    return total


@kernel()
def _dyadic(lead: Samples) -> Samples:
    """Mallat's transform à trous with the quadratic spline wavelet. Column k stands for row k + 0.5."""
    details, smooth, rows = np.empty((DYADIC_LEVELS, len(lead))), lead.copy(), len(lead)
    for level in range(DYADIC_LEVELS):
        hole, coarser = 1 << level, np.empty(rows)
        for row in range(rows):
            # The shifts keep every level centred half a row after its column.
            left = max(row - hole // 2, 0)
            right = min(row + (hole + 1) // 2, rows - 1)
            details[level, row] = 2 * (smooth[right] - smooth[left])
            outer = smooth[max(left - hole, 0)] + smooth[min(right + hole, rows - 1)]
            coarser[row] = (outer + 3 * (smooth[left] + smooth[right])) / 8
        smooth = coarser
    return details


@kernel(inline="always")
def _value(lead: Samples, details: Samples, scale: int, row: int) -> float:
    return float(details[scale, row]) if len(details) else _cwt(lead, scale, row)


@kernel()
def _descend(lead: Samples, details: Samples, scale: int, row: int) -> tuple[float, float]:
    """The nearest minimum downhill of `row` at one scale, and its depth. NaN if it leaves the beat."""
    before, here = _value(lead, details, scale, row - 1), _value(lead, details, scale, row)
    after = _value(lead, details, scale, row + 1)
    while min(before, after) < here:
        if not _PAD < row < len(lead) - _PAD:
            return np.nan, np.nan
        if before < after:
            row -= 1
            before, here, after = _value(lead, details, scale, row - 1), before, here
        else:
            row += 1
            before, here, after = here, after, _value(lead, details, scale, row + 1)
    bend = before - 2 * here + after
    return row + (0.5 * (before - after) / bend if bend > 0 else 0.0), here


@kernel()
def _follow(lead: Samples, details: Samples, row: int, start: int, count: int) -> tuple[Samples, Samples]:
    """The row and depth at each scale of the line of minima that passes near `row` at the scale `start`."""
    rows, depths = np.full(count, np.nan), np.full(count, np.nan)
    for step in (-1, 1):
        at = row
        for scale in range(start, count if step > 0 else -1, step):
            rows[scale], depths[scale] = _descend(lead, details, scale, at)
            if not depths[scale] < 0:
                rows[scale] = np.nan
                break
            at = round(rows[scale])
    return rows, depths


@kernel()
def _deepest(rows: Samples, depths: Samples, start: int) -> float:
    """Where the line is deepest, between scales. Past its first trough it runs into other waves."""
    best = start
    for step in (1, -1):
        while 0 <= best + step < len(rows) and depths[best + step] < depths[best]:
            best += step
    if not 0 < best < len(rows) - 1 or np.isnan(rows[best - 1] + rows[best + 1]):
        return float(rows[best])
    bend = depths[best - 1] - 2 * depths[best] + depths[best + 1]
    part = 0.5 * (depths[best - 1] - depths[best + 1]) / bend if bend > 0 else 0.0
    return float(rows[best] + abs(part) * (rows[best + 1 if part > 0 else best - 1] - rows[best]))


@kernel("f8[::1](f8[::1], i8, i8, f8)")
def t_ends(beat: Samples, first: int, stop: int, guess_s: float) -> Samples:
    """The T end by each of `METHODS` in seconds from R, NaN where one fails.

    `beat` is on the grid, less its baseline; its ST-T span is the rows `first` to `stop`.
    """
    ends, lead = np.full(len(METHODS), np.nan), np.empty(stop - first + 2 * _PAD)
    last = first
    while last + 1 < stop and np.isfinite(beat[last + 1]):
        last += 1
    for row in range(len(lead)):
        lead[row] = beat[min(max(first + row - _PAD, first), last)]
    shift = _PAD - first
    steepest, slope = -1, 0.0
    earliest = max(round((guess_s - LIMB_SEARCH_S[0]) * GRID_HZ), first + 1)
    latest = min(round((guess_s - LIMB_SEARCH_S[1]) * GRID_HZ), last)
    if latest <= earliest:
        return ends
    # The last limb is the last slope that is a peak, and at least half as steep as the steepest.
    slopes = np.array([_cwt(lead, START_SCALE, row + shift) for row in range(earliest - 1, latest + 1)])
    for place in range(1, len(slopes) - 1):
        size = abs(slopes[place])
        if size > 0.5 * abs(slope) and abs(slopes[place - 1]) <= size >= abs(slopes[place + 1]):
            steepest, slope = earliest - 1 + place + shift, math.copysign(max(size, abs(slope)), slopes[place])
    if steepest < 0:
        return ends
    if slope > 0:
        lead = -lead

    rows, depths = _follow(lead, np.empty((0, 0)), steepest, START_SCALE, len(SCALES))
    ends[0], ends[1] = rows[0], _deepest(rows, depths, START_SCALE)
    touch = rows[TANGENT_SCALE]
    if np.isfinite(touch):
        height = lead[int(touch)] + (touch % 1) * (lead[int(touch) + 1] - lead[int(touch)])
        tail = -height * SCALES[TANGENT_SCALE] / depths[TANGENT_SCALE]
        if abs(tail) < LONGEST_TAIL_S * GRID_HZ:
            ends[4] = touch + tail
    rows, depths = _follow(lead, _dyadic(lead), steepest, START_LEVEL, DYADIC_LEVELS)
    ends[2], ends[3] = rows[1] + 0.5, _deepest(rows, depths, START_LEVEL) + 0.5
    for method in range(len(ends)):
        ends[method] = (ends[method] - shift) / GRID_HZ
    return ends


def spline_tangent(beat: Samples, first: int, stop: int, vlml_s: float) -> float:
    """The tangent's foot as the paper finds it, on the limb that holds `vlml_s`. NaN if there is none.

    Both derivatives are splines through differences. The steepest point is among the zeros of the second.
    """
    from scipy.interpolate import CubicSpline

    rows = np.arange(first, stop)
    rows = rows[abs(rows / GRID_HZ - vlml_s) <= SPLINE_REACH_S]
    if len(rows) < 6 or not np.isfinite(beat[rows]).all():
        return math.nan
    limb = beat[rows] * np.sign(beat[rows[0]] - beat[rows[-1]])
    slope = CubicSpline(rows[1:] - 0.5, np.diff(limb))
    bends = CubicSpline(rows[1:-1], np.diff(limb, 2)).roots(extrapolate=False)
    falling = bends[slope(bends) < 0]
    if not len(falling):
        return math.nan
    touch = falling[slope(falling).argmin()]
    tail = -CubicSpline(rows, limb)(touch) / slope(touch)
    return float(touch + tail) / GRID_HZ if abs(tail) < LONGEST_TAIL_S * GRID_HZ else math.nan
