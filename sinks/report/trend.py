"""A measure over time, in bounded memory."""

import array
import math

import numpy as np

from ...stream.signal import Samples

MAX_BINS = 50_000  # 2 s bins for a day


class Trend:
    """The mean of the values in each bin of time. Bins double in width whenever there would be too many.

    In a measure that comes `by_beat`, a lone empty bin lies between slow beats and is no hole.
    """

    def __init__(self, bin_s: float = 1.0, *, by_beat: bool = False) -> None:
        self.bin_s, self._by_beat = bin_s, by_beat
        self._sums, self._counts = array.array("d"), array.array("f")

    def __bool__(self) -> bool:
        return bool(self._sums)

    def add(self, t: float, value: float | None) -> None:
        """Note the value of a measure that ends at `t`; None is a hole."""
        if value is None or not math.isfinite(value):
            return
        while (index := max(math.ceil(t / self.bin_s) - 1, 0)) >= MAX_BINS:
            self._widen()
        if index >= len(self._sums):
            more = [0.0] * (index + 1 - len(self._sums))
            self._sums.extend(more)
            self._counts.extend(more)
        self._sums[index] += value
        self._counts[index] += 1

    @property
    def times(self) -> Samples:
        """The end of each bin."""
        return np.arange(1, len(self._sums) + 1, dtype=np.float64) * self.bin_s

    @property
    def values(self) -> Samples:
        """NaN in a hole."""
        counts = np.array(self._counts, np.float64)
        values: Samples = np.array(self._sums) / np.where(counts > 0, counts, np.nan)
        if self._by_beat and self.bin_s <= 2:
            lone = np.flatnonzero(counts[1:-1] == 0) + 1
            values[lone] = (values[lone - 1] + values[lone + 1]) / 2
        return values

    def spans_above(self, level: float) -> list[tuple[float, float]]:
        """(start, end) of each run of bins whose own values are above `level`."""
        above = np.array(self._sums) > level * np.array(self._counts)
        edges = (np.flatnonzero(np.diff(above, prepend=False, append=False)) * self.bin_s).tolist()
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _widen(self) -> None:
        self.bin_s *= 2
        for column in (self._sums, self._counts):
            column.extend([0.0] * (len(column) % 2))
            column[:] = array.array(column.typecode, np.reshape(column, (-1, 2)).sum(axis=1).tolist())
