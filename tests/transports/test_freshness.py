"""Advice that waits anywhere between the outbox and the operating system must not leave decided."""

import asyncio
import contextlib
import json
import os
import signal
import termios
import threading
import time

import aiomqtt
import msgspec
import numpy as np
import pylsl

from cardiostream.sinks import CsvSink, JsonlSink, LslSink, MqttSink, SerialSink
from cardiostream.stream.address import Address
from cardiostream.stream.events.beats import Beat
from cardiostream.stream.events.outcome import ShockOutcome
from cardiostream.stream.events.shock import ShockAdvice
from cardiostream.stream.links.mqtt import Broker
from cardiostream.stream.links.mqtt_sender import Outgoing
from cardiostream.stream.live import iterate
from cardiostream.stream.live.handover import TRANSIT_S, Handover
from cardiostream.stream.live.outbox import Delivery
from cardiostream.stream.live.pump import Pump
from cardiostream.stream.routing import FROM_SOURCE
from cardiostream.stream.tasks import cancel_all
from tests.devices import side_by_side, unique
from tests.links import Mosquitto, MqttClient, needs_mosquitto, wait_until
from tests.stream.toys import Advisor, Scripted, block_of, signal_of, until
from tests.support import chain

# Past the 2 s of an advice, and short of the 3 s after which a broker is given up.
STALL_S = 2.1
IN_FLIGHT = 20


def shock(t):
    return ShockAdvice(patient="p", t=t, advice="shock", rhythm="vf", probability=1.0, reason="")


def outcome(t):
    return ShockOutcome(patient="p", t=t, probability=0.5, amsa_mv_hz=9.0)


@contextlib.asynccontextmanager
async def pumping(sink):
    pump = Pump(sink, (), lambda *_: None)
    running = asyncio.create_task(pump.run())
    try:
        await pump.tried.wait()
        yield pump
        await until(lambda: not pump.outbox)
    finally:
        await cancel_all([running])
        await pump.finish()


def offer(pump, *events):
    now = time.monotonic()
    for event in events:
        pump.offer(Delivery(FROM_SOURCE, event, now))
    return now


async def the_loop_stops_at_its_next_turn(broker, client):
    class Stopping(MqttSink):
        async def write(self, items):
            asyncio.get_running_loop().call_soon(time.sleep, STALL_S)
            await super().write(items)

    async with pumping(Stopping(f"{broker.url}/out")) as pump:
        since = offer(pump, shock(1), shock(2))
        await until(lambda: len(client.events("shock_advice")) == 2)
    assert [m.timestamp - since < 2 for m in client.messages if m.topic.endswith("advice")] == [True, True]
    assert [event["advice"] for event in client.events("shock_advice")] == ["shock", "shock"]


async def the_broker_is_slow_to_acknowledge(broker, client):
    async with pumping(MqttSink(f"{broker.url}/out")) as pump:
        broker.process.send_signal(signal.SIGSTOP)
        offer(pump, *map(shock, range(50)), outcome(49))
        await asyncio.sleep(STALL_S)
        broker.process.send_signal(signal.SIGCONT)
        await until(lambda: len(client.events("shock_advice")) == 50)
    # What the broker had been sent is out of our hands.
    assert [e["advice"] for e in client.events("shock_advice")] == ["shock"] * IN_FLIGHT + ["undecided"] * 30
    assert (client.events("shock_outcome"), pump.outbox.expired, pump.outbox.written) == ([], 1, 50)


async def the_broker_is_lost_in_mid_batch(broker, client):
    class Killing(MqttSink):
        async def write(self, items):
            written.append([item.t for item in items])
            await super().write(items)

    class Fatal(Beat, tag="fatal"):
        def to_json(self):
            if len(written) == 1:
                broker.kill()
            return super().to_json()

    written, beats = [], [Beat(patient="p", t=n, r=n, rr_ms=None) for n in range(60)]
    async with pumping(Killing(f"{broker.url}/out")) as pump:
        offer(pump, *beats, Fatal(patient="p", t=60, r=60, rr_ms=None), shock(61))
        await asyncio.sleep(STALL_S)
        broker.start()
    assert written[-1][0] > 60 - IN_FLIGHT - 1, "what was acknowledged does not go again"
    assert (written[-1][-1], pump.outbox.expired, pump.outbox.written) == (60, 1, 61)
    assert not client.events("shock_advice")


@needs_mosquitto
def test_mqtt(tmp_path):
    def scenario(case):
        with Mosquitto(tmp_path) as broker, MqttClient(broker, "out/#") as client:
            asyncio.run(case(broker, client))

    side_by_side(
        scenario, [the_loop_stops_at_its_next_turn, the_broker_is_slow_to_acknowledge, the_broker_is_lost_in_mid_batch]
    )


def nearly_stale(*events, left_s=0.3):
    handover = Handover(events)
    for event in events:
        handover.goes_stale(event, time.monotonic() + TRANSIT_S + left_s)
    return handover


@needs_mosquitto
async def test_a_line_that_is_cut_delivers_nothing_later(broker):
    will = aiomqtt.Will("out/status", b'{"state": "down"}')
    with MqttClient(broker, "out/status") as client:
        with contextlib.suppress(InterruptedError):
            async with Broker(Address.parse(f"{broker.url}/out")).connect(will=will) as line:
                broker.process.send_signal(signal.SIGSTOP)
                # More than the broker's buffer takes, and less than ours does.
                await line.send("out/filler", bytes(300_000))
                await line.send("out/status", b'{"state": "old"}')
                raise InterruptedError
        broker.process.send_signal(signal.SIGCONT)
        await until(lambda: client.events("status"))
    assert client.events("status") == [{"state": "down"}]


@needs_mosquitto
async def test_messages_that_overfill_the_socket_all_arrive(broker):
    with MqttClient(broker, "out") as client:
        async with Broker(Address.parse(f"{broker.url}/out")).connect() as line:
            await line.sender.send_all(Outgoing("out", bytes([n]) * 6_000_000, n % 2) for n in range(3))
        await until(lambda: len(client.messages) == 3)
    assert [(m.payload[-1], len(m.payload)) for m in client.messages] == [(n, 6_000_000) for n in range(3)]


def test_a_pipe_gets_advice_as_it_is_when_there_is_room(monkeypatch):
    reading, writing = os.pipe()
    beats = [Beat(patient="p", t=n, r=n, rr_ms=None) for n in range(3000)]
    items = nearly_stale(shock(1), *beats, shock(2), outcome(2))
    items.goes_stale(items[0], time.monotonic() + 60)
    with os.fdopen(reading, "rb") as source:
        events = []
        (reader := threading.Timer(0.4, lambda: events.extend(map(json.loads, source)))).start()
        with os.fdopen(writing, "w") as stdout:
            monkeypatch.setattr("sys.stdout", stdout)
            (sink := JsonlSink()).open()
            sink.write(items)
        reader.join()
    assert [event.get("advice", event["t"]) for event in events] == ["shock", *range(3000), "undecided"]
    assert items.left_out == {id(items[-1])}


def test_files_get_advice_as_it_is_when_it_is_written(tmp_path):
    for sink, name in ((JsonlSink(tmp_path / "e.jsonl"), "e.jsonl"), (CsvSink(tmp_path, "e"), "e.shock_advice.csv")):
        sink.open()
        sink.write(items := nearly_stale(shock(1), outcome(1), left_s=-1))
        sink.close()
        assert "undecided" in (tmp_path / name).read_text()
        assert items.left_out == {id(items[1])}


def test_a_serial_line_is_made_when_the_port_can_take_it(pty):
    (sink := SerialSink(pty.url)).open()
    termios.tcflow(pty._host, termios.TCOOFF)
    items = nearly_stale(shock(1), left_s=0.1)
    (resume := threading.Timer(0.15, termios.tcflow, (pty._host, termios.TCOON))).start()
    with contextlib.suppress(TimeoutError):
        sink.write(items)
    resume.join()
    sink.write(items)
    assert wait_until(pty.read).startswith(b"$CSADV,1,1.000,UNDECIDED,")
    sink.close()


def test_lsl_judges_each_push():
    class Slow(ShockAdvice, tag="shock_advice"):
        def to_json(self):
            time.sleep(0.2)
            return super().to_json()

    (sink := LslSink(f"lsl://{(name := unique('late'))}")).open()
    inlets = [pylsl.StreamInlet(pylsl.resolve_byprop("name", n, timeout=30)[0]) for n in (name, f"{name}-shock_advice")]
    for inlet in inlets:
        inlet.open_stream(30)
    sink.write(nearly_stale(Slow(**msgspec.structs.asdict(shock(1))), shock(2), left_s=0.1))
    texts, numbers = ([inlet.pull_sample(30)[0][0] for _ in range(2)] for inlet in inlets)
    del inlets, inlet
    sink.close()
    assert json.loads(texts[1])["advice"] == "undecided"
    assert np.isnan(numbers).all()


async def test_the_iterator_judges_advice_as_it_yields(monkeypatch):
    write = iterate._Iterated.write

    async def stopping(sink, items):
        asyncio.get_running_loop().call_soon(time.sleep, 0.3)
        await write(sink, items)

    async def script(feed):
        ecg = signal_of("ecg")
        feed.open("p", [ecg]).put(block_of(ecg, 0, 1), time.monotonic() - 1.75)

    monkeypatch.setattr(iterate._Iterated, "write", stopping)
    assert [event.advice async for event in chain(Advisor())(Scripted(script)).events(silence_s=99)] == ["undecided"]
