"""Labelled stretches of ECG, and the endless varied clips of one lead that are cut from them.

A few dozen patients must stand for all, so each clip is changed as patients and equipment differ:
in rate, QRS width, T-wave height, gain, polarity and bandwidth, and by noise, pacing and clipping.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from ...operators.shock.lead_view import RAPID_VT_BPM
from ...operators.shock.rhythm_model import ARTEFACT, ORGANISED, RAPID_VT, SLOW_VT, VF
from ...stream.signal import Samples

RATE_HZ = 250
SHORTEST_S = 6
# Label: whether it is shockable.
LABELS = {"vf": True, "rapid_vt": True, "slow_vt": False, "organised": False, "asystole": False, "artefact": False}
_CLASSES = {"vf": VF, "rapid_vt": RAPID_VT, "slow_vt": SLOW_VT, "organised": ORGANISED, "asystole": ORGANISED}
# Rates this close to the limit of rapid VT teach neither class.
_DOUBTFUL_BPM = 8
_FASTEST_SVT_BPM = 240
_SLOWEST_VT_BPM = 110
# A QRS whose energy is spread over less time than this is narrow.
_NARROW_S, _VERY_NARROW_S = 0.03, 0.025
# Flutter is a sine wave: this share of its power lies within a fifth of its rate.
_FLUTTER_PURITY, _FLUTTER_BPM, _FLUTTER_PIECE_S = 0.8, (150, 330), 10
_SLOWED_FLUTTER_BPM = (100, 160)


@dataclass(frozen=True, eq=False)
class Stretch:
    """One rhythm of one patient: `samples` is (samples, leads) in mV at 250 Hz.

    Without a `patient` (noise, simulation) it is always trained on and never tested. `weight` scales
    how often it is drawn. One with a `flutter_bpm` is always slowed down.
    """

    patient: str
    label: str
    samples: NDArray[np.float32]
    weight: float = 1.0
    flutter_bpm: float | None = None


class Clip(NamedTuple):
    """One lead at 250 Hz, and its index in `CLASSES`. A `fast` one is soon lost in noise."""

    samples: Samples
    kind: int
    fast: bool = False


def regular_rate_bpm(samples: NDArray[np.floating]) -> float | None:
    """The rate at which (samples, leads) repeat, if they clearly do."""
    if not np.isfinite(samples).any(0).all():
        return None
    waves = np.nan_to_num(samples - np.nanmean(samples, axis=0))
    length = fft.next_fast_len(len(waves) + RATE_HZ, real=True)
    power = np.abs(fft.rfft(waves, length, axis=0)) ** 2
    power[: length // RATE_HZ] = 0
    acf = fft.irfft((power / (power.sum(axis=0) + 1e-12)).sum(axis=1), length)[:RATE_HZ]
    lags = signal.find_peaks(acf, height=max(0.45 * acf[0], 1e-12))[0]
    lags = lags[acf[lags] > 0.75 * acf[lags].max(initial=0)]
    return float(60 * RATE_HZ / lags[0]) if len(lags) else None


def flutters(stretch: Stretch) -> Iterator[Stretch]:
    """The pieces of a patient's shockable rhythm in which a lead is close to a sine wave.

    Flutter slows as the heart starves, and is still flutter. Few recordings last long enough to show that.
    """
    count = _FLUTTER_PIECE_S * RATE_HZ
    if not (stretch.patient and LABELS[stretch.label]):
        return
    rates_bpm = 60 * fft.rfftfreq(count, 1 / RATE_HZ)
    for start in range(0, len(stretch.samples) - count + 1, count):
        for lead in np.nan_to_num(stretch.samples[start : start + count].T):
            power = np.abs(fft.rfft(lead)) ** 2 * (rates_bpm >= 60)
            rate_bpm = float(rates_bpm[power.argmax()])
            pure = power[np.abs(rates_bpm - rate_bpm) < rate_bpm / 5].sum() > _FLUTTER_PURITY * power.sum()
            if pure and _FLUTTER_BPM[0] < rate_bpm < _FLUTTER_BPM[1]:
                yield Stretch(stretch.patient, "vf", lead[:, None], flutter_bpm=rate_bpm)


def cut(stretch: Stretch, count: int, random: np.random.Generator) -> Clip | None:
    """Up to `count` samples of one lead, at another speed or shape. None if its class is then in doubt."""
    label = stretch.label
    if label == "organised":
        return _reshaped(
            _piece(stretch, 3 * count, random)[:, random.integers(stretch.samples.shape[1])], count, random
        )
    spread = {"vf": (0.88, 1.2), "artefact": (0.6, 1.8)}.get(label, (0.7, 1.4))
    speed = log_uniform(random, *spread) if random.random() < 0.75 else 1.0
    if stretch.flutter_bpm:
        speed = random.uniform(*_SLOWED_FLUTTER_BPM) / stretch.flutter_bpm
    piece = _piece(stretch, int(count * speed) + 2, random)
    kind = _CLASSES.get(label, ARTEFACT)
    if kind in (RAPID_VT, SLOW_VT):
        rate_bpm = regular_rate_bpm(piece)
        if rate_bpm is None:
            speed = max(speed, 1.0) if kind == RAPID_VT else min(speed, 1.0)
        elif abs(rate_bpm * speed - RAPID_VT_BPM) < _DOUBTFUL_BPM:
            return None
        else:
            kind = RAPID_VT if rate_bpm * speed > RAPID_VT_BPM else SLOW_VT
    lead = piece[:, random.integers(piece.shape[1])]
    return Clip(
        np.interp(np.arange(0, len(lead) - 1, speed)[:count], np.arange(len(lead)), lead), kind, kind in (VF, RAPID_VT)
    )


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


def _piece(stretch: Stretch, count: int, random: np.random.Generator) -> NDArray[np.float32]:
    start = random.integers(max(len(stretch.samples) - count, 0) + 1)
    return stretch.samples[start : start + count]


def _reshaped(samples: NDArray[np.float32], count: int, random: np.random.Generator) -> Clip:
    """Makes SVT, bundle branch block, tall T waves and VT: the QRS and the time between change apart."""
    lead, choice = samples.astype(float), random.random()
    if choice < 0.3 or np.isnan(lead).any():
        return Clip(lead[:count], ORGANISED)
    lead -= ndimage.uniform_filter1d(lead, RATE_HZ)
    envelope = ndimage.uniform_filter1d(np.abs(lead - np.roll(lead, 3)), RATE_HZ // 12)
    beats = signal.find_peaks(envelope, height=0.45 * np.percentile(envelope, 98), distance=RATE_HZ // 4)[0]
    beats = beats[(beats > RATE_HZ // 8) & (beats < len(lead) - RATE_HZ // 8)]
    if len(beats) < 4:
        return Clip(lead[:count], ORGANISED)
    intervals = np.diff(beats)
    rate_bpm = 60 * RATE_HZ / np.median(intervals)
    regular = intervals.std() < 0.12 * intervals.mean()
    energy = lead[beats[:, None] + np.arange(-RATE_HZ // 10, RATE_HZ // 10)] ** 2
    spread_s = np.median(energy.sum(axis=1) / (energy.max(axis=1) + 1e-12)) / RATE_HZ
    narrow = spread_s < _NARROW_S
    slow_enough = max((RAPID_VT_BPM - 2 * _DOUBTFUL_BPM) / rate_bpm, 1.0)
    if choice < 0.58:
        speed = min(log_uniform(random, 0.7, 1.4), 1.4 if narrow else slow_enough)
        return Clip(_retimed(lead, np.full(len(lead), 1 / speed), count), ORGANISED)
    in_qrs, kind = np.zeros(len(lead)), ORGANISED
    in_qrs[beats[:, None] + np.arange(-RATE_HZ // 14, RATE_HZ // 14)] = 1
    in_qrs = ndimage.uniform_filter1d(in_qrs, RATE_HZ // 20)
    fast = random.random() < 0.35
    if fast and spread_s < _VERY_NARROW_S:
        speed, widening = random.triangular(130, 150, _FASTEST_SVT_BPM) / rate_bpm, random.uniform(0.85, 1.05)
    elif fast and not narrow and (regular or random.random() < 0.4) and rate_bpm > 60:
        speed, widening, kind = random.uniform(178, 250) / rate_bpm, random.uniform(1.0, 1.2), RAPID_VT
    else:
        fast = False
        speed, widening = random.uniform(0.6, 1.0) * slow_enough, random.uniform(1.0, 1.9 if narrow else 1.5)
    if random.random() < 0.4:
        lead *= in_qrs + (1 - in_qrs) * random.uniform(1, 1.5 if fast else 3)
    share = in_qrs.mean()
    between = max((1 / speed - share * widening) / (1 - share), 0.1)
    lead = _retimed(lead, in_qrs * widening + (1 - in_qrs) * between, count)
    if kind == RAPID_VT and rate_bpm / (share * widening + (1 - share) * between) < RAPID_VT_BPM + _DOUBTFUL_BPM:
        return Clip(samples[:count].astype(float), ORGANISED)
    if not fast and random.random() < 0.35:
        # The smooth, very wide complexes of a dying or poisoned heart.
        size = lead.std()
        lead = ndimage.gaussian_filter1d(lead, random.uniform(0.012, 0.05) * RATE_HZ)
        lead *= size / (lead.std() + 1e-9)
        narrow = False
    if not (fast or narrow) and regular and rate_bpm * speed > _SLOWEST_VT_BPM:
        kind = SLOW_VT
    return Clip(lead, kind, fast)


def with_salvos(samples: Samples, random: np.random.Generator) -> Samples:
    """Short runs of faster, larger beats, which do not make a rhythm shockable."""
    in_run = np.zeros(len(samples))
    for start in range(int(random.integers(3 * RATE_HZ)), len(samples), int(random.uniform(3.5, 7) * RATE_HZ)):
        in_run[start : start + int(random.uniform(0.6, 2.2) * RATE_HZ)] = 1
    in_run = ndimage.uniform_filter1d(in_run, RATE_HZ // 5)
    durations = 1 - in_run * random.uniform(0.15, 0.45)
    larger = (samples - samples.mean()) * (1 + in_run * random.uniform(0, 0.8))
    return _retimed(larger, durations * max(1 / durations.mean(), 1), len(samples))


def _retimed(lead: Samples, durations: Samples, count: int) -> Samples:
    times = np.cumsum(durations)
    return np.interp(np.arange(min(count, int(times[-1]))), times, lead)
