"""The last seconds of each ECG lead, cleaned for rhythm analysis, and how far each can be trusted."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...stream.kernel import kernel
from ...stream.signal import Samples, Signal
from ..filters.design import butterworth
from ..filters.iir import BRIDGE_S, SosFilter
from ..filters.resample import RateChanger
from ..wavelets.sliding import RATE_HZ

LONG_S = 8
SHORT_S = 3
# A lead is first looked at after this many readable seconds.
GLANCE_S = 2
BAND_HZ = (1.0, 30.0)
# A running median of twice this length removes pacing spikes and leaves a QRS.
_SPIKE_S = 0.008
_MOST_MISSING = 0.25
# No heart gives more than this at the skin, and no electrode on a patient less.
LARGEST_MV = 20.0
SMALLEST_MV = 0.002
# What the median removes, beside what remains in the band: above this the band holds only its leakage.
_MOST_ROUGHNESS = 0.3

# Columns of the table that describes each second of each lead.
AMPLITUDE, MISSING, STUCK, ROUGHNESS, _RANGE = range(5)
_HELD, _OFFSET, _HOLE = range(3)


class Fault(IntEnum):
    """Why a second of a lead cannot be read."""

    NONE = 0
    MISSING = 1
    FLAT = 2
    TOO_LARGE = 3
    TOO_SMALL = 4
    INTERFERENCE = 5


@kernel("f8[:, ::1](f8[:, ::1], f8, f8[:, ::1], f8[:, ::1], f8[:, :, ::1])")
def _despike(samples: Samples, bridge: float, state: Samples, tail: Samples, seconds: Samples) -> Samples:
    """Hold the level across holes, take a running median, and describe the second."""
    count, kept = len(samples), tail.shape[1]
    result, line = np.empty_like(samples), np.empty(kept + count)
    for lead in range(samples.shape[1]):
        held, offset, hole = state[lead, _HELD], state[lead, _OFFSET], state[lead, _HOLE]
        low, high, missing, stuck, rough = np.inf, -np.inf, 0, 0, 0.0
        for n in range(kept):
            line[n] = tail[lead, n]
        for n in range(count):
            value = samples[n, lead]
            if abs(value) < 1e12:
                # An electrode comes back at another potential; the step would ring in the filters.
                offset = held - value if hole > bridge else offset
                held, hole, low, high = value + offset, 0.0, min(low, value), max(high, value)
            else:
                hole, missing = hole + 1, missing + 1
            line[kept + n] = held
        for n in range(count):
            value = samples[n, lead]
            stuck += n > 0 and value == samples[n - 1, lead] and (value <= low or value >= high)
            # The median is the largest value with at most half of the others below it.
            median = -np.inf
            for i in range(n, n + kept + 1):
                below = 0
                for j in range(n, n + kept + 1):
                    below += line[j] < line[i]
                median = max(median, line[i] if below <= kept // 2 else -np.inf)
            result[n, lead] = median
            rough += abs(median - line[n + kept // 2])
        for n in range(kept):
            tail[lead, n] = line[count + n]
        state[lead, _HELD], state[lead, _OFFSET], state[lead, _HOLE] = held, offset, hole
        for second in range(LONG_S - 1):
            for column in range(seconds.shape[2]):
                seconds[lead, second, column] = seconds[lead, second + 1, column]
        now = seconds[lead, LONG_S - 1]
        now[MISSING], now[STUCK], now[ROUGHNESS] = missing / count, stuck / count, rough / count
        now[_RANGE] = high - low
    return result


@kernel("void(f8[:, ::1], f4[:, ::1], f8[:, :, ::1], i8[::1], i8[::1])")
def _append(
    filtered: Samples,
    waves: NDArray[np.float32],
    seconds: Samples,
    faults: NDArray[np.int64],
    readable_s: NDArray[np.int64],
) -> None:
    count = len(filtered)
    for lead in range(len(waves)):
        wave, now, low, high = waves[lead], seconds[lead, LONG_S - 1], np.inf, -np.inf
        kept = len(wave) - count
        for n in range(kept):
            wave[n] = wave[n + count]
        for n in range(count):
            value = filtered[n, lead] if abs(filtered[n, lead]) > 1e-9 else 0.0
            wave[kept + n], low, high = value, min(low, value), max(high, value)
        now[AMPLITUDE] = high - low
        # Between slow beats a coarse converter can stand still for a second.
        recent_range = max(now[_RANGE], seconds[lead, LONG_S - 2, _RANGE])
        if now[MISSING] > _MOST_MISSING:
            fault = Fault.MISSING
        elif recent_range <= 0:
            fault = Fault.FLAT
        elif now[AMPLITUDE] > LARGEST_MV:
            fault = Fault.TOO_LARGE
        elif recent_range < SMALLEST_MV:
            fault = Fault.TOO_SMALL
        elif now[ROUGHNESS] > _MOST_ROUGHNESS * max(now[AMPLITUDE], 0.2):
            fault = Fault.INTERFERENCE
        else:
            fault = Fault.NONE
        if fault == Fault.NONE:
            readable_s[lead] = min(readable_s[lead] + 1, LONG_S)
        else:
            readable_s[lead], faults[lead] = 0, fault.value


class LeadWindow:
    """Takes the ECG a second at a time.

    `waves` is [lead, sample]: the last 8 s at 128 Hz, from 1 to 30 Hz, without pacing spikes.
    `seconds` is [lead, second, column]. `readable_s` counts each lead's seconds since its latest
    fault, up to 8, and `faults` says what that was.
    """

    def __init__(self, signal: Signal) -> None:
        leads = len(signal.channels)
        self.waves = np.zeros((leads, LONG_S * RATE_HZ), np.float32)
        self.seconds = np.zeros((leads, LONG_S, _RANGE + 1))
        self.faults, self.readable_s = np.zeros(leads, np.int64), np.zeros(leads, np.int64)
        self._bridge = BRIDGE_S * signal.rate_hz
        self._state = np.tile([0.0, 0.0, np.inf], (leads, 1))
        self._tail = np.zeros((leads, 2 * max(round(_SPIKE_S * signal.rate_hz), 1)))
        self._changer = RateChanger(signal, RATE_HZ)
        self._band = SosFilter(butterworth(2, RATE_HZ, *BAND_HZ), self._changer.output)

    def advance(self, second: Samples) -> None:
        """Take the next second of samples, with NaN where they are missing."""
        smooth = _despike(second, self._bridge, self._state, self._tail, self.seconds)
        _append(self._band(self._changer(smooth)), self.waves, self.seconds, self.faults, self.readable_s)
