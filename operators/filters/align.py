"""Putting one stream on another's sample clock."""

import math
from dataclasses import replace

import numpy as np

from ...stream.events.base import Gap
from ...stream.history import History
from ...stream.operator import Need, Operator
from ...stream.signal import Block, Samples, Signal
from .resample import RateChanger


class Align(Operator):
    """Joins two streams of any rates into one with the channels of both, at the rate of the first."""

    needs = (Need(), Need())

    def start(self, clock: Signal, other: Signal) -> Signal:
        rate_hz = clock.rate_hz
        self._other, self._changer = other, RateChanger(other, rate_hz)
        # A slower stream's newest sample may end one of its own periods before the clock's.
        wait = 0 if other.rate_hz == rate_hz else math.ceil(rate_hz / other.rate_hz)
        behind = wait + round((self._changer.output.delay_s - clock.delay_s) * rate_hz)
        # Whichever stream is ahead is held back, in samples.
        self._lags = max(behind, 0), wait + max(-behind, 0)
        kept_s = 1.1 + 2 * max(self._lags) / rate_hz
        self._held = History(clock, kept_s), History(self._changer.output, kept_s)
        return replace(clock, channels=clock.channels + other.channels, delay_s=clock.delay_s + self._lags[0] / rate_hz)

    def on_block(self, block: Block) -> Samples | None:
        if block.signal is self._other:
            self._held[1].append(self._changer(block.samples))
            return None
        self._held[0].push(block)
        pairs = zip(self._held, self._lags, strict=True)
        return np.hstack([held.window(block.start - lag, block.stop - lag) for held, lag in pairs])

    def on_gap(self, gap: Gap) -> None:
        if gap.signal == self._other.name:
            self._changer.skip(gap)
            self._held[1].skip_to(self._changer.stop)
        else:
            self._held[0].push(gap)

    def on_second(self, t: int) -> None:
        """Having this hook keeps blocks to a second, which is all that the buffers hold."""
