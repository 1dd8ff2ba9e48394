"""The cleaning of a VF window before its features are taken (Ichiba 2024, section 2.7).

Outlier replacement erases QRS complexes, so nothing here may feed the rhythm stage.
"""

import numpy as np
from numpy.typing import NDArray

from ...stream.kernel import kernel
from ..filters.design import butterworth
from ..filters.iir import band_pass_excerpt
from ..wavelets.gabor import RATE_HZ
from ..wavelets.holes import fill_holes

BAND_HZ = (0.5, 50.0)
_MIRRORED_SAMPLES = 15  # three filter lengths, as is usual for forward-backward filtering
_MAD_TO_SD = 1.4826
_OUTLIER_SDS = 3


def preprocess(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    """Fill holes, band-pass, detrend, and put the median in place of outliers."""
    x = detrend(_filter_both_ways(fill_holes(samples), butterworth(2, RATE_HZ, *BAND_HZ)))
    centre = median(x)
    distance = np.abs(x - centre)
    x[distance > _OUTLIER_SDS * _MAD_TO_SD * median(distance)] = centre
    return x


@kernel()
def _select(values: NDArray[np.float64], rank: int) -> float:
    """What sorting would put at `rank`: quickselect, with no branch on the values."""
    kept, count = values.copy(), len(values)
    while True:
        pivot, below, above = kept[count // 2], 0, 0
        for n in range(count):
            below, above = below + (kept[n] < pivot), above + (kept[n] > pivot)
        if below <= rank < count - above:
            return float(pivot)
        side, rank = (-1.0, rank) if rank < below else (1.0, rank - (count - above))
        filled = 0
        for n in range(count):
            kept[filled] = value = kept[n]
            filled += side * value > side * pivot
        count = filled


@kernel("f8(f8[::1])")
def median(values: NDArray[np.float64]) -> float:
    """Of one value or more, in a third of the time that a sort takes."""
    upper, lower, below = _select(values, len(values) // 2), -np.inf, 0
    for value in values:
        lower, below = max(lower, value if value < upper else -np.inf), below + (value < upper)
    return (lower + upper) / 2 if 2 * below == len(values) else upper


def detrend(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    """Subtract the least-squares line."""
    ramp = np.arange(len(samples)) - (len(samples) - 1) / 2
    return np.asarray(samples - samples.mean() - ramp * (ramp @ samples / (ramp @ ramp)))


def _filter_both_ways(x: NDArray[np.float64], sections: NDArray[np.float64]) -> NDArray[np.float64]:
    edge = _MIRRORED_SAMPLES
    padded = np.concatenate([2 * x[0] - x[edge:0:-1], x, 2 * x[-1] - x[-2 : -edge - 2 : -1]])
    forwards = band_pass_excerpt(sections, padded)
    return band_pass_excerpt(sections, forwards[::-1])[::-1][edge:-edge].copy()
