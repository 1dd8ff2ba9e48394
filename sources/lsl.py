"""Samples from Lab Streaming Layer outlets."""

import asyncio
import time

from ..stream.address import Address
from ..stream.call_thread import CallThread
from ..stream.errors import UsageError
from ..stream.links.lsl import load_pylsl
from ..stream.links.retry import Link
from ..stream.source import Feed, Source
from ..stream.tasks import run_together
from .links import BATCH_S
from .links.device import MAX_SIGNALS, Device
from .links.lsl_inlet import LslInlet, OtherDevice
from .links.stamps import StampReader

# How long the first stream waits for the patient's others. One that comes later restarts the analysis.
GATHER_S = 1.5


class LslSource(Source):
    """One patient's numeric streams, as `lsl://NAME` or `lsl://?type=ECG`, on one time base.

    Labels and units come from each stream's description, unless the address's query overrides them.
    """

    def __init__(self, *addresses: str) -> None:
        if not 1 <= len(set(addresses)) == len(addresses) < MAX_SIGNALS:
            raise UsageError(f"an LSL source takes 1 to {MAX_SIGNALS - 1} addresses, each once")
        self._inlets = [LslInlet(Address.parse(address)) for address in addresses]
        self.name = " ".join(inlet.name for inlet in self._inlets)
        self.patient = next((inlet.query.patient for inlet in self._inlets if inlet.query.patient), "patient")

    async def run(self, feed: Feed) -> None:
        load_pylsl()
        realtime = all(inlet.query.realtime for inlet in self._inlets)
        device = Device(
            feed, self.patient or "patient", self.name, expected=len(self._inlets), gather_s=GATHER_S, realtime=realtime
        )
        try:
            await run_together(*(_follow(inlet, str(n), device) for n, inlet in enumerate(self._inlets)))
        finally:
            device.close()


async def _follow(inlet: LslInlet, key: str, device: Device) -> None:
    worker, link = CallThread(inlet.name), Link(device.say)

    async def connection() -> None:
        try:
            layout, called = await worker.call(inlet.connect)
            link.up(f"connected to {called}: {layout}")
            reader = StampReader(layout.rate_hz, device.tally)
            while True:
                pulled = await worker.call(inlet.pull)
                if len(pulled.stamps):
                    for chunk in reader.chunks(*pulled):
                        device.put(key, layout, chunk)
                device.tick(time.monotonic())
                await asyncio.sleep(BATCH_S)
        except OtherDevice as error:
            device.say("warning", str(error))
            raise
        finally:
            # Also waits for the thread to leave liblsl, in which it must not be when the process ends.
            await worker.call(inlet.close)

    try:
        await link.keep(connection)
    finally:
        worker.end()
