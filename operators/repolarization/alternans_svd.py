"""Seki's T-wave vector alternans (2013): feature spaces from an SVD, and their alternans ratios."""

from typing import NamedTuple

import numpy as np

from ...stream.signal import Samples
from .alternans_kernels import leading_axes

# Seki, equation 4.1, in cycles a beat.
ALTERNANS_FROM = 0.47
NOISE_BAND = (0.36, 0.46)
# Seki, equation 2.1: TWVA-1 takes this many mean T lengths, back from each T end.
T_LENGTH_FACTOR = 1.3


class FeatureSpace(NamedTuple):
    """The first two columns of U as (beats, leads, 2), and the restoration ratios at ranks 1 and 2."""

    points: Samples
    restoration: Samples


class Spectra(NamedTuple):
    """Periodograms (2, frequencies, leads) and ratios (2, leads), of the angle and then the series."""

    cycles_per_beat: Samples
    periodograms: Samples
    ratios: Samples


def all_beats_space(t_waves: Samples) -> FeatureSpace:
    """TWVA-1: one SVD of the T waves (beats, leads, samples), with a row for each lead of each beat."""
    rows = t_waves.reshape(-1, t_waves.shape[2])
    energies, shapes = np.linalg.eigh(rows.T @ rows)
    energies, shapes = np.maximum(energies[::-1], 1e-30), shapes[:, :-3:-1]
    shapes = shapes * np.sign(shapes[abs(shapes).argmax(axis=0), (0, 1)])
    return FeatureSpace(t_waves @ shapes / np.sqrt(energies[:2]), restoration_ratios(energies))


def each_beat_space(grams: Samples) -> FeatureSpace:
    """TWVA-2: an SVD of each beat, from the products (beats, leads, leads) of its T wave with itself."""
    energies, axes = np.empty(grams.shape[:2]), np.empty((*grams.shape[:2], 2))
    leading_axes(np.ascontiguousarray(grams), energies, axes)
    return FeatureSpace(axes, restoration_ratios(energies).mean(axis=0))


def restoration_ratios(energies: Samples) -> Samples:
    """One minus the relative error at ranks 1 and 2, from squared singular values in falling order."""
    kept = np.cumsum(energies[..., :2], axis=-1) / energies.sum(axis=-1, keepdims=True)
    ratios: Samples = 1 - np.sqrt(np.maximum(1 - kept, 0))
    return ratios


def spectra(points: Samples, usable: np.ndarray) -> Spectra:
    """`points` has a row for each `usable` beat; the mean stands in for the others, to keep the count."""
    plane = points[..., 0] + 1j * points[..., 1]
    series = np.zeros((2, len(usable), points.shape[1]))
    # Measured from the mean direction, an angle needs no unwrapping.
    found = np.array([np.angle(plane * plane.sum(axis=0).conj()), plane.real])
    series[:, usable] = found - found.mean(axis=1, keepdims=True)
    periodograms = abs(np.fft.rfft(series, axis=1)) ** 2 / len(usable)
    cycles_per_beat = np.arange(periodograms.shape[1]) / len(usable)
    return Spectra(cycles_per_beat, periodograms, alternans_ratios(cycles_per_beat, periodograms))


def alternans_ratios(cycles_per_beat: Samples, periodograms: Samples) -> Samples:
    """How many standard deviations of the noise band the alternans peak lies above that band's mean."""
    first, last, peak = cycles_per_beat.searchsorted(
        (NOISE_BAND[0] - 1e-9, NOISE_BAND[1] + 1e-9, ALTERNANS_FROM - 1e-9)
    )
    noise = periodograms[:, first:last]
    mean = noise.sum(axis=1) / (last - first)
    variance = ((noise - mean[:, None]) ** 2).sum(axis=1) / (last - first - 1)
    ratios: Samples = (periodograms[:, peak:].max(axis=1) - mean) / np.sqrt(variance + 1e-48)
    return ratios
