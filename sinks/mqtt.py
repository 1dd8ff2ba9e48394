"""Events, and samples if asked, to an MQTT broker."""

import contextlib
import functools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..stream.address import Address
from ..stream.errors import UsageError
from ..stream.events.alarms import Alarm
from ..stream.events.base import FRESH_FOR_S, Event, State, Status
from ..stream.links.mqtt import BROKER_OPTIONS, Broker, topic_level, until_lost
from ..stream.links.mqtt_client import MqttClient
from ..stream.links.mqtt_sender import Outgoing
from ..stream.links.sample_message import encode_block
from ..stream.live.handover import Handover
from ..stream.signal import CLEAN_PPG, Block, Item
from ..stream.sink import AsyncSink

# Waveforms are for displays: 0.01 uV is plenty, and halves a message.
_WAVEFORM_DECIMALS = 5
_PERISHABLE = ("shock_advice", "shock_outcome")
# Advice must still be fresh behind the backlog of a reconnection, and beyond the broker.
_TRANSIT_S = 0.5
_ALARMS_EVERY_S = 2.0
_REFUSALS_EVERY_S = 10.0
# Stream time that has gone back this far is that of a new patient under the same name.
_NEW_STREAM_S = 30.0
_MOST_PATIENTS = 10_000
_level = functools.lru_cache(maxsize=4096)(topic_level)


@dataclass
class _Standing:
    """A patient's latest alarm of each kind."""

    alarms: dict[str, Alarm] = field(default_factory=dict)
    t: float = 0.0
    sent_at: float = -math.inf


class MqttSink(AsyncSink):
    """Publishes on `TOPIC/<patient>/<type>`; with `?waveforms=1` also `TOPIC/<patient>/samples/<signal>`.

    Only `TOPIC/status` is retained: it says whether this engine is up, and is its last will. While the
    broker is down, up to `?keep=` events wait for it, except advice that goes stale.
    """

    batch_size = 200

    def __init__(self, address: str) -> None:
        parsed = Address.parse(address)
        self._broker = Broker(parsed)
        parsed.allow_only((*BROKER_OPTIONS, "waveforms", "keep"))
        self.name, self._topic = self._broker.name, self._broker.topic.rstrip("/")
        if not self._topic or {"+", "#"} & set(self._topic):
            raise UsageError(f"{self.name}: a sink's topic cannot hold + or #; the patient is added to it")
        self.wants_samples = parsed.option("waveforms", bool, False)
        self.wants_derived_samples = (CLEAN_PPG,) if self.wants_samples else False
        self.capacity = parsed.option("keep", int, 100_000, ge=1)
        self._connection = contextlib.AsyncExitStack()
        self._client: MqttClient | None = None
        self._failure: aiomqtt.MqttError | None = None
        self._opened_at = 0.0
        self._refused, self._refusals_said_at = 0, -math.inf
        self._standing: dict[str, _Standing] = {}
        self._expiry = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        self._expiry.MessageExpiryInterval = round(FRESH_FOR_S)
        # Packed anew for each advice, it would take most of the time between its check and the socket.
        vars(self._expiry)["pack"] = functools.cache(self._expiry.pack)
        self._expiry.pack()  # type: ignore[no-untyped-call]

    def keeps_when_stale(self, event: Event) -> bool:
        # Advice that waited out an outage is of no use. On a sound link, no second may go missing.
        return event.type not in _PERISHABLE or time.monotonic() - self._opened_at > FRESH_FOR_S

    async def open(self) -> None:
        will = aiomqtt.Will(f"{self._topic}/status", self._state("down", "the engine was lost"), 1, True)
        self._failure = None
        self._client = await self._connection.enter_async_context(self._broker.connect(will=will))
        self._opened_at = time.monotonic()
        await self._announce("up", "the engine is running")

    async def write(self, items: Sequence[Item]) -> None:
        assert self._client
        if self.wants_samples:
            self._note_alarms(items)
        try:
            await self._client.sender.send_all(self._messages(Handover.of(items)))
            if self.wants_samples:
                await self._remind_of_alarms(items)
        except aiomqtt.MqttError as error:
            raise self._lost(error) from None
        if time.monotonic() - self._refusals_said_at >= _REFUSALS_EVERY_S:
            self._say_refusals()

    def own_metrics(self) -> dict[str, float]:
        return {"dropped_total": self._refused}

    async def watch(self) -> None:
        assert self._client
        try:
            await until_lost(self._client)
        except aiomqtt.MqttError as error:
            raise self._lost(error) from None

    async def close(self) -> None:
        self._say_refusals()
        with contextlib.suppress(ConnectionError):
            async with self._connection:
                try:
                    if self._client and not self._failure:
                        await self._announce("down", "the engine has stopped")
                finally:
                    self._client = None
                if self._failure:
                    # Cuts the line, where a goodbye would wait for a broker that is not there.
                    raise self._failure

    def _messages(self, items: Handover) -> Iterator[Outgoing]:
        """Each is drawn at the moment that it can be written."""
        for item in items:
            topic = f"{self._topic}/{_level(item.patient)}" if item.patient else f"{self._topic}/_"
            confirm = functools.partial(items.confirm, item)
            if isinstance(item, Block):
                payload = encode_block(item, _WAVEFORM_DECIMALS)
                yield Outgoing(f"{topic}/samples/{_level(item.signal.name)}", payload, on_done=confirm)
                continue
            topic, qos, expiry = f"{topic}/{_level(item.type)}", self._broker.qos, None
            # A broker must not keep advice for a subscriber that is away, and only MQTT 5 can tell it so.
            if item.type in _PERISHABLE:
                qos, expiry = (qos, self._expiry) if self._broker.version == 5 else (0, None)
            message = Outgoing(topic, item.to_json(), qos, False, expiry, confirm)
            if event := items.as_of_now(item, _TRANSIT_S):
                yield message if event is item else message._replace(payload=event.to_json())

    def _note_alarms(self, items: Sequence[Item]) -> None:
        for item in items:
            if isinstance(item, Alarm):
                self._standing.setdefault(item.patient, _Standing()).alarms[item.alarm] = item
            elif isinstance(item, Event) and item.per_second:
                standing = self._standing.setdefault(item.patient, _Standing())
                if item.t < standing.t - _NEW_STREAM_S:
                    standing.alarms.clear()
                standing.t = item.t

    async def _remind_of_alarms(self, items: Sequence[Item]) -> None:
        """Alarms are sent on change, so a display that joins later is told which are active."""
        assert self._client
        now = time.monotonic()
        for patient in {item.patient for item in items} & self._standing.keys():
            standing = self._standing[patient]
            if now - standing.sent_at >= _ALARMS_EVERY_S:
                standing.sent_at = now
                active = b",".join(alarm.to_json() for alarm in standing.alarms.values() if alarm.active)
                topic = f"{self._topic}/{_level(patient)}/active_alarms"
                await self._client.send(topic, b"[%s]" % active, self._broker.qos)
        if len(self._standing) > _MOST_PATIENTS:
            del self._standing[min(self._standing, key=lambda patient: self._standing[patient].sent_at)]

    async def _announce(self, state: State, message: str) -> None:
        assert self._client
        try:
            await self._client.send(f"{self._topic}/status", self._state(state, message), 1, retain=True)
        except aiomqtt.MqttError as error:
            raise self._lost(error) from None

    def _say_refusals(self) -> None:
        refusals = self._client.refusals if self._client else {}
        while refusals:
            reason, count = refusals.popitem()
            self._refused, self._refusals_said_at = self._refused + count, time.monotonic()
            if self.report:
                message = f"the broker refused {count} messages ({reason}): check its access list and limits"
                self.report("warning", message, count)

    def _state(self, state: State, message: str) -> bytes:
        return Status(t=0.0, wall=time.time(), component="engine", state=state, message=message).to_json()

    def _lost(self, error: BaseException) -> ConnectionError:
        self._failure = aiomqtt.MqttError(str(error))
        return ConnectionError(f"lost the broker at {self._broker.host}:{self._broker.port} ({error})")
