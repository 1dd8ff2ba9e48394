"""The ward benchmark's beds as devices on a broker: what the wire adds to the cost of a bed."""

import json
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from bench.common import COMMAND
from bench.figure import Figure
from bench.speed._beds import ECG_HZ, PPG_HZ, write_beds
from tests.links import Mosquitto, MqttClient, wait_until

SETTLE_S, SECONDS = 12, 15
CONNECT, PUBLISH = 0x10, 0x30


def messages(path: Path) -> list[list[list[bytes]]]:
    """By kind of bed, then by tenth of a second: its ECG's message and its wrist's."""

    def message(table: np.ndarray, rate_hz: int, names: list[str], unit: object, tenth: int) -> bytes:
        first, last = tenth * rate_hz // 10, (tenth + 1) * rate_hz // 10
        fields = {"rate": rate_hz, "channels": names, "unit": unit, "index": first}
        return json.dumps(fields | {"samples": table[first:last].round(3).tolist()}, separators=(",", ":")).encode()

    wrist = ["ppg1", "ppg2", "acc_x", "acc_y", "acc_z"], ["", "", "g", "g", "g"]
    with np.load(path) as stored:
        return [
            [
                [message(ecg, ECG_HZ, ["I", "II", "III"], "mV", tenth), message(worn, PPG_HZ, *wrist, tenth)]
                for tenth in range(10 * (SETTLE_S + SECONDS))
            ]
            for ecg, worn in zip(stored["ecg"], stored["wrist"], strict=True)
        ]


def packet(kind: int, body: bytes) -> bytes:
    """Of MQTT 3.1.1, up to 16 kB. As the devices' client, paho would fill a core that the engine shares."""
    size = len(body)
    return bytes([kind, size] if size < 128 else [kind, size % 128 + 128, size // 128]) + body


def text(words: str) -> bytes:
    return len(words).to_bytes(2) + words.encode()


def ward_of(beds: int) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        payloads = messages(write_beds(Path(folder, "beds.npz")))
        command = [*COMMAND, "run", f"{broker.url}/in/+", "--to", f"{broker.url}/out"]
        with (
            MqttClient(broker, "out/#") as client,
            socket.create_connection(("127.0.0.1", broker.port)) as devices,
            subprocess.Popen(command, stderr=subprocess.DEVNULL) as engine,
        ):
            devices.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # Version 4, a clean session, and no keep-alive.
            devices.sendall(packet(CONNECT, text("MQTT") + bytes([4, 2, 0, 0]) + text("devices")))
            wait_until(
                lambda: any(event["state"] == "up" and "/in" in event["component"] for event in client.events("status"))
            )
            watched = psutil.Process(engine.pid), psutil.Process(broker.process.pid)
            began, marks = time.monotonic(), []
            # Beds join over the first two seconds.
            for step in range(10 * (SETTLE_S + SECONDS)):
                if step == 10 * SETTLE_S:
                    marks = [sum(each.cpu_times()[:2]) for each in watched]
                for bed in range(beds):
                    time.sleep(max(began + (step + bed / beds) / 10 - time.monotonic(), 0))
                    for payload in payloads[bed % 10][step - bed % 19] if step >= bed % 19 else ():
                        devices.sendall(packet(PUBLISH, text(f"in/{bed}") + payload))
            used = [sum(each.cpu_times()[:2]) - mark for each, mark in zip(watched, marks, strict=True)]
            engine.terminate()
    advice = [event for event in client.events("shock_advice") if SETTLE_S < event["t"] <= SETTLE_S + SECONDS - 3]
    shed = any(event["message"].startswith("overloaded") for event in client.events("status"))
    what, expected = f"ward of {beds} over MQTT", beds * (SECONDS - 3)
    decided = sum(event["advice"] != "undecided" for event in advice)
    note = f"{decided} of {expected} seconds decided" + "; shed" * shed
    yield Figure(
        f"{what}: p99 of advice", np.percentile([e["latency_ms"] or 2000 for e in advice], 99), "ms", note=note
    )
    for name, seconds in zip(("engine", "broker"), used, strict=True):
        yield Figure(f"{what}: {name}, a bed", 100 * seconds / SECONDS / beds, "% of a core")
    sent = sum(len(payload) for bed in payloads for pair in bed for payload in pair)
    yield Figure(f"{what}: samples, a bed", sent / len(payloads) / (SETTLE_S + SECONDS) / 1000, "kB/s")


def measure() -> Iterator[Figure]:
    """What one core holds, and twice that."""
    for beds in (100, 200):
        yield from ward_of(beds)
