"""Telling a usable channel from a flat, clipped, detached or noisy one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...stream.events.base import Gap, Quality
from ...stream.history import History
from ...stream.kernel import kernel
from ...stream.operator import Operator
from ...stream.settings import setting
from ...stream.signal import Block, Samples, Signal

STATES: tuple[Literal["good", "noisy", "clipped", "flat", "lead_off"], ...] = (
    "good", "noisy", "clipped", "flat", "lead_off",
)  # fmt: skip
_GOOD, _NOISY, _CLIPPED, _FLAT, _LEAD_OFF = range(5)
_WINDOW_S = 2
# Roughness is taken over this step, so that it means the same at every rate.
_ROUGHNESS_STEP_S = 0.008
# An amplifier's own hiss is all that asystole shows, and is no fault of the lead.
_QUIET_MV = 0.03


@kernel("void(f8[:, ::1], i8, f8, f8, f8, i8[::1])")
def _judge(window: Samples, step: int, clipped_share: float, noise_ratio: float, floor: float, states: Any) -> None:
    count = len(window)
    for channel in range(window.shape[1]):
        low, high, known, fresh = np.inf, -np.inf, 0, 0
        for row in range(count):
            value = window[row, channel]
            if value == value:
                low, high, known = min(low, value), max(high, value), known + 1
                fresh += row >= count // 2
        if 4 * fresh < count:
            states[channel] = _LEAD_OFF
            continue
        if high - low <= 1e-9 * max(abs(high), abs(low)):
            states[channel] = _FLAT
            continue
        at_rail, rough, limit = 0, 0, max(noise_ratio * (high - low), floor)
        for row in range(2 * step, count):
            value, middle = window[row, channel], window[row - step, channel]
            at_rail += value == middle and (value in (low, high))
            rough += abs(value - 2 * middle + window[row - 2 * step, channel]) > limit
        if at_rail > clipped_share * known:
            states[channel] = _CLIPPED
        else:
            # A QRS is rough for a tenth of the time; noise is rough for most of it.
            states[channel] = _NOISY if 2 * rough > known else _GOOD


@dataclass(kw_only=True)
class SignalQuality(Operator):
    """Judges each channel every second on its last 2 s, and reports a change that lasts.

    `lead_off` is a channel whose samples are mostly missing, and `flat` one that does not move at all.
    Channels count as good until a `quality` event says otherwise.
    """

    emits = (Quality,)

    clipped_share: float = setting(0.15, "Share of samples stuck at an extreme that means clipped.", gt=0, le=1)
    noise_ratio: float = setting(0.1, "Median roughness, over the signal's range, that means noisy.", gt=0)
    hold_s: int = setting(2, "Seconds for which a new state must last before it is reported.", ge=1, le=60)

    def start(self, signal: Signal) -> Signal:
        self._signal, self._recent = signal, History(signal, _WINDOW_S)
        self._step = max(round(_ROUGHNESS_STEP_S * signal.rate_hz), 1)
        self._floor = _QUIET_MV if signal.channels[0].unit == "mV" else 0.0
        self._now = np.zeros(len(signal.channels), np.int64)
        self._reported = [_GOOD] * len(signal.channels)
        self._differed_s = [0] * len(signal.channels)
        # Events alone, about these channels.
        return Signal(signal.name, 0.0, signal.channels)

    def on_block(self, block: Block) -> None:
        self._recent.append(block.samples)

    def on_gap(self, gap: Gap) -> None:
        self._recent.push(gap)

    def on_second(self, t: int) -> Iterator[Quality]:
        window = self._recent.last(self._signal.index_at(_WINDOW_S))
        _judge(window, self._step, self.clipped_share, self.noise_ratio, self._floor, self._now)
        for n, state in enumerate(self._now.tolist()):
            self._differed_s[n] = 0 if state == self._reported[n] else self._differed_s[n] + 1
            if self._differed_s[n] >= self.hold_s:
                self._reported[n], self._differed_s[n] = state, 0
                channel = self._signal.channels[n]
                yield Quality(t=t, channel=channel.name, role=channel.role, quality=STATES[state])

    def snapshot(self) -> dict[str, int]:
        return {channel.name: state for channel, state in zip(self._signal.channels, self._reported, strict=True)}

    def restore(self, state: dict[str, int]) -> None:
        self._reported = [state.get(channel.name, _GOOD) for channel in self._signal.channels]
