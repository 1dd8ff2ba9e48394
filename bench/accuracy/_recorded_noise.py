"""The noises of the MIT-BIH Noise Stress Test as a PPG with no pulse. Training sees the first two thirds of each.

That leaves something out only of `ma`: the last thirds of `em` and `bw` repeat their earlier minutes.
"""

import functools

import numpy as np
import wfdb
from scipy import signal

from bench.accuracy._wrist import Wrist
from bench.common import data_folder

NAMES = ("em", "ma", "bw")
RATE_HZ, TRAINING_S, WHOLE_S = 360, 1200, 1800
SPEEDS = (0.6, 1.9)


@functools.cache
def leads(name: str, last_third: bool) -> np.ndarray:
    first_s, stop_s = (TRAINING_S, WHOLE_S) if last_third else (0, TRAINING_S)
    return wfdb.rdrecord(str(data_folder() / "nstdb" / name), first_s * RATE_HZ, stop_s * RATE_HZ).p_signal


def replayed(wrist: Wrist, name: str, last_third: bool = False) -> np.ndarray:
    """One lead or a mix of both, at any speed, forwards or backwards, through a sensor's low-pass."""
    random, both = wrist.random, leads(name, last_third)
    step = wrist.between(*SPEEDS) * RATE_HZ / wrist.rate_hz
    count = int(wrist.n * step) + 1
    part = both[random.integers(len(both) - count) :][:count] / both.std(axis=0)
    mix = random.normal(size=2) if random.random() < 0.4 else np.eye(2)[random.integers(2)]
    x = (part @ mix)[:: random.choice([1, 1, 1, -1])]
    x = signal.sosfilt(signal.butter(2, 0.4, fs=step, output="sos"), x - x[0])
    return np.interp(np.arange(wrist.n) * step, np.arange(count), x)
