"""Continuous EDF+. Discontinuous EDF+ would hold a gap better, but pyEDFlib and most viewers refuse it."""

import itertools
import os
import re
from collections import deque
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...stream.events.base import Event, Gap
from ...stream.events.beats import Beat
from ...stream.recorded import RECORDED_BY
from .layout import Digital, Slot, eight_characters
from .store import Store

_ANNOTATION_BYTES = 400
_LONGEST_TEXT_BYTES = 200
_RECORD_COUNT_AT = 236
# At the very end, annotations go into earlier records rather than make the recording longer.
_LOOK_BACK_RECORDS = 3
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def _field(value: object, size: int) -> bytes:
    return re.sub(r"[^ -~]", "_", str(value)).encode()[:size].ljust(size)


def _seconds(value: float) -> str:
    return f"{value:.7f}".rstrip("0").rstrip(".")


class EdfStore(Store):
    # Round, so that the physical limits are exact in eight characters.
    limit = 32_000
    dtype = "<i2"
    spare = _ANNOTATION_BYTES // 2
    # The number of records in the header.
    _counted = 0

    @classmethod
    def files_of(cls, path: Path) -> list[Path]:
        return [path]

    @cached_property
    def _waiting(self) -> deque[tuple[int, bytes]]:
        return deque()

    @cached_property
    def _written_record_s(self) -> str:
        return _seconds(round(self.record_s, 6))

    def _header_size(self) -> int:
        return 256 * (len(self.slots) + 2)

    def _header(self, slots: list[Slot]) -> bytes:
        began = self.began
        fixed = [
            ("0", 8),
            (f"{self.patient.replace(' ', '_')[:72] or 'X'} X X X", 80),
            (f"Startdate {began.day:02}-{_MONTHS[began.month - 1]}-{began.year} X X {RECORDED_BY}", 80),
            (f"{began:%d.%m.%y%H.%M.%S}", 16),
            (256 * (len(slots) + 2), 8),
            ("EDF+C", 44),
            (self.records, 8),
            (self._written_record_s, 8),
            (len(slots) + 1, 4),
        ]
        lines = [
            *map(self._signal_fields, slots),
            ("EDF Annotations", "", "", -1, 1, -32768, 32767, "", self.spare, ""),
        ]
        sizes = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
        by_field = [(line[n], size) for n, size in enumerate(sizes) for line in lines]
        return b"".join(_field(*each) for each in fixed + by_field)

    def _signal_fields(self, slot: Slot) -> tuple[object, ...]:
        channel, scale = slot.channel, slot.scale
        kind = "ECG" if channel.role == "ecg" else ""
        label = channel.name if channel.name.upper().startswith(kind) else f"{kind} {channel.name}"
        ends = [eight_characters(scale.centre + side * scale.step * self.limit) for side in (-1, 1)]
        label = label.replace("EDF Annotations", "EDF_Annotations")
        return label, f"{channel.role} {channel.name}", channel.unit, *ends, -self.limit, self.limit, "", slot.count, ""

    def _blank(self, first: int, count: int, slots: list[Slot]) -> Digital:
        rows = super()._blank(first, count, slots)
        onsets = (_seconds(n * float(self._written_record_s)) for n in range(first, first + count))
        clock = b"".join(f"+{onset}\x14\x14".encode().ljust(_ANNOTATION_BYTES, b"\0") for onset in onsets)
        rows[:, -self.spare :] = np.frombuffer(clock, self.dtype).reshape(count, -1)
        return rows

    def _adopt(self, rewritten: Path, slots: list[Slot]) -> None:
        rewritten.replace(self.path)
        self.slots = slots

    def annotate(self, event: Event, text: str | None) -> None:
        if text is None:
            return
        t = event.r if isinstance(event, Beat) else event.start if isinstance(event, Gap) else event.t
        when = f"+{_seconds(round(max(t - self.start_s, 0), 4))}"
        if isinstance(event, Gap):
            when += f"\x15{_seconds(round(event.end - max(t, self.start_s), 4))}"
        short = text.encode("utf-8", "replace")[:_LONGEST_TEXT_BYTES].decode("utf-8", "ignore")
        self._waiting.append((int(max(t - self.start_s, 0) / self.record_s), f"{when}\x14{short}\x14\0".encode()))

    def commit(self, *, last: bool) -> None:
        waiting = self._waiting
        if waiting and not self.slots:
            self.extend(max(record for record, _ in waiting) + 1)
        with self.path.open("r+b", buffering=0) as file:
            while waiting:
                # EDF+ wants an annotation in the record of its onset. If that is full or not there, a near one must do.
                own = min(waiting[0][0], self.records - 1)
                near = itertools.chain(range(own, self.records), range(own - 1, -1, -1)[: _LOOK_BACK_RECORDS * last])
                if any(self._add_to(file, record, waiting[0][1]) for record in near):
                    waiting.popleft()
                elif last:
                    self.extend(self.records + 1)
                else:
                    break
            if self._counted != self.records:
                file.seek(_RECORD_COUNT_AT)
                file.write(_field(self.records, 8))
                self._counted = self.records

    def _add_to(self, file: BinaryIO, record: int, annotation: bytes) -> bool:
        """False if the record has no room for it."""
        self._seek(file, record + 1)
        start = file.seek(-_ANNOTATION_BYTES, os.SEEK_CUR)
        used = len(file.read(_ANNOTATION_BYTES).rstrip(b"\0")) + 1
        if fits := used + len(annotation) <= _ANNOTATION_BYTES:
            file.seek(start + used)
            file.write(annotation)
        return fits
