"""Morlet and Gabor scalograms of the averaged beat at 1 kHz (Ishikawa et al., equation 1)."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...stream.signal import Samples

RATE_HZ = 1000
MORLET_OMEGA = 5.3
MORLET_SCALES = 40 * 2 ** -np.arange(1.75, 3.5, 0.25)  # in samples: 71 to 201 Hz
GABOR_HZ = 25 * 2 ** (np.arange(33) / 8)  # to 400 Hz

_REACH = 160


class Patch(NamedTuple):
    """A band, and a time after Q onset."""

    hz: tuple[float, float]
    ms: tuple[int, int]


# Where the paper finds late potentials, and its anomaly "near 50 Hz at the start of the QRS".
LATE, EARLY = Patch((100, 250), (75, 100)), Patch((40, 60), (0, 30))


class Family(NamedTuple):
    """Wavelets exp(i omega u) exp(-u^2 / (2 sigma^2)), where u is time over scale."""

    omega: float
    sigma: float
    frequencies_hz: Samples


# The paper does not define Gabor 4 and 8. They are taken as exp(i u - u^2 / n^2), with n of 4 and 8.
FAMILIES = {
    "morlet": Family(MORLET_OMEGA, 1.0, MORLET_OMEGA * RATE_HZ / (2 * np.pi * MORLET_SCALES)),
    "gabor4": Family(1.0, 4 / np.sqrt(2), GABOR_HZ),
    "gabor8": Family(1.0, 8 / np.sqrt(2), GABOR_HZ),
}


def scalogram(beat_uv: Samples, family: str) -> Samples:
    """|W|^2 as (frequencies, times)."""
    real, imaginary = np.split(correlate(beat_uv, _wavelets(family)), 2)
    return np.asarray(real**2 + imaginary**2)


def mean_power_uv2(power: Samples, family: str, patch: Patch, onset_row: int) -> float:
    """Mean of a scalogram over a patch."""
    hz = FAMILIES[family].frequencies_hz
    band = (hz > patch.hz[0] - 0.5) & (hz <= patch.hz[1])
    return float(power[band, onset_row + patch.ms[0] : onset_row + patch.ms[1] + 1].mean())


def correlate(beat: Samples, atoms: Samples) -> Samples:
    """Each atom, a row of odd length, centred on each sample. The beat continues in level and slope."""
    padded = np.pad(beat, atoms.shape[1] // 2, mode="reflect", reflect_type="odd")
    return np.asarray(atoms @ sliding_window_view(padded, atoms.shape[1]).T)


@functools.cache
def _wavelets(family: str) -> Samples:
    """The real parts of all rows, then the imaginary ones."""
    omega, sigma, frequencies_hz = FAMILIES[family]
    scales = (omega * RATE_HZ / (2 * np.pi * frequencies_hz))[:, None]
    u = np.arange(-_REACH, _REACH + 1) / scales
    # Less its mean: Gabor 4 would pass 2% of the QRS's slow millivolts, more than any late potential.
    wave = np.exp(1j * omega * u) - np.exp(-((omega * sigma) ** 2) / 2)
    wavelets = wave * np.exp(-np.minimum(u**2 / (2 * sigma**2), 100)) / np.sqrt(scales)
    return np.vstack([wavelets.real, wavelets.imag])
