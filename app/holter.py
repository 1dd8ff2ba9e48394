"""A Holter's AF episodes, and how well detected episodes agree with them."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..stream.errors import InputError

Span = tuple[float, float]

LARGEST_FILE_BYTES = 64 << 20
AF_LABELS = frozenset({"af", "afib", "atrial fibrillation", "1", "true", "yes"})
_OTHER_LABELS = frozenset({"n", "sr", "nsr", "sinus", "normal", "afl", "flutter", "0", "false", "no"})
_TABLES = (".csv", ".tsv", ".txt")
_COLUMNS = {
    "start": ("start", "onset", "begin", "from"),
    "end": ("end", "offset", "stop", "to"),
    "duration": ("duration", "length"),
    "rhythm": ("rhythm", "label", "type", "af"),
}
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 0.001, "min": 60.0, "minutes": 60.0, "h": 3600.0}
_LAYOUT = "give the columns start and end, in seconds or h:mm:ss from the start of the recording"


def read_episodes(path: Path) -> list[Span]:
    """Sorted (start, end) in seconds, from WFDB rhythm annotations or a table. One left open ends at infinity.

    A record's name or header stands for its `.atr`. A table has `start` and `end` or `duration`,
    and if it has a `rhythm` column only its AF rows count. Flutter is not AF.
    """
    if path.suffix.lower() not in _TABLES and (path.suffix in ("", ".hea") or not path.is_file()):
        beside = path.with_suffix(".atr") if path.suffix == ".hea" else path.with_name(f"{path.name}.atr")
        path = beside if beside.is_file() or path.suffix == ".hea" else path
    try:
        if not path.is_file():
            raise InputError(f"{path}: no such reference: give WFDB annotations or a CSV of episodes")
        if path.stat().st_size > LARGEST_FILE_BYTES:
            raise InputError(f"{path}: over {LARGEST_FILE_BYTES >> 20} MB: give the episodes, not the signal")
        return joined(_from_table(path) if path.suffix.lower() in _TABLES else _from_annotations(path))
    except OSError as error:
        raise InputError(f"{path}: cannot read the reference ({error.strerror}): check the path") from None


def joined(spans: Sequence[Span]) -> list[Span]:
    """In order, with those that touch or overlap made one."""
    found: list[Span] = []
    for start, end in sorted(spans):
        if found and start <= found[-1][1]:
            found[-1] = found[-1][0], max(end, found[-1][1])
        else:
            found.append((start, end))
    return found


def _from_annotations(path: Path) -> list[Span]:
    import wfdb

    try:
        marks = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    except Exception:
        # wfdb reports a damaged file with whatever exception its parser happens to meet.
        raise InputError(f"{path}: not WFDB annotations: give a record's .atr, or a .csv of episodes") from None
    notes = zip(marks.sample.tolist(), marks.aux_note, strict=False)
    changes = [(sample, note.strip("(\0 ")) for sample, note in notes if note.startswith("(")]
    if not changes:
        raise InputError(f"{path}: no rhythm labels: give the annotator that has them, usually .atr")
    if not marks.fs:
        raise InputError(f"{path}: the sample rate is unknown: put the record's .hea beside it")
    ends = [sample for sample, _ in changes[1:]] + [math.inf]
    spans = zip(changes, ends, strict=True)
    return [(start / marks.fs, end / marks.fs) for (start, rhythm), end in spans if rhythm.lower() in AF_LABELS]


def _from_table(path: Path) -> list[Span]:
    content = path.read_bytes()
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    lines = [(n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip(" ,;\t") and line[0] != "#"]
    if not lines:
        raise InputError(f"{path}: empty: {_LAYOUT}; a header alone means no AF")
    delimiter = next((mark for mark in "\t;," if mark in lines[0][1]), " ")
    try:
        rows = [(n, next(csv.reader([line.strip()], delimiter=delimiter, skipinitialspace=True))) for n, line in lines]
    except csv.Error:
        raise InputError(f"{path}: not a table: {_LAYOUT}") from None
    headless = len(rows[0][1]) == 2 and rows[0][1][0][:1].isdigit()
    columns = _columns(["start", "end"] if headless else rows.pop(0)[1])
    if "start" not in columns or not columns.keys() & {"end", "duration"}:
        raise InputError(f"{path}: no episodes in it: {_LAYOUT}")
    spans, unknown = [], set()
    for number, row in rows:
        cells = {name: (row[at].strip() if at < len(row) else "", unit) for name, (at, unit) in columns.items()}
        if (label := cells.get("rhythm", ("af", 1))[0].strip("(").lower()) not in AF_LABELS:
            unknown |= {label} - _OTHER_LABELS
            continue
        try:
            start = _seconds(*cells["start"])
            last = cells.get("end") or cells["duration"]
            end = (_seconds(*last) if last[0] else math.inf) + (0 if "end" in cells else start)
        except ValueError:
            start = end = math.nan
        if not 0 <= start <= end or math.isinf(start):
            raise InputError(f"{path}: line {number} is not an episode that ends after it starts: {_LAYOUT}")
        spans.append((start, end))
    # Another word for AF must not pass for a Holter that saw none.
    if unknown and not spans:
        raise InputError(f"{path}: no row is labelled AF, and {min(unknown)!r} is unknown: write AF, or N for normal")
    return spans


def _columns(header: list[str]) -> dict[str, tuple[int, float]]:
    """Each known column's place, and its unit in seconds. One with an unknown unit is not taken."""
    found: dict[str, tuple[int, float]] = {}
    for at, title in enumerate(header):
        first, *rest = re.findall("[a-z]+", title.lower()) or [""]
        unit = "".join(word for word in rest if word != "time")
        for name, words in _COLUMNS.items():
            if first in words and unit in _SECONDS:
                found.setdefault(name, (at, _SECONDS[unit]))
    return found


def _seconds(text: str, unit: float) -> float:
    if text.count(":") == 2:
        hours, minutes, seconds = (float(part) for part in text.replace(",", ".").split(":"))
        return 3600 * hours + 60 * minutes + seconds
    return float(text.replace(",", ".")) * unit


class Agreement(NamedTuple):
    """Windows by who found AF in them, and those left out as unreadable. An undefined figure is NaN."""

    both: int
    reference_only: int
    detector_only: int
    neither: int
    unreadable: int = 0

    @property
    def sensitivity(self) -> float:
        return _ratio(self.both, self.both + self.reference_only)

    @property
    def specificity(self) -> float:
        return _ratio(self.neither, self.neither + self.detector_only)

    @property
    def kappa(self) -> float:
        """Cohen's kappa; undefined when both say the same of every window."""
        a, b, c, d, _ = self
        return _ratio(2 * (a * d - b * c), (a + b) * (b + d) + (a + c) * (c + d))

    @classmethod
    def pooled(cls, parts: Sequence["Agreement"]) -> "Agreement":
        return cls(*(sum(part[n] for part in parts) for n in range(len(cls._fields))))


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


def agreement(
    detected: Sequence[Span],
    reference: Sequence[Span],
    duration_s: float,
    *,
    window_s: float = 1800.0,
    step_s: float = 900.0,
    shortest_s: float = 30.0,
    readable: Sequence[Span] | None = None,
) -> Agreement:
    """Compare as the wrist AF report does (2.1): a window has AF if an episode lasts `shortest_s` within it.

    Given the `readable` spans, a window with none of them is counted apart.
    """
    starts = step_s * np.arange(max(math.floor((duration_s - window_s) / step_s + 1e-9) + 1, 0))

    def windows_with(spans: Sequence[Span], least_s: float) -> NDArray[np.bool_]:
        hit = np.zeros(len(starts), bool)
        for start, end in joined(spans):
            overlap = np.minimum(end, starts + window_s) - np.maximum(start, starts)
            hit |= (overlap >= least_s) & (overlap > 0)
        return hit

    said, truth = windows_with(detected, shortest_s), windows_with(reference, shortest_s)
    kept = np.ones(len(starts), bool) if readable is None else windows_with(readable, 0)
    counts = [int(np.sum(fact & call & kept)) for fact in (truth, ~truth) for call in (said, ~said)]
    return Agreement._make([*counts, int(np.sum(~kept))])
