"""Sending samples over each transport, in the format that its source reads."""

import asyncio
import contextlib
import os
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Protocol, TypeAlias
from urllib.parse import quote, urlencode

import numpy as np

from ...sources.links.layout import QUERY_OPTIONS, Query
from ...stream.address import Address
from ...stream.errors import InputError, UsageError
from ...stream.signal import Block, Signal

Send: TypeAlias = Callable[[Block], Awaitable[None]]

# LSL keeps nothing for a reader that is not there yet, so playing waits this long for one, and then for the rest.
FIRST_READER_S, OTHER_READERS_S = 10.0, 1.5
# Closing an outlet or a port drops what the other end has not yet taken.
LINGER_S = 0.5


class Outlet(Protocol):
    # What `run` should be given to read it.
    readers: list[str]

    def connect(self) -> AbstractAsyncContextManager[Send]:
        """Failures that may pass are `OSError`s."""


def open_outlet(text: str, signals: Sequence[Signal], patient: str) -> Outlet:
    address = Address.parse(text)
    if address.scheme == "lsl":
        return _Lsl(address, signals)
    if address.scheme in ("mqtt", "mqtts"):
        return _Mqtt(address, patient)
    if address.scheme == "serial" or (address.path == "-" and not address.scheme):
        return _Lines(address, signals[0])
    raise UsageError(f"play cannot send to {address}: use lsl://, mqtt://, mqtts://, serial:// or -")


class _Lsl:
    """The first signal is NAME, and one at another rate NAME-<signal>."""

    def __init__(self, address: Address, signals: Sequence[Signal]) -> None:
        from ...stream.links.lsl import stream_name

        address.allow_only(("type",))
        self._type, name = address.option("type", str), stream_name(address)
        if not name:
            raise UsageError("name the stream to play, as in lsl://bed1")
        self._names = {signal: f"{name}-{signal.name}" if n else name for n, signal in enumerate(signals)}
        self.readers = [f"lsl://{quote(each)}" for each in self._names.values()]

    @contextlib.asynccontextmanager
    async def connect(self) -> AsyncIterator[Send]:
        from ...stream.links.lsl import load_pylsl, open_outlet, stream_type

        outlets = {}
        for n, (signal, name) in enumerate(self._names.items()):
            kind = (not n and self._type) or stream_type(signal.channels[0].role)
            outlets[signal] = open_outlet(name, kind, signal.channels, rate_hz=signal.rate_hz)
        for enough, within_s in ((any, FIRST_READER_S), (all, OTHER_READERS_S)):
            deadline = time.monotonic() + within_s
            while not enough(o.have_consumers() for o in outlets.values()) and time.monotonic() < deadline:  # noqa: ASYNC110
                await asyncio.sleep(0.02)
        began = load_pylsl().local_clock()

        async def send(block: Block) -> None:
            outlets[block.signal].push_chunk(block.samples, began + block.t)

        yield send
        await asyncio.sleep(LINGER_S)


class _Mqtt:
    """Every signal goes on the one topic, in which a + stands for the recording's name."""

    def __init__(self, address: Address, patient: str) -> None:
        from ...stream.links.mqtt import BROKER_OPTIONS, Broker, topic_level

        self._broker = Broker(address)
        address.allow_only(BROKER_OPTIONS)
        levels = [topic_level(patient) if level == "+" else level for level in self._broker.topic.split("/")]
        self._topic = "/".join(levels)
        if {"+", "#"} & set(self._topic):
            raise UsageError(f"{address}: cannot publish on a wildcard; only a whole + level stands for the patient")
        self.readers = [str(address)]

    @contextlib.asynccontextmanager
    async def connect(self) -> AsyncIterator[Send]:
        from ...stream.links.sample_message import encode_block

        async with self._broker.connect() as client:

            async def send(block: Block) -> None:
                await client.send(self._topic, encode_block(block), self._broker.qos)
                if client.refusals:
                    raise InputError(f"{self._broker.name} refuses the samples: {', '.join(client.refusals)}")

            yield send


class _Lines:
    """Text has one rate, so only the first signal is sent. With `?scale=`, it is sent as a board's raw counts."""

    def __init__(self, address: Address, signal: Signal) -> None:
        from ...stream.links.serial import SerialPort

        address.allow_only((*QUERY_OPTIONS, "baud") if address.scheme else QUERY_OPTIONS)
        self._port, self._signal, query = SerialPort(address) if address.scheme else None, signal, Query(address)
        if query.rate_hz not in (None, signal.rate_hz):
            raise UsageError(f"{address}: the recording's rate is {signal.rate_hz:g} Hz; correct or leave out ?rate=")
        roles, units = [c.role for c in signal.channels], [c.unit for c in signal.channels]
        try:
            self._layout = query.layout(len(roles), rate_hz=signal.rate_hz, names=roles, units=units)
        except InputError:
            self._layout = None  # type: ignore[assignment]
        if not self._layout or query.picks:
            raise UsageError(f"{address}: the recording's channels are {','.join(roles)}; leave out ?channels=")
        names = [
            role if roles.count(role) == 1 else f"{role}{roles[: n + 1].count(role)}" for n, role in enumerate(roles)
        ]
        described = {"rate": f"{signal.rate_hz:g}", "channels": ",".join(names), "unit": ",".join(units)}
        self.readers = [f"{address}?{urlencode(described | address.query, safe=',', quote_via=quote)}"]

    @contextlib.asynccontextmanager
    async def connect(self) -> AsyncIterator[Send]:
        try:
            if self._port:
                self._port.open()
            yield self._send
            await asyncio.sleep(LINGER_S if self._port else 0)
        finally:
            if self._port:
                self._port.close()

    async def _send(self, block: Block) -> None:
        if block.signal != self._signal:
            return
        raw = block.samples / np.array(self._layout.gains) + np.array(self._layout.offsets)
        lines = (",".join(f"{value:.8g}" for value in row) for row in raw.tolist())
        data = "".join("!\n" if set(line.split(",")) == {"nan"} else f"{line}\n" for line in lines).encode()
        if self._port:
            self._port.write(data)
        while data and not self._port:
            data = data[os.write(1, data) :]
