"""Reading an MQTT socket in large pieces.

paho makes four system calls and a dozen objects for each message, which is a quarter of a core for 100 beds.
"""

import functools
from collections.abc import Callable

import aiomqtt

_PIECE_BYTES = 1 << 16
_PUBLISH = 0x30
_topic = functools.lru_cache(maxsize=8192)(lambda name: aiomqtt.Topic(name.decode()))


class PacketBuffer:
    """Stands between paho and its socket. Whole messages that lie in it can be taken without paho."""

    def __init__(self, receive: Callable[[int], bytes], *, has_properties: bool) -> None:
        self._receive, self._has_properties = receive, has_properties
        self._data, self._at = b"", 0
        # While this is false, the socket seems empty.
        self.may_refill = True

    def __bool__(self) -> bool:
        return self._at < len(self._data)

    def receive(self, most: int) -> bytes:
        """As the socket's `recv`."""
        if not self:
            if not self.may_refill:
                raise BlockingIOError
            self._data, self._at = self._receive(max(most, _PIECE_BYTES)), 0
        piece = self._data[self._at : self._at + most]
        self._at += len(piece)
        return piece

    def take_message(self) -> aiomqtt.Message | None:
        """Call between packets. Gives a whole, plain PUBLISH (MQTT 5, section 3.3), and leaves all else to paho."""
        data, at = self._data, self._at
        if len(data) - at < 5 or data[at] & 0xF4 != _PUBLISH or data[at + 1] & data[at + 2] & 0x80:
            return None
        qos, retain, length = data[at] >> 1 & 1, bool(data[at] & 1), data[at + 1]
        at, length = (at + 3, length - 0x80 + (data[at + 2] << 7)) if length & 0x80 else (at + 2, length)
        end = at + length
        topic_end = at + 2 + (data[at] << 8 | data[at + 1])
        body = topic_end + 2 * qos + self._has_properties
        if not body <= end <= len(data) or (self._has_properties and data[body - 1]):
            return None
        try:
            topic = _topic(data[at + 2 : topic_end])
        except ValueError:
            return None
        self._at = end
        number = int.from_bytes(data[topic_end : topic_end + 2 * qos])
        return aiomqtt.Message(topic, data[body:end], qos, retain, number, None)
