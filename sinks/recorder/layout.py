"""How signals lie in a file's records, and how their values become integers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...stream.signal import Channel, Samples, Signal

Digital: TypeAlias = NDArray[np.int32]

# The value of one 16-bit step where the unit is known: the finest that is used, and the coarsest.
_STEPS = {"mV": (1e-3, 1e-2), "g": (5e-4, 1e-2), "mmHg": (1e-2, 1e-1)}
_FINEST_STEP = 1e-7
# Room around the values seen so far, as a multiple of their range.
_HEADROOM = 8
_HEADROOM_OF_KNOWN_UNITS = 1.5
# Fewer samples than this, far out of range, are clipped rather than cost all others their resolution.
_WILD_SAMPLES = 4
_WILD_RATIO = 16
_LARGEST_VALUE = 1e30
# EDF allows a record 61,440 bytes. This leaves room for annotations, and for counts that are rounded up.
_MOST_RECORD_VALUES = 29_500
# In order of preference.
_RECORDS_S = (1.0, 1.25, 0.5, 0.25, 0.2, 0.1, 0.05, 0.02, 0.01, 0.001)


@dataclass(frozen=True)
class Scale:
    """A value is `centre + step * digital`, for digital values inside `±limit`. `-limit` is a missing sample."""

    step: float
    centre: float
    limit: int

    def digital(self, values: Samples) -> Digital:
        steps = np.clip(np.rint((values - self.centre) / self.step), 1 - self.limit, self.limit - 1)
        return np.where(np.isnan(steps), -self.limit, steps).astype(np.int32)

    def physical(self, digital: Digital) -> Samples:
        return np.where(digital == -self.limit, np.nan, self.centre + self.step * digital)

    def must_widen_for(self, values: Samples) -> bool:
        excess = np.abs(values - self.centre) / (self.step * (self.limit - 1))
        outside = np.count_nonzero(excess > 1)
        return bool(outside and (outside >= min(_WILD_SAMPLES, len(values)) or np.nanmax(excess) < _WILD_RATIO))


@dataclass(frozen=True)
class Slot:
    """One channel's `count` samples in every record. `least` and `most` are the extremes that it has held."""

    signal: Signal
    channel: Channel
    count: int
    scale: Scale
    least: float = math.inf
    most: float = -math.inf


def record_seconds(signals: Sequence[Signal]) -> float:
    """About a second that holds a whole number of samples of every signal, or else of the one that matters most.

    It is a fraction of that where a record would be too large.
    """
    rates = [s.rate_hz for s in sorted(signals, key=lambda s: ("ecg" not in s.roles, "ppg" not in s.roles))]
    longest_s = _MOST_RECORD_VALUES / sum(signal.rate_hz * len(signal.channels) for signal in set(signals))
    fitting = [seconds for seconds in _RECORDS_S if seconds <= longest_s] or [_RECORDS_S[-1]]
    for seconds in fitting:
        if all(is_whole(rate * seconds) for rate in rates):
            return seconds
    return math.ceil(rates[0] * fitting[0]) / rates[0]


def is_whole(count: float) -> bool:
    return abs(count - round(count)) < 1e-9 * count


def _round_steps(finest: float) -> Iterator[float]:
    steps = (float(f"{digit}e{power}") for power in range(-12, 40) for digit in (1, 2, 5))
    return (step for step in steps if step >= finest * (1 - 1e-9))


def eight_characters(value: float) -> str | None:
    """The value as an EDF header holds it, if that is exact."""
    forms = (f"{value:.7f}".rstrip("0").rstrip("."), f"{value:.2g}")
    return next((f for f in forms if len(f) <= 8 and math.isclose(float(f), value, rel_tol=1e-12)), None)


def fitted(slot: Slot, values: Samples) -> Slot:
    """The slot with a scale that has room for these values and those it has held."""
    known = values[np.abs(values) < _LARGEST_VALUE]
    if not len(known):
        return slot
    first, limit = slot.least > slot.most, slot.scale.limit
    if not first and not slot.scale.must_widen_for(known):
        inside = known[np.abs(known - slot.scale.centre) < slot.scale.step * limit]
        return replace(slot, least=float(inside.min(initial=slot.least)), most=float(inside.max(initial=slot.most)))
    least, most = min(slot.least, float(known.min())), max(slot.most, float(known.max()))
    finest, coarsest = _STEPS.get(slot.channel.unit, (_FINEST_STEP, math.inf))
    headroom = _HEADROOM if coarsest == math.inf else _HEADROOM_OF_KNOWN_UNITS
    if limit > 1 << 16:
        # Thirty-two bits have room for any offset.
        finest, middle, reach = finest / 1000, 0.0, 2 * _HEADROOM * max(-least, most)
    else:
        middle, reach = (least + most) / 2, headroom * (most - least) / 2
    if coarsest == math.inf and least < most and (known == np.rint(known)).all() and first:
        finest = 1.0
    wanted = max(finest, min(reach / limit, coarsest), 0 if first else slot.scale.step)
    if most - least > 2 * coarsest * limit and limit <= 1 << 16:
        # No scale holds it all, and what is on disk must stay true.
        middle = float(np.median(known)) if first else slot.scale.centre
    for step in _round_steps(wanted):
        scale = Scale(step, round(middle / (1000 * step)) * 1000 * step, limit)
        if limit > 1 << 16 or all(eight_characters(scale.centre + side * step * limit) for side in (-1, 1)):
            break
    held = np.clip([least, most], scale.centre - step * limit, scale.centre + step * limit).tolist()
    return replace(slot, scale=scale, least=held[0], most=held[1])
