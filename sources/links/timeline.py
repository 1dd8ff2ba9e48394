"""Keeps one signal's sample index in step with the wall clock.

Samples are never moved for jitter or drift, so a live run sees what a replay would. Only when they stay
late does the index jump, by the time lost.
"""

import math
from collections import deque
from statistics import median
from typing import TypeAlias

import numpy as np

from ...stream.signal import Samples
from .chunk import Chunk
from .pace import DRIFT, DRIFT_OVER_S, FAST, SLOW, SLOW_NO_MORE, Pace
from .tally import Tally

Placed: TypeAlias = list[tuple[int, Samples]]

# Lateness that counts as loss if it stays: the larger where the device vouches that nothing is missing.
LOSS_S, VOUCHED_LOSS_S = 0.3, 1.0
# Lateness that builds up over three seconds, as when samples go missing one by one.
_CREEPING_LOSS_S = 0.6
# A lasting step in lateness that is too small to place is counted, from this size.
_COUNTED_LOSS_S = 0.12
# Late samples are held back while they catch up by `_GAIN_S` in every `SETTLE_S`, as a backlog does.
SETTLE_S, _GAIN_S = 0.4, 0.05
_LONGEST_UNSETTLED_S = 2.0
MAX_HELD_S = 60.0
# How far a patient's signals may slide apart, by timestamps and by arrival, before samples are slipped.
_STAMP_SKEW_S, _ARRIVAL_SKEW_S = 0.02, 0.15
_MOST_SLIPPED, _SLIP_AT_ONCE_S = 0.04, 0.5


class _Hold:
    """Late chunks, until it is plain whether they are a backlog or follow a loss."""

    def __init__(self, chunk: Chunk, lag: float) -> None:
        self.chunks: deque[Chunk] = deque()
        self.limit_s = VOUCHED_LOSS_S if chunk.vouched else LOSS_S
        self.least_lag = lag
        self.changed_at = self.gained_at = chunk.arrived
        # If time was lost, samples before this position may lie on either side of it.
        self.sure_from = chunk.stop

    def add(self, chunk: Chunk, lag: float, rate_hz: float) -> None:
        gained = lag < self.least_lag - _GAIN_S
        if gained or lag > self.least_lag + self.limit_s:
            self.least_lag, self.changed_at = lag, chunk.arrived
            self.gained_at = chunk.arrived if gained else self.gained_at
            self.sure_from = chunk.stop
        self.chunks.append(chunk)
        while chunk.position - self.chunks[0].position > MAX_HELD_S * rate_hz:
            self.chunks.popleft()

    def is_over(self, now: float) -> bool:
        return now - self.changed_at >= SETTLE_S or now - self.gained_at >= _LONGEST_UNSETTLED_S


class Timeline:
    """Turns positions into stream indices. With a `leader`, it also follows that signal's clock."""

    def __init__(self, rate_hz: float, tally: Tally, *, start: int = 0, realtime: bool = True) -> None:
        self.leader: Timeline | None = None
        self._rate_hz, self._tally, self._realtime = rate_hz, tally, realtime
        self._shift = start
        # Of every chunk, and of those on time since the last jump.
        self._all, self._steady = Pace(), Pace()
        self._last_lag = math.inf
        self._hold: _Hold | None = None
        self._too_slow = self._rate_reported = False
        # While samples come too slowly: the latest, some of which may prove to have been at the right pace.
        self._set_aside: deque[Chunk] = deque()
        self._slips_owed, self._slips_allowed = 0, 0.0

    def place(self, chunk: Chunk) -> Placed:
        """The samples that can now be given their index."""
        if not self._realtime:
            self._shift += chunk.broken
            return [(chunk.position + self._shift, chunk.samples)]
        if self._all.note(chunk.arrived, self._lag(chunk)):
            self._judge_slowness()
        if not self._too_slow and not self._set_aside:
            return self._place(chunk)
        self._set_aside.append(chunk)
        # From the start of the two whole seconds by which the pace is judged.
        while int(self._set_aside[0].arrived) < self._all.seconds[-3].number:
            self._set_aside.popleft()
        if self._too_slow:
            return []
        chunks, self._set_aside = self._set_aside, deque()
        chunks[0].broken = True
        return [placed for each in chunks for placed in self._place(each)]

    def expire(self, now: float) -> Placed:
        """Held samples after which no more came."""
        if self._hold and now - self._hold.chunks[-1].arrived >= _LONGEST_UNSETTLED_S:
            return self._give_up()
        return []

    def flush(self) -> Placed:
        """At the end of the stream, held samples that never proved late are a backlog."""
        hold, self._hold = self._hold, None
        return [(chunk.position + self._shift, chunk.samples) for chunk in hold.chunks] if hold else []

    def index_at(self, now: float) -> int:
        """The index that samples on time would have reached."""
        if not self._steady.seconds:
            return 0
        return round((now - self._steady.least_lag) * self._rate_hz) + self._shift

    def _lag(self, chunk: Chunk) -> float:
        return chunk.arrived - chunk.stop / self._rate_hz

    def _place(self, chunk: Chunk) -> Placed:
        lag = self._lag(chunk)
        if chunk.broken and self._steady.seconds:
            self._hold = None
            self._jump(lag)
        elif self._hold or self._is_late(lag, VOUCHED_LOSS_S if chunk.vouched else LOSS_S):
            hold = self._hold = self._hold or _Hold(chunk, lag)
            hold.add(chunk, lag, self._rate_hz)
            if self._is_late(lag, hold.limit_s):
                return self._give_up() if hold.is_over(chunk.arrived) else []
            self._hold = None
            backlog = [(each.position + self._shift, each.samples) for each in hold.chunks]
            return backlog[:-1] + self._on_time(chunk, lag)
        return self._on_time(chunk, lag)

    def _is_late(self, lag: float, limit_s: float) -> bool:
        if not self._steady.seconds:
            return False
        return lag - self._last_lag > limit_s or lag - self._steady.least_lag > max(limit_s, _CREEPING_LOSS_S)

    def _give_up(self) -> Placed:
        assert self._hold
        hold, self._hold = self._hold, None
        self._jump(hold.least_lag)
        self._steady.note(hold.changed_at, hold.least_lag)
        return [(c.position + self._shift, c.samples) for c in hold.chunks if c.position >= hold.sure_from]

    def _jump(self, lag: float) -> None:
        self._shift += max(round((lag - self._steady.least_lag) * self._rate_hz), 1)
        self._steady, self._last_lag, self._slips_owed = Pace(), lag, 0

    def _on_time(self, chunk: Chunk, lag: float) -> Placed:
        self._last_lag = lag
        if self._steady.note(chunk.arrived, lag, chunk.stamp):
            self._judge_rate()
            if step_s := self._steady.take_step_s(_COUNTED_LOSS_S):
                detail = "the stream fell behind for good, by too little to place a gap"
                self._tally.count("samples missing by the clock", detail, round(step_s * self._rate_hz))
            if self.leader:
                self._compare(self.leader, int(chunk.arrived))
        start = chunk.position + self._shift
        return self._slipped(start, chunk.samples) if self._slips_owed else [(start, chunk.samples)]

    def _judge_slowness(self) -> None:
        if self._too_slow and min(self._all.speeds(1)) > SLOW_NO_MORE:
            self._too_slow = False
            self._tally.say("up", f"samples come at the declared {self._rate_hz:g} Hz again", None)
            return
        speeds = self._all.speeds(3)
        if not self._too_slow and speeds and max(speeds) < SLOW and self._all.latest_speed() < SLOW_NO_MORE:
            self._too_slow, self._hold, speed = True, None, max(median(speeds), 1e-3)
            message = (
                f"only about {speed * self._rate_hz:.3g} samples a second arrive where the declared rate is"
                f" {self._rate_hz:g} Hz. Heart rates would read {1 / speed:.1f} times too high, so they are"
                " not analysed: check the rate, the link and the load, or add ?realtime=0 for a slow replay"
            )
            self._tally.say("warning", message, None)

    def _judge_rate(self) -> None:
        if self._rate_reported:
            return
        speeds = self._steady.speeds(3)
        if not speeds or min(speeds) <= FAST:
            speeds = self._steady.speeds(4, DRIFT_OVER_S // 4)
            if not speeds or not (min(speeds) > 1 + DRIFT or max(speeds) < 1 - DRIFT):
                return
        self._rate_reported, speed = True, median(speeds)
        message = (
            f"about {speed * self._rate_hz:.4g} samples a second arrive where the declared rate is"
            f" {self._rate_hz:g} Hz: unless this is a replay, correct the rate, as true heart rates are"
            f" {speed:.3f} times those reported"
        )
        self._tally.say("warning", message, None)

    def _compare(self, leader: "Timeline", second: int) -> None:
        ours, theirs = self._steady.lags_before(second), leader._steady.lags_before(second)
        self._slips_owed = 0
        if ours and theirs:
            stamped = math.isfinite(ours[1] + theirs[1])
            shifts_s = self._shift / self._rate_hz - leader._shift / leader._rate_hz
            behind_s = ours[stamped] - theirs[stamped] - shifts_s
            excess_s = abs(behind_s) - max(_STAMP_SKEW_S if stamped else _ARRIVAL_SKEW_S, 1 / self._rate_hz)
            if excess_s > 0:
                self._slips_owed = round(math.copysign(excess_s, behind_s) * self._rate_hz)

    def _slipped(self, start: int, samples: Samples) -> Placed:
        owed, count = self._slips_owed, len(samples)
        far = abs(owed) > _SLIP_AT_ONCE_S * self._rate_hz
        if far and owed > 0:
            self._shift, self._slips_owed = self._shift + owed, 0
            return [(start + owed, samples)]
        self._slips_allowed = self._slips_allowed % 1 + count * (1 if far else _MOST_SLIPPED)
        slips = int(math.copysign(min(abs(owed), int(self._slips_allowed)), owed))
        if slips:
            self._shift, self._slips_owed = self._shift + slips, owed - slips
            self._tally.count("samples repeated or left out to keep the signals in step", count=abs(slips))
            samples = samples[np.linspace(0, count - 1, count + slips).round().astype(np.intp)]
        return [(start, samples)] if len(samples) else []
