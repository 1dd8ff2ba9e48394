"""What a stream carries, and the blocks of samples that flow along it."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .events.base import Event

Samples: TypeAlias = NDArray[np.float64]

# Role: the unit that sources convert it to. A channel whose scale is unknown has the unit "counts".
ROLE_UNITS = {"ecg": "mV", "ppg": "", "acc": "g", "abp": "mmHg", "rr": "ms", "other": ""}
# The one derived signal that displays and tables take.
CLEAN_PPG = "clean_ppg"

# Absorbs the rounding of index / rate * rate, which stays below it for years of samples.
_INDEX_TOLERANCE = 1e-4


@dataclass(frozen=True, slots=True)
class Channel:
    """One column of a signal."""

    name: str
    role: str
    unit: str = ""


@dataclass(frozen=True, slots=True)
class Signal:
    """Describes a stream: channels on one sample clock, or (with a rate of 0) events alone.

    Sample `i` covers stream time `i / rate_hz` to `(i + 1) / rate_hz`. `delay_s` is how far the
    content lags that clock, summed over the operators upstream: subtract it from a time that you report.
    """

    name: str
    rate_hz: float
    channels: tuple[Channel, ...]
    delay_s: float = 0.0
    events: tuple[type[Event], ...] = ()

    @property
    def roles(self) -> frozenset[str]:
        return frozenset(channel.role for channel in self.channels)

    def index_at(self, t: float) -> int:
        """How many samples have ended by stream time `t`."""
        return math.floor(t * self.rate_hz + _INDEX_TOLERANCE)


@dataclass(slots=True, eq=False)
class Block:
    """Consecutive samples: a C-ordered float64 array of (samples, channels), NaN where one is missing.

    Blocks are shared between consumers, so never write into `samples`.
    """

    signal: Signal
    start: int
    samples: Samples
    patient: str = ""

    @property
    def stop(self) -> int:
        """The index after the last sample."""
        return self.start + len(self.samples)

    @property
    def t(self) -> float:
        """Stream time at the end of the last sample."""
        return (self.start + len(self.samples)) / self.signal.rate_hz


Item: TypeAlias = Block | Event
