"""aiomqtt's client, fit for a ward's traffic and for links that fail at any moment.

All use of the private parts of aiomqtt 2.5 and paho 2.2 is here.
"""

import asyncio
import contextlib
import logging
import socket
import struct
import sys
import time
from collections.abc import Callable
from typing import Any

import aiomqtt
import paho.mqtt.client as paho

from .mqtt_buffer import PacketBuffer
from .mqtt_sender import Outgoing, Sender

# How long reading may keep the event loop.
_READ_FOR_S = 0.02
# A host that has lost its cable refuses nothing, and TCP asks again ever more rarely.
_CONNECT_WITHIN_S = 1.0
_LINGER = struct.Struct("HH" if sys.platform == "win32" else "ii")
# paho logs each failure, which we report as a status anyway.
_LOGGER = logging.getLogger("cardiostream.mqtt")
_LOGGER.setLevel(logging.CRITICAL)


class MqttClient(aiomqtt.Client):
    """Hands each message to `on_message` at once, where aiomqtt would queue it without a bound.

    Publish through `send` or `sender`: aiomqtt's `publish` would not keep to the broker's limits.
    """

    def __init__(self, on_message: Callable[[aiomqtt.Message], None] | None, **options: Any) -> None:
        # The sender has a window of its own, so paho must hold nothing back.
        super().__init__(logger=_LOGGER, max_inflight_messages=0, **options)
        self._handle = on_message
        self._packets = 0
        self._is_cut = False
        self.sender = Sender(self._client, self.timeout, self._write_later)
        self.refusals = self.sender.refusals
        self._client.connect_timeout = _CONNECT_WITHIN_S
        self._buffer = PacketBuffer(self._client._sock_recv, has_properties=self._client.protocol == paho.MQTTv5)
        self._client._sock_recv = self._buffer.receive  # type: ignore[method-assign, assignment]

    async def send(self, topic: str, payload: bytes, qos: int = 0, *, retain: bool = False) -> None:
        await self.sender.send_all([Outgoing(topic, payload, qos, retain)])

    async def __aexit__(self, *failure: Any) -> None:
        self._discard_unsent_on_close(False)
        await super().__aexit__(*failure)

    def _discard_unsent_on_close(self, discard: bool) -> None:
        """After a plain close, the system would go on trying, and deliver old advice when a cable is put back."""
        line: Any = self._client.socket()
        if line is not None:
            with contextlib.suppress(OSError):
                line.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER.pack(discard, 0))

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
        self.sender.limits = arguments[4]
        self._discard_unsent_on_close(True)
        super()._on_connect(*arguments)

    def _on_disconnect(self, *arguments: Any) -> None:
        self.sender.disconnected()
        super()._on_disconnect(*arguments)

    def _on_publish(self, *arguments: Any) -> None:
        self._packets += 1
        self.sender.answered(arguments[2], arguments[3])
        super()._on_publish(*arguments)

    def _on_socket_open(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        def start() -> None:
            self._loop.add_reader(sock.fileno(), self._guarded, self._read)
            self._misc_task = self._loop.create_task(self._misc_loop())

        self._while_open(sock, start)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if not self.sender.is_writing:
            self._write_later()

    def _write_later(self) -> None:
        sock: Any = self._client.socket()

        def start() -> None:
            # If `_read` has written it all meanwhile, nothing would take the writer away again.
            if sock is not None and self._client.want_write():
                self._loop.add_writer(sock.fileno(), self._guarded, self._write)

        self._while_open(sock, start)

    def _write(self) -> None:
        if self._client.want_write():
            self._client.loop_write()
        self.sender.feed()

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
            self._write()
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
