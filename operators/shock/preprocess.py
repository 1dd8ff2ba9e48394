"""The cleaning of a VF window before its features are taken (Ichiba 2024, section 2.7).

Outlier replacement erases QRS complexes, so nothing here may feed the rhythm stage.
"""

import numpy as np
from numpy.typing import NDArray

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


def median(values: NDArray[np.float64]) -> float:
    """The median, without the checks that make `np.median` slow on short series."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def detrend(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    """Subtract the least-squares line."""
    ramp = np.arange(len(samples)) - (len(samples) - 1) / 2
    return np.asarray(samples - samples.mean() - ramp * (ramp @ samples / (ramp @ ramp)))


def _filter_both_ways(x: NDArray[np.float64], sections: NDArray[np.float64]) -> NDArray[np.float64]:
    edge = _MIRRORED_SAMPLES
    padded = np.concatenate([2 * x[0] - x[edge:0:-1], x, 2 * x[-1] - x[-2 : -edge - 2 : -1]])
    forwards = band_pass_excerpt(sections, padded)
    return band_pass_excerpt(sections, forwards[::-1])[::-1][edge:-edge].copy()
