"""IIR filtering that starts at the signal's level and survives missing samples."""

from dataclasses import dataclass

import numpy as np

from ...stream.errors import UsageError
from ...stream.events.base import Gap
from ...stream.kernel import kernel
from ...stream.operator import Operator
from ...stream.settings import setting
from ...stream.signal import Block, Samples, Signal
from .design import butterworth

# A hole up to this long is crossed by holding the last value; after a longer one the filter starts afresh.
BRIDGE_S = 0.1
_LAST, _MISSING, _DELAYS = 0, 1, 2
# Keeps a decaying state out of the denormal range, where arithmetic is a hundred times slower.
_FLOOR = 1e-30


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1], f8[:, ::1], f8)")
def _filter(sections: Samples, state: Samples, samples: Samples, bridge: float) -> Samples:
    filtered = np.empty_like(samples)
    for row in range(samples.shape[0]):
        for channel in range(samples.shape[1]):
            value = samples[row, channel]
            known, settle = value == value, state[channel, _MISSING] > bridge
            if known:
                state[channel, _LAST], state[channel, _MISSING] = value, 0
            else:
                state[channel, _MISSING] += 1
                value = state[channel, _LAST]
            for n in range(len(sections)):
                b0, b1, b2 = sections[n, 0], sections[n, 1], sections[n, 2]
                a1, a2, first = sections[n, 4], sections[n, 5], _DELAYS + 2 * n
                if settle:
                    result = value * (b0 + b1 + b2) / (1 + a1 + a2)
                else:
                    result = b0 * value + state[channel, first]
                later = b2 * value - a2 * result + _FLOOR
                state[channel, first] = b1 * value - a1 * result + (later if settle else state[channel, first + 1])
                state[channel, first + 1] = later
                value = result
            filtered[row, channel] = value if known else np.nan
    return filtered


@kernel("f8[::1](f8[:, ::1], f8[:])")
def band_pass_excerpt(sections: Samples, samples: Samples) -> Samples:
    """One lead without holes, through a filter that passes no level and has settled on the first sample."""
    # Settled, it acts as one at rest does on the difference from that sample.
    x = np.empty(len(samples))
    for i in range(len(x)):
        x[i] = samples[i] - samples[0]
    for n in range(len(sections)):
        first = second = 0.0
        for i in range(len(x)):
            y = sections[n, 0] * x[i] + first
            first = sections[n, 1] * x[i] - sections[n, 4] * y + second
            second = sections[n, 2] * x[i] - sections[n, 5] * y
            x[i] = y
    return x


class SosFilter:
    """A running filter for use inside an operator. NaN in gives NaN out, and disturbs nothing after it."""

    def __init__(self, sections: Samples, signal: Signal) -> None:
        self._sections, self._signal = sections, signal
        self._bridge = float(round(BRIDGE_S * signal.rate_hz))
        self._state = np.zeros((len(signal.channels), _DELAYS + 2 * len(sections)))
        self._state[:, _MISSING] = np.inf

    def __call__(self, samples: Samples) -> Samples:
        return _filter(self._sections, self._state, samples, self._bridge)

    def skip(self, gap: Gap) -> None:
        count = self._signal.index_at(gap.end) - self._signal.index_at(gap.start)
        self(np.full((min(count, int(self._bridge) + 1), len(self._state)), np.nan))


@dataclass(kw_only=True)
class IirFilter(Operator):
    """A causal Butterworth low-pass, high-pass or band-pass filter on every channel."""

    low_hz: float | None = setting(None, "Lower edge of the pass band; none for a low-pass.", gt=0)
    high_hz: float | None = setting(None, "Upper edge of the pass band; none for a high-pass.", gt=0)
    order: int = setting(2, "Order at each edge.", ge=1, le=16)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low_hz is None and self.high_hz is None:
            raise UsageError("give low_hz, high_hz or both")

    def start(self, signal: Signal) -> Signal:
        self._filter = SosFilter(butterworth(self.order, signal.rate_hz, self.low_hz, self.high_hz), signal)
        return signal

    def on_block(self, block: Block) -> Samples:
        return self._filter(block.samples)

    def on_gap(self, gap: Gap) -> None:
        self._filter.skip(gap)
