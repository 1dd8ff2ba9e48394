"""From an engine's MQTT output to a dashboard, with no analysis in between."""

import asyncio
import signal
from collections import Counter
from contextlib import suppress
from typing import Literal
from urllib.parse import unquote

import aiomqtt
import msgspec

from ...sinks.dashboard import DashboardSink
from ...stream import events
from ...stream.address import Address
from ...stream.errors import InputError, UsageError
from ...stream.events.alarms import Alarm
from ...stream.events.base import Detail, Event, Status
from ...stream.links.mqtt import BROKER_OPTIONS, Broker, until_lost
from ...stream.links.retry import Link
from ...stream.links.sample_message import MAX_MESSAGE_BYTES, decode_block
from ...stream.signal import Item
from ..commands.common import complain
from ..live import STOP_SIGNALS

_KINDS: list[type[Event]] = [getattr(events, name) for name in dir(events)]
_BY_TYPE = {kind.__struct_config__.tag: kind for kind in _KINDS if not issubclass(kind, Detail)}


class Relay:
    """Subscribes to everything under the engine's topic, and reconnects for as long as it runs."""

    def __init__(self, address: str, dashboard: DashboardSink) -> None:
        parsed = Address.parse(address)
        if parsed.scheme not in ("mqtt", "mqtts"):
            raise UsageError(f"{parsed} is no engine's output: give the mqtt://HOST/TOPIC that it runs --to")
        parsed.allow_only((*BROKER_OPTIONS, "waveforms"))
        self._broker = Broker(parsed)
        self._root = self._broker.topic.removesuffix("#").rstrip("/")
        if not self._root or {"+", "#"} & set(self._root):
            raise UsageError(f"{parsed}: give the engine's own topic, with no + or #")
        self._broker.topic = f"{self._root}/#"
        self._dashboard = dashboard
        self._counts: Counter[str] = Counter()
        self._link = Link(self._report)
        dashboard.metrics = self._metrics

    def run_until_stopped(self, seconds: float | None = None) -> None:
        """Run until `seconds` pass, or Ctrl-C or SIGTERM comes."""
        # A shell starts background jobs with SIGINT ignored, and asyncio would then leave it so.
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        # aiomqtt needs add_reader, which Windows's default loop lacks.
        with suppress(TimeoutError, KeyboardInterrupt), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as loop:
            loop.run(asyncio.wait_for(self.run(), seconds))

    async def run(self) -> None:
        """Until cancelled."""
        try:
            await self._dashboard.open()
            await self._link.keep(self._listen)
        finally:
            await self._dashboard.close()

    async def _listen(self) -> None:
        async with self._broker.connect(self._take) as client:
            self._link.up("connected again")
            await until_lost(client)

    def _report(self, state: Literal["up", "down"], message: str) -> None:
        if state == "down" or self._counts["failures_total"]:
            self._counts["failures_total" if state == "down" else "reconnects_total"] += 1
            complain(message, "warning" if state == "down" else "note")
            self._dashboard.show([Status(t=0.0, component="broker", state=state, message=message)])

    def _take(self, message: aiomqtt.Message) -> None:
        levels = message.topic.value[len(self._root) + 1 :].split("/")
        # Of all that a broker may have retained, only the engine's status says anything about now.
        if message.retain and levels != ["status"]:
            return
        try:
            self._dashboard.show(self._decoded(levels, message.payload))
        except (InputError, msgspec.MsgspecError, RecursionError) as error:
            self._counts["dropped_total"] += 1
            if self._counts["dropped_total"] == 1:
                complain(f"skipping what cannot be read, first on {message.topic.value}: {error}", "warning")

    def _decoded(self, levels: list[str], payload: bytes) -> list[Item]:
        if len(payload) > MAX_MESSAGE_BYTES:
            raise InputError(f"it is over {MAX_MESSAGE_BYTES} bytes")
        match levels:
            case [patient, "samples", name]:
                return [decode_block(payload, unquote(name), unquote(patient))]
            case [patient, "active_alarms"]:
                return self._alarm_changes(unquote(patient), msgspec.json.decode(payload, type=list[Alarm]))
            case [_, kind] | [kind] if kind in _BY_TYPE:
                return [msgspec.json.decode(payload, type=_BY_TYPE[kind])]
        return []

    def _alarm_changes(self, patient: str, active: list[Alarm]) -> list[Item]:
        """What began or ended while we were not listening."""
        shown = {alarm.alarm: alarm for alarm in self._dashboard.active_alarms(patient)}
        began = [alarm for alarm in active if alarm.alarm not in shown]
        ended = [shown[name] for name in shown.keys() - {alarm.alarm for alarm in active}]
        return [*began, *(msgspec.structs.replace(alarm, active=False) for alarm in ended)]

    def _metrics(self) -> dict[str, dict[str, float]]:
        names = ("dropped_total", "reconnects_total", "failures_total")
        return {name: {self._broker.name: self._counts[name]} for name in names}
