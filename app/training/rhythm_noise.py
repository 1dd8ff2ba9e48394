"""What electrodes, rescuers and equipment add to a clip."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from ...operators.shock.rhythm_model import ARTEFACT
from ...stream.signal import Samples
from .rhythm_clips import RATE_HZ, Clip, Stretch, cut, log_uniform


def made_up_artefact(count: int, random: np.random.Generator) -> Samples:
    """No heart at all: hiss, drift, electrode pops, hum or chest compressions."""
    choice = random.random()
    if choice < 0.25:
        noise = _coloured(count, random, random.uniform(18, 50), random.uniform(12, 30))
    elif choice < 0.45:
        noise = _coloured(count, random, 0.0, random.uniform(0.4, 1.3))
    elif choice < 0.7:
        noise = _pops(count, random)
    elif choice < 0.8:
        noise = np.sin(2 * np.pi * random.uniform(16, 62) * np.arange(count) / RATE_HZ)
    else:
        noise = compressions(count, random)
    return log_uniform(random, 0.05, 1.5) * (noise + 0.01 * random.standard_normal(count))


def disturbed(clip: Clip, noises: Sequence[Stretch], random: np.random.Generator) -> Samples:
    """The clip as another device might record it on a worse day. `noises` are recorded artefacts."""
    samples, kind, fast = clip
    count = len(samples)
    if random.random() < 0.35:
        samples = _other_response(samples, random)
    known = samples[np.isfinite(samples)]
    size = np.std(known - ndimage.uniform_filter1d(known, 2 * RATE_HZ)) if len(known) else 0.0
    samples = samples.copy()
    if random.random() < (0.3 if fast else 0.5):
        noise, strongest = _noise(count, noises, random, fast)
        if random.random() < 0.3:
            noise = noise * ndimage.uniform_filter1d((_coloured(count, random, 0, 0.2) > 0) * 1.0, RATE_HZ // 4)
        samples += size * strongest * random.uniform(0.15, 1) * noise
    if random.random() < 0.08:
        period = int(RATE_HZ * 60 / random.uniform(50, 130))
        for offset in range(random.integers(1, 3)):
            samples[period // 2 + offset :: period] += random.uniform(-5, 5)
    if random.random() < 0.2:
        samples = ndimage.uniform_filter1d(np.nan_to_num(samples), int(random.integers(2, 7)))
    if random.random() < (0.4 if kind == ARTEFACT else 0.06) and len(known):
        reach = size * random.uniform(0.5 if kind == ARTEFACT else 1.2, 2.5)
        samples = np.clip(samples - np.mean(known), -reach * random.uniform(0.7, 1.5), reach)
    if random.random() < 0.05:
        for start in random.integers(count, size=random.integers(1, 12)):
            samples[start : start + random.integers(1, RATE_HZ // 4)] = np.nan
    gain = log_uniform(random, 0.3, 3) if random.random() < 0.6 else 1.0
    hiss = log_uniform(random, 0.001, 0.015) * random.standard_normal(count)
    return np.asarray(samples * gain * random.choice((-1, 1)) + hiss)


def with_compressions(samples: Samples, random: np.random.Generator) -> Samples:
    """A bout of chest compressions. One that begins within the clip may bury the rhythm seen before it."""
    start = int(random.uniform(5, 15) * RATE_HZ) if random.random() < 0.6 else 0
    going_on = np.zeros(len(samples))
    going_on[start : start + int(random.uniform(5, 30) * RATE_HZ)] = 1
    size = max(float(np.nanstd(samples)), 0.1) * log_uniform(random, 0.7, 5 if start else 4)
    bout = ndimage.uniform_filter1d(going_on, RATE_HZ // 4) * compressions(len(samples), random)
    return np.asarray(samples + size * bout)


def _other_response(samples: Samples, random: np.random.Generator) -> Samples:
    """Another lead or monitor filter: less of the slow waves, and a turn of phase."""
    missing = np.isnan(samples)
    if missing.all():
        return samples
    level = np.where(missing, samples[~missing][0], samples)
    level = level - level.mean()
    length = fft.next_fast_len(len(level) + RATE_HZ, real=True)
    hz = fft.rfftfreq(length, 1 / RATE_HZ)
    response = 1j * hz / (1j * hz + log_uniform(random, 0.7, 8)) * np.exp(0.6j * random.normal())
    changed = fft.irfft(response * fft.rfft(level, length), length)[: len(level)]
    return np.where(missing, np.nan, changed * min(level.std() / (changed.std() + 1e-9), 1.5))


def _noise(count: int, noises: Sequence[Stretch], random: np.random.Generator, fast: bool) -> tuple[Samples, float]:
    """Noise of RMS 1, and how many times the ECG's RMS it may have before the rhythm is lost in it."""
    choice = random.random()
    if choice < 0.62 and noises:
        clip = cut(noises[int(random.integers(len(noises)))], count, random)
        if clip and len(clip.samples) == count and np.isfinite(clip.samples).all():
            noise = clip.samples[:: random.choice((-1, 1))]
            noise = noise - ndimage.uniform_filter1d(noise, 2 * RATE_HZ)
            return noise / (noise.std() + 1e-9), 0.7 if fast else 1.6
    if choice < 0.72:
        return _pops(count, random), 0.8 if fast else 1.5
    if choice < 0.85:
        return compressions(count, random), 1.4 if fast else 1.0
    # Tremor and atrial flutter look like VF, but leave the QRS standing.
    return _coloured(count, random, log_uniform(random, 3, 25), log_uniform(random, 0.3, 8)), 0.4 if fast else 0.9


def _coloured(count: int, random: np.random.Generator, centre_hz: float, width_hz: float) -> Samples:
    length = fft.next_fast_len(count, real=True)
    shape = np.exp(-(((fft.rfftfreq(length, 1 / RATE_HZ) - centre_hz) / width_hz) ** 2) / 2)
    noise = fft.irfft(shape * fft.rfft(random.standard_normal(length)), length)[:count]
    return np.asarray((noise - noise.mean()) / noise.std())


def _pops(count: int, random: np.random.Generator) -> Samples:
    """Steps that die away, as from a loose electrode."""
    noise, decay = np.zeros(count), np.exp(-np.arange(count) / (RATE_HZ * log_uniform(random, 0.1, 2)))
    for start in random.integers(count - 1, size=random.integers(2, 25)):
        noise[start:] += random.standard_normal() * decay[: count - start]
    noise = ndimage.uniform_filter1d(noise, int(random.integers(1, 20)))
    return np.asarray(noise / noise.std())


def compressions(count: int, random: np.random.Generator) -> Samples:
    """What chest compressions of 50 to 130 a minute add to an ECG, with an RMS of 1."""
    wobble = _coloured(count, random, 0, 0.3)
    phase = 2 * np.pi * np.cumsum(random.uniform(50, 130) / 60 * (1 + 0.04 * wobble)) / RATE_HZ
    fading, skew, roughness = random.uniform(0.1, 0.7), random.uniform(0, 2), random.uniform(0, 0.35)
    # No two compressions are quite alike: each harmonic wanders in size and phase.
    wander, noise = roughness * np.array([_coloured(count, random, 0, 0.8) for _ in range(2)]), np.zeros(count)
    for k in range(6):
        swell, turn = np.roll(wander, k * count // 6, axis=1)
        noise += fading**k * (1 + swell) * np.cos((k + 1) * phase + skew * random.normal() + turn)
    noise *= 1 + 0.2 * wobble[::-1]
    return np.asarray(noise / noise.std())
