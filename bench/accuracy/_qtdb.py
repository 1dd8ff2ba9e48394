"""The QT Database: the cardiologist's marks, and our beat stream around them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from cardiostream.operators.repolarization.qt import QtInterval
from cardiostream.stream.events.beats import BeatWave
from cardiostream.stream.events.qt import Qt

from ._beat_labels import BEAT_SYMBOLS, MATCH_S, beat_waves_of

RUN_UP_S = 60


class Marks(NamedTuple):
    """One beat's marks in seconds, NaN where the cardiologist set none."""

    r: float
    p_onset: float
    qrs_onset: float
    j_point: float
    t_end: float


class Record(NamedTuple):
    """`marked` has the number of the wave for each marked beat that we found, out of `total` with a T end."""

    name: str
    waves: list[BeatWave]
    marked: dict[int, Marks]
    total: int


def read_marks(record: str) -> list[Marks]:
    notes = wfdb.rdann(record, "q1c")
    text = "".join("N" if symbol in BEAT_SYMBOLS else symbol for symbol in notes.symbol)
    times, beats = notes.sample / notes.fs, []
    for place in (place for place, symbol in enumerate(text) if symbol == "N"):
        before, after = text[:place], text[place + 1 :].split("N")[0]
        beats.append(
            Marks(
                times[place],
                times[place - 4] if before.endswith("(p)(") else np.nan,
                times[place - 1] if before.endswith("(") else np.nan,
                times[place + 1] if after.startswith(")") else np.nan,
                times[place + 2 + after.index("t)")] if "t)" in after else np.nan,
            )
        )
    return beats


def records(data: Path, leads: list[int] | None = None, longer_s: float = 0, **settings: object) -> Iterator[Record]:
    """Each record from a minute before its first mark, with all times counted from there.

    With `longer_s` every ST-T is stretched by that much, and its marks with it.
    """
    for header in sorted((data / "qtdb").glob("*.hea")):
        name = str(header.with_suffix(""))
        marks = [beat for beat in read_marks(name) if np.isfinite(beat.t_end)]
        if not marks:
            continue
        signal = wfdb.rdrecord(name, channels=leads)
        start = max(int(marks[0].r) - RUN_UP_S, 0)
        ecg = signal.p_signal[start * signal.fs : int(marks[-1].r + 6) * signal.fs]
        waves = beat_waves_of(ecg, signal.fs, **settings)
        marks = [Marks(*(time - start for time in beat)) for beat in marks]
        if longer_s:
            ecg, marks = _stretched(ecg, signal.fs, waves, marks, longer_s)
            waves = beat_waves_of(ecg, signal.fs, **settings)
        found, marked = np.array([wave.r for wave in waves]), {}
        for beat in marks:
            distance = abs(found - beat.r)
            if distance.min() <= MATCH_S:
                marked[int(distance.argmin())] = beat
        yield Record(header.stem, waves, marked, len(marks))


def _stretched(
    ecg: np.ndarray, rate_hz: float, waves: list[BeatWave], marks: list[Marks], longer_s: float
) -> tuple[np.ndarray, list[Marks]]:
    end_s = np.median([beat.t_end - beat.r for beat in marks])
    old, new = [0.0], [0.0]
    for wave in waves:
        first, last, added_s = wave.j_point + 0.02, wave.r + end_s, new[-1] - old[-1]
        if old[-1] < first < last and (wave.rr_after_s or np.inf) > end_s + 0.05:
            old += [first, last]
            new += [first + added_s, last + added_s + longer_s]
    times = np.arange(len(ecg)) / rate_hz
    old, new = [*old, old[-1] + times[-1]], [*new, new[-1] + times[-1]]
    source = np.interp(np.arange(0, np.interp(times[-1], old, new), 1 / rate_hz), new, old)
    stretched = np.column_stack([np.interp(source, times, lead) for lead in ecg.T])
    return stretched, [Marks(*np.interp(beat, old, new)) for beat in marks]


def qt_events(waves: list[BeatWave], **settings: object) -> list[Qt]:
    operator = QtInterval(**settings)
    operator.start(None)
    return [operator.on_event(wave) for wave in waves]


def measured(record: Record, **settings: object) -> list[tuple[Qt, Marks]]:
    """The `qt` event of each marked beat."""
    events = qt_events(record.waves, **settings)
    return [(events[number], marks) for number, marks in record.marked.items()]


def agreement(errors_by_record: list[list[float]], total: int) -> dict[str, float]:
    """Errors in seconds, summed up. One above 150 ms is a miss."""
    kept = [1000 * np.array([error for error in errors if abs(error) <= MATCH_S]) for errors in errors_by_record]
    pooled = np.concatenate(kept)
    return {
        "found_percent": 100 * len(pooled) / total,
        "bias_ms": float(pooled.mean()),
        "sd_ms": float(pooled.std()),
        "record_sd_ms": float(np.mean([errors.std() for errors in kept if len(errors) > 1])),
    }


def errors_of(pairs: list[tuple[Qt, Marks]], field: str = "t_end") -> list[float]:
    return [getattr(event, field) - marks.t_end for event, marks in pairs if getattr(event, field)]
