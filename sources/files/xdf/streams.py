"""XDF, as LabRecorder writes it: several streams, each on its own computer's clock."""

import re
import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import ArrayLike

from ....stream.errors import InputError
from ....stream.signal import Samples
from ...roles import known_unit, role_in_stream, unit_in_stream
from ..beat_series import beat_track
from ..contents import PIECE_VALUES, Column, Contents, Track, aligned, check_size
from ..timing import Clock, fit_clock, on_grid
from .chunks import CLOCK_OFFSET, SAMPLES, STREAM_HEADER, VALUE_TYPES, chunks_of, decode_samples

# A larger step in the offsets is a computer that restarted; in the stamps, a hole.
_BREAK_S = 0.5
_MARK_EVERY_S = 1.0
# A clock that goes back this far began anew. Jitter is smaller, and offsets are measured this often.
_RESTART_S = 5.0
# liblsl writes these into a description as a device gives them, although XML forbids them.
_CONTROL_CHARACTER = re.compile(r"&#0*([12]?\d|3[01]);|[\0-\x08\x0b\x0c\x0e-\x1f]")


@dataclass
class _Stream:
    number: int
    name: str
    kind: str
    nominal_hz: float
    columns: list[Column]
    # Pairs of (time, offset) as measured, and of (sample number, stamp) about once a second.
    offsets: "array[float]" = field(default_factory=lambda: array("d"))
    marks: "array[float]" = field(default_factory=lambda: array("d"))
    # The numbers of the samples with which the clock began anew.
    restarts: list[int] = field(default_factory=list)
    count: int = 0
    last_s: float = 0.0

    def decode(self, content: bytes, last_s: float) -> tuple[Samples, Samples]:
        step_s = 1 / self.nominal_hz if self.nominal_hz else 0.0
        try:
            return decode_samples(content, self.kind, len(self.columns), last_s, step_s)
        except (ValueError, IndexError, struct.error):
            # The samples of a damaged chunk are a hole.
            return np.empty(0), np.empty((0, len(self.columns)))

    def note(self, stamps: Samples) -> None:
        if len(stamps):
            if not self.marks:
                self.marks.extend((0, stamps[0]))
            steps_s = np.diff(stamps, prepend=self.last_s if self.count else stamps[0])
            self.restarts += (self.count + np.flatnonzero(steps_s < -_RESTART_S)).tolist()
            self.count, self.last_s = self.count + len(stamps), float(stamps[-1])
            if abs(self.last_s - self.marks[-1]) >= _MARK_EVERY_S:
                self.marks.extend((self.count - 1, self.last_s))

    @cached_property
    def _offset_lines(self) -> Samples:
        """(from, to, offset at from, drift) between steps. Medians, as a busy network spoils some offsets."""
        times, values = np.array(self.offsets).reshape(-1, 2).T
        breaks = np.flatnonzero((np.diff(times) <= 0) | (np.abs(np.diff(values)) > _BREAK_S)) + 1
        runs = [run for run in pairwise([0, *breaks.tolist(), len(times)]) if run[1] > run[0]]
        lines = []
        for first, stop in [run for run in runs if run[1] - run[0] > 1] or runs:
            t, v, half = times[first:stop] - times[first], values[first:stop], (stop - first) // 2
            drift = np.median((v[-half:] - v[:half]) / (t[-half:] - t[:half])) if half else 0.0
            lines.append((times[first], times[stop - 1], np.median(v - drift * t), drift))
        return np.array(lines or [(0.0, 0.0, 0.0, 0.0)])

    def corrected(self, stamps: Samples, numbers: ArrayLike) -> Samples:
        """The stamps of the samples with these numbers, on the recording computer's clock."""
        begins, ends, offsets, drifts = self._offset_lines.T
        distances_s = np.maximum(begins - stamps[:, None], stamps[:, None] - ends)
        # After a restart a clock may show the same times again, so the order of the restarts must decide.
        runs = np.r_[0, np.cumsum(begins[1:] < ends[:-1])]
        if runs[-1] == len(self.restarts) > 0:
            distances_s[np.searchsorted(self.restarts, np.asarray(numbers), "right")[:, None] != runs] = np.inf
        line = distances_s.argmin(axis=1)
        return np.asarray(stamps + offsets[line] + drifts[line] * (stamps - begins[line]))


def open_xdf(path: Path) -> Contents:
    streams: dict[int, _Stream] = {}
    notes: list[str] = []
    for chunk in chunks_of(path):
        if isinstance(chunk, str):
            continue
        tag, number, content = chunk
        if tag == STREAM_HEADER:
            try:
                streams |= {number: found} if (found := _stream(number, content)) else {}
            except (ElementTree.ParseError, ValueError):
                notes.append(f"Stream {number} is left out, as its header is damaged.")
            check_size(sum(len(stream.columns) for stream in streams.values()))
        elif tag == CLOCK_OFFSET and number in streams:
            if all(abs(value) < 1e12 for value in struct.unpack("<dd", content)):
                streams[number].offsets.extend(struct.unpack("<dd", content))
        elif tag == SAMPLES and number in streams:
            streams[number].note(streams[number].decode(content, streams[number].last_s)[0])
    tracks = [track for s in streams.values() if s.count > 1 and (track := _track(path, s, notes))]
    if not tracks:
        raise InputError(f"it has no stream of samples: {'export it again' if notes else 'record a numeric stream'}")
    return Contents("XDF", aligned(tracks), notes)


def _stream(number: int, content: bytes) -> _Stream | None:
    info = ElementTree.fromstring(_CONTROL_CHARACTER.sub("", content.decode("utf-8", "replace")))
    if (kind := VALUE_TYPES.get(info.findtext("channel_format", "").strip())) is None:
        return None
    name, count = info.findtext("name", "") or f"stream {number}", int(info.findtext("channel_count", ""))
    nominal_hz = float(info.findtext("nominal_srate") or 0)
    check_size(count, nominal_hz or 1)
    described = info.findall("desc/channels/channel")
    columns = []
    for n in range(count):
        channel = described[n] if n < len(described) else ElementTree.Element("channel")
        label = channel.findtext("label") or channel.findtext("name") or (f"{name} {n + 1}" if count > 1 else name)
        role = role_in_stream(label, channel.findtext("type", ""), info.findtext("type", ""))
        columns.append(Column(label, unit_in_stream(channel.findtext("unit", "")), role))
    return _Stream(number, name, kind, nominal_hz, columns) if count > 0 else None


def _batches(path: Path, stream: _Stream) -> Iterator[tuple[Samples, Samples] | str]:
    stamps, values, last_s, first, count = [], [], 0.0, 0, 0
    for chunk in chunks_of(path, stream.number):
        if isinstance(chunk, str):
            yield chunk
        elif chunk[0] == SAMPLES and len((decoded := stream.decode(chunk[2], last_s))[0]):
            stamps.append(decoded[0])
            values.append(decoded[1])
            last_s, count = float(decoded[0][-1]), count + len(decoded[0])
            if (count - first) * len(stream.columns) >= PIECE_VALUES:
                yield stream.corrected(np.concatenate(stamps), np.arange(first, count)), np.concatenate(values)
                stamps, values, first = [], [], count
    if stamps:
        yield stream.corrected(np.concatenate(stamps), np.arange(first, count)), np.concatenate(values)


def _true_rate_hz(stream: _Stream) -> float:
    """Samples a second of the recording computer's time, over the longest stretch without a hole."""
    numbers, stamps = np.array(stream.marks).reshape(-1, 2).T
    if len(numbers) < 3:
        return stream.nominal_hz
    times = stream.corrected(stamps, numbers)
    late_s = np.diff(times) - np.diff(numbers) * np.median(np.diff(times) / np.maximum(np.diff(numbers), 1))
    usual_s = max(6 * float(np.median(np.abs(late_s))), 0.5 / stream.nominal_hz)
    breaks = (np.flatnonzero(np.abs(late_s) > min(usual_s, _BREAK_S)) + 1).tolist()
    first, stop = max(pairwise([0, *breaks, len(times)]), key=lambda run: run[1] - run[0])
    numbers, times = numbers[first:stop] - numbers[first:stop].mean(), times[first:stop] - times[first]
    if not numbers @ times > 0:
        return stream.nominal_hz
    rate_hz = float(numbers @ numbers / (numbers @ times))
    doubt_s = max(float(np.ptp(times - numbers / rate_hz)), 0.5 / rate_hz)
    return stream.nominal_hz if abs(rate_hz / stream.nominal_hz - 1) * times[-1] < doubt_s else round(rate_hz, 5)


def _track(path: Path, stream: _Stream, notes: list[str]) -> Track | None:
    times, values = next(batch for batch in _batches(path, stream) if not isinstance(batch, str))
    duration_s = float(stream.corrected(np.array([stream.last_s]), [stream.count - 1])[0] - times[0])
    roles = [column.role for column in stream.columns]
    if stream.nominal_hz:
        rate_hz = _true_rate_hz(stream)
        clock = Clock(rate_hz, rows_hz=rate_hz)
        if abs(rate_hz / stream.nominal_hz - 1) > 1e-3:
            notes.append(f"{stream.name} says {stream.nominal_hz:g} Hz, but its time stamps give {rate_hz:g} Hz.")
    elif "rr" in roles:
        place = roles.index("rr")
        to_ms = 1000 if known_unit(stream.columns[place].unit) == "s" or np.nanmedian(values[:, place]) < 10 else 1

        def intervals() -> Iterator[tuple[Samples | None, Samples] | str]:
            for batch in _batches(path, stream):
                yield batch if isinstance(batch, str) else (batch[0] - times[0], batch[1][:, place] * to_ms)

        track = beat_track(Column(stream.columns[place].name, "ms", "rr"), intervals, None)
        track.start_s, track.duration_s = float(times[0] - np.nan_to_num(values[0, place]) * to_ms / 1000), duration_s
        return track
    elif {"ecg", "ppg", "acc"} & set(roles):
        clock = fit_clock(times, values)
        notes.append(f"{stream.name} states no rate; its time stamps give {clock.rows_hz:g} Hz.")
    else:
        return None
    return Track(
        stream.columns,
        clock.rate_hz,
        lambda: on_grid(_batches(path, stream), clock),
        duration_s + 1 / clock.rate_hz,
        float(times[0]),
    )
