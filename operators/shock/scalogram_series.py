"""What the outcome features read from a scalogram (Ichiba 2024, sections 3.4 to 3.9), in one sweep."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.kernel import kernel
from ..wavelets.gabor import FREQUENCIES_HZ, RATE_HZ, ROWS

HIGH_BAND_HZ = 5.8  # beta of equation 28
PEAK_SHARE = 0.6  # of the peak, for the width (section 3.6) and the weighted energy (equation 31)

_ROWS_PER_HZ = 10
_FREQUENCIES_HZ = FREQUENCIES_HZ.astype(np.float32)
_SQRT_HALF_BITS = np.float32(np.sqrt(0.5)).view(np.int32)


class ScalogramSeries(NamedTuple):
    """Four measures of the whole, then five series. `nti` runs over frequency, the rest over time."""

    energy_ratio: float
    peak_offset: float
    weighted_energy: float
    peak_energy: float
    nsi: NDArray[np.float64]
    nti: NDArray[np.float64]
    sdw: NDArray[np.float64]
    shannon: NDArray[np.float64]
    renyi: NDArray[np.float64]


def scalogram_series(energy: NDArray[np.float32]) -> ScalogramSeries:
    """Reduce a scalogram, [time, frequency]."""
    total, nsi, shannon, purity, peak, peak_hz, sdw = by_time = np.empty((7, len(energy)))
    row_total, row_moment = by_row = np.empty((2, ROWS))
    _distributions(energy, by_time[:4], by_row)
    _peaks(energy, energy.view(np.int32), by_time[4:])
    return ScalogramSeries(
        energy_ratio=row_total[FREQUENCIES_HZ >= HIGH_BAND_HZ].sum() / row_total.sum(),
        peak_offset=float(np.mean((nsi - peak_hz) ** 2)),
        weighted_energy=_weighted_energy(energy, peak, peak.max()),
        peak_energy=total.max(),
        nsi=nsi,
        nti=row_moment / row_total / RATE_HZ,
        sdw=sdw,
        shannon=shannon,
        renyi=-np.log2(purity),
    )


@kernel(fastmath=True, inline="always")
def _log2(x: np.float32) -> np.float32:
    """To float32 precision, from the exponent bits and the atanh series; the library's does not vectorise."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    z = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    zz = z * z
    series = np.float32(1) + zz * (np.float32(1 / 3) + zz * (np.float32(1 / 5) + zz * np.float32(1 / 7)))
    return np.float32(np.float32(exponent) + np.float32(2 / np.log(2)) * z * series)


@kernel("void(f4[:, ::1], f8[:, ::1], f8[:, ::1])", fastmath=True)
def _distributions(energy: NDArray[np.float32], by_time: NDArray[np.float64], by_row: NDArray[np.float64]) -> None:
    """The entropies vary in their third digit only, so they are summed in float64, of terms near 1."""
    # Sums kept in `by_row` itself might overlap `energy` for all the compiler knows, and take twice as long.
    row_total, row_moment, terms = np.zeros(ROWS), np.zeros(ROWS), np.empty(ROWS, np.float32)
    for t in range(len(energy)):
        total = centroid = squares = information = 0.0
        for row in range(ROWS):
            value = np.float64(energy[t, row])
            row_total[row] += value
            row_moment[row] += value * t
            total += value
            centroid += value * FREQUENCIES_HZ[row]
            squares += value * value
        total = max(total, 1e-35)
        scale = np.float32(ROWS / total)
        for row in range(ROWS):
            terms[row] = energy[t, row] * _log2(energy[t, row] * scale)
        for row in range(ROWS):
            information += terms[row]
        by_time[0, t], by_time[1, t] = total, centroid / total
        by_time[2, t] = np.log2(total * scale) - information / total
        by_time[3, t] = max(squares / total**2, 1 / ROWS)
    for row in range(ROWS):
        by_row[0, row], by_row[1, row] = row_total[row], row_moment[row]


@kernel("void(f4[:, ::1], i4[:, ::1], f8[:, ::1])")
def _peaks(energy: NDArray[np.float32], bits: NDArray[np.int32], by_time: NDArray[np.float64]) -> None:
    """Height, frequency and width of each instant's peak. Floats from zero up sort as their bits do."""
    for t in range(len(energy)):
        highest = np.int32(0)
        for row in range(ROWS):
            highest = max(highest, bits[t, row])
        peak = np.int32(ROWS - 1)
        for row in range(ROWS):
            peak = min(peak, np.int32(row) if bits[t, row] == highest else np.int32(ROWS))
        level = np.float32(PEAK_SHARE * energy[t, peak])
        below, above = np.int32(-1), np.int32(ROWS)
        for row in range(ROWS):
            low = energy[t, row] < level
            below = max(below, np.int32(row) if low & (np.int32(row) < peak) else np.int32(-1))
            above = min(above, np.int32(row) if low & (np.int32(row) > peak) else np.int32(ROWS))
        by_time[0, t], by_time[1, t] = energy[t, peak], FREQUENCIES_HZ[peak]
        by_time[2, t] = (above - below - 1) / _ROWS_PER_HZ


@kernel("f8(f4[:, ::1], f8[::1], f8)", fastmath=True)
def _weighted_energy(energy: NDArray[np.float32], peak: NDArray[np.float64], highest: float) -> float:
    level, total = np.float32(PEAK_SHARE * highest), 0.0
    for t in range(len(energy)):
        if peak[t] > level:
            excess = np.float32(0)
            for row in range(ROWS):
                excess += max(energy[t, row] - level, np.float32(0)) * _FREQUENCIES_HZ[row]
            total += float(excess)
    return total / highest
