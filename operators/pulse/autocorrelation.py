"""A frame's period, from the inverse Fourier transform of its power spectrum."""

import functools
import math

import numpy as np

from ...stream.kernel import REORDER, kernel
from ...stream.signal import Samples
from .frames import FRAME_RATE_HZ, Frames, Singles

# What is slower than this is mostly breathing, and is played down.
EMPHASIS_BPM = 50.0
# So is the strongest line of hard motion, by this factor.
MASK_DEPTH = 10.0


@functools.cache
def _cosines(lags: int, lag_s: float, bins: int, bin_bpm: float) -> Singles:
    bpm = np.arange(bins) * bin_bpm
    emphasis = bpm**2 / (bpm**2 + EMPHASIS_BPM**2)
    return np.asarray(np.cos(2 * np.pi * np.outer(np.arange(lags) * lag_s, bpm / 60)) * emphasis, np.float32)


@kernel(fastmath=REORDER, inline="always")
def _at_lag(cosines: Singles, lag: int, spectrum: Singles) -> float:
    total = np.float32(0)
    for k in range(len(spectrum)):
        total += cosines[lag, k] * spectrum[k]
    return float(total)


@kernel("UniTuple(f8, 2)(f8[:, ::1], f8[::1], f8[::1], f8, f4[:, ::1], f4[::1], f8, f8, f8)", fastmath=REORDER)
def _highest_peak(
    power: Samples,
    weights: Samples,
    mask: Samples,
    stretch: float,
    cosines: Singles,
    spectrum: Singles,
    shortest: float,
    longest: float,
    frame: float,
) -> tuple[float, float]:
    """The lag and height of the highest local maximum, between lags by a parabola. NaN if there is none."""
    spectrum[:] = 0.0
    for channel in range(len(power)):
        for k in range(len(spectrum)):
            spectrum[k] += weights[channel] * power[channel, k]
    for k in range(len(spectrum) if len(mask) else 0):
        spectrum[k] /= 1 + MASK_DEPTH * mask[min(int(k * stretch + 0.5), len(mask) - 1)]
    first, last = max(math.floor(shortest), 1), min(math.ceil(longest), len(cosines) - 2)
    acf, best = np.empty(len(cosines)), 0
    for lag in range(first - 1, last + 2):
        acf[lag] = _at_lag(cosines, lag, spectrum)
    for lag in range(first, last + 1):
        if acf[lag - 1] < acf[lag] >= acf[lag + 1] and (best == 0 or acf[lag] > acf[best]):
            best = lag
    if best == 0:
        return math.nan, 0.0
    # Fewer samples overlap at a longer lag, which would pull the peak to a shorter one.
    overlap = frame - best
    left, peak, right = acf[best - 1] / (overlap + 1), acf[best] / overlap, acf[best + 1] / (overlap - 1)
    shift = 0.5 * (left - right) / (left - 2 * peak + right) if left + right < 2 * peak else 0.0
    return best + min(max(shift, -1.0), 1.0), peak * frame / _at_lag(cosines, 0, spectrum)


class Autocorrelation:
    """Of the newest frame of `frames`, at `upsampling` lags a sample. A mask has bins of `mask_bin_bpm`."""

    def __init__(self, frames: Frames, upsampling: int, longest_ms: float, mask_bin_bpm: float) -> None:
        self._frames, self._stretch = frames, frames.bin_bpm / mask_bin_bpm
        self.lag_ms = 1000 / (FRAME_RATE_HZ * upsampling)
        self._frame_lags, bins = frames.samples.shape[1] * upsampling, frames.power.shape[1]
        self._cosines = _cosines(math.ceil(longest_ms / self.lag_ms) + 2, self.lag_ms / 1000, bins, frames.bin_bpm)
        self._spectrum = np.zeros(bins, np.float32)

    def period(self, weights: Samples, mask: Samples, shortest_ms: float, longest_ms: float) -> tuple[float, float]:
        """The period in ms (NaN for none) and the correlation there, for the channels' weighted sum."""
        spectra = self._frames.power, weights, mask, self._stretch, self._cosines, self._spectrum
        lag, height = _highest_peak(*spectra, shortest_ms / self.lag_ms, longest_ms / self.lag_ms, self._frame_lags)
        return lag * self.lag_ms, height

    def curve(self) -> list[float]:
        """The autocorrelation behind the last `period`, which is 1 at lag 0."""
        values = (self._cosines[:-1] @ self._spectrum).astype(float)
        curve: list[float] = (values / (values[0] or 1.0)).round(3).tolist()
        return curve
