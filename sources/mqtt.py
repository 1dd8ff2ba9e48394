"""Samples from an MQTT topic, for one patient or for a ward."""

import asyncio
import time

import aiomqtt

from ..stream.address import Address
from ..stream.errors import GraphError, InputError, UsageError
from ..stream.links.mqtt import BROKER_OPTIONS, Broker, until_lost
from ..stream.links.retry import Link
from ..stream.links.sample_message import MAX_MESSAGE_BYTES
from ..stream.source import Feed, Source
from ..stream.tasks import run_together
from .links.chunk import Chunk
from .links.device import Device
from .links.layout import QUERY_OPTIONS, Query
from .links.payloads import PayloadDecoder
from .links.tally import Tally, excerpt

MAX_PATIENTS = 256
MAX_NAME_LETTERS = 200
RETIRE_AFTER_S = 60.0
_TICK_S = 0.1


class MqttSource(Source):
    """`mqtt://HOST/ward/+/ecg`, where the first `+` names the patient; without one there is a single patient.

    Up to `?max_patients=` are admitted as they come, and each is retired after `?retire_s=` of silence.
    """

    def __init__(self, address: str) -> None:
        parsed = Address.parse(address)
        self._broker = Broker(parsed)
        parsed.allow_only((*QUERY_OPTIONS, *BROKER_OPTIONS, "max_patients", "retire_s"))
        self.name, self._query, levels = self._broker.name, Query(parsed), self._broker.topic.split("/")
        if any(len(level) > 1 and {"+", "#"} & set(level) for level in levels) or "#" in levels[:-1]:
            raise UsageError(f"{self.name}: + and # must be whole levels of the topic, and # the last")
        # A shared subscription's first two levels are not in the topics that come.
        levels = levels[2:] if levels[0] == "$share" else levels
        self._patient_level = levels.index("+") if "+" in levels else None
        self.patient = None if "+" in levels else self._query.patient or "patient"
        if "+" in levels and self._query.patient:
            raise UsageError(f"{self.name}: the + level names the patients, so leave out ?patient=")
        if "#" in levels and "+" not in levels and not self._query.patient:
            raise UsageError(f"{self.name} could mix patients up: name them with a + level, or add ?patient=")
        self._max_patients = parsed.option("max_patients", int, MAX_PATIENTS, ge=1)
        self._retire_s = parsed.option("retire_s", float, RETIRE_AFTER_S, gt=0)
        self._decoder, self.signals = PayloadDecoder(self._query), self._query.signals

    async def run(self, feed: Feed) -> None:
        self._feed, self._tally, self._link = feed, Tally(feed.status), Link(feed.status)
        self._devices: dict[str, Device] = {}
        self._connected_at: float | None = None
        try:
            await run_together(self._link.keep(self._connection), self._tend())
        finally:
            self._tally.say_totals()
            for device in self._devices.values():
                device.close()

    async def _connection(self) -> None:
        try:
            async with self._broker.connect(self._receive) as client:
                self._connected_at = time.monotonic()
                self._link.up(f"subscribed to {self._broker.topic}")
                await until_lost(client)
        finally:
            self._connected_at = None
            for device in self._devices.values():
                device.interrupt()

    def _receive(self, message: aiomqtt.Message) -> None:
        arrived, topic, payload = time.monotonic(), message.topic.value, message.payload
        patient = self.patient if self._patient_level is None else topic.split("/")[self._patient_level]
        device = self._devices.get(patient or "")
        tally = device.tally if device else self._tally
        if message.retain:
            self._tally.count("retained messages, which are not live", f"one is on {topic[:80]}")
        elif len(payload) > MAX_MESSAGE_BYTES:
            tally.count("oversized messages", f"{len(payload)} bytes is over {MAX_MESSAGE_BYTES}")
        else:
            try:
                layout, samples, index = self._decoder.decode(payload)
            except InputError as error:
                tally.count("messages that are not samples", f"{excerpt(payload)}: {error}")
                return
            if device := device or self._admit(patient or ""):
                device.put(topic, layout, Chunk(samples, arrived, index, vouched=index is not None))

    def _admit(self, patient: str) -> Device | None:
        if not 1 <= len(patient) <= MAX_NAME_LETTERS:
            self._tally.count("messages without a usable patient", f"a name has 1 to {MAX_NAME_LETTERS} characters")
        elif len(self._devices) >= self._max_patients:
            detail = f"{patient} is not analysed, as there are {self._max_patients} already; see ?max_patients="
            self._tally.count("messages of patients over the limit", detail)
        else:
            self._devices[patient] = Device(
                self._feed, patient, self.name, may_reorder=True, realtime=self._query.realtime
            )
        return self._devices.get(patient)

    async def _tend(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            self._tally.tick(time.monotonic())
            for patient, device in list(self._devices.items()):
                if not device.inlet:
                    # Building a graph takes a while, and a whole ward may have come at once.
                    await asyncio.sleep(0)
                now = time.monotonic()
                try:
                    device.tick(now)
                except GraphError as error:
                    if self._patient_level is None:
                        raise
                    self._tally.count("times that a patient was turned away", f"{patient}: {error}")
                    del self._devices[patient]
                    continue
                # While the broker is away, it is not the patient who is silent.
                silent_s = now - max(device.heard_at, self._connected_at or now)
                if self._patient_level is not None and silent_s > self._retire_s:
                    device.say("info", f"retired after {self._retire_s:g} s of silence")
                    self._devices.pop(patient).close()
