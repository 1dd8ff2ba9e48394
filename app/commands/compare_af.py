"""`cardiostream compare af`."""

import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from ...stream.errors import InputError, UsageError
from .common import Failures, complain, printable
from .options import FileFlags, SettingFlags, with_flag_groups

if TYPE_CHECKING:
    from ..holter import Agreement, Span

PUBLISHED = {"window": "30", "step": "15", "shortest": "30"}
SWEEP = {"window": "5,15,30,60", "step": "5,15", "shortest": "30,120,300"}
MOST_VALUES = 20


class Pair(NamedTuple):
    """What was found in one recording, and what its Holter says."""

    name: str
    duration_s: float
    detected: list["Span"]
    readable: list["Span"]
    reference: list["Span"]


@with_flag_groups
def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings, or .jsonl files of their events.")
    ],
    reference: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH",
            help="WFDB annotations or a CSV of start,end: once for each FILE, or a folder with <stem>.atr or "
            "<stem>.csv. Default: the .atr beside each FILE.",
        ),
    ] = None,
    window: Annotated[str | None, typer.Option(metavar="MIN,...", help="Window, in minutes. Default: 30.")] = None,
    step: Annotated[str | None, typer.Option(metavar="MIN,...", help="Step, in minutes. Default: 15.")] = None,
    shortest: Annotated[
        str | None, typer.Option(metavar="S,...", help="Shortest episode, in seconds. Default: 30.")
    ] = None,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Try several values of those three that are not given.")
    ] = False,
    offset: Annotated[float, typer.Option(metavar="S", help="Seconds by which the Holter started after FILE.")] = 0.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print each row as a line of JSON.")] = False,
    *,
    file_flags: FileFlags,
    setting_flags: SettingFlags,
) -> None:
    """Compare AF episodes with a Holter's.

    It gives Cohen's kappa, sensitivity and specificity over sliding windows.
    """
    given = {"window": window, "step": step, "shortest": shortest}
    grid = [_numbers(name, text or (SWEEP if sweep else PUBLISHED)[name]) for name, text in given.items()]
    # An episode longer than the window could never count.
    criteria = [each for each in itertools.product(*grid) if each[2] <= 60 * each[0]]
    if not criteria or not math.isfinite(offset):
        raise UsageError("--shortest (seconds) must fit in --window (minutes), and --offset must be a number")
    settings, pairs, failures = setting_flags.load().settings, [], Failures()
    for file, holter in zip(files, _references(files, reference or []), strict=True):
        with failures.of(file, holter.with_suffix("")):
            pairs.append(_pair(file, holter, offset, settings, file_flags))
    for pair in pairs:
        if pair.duration_s - max(offset, 0) < 60 * (longest_min := max(grid[0])):
            complain(f"{pair.name} has under {longest_min:g} min beside its Holter: give a shorter --window", "warning")
    if pairs:
        rows = list(_rows(pairs, criteria, offset))
        print("\n".join(map(json.dumps, rows) if as_json else _table(rows)))
    raise typer.Exit(bool(failures.count))


def _numbers(name: str, text: str) -> list[float]:
    least = 0.0 if name == "shortest" else 0.1
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if not 0 < len(values) <= MOST_VALUES or not all(least <= value < math.inf for value in values):
        raise UsageError(
            f"--{name} cannot be {text!r}: give up to {MOST_VALUES} numbers from {least:g} up, as in 15,30"
        )
    return values


def _references(files: list[Path], given: list[Path]) -> list[Path]:
    if not given:
        return [file.with_suffix(".atr") for file in files]
    if len(given) == 1 and given[0].is_dir():
        tables = [given[0] / f"{file.stem}.csv" for file in files]
        usable = [
            table.is_file() and table.resolve() != file.resolve() for table, file in zip(tables, files, strict=True)
        ]
        return [table if use else table.with_suffix(".atr") for table, use in zip(tables, usable, strict=True)]
    if len(given) != len(files):
        raise UsageError(f"{len(files)} recordings have {len(given)} references: give one for each, or one folder")
    return given


def _pair(file: Path, holter: Path, offset_s: float, settings: dict[str, Any], flags: FileFlags) -> Pair:
    from ..holter import read_episodes
    from .compare_input import events_of

    reference = [(start + offset_s, end + offset_s) for start, end in read_episodes(holter)]
    events = list(events_of(file, ("af", "af_episode"), "af", settings, flags))
    episodes: dict[float, float] = {}
    readable, duration_s = [], 0.0
    try:
        for event in events:
            if event["type"] == "af_episode":
                episodes[float(event["start"])] = math.inf if event["end"] is None else float(event["end"])
            else:
                duration_s = max(duration_s, float(event["end"]))
                readable += [(float(event["start"]), float(event["end"]))] * (event["af"] is not None)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file} is not a file of events: write one with `analyze --only af --out`") from None
    if not duration_s:
        raise InputError(f"{file} has no `af` event: give two minutes or more, analysed with `af`")
    return Pair(file.stem, duration_s, list(episodes.items()), readable, reference)


def _rows(pairs: list[Pair], criteria: list[tuple[float, ...]], offset_s: float) -> Iterator[dict[str, Any]]:
    from ..holter import Agreement, agreement

    # Windows begin once both devices are recording.
    skipped_s = max(offset_s, 0.0)
    for window_min, step_min, shortest_s in criteria:
        criterion = {"window_min": window_min, "step_min": step_min, "shortest_s": shortest_s}
        parts = []
        for pair in pairs:
            detected, reference, readable = (
                [(start - skipped_s, end - skipped_s) for start, end in spans]
                for spans in (pair.detected, pair.reference, pair.readable)
            )
            sizes = {"window_s": 60 * window_min, "step_s": 60 * step_min, "shortest_s": shortest_s}
            parts.append(agreement(detected, reference, pair.duration_s - skipped_s, readable=readable, **sizes))
            yield {"recording": pair.name, **criterion, **_figures(parts[-1])}
        if len(pairs) > 1:
            yield {"recording": None, **criterion, **_figures(Agreement.pooled(parts))}


def _figures(found: "Agreement") -> dict[str, Any]:
    figures = {"kappa": found.kappa, "sensitivity": found.sensitivity, "specificity": found.specificity}
    return {name: None if math.isnan(value) else round(value, 4) for name, value in figures.items()} | found._asdict()


def _table(rows: list[dict[str, Any]]) -> list[str]:
    """A sweep over several recordings shows only the pooled rows."""
    pooled = [row for row in rows if row["recording"] is None]
    lines = [["recording", "window", "step", "shortest", "kappa", "sensitivity", "specificity"]]
    lines[0] += ["both", "Holter only", "ours only", "neither", "unreadable"]
    for row in pooled if len(pooled) > 1 else rows:
        name, window, step, shortest, kappa, sensitivity, specificity, *counts = row.values()
        shares = ["-" if share is None else f"{share:.1%}" for share in (sensitivity, specificity)]
        criterion = [f"{window:g} min", f"{step:g} min", f"{shortest:g} s"]
        kappa_text = "-" if kappa is None else f"{kappa:.3f}"
        lines.append([printable(name or "all"), *criterion, kappa_text, *shares, *map(str, counts)])
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return ["  ".join([line[0].ljust(first), *map(str.rjust, line[1:], widths)]) for line in lines]
