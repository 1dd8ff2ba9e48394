"""The simulated patients of `demo`."""

import asyncio
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from ...sources.simulator import Simulator
from ...stream.signal import Item
from ...stream.source import LIVE_BLOCK_S, REPLAY_BLOCK_S, Feed, Recording

# Patient, scenario, head start in seconds, and options of the simulator.
_BEDS: tuple[tuple[str, str, float, dict[str, Any]], ...] = (
    ("Bed 1 (arrest)", "arrest", 0, {}),
    ("Bed 2 (runner)", "running", 40, {}),
    ("Bed 3 (AF)", "af", 175, {}),
    ("Bed 4 (alternans)", "alternans", 118, {}),
    ("Bed 5 (ectopy)", "sinus", 0, {"ectopy": 0.1, "ppg": 1}),
    ("Bed 6 (long QT)", "sinus", 0, {"heart_rate_bpm": 62, "qtc_ms": 510}),
)
_CATCH_UP_BLOCK_S, _CATCH_UP_REST_S = 2.0, 0.005


class _DemoBed(Recording):
    """Plays a recording at `speed`, once its first `seconds` have gone through the engine at full tilt.

    AF and alternans need minutes of signal, which no one should have to sit through. It ends
    when it is no longer `watched`.
    """

    def __init__(self, recording: Recording, seconds: float, speed: float, watched: Callable[[], bool]) -> None:
        self.name, self.patient, self.signals = recording.name, recording.patient, recording.signals
        self._recording, self._head_start_s, self._watched = recording, seconds, watched
        self.paced(speed)

    def read(self, block_s: float = REPLAY_BLOCK_S) -> Iterator[Item]:
        return itertools.takewhile(lambda _: self._watched(), self._recording.read(block_s))

    async def run(self, feed: Feed) -> None:
        if not self._head_start_s:
            return await super().run(feed)
        inlet, clock = feed.open(self.patient or "patient", self.signals), asyncio.get_running_loop().time
        began, rested_at = clock(), 0.0
        for item in self.read(LIVE_BLOCK_S * min(self._speed, 1) * max(self._speed / 10, 1)):
            if item.t <= self._head_start_s:
                if item.t - rested_at >= _CATCH_UP_BLOCK_S:
                    # Not `room`, which another bed's head start would keep waiting into a silence.
                    await asyncio.sleep(_CATCH_UP_REST_S)
                    began, rested_at = clock(), item.t
            elif (wait_s := began + (item.t - self._head_start_s) / self._speed - clock()) > 0:
                await asyncio.sleep(wait_s)
            elif wait_s < -LIVE_BLOCK_S:
                await inlet.room()
            inlet.put(item)
        inlet.close()


def demo_ward(speed: float, watched: Callable[[], bool]) -> list[Recording]:
    return [
        _DemoBed(Simulator(scenario, seed=seed, patient=patient, **options), head_start_s, speed, watched)
        for seed, (patient, scenario, head_start_s, options) in enumerate(_BEDS, 1)
    ]
