"""Items as WebSocket messages. Each batch is encoded once, however many subscribers get it."""

import math
from collections.abc import Sequence
from functools import cached_property

import msgspec
import numpy as np

from ...stream.events.base import Status
from ...stream.signal import Block, Item, Samples
from .memory import Stamped

_DECIMALS = {"mV": 4, "g": 3}
_SIGNIFICANT_DIGITS = 6


def _encode(item: Item) -> bytes:
    if not isinstance(item, Block):
        try:
            return item.to_json()
        except (TypeError, UnicodeError) as error:
            # It is retold to every newcomer, so to raise would shut out all subscribers for good.
            warning = f"a {item.type} event is left out: {error}"
            return Status(t=item.t, component="dashboard", state="warning", message=warning).to_json()
    signal = item.signal
    unit = signal.channels[0].unit
    message = {
        "type": "samples",
        "patient": item.patient,
        "t": item.t,
        "signal": signal.name,
        "rate": signal.rate_hz,
        "channels": [channel.name for channel in signal.channels],
        "roles": [channel.role for channel in signal.channels],
        "units": [channel.unit for channel in signal.channels],
        "delay_s": signal.delay_s,
        "index": item.start,
        "samples": _rounded(item.samples, unit if len(signal.roles) == 1 else "").tolist(),
    }
    return msgspec.json.encode(message)


def _rounded(samples: Samples, unit: str) -> Samples:
    if unit in _DECIMALS:
        return samples.round(_DECIMALS[unit])
    smallest_peak = float(np.fmin.reduce(np.fmax.reduce(np.abs(samples), initial=0.0)))
    if not 1e-30 < smallest_peak < 1e30:
        return samples
    return samples.round(_SIGNIFICANT_DIGITS - math.ceil(math.log10(smallest_peak)))


def _join_blocks(story: Sequence[Stamped]) -> list[Stamped]:
    """The same story with each unbroken run of a signal as one block, ahead of the events."""
    runs: dict[str, list[list[tuple[float, Block]]]] = {}
    for clock, item in story:
        if isinstance(item, Block):
            known = runs.setdefault(item.signal.name, [])
            last = known[-1][-1][1] if known else None
            if last is None or last.stop != item.start or last.signal != item.signal:
                known.append([])
            known[-1].append((clock, item))
    joined = []
    for run in (run for known in runs.values() for run in known):
        first, samples = run[0][1], np.concatenate([block.samples for _, block in run])
        joined.append(Stamped(run[-1][0], Block(first.signal, first.start, samples, first.patient)))
    return [*joined, *(each for each in story if not isinstance(each.item, Block))]


class Batch:
    """Items on their way to subscribers."""

    def __init__(self, clock: float, entries: Sequence[Stamped]) -> None:
        self.clock, self.entries = clock, entries
        self._encoded: dict[int, bytes] = {}

    def message(self, position: int) -> bytes:
        if position not in self._encoded:
            self._encoded[position] = _encode(self.entries[position].item)
        return self._encoded[position]

    @cached_property
    def for_page(self) -> bytes:
        """`[clock, item]` pairs, by which the page knows how old each item is."""
        return b",".join(b"[%.3f,%s]" % (each.clock, self.message(n)) for n, each in enumerate(self.entries))


class Past:
    """The ward as it was at `clock`, and the `news` since. Newcomers share one, as all pages return together."""

    def __init__(self, clock: float, stories: dict[str, list[Stamped]]) -> None:
        self.clock, self.patients = clock, list(stories)
        self.news: list[Batch] = []
        self._stories = stories
        self._with_waveforms: dict[str, Batch] = {}

    def of(self, patient: str, *, waveforms: bool) -> Batch:
        if not waveforms:
            return Batch(self.clock, self._stories[patient])
        if patient not in self._with_waveforms:
            story = self._with_waveforms[patient] = Batch(self.clock, _join_blocks(self._stories[patient]))
            for position in range(len(story.entries)):
                story.message(position)
        return self._with_waveforms[patient]
