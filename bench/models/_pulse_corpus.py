"""Recordings with and without a pulse, made from simulated motion and noise and from simulated and real pulses."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import wfdb
from scipy import signal

from bench.accuracy import _noises
from bench.accuracy._af_data import headers
from bench.accuracy._wrist import GRAVITY_G, Wrist
from cardiostream.operators.pulse.pulses import PulseDetector
from cardiostream.sources.arrays import Arrays
from cardiostream.sources.simulator import simulate
from cardiostream.stream import Graph

# Every third patient is kept out of training.
HELD_OUT_EVERY = 3
LEAST_CLEAN_SHARE = 0.6
RATES_HZ = [25, 25, 25, 32, 50, 50, 64]
# The kinds of noise that are most like a pulse are drawn most often.
NOISES = [*_noises.TRAINED_ON, *["band-limited", "skewed", "shot", "lopsided", "distorted", "distorted"] * 2, "brown"]
BACKGROUNDS = [*_noises.APERIODIC, *["smooth", "drift", "bursts", "brown"] * 3]
RECORDED = [*_noises.RECORDED, "em", "em", "ma"]


class Finger(NamedTuple):
    """A stretch of readable PPG, the count of beats at each sample, and the count of samples in doubtful intervals."""

    wave: np.ndarray
    beats: np.ndarray
    doubtful: np.ndarray
    rate_hz: float


class Case(NamedTuple):
    """For each second from 8 on: the true rate or NaN, and 1 for a pulse, 0 for none and NaN around a change."""

    ppg: np.ndarray
    acc: np.ndarray | None
    rate_hz: int
    bpm: np.ndarray
    present: np.ndarray
    irregular: bool
    kind: str


def readable(samples: np.ndarray, rate_hz: float) -> Iterator[Finger]:
    """Runs of minutes in which single pulses are found. Their times stand in for the heart's."""
    graph, runs = Graph(), [[]]
    graph.add(PulseDetector(), graph.add(Arrays(rate_hz, ppg=samples)))
    for minute in graph.replay(details=True):
        whole = np.isfinite(samples[int(minute.start * rate_hz) : int(minute.end * rate_hz)]).all()
        if whole and sum(filter(None, minute.intervals_ms)) > LEAST_CLEAN_SHARE * 60_000 and minute.pulsatile:
            runs[-1] += zip(minute.times, minute.intervals_ms, strict=True)
        else:
            runs.append([])
    for times, intervals_ms in (np.array(run[1:], float).T for run in runs if run):
        at = np.arange(int(times[0] * rate_hz) + 1, int(times[-1] * rate_hz))
        wave = signal.sosfiltfilt(signal.butter(2, (0.1, 10), "band", fs=rate_hz, output="sos"), samples[at])
        doubtful = np.isnan(intervals_ms)[np.searchsorted(times, at / rate_hz)].cumsum()
        yield Finger(wave / wave.std(), np.interp(at / rate_hz, times, np.arange(len(times))), doubtful, rate_hz)


@functools.cache
def fingers(held_out: bool) -> list[Finger]:
    """Arterial pressure is taken too, for more shapes of pulse."""
    found = []
    for number, header in enumerate(headers("mimic-perform-af") + headers("icu-alarms")):
        if (number % HELD_OUT_EVERY == 0) == held_out:
            record = wfdb.rdrecord(str(header.with_suffix("")))
            columns = [k for k, name in enumerate(record.sig_name) if name in ("PLETH", "ABP")] or [0]
            found += (finger for k in columns for finger in readable(record.p_signal[:, k], record.fs))
    return found


@functools.cache
def simulated_fingers() -> list[Finger]:
    """From the product's simulator, whose ectopic beats give hardly any pulse."""
    rhythms = [
        {},
        {"ectopy": 0.1},
        {"ectopy": 0.3},
        {"atrial_ectopy": 0.2},
        {"bigeminy": True},
        {"sinus_arrhythmia": 0.15},
    ]
    scenarios, found = [("sinus", options) for options in rhythms] + [("af", {})] * 2, []
    for seed, (bpm, (script, options)) in enumerate(itertools.product((55, 72, 95, 125), scenarios), 1000):
        made = simulate(script, 400, seed=seed, leads=1, ppg=1, heart_rate_bpm=bpm, **options)
        wave, times = made.ppg[:, 0], np.arange(len(made.ppg)) / 125
        found.append(
            Finger(wave - wave.mean(), np.interp(times, made.truth.r, range(len(made.truth.r))), 0 * wave, 125)
        )
    return found


def heart_bpm(wrist: Wrist, effort: np.ndarray) -> np.ndarray:
    random = wrist.random
    resting = wrist.between(46, 110) if random.random() < 0.8 else wrist.between(32, 215)
    peak = max(resting + 10, random.uniform(135, 195))
    # It starts from wherever earlier effort left it.
    start = np.concatenate([[random.uniform(0, 1) * (random.random() < 0.4)], effort[1:]])
    bpm = resting + (peak - resting) * wrist.lagged(wrist.lagged(start, random.uniform(12, 50)), 3)
    if random.random() < 0.06:
        bpm[random.integers(wrist.n) :] *= np.clip(wrist.between(50, 190) / bpm[-1], 35 / bpm.min(), 220 / bpm.max())
    return bpm


def harmonic_pulse(wrist: Wrist, bpm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    random, steady = wrist.random, wrist.random.random() < 0.1
    variation = wrist.between(1, 5) * wrist.noise(0.01, 0.1) + wrist.between(0.7, 5) * wrist.noise(0.18, 0.35, 4)
    beats = np.cumsum(bpm + (not steady) * variation * np.minimum(80 / bpm, bpm / 60) ** 1.5) / (60 * wrist.rate_hz)
    second = np.minimum(random.uniform(0.12, 0.9) * (70 / bpm) ** random.uniform(0, 1.2), 1.25) * (
        random.random() > 0.08
    )
    phase, turn = 2 * np.pi * (beats + random.random()), random.normal(0, random.choice([0.4, 1.5]))
    harmonics = (
        second**k * (bpm * (k + 1) < 30 * wrist.rate_hz) * np.sin((k + 1) * phase + k * turn) for k in range(4)
    )
    return sum(wave / max(k, 1) for k, wave in enumerate(harmonics)), beats


def beating_pulse(wrist: Wrist, bpm: np.ndarray, rhythm: str) -> tuple[np.ndarray, np.ndarray]:
    """Beat by beat, in sinus rhythm, with ectopy or in AF. A short interval gives a weak pulse."""
    random, wave, times = wrist.random, np.zeros(wrist.n), [-2.0]
    spread = random.uniform(0.1, 0.27) if rhythm == "af" else wrist.between(0.005, 0.04)
    ectopy, early = (rhythm == "ectopy") * random.choice([0.05, 0.15, 0.3, 1]), random.uniform(0.55, 0.8)
    rise_s, filling, owed = random.uniform(0.1, 0.2), random.uniform(0.2, 1.2), 0.0
    u = np.arange(500) / 50
    shape = (u * np.exp(1 - u)) ** 3 + random.uniform(0, 0.45) * np.exp(-(((u - random.uniform(2.2, 3)) / 0.6) ** 2))
    shape += random.uniform(0.1, 0.9) * u**3 / (1 + u**3) * np.exp(-0.25 * u) * (1 - u / 10)
    while times[-1] * wrist.rate_hz < wrist.n:
        usual = 60 / bpm[max(int(times[-1] * wrist.rate_hz), 0)]
        share = early if not owed and random.random() < ectopy else np.exp(spread * random.normal()) + owed
        owed = 1 - early if share == early else 0.0
        times.append(times[-1] + max(usual * share, 0.26))
        width = rise_s * usual**0.4 * wrist.rate_hz
        at = np.arange(
            max(int(times[-1] * wrist.rate_hz), 0), min(int(times[-1] * wrist.rate_hz + 10 * width), wrist.n)
        )
        wave[at] += min(share, 1.3) ** filling * np.interp((at - times[-1] * wrist.rate_hz) / width, u, shape)
    # Bigeminy is too like a slow pulse with a tall dicrotic wave to be given a rate: that would teach doubling.
    beats = np.arange(len(times)) * (np.nan if ectopy == 1 else 1)
    return wave, np.interp(np.arange(wrist.n) / wrist.rate_hz, times, beats)


def replayed_pulse(wrist: Wrist, bpm: np.ndarray, stretches: list[Finger]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A finger's PPG, played faster or slower to follow `bpm`; and the seconds whose rate is in doubt."""
    chances = np.sqrt([len(each.wave) / each.rate_hz for each in stretches])
    while True:
        finger = stretches[wrist.random.choice(len(stretches), p=chances / chances.sum())]
        own_bpm = 60 * finger.beats[-1] * finger.rate_hz / len(finger.wave)
        speed = np.clip(bpm / own_bpm, 0.6, 2.4) if np.ptp(bpm) > 15 else wrist.between(0.8, 1.25) + 0 * bpm
        at = np.cumsum(speed) * finger.rate_hz / wrist.rate_hz
        if at[-1] < len(finger.wave) - 1 and own_bpm * speed.max() < 225:
            break
        bpm = 0.98 * bpm
    at += wrist.random.uniform(0, len(finger.wave) - 1 - at[-1])
    wave, beats, doubtful = (np.interp(at, np.arange(len(finger.wave)), each) for each in finger[:3])
    # A wrist gives a rounder wave than a finger.
    return wrist.filtered(wave, 0.05, wrist.between(2.5, 12)), beats, wrist.mean_rates(doubtful) > 0


def pulse(wrist: Wrist, effort: np.ndarray, kind: str, held_out: bool) -> tuple[np.ndarray, np.ndarray]:
    """The wave at the wrist, of about unit height, and the heart's rate each second."""
    bpm, doubtful = heart_bpm(wrist, effort), False
    if kind in ("real", "simulator"):
        wave, beats, doubtful = replayed_pulse(wrist, bpm, fingers(held_out) if kind == "real" else simulated_fingers())
    elif kind == "harmonic":
        wave, beats = harmonic_pulse(wrist, bpm)
    else:
        wave, beats = beating_pulse(wrist, np.minimum(bpm, 220 if kind == "sinus" else 165), kind)
    if wrist.random.random() < 0.4:
        # Vessels and sensors shift the phases of the harmonics, which changes the shape.
        wave = (signal.hilbert(wave) * np.exp(1j * wrist.random.normal(0, 0.6))).real
    times = np.arange(wrist.n) / wrist.rate_hz
    wave = np.interp(times - wrist.random.uniform(0.15, 0.3), times, wave - wave.mean())
    return 0.75 * wave / wave.std(), np.where(doubtful, np.nan, wrist.mean_rates(beats))


def movement(wrist: Wrist, moving: bool) -> tuple[np.ndarray, np.ndarray]:
    """The acceleration, and the effort."""
    random = wrist.random
    if not moving:
        return wrist.between(0.002, 0.02) * random.normal(size=(wrist.n, 3)), np.zeros(wrist.n)
    stride_hz, rhythmic_g, irregular_g, effort = wrist.programme(random.choice([None, None, "jog", "arms", "run"]))
    # Boxing, cycling and the like have other rhythms, and nobody is quite still.
    stride_hz = stride_hz * (wrist.between(0.5, 1.5) if random.random() < 0.2 else random.uniform(0.92, 1.08))
    irregular_g = irregular_g + wrist.between(0.003, 0.1) + random.uniform(0, 0.3) * wrist.episodes(60, 8)
    acc = wrist.motion(stride_hz, rhythmic_g, irregular_g, wrist.between(0.005, 0.05))
    return acc * wrist.between(0.5, 1.4), effort * random.uniform(0.6, 1)


def presence(wrist: Wrist, worn: bool) -> tuple[np.ndarray, np.ndarray]:
    """Whether there is a pulse, at each sample and as a label for each second. It may come or go once."""
    samples, seconds = np.full(wrist.n, float(worn)), np.arange(8, wrist.n // wrist.rate_hz + 1)
    labels = np.full(len(seconds), float(worn))
    if worn and len(seconds) > 50 and wrist.random.random() < 0.3:
        change_s, vanishes = wrist.random.uniform(15, seconds[-1] - 25), wrist.random.random() < 0.7
        samples = ((np.arange(wrist.n) < change_s * wrist.rate_hz) == vanishes).astype(float)
        labels = ((seconds < change_s) == vanishes).astype(float)
        labels[(seconds > change_s) & (seconds < change_s + (4 if vanishes else 7))] = np.nan
    return samples, labels


def interruption(wrist: Wrist) -> tuple[np.ndarray, np.ndarray]:
    """The same for a pulse that is lost and comes back, and may be missing at first."""
    start_s, seconds = wrist.random.uniform(-30, 60), np.arange(8, wrist.n // wrist.rate_hz + 1)
    end_s, times = max(start_s, 0) + wrist.random.uniform(6, 70), np.arange(wrist.n) / wrist.rate_hz
    labels = ((seconds < start_s) | (seconds > end_s)).astype(float)
    labels[((seconds > start_s) & (seconds < start_s + 4)) | ((seconds > end_s) & (seconds < end_s + 10))] = np.nan
    return ((times < start_s) | (times > end_s)).astype(float), labels


def is_irregular(bpm: np.ndarray) -> bool:
    jumps = np.abs(np.diff(bpm))[np.isfinite(np.diff(bpm))].clip(0, 9)
    return bool(jumps.sum() > 1.6 * len(jumps))


def sample_rate_hz(seed: int) -> int:
    return int(np.random.default_rng([seed, 1]).choice(RATES_HZ))


def case(
    seed: int, seconds: int, worn: bool, held_out: bool = False, troubled: bool = False, recorded: bool = False
) -> Case:
    """The same noises lie under a pulse as stand alone, so that only the pulse tells the two apart.

    A `troubled` case is more often irregular, and if it is long, is interrupted. The noise of a `recorded` one is real.
    """
    rate_hz = sample_rate_hz(seed)
    wrist = Wrist([seed, seconds, worn], seconds, rate_hz)
    random, between, noise = wrist.random, wrist.between, wrist.noise
    moving, channels = (
        random.random() < (0.15 if recorded else 0.62 if worn and not troubled else 0.35),
        random.choice([1, 2, 2, 3], p=[0.4, 0.3, 0.25, 0.05]),
    )
    acc, effort = movement(wrist, moving)
    shares = [0.45, 0.33, 0.14, 0.04, 0.04] if moving else [0.25, 0.35, 0.1, 0.2, 0.1]
    kind = random.choice(["harmonic", "real", "sinus", "af", "ectopy"], p=shares)
    if troubled and not moving:
        kind = random.choice(["real", "simulator", "af", "ectopy"], p=[0.45, 0.3, 0.2, 0.05])
    wave, bpm = pulse(wrist, effort, kind, held_out) if worn else (np.zeros(wrist.n), np.zeros(seconds - 7))
    there, present = interruption(wrist) if troubled and seconds > 100 else presence(wrist, worn)
    wave = wave * there * (1 - random.uniform(0.2, 0.85) * wrist.episodes(100, 25))
    irregular = kind in ("af", "ectopy") or is_irregular(bpm)
    under, alone = (random.choice(RECORDED if recorded else kinds) for kinds in (BACKGROUNDS, NOISES))
    size = between(0.01, 0.4) if irregular or random.random() < 0.3 else between(0.1, 1.2)
    # A band that comes off may go on to see quite another noise.
    size_alone = between(0.01, 3) * (not worn or random.random() < 0.6)
    strength, slips = moving * between(0.6, 9), wrist.episodes(60, 8) * between(0.5, 6)
    coupling = between(0.1, 0.5), between(0.02, 0.1), 0.4

    def disturbance() -> np.ndarray:
        x = size * _noises.draw(wrist, under) * (worn or moving) + between(0.05, 1.5) * noise(0, 0.25) * drifts
        if not there.all():
            x += size_alone * (1 - there) * _noises.draw(wrist, alone)
        x += slips * noise(0.2, between(0.8, 2.5)) * (worn or moving)
        return x + strength * wrist.artefact(acc, *coupling) if moving else x

    drifts, shared = random.random() < (0.7 if worn or moving else 0.2), random.uniform(0, 1)
    common, columns = disturbance(), []
    for channel in range(channels):
        # Pressure from the swing of the arm also changes the pulse's height.
        swing = random.uniform(0, 0.3) * np.tanh(acc @ random.normal(size=3))
        height = np.exp(random.uniform(0, 0.35) * noise(0, 0.05) + random.uniform(0, 0.15) * noise(0.1, 0.5) + swing)
        own = shared**0.5 * common + (1 - shared) ** 0.5 * between(0.6, 1.6) * disturbance() if channel else common
        columns.append(wave * height * (between(0.1, 1.2) if channel and random.random() < 0.25 else 1) + own)
    ppg = np.column_stack(columns) * random.choice([-1, 1])
    ppg += ppg.std() * between(0.001, 0.05) * random.normal(size=ppg.shape)
    if random.random() < 0.4:
        # The device's own filter.
        edges = between(0.1, 0.7), between(3, 10)
        ppg = signal.sosfilt(
            signal.butter(random.integers(1, 3), edges, "band", fs=rate_hz, output="sos"), ppg - ppg[0], 0
        )
    if random.random() < 0.1:
        ppg = np.clip(ppg, *np.quantile(ppg, [random.uniform(0, 0.05), random.uniform(0.9, 1)]))
    acc = acc + GRAVITY_G if moving or random.random() < 0.4 else None
    name = f"{kind if worn else alone}{', moving' * moving}"
    return Case(ppg, acc, rate_hz, np.where(present == 1, bpm, np.nan), present, irregular, name)


def plain_case(seed: int, seconds: int) -> Case:
    """One smooth shape repeated with little or no change, as from a paced heart or a bench generator.

    Without these, blinking and tapping would teach that a very regular wave is no pulse.
    """
    wrist = Wrist([seed, seconds, 2], seconds, sample_rate_hz(seed))
    random, between, noise = wrist.random, wrist.between, wrist.noise
    bpm = random.uniform(32, 215) * (1 + random.choice([0, 0, 0.01, 0.03]) * noise(0, between(0.03, 0.3)))
    beats = np.cumsum(bpm) / (60 * wrist.rate_hz) + random.random()
    cycle = np.arange(256) / 256

    def hump(at: float, width: float) -> np.ndarray:
        return np.exp(-((((cycle - at + 0.5) % 1 - 0.5) / width) ** 2))

    second = random.uniform(0, 0.6) * (random.random() < 0.7)
    rise = cycle / random.uniform(0.1, 0.25)
    shapes = (
        np.sin(2 * np.pi * cycle) + second * np.sin(4 * np.pi * cycle + random.uniform(0, 2 * np.pi)),
        hump(0, between(0.07, 0.22)) + second * hump(random.uniform(0.2, 0.42), between(0.07, 0.2)),
        rise**2 * np.exp(2 - 2 * rise) + 0.6 * second * hump(random.uniform(0.4, 0.6), between(0.06, 0.15)),
    )
    harmonics = np.fft.rfft(shapes[random.choice(3, p=[0.35, 0.45, 0.2])])[1:13]
    orders = np.arange(1, 1 + min(len(harmonics), int(30 * wrist.rate_hz / bpm.max())))
    wave = (np.exp(2j * np.pi * beats[:, None] * orders) @ harmonics[: len(orders)]).real
    wave *= random.choice([-1, 1]) * (1 + random.choice([0, 0, 0.05, 0.15]) * noise(0.1, 0.4)) / wave.std()
    white, drift = between(0.001, 0.4), between(0.02, 1.5) * (random.random() < 0.5) * noise(0, 0.3)
    ppg = (wave + drift)[:, None] + white * random.normal(size=(wrist.n, random.choice([1, 1, 2])))
    acc = movement(wrist, False)[0] + GRAVITY_G if random.random() < 0.3 else None
    return Case(ppg, acc, wrist.rate_hz, wrist.mean_rates(beats), np.ones(seconds - 7), False, "plain")
