"""Band-limiting of PPG and motion, which also turns what cannot be a signal into missing samples."""

import math

import numpy as np

from ...stream.events.base import Gap
from ...stream.history import History
from ...stream.kernel import kernel
from ...stream.signal import Block, Samples, Signal
from ..filters.design import butterworth

# A loss up to this long is bridged with the last value.
BRIDGE_S = 0.2
# A sensor whose value does not change for this long is saturated or switched off.
STUCK_S = 1.0
# With less of its power than this below the low-pass edge, a channel is hum, whose alias would pass for a pulse.
LEAST_BAND_SHARE = 1e-3
GRAVITY_MEMORY_S = 30.0
_LOW_PASS_DELAY_CYCLES = 0.416
# Blocks wait to be filtered until they are read or are this long together, since a call costs more than its samples.
LONGEST_WAIT_S = 4.0
_PASS_THROUGH = np.array([[1.0, 0, 0, 1, 0, 0]] * 2)

# The size of a channel's state, and the place in it of the count of missing samples.
_STATE_SIZE, _MISSING = 12, 2


@kernel(fastmath={"contract"}, inline="always")
def _section(x: float, near: float, far: float, sections: Samples, s: int) -> tuple[float, float, float]:
    """A biquad's output and next state. The tiny term keeps a still input from decaying into slow subnormals."""
    y = sections[s, 0] * x + near
    return y, sections[s, 1] * x + far - sections[s, 4] * y, sections[s, 2] * x + 1e-100 - sections[s, 5] * y


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1], f8[:, ::1], i8, i8, f8, b1)", fastmath={"contract"})
def _filter(
    samples: Samples,
    sections: Samples,
    states: Samples,
    first: int,
    stride: int,
    rate_hz: float,
    optical: bool,
) -> Samples:
    """Filter every sample, and return those at `first`, `first + stride`, ..."""
    out = np.empty(((len(samples) - first + stride - 1) // stride, samples.shape[1]))
    bridged, stuck, pace = BRIDGE_S * rate_hz, STUCK_S * rate_hz, 4 / rate_hz
    for channel in range(samples.shape[1]):
        # The state is held in locals, which stay in registers.
        level, last, missing, same, wide, narrow, a, b, c, d, e, f = states[channel]
        due, row = first, 0
        for i in range(len(samples)):
            x = samples[i, channel]
            if x == x:
                if missing > bridged or same > stuck:
                    level = x
                    wide = narrow = a = b = c = d = e = f = 0.0
                same = same + 1 if optical and x == last else 0.0
                last, missing = x, 0.0
            else:
                missing += 1
            y = np.nan
            if missing <= bridged and same <= stuck:
                y, a, b = _section(last - level, a, b, sections, 0)
                wide += (y * y - wide) * pace
                y, c, d = _section(y, c, d, sections, 1)
                y, e, f = _section(y, e, f, sections, 2)
                narrow += (y * y - narrow) * pace
                if optical and narrow < LEAST_BAND_SHARE * wide:
                    y = np.nan
            if i == due:
                out[row, channel] = y
                due, row = due + stride, row + 1
        for column, value in enumerate((level, last, missing, same, wide, narrow, a, b, c, d, e, f)):
            states[channel, column] = value
    return out


@kernel("f8[:, ::1](f8[:, ::1], f8[::1], f8)")
def _in_gravities(counts: Samples, gravity: Samples, memory: float) -> Samples:
    """Divide by the mean length of the acceleration vector; `gravity` is that mean and its sample count."""
    out = np.empty_like(counts)
    for i in range(len(counts)):
        squares = 0.0
        for value in counts[i]:
            squares += value * value
        if squares > 0:
            gravity[1] = min(gravity[1] + 1, memory)
            gravity[0] += (math.sqrt(squares) - gravity[0]) / gravity[1]
        for axis in range(counts.shape[1]):
            out[i, axis] = counts[i, axis] / gravity[0] if gravity[0] > 0 else np.nan
    return out


class Band:
    """A causal Butterworth band-pass that keeps every `stride`-th sample, and takes acceleration to g."""

    def __init__(self, signal: Signal, low_hz: float, high_hz: float | None = None, stride: int = 1) -> None:
        self.signal, self.stride, self.stop = signal, stride, 0
        self.delay_s, low_pass = 0.0, _PASS_THROUGH
        if high_hz and high_hz < 0.45 * signal.rate_hz:
            self.delay_s, low_pass = _LOW_PASS_DELAY_CYCLES / high_hz, butterworth(4, signal.rate_hz, None, high_hz)
        self._sections = np.vstack([butterworth(2, signal.rate_hz, low_hz), low_pass])
        self._states = np.zeros((len(signal.channels), _STATE_SIZE))
        self._states[:, _MISSING] = math.inf
        self._optical = signal.roles != {"acc"}
        self._gravity = None if self._optical or signal.channels[0].unit == "g" else np.zeros(2)

    def push(self, samples: Samples) -> Samples:
        rate_hz = self.signal.rate_hz
        if self._gravity is not None:
            samples = _in_gravities(samples, self._gravity, GRAVITY_MEMORY_S * rate_hz)
        first = -(self.stop + 1) % self.stride
        self.stop += len(samples)
        return _filter(samples, self._sections, self._states, first, self.stride, rate_hz, self._optical)

    def skip(self, gap: Gap) -> Samples:
        """Pass over a gap, and return the output for its bridged beginning."""
        stop = max(self.signal.index_at(gap.end), self.stop)
        count = min(stop - self.stop, math.ceil(BRIDGE_S * self.signal.rate_hz) + 1)
        bridged = self.push(np.full((count, len(self._states)), np.nan))
        self.stop = stop
        return bridged


class BandHistory:
    """The newest `seconds` of a signal, band-limited and thinned to between one and two times `rate_hz`."""

    def __init__(self, source: Signal, seconds: float, low_hz: float, high_hz: float, rate_hz: float) -> None:
        self._band = band = Band(source, low_hz, high_hz, max(1, int(source.rate_hz / rate_hz + 0.02)))
        self.signal = Signal(source.name, source.rate_hz / band.stride, source.channels, source.delay_s + band.delay_s)
        self._history = History(self.signal, seconds)
        self._waiting: list[Samples] = []
        self._waiting_count, self._longest_wait = 0, LONGEST_WAIT_S * source.rate_hz

    def push(self, item: Block | Gap) -> None:
        if isinstance(item, Block):
            # A copy, since a source may fill the same array again.
            self._waiting.append(item.samples.copy())
            self._waiting_count += len(item.samples)
            if self._waiting_count >= self._longest_wait:
                self.caught_up()
        else:
            self.caught_up().append(self._band.skip(item))
            self._history.skip_to(self._band.stop // self._band.stride)

    def caught_up(self) -> History:
        """The history, with everything that has been pushed."""
        if waiting := self._waiting:
            self._history.append(self._band.push(waiting[0] if len(waiting) == 1 else np.concatenate(waiting)))
            self._waiting, self._waiting_count = [], 0
        return self._history
