"""Observations to a FHIR R4 server: batched, kept through an outage, and never stored twice."""

import asyncio
import contextlib
import itertools
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from datetime import datetime

from ...stream.address import Address
from ...stream.errors import UsageError
from ...stream.events.base import FRESH_FOR_S, Event, State
from ...stream.events.shock import ShockAdvice
from ...stream.live.handover import Handover
from ...stream.signal import Item
from ...stream.sink import AsyncSink
from .bundle import Bundle
from .codes import Json
from .findings import REPORTED, Finding, Findings
from .observation import PATIENT_SYSTEM, Observation, subject_of
from .server import SERVER_OPTIONS, BundleError, Server

_GATHER_S = 1.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 2.0
# Within the time that the runner allows a sink to close.
_LAST_TRIES_S = 8.0
# With this many waiting for a sound server, a recording is made to wait.
_HOLD_BACK_AT = 2000
# For a conditional create, 412 means that the server has it already, more than once.
_ALREADY_THERE = 412
_WORTH_RETRYING = {401, 403, 408, 409, 423, 429}
_MAYBE_ONE_ENTRY_OR_TOO_MANY = {400, 413, 422}

log = logging.getLogger("cardiostream")


class _Patient:
    def __init__(self, subject: Json, every_s: float) -> None:
        self.subject, self.findings = subject, Findings(every_s)
        self.epoch = 0.0


class FhirSink(AsyncSink):
    """Posts Observations to `fhir+https://HOST/BASE`, with the token in CARDIOSTREAM_FHIR_TOKEN.

    It has a queue of its own, and retries by itself: in the engine's, a rhythm that waited
    out an outage would be replaced by "unknown". docs/fhir.md lists the options of the query.
    """

    def __init__(self, address: str) -> None:
        parsed = Address.parse(address)
        self._server, self.name = Server(parsed), str(parsed)
        parsed.allow_only((*SERVER_OPTIONS, "every_s", "batch", "keep", "method", "subject", "system", "start"))
        self._every_s = parsed.option("every_s", float, 10.0, ge=1, le=3600)
        self._batch = self._most_in_batch = parsed.option("batch", int, 100, ge=1, le=1000)
        self._keep = parsed.option("keep", int, 100_000, ge=1)
        self._put = _one_of(parsed, "method", "post", "put") == "put"
        by_id = _one_of(parsed, "subject", "identifier", "id") == "id"
        self._system = None if by_id else parsed.option("system", str, PATIENT_SYSTEM)
        if self._system is not None and (":" not in self._system or len(self._system.split()) != 1):
            raise UsageError(f"{parsed}: system must be a URI, such as https://example.org/record-numbers")
        self._start: datetime | None = parsed.option("start", datetime)
        self._patients: dict[str, _Patient] = {}
        self._pending: deque[Observation] = deque()
        self._urgent, self._progress = asyncio.Event(), asyncio.Event()
        self._counts: Counter[str] = Counter()
        self._is_down = self._is_catching_up = False
        self._retry_s = _FIRST_RETRY_S

    def accepts(self, item: Item) -> bool:
        return isinstance(item, REPORTED)

    async def write(self, items: Sequence[Item]) -> None:
        while len(self._pending) >= (self._keep if self._is_catching_up else min(self._keep, _HOLD_BACK_AT)):
            self._progress.clear()
            self._urgent.set()
            await self._progress.wait()
        handover = Handover.of(items)
        for event in items:
            if isinstance(event, Event):
                self._take(event, handover.deadline(event))

    def _take(self, event: Event, deadline: float) -> None:
        if event.patient not in self._patients:
            self._patients[event.patient] = _Patient(subject_of(event.patient, self._system), self._every_s)
        patient = self._patients[event.patient]
        age_s = event.latency_ms / 1000 if isinstance(event.latency_ms, float) else 0.0
        # Taken anew from each event, so that a device's clock cannot drift away from the wall's.
        patient.epoch = self._start.timestamp() if self._start else time.time() - age_s - event.t
        if isinstance(event, ShockAdvice):
            # Also from a recording, as a server cannot tell that from a patient.
            deadline = min(deadline, time.monotonic() - age_s + FRESH_FOR_S)
        self._queue(patient, patient.findings.add(event), deadline)

    def _queue(self, patient: _Patient, findings: Iterable[Finding], deadline: float = math.inf) -> None:
        for finding in findings:
            self._pending.append(Observation(finding, patient.subject, patient.epoch, deadline))
            if finding.urgent or len(self._pending) >= self._batch:
                self._urgent.set()

    async def watch(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_GATHER_S):
                    await self._urgent.wait()
            self._urgent.clear()
            await self._send_all()

    async def close(self) -> None:
        for patient in self._patients.values():
            self._queue(patient, patient.findings.sum_up())
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LAST_TRIES_S):
                    await self._send_all()
        finally:
            if self._pending:
                log.warning("%s never took its last %d observations", self.name, len(self._pending))
            await self._server.close()

    async def _send_all(self) -> None:
        while self._pending:
            try:
                await self._send_batch()
            except BundleError as error:
                if error.status in _MAYBE_ONE_ENTRY_OR_TOO_MANY:
                    # Smaller batches, and then another one first, so that nothing blocks the rest for ever.
                    self._pending.rotate(-1 if self._batch == 1 else 0)
                    self._batch = max(min(self._batch, len(self._pending)) // 2, 1)
                if not self._is_down:
                    self._is_down = self._is_catching_up = True
                    self._say("down", f"{error}; keeping the observations and trying again")
                self._progress.set()
                await asyncio.sleep(max(self._retry_s, error.wait_s))
                self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
            else:
                self._retry_s, self._batch = _FIRST_RETRY_S, min(self._batch + 1, self._most_in_batch)
                self._progress.set()
                if self._is_down:
                    self._is_down = False
                    self._counts["reconnects_total"] += 1
                    self._say("up", "working again")
        self._is_catching_up = False

    async def _send_batch(self) -> None:
        batch = list(itertools.islice(self._pending, self._batch))
        bundle = Bundle(lambda now: [each.entry(now, put=self._put) for each in batch], [o.deadline for o in batch])
        statuses = await self._server.post(bundle)
        again, refused = [], []
        for status in statuses:
            observation = self._pending.popleft()
            if 200 <= status < 300 or (status == _ALREADY_THERE and not self._put):
                continue
            if status >= 500 or status in _WORTH_RETRYING:
                self._pending.append(observation)
                again.append(status)
            else:
                refused.append(status)
        if refused:
            self._counts["dropped_total"] += len(refused)
            remedy = "see its log, and the options subject and method"
            self._say(
                "warning", f"the server refused {len(refused)} observations with {refused[0]}: {remedy}", len(refused)
            )
        if again:
            raise BundleError(f"the server answers {again[0]} for some observations")

    def _say(self, state: State, message: str, count: int | None = None) -> None:
        if self.report:
            self.report(state, message, count)

    def own_metrics(self) -> dict[str, float]:
        return {"queue_depth": len(self._pending), "sink_up": -self._is_down, **self._counts}


def _one_of(address: Address, key: str, default: str, other: str) -> str:
    value = address.query.get(key, default)
    if value not in (default, other):
        raise UsageError(f"{address}: {key} cannot be {value!r}: choose {default} or {other}")
    return value
