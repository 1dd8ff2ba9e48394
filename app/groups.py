"""One measure compared between groups of recordings, by ranks."""

import difflib
import glob
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple, get_args

import msgspec
import numpy as np
from scipy import stats

from ..stream import events
from ..stream.errors import InputError, UsageError
from ..stream.events.base import Event

_ANALYSIS_OF_TYPE = {
    "beat": "beats",
    "shock_advice": "shock",
    "shock_outcome": "shock",
    "pulse_rri": "pulse",
    "rri_variability": "af",
    "af": "af",
    "qt": "qt",
    "twa": "twa",
    "saecg": "saecg",
}
_SUFFIXES = (".jsonl", ".hea", ".edf", ".bdf", ".xdf", ".ecg", ".csv", ".txt")
_SUMMARIES: dict[str, Any] = {"median": np.median, "mean": np.mean, "min": min, "max": max, "last": lambda v: v[-1]}


class Measure(NamedTuple):
    """A numeric or true-or-false field of one type of event."""

    type: str
    field: str
    is_flag: bool

    @classmethod
    def parse(cls, text: str) -> "Measure":
        known = {f"{each.type}.{each.field}": each for each in _measures()}
        if text not in known:
            alike = [name for name in known if text in name] or difflib.get_close_matches(text, known, cutoff=0.5)
            raise UsageError(f"there is no measure {text!r}: try {', '.join(alike[:12] or ['twa.amplitude_uv'])}")
        return known[text]

    @property
    def analysis(self) -> str:
        return _ANALYSIS_OF_TYPE[self.type]

    def summarise(self, found: Iterable[Mapping[str, Any]], how: str) -> float | None:
        """One value for a recording's events, or None if the field is unknown in all."""
        values = [event.get(self.field) for event in found]
        known = [value for value in values if isinstance(value, int | float) and math.isfinite(value)]
        return float(_SUMMARIES["mean" if self.is_flag else how](known)) if known else None

    def title(self, how: str) -> str:
        what = "share that is true in" if self.is_flag else f"{how} of"
        return f"{self.type}.{self.field}, the {what} each recording"


def _measures() -> Iterator[Measure]:
    for kind in (getattr(events, name) for name in dir(events)):
        if (tag := kind.__struct_config__.tag) in _ANALYSIS_OF_TYPE:
            for field in msgspec.structs.fields(kind):
                types = set(get_args(field.type)) if isinstance(field.type, UnionType) else {field.type}
                if field.name not in Event.__struct_fields__ and types & {float, int, bool}:
                    yield Measure(tag, field.name, bool in types)


def parse_groups(words: Sequence[str]) -> dict[str, list[Path]]:
    """`NAME=PATH` starts or extends a group, and a bare path joins the last one named."""
    groups: dict[str, list[Path]] = {}
    name = ""
    for word in words:
        if (named := re.fullmatch(r"([^=/\\]+)=(.*)", word)) and not Path(word).exists():
            name, word = named.groups()
        if not name:
            raise UsageError(f"{word} belongs to no group: write NAME={word}")
        groups.setdefault(name, []).extend(_files(word) if word else [])
    if len(groups) < 2:
        raise UsageError("there is only one group: give two or more, as in healthy=a/ patients=b/")
    every = Counter(path.resolve() for paths in groups.values() for path in paths)
    if repeated := next((path for path, count in every.items() if count > 1), None):
        raise UsageError(f"{repeated} is given twice: a rank test needs each patient once")
    return groups


def _files(word: str) -> list[Path]:
    path = Path(word).expanduser()
    if path.is_dir():
        # One kind only: a folder often holds a recording in several forms, or a table of labels.
        held = sorted(path.glob("[!.]*"))
        kinds = ([file for file in held if file.suffix.lower() == suffix] for suffix in _SUFFIXES)
        found = next((files for files in kinds if files), [])
    elif glob.has_magic(word) and not path.exists():
        found = [Path(match) for match in sorted(glob.glob(str(path)))]  # noqa: PTH207
    else:
        found = [path]
    if not found:
        raise InputError(f"{word} holds no recording and no .jsonl: check the path")
    return found


class RankTest(NamedTuple):
    """Wilcoxon's two-sided rank-sum test. `auc` is the chance that a value of `second` is the larger."""

    first: str
    second: str
    auc: float
    p: float
    holm_p: float


def rank_tests(groups: Mapping[str, Sequence[float]]) -> list[RankTest]:
    """Every pair of groups, with Holm's correction for the number of pairs."""
    for name, values in groups.items():
        if len(values) < 2:
            raise InputError(f"group {name} has {len(values)} usable recordings: a rank test needs 2 or more")
    tests = []
    for first, second in itertools.combinations(groups, 2):
        result = stats.mannwhitneyu(groups[second], groups[first])
        auc = result.statistic / (len(groups[first]) * len(groups[second]))
        # Values that are all the same leave the statistic without a spread.
        tests.append(RankTest(first, second, float(auc), float(np.nan_to_num(result.pvalue, nan=1.0)), 1.0))
    corrected = 0.0
    for rank, n in enumerate(np.argsort([test.p for test in tests])):
        corrected = min(max(corrected, (len(tests) - rank) * tests[n].p), 1.0)
        tests[n] = tests[n]._replace(holm_p=corrected)
    return tests


def describe(
    title: str, groups: Mapping[str, Sequence[float]], tests: Sequence[RankTest], threshold: float | None
) -> Iterator[str]:
    """The comparison as lines of plain text."""
    width = max(len(name) for name in (*groups, "group"))
    yield title
    yield ""
    above = "" if threshold is None else f"  above {threshold:g}"
    yield f"{'group':{width}}     n     median  quartiles{'':14}{above}".rstrip()
    for name, values in groups.items():
        low, median, high = np.percentile(values, (25, 50, 75))
        above = "" if threshold is None else f"  {sum(value > threshold for value in values)} of {len(values)}"
        yield f"{name:{width}} {len(values):5} {median:10.4g}  {f'{low:.4g} to {high:.4g}':23}{above}".rstrip()
    yield ""
    yield "Wilcoxon rank-sum test, two-sided"
    for test in tests:
        holm = f" ({test.holm_p:.3g} after Holm's correction)" if len(tests) > 1 else ""
        yield f"{test.first} against {test.second}: p = {test.p:.3g}{holm}, AUC {test.auc:.2f}"
    if len(groups) > 2 and len({value for values in groups.values() for value in values}) > 1:
        yield f"Kruskal-Wallis test of all groups: p = {stats.kruskal(*groups.values()).pvalue:.3g}"
