"""The engine under test: `run CONFIG.toml`, with a witness on standard output.

Two faults have no handle outside the process, so lines on standard input switch them: `clock SECONDS`
shifts `time.time`, and `raise 1` makes the shock advisor raise.
"""

import itertools
import sys
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

from cardiostream.app.assemble import live_graph
from cardiostream.app.config import load_config
from cardiostream.app.live import run_until_stopped
from cardiostream.operators import ShockAdvisor
from cardiostream.sinks import JsonlSink
from cardiostream.stream import Block, Event

switches = {"clock": 0.0, "raise": 0.0}


class Samples(Event, kw_only=True, tag="samples"):
    """For each run of samples: its stream index, true number and length."""

    runs: list[list[float]]


class Witness(JsonlSink):
    """The engine's own standard output, with a line for each block as well."""

    wants_samples = True

    def write(self, items: Any) -> None:
        items[:] = [_described(item) if isinstance(item, Block) else item for item in items]
        super().write(items)


def _described(block: Block) -> Samples:
    numbers = block.samples[:, 1]
    edges = [0, *(np.flatnonzero(np.diff(numbers) != 1) + 1).tolist(), len(numbers)]
    runs = [[block.start + a, float(numbers[a]), b - a] for a, b in itertools.pairwise(edges)]
    return Samples(patient=block.patient, t=block.t, runs=runs)


def _obey() -> None:
    with open(0, "rb", buffering=0, closefd=False) as commands:
        for line in commands:
            name, value = line.decode().split()
            switches[name] = float(value)


def main() -> None:
    true_time, on_second = time.time, ShockAdvisor.on_second

    def failing(advisor: ShockAdvisor, t: int) -> Any:
        if switches["raise"]:
            raise RuntimeError("injected")
        return on_second(advisor, t)

    time.time, ShockAdvisor.on_second = lambda: true_time() + switches["clock"], failing
    threading.Thread(target=_obey, daemon=True).start()
    graph = live_graph(load_config(Path(sys.argv[1]), None))
    graph.add(Witness())
    run_until_stopped(graph)


if __name__ == "__main__":
    main()
