"""EDF, EDF+ and BDF (Kemp et al. 1992; Kemp and Olivan 2003), a few records at a time.

The libraries map or load a whole file, and refuse one that is discontinuous or still being written.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...stream.errors import InputError
from ...stream.recorded import RECORDED_BY
from ...stream.signal import ROLE_UNITS, Samples
from ..roles import role_of_name
from .contents import MAX_HOLE_S, PIECE_VALUES, Column, Contents, Piece, Track, check_size, truncated, without_padding
from .wfdb.samples import unpack

EDF_MAGIC, BDF_MAGIC = b"0       ", b"\xffBIOSEMI"
_FIXED_BYTES = 256
# Label, transducer, unit, physical least and most, digital least and most, filter, samples a record.
_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_MAX_RECORD_BYTES = 256 << 20
_ONSET = re.compile(rb"[-+]\d+(\.\d*)?(?=\x14)")


@dataclass
class _Signal:
    column: Column
    # Where it lies in a record, in samples.
    span: slice
    digital_min: float
    physical_min: float
    gain: float

    @property
    def count(self) -> int:
        return int(self.span.stop - self.span.start)


@dataclass
class _File:
    path: Path
    sample_bytes: int
    header_bytes: int
    record_bytes: int
    record_s: float
    # As the header has it: -1 while the file is being written.
    promised: int
    # The signal that gives each record's time, if records need not follow on.
    clock: slice | None
    ours: bool

    @property
    def records(self) -> int:
        """By the file's size, as a writer may bring the header up to date only now and then."""
        return max(self.path.stat().st_size - self.header_bytes, 0) // self.record_bytes


def _text(raw: bytes) -> str:
    try:
        return raw.decode().strip(" \0")
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip(" \0")


def _number(text: str) -> float:
    value = float(text.replace(",", "."))
    if not np.isfinite(value):
        raise ValueError(f"{text} in its header")
    return value


def open_edf(path: Path) -> Contents:
    with path.open("rb") as stream:
        fixed = stream.read(_FIXED_BYTES)
        count = int(fixed[252:])
        check_size(count - 1)
        raw = stream.read(_FIXED_BYTES * max(count, 0))
    if count < 1 or len(raw) < _FIXED_BYTES * count:
        raise ValueError("its header is cut short")
    starts = np.cumsum([0, *_FIELD_BYTES]) * count
    ours = RECORDED_BY.encode() in fixed[88:168].split()
    signals: list[_Signal] = []
    clocks, width = [], 0
    for n in range(count):
        label, transducer, unit, *limits, _, samples = (
            _text(raw[start + n * size : start + (n + 1) * size])
            for start, size in zip(starts, _FIELD_BYTES, strict=False)
        )
        span, width = slice(width, width + int(samples)), width + int(samples)
        if int(samples) < 0:
            raise ValueError(f"{label} has {samples} samples a record")
        if label in ("EDF Annotations", "BDF Annotations"):
            clocks.append(span)
        elif int(samples):
            low, high, digital_low, digital_high = map(_number, limits)
            scaled = high != low and digital_high > digital_low
            gain = (high - low) / (digital_high - digital_low) if scaled else 1.0
            column = _column(label, unit if scaled else "", transducer, ours, len(signals) + 1)
            signals.append(_Signal(column, span, digital_low, low, gain))
    size, record_s = 3 if fixed.startswith(BDF_MAGIC) else 2, _number(_text(fixed[244:252]))
    if signals and record_s <= 0:
        raise InputError("it holds single values at uneven times, not sampled signals: export them as CSV with times")
    if not signals:
        raise InputError("it holds annotations and no signals: give the file with the samples")
    if width * size > _MAX_RECORD_BYTES:
        raise InputError(f"its records are over the limit of {_MAX_RECORD_BYTES >> 20} MB: export shorter ones")
    clock = clocks[0] if clocks and fixed[195:197] == b"+D" else None
    file = _File(path, size, _FIXED_BYTES * (count + 1), width * size, record_s, int(fixed[236:244]), clock, ours)
    if not file.records:
        raise InputError("it has no whole record yet: wait for its writer, or copy it again")
    tracks = []
    for samples_a_record in dict.fromkeys(signal.count for signal in signals):
        members = [signal for signal in signals if signal.count == samples_a_record]
        # A record's length has only eight characters.
        rate_hz = float(f"{samples_a_record / record_s:.6g}")
        read = partial(_read, file, members, rate_hz)
        columns = [signal.column for signal in members]
        tracks.append(Track(columns, rate_hz, partial(without_padding, read) if ours else read, _duration_s(file)))
    notes = ["The file is still being written, or was never closed."] if file.promised < 0 else []
    kind = ("BDF" if size == 3 else "EDF") + "+" * bool(clocks)
    return Contents(f"Bittium Faros {kind}" if b"Faros" in fixed else kind, tracks, notes)


def _column(label: str, unit: str, transducer: str, ours: bool, number: int) -> Column:
    role, _, name = transducer.partition(" ")
    if ours and role in ROLE_UNITS:
        return Column(name, unit, role, number)
    # EDF+ marks values that went through its logarithmic transformation by this unit.
    if unit == "Filtered":
        return Column(label, unit, "other", number)
    # EDF+ writes a label as the type and then the lead.
    if label.startswith("ECG ") and role_of_name(label[4:]) == "ecg":
        return Column(label[4:], unit, "ecg", number)
    by_sensor = role_of_name(transducer) if not role_of_name(label) else None
    return Column(label or f"signal {number}", unit, by_sensor if by_sensor in ("ecg", "ppg") else None, number)


def _records(file: _File, first: int, count: int) -> np.ndarray:
    with file.path.open("rb") as stream:
        stream.seek(file.header_bytes + first * file.record_bytes)
        raw = stream.read(count * file.record_bytes)
    return np.frombuffer(raw, np.uint8, len(raw) - len(raw) % file.record_bytes).reshape(-1, file.record_bytes)


def _bytes_of(file: _File, records: np.ndarray, span: slice) -> np.ndarray:
    return records[:, span.start * file.sample_bytes : span.stop * file.sample_bytes]


def _onsets_s(file: _File, records: np.ndarray) -> Samples:
    assert file.clock
    found = [_ONSET.match(row.tobytes()) for row in _bytes_of(file, records, file.clock)]
    if not all(found):
        raise ValueError("a record has no time")
    return np.array([float(match[0]) for match in found if match])


def _duration_s(file: _File) -> float:
    if not file.clock:
        return file.records * file.record_s
    first, last = (_onsets_s(file, _records(file, n, 1))[0] for n in (0, file.records - 1))
    return float(last - first + file.record_s)


def _read(file: _File, signals: list[_Signal], rate_hz: float) -> Iterator[Piece]:
    step, each, done = max(4 * PIECE_VALUES // file.record_bytes, 1), signals[0].count, 0
    origin_s, reached = _onsets_s(file, _records(file, 0, 1))[0] if file.clock else 0.0, 0
    while len(records := _records(file, done, step)):
        values = np.empty((len(records) * each, len(signals)))
        for n, signal in enumerate(signals):
            digital = unpack(_bytes_of(file, records, signal.span).tobytes(), 8 * file.sample_bytes)
            values[:, n] = (digital - signal.digital_min) * signal.gain + signal.physical_min
            if file.ours:
                values[digital == signal.digital_min, n] = np.nan
        starts = (done + np.arange(len(records))) * each
        if file.clock:
            starts = np.rint((_onsets_s(file, records) - origin_s) / file.record_s * each).astype(np.int64)
            steps = np.diff(starts, prepend=reached - each)
            if steps.min() < each - 1 or steps.max() > MAX_HOLE_S * rate_hz:
                raise ValueError("its records overlap, or lie over a week apart")
        for first, stop in pairwise([0, *(np.flatnonzero(np.diff(starts) != each) + 1).tolist(), len(starts)]):
            yield int(starts[first]), values[first * each : stop * each]
        done, reached = done + len(records), int(starts[-1]) + each
    if done < file.promised:
        yield truncated(done * file.record_s, file.promised * file.record_s)
