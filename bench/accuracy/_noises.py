"""Kinds of noise with no pulse in them. Each takes a `Wrist`, and draws its own random bandwidths and sizes."""

import numpy as np
from scipy import fft, signal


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


TRAINED_ON = {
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
}


def ringing(wrist):
    """Knocks on something that resonates."""
    b, a = signal.iirpeak(wrist.between(1, 4), wrist.between(0.7, 2), wrist.rate_hz)
    return signal.lfilter(b, a, impulses(wrist, wrist.between(0.5, 3)))


# The model has seen none of these.
UNSEEN = {
    "log-normal": lambda wrist: np.exp(wrist.random.uniform(0.3, 1) * smooth(wrist)),
    "rectified": lambda wrist: np.abs(smooth(wrist)),
    "telegraph": lambda wrist: impulses(wrist, wrist.between(0.5, 6)).astype(bool).cumsum() % 2,
    "quantised": lambda wrist: np.round(wrist.between(0.5, 3) * smooth(wrist)),
    "Cauchy": lambda wrist: wrist.lagged(wrist.random.standard_cauchy(wrist.n), wrist.between(0.02, 0.5)),
    "ringing": ringing,
}


def draw(wrist, kind):
    """With zero mean, unit variance and either sign."""
    x = np.asarray((TRAINED_ON | UNSEEN)[kind](wrist), float)
    return (x - x.mean()) / (x.std() or 1.0) * wrist.random.choice([-1, 1])
