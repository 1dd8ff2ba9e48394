"""The simulator as a source."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...stream.address import Address
from ...stream.errors import UsageError
from ...stream.signal import Block, Channel, Signal
from ...stream.source import REPLAY_BLOCK_S, Recording
from .ecg import EcgModel
from .patient import SensorModel, check_run, pages
from .scenario import Scenario, make_scenario
from .truth import Truth
from .wrist import AccelerometerModel, PpgModel


class Simulator(Recording):
    """A seeded patient; endless unless `seconds` is given.

    `scenario` is `sinus`, `arrest`, `af`, `running`, `alternans`, a rhythm such as `vf`, or a script
    such as `sinus:10,vf:20`. The `options` are the fields of `Scenario`.
    """

    def __init__(
        self,
        scenario: str = "sinus",
        *,
        seed: int = 0,
        seconds: float | None = None,
        patient: str | None = None,
        **options: Any,
    ) -> None:
        check_run(seed, seconds)
        self.scenario, self.seed, self.duration_s = make_scenario(scenario, options), seed, seconds
        self.name, self.patient = f"sim://{scenario}", patient or scenario.partition(":")[0]
        chosen = self.scenario
        sensors: list[tuple[SensorModel, str, str, float]] = [
            (EcgModel(chosen, seed), "ecg", "mV", chosen.rate_hz),
            (PpgModel(chosen, seed), "ppg", "", chosen.ppg_rate_hz),
            (AccelerometerModel(chosen, seed), "acc", "g", chosen.ppg_rate_hz),
        ]
        self._models = {
            Signal(role, rate_hz, tuple(Channel(name, role, unit) for name in model.names)): model
            for model, role, unit, rate_hz in sensors
            if model.names
        }
        self.signals = tuple(self._models)

    @classmethod
    def from_address(cls, address: Address | str) -> "Simulator":
        """From `sim://SCENARIO?seed=1&seconds=60&OPTION=VALUE`; `rate` stands for `rate_hz`."""
        address = Address.parse(address) if isinstance(address, str) else address
        if address.path.strip("/"):
            raise UsageError(f"{address} is no simulator's address: write sim://SCENARIO, with two slashes")
        own = ("seed", "seconds", "patient")
        address.allow_only((*own, "rate", *Scenario.__struct_fields__))
        options = {"rate_hz" if key == "rate" else key: value for key, value in address.query.items() if key not in own}
        return cls(
            address.authority or "sinus",
            seed=address.option("seed", int, 0),
            seconds=address.option("seconds", float),
            patient=address.option("patient", str),
            **options,
        )

    def truth(self, seconds: float | None = None) -> Truth:
        """What happens in the first `seconds`, by default in the whole recording."""
        seconds = self.duration_s if seconds is None else seconds
        if seconds is None:
            raise UsageError("an endless simulation has no whole truth: say for how many seconds")
        check_run(self.seed, seconds)
        return Truth.of(self.scenario, self.seed, seconds)

    def read(self, block_s: float = REPLAY_BLOCK_S) -> Iterator[Block]:
        streams = [self._blocks(signal, block_s) for signal in self.signals]
        return heapq.merge(*streams, key=lambda block: block.t)

    def _blocks(self, signal: Signal, block_s: float) -> Iterator[Block]:
        drawn = pages(self.scenario, self.seed, self._models[signal], signal.rate_hz)
        start, ready = 0, next(drawn)
        for number in itertools.count(1):
            t = min(number * block_s, self.duration_s or math.inf)
            count = signal.index_at(t) - start
            if count > len(ready):
                pieces, held = [ready], len(ready)
                while held < count:
                    pieces.append(next(drawn))
                    held += len(pieces[-1])
                ready = np.concatenate(pieces)
            if count:
                yield Block(signal, start, ready[:count])
            if t == self.duration_s:
                return
            start, ready = start + count, ready[count:]
