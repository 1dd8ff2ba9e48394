"""A worker's side of a spread run: one ward, driven by batches of messages."""

import logging
import math
import time
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ...stream.errors import CardiostreamError
from ...stream.events.alarms import Alarm
from ...stream.events.base import Status
from ...stream.live.host import WATCH_EVERY_S
from ...stream.live.outbox import Delivery
from ...stream.live.ward import Line, Opening, Ward, WardRules
from ...stream.routing import FROM_SOURCE, Wants
from ...stream.signal import Item
from ...stream.snapshot import Snapshot
from ..assemble import analysis_graph
from ..config import Config
from ..live import prepare_process

# Results wait at most this long for the rest of a batch; longer if no bed is live, as each reply leaves a core idle.
REPLY_WITHIN_S = 0.02
UNHURRIED_REPLY_WITHIN_S = 0.5
SNAPSHOT_EVERY_S = 10.0
# The most that two machines' clocks are taken to drift apart, in seconds a second.
CLOCK_DRIFT = 1e-3


class Put(NamedTuple):
    inlet: int
    item: Item
    arrived: float


class Close(NamedTuple):
    inlet: int


class Resume(NamedTuple):
    """Take over a patient at `start_s`. `given` is how far each inlet's lost samples went, and when."""

    lines: list[Line]
    start_s: float
    given: dict[int, tuple[float, float]]
    snapshot: bytes | None


Message: TypeAlias = Put | Opening | Close | Resume


@dataclass
class Reply:
    deliveries: list[Delivery]
    busy: bool
    shed_level: int
    # For the patients that this batch moved on: the time up to which all their events are out.
    times: dict[str, float] = field(default_factory=dict)
    lines: dict[str, list[Line]] = field(default_factory=dict)
    snapshots: dict[str, bytes] = field(default_factory=dict)


class Shard:
    def __init__(self, config: Config, wants: Wants, several_patients: bool) -> None:
        graph = analysis_graph(config)
        prepare_process(graph)
        self._ward = Ward(WardRules(graph, wants, config.silence_s, several_patients))
        # This machine's monotonic clock less the host's. The least seen has the least travel time in it.
        self._clock_offset = math.inf
        self._exchanged_at = self._watched_at = time.monotonic()
        self._snapshot_at: dict[str, float] = {}

    def exchange(self, sent_at: float, messages: list[Message]) -> Reply:
        ward, now = self._ward, time.monotonic()
        offset = min(self._clock_offset + CLOCK_DRIFT * (now - self._exchanged_at), now - sent_at)
        self._clock_offset, self._exchanged_at = offset, now
        changed: set[str] = set()
        for message in messages:
            if isinstance(message, Put):
                ward.put(message.inlet, message.item, message.arrived + offset)
            else:
                changed.add(self._apply(message))
        if now - self._watched_at >= WATCH_EVERY_S:
            self._watched_at = now
            ward.watch()
        ward.work(REPLY_WITHIN_S if any(bed.live for bed in ward.beds.values()) else UNHURRIED_REPLY_WITHIN_S)
        deliveries = [each._replace(since=each.since - offset) for each in ward.out]
        ward.out.clear()
        reply = Reply(deliveries, ward.busy, ward.shedding.level)
        reply.lines = {patient: ward.lines_of(patient) for patient in changed}
        alarmed = {each.item.patient for each in deliveries if isinstance(each.item, Alarm)}
        for patient in {each.item.patient for each in deliveries} & ward.beds.keys():
            pipeline = ward.beds[patient].pipeline
            reply.times[patient] = t = min(pipeline.settled_until, pipeline.time)
            if patient in alarmed or abs(t - self._snapshot_at.get(patient, 0.0)) >= SNAPSHOT_EVERY_S:
                self._snapshot_at[patient] = t
                try:
                    reply.snapshots[patient] = Snapshot(patient=patient, t=t, states=pipeline.states()).to_json()
                except (AttributeError, TypeError):
                    logging.getLogger("cardiostream").warning("an operator's snapshot is not plain JSON data")
        return reply

    def _apply(self, message: Opening | Close | Resume) -> str:
        """Returns the patient whom it concerns."""
        if isinstance(message, Close):
            patient = self._ward.close(message.inlet)
            self._snapshot_at.pop(patient, None)
            return patient
        patient = message.patient if isinstance(message, Opening) else message.lines[0].opening.patient
        try:
            if isinstance(message, Opening):
                self._ward.open(message)
            else:
                states = Snapshot.from_json(message.snapshot).states if message.snapshot else {}
                given = {inlet: (t, arrived + self._clock_offset) for inlet, (t, arrived) in message.given.items()}
                self._ward.resume(message.lines, message.start_s, given, states)
        except CardiostreamError as error:
            status = Status(patient=patient, t=0.0, component="engine", state="down", message=str(error))
            self._ward.out.append(Delivery(FROM_SOURCE, status, time.monotonic(), from_samples=False))
        return patient
