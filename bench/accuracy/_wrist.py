"""Random wrist recordings with a known pulse rate.

Harsher than the product's simulator on purpose: the coupling from motion to light drifts, has a
nonlinear part and a part that the accelerometer never sees, and the cadence crosses the pulse.
"""

import functools

import numpy as np
from scipy import fft, signal

RATE_HZ = 125
GRAVITY_G = np.array([0.3, 0.5, 0.8])
# Strides a second (two steps each), rms acceleration in g, and the share of the heart rate reserve.
ACTIVITIES = {
    "rest": (0.9, 0.0, 0.0),
    "walk": (0.95, 0.25, 0.35),
    "jog": (1.3, 0.6, 0.65),
    "run": (1.45, 0.9, 0.95),
    "arms": (0.0, 0.4, 0.3),
}


@functools.lru_cache(64)
def _gain(n, rate_hz, low_hz, high_hz, order):
    frequency = np.fft.rfftfreq(n, 1 / rate_hz) + 1e-9
    loss = (1 + (frequency / high_hz) ** (2 * order)) * (1 + (low_hz / frequency) ** (2 * order))
    loss[0] = np.inf
    return loss**-0.5


class Wrist:
    """Draws the parts of one recording, each `n` samples long."""

    def __init__(self, seed, seconds, rate_hz=RATE_HZ):
        self.random, self.n, self.rate_hz = np.random.default_rng(seed), seconds * rate_hz, rate_hz

    def between(self, low, high):
        """A number whose logarithm is spread evenly."""
        return np.exp(self.random.uniform(np.log(low), np.log(high)))

    def filtered(self, x, low_hz, high_hz, order=2):
        """With zero phase, and scaled to unit variance."""
        x = fft.irfft(fft.rfft(x) * _gain(self.n, self.rate_hz, low_hz, high_hz, order), self.n)
        return x / (x.std() or 1.0)

    def noise(self, low_hz, high_hz, order=2):
        """Band-limited Gaussian noise of unit variance."""
        return self.filtered(self.random.normal(size=self.n), low_hz, high_hz, order)

    def lagged(self, x, seconds):
        """First-order response to `x`, starting settled."""
        keep = np.exp(-1 / (seconds * self.rate_hz))
        return signal.lfilter([1 - keep], [1, -keep], x - x[0]) + x[0]

    def programme(self, first=None):
        """Stride rate, rhythmic and irregular acceleration, and effort, at every sample."""
        random = self.random
        names = ["arms", "arms", "rest", "walk"] if random.random() < 0.35 else ["walk", "jog", "run", "run"]
        rows, counts, name = [], [], first or ("rest" if random.random() < 0.8 else "walk")
        while sum(counts) < self.n:
            stride, g, effort = ACTIVITIES[name]
            g *= random.uniform(0.6, 1.4)
            rows.append((stride * random.uniform(0.93, 1.07) or 1.0, g * (stride > 0), g * (stride == 0), effort))
            counts.append(int(random.uniform(25, 65) * self.rate_hz))
            name = random.choice(names)
        return np.repeat(rows, counts, axis=0)[: self.n].T

    def motion(self, stride_hz, rhythmic_g, irregular_g, wobble=0.015):
        random, noise, lagged = self.random, self.noise, self.lagged
        phase = 2 * np.pi * np.cumsum(lagged(stride_hz, 2) * (1 + wobble * noise(0, 0.15))) / self.rate_hz
        bursts = lagged(irregular_g, 1) * np.exp(0.6 * noise(0, 0.15))
        axes = []
        for _ in range(3):
            sizes = random.uniform(0.2, 1, 6) * [1, 1, 0.3, 0.3, 0.1, 0.1]
            swing = sum(
                size * (1 + 0.15 * noise(0, 0.2)) * np.sin(k * phase + random.uniform(0, 7))
                for k, size in enumerate(sizes, 1)
            )
            axis = lagged(rhythmic_g, 1.5) * (swing + 0.15 * noise(0.2, 6))
            axes.append(axis + bursts * noise(0.3, random.uniform(1, 3)) + 0.008 * random.normal(size=self.n))
        return np.column_stack(axes)

    def artefact(self, acc, drift=0.35, drift_hz=0.03, most_squared=0.25):
        """What motion adds to one optical channel, per unit of acceleration."""
        random, seen = self.random, np.zeros(self.n)
        for axis in acc.T:
            for _ in range(2):
                delayed = np.roll(axis, random.integers(0, round(0.16 * self.rate_hz)))
                path = self.lagged(delayed, random.uniform(0.02, 0.3))
                seen += (random.normal() + drift * self.noise(0, drift_hz)) * path
        seen *= acc.std() / seen.std()
        level = np.sqrt(self.lagged(seen**2, 2))
        squared = (seen**2 - level**2) / (level + 0.05)
        unseen = level * self.noise(0.2, random.uniform(0.7, 2), order=1)
        return seen + random.uniform(0, most_squared) * squared + random.uniform(0.1, 0.45) * unseen

    def episodes(self, every_s, longest_s):
        """Smooth bumps of height 1 at random times."""
        bumps = np.zeros(self.n)
        for _ in range(self.random.poisson(self.n / self.rate_hz / every_s)):
            width = min(int(self.random.uniform(1, longest_s) * self.rate_hz), self.n - 1)
            start = self.random.integers(0, self.n - width)
            bumps[start : start + width] = signal.windows.tukey(width)
        return bumps

    def mean_rates(self, beats):
        """From the count of beats at each sample, the mean rate in the 8 s before each second from 8 on."""
        ends = np.arange(8 * self.rate_hz, self.n + 1, self.rate_hz) - 1
        return (beats[ends] - beats[ends - 8 * self.rate_hz + 1]) * 60 / (8 - 1 / self.rate_hz)


def recording(seed, seconds=300, pulse=1.0):
    """Two PPG channels, three axes in g, and the heart's mean rate in the 8 s before each second from 8 on.

    `pulse` scales the pulse: one number, or one for each sample.
    """
    wrist = Wrist(seed, seconds)
    random, noise = wrist.random, wrist.noise
    stride_hz, rhythmic_g, irregular_g, effort = wrist.programme()
    resting, peak = random.uniform(50, 90), random.uniform(150, 190)
    bpm = resting + (peak - resting) * wrist.lagged(effort, random.uniform(18, 45))
    variation = 2.5 * noise(0.01, 0.08) + random.uniform(1, 4) * noise(0.2, 0.3, 4)
    beats = np.cumsum(bpm + variation * (75 / bpm) ** 1.5) / (60 * RATE_HZ)
    second = random.uniform(0.2, 0.9) * 70 / bpm
    wave = sum(second**k * np.sin(2 * np.pi * (k + 1) * beats) / max(k, 1) for k in range(4))
    acc = wrist.motion(stride_hz, rhythmic_g, irregular_g)
    strength = wrist.between(1, 6)
    common = wrist.artefact(acc)
    # The band slips or a tendon moves under it, and the pulse fades as contact or perfusion changes.
    slips = wrist.episodes(60, 8) * random.uniform(1, 6)
    wave *= 1 - random.uniform(0.3, 0.8) * wrist.episodes(100, 25)
    # The pulse takes a while to reach the wrist, and each channel sees another depth. Neighbours share some noise.
    transit_s, shared = random.uniform(0.15, 0.3), random.uniform(0, 0.8)
    drift, slip = noise(0, 0.25), noise(0.2, 1.5)
    ppg = [
        pulse
        * random.uniform(0.5, 1.2)
        * np.roll(wave, round((transit_s + random.uniform(-0.03, 0.03)) * RATE_HZ))
        * np.exp(0.3 * noise(0, 0.05) + 0.1 * noise(0.1, 0.5))
        + strength * random.uniform(0.6, 1.4) * (0.7 * common + 0.7 * wrist.artefact(acc))
        + random.uniform(0.3, 1.5) * (shared**0.5 * drift + (1 - shared) ** 0.5 * noise(0, 0.25))
        + slips * (shared**0.5 * slip + (1 - shared) ** 0.5 * noise(0.2, 1.5))
        + 0.05 * random.normal(size=wrist.n)
        for _ in range(2)
    ]
    return np.column_stack(ppg), acc + GRAVITY_G, wrist.mean_rates(beats)
