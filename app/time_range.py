"""A part of a recording, as a recording of its own."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from ..stream.errors import InputError
from ..stream.events.base import Gap
from ..stream.events.beats import Beat
from ..stream.signal import Block, Item
from ..stream.source import REPLAY_BLOCK_S, Recording
from .summary import clock


def refuse_endless(recording: Recording) -> None:
    """A file may not know its length either, but it has one."""
    if recording.name.startswith("sim://") and recording.duration_s is None:
        raise InputError(f"{recording.name} never ends: give it a length, as with ?seconds=60")


class TimeRange(Recording):
    """From `start_s` to `end_s` of `whole`. Its stream time counts from `start_s`."""

    def __init__(self, whole: Recording, start_s: float, end_s: float) -> None:
        self.name, self.patient, self.signals = whole.name, whole.patient, whole.signals
        self._whole, self._start_s, self._end_s = whole, start_s, end_s
        if whole.duration_s is not None:
            if start_s >= whole.duration_s:
                raise InputError(f"it ends at {clock(whole.duration_s)}: give an earlier --start")
            end_s = min(end_s, whole.duration_s)
        self.duration_s = end_s - start_s if end_s < math.inf else None
        self.notes = (*whole.notes, *[f"Times count from {clock(start_s)} of the recording."] * (start_s > 0))

    def read(self, block_s: float = REPLAY_BLOCK_S) -> Iterator[Item]:
        stops, goes_on = dict.fromkeys((signal.name for signal in self.signals), 0), False
        for item in self._whole.read(block_s):
            if part := self._part_of(item):
                stops |= {part.signal.name: part.stop} if isinstance(part, Block) else {}
                yield part
            goes_on |= isinstance(item, Block) and item.t > self._end_s
            # Signals come in turn, so others may still have a block that begins before the end.
            if isinstance(item, Block | Beat) and item.t > self._end_s + 2 * block_s:
                break
        for signal in self.signals if goes_on else ():
            # A range that ends in a hole gets a missing last sample, which makes the hole a gap.
            if (stop := signal.index_at(self._end_s) - signal.index_at(self._start_s)) > stops[signal.name]:
                yield Block(signal, stop - 1, np.full((1, len(signal.channels)), np.nan))

    def _part_of(self, item: Item) -> Item | None:
        start_s, end_s = self._start_s, self._end_s
        if isinstance(item, Block):
            zero = item.signal.index_at(start_s)
            first, stop = max(item.start, zero), item.signal.index_at(min(item.t, end_s))
            samples = item.samples[first - item.start : stop - item.start]
            return Block(item.signal, first - zero, samples) if first < stop else None
        if isinstance(item, Gap):
            start, end = max(item.start, start_s) - start_s, min(item.end, end_s) - start_s
            return replace(item, t=end, start=start, end=end) if start < end else None
        if isinstance(item, Beat):
            return replace(item, t=item.t - start_s, r=item.r - start_s) if start_s <= item.r <= end_s else None
        # A warning about the file may bear on any part of it.
        return replace(item, t=max(min(item.t, end_s) - start_s, 0.0))
