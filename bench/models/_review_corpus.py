"""More recordings for the review: hard pulses, so that it does not refuse patients, and the noise most like them."""

import functools
from typing import NamedTuple

import numpy as np
import wfdb
from scipy import signal

from bench.accuracy import _noises
from bench.accuracy._af_data import headers
from bench.accuracy._wrist import GRAVITY_G, Wrist
from bench.models._pulse_corpus import HELD_OUT_EVERY, NOISES, Case, is_irregular, movement, pulse, sample_rate_hz
from cardiostream.app.ready import Monitor
from cardiostream.sources.files import open_recording

BARE = [*NOISES, *["lopsided", "clipped", "smooth", "bursts", "skewed", "distorted"] * 2]


class Bedside(NamedTuple):
    """A whole PPG, readable or not, and at each sample the count of the beats that our detector found in the ECG."""

    wave: np.ndarray
    beats: np.ndarray
    rate_hz: float


@functools.cache
def bedsides() -> list[Bedside]:
    found = []
    for number, header in enumerate(headers("mimic-perform-af") + headers("icu-alarms")):
        if number % HELD_OUT_EVERY:
            record = wfdb.rdrecord(str(header.with_suffix("")))
            wave = record.p_signal[:, record.sig_name.index("PLETH") if "PLETH" in record.sig_name else 0]
            times = np.arange(len(wave)) / record.fs
            wave = np.interp(times, times[np.isfinite(wave)], wave[np.isfinite(wave)])
            wave = signal.sosfiltfilt(signal.butter(2, 11, fs=record.fs, output="sos"), wave)
            r = [event.r for event in Monitor(open_recording(header), only="beats").replay() if event.type == "beat"]
            found.append(Bedside(wave, np.interp(times - 0.4, r, np.arange(len(r))), record.fs))
    return found


def breath(wrist: Wrist) -> np.ndarray:
    """From a smooth swell to the nearly square wave of a ventilator."""
    random = wrist.random
    hz = wrist.between(0.12, 0.55) * (1 + wrist.between(0.01, 0.2) * wrist.noise(0, 0.1))
    phase = 2 * np.pi * (np.cumsum(hz) / wrist.rate_hz + random.random())
    wave = np.tanh(wrist.between(0.5, 5) * (np.sin(phase) + random.uniform(-0.6, 0.6)))
    wave = wrist.lagged(wave, wrist.between(0.05, 0.8))
    return wave / wave.std() * random.choice([-1, 1])


def still_case(wrist: Wrist, ppg: np.ndarray, bpm: np.ndarray, worn: bool, kind: str) -> Case:
    acc = movement(wrist, False)[0] + GRAVITY_G if wrist.random.random() < 0.2 else None
    ppg = ppg[:, None] * wrist.random.choice([-1, 1])
    bpm, present = np.where(worn, bpm, np.nan), np.full(len(bpm), float(worn))
    return Case(ppg, acc, wrist.rate_hz, bpm, present, is_irregular(bpm), kind)


def bedside_case(seed: int, seconds: int) -> Case:
    """A patient's PPG with its own artefacts, played faster or slower, and often with more noise."""
    wrist = Wrist([seed, seconds, 3], seconds, sample_rate_hz(seed))
    random, own = wrist.random, bedsides()[seed % len(bedsides())]
    at = np.arange(wrist.n) * wrist.between(0.65, 1.45) * own.rate_hz / wrist.rate_hz
    at += random.uniform(0, len(own.wave) - 1 - at[-1])
    wave, beats = (np.interp(at, np.arange(len(own.wave)), each) for each in own[:2])
    added = wrist.between(0.2, 5) * breath(wrist) * (random.random() < 0.4)
    added += wrist.between(0.02, 0.5) * _noises.draw(wrist, random.choice(["pink", "smooth", "ma"]))
    ppg = wave + wave.std() * added * (random.random() < 0.6)
    return still_case(wrist, ppg, wrist.mean_rates(beats), True, "bedside")


def faint_case(seed: int, seconds: int, worn: bool) -> Case:
    """Breathing and rough noise, each of which may be larger than the pulse."""
    wrist = Wrist([seed, seconds, 4, worn], seconds, sample_rate_hz(seed))
    random, kind = wrist.random, wrist.random.choice(["real", "real", "sinus", "harmonic"])
    wave, bpm = pulse(wrist, np.zeros(wrist.n), kind, False)
    swell = breath(wrist)
    wave *= worn * np.exp(random.uniform(-0.4, 0.4) * swell)
    rough = _noises.draw(wrist, random.choice(["white", "pink", "pink", "smooth", "brown", "bursts", "steps", "ma"]))
    return still_case(wrist, wave + wrist.between(1, 10) * swell + wrist.between(0.2, 1.5) * rough, bpm, worn, "faint")


def bare_case(seed: int, seconds: int) -> Case:
    """One kind of noise with nothing added to give it away."""
    wrist = Wrist([seed, seconds, 5], seconds, int(np.random.default_rng([seed, 2]).choice([25, 50, 50, 64, 100])))
    ppg = _noises.draw(wrist, wrist.random.choice(BARE))
    if wrist.random.random() < 0.3:
        ppg += wrist.between(0.003, 0.2) * wrist.random.normal(size=wrist.n)
    return still_case(wrist, ppg, np.full(seconds - 7, np.nan), False, "bare")


def resting_case(seed: int, seconds: int) -> Case:
    """A steady pulse with little noise. It is the most like a gait, which would otherwise teach that it is none."""
    wrist = Wrist([seed, seconds, 9], seconds, sample_rate_hz(seed))
    random, between, noise = wrist.random, wrist.between, wrist.noise
    effort = np.full(wrist.n, random.random() * (random.random() < 0.3))
    wave, bpm = pulse(wrist, effort, random.choice(["harmonic", "real", "real", "sinus"]), False)
    wave *= np.exp(random.uniform(0, 0.3) * noise(0, 0.05) + random.uniform(0, 0.15) * noise(0.1, 0.5))
    wave += between(0.01, 0.5) * _noises.draw(wrist, random.choice(["white", "pink", "smooth", "bursts"]))
    return still_case(wrist, wave + between(0.05, 1.5) * noise(0, 0.25), bpm, True, "resting")


def textbook_case(seed: int, seconds: int) -> Case:
    """A few sines of fixed size in white noise, which hides the small changes that would give a gait away."""
    wrist = Wrist([seed, seconds, 10], seconds, int(np.random.default_rng([seed, 2]).choice([25, 50, 64, 100, 125])))
    random, times = wrist.random, np.arange(wrist.n) / wrist.rate_hz
    swell = np.sin(2 * np.pi * (wrist.between(0.08, 0.35) * times + random.random()))
    bpm = wrist.between(42, 190) * (1 + random.uniform(0, 0.06) * (random.random() < 0.7) * swell)
    beats = np.cumsum(bpm) / (60 * wrist.rate_hz) + random.random()
    sizes = [1, random.uniform(0.15, 0.7), random.uniform(0, 0.3) * (random.random() < 0.3)]
    turns = random.uniform(0, 2 * np.pi, 3) * (random.random() < 0.7)
    wave = np.sin(2 * np.pi * np.outer(beats, [1, 2, 3]) + turns) @ sizes
    wave += random.uniform(0, 0.4) * random.normal(size=wrist.n) + random.choice([0, 0, 0.3, 1]) * swell
    return still_case(wrist, wave, wrist.mean_rates(beats), True, "textbook")


def reshaped_case(seed: int, seconds: int) -> Case:
    """Recorded noise with its phases turned and its slope changed, since so little of it is soon learnt by heart."""
    wrist = Wrist([seed, seconds, 8], seconds, sample_rate_hz(seed))
    random, x = wrist.random, _noises.draw(wrist, wrist.random.choice(["em", "ma", "ma", "ma", "bw"]))
    x = (signal.hilbert(x) * np.exp(1j * random.normal(0, random.choice([0, 1.5])))).real
    x = (x, wrist.lagged(x, wrist.between(0.02, 0.5)), x - wrist.lagged(x, wrist.between(0.05, 1)))[random.integers(3)]
    return still_case(wrist, x, np.full(seconds - 7, np.nan), False, "reshaped")


def with_dropouts(case: Case, random: np.random.Generator) -> Case:
    """Every so often, the sensor saturates or its samples are lost."""
    ppg, count = case.ppg.copy(), len(case.ppg)
    stuck_at = random.choice([np.nan, ppg.max(), ppg.min(), ppg.max() + np.ptp(ppg)])
    for start in random.integers(count, size=1 + random.poisson(count / case.rate_hz / random.uniform(8, 40))):
        ppg[start : start + int(random.uniform(0.3, 3) * case.rate_hz)] = stuck_at
    return case._replace(ppg=ppg)
