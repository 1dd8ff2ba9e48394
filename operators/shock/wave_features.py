"""Measures of one lead's waveform: how spiky it is, how periodic, and how alike its beats are.

None depends on the signal's sign or size. Waves are at 128 Hz.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...stream.kernel import kernel
from ..wavelets.sliding import RATE_HZ

Single = NDArray[np.float32]

# The limits between bands of rate, in beats a minute; closest around the limit of rapid VT.
_RATE_EDGES_BPM = (480, 260, 190, 160, 135, 100, 40)
_LAGS = 60 * RATE_HZ // _RATE_EDGES_BPM[-1] + 2
_REFRACTORY = round(0.16 * RATE_HZ)
_HALF_BEAT = round(0.125 * RATE_HZ)
_BOXES = 16

_SHAPE = ("kurtosis", "skewness", "mean_over_rms", "near_baseline")
_RHYTHM = (
    "first_trough", "first_peak", "first_log_bpm", "best_peak", "best_log_bpm",
    *(f"peak_above_{bpm}_bpm" for bpm in _RATE_EDGES_BPM[1:]),
)  # fmt: skip
NAMES = (
    *(f"{series}_{name}" for series in ("wave", "slope") for name in _SHAPE),
    *(f"{series}_{name}" for series in ("wave", "envelope") for name in _RHYTHM),
    "mobility", "complexity", "phase_space_fill", "quiet_share", "subdued_share", "slope_repeat",
    "beat_log_bpm", "beat_irregularity", "beat_height_spread", "beat_likeness", "beat_slope_likeness",
    "beat_sharpness",
)  # fmt: skip
_WAVE_RHYTHM = 2 * len(_SHAPE)
_ENVELOPE_RHYTHM = _WAVE_RHYTHM + len(_RHYTHM)
_TEXTURE = NAMES.index("mobility")
_BEATS = NAMES.index("beat_log_bpm")
_TINY = 1e-12


@kernel(fastmath=True)
def _dot(a: Single, b: Single) -> float:
    total = np.float32(0)
    for n in range(len(b)):
        total += a[n] * b[n]
    return float(total)


@kernel(fastmath=True)
def _standardise(series: Single) -> float:
    """To mean 0 and RMS 1, in place. Returns the RMS that it had."""
    mean = np.float32(0)
    for n in range(len(series)):
        mean += series[n]
    mean /= np.float32(len(series))
    for n in range(len(series)):
        series[n] -= mean
    rms = math.sqrt(_dot(series, series) / len(series)) + _TINY
    for n in range(len(series)):
        series[n] *= np.float32(1 / rms)
    return rms


@kernel(fastmath=True)
def _shape(series: Single, out: Single) -> None:
    third = fourth = size = near = np.float32(0)
    for n in range(len(series)):
        value = series[n]
        third += value * value * value
        fourth += value * value * value * value
        size += abs(value)
        near += np.float32(abs(value) < 0.25)
    count = len(series)
    out[0], out[1] = math.log(fourth / count + 0.1), math.log1p(abs(third) / count)
    out[2], out[3] = size / count, near / count


@kernel(fastmath=True)
def _rhythm(series: Single, out: Single) -> int:
    """Peaks of the autocorrelation. The first is the earliest that comes near the best; gives its lag."""
    count, acf = len(series), np.empty(_LAGS, np.float32)
    for lag in range(_LAGS):
        acf[lag] = _dot(series, series[lag:]) / (count - 0.7 * lag)
    trough = 1
    while trough < _LAGS - 2 and (acf[trough + 1] < acf[trough] or acf[trough] > 0.5):
        trough += 1
    best = first = _LAGS - 2
    for lag in range(_LAGS - 2, trough, -1):
        if acf[lag - 1] < acf[lag] >= acf[lag + 1] and acf[lag] > acf[best]:
            best = first = lag
    for lag in range(best, trough, -1):
        if acf[lag - 1] < acf[lag] >= acf[lag + 1] and acf[lag] > 0.6 * acf[best]:
            first = lag
    out[0], out[1], out[3] = acf[trough], acf[first], acf[best]
    out[2], out[4] = math.log(60 * RATE_HZ / first), math.log(60 * RATE_HZ / best)
    for band in range(len(_RATE_EDGES_BPM) - 1):
        highest = -1.0
        for lag in range(60 * RATE_HZ // _RATE_EDGES_BPM[band], 60 * RATE_HZ // _RATE_EDGES_BPM[band + 1]):
            highest = max(highest, acf[lag])
        out[5 + band] = highest
    return first


@kernel(fastmath=True)
def _phase_space_fill(wave: Single) -> float:
    """Share of the plane of x(t) against x(t + 0.5 s) that is visited (after Amann et al. 2007)."""
    seen, delay, filled = np.zeros(_BOXES * _BOXES, np.uint8), RATE_HZ // 2, 0
    low = high = wave[0]
    for n in range(len(wave)):
        low, high = min(low, wave[n]), max(high, wave[n])
    scale = (_BOXES - 0.01) / (high - low + 1e-6)
    for n in range(len(wave) - delay):
        box = int((wave[n] - low) * scale) * _BOXES + int((wave[n + delay] - low) * scale)
        filled += 1 - seen[box]
        seen[box] = 1
    return filled / _BOXES**2


@kernel(fastmath=True)
def _likeness(series: Single, beats: NDArray[np.int64]) -> float:
    """Mean correlation of each beat with the most similar of the next three, so that bigeminy counts."""
    total, length = 0.0, 2 * _HALF_BEAT
    for i in range(len(beats) - 1):
        beat, best = series[beats[i] - _HALF_BEAT :][:length], 0.0
        energy = _dot(beat, beat)
        for j in range(i + 1, min(i + 4, len(beats))):
            for shift in range(-3, 4):
                other = series[beats[j] - _HALF_BEAT + shift :][:length]
                best = max(best, 2 * _dot(beat, other) / (energy + _dot(other, other) + _TINY))
        total += best
    return -math.log(1.01 - total / max(len(beats) - 1, 1))


@kernel(fastmath=True)
def _beats(wave: Single, slope: Single, envelope: Single, level: float, out: Single) -> None:
    """Takes each tall peak of the slope's envelope for a beat."""
    found, count = np.empty(len(wave) // _REFRACTORY + 1, np.int64), 0
    for n in range(_HALF_BEAT + 3, len(wave) - _HALF_BEAT - 3):
        if envelope[n] > 0.5 * level and envelope[n - 1] < envelope[n] >= envelope[n + 1]:
            if count == 0 or n - found[count - 1] > _REFRACTORY:
                found[count], count = n, count + 1
            elif envelope[n] > envelope[found[count - 1]]:
                found[count - 1] = n
    beats, change, spread, core, whole = found[:count], 0.0, 0.0, _TINY, _TINY
    for i in range(count):
        if i >= 2:
            change += abs(math.log((beats[i] - beats[i - 1]) / (beats[i - 1] - beats[i - 2])))
        spread += abs(math.log(envelope[beats[i]] / level))
        near, far = slope[beats[i] - 5 : beats[i] + 6], slope[beats[i] - _HALF_BEAT : beats[i] + _HALF_BEAT]
        core, whole = core + _dot(near, near), whole + _dot(far, far)
    out[0] = math.log(60 * RATE_HZ * (count + 0.5) / (len(wave) - 2 * _HALF_BEAT))
    out[1], out[2] = math.sqrt(change / max(count - 2, 1)), spread / max(count, 1)
    out[3], out[4], out[5] = _likeness(wave, beats), _likeness(slope, beats), -math.log(1.01 - core / whole)


@kernel(fastmath=True)
def _describe(samples: Single, out: Single) -> None:
    count = len(samples)
    wave, slope, bend = samples.copy(), np.zeros(count, np.float32), np.zeros(count, np.float32)
    envelope = np.zeros(count, np.float32)
    _standardise(wave)
    for n in range(count - 2):
        slope[n + 1], bend[n + 1] = wave[n + 2] - wave[n + 1], wave[n + 2] - 2 * wave[n + 1] + wave[n]
    mobility = _standardise(slope)
    for n in range(count - 8):
        energy = np.float32(0)
        for k in range(9):
            energy += slope[n + k] ** 2 * np.float32(5 - abs(k - 4))
        envelope[n + 4] = np.sqrt(energy)
    # The level of a typical beat: a geometric mean, so that one artefact does not set it.
    level, seconds = 0.0, count // RATE_HZ
    for second in range(seconds):
        highest = np.float32(1e-3)
        for value in envelope[second * RATE_HZ : (second + 1) * RATE_HZ]:
            highest = max(highest, value)
        level += math.log(highest) / seconds
    level, quiet, subdued = math.exp(level), 0, 0
    for n in range(count):
        quiet, subdued = quiet + (envelope[n] < 0.12 * level), subdued + (envelope[n] < 0.3 * level)
    _shape(wave, out)
    _shape(slope, out[len(_SHAPE) :])
    _beats(wave, slope, envelope, level, out[_BEATS:])
    _standardise(envelope)
    _rhythm(wave, out[_WAVE_RHYTHM:])
    lag = _rhythm(envelope, out[_ENVELOPE_RHYTHM:])
    texture = out[_TEXTURE:]
    texture[0], texture[1] = math.log(mobility + 1e-3), math.log(_standardise(bend) / mobility + 1e-3)
    texture[2], texture[3], texture[4] = _phase_space_fill(wave), quiet / count, subdued / count
    texture[5] = _dot(slope, slope[lag:]) / (count - lag)


@kernel("void(f4[:, ::1], i8[::1], f4[:, ::1], i8)")
def describe_waves(waves: Single, spans_s: NDArray[np.int64], out: Single, column: int) -> None:
    """Write `NAMES` of each lead's last `spans_s` seconds (2 or more) into `out`, from `column` on."""
    for lead in range(len(waves)):
        _describe(waves[lead, waves.shape[1] - spans_s[lead] * RATE_HZ :], out[lead, column:])
