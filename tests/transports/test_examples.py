import asyncio
import json
import runpy
import select
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from cardiostream.app import Monitor
from cardiostream.sinks import DashboardSink
from cardiostream.sinks.serial import advice_line
from cardiostream.sources.links.lines import parse_line
from cardiostream.sources.simulator import Simulator, simulate
from tests.devices import Engine, unique
from tests.links import MqttClient, wait_until
from tests.support import COMMAND, cli

EXAMPLES = Path(__file__).parents[2] / "examples"
Controller = runpy.run_path(str(EXAMPLES / "aed" / "controller.py"))["Controller"]


def test_the_bedside_feed(broker, tmp_path):
    stream = f"lsl://{unique('bedside')}"
    text = (EXAMPLES / "bedside.toml").read_text().replace("1883", str(broker.port)).replace("lsl://bedside", stream)
    (config := tmp_path / "bedside.toml").write_text(text)
    with MqttClient(broker, "ward/#") as client, subprocess.Popen([*COMMAND, "run", config]) as engine:
        try:
            wait_until(lambda: client.events("status"), 120)
            assert cli("play", "sim://arrest?seconds=25", "--to", stream, "--speed", 10).returncode == 0
            wait_until(lambda: "vf" in [alarm["alarm"] for alarm in client.events("bed-4/alarm")])
        finally:
            engine.terminate()
    assert engine.returncode == 0


def test_the_wrist_band(broker):
    with Engine(f"{broker.url}/bands/+", f"{broker.url}/results", only="pulse") as engine:
        engine.wait_until_up()
        options = f"--port {broker.port} --seconds 20 --speed 10".split()
        shown = subprocess.check_output([sys.executable, EXAMPLES / "wrist_band.py", *options], text=True, timeout=120)
    *_, rate_bpm, _, _ = shown.split()
    assert len(shown.splitlines()) == 13
    assert int(rate_bpm) == pytest.approx(simulate("running", 20, seed=1).truth.rate_bpm(16), abs=8)


async def test_the_subscriber_hears_an_arrest_and_knows_when_the_engine_is_gone():
    opened = asyncio.get_running_loop().create_future()
    monitor = Monitor(Simulator("sinus:4,vf").paced(5), only="alarms")
    monitor.add(DashboardSink("http://127.0.0.1:0", on_open=opened.set_result))
    monitor.prepare()
    engine = asyncio.create_task(monitor.run())
    command = [sys.executable, EXAMPLES / "subscriber.py", await opened]
    subscriber = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE)
    try:
        async with asyncio.timeout(60):
            await subscriber.stdout.readuntil(b"alarm vf began\n")
            engine.cancel()
            await subscriber.stdout.readuntil(b"no connection, so no advice\n")
    finally:
        engine.cancel()
        subscriber.kill()
        await asyncio.gather(engine, subscriber.communicate(), return_exceptions=True)


def test_the_subscriber_takes_old_advice_for_undecided():
    show, advice = runpy.run_path(str(EXAMPLES / "subscriber.py"))["show"], {}
    for patient, (on_the_way_s, latency_ms) in enumerate([(0, 5), (2.1, 5), (1.1, 1000), (-60, 5)]):
        stamps = {"wall": time.time() - on_the_way_s, "latency_ms": latency_ms}
        show({"type": "shock_advice", "patient": patient, "advice": "shock", "reason": "", **stamps}, advice)
    assert list(advice.values()) == ["shock", "undecided", "undecided", "undecided"]


def test_an_operator_of_ones_own():
    done = cli("run", EXAMPLES / "own_operator" / "graph.toml", "--speed", 0)
    [pause] = [event for event in map(json.loads, done.stdout.splitlines()) if event["type"] == "pause"]
    assert 3 < pause["seconds"] < 5


def test_the_aed_prototype_shocks_once():
    shown = subprocess.check_output([sys.executable, EXAMPLES / "aed" / "prototype.py"], text=True, timeout=200)
    steps = [line.split(":")[0] for line in shown.splitlines() if not line.startswith("$")]
    assert steps[-3:] == ["charge", "confirm", "shock"]
    assert steps.count("shock") == 1


def line(n, advice="shock"):
    return advice_line(n, n, advice, 0.9, 0.5)


@pytest.mark.parametrize("second", [4, 7])
@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda n: line(n, "undecided"), "undecided"),
        (lambda n: line(n, "no_shock"), "no_shock"),
        (lambda n: line(n).replace(b"0.9", b"0.8"), "corrupt"),
        (lambda n: line(n)[:12] + b"\n", "corrupt"),
        (lambda n: line(n - 1), "stale"),
        (lambda n: line(n + 1), "stale"),
        (lambda n: b"", "stale"),
        (lambda n: line(n) + line(n + 1, "undecided"), "undecided"),
    ],
)
def test_the_controller_disarms_while_charging_or_charged(fault, reason, second):
    steps = []
    controller = Controller(lambda *step: steps.append(step))
    for n in range(1, second + 1):
        controller.step(fault(n) if n == second else line(n), 100 + n)
    controller.step(b"", 100.9 + second)
    assert [step for step, _ in steps] == ["charge", *["confirm"] * (second == 7), "disarm"]
    assert reason in steps[-1][1]


def test_the_controller_takes_no_backlog_for_advice():
    steps = []
    controller = Controller(lambda *step: steps.append(step))
    for n in range(1, 20):
        controller.step(line(n), 100 + n + max(n - 3, 0) * 0.6)
    assert steps[-1] == ("disarm", "stale: the line is late")
    assert "shock" not in dict(steps)


def test_the_controller_disarms_when_its_port_goes(pty):
    command = [sys.executable, EXAMPLES / "aed" / "controller.py", pty.path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as controller:
        numbers = iter(range(1, 10_000))
        wait_until(lambda: pty.write(line(next(numbers))) and select.select([controller.stdout], [], [], 0.2)[0])
        pty.unplug()
        assert [step.split(":")[0] for step in controller.stdout] == ["charge", "disarm"]


ARDUINO = r"""
#include <iostream>
const int A0 = 14, INPUT = 0;
unsigned long clockUs = 0;
unsigned long micros() { return clockUs += 7; }
void pinMode(int, int) {}
int digitalRead(int) { return clockUs > 900000; }
int analogRead(int) { return clockUs += 110, 512; }
struct { void begin(long) {} template <class T> void println(T v) { std::cout << v << "\r\n"; } } Serial;
#include "ecg_sender.ino"
int main() { setup(); while (clockUs < 1002000) loop(); }
"""


@pytest.mark.skipif(not shutil.which("c++"), reason="install the package g++ to run the Arduino sketch")
def test_the_sketch_sends_250_lines_a_second(tmp_path):
    (tmp_path / "board.cpp").write_text(ARDUINO)
    subprocess.run(["c++", "-I", EXAMPLES / "aed" / "ecg_sender", "board.cpp"], cwd=tmp_path, check=True)
    sent = subprocess.check_output([tmp_path / "a.out"]).split()
    assert len(sent) == 250
    assert (parse_line(sent[0]), sent[-1]) == (([512], ()), b"!")
