import asyncio
import json
import signal
import socket
import subprocess
import time

import numpy as np
import pytest

from cardiostream.app.addresses import open_source
from cardiostream.sinks import MqttSink
from cardiostream.sources import Simulator
from cardiostream.sources.links.survey import describe
from cardiostream.stream import InputError, UsageError
from cardiostream.stream.address import Address
from cardiostream.stream.events.beats import Beat
from cardiostream.stream.links.mqtt import Broker
from cardiostream.stream.links.mqtt_sender import Outgoing
from cardiostream.stream.links.sample_message import decode_block
from tests.devices import Engine, paced, side_by_side, sinus
from tests.links import Mosquitto, MqttClient, free_port, needs_mosquitto, wait_until
from tests.support import COMMAND, cli

pytestmark = needs_mosquitto
ECG = sinus(20)


def message(number, size=25, **changes):
    samples = ECG[number * size : (number + 1) * size, None].tolist()
    return {"rate": 250, "channels": ["ecg"], "unit": "mV", "index": number * size, "samples": samples} | changes


@pytest.mark.parametrize("options", ["qos=0", "qos=1", "version=3"])
def test_samples_in_and_events_out(broker, options):
    sink = f"{broker.url}/out?waveforms=1&{options}"
    with MqttClient(broker, "out/#") as client, Engine(f"{broker.url}/in?patient=ann&{options}", sink) as engine:
        engine.wait_until_up()
        for number in range(60):
            client.publish("in", message(number), qos=1)
        wait_until(lambda: len(client.events("shock_advice")) == 6 and client.events("active_alarms"))
    assert client.events("shock_advice")[-1]["advice"] == "no_shock"
    assert {m.qos for m in client.messages if m.topic == "out/ann/shock_advice"} == {int(options == "qos=1")}
    blocks = [decode_block(m.payload, "ecg") for m in client.messages if m.topic == "out/ann/samples/ecg"]
    np.testing.assert_array_equal(np.vstack([block.samples for block in blocks])[:, 0], ECG[:1500])


def test_bad_messages_are_counted_reported_once_and_passed_over(broker):
    with MqttClient(broker) as client:
        client.publish("in", message(77), retain=True, qos=1)
        time.sleep(0.2)
        with Engine(f"{broker.url}/in") as engine:
            engine.wait_until_up()
            order = [*range(10), 11, 10, 12, 12, 5, *range(14, 60)]
            for step in paced(len(order) / 100, 0.01):
                client.publish("in", message(order[step]))
                if step in (45, 50, 55):
                    client.publish("in", b"<html>")
                    client.publish("in", b" " * 2**20 + b"1")
                    client.publish("in", message(0, channels=["ecg", "ppg"], samples=[[1, 2]]))
            received = engine.wait_for_samples(1500)
    np.testing.assert_array_equal(received, np.where(np.arange(1500) // 25 == 13, np.nan, ECG[:1500]))
    assert [(gap.start, gap.end) for gap in engine.events("gap")] == [(1.3, 1.4)]
    for words, total in [
        ("retained", 1),
        ("repeated", 2),
        ("lost", 25),
        ("not samples", 3),
        ("oversized", 3),
        ("their channels", 3),
    ]:
        assert len(engine.said(words, "warning")) == 1
        assert engine.said(words)[-1].count == total


def test_a_lasting_change_of_channels_is_taken_up(broker):
    with MqttClient(broker) as client, Engine(f"{broker.url}/in") as engine:
        engine.wait_until_up()
        for n in paced(4):
            two = {"channels": ["ecg", "V1"], "samples": np.repeat(message(n)["samples"], 2, 1).tolist()}
            client.publish("in", message(n, **(two if n >= 15 else {})))
        wait_until(lambda: len(engine.events("shock_advice")) >= 3)
    assert engine.blocks()[-1].samples.shape[1] == 2
    assert engine.blocks()[-1].t == pytest.approx(4, abs=0.4)
    assert len(engine.said("their channels", "warning")) == 1


def test_a_wildcard_admits_patients_up_to_the_limit_and_retires_the_silent(broker):
    with MqttClient(broker) as client, Engine(f"{broker.url}/ward/+/ecg?max_patients=2&retire_s=1") as engine:
        engine.wait_until_up()
        for name in ("ann", "bob", "cy"):
            client.publish(f"ward/{name}/ecg", message(0, 500))
        wait_until(lambda: len(engine.said("retired")) == 2)
        assert not engine.events("shock_advice", "cy")
        assert "cy is not analysed" in engine.said("over the limit")[0].message
        client.publish("ward/cy/ecg", message(0, 500))
        wait_until(lambda: engine.events("shock_advice", "cy"))
    assert {advice.patient for advice in engine.events("shock_advice")} == {"ann", "bob", "cy"}


def test_a_patient_who_cannot_be_analysed_harms_no_other(broker):
    with MqttClient(broker) as client, Engine(f"{broker.url}/ward/+") as engine:
        engine.wait_until_up()
        client.publish("ward/fridge", message(0, channels=["temperature"]))
        wait_until(lambda: engine.said("turned away: fridge"))
        client.publish("ward/ann", message(0, 500))
        wait_until(lambda: engine.events("shock_advice", "ann"))


def test_no_name_reaches_another_topic(broker):
    names = ["a/b", "#", "+", "..", "../x", "$SYS", "a%2Fb", "nul\0", "Zoë 1"]
    with MqttClient(broker, "#") as client:
        for name in names:
            with Engine(Simulator(seconds=1, patient=name), f"{broker.url}/out"):
                wait_until(lambda name=name: name in [event["patient"] for event in client.events("shock_advice")])
    topics = [m.topic.split("/") for m in client.messages if m.topic.endswith("shock_advice")]
    assert all(len(levels) == 3 and levels[0] == "out" and ".." not in levels[1] for levels in topics)
    assert len({levels[1] for levels in topics}) == len(names)
    assert topics[-1][1] == "Zoë 1"


def test_only_the_status_is_retained_and_the_will_replaces_it(broker):
    command = [*COMMAND, "run", "sim://sinus", "--only", "shock", "--to", f"{broker.url}/out"]
    with MqttClient(broker, "out/#") as client, subprocess.Popen(command) as engine:
        try:
            wait_until(lambda: client.events("shock_advice"), 120)
            with MqttClient(broker, "out/#") as late:
                wait_until(lambda: late.events("shock_advice"))
        finally:
            engine.kill()
        wait_until(lambda: client.events("status")[-1]["state"] == "down")
    assert [(m.topic, json.loads(m.payload)["state"]) for m in late.messages if m.retain] == [("out/status", "up")]
    with MqttClient(broker, "out/#") as later:
        assert wait_until(lambda: later.events("status"))[0]["message"] == "the engine was lost"


@pytest.mark.parametrize("fault", ["killed", "frozen"])
def test_events_wait_for_the_broker_but_stale_advice_does_not(broker, fault):
    with (
        MqttClient(broker, "out/#") as client,
        Engine(Simulator().paced(2), f"{broker.url}/out", only="shock,beats") as engine,
    ):
        wait_until(lambda: client.events("beat"))
        broker.kill() if fault == "killed" else broker.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: engine.said("trying again", "down"))
        lost_at = engine.events("shock_advice")[-1].t
        time.sleep(2.5 if fault == "killed" else 0)
        # The subscriber must be back before the engine is, or the broker has nobody to give them to.
        engine._loop.call_soon_threadsafe(time.sleep, 0.5)
        time.sleep(0.05)
        broker.start() if fault == "killed" else broker.process.send_signal(signal.SIGCONT)
        wait_until(lambda: engine.said("working again"))
        back_at = engine.events("shock_advice")[-1].t
        wait_until(lambda: client.events("beat")[-1]["t"] > back_at)
    beats = {beat.r for beat in engine.events("beat") if lost_at < beat.t <= back_at}
    assert beats <= {beat["r"] for beat in client.events("beat")}
    assert back_at - lost_at >= (4 if fault == "killed" else 0)
    assert all(advice["latency_ms"] <= 2000 for advice in client.events("shock_advice"))
    assert len(client.events("shock_advice")) < client.events("shock_advice")[-1]["t"]


def test_events_for_an_absent_broker_are_bounded(broker):
    broker.kill()
    with Engine(Simulator().paced(20), f"{broker.url}/out?keep=10", only="beats") as engine:
        wait_until(lambda: len(engine.events("beat")) > 30)
        assert engine.runner.metrics()["queue_depth"][f"{broker.url}/out"] <= 10
        wait_until(lambda: engine.said("dropped"))
        broker.start()


def test_the_sink_keeps_to_a_brokers_limits_and_counts_what_it_refuses(tmp_path):
    (tmp_path / "acl").write_text("topic read #\ntopic out/+/beat\ntopic out/status\n")

    def scenario(case):
        setting, reason = case
        with (
            Mosquitto(tmp_path, f"allow_anonymous true\n{setting}") as limited,
            MqttClient(limited, "out/#") as client,
            Engine(Simulator().paced(5), f"{limited.url}/out?waveforms=1", only="shock,beats") as engine,
        ):
            wait_until(lambda: len(client.events("beat")) > 5 and (not reason or engine.said(reason, "warning")))
            assert bool(engine.runner.metrics()["dropped_total"].get(f"{limited.url}/out")) == bool(reason)
        assert not engine.said("lost the broker")

    cases = [("retain_available false\nmax_qos 0", ""), (f"acl_file {tmp_path}/acl", "Not authorized")]
    side_by_side(scenario, [*cases, ("max_packet_size 250", "too large")])


async def test_no_more_messages_are_in_flight_than_the_broker_takes(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_inflight_messages 3") as limited:
        async with Broker(Address.parse(f"{limited.url}/out")).connect() as client:
            drawn = []
            sending = asyncio.create_task(
                client.sender.send_all(drawn.append(n) or Outgoing("out", b"", 1) for n in range(10))
            )
            await asyncio.sleep(0)
            assert len(drawn) == client._client._inflight_messages == 3
            await sending
            assert len(drawn) == 10


@pytest.mark.parametrize("count", [1, 3])
async def test_a_write_that_fails_is_a_connection_error_so_its_batch_comes_again(broker, count):
    sink = MqttSink(f"{broker.url}/out")
    await sink.open()
    broker.kill()
    with pytest.raises(ConnectionError):
        await sink.watch()
    with pytest.raises(ConnectionError):
        await sink.write([Beat(patient="p", t=n, r=n, rr_ms=None) for n in range(count)])
    await sink.close()


def test_the_event_loop_that_windows_starts_with_is_refused_with_its_remedy(monkeypatch):
    monkeypatch.setattr(asyncio, "ProactorEventLoop", asyncio.BaseEventLoop, raising=False)
    with pytest.raises(UsageError, match="SelectorEventLoop"):
        asyncio.run(MqttSink(f"mqtt://127.0.0.1:{free_port()}/out").open())


def test_a_broker_without_mqtt_5_is_asked_again_in_3_1_1():
    levels = []
    with socket.create_server(("127.0.0.1", 0)) as old:
        old.settimeout(30)
        with Engine(f"mqtt://127.0.0.1:{old.getsockname()[1]}/in", wait=False):
            for _ in range(2):
                with old.accept()[0] as line:
                    levels.append(line.recv(1024).partition(b"MQTT")[2][0])
                    line.sendall(b"\x20\x02\x00\x01")  # CONNACK: unacceptable protocol version
    assert levels == [5, 4]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """A CA, and certificates of its making for the broker and a client."""
    folder = tmp_path_factory.mktemp("tls")

    def make(name, *more):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", f"{name}.key"]
        command = ["openssl", "req", "-x509", *key, "-out", f"{name}.pem", "-subj", f"/CN={name}", *more]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    make("ca", "-addext", "keyUsage=keyCertSign")
    for name in ("broker", "client"):
        leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
        make(name, "-CA", "ca.pem", "-CAkey", "ca.key", *leaf)
    return folder


def test_tls_with_a_ca_and_a_client_certificate(keys):
    files = f"cafile {keys}/ca.pem\ncertfile {keys}/broker.pem\nkeyfile {keys}/broker.key"
    with Mosquitto(keys, f"{files}\nrequire_certificate true\nuse_identity_as_username true") as secure:
        address = f"mqtts://127.0.0.1:{secure.port}"
        query = f"ca={keys}/ca.pem&cert={keys}/client.pem&key={keys}/client.key"
        with (
            Engine(f"{address}/out/+/samples/ecg?{query}") as reader,
            reader.wait_until_up() and Engine(Simulator(seconds=2), f"{address}/out?waveforms=1&{query}"),
        ):
            wait_until(lambda: len(reader.events("shock_advice", "sinus")) >= 2)
        with pytest.raises(InputError, match=r"not trusted.*\?ca="):
            describe(open_source(f"{address}/in"))
        with pytest.raises(InputError, match="client certificate"):
            describe(open_source(f"{address}/in?ca={keys}/ca.pem"), 3.5)


def test_a_password_comes_from_the_environment_or_a_file_and_is_never_shown(tmp_path, monkeypatch):
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "ann", "s3cret"], check=True)
    (tmp_path / "password").write_text("s3cret\r\n", "utf-8-sig")
    with Mosquitto(tmp_path, f"password_file {tmp_path}/users") as guarded:
        where = f"127.0.0.1:{guarded.port}/in"
        with Engine(f"mqtt://ann@{where}?password_file={tmp_path}/password") as engine:
            assert engine.said("subscribed")
        monkeypatch.setenv("CARDIOSTREAM_MQTT_PASSWORD", "s3cret")
        with Engine(f"mqtt://{where}?username=ann") as engine:
            assert engine.said("subscribed")
        monkeypatch.setenv("CARDIOSTREAM_DEBUG", "1")
        refused = cli("run", f"mqtt://ann:wr0ng@{where}", "--only", "shock")
    assert refused.returncode == 1
    assert "refuses the login" in refused.stderr
    assert "wr0ng" not in refused.stdout + refused.stderr
    for password in ("wr0ng/x", "12/wr0ng", "wr0ng?x"):
        with pytest.raises(UsageError) as refusal:
            open_source(f"mqtt://ann:{password}@{where}")
        assert "wr0ng" not in str(refusal.value)
