"""Sample lines on standard input."""

import asyncio
import os
import stat
import time

from ..stream.address import Address
from ..stream.call_thread import CallThread
from ..stream.errors import InputError, UsageError
from ..stream.source import Feed, Source
from .links import BATCH_S
from .links.chunk import Chunk
from .links.device import Device
from .links.layout import QUERY_OPTIONS, Query
from .links.lines import LineDecoder

_READ_BYTES = 4096


class StdinSource(Source):
    """`-?rate=250&channels=ecg`: lines as on a serial port, perhaps under a header, until the input ends.

    No sample is dropped: a writer that is faster than the engine is made to wait.
    """

    name = "stdin"

    def __init__(self, address: str = "-") -> None:
        parsed = Address.parse(address)
        parsed.allow_only(QUERY_OPTIONS)
        self._query = Query(parsed)
        self.patient, self.signals = self._query.patient or "patient", self._query.signals
        if not self._query.rate_hz:
            raise UsageError("standard input needs its sample rate: write '-?rate=250&channels=ecg&unit=mV'")
        try:
            self.live = not stat.S_ISREG(os.fstat(0).st_mode)
        except OSError:
            raise InputError("standard input is closed: pipe samples into it") from None

    async def run(self, feed: Feed) -> None:
        realtime, worker = self.live and self._query.realtime, CallThread(self.name)
        device = Device(feed, self.patient or "patient", self.name, expected=1, realtime=realtime)
        decoder = LineDecoder(self._query, device.tally, header=True)
        try:
            while True:
                data, arrived = await worker.call(lambda: (os.read(0, _READ_BYTES), time.monotonic()))
                for layout, samples, _ in decoder.decode(data or b"\n"):
                    device.put("", layout, Chunk(samples, arrived))
                device.tick(arrived)
                if not data:
                    break
                if device.inlet:
                    await device.inlet.room()
                if len(data) < _READ_BYTES:
                    await asyncio.sleep(BATCH_S)
        except OSError as error:
            raise InputError(f"cannot read standard input: {error.strerror}") from None
        finally:
            worker.end()
            device.close()
        if not device.inlet:
            raise InputError("standard input held no samples: send one a line, as in 512 or 512,300")
