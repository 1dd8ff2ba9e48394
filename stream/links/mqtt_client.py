"""aiomqtt's client, fit for a ward's traffic and for links that fail at any moment.

All use of the private parts of aiomqtt 2.5 and paho 2.2 is here.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from math import inf
from typing import Any

import aiomqtt
import paho.mqtt.client as paho

from .mqtt_buffer import PacketBuffer

# How long reading may keep the event loop.
_READ_FOR_S = 0.02
# A host that has lost its cable refuses nothing, and TCP asks again ever more rarely.
_CONNECT_WITHIN_S = 1.0
# The most that a PUBLISH of ours adds to its topic and payload: header, lengths, number and an expiry.
_PUBLISH_OVERHEAD_BYTES = 15
# paho logs each failure, which we report as a status anyway.
_LOGGER = logging.getLogger("cardiostream.mqtt")
_LOGGER.setLevel(logging.CRITICAL)


class MqttClient(aiomqtt.Client):
    """Hands each message to `on_message` at once, where aiomqtt would queue it without a bound.

    It keeps to the limits that an MQTT 5 broker announces, which paho and aiomqtt ignore. `refusals` counts,
    by reason, the messages that were past them or that the broker turned down.
    """

    def __init__(self, on_message: Callable[[aiomqtt.Message], None] | None, **options: Any) -> None:
        super().__init__(logger=_LOGGER, **options)
        self.pending_calls_threshold = 1 << 16
        self._handle = on_message
        self._packets = 0
        self._is_cut = False
        self.refusals: Counter[str] = Counter()
        self._limits: Any = None
        self._client.connect_timeout = _CONNECT_WITHIN_S
        self._buffer = PacketBuffer(self._client._sock_recv, has_properties=self._client.protocol == paho.MQTTv5)
        self._client._sock_recv = self._buffer.receive  # type: ignore[method-assign, assignment]

    async def send(
        self, topic: str, payload: bytes, qos: int = 0, *, retain: bool = False, properties: Any = None
    ) -> None:
        """Publish as far as the broker allows. It would cut the line for anything more, at each new attempt."""
        limits = self._limits
        if len(topic.encode()) + len(payload) + _PUBLISH_OVERHEAD_BYTES > getattr(limits, "MaximumPacketSize", inf):
            self.refusals["Packet too large"] += 1
            return
        retain = retain and bool(getattr(limits, "RetainAvailable", True))
        await self.publish(topic, payload, min(qos, getattr(limits, "MaximumQoS", qos)), retain, properties)

    async def cut(self) -> None:
        """Close the socket without a goodbye. aiomqtt cannot, and leaves it open after a refusal or a timeout."""
        self._is_cut = True
        if (line := self._client.socket()) is not None and line.fileno() >= 0:
            self._loop.remove_writer(line.fileno())
            self._client._sock_close()
        for outcome in (self._connected, self._disconnected):
            if not outcome.done():
                outcome.cancel()
            elif not outcome.cancelled():
                outcome.exception()
        if self._misc_task:
            self._misc_task.cancel()
            await asyncio.wait([self._misc_task])

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        self._packets += 1
        if self._handle:
            self._handle(aiomqtt.Message._from_paho_message(message))

    def _on_connect(self, *arguments: Any) -> None:
        self._limits = arguments[4]
        in_flight = self._client.max_inflight_messages
        self._client._max_inflight_messages = min(in_flight, getattr(self._limits, "ReceiveMaximum", in_flight))
        super()._on_connect(*arguments)

    def _on_publish(self, *arguments: Any) -> None:
        self._packets += 1
        if (reason := arguments[3]).is_failure:
            self.refusals[str(reason)] += 1
        super()._on_publish(*arguments)

    def _on_socket_open(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        def start() -> None:
            self._loop.add_reader(sock.fileno(), self._guarded, self._read)
            self._misc_task = self._loop.create_task(self._misc_loop())

        self._while_open(sock, start)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        def start() -> None:
            # If `_read` has written it all meanwhile, nothing would take the writer away again.
            if client.want_write():
                self._loop.add_writer(sock.fileno(), self._guarded, client.loop_write)

        self._while_open(sock, start)

    def _while_open(self, sock: Any, register: Callable[[], None]) -> None:
        # paho may call from the connecting thread. By the loop's turn the socket can be closed, and its number reused.
        def on_the_loop() -> None:
            if not self._is_cut and self._client.socket() is sock:
                register()

        self._loop.call_soon_threadsafe(on_the_loop)

    def _read(self) -> None:
        # At one packet for each turn of a busy loop, a backlog would build up unseen in the socket.
        until = time.monotonic() + _READ_FOR_S
        while (line := self._client.socket()) is not None:
            before, decrypted = self._packets, getattr(line, "pending", int)
            # A piece mostly ends inside a packet, whose rest would bring the next piece, and so on through a flood.
            self._buffer.may_refill = time.monotonic() <= until or bool(decrypted())
            self._client.loop_read()
            while self._handle and not self._client._in_packet["command"] and (message := self._buffer.take_message()):
                self._handle(message)
                if message.qos:
                    self._client._send_puback(message.mid)
            # A broker lets 20 messages be under way, so waiting for the loop's next turns would limit their rate.
            if self._client.want_write():
                self._client.loop_write()
            # What is in our buffer, or what TLS has decrypted already, will not wake the loop again.
            is_pending = line.fileno() >= 0 and (self._buffer or decrypted())
            if not is_pending and (self._packets == before or time.monotonic() > until):
                return

    def _guarded(self, call: Callable[[], object]) -> None:
        try:
            call()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)
