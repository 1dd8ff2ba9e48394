"""The ward's devices, which share no code with the engine's sources, and what each fault does to them.

Beside the ECG, each sends the true number of every sample, which shows what the engine did with it.
"""

import random
import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pylsl

from bench.faults.plan import Bed
from cardiostream.sources.simulator import simulate
from tests.devices import BLOCK, RATE_HZ, unique
from tests.links import MqttClient, Pty, lsl_outlet


class Board:
    address: str | None = None

    def __init__(self, bed: Bed, seed: int, seconds: float) -> None:
        self.bed, self.fault = bed, ""
        self._draw = random.Random(f"{seed} {bed.name}")
        patient = simulate(bed.rhythm, seconds + 1, seed=self._draw.randrange(2**31), rate_hz=RATE_HZ)
        self._ecg = patient.ecg[:, 0].round(4)
        self._unsent: list[np.ndarray] = []

    def begin(self, fault: str) -> None:
        self.fault = fault

    def end(self) -> None:
        self.fault = ""

    def step(self, number: int) -> None:
        """Take the tenth of a second that has just ended."""
        numbers = np.arange(number * BLOCK, (number + 1) * BLOCK, 2 if self.fault == "half the samples" else 1)
        if self.fault not in ("pause", "reboot", "vanish"):
            self._unsent.append(np.column_stack([self._ecg[numbers], numbers]))
        while self._unsent and self.fault != "delay":
            self._send(self._unsent.pop(0))

    def _send(self, rows: np.ndarray) -> None:
        raise NotImplementedError


class MqttBoard(Board):
    """Counts the samples that it takes, so a pause does not show in its index."""

    def __init__(self, bed: Bed, seed: int, seconds: float, client: MqttClient) -> None:
        super().__init__(bed, seed, seconds)
        self._client, self._index = client, 0
        self._overtaken: list[object] = []

    def end(self) -> None:
        self._index *= self.fault != "reboot"
        super().end()

    def _send(self, rows: np.ndarray) -> None:
        message = {"rate": RATE_HZ, "channels": ["ecg", "index"], "unit": "mV", "index": self._index}
        messages: list[object] = [message | {"samples": rows.tolist()}]
        self._index += len(rows)
        if self.fault == "loss" and self._draw.random() < 0.5:
            return
        if self.fault == "disorder" and not self._overtaken:
            self._overtaken = messages
            return
        if self.fault == "repeats":
            messages *= self._draw.randint(1, 4)
        if self.fault == "garbage":
            messages.append(self._draw.choice([b"\xff\x00", b'{"rate": 2', b"", message | {"samples": [[1]]}]))
        for each in [*messages, *self._overtaken]:
            self._client.publish(f"ward/{self.bed.name}", each)
        self._overtaken = []


class LslBoard(Board):
    def __init__(self, bed: Bed, seed: int, seconds: float, stack: ExitStack) -> None:
        super().__init__(bed, seed, seconds)
        self._name, self._zero = unique(bed.name), 0.0
        self.address = f"lsl://{self._name}?patient={bed.name}"
        self._outlet = lsl_outlet(self._name, ["ecg", "index"])
        stack.callback(self.begin, "vanish")

    def begin(self, fault: str) -> None:
        super().begin(fault)
        if fault == "vanish":
            # Closing waits, which must not hold up the other boards.
            closing, self._outlet = [self._outlet], None
            threading.Thread(target=closing.clear).start()
        self._zero -= 30 * (fault == "stamps step back")

    def end(self) -> None:
        self._outlet = self._outlet or lsl_outlet(self._name, ["ecg", "index"])
        super().end()

    def _send(self, rows: np.ndarray) -> None:
        self._zero = self._zero or pylsl.local_clock() - 0.1
        stamps = self._zero + rows[:, 1] / RATE_HZ
        if self.fault == "stamps jitter":
            stamps += [self._draw.gauss(0, 0.02) for _ in stamps]
        if self.fault != "loss" or self._draw.random() < 0.5:
            self._outlet.push_chunk(rows, stamps.tolist())


class SerialBoard(Board):
    """Sends bare lines, and takes the advice on the same port."""

    def __init__(self, bed: Bed, seed: int, seconds: float, stack: ExitStack, folder: Path) -> None:
        super().__init__(bed, seed, seconds)
        self.port = stack.enter_context(Pty(folder / bed.name))
        self.address = f"{self.port.url}?rate={RATE_HZ}&channels=ecg,index&unit=mV&patient={bed.name}"

    def begin(self, fault: str) -> None:
        super().begin(fault)
        if fault == "vanish":
            self.port.unplug()
        if fault == "reboot":
            self.port.write(b"0.1")

    def end(self) -> None:
        if self.fault == "vanish":
            self.port.plug()
        if self.fault == "reboot":
            self.port.write(b"ets Jul 29 2019 12:21:46\r\nrst:0x1 (POWERON_RESET)\r\n")
        super().end()

    def _send(self, rows: np.ndarray) -> None:
        lines = [f"{value},{number:.0f}\r\n".encode() for value, number in rows.tolist()]
        if self.fault == "garbage":
            lines[self._draw.randrange(len(lines))] = self._draw.choice([b"\xfe\x80,\r\n", b"0.2\r\n", b"1,2,3\r\n"])
        if self.fault != "loss":
            self.port.write(b"".join(lines))
