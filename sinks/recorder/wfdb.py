"""A WFDB record: a header, 32-bit samples, and annotations."""

import contextlib
import itertools
import math
import re
from functools import cached_property
from pathlib import Path

import numpy as np

from ...stream.events.base import Event
from ...stream.events.beats import Beat
from ...stream.recorded import ANNOTATOR, RECORDED_BY
from ..annotations import AnnotationFile, annotation_rate_hz
from .layout import Digital, Slot
from .store import Store


def _record_name(path: Path) -> str:
    """The WFDB library opens a header only if this is its file's name, so as little is changed as can be."""
    return re.sub(r"[^\w-]", "_", path.stem, flags=re.ASCII)


def _plain(text: str) -> str:
    return re.sub(r"[^ -~]", "_", text)[:60].strip()


class WfdbStore(Store):
    limit = 1 << 31
    dtype = "<i4"
    # Each slot's checksum.
    _sums: list[int]

    @classmethod
    def files_of(cls, path: Path) -> list[Path]:
        return [path.with_name(f"{_record_name(path)}.dat"), path, path.with_suffix(f".{ANNOTATOR}")]

    @cached_property
    def _annotations(self) -> AnnotationFile:
        rate_hz = annotation_rate_hz([slot.signal for slot in self.slots])
        return AnnotationFile(self.files_of(self.path)[2], rate_hz, self.start_s)

    @staticmethod
    def _frames_a_record(slots: list[Slot]) -> int:
        return math.gcd(*(slot.count for slot in slots)) or 1

    def _to_disk(self, rows: Digital, slots: list[Slot]) -> Digital:
        frames = len(rows) * self._frames_a_record(slots)
        return np.hstack([rows[:, self.span(n, slots)].reshape(frames, -1) for n in range(len(slots))] or [rows])

    def _from_disk(self, rows: Digital) -> Digital:
        if not self.slots:
            return rows
        each = self._frames_a_record(self.slots)
        edges = np.cumsum([slot.count // each for slot in self.slots])[:-1]
        return np.hstack([part.reshape(len(rows), -1) for part in np.hsplit(rows.reshape(len(rows) * each, -1), edges)])

    def _changed(self, before: Digital, after: Digital) -> None:
        change = after.sum(axis=0, dtype=np.int64) - before.sum(axis=0, dtype=np.int64)
        self._sums = [(total + int(change[self.span(n)].sum())) % 65536 for n, total in enumerate(self._sums)]

    def _adopt(self, rewritten: Path, slots: list[Slot]) -> None:
        """Two files cannot be replaced in one step, so for a moment the header names the rewritten one."""
        usual, before = self.files_of(self.path)[0], (self.data_path, self.slots)
        self.data_path, self.slots = rewritten, slots
        try:
            self._sum_up()
            self._write_header()
        except OSError:
            self.data_path, self.slots = before
            self._sum_up()
            raise
        # The recording is whole from here on. Without hard links, or room, it keeps the other name.
        with contextlib.suppress(OSError):
            before[0].unlink()
            usual.hardlink_to(rewritten)
            self.data_path = usual
            self._write_header()
            rewritten.unlink()

    def _spare_path(self) -> Path:
        names = (self.path.with_name(f"{_record_name(self.path)}_v{n}.dat") for n in itertools.count(2))
        return next(name for name in names if not name.exists())

    def _sum_up(self) -> None:
        self._sums = [0] * len(self.slots)
        with self.data_path.open("rb") as file:
            for first, count in self._stretches(0, self.records if self.slots else 0):
                rows = self._read(file, first, count)
                self._changed(rows[:0], rows)

    def _write_header(self) -> None:
        each = self._frames_a_record(self.slots)
        rate_hz, frames = (each / self.record_s, each * self.records) if self.slots else (annotation_rate_hz([]), 0)
        lines = [f"{_record_name(self.path)} {len(self.slots)} {rate_hz:.12g} {frames} {self.began:%H:%M:%S %d/%m/%Y}"]
        first = np.fromfile(self.data_path, self.dtype, self._width(self.slots) // each)
        for n, (slot, total) in enumerate(zip(self.slots, self._sums, strict=True)):
            kind = "32" if slot.count == each else f"32x{slot.count // each}"
            gain = np.format_float_positional(float(f"{1 / slot.scale.step:.12g}"), trim="-")
            unit = re.sub(r"[^\w^/%-]", "_", slot.channel.unit, flags=re.ASCII) or "NU"
            sums = f"{first[self.span(n).start // each]} {(total + 32768) % 65536 - 32768}"
            lines.append(f"{self.data_path.name} {kind} {gain}(0)/{unit} 32 0 {sums} 0 {_plain(slot.channel.name)}")
        lines.append(f"# {RECORDED_BY} roles: {' '.join(slot.channel.role for slot in self.slots)}")
        lines.append(f"# patient: {_plain(self.patient)}")
        fresh = self.path.with_name(f".{self.path.name}.header")
        try:
            fresh.write_text("\n".join(lines) + "\n", "ascii", newline="\n")
            fresh.replace(self.path)
        finally:
            fresh.unlink(missing_ok=True)

    def annotate(self, event: Event, text: str | None) -> None:
        self._annotations.add(event)
        if text and not isinstance(event, Beat):
            self._annotations.note(event.t, text)

    def commit(self, *, last: bool) -> None:
        self._write_header()
        self._annotations.flush(everything=last)
