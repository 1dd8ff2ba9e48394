"""Publishing with no queue between the making of a message and the socket."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from math import inf
from typing import Any, NamedTuple

import aiomqtt
import paho.mqtt.client as paho

# As mosquitto's default. A broker that freezes can have been sent no more than these.
MOST_IN_FLIGHT = 20
# The most that a PUBLISH of ours adds to its topic and payload: header, lengths, number and an expiry.
_PUBLISH_OVERHEAD_BYTES = 15
# If it was this process that stood still, the broker's answers are there to be read.
_LAST_LOOK_S = 0.05


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False
    properties: Any = None
    # Called once the broker has acknowledged or refused it; at QoS 0, once the socket has it.
    on_done: Callable[[], object] | None = None


class Sender:
    """Draws a message from its supply only when it can be written there and then, so that none ages in paho.

    It keeps to the `limits` that an MQTT 5 broker announces, which paho and aiomqtt ignore. `refusals` counts,
    by reason, the messages that were past them or that the broker turned down. `finish_writing` is called
    when the socket was too full for the whole of a message.
    """

    def __init__(self, client: paho.Client, patience_s: float, finish_writing: Callable[[], None]) -> None:
        self.limits: Any = None
        self.refusals: Counter[str] = Counter()
        self.is_writing = False
        self._client, self._patience_s, self._finish_writing = client, patience_s, finish_writing
        self._supply: Iterator[Outgoing] | None = None
        self._in_flight: dict[int, Outgoing] = {}
        self._answers = 0
        self._failure: Exception | None = None
        self._turn, self._wake = asyncio.Lock(), asyncio.Event()

    async def send_all(self, messages: Iterable[Outgoing]) -> None:
        """Return when each is done. Raises `MqttError`, or what `messages` raises."""
        async with self._turn:
            self._supply, self._failure = iter(messages), None
            try:
                self.feed()
                while self._is_busy:
                    await self._wait_for_answers()
            finally:
                self._supply = None
            if self._failure:
                raise self._failure

    @property
    def _is_busy(self) -> bool:
        return bool(self._supply or self._in_flight) and not self._failure

    async def _wait_for_answers(self) -> None:
        answers = self._answers
        for wait_s in (self._patience_s, _LAST_LOOK_S):
            if self._client.socket() is None:
                raise aiomqtt.MqttError("the connection has ended")
            self._wake.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await self._wake.wait()
            if self._answers > answers or not self._is_busy:
                return
        raise aiomqtt.MqttError(f"it took nothing for {self._patience_s:g} s")

    def feed(self) -> None:
        """Send as many as the broker and the socket have room for. Call it whenever either may have more."""
        window = min(MOST_IN_FLIGHT, getattr(self.limits, "ReceiveMaximum", MOST_IN_FLIGHT)) if self._supply else 0
        try:
            while self._supply and len(self._in_flight) < window and not self._client.want_write():
                if message := next(self._supply, None):
                    self._write(message)
                else:
                    self._supply = None
        except Exception as error:
            self._supply, self._failure = None, error
        if not self._is_busy:
            self._wake.set()

    def answered(self, number: int, reason: Any) -> None:
        self._answers += 1
        if reason.is_failure:
            self.refusals[str(reason)] += 1
        if (message := self._in_flight.pop(number, None)) and message.on_done:
            message.on_done()

    def disconnected(self) -> None:
        self._wake.set()

    def _write(self, message: Outgoing) -> None:
        topic, payload, qos, retain, properties, on_done = message
        limits = self.limits
        # A broker would cut the line for anything past its limits, at each new attempt.
        if len(topic.encode()) + len(payload) + _PUBLISH_OVERHEAD_BYTES > getattr(limits, "MaximumPacketSize", inf):
            self.refusals["Packet too large"] += 1
            if on_done:
                on_done()
            return
        qos, retain = min(qos, getattr(limits, "MaximumQoS", qos)), retain and getattr(limits, "RetainAvailable", True)
        self.is_writing = True
        try:
            queued = self._client.publish(topic, payload, qos, bool(retain), properties)
            self._in_flight[queued.mid] = message
            if failure := queued.rc or self._client.loop_write():
                raise aiomqtt.MqttCodeError(failure, "Could not publish message")
        finally:
            self.is_writing = False
        if self._client.want_write():
            self._finish_writing()
