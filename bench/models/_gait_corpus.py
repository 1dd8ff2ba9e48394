"""Recordings in which a limb's rhythm may pass for a pulse, most of all when no accelerometer explains it."""

import numpy as np

from bench.accuracy import _noises
from bench.accuracy._wrist import GRAVITY_G, Wrist
from bench.models._pulse_corpus import Case, is_irregular, pulse, sample_rate_hz

STRIDE = np.arange(256) / 256
HARMONICS = np.arange(1, 11)


def _stride_shape(wrist: Wrist) -> np.ndarray:
    """The harmonics of one axis: the arm swings once in a stride, and the body bounces and lands twice."""
    random, between = wrist.random, wrist.between
    swing, bounce = (between(0.1, 1) * np.sin(2 * np.pi * (k * STRIDE + random.random())) for k in (1, 2))
    at, width = random.random(), between(0.02, 0.14)
    landings = (np.exp(-((((STRIDE - at - half) % 1 - 0.5) / width) ** 2)) for half in (0, random.normal(0.5, 0.02)))
    knocks = between(0.2, 5) * random.choice([-1, 1]) * sum(random.uniform(0.5, 1) * each for each in landings)
    sizes = np.fft.rfft(swing + bounce + knocks)[HARMONICS]
    sizes += between(0.05, 0.5) * abs(sizes).max() * (random.normal(size=(len(sizes), 2)) @ [1, 1j]) / HARMONICS**1.5
    return sizes / np.linalg.norm(sizes)


def gait(wrist: Wrist) -> np.ndarray:
    """Three axes in g. No stride is quite like the last, and the manner of walking changes now and then."""
    random, between, noise = wrist.random, wrist.between, wrist.noise
    hz = random.uniform(0.7, 1.6) if random.random() < 0.85 else between(0.4, 2.5)
    hz *= 1 + between(0.003, 0.06) * noise(0, 0.02) + between(0.003, 0.03) * noise(0, between(0.1, 0.6))
    waves = np.exp(2j * np.pi * np.cumsum(hz)[:, None] / wrist.rate_hz * HARMONICS)
    waves *= HARMONICS * hz.max() < wrist.rate_hz / 2
    change, unlike, axes = np.tanh(2 * noise(0, 0.02))[:, None], between(0.03, 0.25), []
    for _ in range(3):
        sizes = _stride_shape(wrist) + random.uniform(0, 0.6) * change * _stride_shape(wrist)
        sizes[:, :4] *= 1 + unlike * np.column_stack([noise(0, 0.4) + 1j * noise(0, 0.4) for _ in range(4)])
        axis = (waves * sizes).real.sum(axis=1) * (1 + between(0.02, 0.2) * noise(0, 0.5))
        axes.append(between(0.3, 1) * (axis + between(0.02, 0.25) * noise(0.1, between(1, 8), 1)))
    return between(0.15, 1.5) * np.column_stack(axes)


def _artefact(wrist: Wrist, acc: np.ndarray) -> np.ndarray:
    """From a plain copy of the motion to the drifting, bent one that tissue gives."""
    if wrist.random.random() < 0.5:
        x = wrist.artefact(acc, wrist.between(0.05, 0.5), wrist.between(0.02, 0.1), 0.4)
    else:
        x = wrist.lagged(acc @ wrist.random.normal(size=3) ** 3, wrist.between(0.005, 0.3))
    return x / x.std()


def gait_case(seed: int, seconds: int, worn: bool, sensed: bool) -> Case:
    """`sensed` says whether there is an accelerometer."""
    wrist = Wrist([seed, seconds, 7, worn, sensed], seconds, sample_rate_hz(seed))
    random, between, acc = wrist.random, wrist.between, gait(wrist)
    wave, bpm = np.zeros(wrist.n), np.full(seconds - 7, np.nan)
    if worn:
        effort = np.full(wrist.n, random.random())
        wave, bpm = pulse(wrist, effort, random.choice(["harmonic", "real", "sinus"]), False)
    strength, common = between(0.6, 6) if sensed else between(0.1, 1.5), _artefact(wrist, acc)
    rest = between(0.005, 0.5) * _noises.draw(wrist, random.choice(["white", "pink", "smooth", "drift", "bursts"]))
    artefacts = [common, common + _artefact(wrist, acc)][: random.choice([1, 2])]
    ppg = np.column_stack([wave + strength * (each + rest) for each in artefacts]) * random.choice([-1, 1])
    ppg += ppg.std() * between(0.001, 0.05) * random.normal(size=ppg.shape)
    present = np.full(len(bpm), float(worn))
    return Case(ppg, acc + GRAVITY_G if sensed else None, wrist.rate_hz, bpm, present, is_irregular(bpm), "gait")
