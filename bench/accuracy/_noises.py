"""Kinds of noise with no pulse in them. Each takes a `Wrist`, and draws its own random bandwidths and sizes."""

import functools

import numpy as np
from scipy import fft, signal

from bench.accuracy import _recorded_noise


def power_law(wrist, slope):
    hz = np.fft.rfftfreq(wrist.n, 1 / wrist.rate_hz) + 0.01
    return fft.irfft(fft.rfft(wrist.random.normal(size=wrist.n)) * hz ** (-slope / 2), wrist.n)


def smooth(wrist):
    return wrist.noise(wrist.between(0.02, 0.6), wrist.between(0.7, 6), wrist.random.integers(1, 4))


def band(wrist):
    """Between an octave and three wide."""
    low_hz = wrist.between(0.4, 2)
    return wrist.noise(low_hz, low_hz * wrist.between(2, 8), wrist.random.choice([2, 4, 12]))


def impulses(wrist, per_s, signed=False):
    """At random times; of one size, or of many."""
    hits = wrist.random.poisson(per_s / wrist.rate_hz, wrist.n)
    sizes = np.exp(wrist.random.choice([0, 0.3, 0.8]) * wrist.random.normal(size=wrist.n))
    return hits * sizes * (wrist.random.choice([-1, 1], wrist.n) if signed else 1)


def shot(wrist):
    """Each impulse rises fast and decays, much as a pulse does."""
    rise_s = wrist.between(0.01, 0.08)
    hits = wrist.lagged(wrist.lagged(impulses(wrist, wrist.between(0.3, 8)), rise_s), rise_s)
    return wrist.lagged(hits, wrist.between(0.02, 0.8))


def skewed(wrist):
    z = smooth(wrist) if wrist.random.random() < 0.7 else band(wrist)
    return z + wrist.between(0.1, 1) * z**2


def clipped(wrist):
    """On one side or both, as by a sensor near the end of its range."""
    z = smooth(wrist) if wrist.random.random() < 0.7 else band(wrist)
    return np.clip(z, wrist.random.uniform(-1.5, 0.3), wrist.random.choice([0.6, 1.2, 9, 9]))


def lopsided(wrist):
    """Rises faster than it falls."""
    return wrist.lagged(skewed(wrist) if wrist.random.random() < 0.5 else clipped(wrist), wrist.between(0.1, 1))


def steps(wrist):
    return wrist.lagged(impulses(wrist, wrist.between(0.1, 4), wrist.random.random() < 0.7).cumsum(), 0.02)


def bursts(wrist):
    return smooth(wrist) * np.exp(wrist.random.uniform(0.4, 1.2) * wrist.noise(0, wrist.between(0.05, 0.5)))


def breathing(wrist):
    """A slow rhythm with a harmonic, over drift."""
    phase = 2 * np.pi * np.cumsum(wrist.between(0.12, 0.4) * (1 + 0.15 * wrist.noise(0, 0.1))) / wrist.rate_hz
    return np.sin(phase + wrist.random.uniform(0, 0.5) * np.sin(phase)) + wrist.between(0.03, 0.5) * smooth(wrist)


def resonant(wrist, x, low_hz=1, high_hz=4):
    return signal.lfilter(*signal.iirpeak(wrist.between(low_hz, high_hz), wrist.between(0.7, 2), wrist.rate_hz), x)


def distorted(wrist):
    """Any of several noises, bent by any of several curves, and then perhaps filtered."""
    random = wrist.random
    z = (smooth, smooth, band, shot)[random.integers(4)](wrist)
    z = (z - z.mean()) / (z.std() or 1.0) * wrist.between(0.4, 2) + random.uniform(-1, 1)
    curves = (np.abs, np.square, np.tanh, np.round, np.sign, lambda z: np.exp(z.clip(max=4)), lambda z: z.clip(0))
    z = curves[random.integers(len(curves))](z)
    return (z, wrist.lagged(z, wrist.between(0.03, 1)), resonant(wrist, z))[random.choice(3, p=[0.35, 0.5, 0.15])]


def blinking(wrist):
    """A lamp that a clock turns on and off, seen through more or less drift."""
    cycles = np.arange(wrist.n) * wrist.between(0.5, 2) / wrist.rate_hz + wrist.random.random()
    lit = wrist.lagged(np.tanh(8 * np.sin(2 * np.pi * cycles)), wrist.between(0.005, 0.05))
    drift = power_law(wrist, wrist.random.uniform(2, 4))
    return lit + wrist.between(0.1, 30) * drift / drift.std()


def tapping(wrist):
    """Knocks in a steady rhythm. Unlike beats, they are sharp and differ much in size."""
    random, rate_hz = wrist.random, wrist.between(0.6, 2.5) * (1 + wrist.between(0.005, 0.06) * wrist.noise(0, 0.3))
    hits = np.diff(np.floor(np.cumsum(rate_hz) / wrist.rate_hz), prepend=0)
    hits *= np.exp(random.uniform(0.35, 0.8) * random.normal(size=wrist.n))
    knocks = resonant(wrist, hits, 3, 8) if random.random() < 0.5 else wrist.filtered(hits, 0.3, wrist.between(4, 10))
    return knocks / knocks.std() + wrist.between(0.05, 0.7) * smooth(wrist)


# These may also lie under a pulse.
APERIODIC = {
    "white": lambda wrist: power_law(wrist, 0),
    "pink": lambda wrist: power_law(wrist, 1),
    "brown": lambda wrist: power_law(wrist, 2),
    "drift": lambda wrist: power_law(wrist, wrist.random.uniform(2, 4)),
    "smooth": smooth,
    "band-limited": band,
    "skewed": skewed,
    "clipped": clipped,
    "lopsided": lopsided,
    "shot": shot,
    "spikes": lambda wrist: impulses(wrist, wrist.between(0.3, 10), wrist.random.random() < 0.5),
    "steps": steps,
    "bursts": bursts,
    "breathing": breathing,
    "distorted": distorted,
}
TRAINED_ON = APERIODIC | {"blinking": blinking, "tapping": tapping}


def since_last(wrist, per_s):
    """At each sample, how many samples ago a random event last came."""
    at = np.arange(wrist.n)
    return at - np.maximum.accumulate(np.where(impulses(wrist, per_s) > 0, at, 0))


def held(wrist):
    """A sensor that is read at random times."""
    return smooth(wrist)[np.arange(wrist.n) - since_last(wrist, wrist.between(1.5, 10))]


# The model has seen none of these, though `distorted` comes near the first four.
UNSEEN = {
    "log-normal": lambda wrist: np.exp(wrist.random.uniform(0.3, 1) * smooth(wrist)),
    "rectified": lambda wrist: np.abs(smooth(wrist)),
    "quantised": lambda wrist: np.round(wrist.between(0.5, 3) * smooth(wrist)),
    "ringing": lambda wrist: resonant(wrist, impulses(wrist, wrist.between(0.5, 3))),
    "telegraph": lambda wrist: impulses(wrist, wrist.between(0.5, 6)).astype(bool).cumsum() % 2,
    "Cauchy": lambda wrist: wrist.lagged(wrist.random.standard_cauchy(wrist.n), wrist.between(0.02, 0.5)),
    "sawtooth": lambda wrist: since_last(wrist, wrist.between(0.7, 3)),
    "held": held,
    "multiplied": lambda wrist: smooth(wrist) * band(wrist),
}
RECORDED = {name: functools.partial(_recorded_noise.replayed, name=name) for name in _recorded_noise.NAMES}


def draw(wrist, kind):
    """With zero mean, unit variance and either sign."""
    x = np.asarray((TRAINED_ON | UNSEEN | RECORDED)[kind](wrist), float)
    return (x - x.mean()) / (x.std() or 1.0) * wrist.random.choice([-1, 1])
