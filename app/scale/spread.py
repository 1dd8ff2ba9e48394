"""The main process's side of a spread run: it keeps the sources and sinks, and places patients on workers."""

import asyncio
import contextlib
import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from ...stream.errors import GraphError, InputError
from ...stream.events.base import Event, Status
from ...stream.live.host import WATCH_EVERY_S, Host
from ...stream.live.outbox import Delivery
from ...stream.live.ward import Line, Opening, WardRules
from ...stream.plan import Plan, graph_for
from ...stream.routing import FROM_SOURCE, Wants
from ...stream.signal import Item, Signal
from .shard import Close, Message, Put, Reply, Resume

# A worker that takes longer over one batch counts as dead.
REPLY_TIMEOUT_S = 10.0
# Gathering live samples for this long costs little latency, and saves most of the messages.
GATHER_S = 0.01
RESTART_WAIT_S = 1.0
MAX_QUEUED_PUTS = 100_000
# Blocks of recordings in one batch: enough to make the exchange cheap, but few where a live bed would wait for them.
BATCH_BLOCKS, BATCH_BLOCKS_BESIDE_LIVE = 48, 8

log = logging.getLogger("cardiostream")


class Worker(Protocol):
    """A `Shard` somewhere else. Any exception means that it is dead."""

    async def start(self, wants: Wants, several_patients: bool) -> None: ...
    async def exchange(self, sent_at: float, messages: list[Message]) -> Reply: ...
    async def stop(self) -> None: ...


@dataclass(eq=False)
class _Place:
    """One worker and its replacements."""

    worker: Worker
    alive: bool = False
    busy: bool = False
    sent: list[Message] = field(default_factory=list)
    queued: list[Message] = field(default_factory=list)
    # Of recordings that can wait, and do so while the worker is busy.
    unhurried: list[Message] = field(default_factory=list)
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    took: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass
class _Patient:
    place: _Place
    lines: list[Line] = field(default_factory=list)
    t: float = 0.0
    snapshot: bytes | None = None
    given: dict[int, tuple[float, float]] = field(default_factory=dict)
    # By node and event type: the last second that went out, and the same when the patient was last moved.
    last_second: dict[tuple[str, str], float] = field(default_factory=dict)
    out_before_move: dict[tuple[str, str], float] = field(default_factory=dict)


class SpreadHost(Host):
    """Keeps each patient on one worker. When it dies they resume on the others, and a new one is started."""

    def __init__(self, workers: Sequence[Worker]) -> None:
        self._workers = workers
        self._patients: dict[str, _Patient] = {}
        self._openings: dict[int, Opening] = {}
        self._closing: set[int] = set()
        self._checked: set[tuple[Signal, ...]] = set()
        self._batch_blocks = BATCH_BLOCKS

    async def start(self, rules: WardRules, deliver: Callable[[list[Delivery], int], None]) -> None:
        self._rules, self._deliver = rules, deliver
        self._places = [_Place(worker, alive=True) for worker in self._workers]
        # First here, so that on a first start the workers find the code compiled.
        rules.graph.prepare()
        try:
            await asyncio.gather(*(worker.start(rules.wants, rules.several_patients) for worker in self._workers))
        except Exception as error:
            log.debug("a worker did not start", exc_info=True)
            raise InputError(f"a worker did not start: {last_line(error)}") from None

    def open(self, opening: Opening) -> None:
        openings = [*self._open_of(opening.patient), opening]
        signals = tuple({signal.name: signal for each in openings for signal in each.signals}.values())
        if signals not in self._checked:
            try:
                Plan(graph_for(self._rules.graph, signals, shared=True), signals)
                self._checked = {*list(self._checked)[:100], signals}
            except GraphError:
                if not opening.more_to_come:
                    raise
        if opening.patient not in self._patients:
            self._patients[opening.patient] = _Patient(self._emptiest())
        if opening.live:
            self._batch_blocks = BATCH_BLOCKS_BESIDE_LIVE
        self._openings[opening.inlet] = opening
        self._queue(opening.inlet, opening)

    def put(self, inlet: int, item: Item, arrived: float) -> None:
        self._queue(inlet, Put(inlet, item, arrived))

    def close(self, inlet: int) -> None:
        self._closing.add(inlet)
        self._queue(inlet, Close(inlet))

    async def caught_up(self, inlet: int) -> None:
        await asyncio.sleep(0)
        patient = self._patients[self._openings[inlet].patient]
        while len(patient.place.unhurried) >= self._batch_blocks:
            patient.place.took.clear()
            await patient.place.took.wait()

    def times(self) -> dict[str, float]:
        return {name: patient.t for name, patient in self._patients.items()}

    async def serve(self) -> None:
        await asyncio.gather(*map(self._attend, self._places))

    async def finish(self) -> None:
        left, since = len(self._closing), time.monotonic()
        while self._closing and time.monotonic() - since < 2 * REPLY_TIMEOUT_S:
            await asyncio.sleep(0.01)
            if len(self._closing) < left:
                left, since = len(self._closing), time.monotonic()
        if unfinished := sorted({self._openings[inlet].patient for inlet in self._closing}):
            raise InputError(f"no worker gave the last events of {', '.join(unfinished)}: check the workers' machines")

    async def stop(self) -> None:
        await asyncio.gather(*(worker.stop() for worker in self._workers))

    def _open_of(self, patient: str) -> list[Opening]:
        return [each for n, each in self._openings.items() if each.patient == patient and n not in self._closing]

    def _emptiest(self) -> _Place:
        counts = Counter(patient.place for patient in self._patients.values())
        return min(self._places, key=lambda place: (not place.alive, counts[place]))

    def _queue(self, inlet: int, message: Message) -> None:
        opening = self._openings[inlet]
        patient = self._patients[opening.patient]
        place = patient.place
        if not opening.live:
            place.unhurried.append(message)
        elif not isinstance(message, Put) or (place.alive and len(place.queued) < MAX_QUEUED_PUTS):
            place.queued.append(message)
        else:
            # Left out, which shows as a gap when the patient resumes or the next block's index jumps.
            self._note_given([message])
        place.wake.set()

    async def _attend(self, place: _Place) -> None:
        while True:
            try:
                if not place.alive:
                    await place.worker.start(self._rules.wants, self._rules.several_patients)
                    place.alive = True
                    # Those who were left with no worker at all take the first that starts.
                    for other in self._places:
                        if not other.alive:
                            self._move_patients(other)
                await self._converse(place)
            except Exception as error:
                log.debug("a worker failed", exc_info=True)
                if place.alive:
                    place.alive, place.busy = False, False
                    self._say_lost(place, type(error).__name__)
                    self._move_patients(place)
                await place.worker.stop()
                await asyncio.sleep(RESTART_WAIT_S)

    async def _converse(self, place: _Place) -> None:
        while True:
            place.wake.clear()
            place.sent, place.queued = place.queued, []
            if not place.busy:
                place.sent, place.unhurried = place.sent + place.unhurried, []
                place.took.set()
            began = time.monotonic()
            async with asyncio.timeout(REPLY_TIMEOUT_S):
                reply = await place.worker.exchange(began, place.sent)
            self._take(place, reply)
            if not (place.busy or place.unhurried):
                await asyncio.sleep(began + GATHER_S - time.monotonic())
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(WATCH_EVERY_S):
                        await place.wake.wait()

    def _take(self, place: _Place, reply: Reply) -> None:
        place.busy = reply.busy
        self._deliver([each for each in reply.deliveries if self._is_new(each)], reply.shed_level)
        for name, t in reply.times.items():
            self._patients[name].t = t
        for name, snapshot in reply.snapshots.items():
            self._patients[name].snapshot = snapshot
        for name, lines in reply.lines.items():
            if name in self._patients:
                self._patients[name].lines = lines
        self._note_given(place.sent)
        for message in place.sent:
            if isinstance(message, Close):
                self._closing.discard(message.inlet)
                name = self._openings.pop(message.inlet).patient
                self._patients[name].given.pop(message.inlet, None)
                if all(each.patient != name for each in self._openings.values()):
                    del self._patients[name]
                elif not self._patients[name].lines:
                    self._patients[name] = _Patient(place)
        place.sent = []

    def _is_new(self, delivery: Delivery) -> bool:
        """A patient resumes a little before the last event that went out, and no second may come twice."""
        event = delivery.item
        if not (isinstance(event, Event) and event.per_second):
            return True
        patient, key = self._patients[event.patient], (delivery.origin.node, event.type)
        if event.t <= patient.out_before_move.get(key, -1.0):
            return False
        # From here the worker is trusted again: a patient who leaves and returns starts at second 1.
        patient.out_before_move.pop(key, None)
        patient.last_second[key] = event.t
        return True

    def _note_given(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, Put) and not isinstance(message.item, Status):
                patient = self._patients[self._openings[message.inlet].patient]
                patient.given[message.inlet] = message.item.t, message.arrived

    def _move_patients(self, lost: _Place) -> None:
        self._note_given(lost.sent)
        unanswered = [message for message in lost.sent if not isinstance(message, Put)]
        unsent, lost.sent, lost.queued, lost.unhurried = unanswered + lost.queued + lost.unhurried, [], [], []
        for patient in self._patients.values():
            if patient.place is lost:
                patient.place, patient.out_before_move = self._emptiest(), dict(patient.last_second)
                if patient.lines:
                    patient.place.queued.append(Resume(patient.lines, patient.t, patient.given, patient.snapshot))
                    patient.place.wake.set()
        for message in unsent:
            if not isinstance(message, Resume):
                self._queue(message.inlet, message)
        lost.took.set()

    def _say_lost(self, lost: _Place, cause: str) -> None:
        others = any(place.alive for place in self._places)
        then = "the patient resumes on another" if others else "nothing is analysed until a new one has started"
        message = f"the worker was lost ({cause}), and {then}"
        statuses = [
            Status(patient=name, t=patient.t, component="engine", state="down", message=message)
            for name, patient in self._patients.items()
            if patient.place is lost
        ]
        self._deliver([Delivery(FROM_SOURCE, each, time.monotonic(), from_samples=False) for each in statuses], 0)


def last_line(error: BaseException) -> str:
    """The cause, of an error that may carry another process's traceback."""
    return (str(error).strip() or type(error).__name__).splitlines()[-1]
