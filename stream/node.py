"""One operator in a running graph: its inputs put in time order, its failures kept to itself."""

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .errors import describe
from .events.base import Event, Gap, State, Status
from .operator import Operator, Outputs
from .plan import Step
from .port import SAME_TIME_S, Port, gap_of
from .signal import Block

FIRST_RESTART_S = 1.0
LONGEST_RESTART_S = 60.0
# The wait doubles only after this many restarts, so that a fault of a few seconds is not outlasted by it.
QUICK_RESTARTS = 3
# An operator that has worked for this long since its restart starts its back-off afresh.
HEALED_AFTER_S = 10.0

log = logging.getLogger("cardiostream")


class _Input:
    """What has arrived on one input and is not yet delivered."""

    __slots__ = ("absent", "delivered", "events", "kind", "port", "seen", "spans")

    def __init__(self, port: Port, kind: type[Event] | None) -> None:
        self.port, self.kind = port, kind
        self.spans: deque[Block | Gap] = deque()
        self.events: deque[Event] = deque()
        self.delivered = 0.0
        # Where the operator left off when it was last suspended; 0 for one that starts afresh.
        self.seen = 0.0
        # Fell too far behind the first input, and is not waited for until it has caught up.
        self.absent = False

    def collect(self) -> None:
        port = self.port
        if self.kind is None:
            self.spans.extend(port.spans)
        else:
            if port.spans:
                self.spans.extend(span for span in port.spans if isinstance(span, Gap))
            if port.events:
                self.events.extend(event for event in port.events if isinstance(event, self.kind))

    def take(self, until: float) -> Block | Gap | None:
        """The next piece that ends by `until`."""
        spans = self.spans
        while spans:
            span = spans[0]
            if isinstance(span, Block):
                signal, start, samples = span.signal, span.start, span.samples
                if self.absent or start / signal.rate_hz < self.delivered - SAME_TIME_S:
                    late = max(signal.index_at(self.delivered) - start, 0)
                    start, samples = start + late, samples[late:]
                    if not len(samples):
                        spans.popleft()
                        continue
                    span = Block(signal, start, samples)
                count = signal.index_at(until) - start
                if count <= 0:
                    return None
                if count >= len(samples):
                    spans.popleft()
                else:
                    spans[0] = Block(signal, start + count, samples[count:])
                    span = Block(signal, start, samples[:count])
                self.delivered = (start + len(span.samples)) / signal.rate_hz
                return span
            begin, end = max(span.start, self.delivered), min(span.end, until)
            if span.end <= until + SAME_TIME_S:
                spans.popleft()
            elif end <= begin + SAME_TIME_S:
                return None
            if end > begin + SAME_TIME_S:
                self.delivered = end
                return gap_of(self.port.signal, begin, end)
        missing_from = max(self.delivered, self.port.time)
        if (self.absent or self.port.ended) and until > missing_from + SAME_TIME_S:
            self.delivered = until
            return gap_of(self.port.signal, missing_from, until)
        return None


class Node(Port):
    """Runs an operator and keeps the promises in `Operator`'s description."""

    def __init__(self, step: Step, ports: Sequence[Port | None], *, live: bool) -> None:
        super().__init__(step.output)
        self.operator = operator = step.operator
        # The last second that went out as an unknown, whose real result must not follow it.
        self.silenced_until = 0
        self.paused = False
        pairs = zip(ports, operator.needs, strict=True)
        self._inputs = [_Input(port, need.event) for port, need in pairs if port]
        self._first, self._others = self._inputs[0], self._inputs[1:]
        self._last_to_first = self._inputs[::-1]
        self._event_inputs = [each for each in self._inputs if each.kind]
        self.lead_port = self._first.port
        self._clocked = type(operator).on_second is not Operator.on_second
        self._direct = not (self._others or self._clocked or self._event_inputs)
        self._patience_s = operator.patience_s if live else math.inf
        self._next_second = 1
        self._next_index = 0
        self._suspended = False
        self._restart_at: float | None = None
        self._restart_wait_s = FIRST_RESTART_S
        self._failed_at = -math.inf
        self._failures = 0

    def join_at(self, t: float, state: Any = None) -> None:
        """Begin in mid-stream, with what an earlier instance left."""
        self.time, self._next_second = t, math.floor(t + SAME_TIME_S) + 1
        self._next_index = self.signal.index_at(t)
        for each in self._inputs:
            each.delivered = t
        self._guarded(t, self._catch_up, state)

    def step(self) -> None:
        lead = self.lead_port
        if self.ended:
            return
        if self._direct and not (self.paused or self._suspended or lead.ended):
            # Most operators have one input and no clock, and this is most of their cost.
            for position, span in enumerate(lead.spans):
                try:
                    if isinstance(span, Block):
                        self._emit(self.operator.on_block(span))
                    else:
                        self._give_gap(self._first, span)
                except Exception as error:
                    self._first.delivered = span.start if isinstance(span, Gap) else span.t
                    self._fail(error, span.t)
                    self._first.spans.extend(lead.spans[position + 1 :])
                    self._advance(lead.time)
                    return
            self.time = self._first.delivered = lead.time
            return
        for each in self._inputs:
            each.collect()
        self._advance(self._horizon() if self._others else lead.time)
        if lead.ended and self.time >= lead.time - SAME_TIME_S:
            if not self._suspended:
                self._guarded(self.time, self.operator.on_end, self.time)
            self.ended = True

    def silence(self, until: int) -> list[Event]:
        """The explicit unknowns for the seconds up to `until` that are not yet reported."""
        kept, self.events = self.events, []
        counts_seconds = self._clocked and self.operator.tick_s == 1
        due = self._next_second if counts_seconds else math.floor(self.time + SAME_TIME_S) + 1
        for second in range(max(due, self.silenced_until + 1), until + 1):
            self._unknown(second)
        self.silenced_until = max(self.silenced_until, until)
        found, self.events = self.events, kept
        return found

    def state(self) -> Any:
        """The operator's snapshot; None if it is too broken to give one."""
        try:
            return self.operator.snapshot()
        except Exception:
            log.debug("%s failed in snapshot", self.signal.name, exc_info=True)
            return None

    def _horizon(self) -> float:
        horizon = lead_time = self.lead_port.time
        for each in self._others:
            port = each.port
            if each.absent and port.time >= self.time - SAME_TIME_S and port.spans:
                each.absent = False
            if port.time < horizon and not (each.absent or port.ended):
                each.absent = lead_time - port.time > self._patience_s
                horizon = horizon if each.absent else max(port.time, self.time)
        return horizon

    def _advance(self, horizon: float) -> None:
        limit = horizon + SAME_TIME_S
        while True:
            moment = self._next_second if self._clocked or self._suspended else math.inf
            due = None
            for each in self._event_inputs:
                if each.events and each.events[0].t <= moment:
                    moment, due = each.events[0].t, each
            until = moment if moment <= limit else horizon
            if self.paused and not self._suspended:
                self._suspend()
                continue
            try:
                self._deliver(until)
            except Exception as error:
                self._fail(error, until)
                continue
            self.time = max(self.time, until)
            if moment > limit:
                return
            if due:
                event = due.events.popleft()
                if not self._suspended:
                    self._guarded(moment, self.operator.on_event, event)
            else:
                self._tick(self._next_second)

    def _deliver(self, until: float) -> None:
        for each in self._last_to_first:
            while (each.spans or each.absent or each.port.ended) and (span := each.take(until)):
                if self._suspended:
                    continue
                if isinstance(span, Block):
                    self._emit(self.operator.on_block(span))
                else:
                    self._give_gap(each, span)
        if self._suspended:
            self._pass_gap(self.time, until)

    def _tick(self, second: int) -> None:
        tick_s = self.operator.tick_s
        if self._suspended or not (second % tick_s or self._guarded(second, self.operator.on_second, second)):
            self._unknown(second)
        self._next_second = second + 1 if self._suspended else second + tick_s - second % tick_s
        if self._suspended and not self.paused and second >= (self._restart_at or 0):
            self._resume(second)

    def _unknown(self, second: int) -> None:
        try:
            self._emit(self.operator.on_silence(second))
        except Exception:
            log.debug("%s failed in on_silence", self.signal.name, exc_info=True)

    def _give_gap(self, each: _Input, gap: Gap) -> None:
        self._emit(self.operator.on_gap(gap))
        if each is self._first:
            self._pass_gap(gap.start, gap.end)

    def _pass_gap(self, start: float, end: float) -> None:
        if rate_hz := self.signal.rate_hz:
            start = self._next_index / rate_hz
            self._next_index = max(self._next_index, self.signal.index_at(end))
            end = self._next_index / rate_hz
        if end > start:
            self.spans.append(gap_of(self.signal, start, end))

    def _emit(self, outputs: Outputs) -> None:
        if outputs is None:
            return
        if isinstance(outputs, np.ndarray):
            if outputs.ndim != 2 or outputs.shape[1] != len(self.signal.channels):
                raise ValueError(f"it output an array of {outputs.shape}, unlike the Signal that start returned")
            if count := len(outputs):
                self.spans.append(Block(self.signal, self._next_index, np.ascontiguousarray(outputs, float)))
                self._next_index += count
        elif isinstance(outputs, Event):
            self.events.append(outputs)
        elif isinstance(outputs, str | Block):
            raise TypeError(f"it returned a {type(outputs).__name__}, where an array or events are expected")
        else:
            for output in outputs:
                self._emit(output)

    def _guarded(self, t: float, hook: Callable[[Any], Outputs], argument: Any) -> bool:
        try:
            self._emit(hook(argument))
        except Exception as error:
            self._fail(error, t)
            return False
        return True

    def _suspend(self) -> None:
        self._suspended = True
        for each in self._inputs:
            each.seen = each.delivered if each.kind is None else self.time
        following = math.floor(self.time + SAME_TIME_S) + 1
        self._next_second = min(self._next_second, following) if self._clocked else following

    def _fail(self, error: Exception, t: float) -> None:
        log.debug("%s failed", self.signal.name, exc_info=error)
        recurring = t - self._failed_at < self._restart_wait_s + HEALED_AFTER_S
        self._failures = self._failures + 1 if recurring else 1
        grown_s = min(2 * self._restart_wait_s, LONGEST_RESTART_S)
        self._restart_wait_s = grown_s if self._failures > QUICK_RESTARTS else FIRST_RESTART_S
        self._failed_at, self._restart_at = t, t + self._restart_wait_s
        self._suspend()
        self._say(t, "down", f"failed with {describe(error)}")

    def _resume(self, t: int) -> None:
        failed, self._suspended, self._restart_at = self._restart_at is not None, False, None
        if self._guarded(t, self._restart if failed else self._catch_up, None) and failed:
            self._say(t, "up", "restarted")

    def _restart(self, _: None) -> None:
        state = self.state()
        self.operator.start(*self.operator._inputs)
        for each in self._inputs:
            each.seen = 0.0
        self._catch_up(state)

    def _catch_up(self, state: Any) -> None:
        if state is not None:
            self.operator.restore(state)
        for each in self._last_to_first:
            self._emit(self.operator.on_gap(gap_of(each.port.signal, each.seen, self.time)))

    def _say(self, t: float, state: State, message: str) -> None:
        self.events.append(Status(t=t, component=self.signal.name, state=state, message=message))
