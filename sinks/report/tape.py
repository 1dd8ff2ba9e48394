"""A compressed copy of a whole signal on disk, from which a report cuts its strips."""

import math
import tempfile
import weakref
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.signal import Block, Samples, Signal

PAGE_S = 60
_MISSING = -32768
_FINEST_MV = 0.005
_LOWEST_RATE_HZ = 200
_PAGES_ASKED = 200


class Page(NamedTuple):
    """Deflated zigzag differences of int16 steps, channel after channel, low bytes before high bytes."""

    packed: bytes
    offsets: list[float]
    steps: list[float]


def pack(samples: Samples, finest: float, effort: int = 1) -> Page:
    """Quantise to `finest`, or with 0 to 12 bits of each channel's range."""
    rows = np.ascontiguousarray(samples.T)
    known = np.isfinite(rows)
    low, high = rows.min(axis=1, where=known, initial=1e30), rows.max(axis=1, where=known, initial=-1e30)
    offsets = np.where(low <= high, low, 0.0)
    steps = np.maximum((high - low) / (32_000 if finest else 4095), finest or 1e-12)
    levels = np.where(known, np.rint((rows - offsets[:, None]) / steps[:, None]), _MISSING).astype(np.int16)
    differences = np.diff(levels.ravel(), prepend=np.int16(0))
    zigzag = ((differences << 1) ^ (differences >> 15)).astype("<i2")
    planes = zigzag.view(np.uint8).reshape(-1, 2).T.tobytes()
    return Page(zlib.compress(planes, effort), offsets.tolist(), steps.tolist())


def unpack(page: Page) -> Samples:
    low, high = np.frombuffer(zlib.decompress(page.packed), np.uint8).reshape(2, -1).astype(np.uint16)
    zigzag = low | high << 8
    differences = (zigzag >> 1).view(np.int16) ^ -(zigzag & 1).view(np.int16)
    levels = np.cumsum(differences, dtype=np.int16).reshape(len(page.steps), -1).T
    return np.where(levels == _MISSING, np.nan, levels * np.array(page.steps) + page.offsets)


def _sound(samples: Samples) -> NDArray[np.bool_]:
    """Which channels are present and not much smaller than the others."""
    known = np.isfinite(samples)
    spans = samples.max(axis=0, where=known, initial=-1e30) - samples.min(axis=0, where=known, initial=1e30)
    worth = np.maximum(spans, 0) * known.mean(axis=0) ** 4
    return np.asarray(worth >= 0.3 * worth.max())


class Tape:
    """Keeps some `columns` of a signal, thinned to between 200 and 400 Hz. What never came reads as NaN."""

    def __init__(self, signal: Signal, columns: list[int]) -> None:
        self.signal, self._columns = signal, columns
        self.names = [signal.channels[column].name for column in columns]
        self.unit = signal.channels[columns[0]].unit
        self._thinning = max(int(signal.rate_hz // _LOWEST_RATE_HZ), 1)
        self.rate_hz = signal.rate_hz / self._thinning
        self.page_rows = 2 * math.ceil(PAGE_S * self.rate_hz / 2)
        self.size_bytes = 0
        # The page with the greatest spread, and that spread.
        self.liveliest = (0, 0.0)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as the tape)
        weakref.finalize(self, self._file.close)
        self._stored: dict[int, tuple[int, int, list[float], list[float]]] = {}
        self._open_number = 0
        self._open = np.full((self.page_rows * self._thinning, len(columns)), np.nan)

    @property
    def page_numbers(self) -> list[int]:
        return [*self._stored, self._open_number]

    def add(self, block: Block) -> None:
        start, rows = block.start, block.samples[:, self._columns]
        while len(rows):
            number, at = divmod(start, len(self._open))
            if number != self._open_number:
                self._store()
                self._open_number = number
            count = min(len(rows), len(self._open) - at)
            self._open[at : at + count] = rows[:count]
            start, rows = start + count, rows[count:]

    def page(self, number: int) -> Page:
        if number not in self._stored:
            return pack(self._thinned(), _FINEST_MV if self.unit == "mV" else 0)
        position, size, offsets, steps = self._stored[number]
        self._file.seek(position)
        return Page(self._file.read(size), offsets, steps)

    def cut(self, start_s: float, end_s: float) -> tuple[Samples, Samples]:
        """Stream times and samples (rows, channels)."""
        first, last = (round((t + self.signal.delay_s) * self.rate_hz) for t in (start_s, end_s))
        numbers = range(first // self.page_rows, last // self.page_rows + 1)
        blank, kept = np.full((self.page_rows, len(self.names)), np.nan), set(self.page_numbers)
        rows = np.vstack([unpack(self.page(number)) if number in kept else blank for number in numbers])
        times = np.arange(first, last) / self.rate_hz - self.signal.delay_s
        return times, rows[first % self.page_rows :][: last - first]

    def best_channel(self, samples: Samples) -> int:
        """Of a `cut`, the first channel that is present and not much smaller than the others."""
        return int(_sound(samples).argmax())

    def soundest_channel(self) -> int:
        """The first channel that is sound on nearly as many pages as any other."""
        numbers = self.page_numbers
        pages = sum(_sound(unpack(self.page(n))).astype(int) for n in numbers[:: len(numbers) // _PAGES_ASKED + 1])
        return int(np.argmax(pages >= 0.95 * np.max(pages)))

    def _thinned(self) -> Samples:
        if self._thinning == 1:
            return self._open
        thinned: Samples = self._open.reshape(self.page_rows, self._thinning, -1).mean(axis=1)
        return thinned

    def _store(self) -> None:
        page = self.page(self._open_number)
        self._file.seek(self.size_bytes)
        self._file.write(page.packed)
        self._stored[self._open_number] = (self.size_bytes, len(page.packed), page.offsets, page.steps)
        self.size_bytes += len(page.packed)
        spread = float(self._open[::7].std(axis=0).sum())
        if spread > self.liveliest[1]:
            self.liveliest = (self._open_number, spread)
        self._open[:] = np.nan
