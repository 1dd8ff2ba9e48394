"""The recorder: which file each patient's samples go to, and when."""

import contextlib
import datetime
import itertools
import math
import os
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...stream.errors import InputError, UsageError
from ...stream.events.base import Event
from ...stream.events.beats import Beat
from ...stream.signal import Block, Item, Signal
from ...stream.sink import Sink
from ..disk import cannot_write, naming_failures
from .edf import EdfStore
from .layout import record_seconds
from .part import Part
from .store import Store
from .wfdb import WfdbStore

_STORES: dict[str, type[Store]] = {".edf": EdfStore, ".hea": WfdbStore}
_PATIENT = "{patient}"
# The most that a killed process loses, besides the engine's own queue.
_FLUSH_EVERY_S = 0.5
# A first sample no later than this is recorded from time 0, so that the file's times are the stream's.
_LEAD_IN_S = 60.0
_MOST_EVENTS_BEFORE_SAMPLES = 1000


@dataclass
class _Patient:
    name: str
    path: Path
    parts: list[Part] = field(default_factory=list)
    signals: dict[str, Signal] = field(default_factory=dict)
    blocks: list[Block] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    flushed_at: float = field(default_factory=time.monotonic)
    flushed_t: float = 0.0
    newest_t: float = 0.0
    # The local time of stream time 0.
    origin: datetime.datetime | None = None

    def unchanged_blocks(self) -> int:
        """How many blocks come before one whose signal is back with other channels or another rate."""
        for count, block in enumerate(self.blocks):
            known = self.signals.setdefault(block.signal.name, block.signal)
            if (known.rate_hz, known.channels) != (block.signal.rate_hz, block.signal.channels):
                return count
        return len(self.blocks)

    @property
    def is_due(self) -> bool:
        waited_s = time.monotonic() - self.flushed_at
        if not self.parts and self.blocks and len({block.signal.name for block in self.blocks}) == len(self.blocks):
            # Until a signal comes round again, others may be yet to show.
            return waited_s >= _FLUSH_EVERY_S
        return bool(self.blocks or self.events) and max(waited_s, self.newest_t - self.flushed_t) >= _FLUSH_EVERY_S


def _file_name(patient: str) -> str:
    name = re.sub(r"[^\w-]", "_", patient)[:80]
    # On Windows these name devices, with any ending.
    return f"{name}_" if re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)[\d¹²³]", name) else name


class RecorderSink(Sink):
    """Records the sources' samples, with events as annotations, to EDF+ (`.edf`) or WFDB (`.hea`).

    A new file begins every `rotate_s` of stream time. No file is ever overwritten: a name that is
    taken gets a number, as in `bed_2.edf`. `{patient}` in the path stands for the patient; without
    it, all but the first patient get `_<patient>` added. `paths` lists the recordings so far.
    """

    wants_samples = True

    def __init__(self, path: str | os.PathLike[str], *, rotate_s: float = 86_400.0) -> None:
        self.name = os.fspath(path)
        if Path(path).suffix.lower() not in _STORES:
            raise UsageError(f"{self.name} is no recording: end it with .edf or .hea")
        if not 1 <= rotate_s < math.inf:
            raise UsageError(f"{self.name}: rotate_s must be 1 or more")
        self._store, self._rotate_s = _STORES[Path(path).suffix.lower()], rotate_s
        self._patients: dict[str, _Patient] = {}
        self._opened = False
        self._failing = False
        self.paths: list[Path] = []

    def open(self) -> None:
        folder = Path(self.name.partition(_PATIENT)[0] + "x").parent
        if not self._opened:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(cannot_write(self.name, error)) from None
            if not os.access(folder, os.W_OK):
                raise InputError(f"cannot write {self.name} (Permission denied): choose another path")
        self._opened = True

    def write(self, items: Sequence[Item]) -> None:
        # A batch that fails comes again, so none is taken until what is held has been written.
        if self._failing:
            self._flush_due()
        for item in items:
            for patient in [self._patient(item.patient)] if item.patient else self._patients.values():
                (patient.blocks if isinstance(item, Block) else patient.events).append(item)  # type: ignore[arg-type]
                patient.newest_t = max(patient.newest_t, item.t)
        with contextlib.suppress(OSError):
            self._flush_due()

    def close(self) -> None:
        with contextlib.ExitStack() as flushing:
            for patient in self._patients.values():
                flushing.callback(self._flush, patient, last=True)

    def _patient(self, name: str) -> _Patient:
        if name not in self._patients:
            safe, path = _file_name(name), Path(self.name)
            if _PATIENT in self.name:
                path = Path(self.name.replace(_PATIENT, safe))
            elif self._patients:
                path = path.with_stem(f"{path.stem}_{safe}")
            self._patients[name] = _Patient(name, path)
        return self._patients[name]

    def _flush_due(self) -> None:
        try:
            for patient in self._patients.values():
                if patient.is_due or self._failing:
                    self._flush(patient, last=False)
        except OSError:
            self._failing = True
            raise
        self._failing = False

    def _flush(self, patient: _Patient, *, last: bool) -> None:
        with naming_failures(patient.parts[-1].store.path if patient.parts else patient.path):
            while (count := patient.unchanged_blocks()) < len(patient.blocks):
                self._write(patient, patient.blocks[:count], last=True)
                patient.parts, patient.signals = [], {}
            self._write(patient, patient.blocks, last=last)
        # A signal that lags may still have samples for the part before.
        patient.parts[:-1] = [part for part in patient.parts[:-1] if part.stop_s > patient.newest_t - _LEAD_IN_S]
        patient.flushed_at, patient.flushed_t = time.monotonic(), patient.newest_t

    def _write(self, patient: _Patient, blocks: list[Block], *, last: bool) -> None:
        """Write the first of the patient's blocks, and all its events."""
        self._begin_parts(patient, blocks)
        if not patient.parts:
            del patient.events[:-_MOST_EVENTS_BEFORE_SAMPLES]
            return
        for part in patient.parts:
            part.write(blocks)
        for event in patient.events:
            t = event.r if isinstance(event, Beat) else event.t
            next((part for part in patient.parts[::-1] if part.start_s < t), patient.parts[0]).annotate(event)
        patient.blocks, patient.events = patient.blocks[len(blocks) :], []
        for part in patient.parts:
            part.store.commit(last=last or part is not patient.parts[-1])

    def _begin_parts(self, patient: _Patient, blocks: list[Block]) -> None:
        parts = patient.parts
        for block in blocks:
            start_s = block.start / block.signal.rate_hz
            if not parts:
                from_zero = not patient.origin and start_s <= min(_LEAD_IN_S, self._rotate_s)
                self._begin(patient, 0.0 if from_zero else math.floor(start_s))
            elif start_s > parts[-1].stop_s + self._rotate_s:
                self._begin(patient, math.floor(start_s))
            while block.stop > block.signal.index_at(parts[-1].stop_s):
                self._begin(patient, parts[-1].stop_s)
        # A series of beats has no samples.
        beats = [event for event in patient.events if isinstance(event, Beat)]
        if beats and (not parts or (not parts[-1].store.slots and beats[-1].t > parts[-1].stop_s)):
            self._begin(patient, parts[-1].stop_s if parts else 0.0)

    def _begin(self, patient: _Patient, start_s: float) -> None:
        signals = [block.signal for block in patient.blocks]
        record_s = record_seconds(signals) if signals else 1.0
        path = self._claim(patient.path)
        patient.origin = patient.origin or datetime.datetime.now() - datetime.timedelta(seconds=patient.newest_t)
        began = patient.origin + datetime.timedelta(seconds=start_s)
        store = self._store(path, patient.name, record_s, start_s, began)
        patient.parts.append(Part(store, start_s + math.ceil(self._rotate_s / record_s) * record_s))
        self.paths.append(path)

    def _claim(self, wanted: Path) -> Path:
        """Create the files of the first free name. Another process may be doing the same."""
        wanted.parent.mkdir(parents=True, exist_ok=True)
        for number in itertools.count(1):
            path = wanted.with_stem(f"{wanted.stem}_{number}") if number > 1 else wanted
            files = self._store.files_of(path)
            if not any(map(os.path.lexists, files)):
                with contextlib.suppress(FileExistsError):
                    files[0].touch(exist_ok=False)
                    break
        return path
