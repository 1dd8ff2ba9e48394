"""Starting, joining and stopping the sources, beds and sinks of a live run."""

import asyncio
import copy
import functools
import itertools
import logging
import time
from collections import Counter
from collections.abc import Sequence

from ..errors import CardiostreamError, GraphError, InputError, UsageError, describe
from ..events.base import State, Status
from ..graph import Graph
from ..plan import running_order
from ..routing import FROM_SOURCE, Wants
from ..signal import Block
from ..source import Recording, Source
from ..tasks import cancel_all
from .feed import LiveFeed
from .host import Host
from .outbox import Delivery
from .pump import Pump
from .ward import WardRules

# How long the sources wait for the sinks' first attempt to open.
SINKS_FIRST_S = 2.0
# So that a run of N seconds still gets the samples that end second N.
GRACE_S = 0.09

log = logging.getLogger("cardiostream")


class LiveRunner:
    """One run of a graph. `stop` and cancellation both drain and close every sink."""

    def __init__(self, graph: Graph, *, silence_s: float = 1.5, host: Host | None = None) -> None:
        if not graph.sources:
            raise GraphError("the graph has no source: add one")
        if not silence_s > 0:
            raise UsageError(f"silence_s cannot be {silence_s}: give a number of seconds above 0")
        self.host = host or Host()
        self.feeds = [LiveFeed(self, source) for source in graph.sources]
        self.pumps: list[Pump] = []
        self.inlet_numbers = itertools.count()
        # Sources that failed for good while others went on.
        self.failures: list[CardiostreamError] = []
        self._graph = graph
        self._patients = list(dict.fromkeys(source.patient for source in graph.sources))
        self._silence_s = silence_s
        self._stopping = asyncio.Event()
        # One task for each source, one for each sink, and the host's.
        self._feeding: list[asyncio.Task[None]] = []
        self._pumping: list[asyncio.Task[None]] = []
        self._hosting: list[asyncio.Task[None]] = []
        self._downs: Counter[str] = Counter()
        self._shed_level = 0
        self._shed_blocks = 0

    def stop(self) -> None:
        self._stopping.set()

    async def run(self, seconds: float | None = None) -> None:
        if seconds is not None and not seconds >= 0:
            raise UsageError(f"a run cannot last {seconds} seconds: give a number from 0 up")
        stopping = asyncio.create_task(self._stopping.wait())
        try:
            if await self._start_host(stopping):
                await self._start_sinks()
                self._feeding += [asyncio.create_task(self._feed(feed)) for feed in self.feeds]
                await asyncio.sleep(0)
                await self._until_over(stopping, seconds)
        finally:
            stopping.cancel()
            await asyncio.shield(self._wind_down())

    async def _start_host(self, stopping: asyncio.Task[object]) -> bool:
        """False if the run is stopped first: a cluster may take any time to place its workers."""
        bare = copy.copy(self._graph)
        bare.sources, bare.sinks = [], []
        if type(self._graph).for_signals is Graph.for_signals:
            running_order(self._graph)
        several = len(self._patients) > 1 or None in self._patients
        rules = WardRules(bare, Wants.of(self._graph), self._silence_s, several)
        self._hosting.append(starting := asyncio.create_task(self.host.start(rules, self._deliver)))
        await asyncio.wait([starting, stopping], return_when=asyncio.FIRST_COMPLETED)
        if not starting.done():
            return False
        starting.result()
        self._hosting.append(asyncio.create_task(self.host.serve()))
        return True

    async def _start_sinks(self) -> None:
        for sink, inputs in self._graph.sinks:
            sink.metrics, sink.report = self.metrics, functools.partial(self.say, sink.name)
            self.pumps.append(pump := Pump(sink, inputs, sink.report))
            self._pumping.append(asyncio.create_task(pump.run()))
        deadline = time.monotonic() + SINKS_FIRST_S
        while time.monotonic() < deadline and not all(pump.tried.is_set() for pump in self.pumps):  # noqa: ASYNC110
            await asyncio.sleep(0.002)
        self._raise_failed()

    def _delay_s(self, source: Source) -> float:
        """Recordings played in step would make every patient's work of the whole second fall due at once."""
        paced = isinstance(source, Recording) and source.live
        return self._patients.index(source.patient) / len(self._patients) if paced else 0.0

    async def _feed(self, feed: LiveFeed) -> None:
        """A source's failure ends the run only if no other patient depends on it."""
        source = feed.source
        if delay_s := self._delay_s(source):
            await asyncio.sleep(delay_s)
        try:
            await source.run(feed)
        except Exception as error:
            log.debug("%s failed", source.name, exc_info=True)
            self.failures.append(failure := _explained(error, source))
            if len(self.failures) == len(self.feeds) or len(self._patients) == 1:
                raise failure from failure.__cause__
            feed.status("down", str(failure))
        finally:
            feed.close()

    async def _until_over(self, stopping: asyncio.Task[object], seconds: float | None) -> None:
        grace_s = GRACE_S + max(self._delay_s(feed.source) for feed in self.feeds)
        deadline = time.monotonic() + (float("inf") if seconds is None else seconds + grace_s)
        can_wait = not any(feed.source.live for feed in self.feeds)
        while True:
            self._raise_failed()
            left_s = deadline - time.monotonic()
            if left_s <= 0 or stopping.done() or (self._pumping and _all_done(self._pumping)):
                return
            fed = _all_done(self._feeding)
            # Recordings wait for a slow reader, such as a pager, for their last events as for all the others.
            if fed and not (can_wait and any(pump.is_writing for pump in self.pumps)):
                return
            running = [task for task in (*self._feeding, *self._pumping, *self._hosting, stopping) if not task.done()]
            await asyncio.wait(running, timeout=min(left_s, 0.01 if fed else 1.0), return_when=asyncio.FIRST_COMPLETED)
            for pump in self.pumps:
                pump.report_losses()

    def _raise_failed(self) -> None:
        for task in (*self._feeding, *self._pumping, *self._hosting):
            if task.done():
                task.result()

    async def _wind_down(self) -> None:
        """Sources first and sinks last, so that the last events get out, whatever else fails."""
        try:
            await cancel_all(self._feeding)
            await self.host.finish()
        finally:
            await cancel_all(self._hosting)
            for pump in self.pumps:
                pump.report_losses(last=True)
            await asyncio.gather(*map(Pump.drain, self.pumps, self._pumping))
            await cancel_all(self._pumping)
            await asyncio.gather(*(pump.finish() for pump in self.pumps))
            await self.host.stop()

    def _deliver(self, deliveries: list[Delivery], shed_level: int) -> None:
        self._shed_level = shed_level
        for delivery in deliveries:
            item = delivery.item
            if isinstance(item, Status) and item.state == "down":
                self._downs[item.component] += 1
            for pump in self.pumps:
                if shed_level and pump.sink.policy != "wait" and isinstance(item, Block):
                    self._shed_blocks += 1
                else:
                    pump.offer(delivery)

    def say(
        self, component: str, state: State, message: str, count: int | None = None, patient: str | None = None
    ) -> None:
        """A `status` that does not come from a bed. Of a ward's sinks, it names no patient."""
        if patient is None:
            patient = (self._patients[0] or "") if len(self._patients) == 1 else ""
        t = self.host.times().get(patient, 0.0)
        status = Status(patient=patient, t=t, component=component, state=state, message=message, count=count)
        live = any(feed.source.live for feed in self.feeds)
        self._deliver([Delivery(FROM_SOURCE, status, time.monotonic(), False, live)], self._shed_level)

    def metrics(self) -> dict[str, dict[str, float]]:
        """Gauges and counters (`_total`), by name and then by component; "" is the whole engine."""
        pumps = {pump.sink.name: pump for pump in self.pumps}
        figures: dict[str, dict[str, float]] = {
            "patients": {"": len(self.host.times())},
            "shed_level": {"": self._shed_level},
            "shed_blocks_total": {"": self._shed_blocks},
            "queue_depth": {name: len(pump.outbox) for name, pump in pumps.items()},
            "sink_up": {name: int(not pump.is_down) for name, pump in pumps.items()},
            "written_total": {name: pump.outbox.written for name, pump in pumps.items()},
            "dropped_total": {name: pump.outbox.dropped for name, pump in pumps.items()},
            "expired_total": {name: pump.outbox.expired for name, pump in pumps.items()},
            "reconnects_total": {name: pump.reconnects for name, pump in pumps.items()},
            "failures_total": dict(self._downs),
        }
        for name, pump in pumps.items():
            for figure, more in pump.sink.own_metrics().items():
                figures[figure][name] += more
        return figures


def _explained(error: Exception, source: Source) -> CardiostreamError:
    if isinstance(error, CardiostreamError):
        return error
    failure = InputError(f"{source.name} failed with {describe(error)}")
    failure.__cause__ = error
    return failure


def _all_done(tasks: Sequence[asyncio.Task[None]]) -> bool:
    return all(task.done() for task in tasks)
