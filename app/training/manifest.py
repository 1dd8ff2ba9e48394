"""The CSV in which a user lists labelled recordings to train on; docs/training.md has its columns."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...stream.errors import InputError

REQUIRED_COLUMNS = ("file", "patient", "label")
FEWEST_PATIENTS_PER_CLASS = 5


class ManifestError(InputError):
    """A manifest cannot be trained on. The message names the file, the cause and the remedy."""


@dataclass(frozen=True)
class Case:
    """One row. `end_s` is None for the end of the recording; `where` names the row in messages."""

    path: Path
    patient: str
    label: str
    positive: bool
    start_s: float
    end_s: float | None
    where: str


def read_manifest(path: Path, labels: Mapping[str, bool]) -> list[Case]:
    """Read and check a manifest. `labels` maps each allowed label to whether it is the positive class."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.DictReader(file, restval="", skipinitialspace=True)
            reader.fieldnames = [name.strip().lower() for name in reader.fieldnames or []]
            if missing := [name for name in REQUIRED_COLUMNS if name not in reader.fieldnames]:
                raise ManifestError(f"{path}: no column {', '.join(missing)}; begin it with `file,patient,label`")
            _refuse_misnamed_times(path, reader.fieldnames)
            # A spreadsheet leaves rows of commas where cells were cleared.
            rows = (row for row in reader if any(any(cell) for cell in row.values()))
            cases = [_case(row, path.parent, f"{path}, line {reader.line_num}", labels) for row in rows]
    except OSError as error:
        raise ManifestError(f"{path}: cannot read the manifest ({error.strerror}); check the path") from None
    except (UnicodeDecodeError, csv.Error) as error:
        raise ManifestError(f"{path}: not a readable CSV file ({error}); save it as UTF-8 CSV") from None
    _require_one_patient_per_file(cases)
    require_enough_patients(path, cases, labels)
    return cases


def require_enough_patients(path: Path, cases: list[Case], labels: Mapping[str, bool]) -> None:
    """Refuse cases of a single class, or with too few patients in either class to validate on."""
    if not cases:
        raise ManifestError(f"{path}: no usable recordings; add a row for each labelled recording")
    patients = {side: {case.patient for case in cases if case.positive == side} for side in (True, False)}
    for side in sorted(patients, key=lambda side: len(patients[side])):
        names = " or ".join(label for label, positive in labels.items() if positive == side)
        if not patients[side]:
            raise ManifestError(f"{path}: every row is of one class; add recordings labelled {names}")
        if len(patients[side]) < FEWEST_PATIENTS_PER_CLASS:
            raise ManifestError(
                f"{path}: too few patients labelled {names} ({len(patients[side])}); "
                f"validation by patient needs {FEWEST_PATIENTS_PER_CLASS} or more in each class"
            )


def _refuse_misnamed_times(path: Path, columns: Sequence[str]) -> None:
    """Ignored like any other column, they would spread a label over the whole recording."""
    for wanted, alike in (("start_s", "start|begin|onset"), ("end_s", "end|stop")):
        for name in columns if wanted not in columns else ():
            if re.fullmatch(rf"({alike})[\W_]*(time)?[\W_]*(s|sec|seconds|ms|min|sample)?\W*", name):
                raise ManifestError(f"{path}: the column {name!r} would be ignored; call it {wanted}, in seconds")


def _case(row: Mapping[Any, str], folder: Path, where: str, labels: Mapping[str, bool]) -> Case:
    if any(row.get(None, ())):
        raise ManifestError(f"{where}: more cells than columns; write decimals with a point, and quote any comma")
    if empty := [name for name in REQUIRED_COLUMNS if not row[name].strip()]:
        raise ManifestError(f"{where}: {empty[0]} is empty; fill it in")
    label = row["label"].strip().lower()
    if label not in labels:
        raise ManifestError(f"{where}: unknown label {label!r}; use one of {', '.join(labels)}")
    start_s, end_s = _seconds(row, "start_s", where) or 0.0, _seconds(row, "end_s", where)
    if end_s is not None and end_s <= start_s:
        raise ManifestError(f"{where}: end_s {end_s:g} is not after start_s {start_s:g}; correct the times")
    return Case(folder / row["file"].strip(), row["patient"].strip(), label, labels[label], start_s, end_s, where)


def _seconds(row: Mapping[str, str], column: str, where: str) -> float | None:
    if not (text := row.get(column, "").strip()):
        return None
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise ManifestError(f"{where}: {column} is {text!r}; give seconds from the start of the recording")
    return seconds


def _require_one_patient_per_file(cases: list[Case]) -> None:
    """One recording under two names would be trained and tested on at once."""
    owners: dict[Path, str] = {}
    for case in cases:
        if (owner := owners.setdefault(case.path.resolve(), case.patient)) != case.patient:
            raise ManifestError(f"{case.where}: {case.path.name} is also listed for patient {owner!r}; keep one name")
