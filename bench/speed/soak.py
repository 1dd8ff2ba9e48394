"""Seven days of stream time through the live runner, with every analysis on: memory, drift and stability.

The signal is ten simulated minutes of running, over and over, so the last hour can be held against the second.
"""

import asyncio
import os
from collections.abc import Iterator, Sequence

import numpy as np
import psutil

from bench.figure import Figure
from cardiostream.app import Monitor
from cardiostream.sources import Simulator
from cardiostream.stream import AsyncSink, Block, Item, Recording, Status
from cardiostream.stream.events import Beat, PulseRri, ShockAdvice

LOOP_S, HOUR_S = 600, 3600
DAYS = float(os.environ.get("CARDIOSTREAM_SOAK_DAYS", 7))


class Looped(Recording):
    def __init__(self, hours: int) -> None:
        once = Simulator("running", seconds=LOOP_S, leads=3)
        self.signals, self.duration_s = once.signals, hours * HOUR_S
        self._blocks = [item for item in once.read(10) if isinstance(item, Block)]

    def read(self, block_s: float = 0) -> Iterator[Item]:
        for start_s in range(0, int(self.duration_s), LOOP_S):
            for block in self._blocks:
                yield Block(block.signal, block.start + block.signal.index_at(start_s), block.samples)


class Observer(AsyncSink):
    """Keeps the second hour and the last but one, and counts what must never happen."""

    wants_derived_samples = ("clean_ppg",)

    def __init__(self, hours: int) -> None:
        self.kept = {hour: {"r": [], "rate": [], "power": []} for hour in (1, hours - 2)}
        self.next_second = {ShockAdvice: 1, PulseRri: 8}
        self.wrong_seconds = self.shocks = self.failures = 0
        self.mb: dict[int, float] = {}

    async def write(self, items: Sequence[Item]) -> None:
        for item in items:
            hour, kind = int(item.t // HOUR_S), type(item)
            if hour not in self.mb:
                # Less the pages of files, which the system takes back as it likes: that would hide a leak.
                memory = psutil.Process().memory_info()
                self.mb[hour] = (memory.rss - getattr(memory, "shared", 0)) / 2**20
            if kind in self.next_second:
                self.wrong_seconds += item.t != self.next_second[kind]
                self.next_second[kind] += 1
            self.shocks += kind is ShockAdvice and item.advice == "shock"
            self.failures += kind is Status and item.state == "down"
            if kept := self.kept.get(hour):
                if kind is Beat:
                    kept["r"].append(item.r - hour * HOUR_S)
                elif kind is PulseRri:
                    kept["rate"].append(item.rate_bpm or np.nan)
                elif kind is Block:
                    kept["power"].append(np.sum(item.samples**2))


def measure() -> Iterator[Figure]:
    hours = round(24 * DAYS)
    graph, seen = Monitor(Looped(hours)), Observer(hours)
    graph.add(seen)
    asyncio.run(graph.run())
    early, late = ({name: np.array(values) for name, values in kept.items()} for kept in seen.kept.values())
    what = f"soak of {hours} h"
    # By the fourth hour every history, the two hours of AF clustering included, is full.
    settled, last = seen.mb[min(4, hours - 1)], seen.mb[hours]
    yield Figure(
        f"{what}: own memory at the end, over hour 4", last / settled, "x", at_most=1.02, note=f"{last:.0f} MB"
    )
    missing = hours * HOUR_S + 1 - seen.next_second[ShockAdvice]
    yield Figure(f"{what}: seconds missed, repeated or off the whole second", seen.wrong_seconds + missing, at_most=0)
    yield Figure(f"{what}: operator failures and false shocks", seen.failures + seen.shocks, at_most=0)
    drift_s = abs(early["r"] - late["r"]).max() if len(early["r"]) == len(late["r"]) else np.inf
    yield Figure(f"{what}: largest shift of a beat", 1000 * drift_s, "ms", at_most=0.1, note=f"{len(late['r'])} beats")
    yield Figure(
        f"{what}: mean change of pulse rate", np.nanmean(abs(early["rate"] - late["rate"])), "bpm", at_most=0.1
    )
    ratio = late["power"].sum() / early["power"].sum()
    yield Figure(f"{what}: power after the adaptive filter, late over early", ratio, "x", at_least=0.95, at_most=1.05)
