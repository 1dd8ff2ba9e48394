"""One live patient: the samples that wait, when each arrived, and the watch for silence."""

import contextlib
import math
from collections import deque

import numpy as np

from ..errors import InputError
from ..events.base import FRESH_FOR_S, State, Status
from ..intake import MAX_GAP_S, Intake
from ..pipeline import Pipeline, Routed
from ..port import SAME_TIME_S
from ..routing import FROM_SOURCE
from ..signal import Block, Item
from .outbox import Delivery

# Past either limit the oldest waiting samples are dropped, as a gap: 16 MB, or far too old to matter.
MAX_WAITING_VALUES = 2_000_000
MAX_WAITING_S = 30.0
# How far a silent signal may fall behind the patient's others, which are held back for it meanwhile.
MAX_SKEW_S = 30.0
# A stall on the link that is longer than this is a silence, whose seconds are reported as unknown.
DELAY_OVER_S = 1.6
# Beats come seconds apart even when all is well.
BEAT_SERIES_SILENCE_S = 10.0
# Enough for as far back as an operator can lag. More are kept while they are fresh, however small the blocks.
ARRIVALS_KEPT = 512


class _Watch:
    """The arrivals of one signal."""

    __slots__ = ("arrivals", "intake", "live", "silent")

    def __init__(self, intake: Intake, live: bool) -> None:
        self.intake, self.live, self.silent = intake, live, False
        # (stream time reached, time.monotonic())
        self.arrivals: deque[tuple[float, float]] = deque()

    def arrival_of(self, t: float) -> float | None:
        found = None
        for reached, arrived in reversed(self.arrivals):
            if reached < t - SAME_TIME_S:
                break
            found = arrived
        return found

    def delay_of(self, t: float, arrived: float) -> float:
        """How much later the sample at `t` came than the blocks just before its own would have led us to expect."""
        least_lag = math.inf
        for reached, at in reversed(self.arrivals):
            if at < arrived - DELAY_OVER_S:
                break
            if reached < t - SAME_TIME_S:
                least_lag = min(least_lag, at - reached)
        return max(arrived - t - least_lag, 0.0)


class Bed:
    """Synchronous, and told the time, so that it runs the same on the event loop and in a worker."""

    def __init__(self, pipeline: Pipeline, live: dict[str, bool], silence_s: float, out: list[Delivery]) -> None:
        self.pipeline = pipeline
        self.waiting: deque[tuple[Item, float]] = deque()
        self.live = any(live.values())
        self._watches = {name: _Watch(intake, live[name]) for name, intake in pipeline.intakes.items()}
        self._watch_of = {key: self._watches[intake.signal.name] for key, intake in pipeline.clocks.items()}
        for watch in self._watches.values():
            if not watch.intake.signal.rate_hz:
                self._watch_of[FROM_SOURCE] = watch
        self._silence_s, self._out = silence_s, out
        self._waiting_values = 0
        self._refused = False

    def present(self, now: float) -> float:
        """Stream time now, which goes on through a silence."""
        silent = [watch.arrivals[-1] for watch in self._watches.values() if watch.silent]
        return max([self.pipeline.time, *(reached + now - arrived for reached, arrived in silent)])

    def expect(self, now: float) -> None:
        """Watch for silence from now on, although no sample has come."""
        for watch in self._watches.values():
            watch.arrivals.append((watch.intake.time, now))

    def take_over(self, old: "Bed", start_s: float, now: float) -> None:
        """Follow a bed that is left at `start_s`, so that each second and each loss is reported once."""
        for name, watch in old._watches.items():
            old._owe_until(watch.intake, start_s, now)
            if (name in self._watches or not watch.intake.ended) and (gap := watch.intake.missing_until(start_s)):
                gap.patient = self.pipeline.patient
                self._out.append(Delivery(FROM_SOURCE, gap, now, from_samples=False, live=self.live))
            if name in self._watches and self._watches[name].arrivals:
                self._watches[name].silent = watch.silent
        for key in self.pipeline.nodes.keys() & old.pipeline.nodes.keys():
            self.pipeline.nodes[key].silenced_until = old.pipeline.nodes[key].silenced_until

    def put(self, item: Item, arrived: float) -> None:
        if isinstance(item, Block):
            self._waiting_values += item.samples.size
            self._heard(self._watches[item.signal.name], item.t, arrived)
        elif not isinstance(item, Status):
            for watch in self._watches.values():
                if watch.intake.signal.name == getattr(item, "signal", None) or not watch.intake.signal.rate_hz:
                    self._heard(watch, item.t, arrived)
        waiting = self.waiting
        waiting.append((item, arrived))
        while (
            self.live
            and len(waiting) > 1
            and (self._waiting_values > MAX_WAITING_VALUES or arrived - waiting[0][1] > MAX_WAITING_S)
        ):
            oldest = waiting.popleft()[0]
            if isinstance(oldest, Block):
                self._waiting_values -= oldest.samples.size
            else:
                self._enter(oldest, arrived)

    def _heard(self, watch: _Watch, reached: float, arrived: float) -> None:
        arrivals = watch.arrivals
        if not arrivals:
            # Stream time starts here, also for the signals that have yet to bring anything.
            self.expect(arrived)
        # If this process was itself stopped, what it now reads is a backlog, and those seconds are over.
        self._check(watch, arrived)
        # Repeats, and times that the intake will refuse, do not end a silence.
        if not 0 < reached - arrivals[-1][0] <= MAX_GAP_S:
            return
        if watch.silent:
            watch.silent = False
            self.say(watch.intake.signal.name, "up", "samples are coming again", arrived)
        arrivals.append((reached, arrived))
        while len(arrivals) > ARRIVALS_KEPT and arrived - arrivals[1][1] > FRESH_FOR_S:
            arrivals.popleft()

    def step(self, now: float) -> None:
        """Analyse all that waits."""
        items = [item for item, _ in self.waiting]
        self.waiting.clear()
        self._waiting_values = 0
        for item in _joined(items) if len(items) > len(self._watches) else items:
            self._enter(item, now)
        self._send(self.pipeline.step(), now)

    def _enter(self, item: Item, now: float) -> None:
        try:
            self.pipeline.put(item)
        except (InputError, TypeError, ValueError) as error:
            if isinstance(item, Block):
                with contextlib.suppress(InputError):
                    self._watches[item.signal.name].intake.skip_to(item.t)
            if not self._refused:
                self._refused = True
                self.say("source", "warning", f"samples were refused: {error}", now)

    def _send(self, found: list[Routed], now: float) -> None:
        if len(found) > 1:
            found.sort(key=lambda routed: routed[1].t)
        for origin, item in found:
            watch = self._watch_of.get(origin)
            arrived = watch.arrival_of(item.t) if watch and not isinstance(item, Block) else None
            per_second = not isinstance(item, Block) and item.per_second
            delayed_s = watch.delay_of(item.t, arrived) if watch and arrived and per_second else 0.0
            self._out.append(Delivery(origin, item, arrived or now, arrived is not None, self.live, delayed_s))

    def check_silence(self, now: float) -> None:
        for watch in self._watches.values():
            self._check(watch, now)
            if watch.silent and self.pipeline.time - watch.intake.time > MAX_SKEW_S + 1:
                watch.intake.skip_to(min(self.pipeline.time - MAX_SKEW_S, watch.intake.time + MAX_GAP_S / 2))
                self.step(now)

    def _check(self, watch: _Watch, now: float) -> None:
        if not watch.live or not watch.arrivals or watch.intake.ended:
            return
        (reached, arrived), signal = watch.arrivals[-1], watch.intake.signal
        limit_s = self._silence_s if signal.rate_hz else max(self._silence_s, BEAT_SERIES_SILENCE_S)
        if now - arrived < limit_s:
            return
        if self.waiting:
            self.step(now)
        if not watch.silent:
            watch.silent = True
            self.say(signal.name, "down", f"no samples for {limit_s:g} s", now)
        self._owe_until(watch.intake, reached + now - arrived, now)

    def _owe_until(self, intake: Intake, t: float, now: float) -> None:
        """Report as unknown the seconds up to `t` for which a signal brought no samples."""
        for origin, event in self.pipeline.silence(intake, math.floor(t + SAME_TIME_S)):
            self._out.append(Delivery(origin, event, now, from_samples=False))

    def say(self, component: str, state: State, message: str, now: float) -> None:
        patient, t = self.pipeline.patient, self.pipeline.time
        status = Status(patient=patient, t=t, component=component, state=state, message=message)
        self._out.append(Delivery(FROM_SOURCE, status, now, from_samples=False, live=self.live))


def _joined(items: list[Item]) -> list[Item]:
    """Consecutive blocks of a signal as one, so that an engine that is behind does less work a sample."""
    runs: list[Item | list[Block]] = []
    open_runs: dict[str, list[Block]] = {}
    for item in items:
        if not isinstance(item, Block):
            runs.append(item)
            open_runs.clear()
            continue
        run = open_runs.get(item.signal.name)
        if run and run[-1].stop == item.start and run[-1].samples.shape[1:] == item.samples.shape[1:]:
            run.append(item)
        else:
            run = open_runs[item.signal.name] = [item]
            runs.append(run)
    return [
        Block(run[0].signal, run[0].start, np.concatenate([block.samples for block in run]))
        if isinstance(run, list)
        else run
        for run in runs
    ]
