"""Reports: the part of them that needs operators, and the way to one from Python."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..operators.filters.resample import RateChanger
from ..operators.shock.preprocess import detrend, preprocess
from ..operators.shock.scalogram_series import scalogram_series
from ..operators.wavelets.gabor import FREQUENCIES_HZ, RATE_HZ, WINDOW_S
from ..operators.wavelets.holes import fill_holes
from ..operators.wavelets.scalogram import PseudoDifferential, scalograms
from ..sinks.report.episodes import clock
from ..sinks.report.findings import Findings
from ..sinks.report.plots.scalograms import Scalogram, ScalogramWindow
from ..sinks.report.report import Report
from ..sinks.report.tape import Tape
from ..stream.graph import Graph
from ..stream.signal import Samples, Signal
from ..stream.source import Recording
from .holter import agreement, read_episodes
from .ready import Monitor
from .summary import Summary, list_signals
from .time_range import refuse_endless

MOST_SCALOGRAMS = 3
_SHORTEST_WINDOW_S = 2.0
# Advice outlasts VF by about this long, and the window should not take in the shock that ended it.
_ADVICE_LAG_S = 3.0


def make_report(
    recording: Recording,
    *,
    only: str | Iterable[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    reference: str | os.PathLike[str] | None = None,
) -> Report:
    """Analyse a recording. The result has `figures()` and `save(path)`; `reference` is a Holter's AF episodes."""
    refuse_endless(recording)
    graph, summary = Monitor(recording, only=only, settings=settings), Summary()
    reporter = Reporter(graph, recording, Path(reference) if reference else None)
    for event in graph.replay():
        summary.add(event)
    return reporter.report(summary)


class Reporter:
    """Joins the graph of one recording before its replay, and makes the report afterwards."""

    def __init__(self, graph: Graph, recording: Recording, reference: Path | None = None) -> None:
        self._recording, self.findings = recording, Findings()
        # Read first, so that a wrong path does not show only after a day's analysis.
        self._reference = read_episodes(reference) if reference else None
        chosen = graph.settings.get("outcome", {}) if isinstance(graph, Monitor) else {}
        self._operator = PseudoDifferential(
            **{key: chosen[key] for key in ("l_exponent", "h_exponent") if key in chosen}
        )
        graph.add(self.findings)

    def report(self, summary: Summary) -> Report:
        found = self.findings
        found.patient = self._recording.patient or found.patient
        lines = summary.lines() + self._holter_agreement()
        lines += [("note", note) for note in self._recording.notes]
        lines += [("warning", text) for text in summary.warnings]
        lines += [("incomplete", f"{name} {message}") for name, message in summary.failures.items()]
        heading = f"{clock(found.duration_s)} of {list_signals(self._recording)}"
        return Report(found, heading, lines, list(self._scalograms()), self._reference)

    def _holter_agreement(self) -> list[tuple[str, str]]:
        found = self.findings
        if self._reference is None:
            return []
        if not found.trends["af"]:
            return [("Holter", "no minute was judged for AF, so there is nothing to compare")]
        detected = [(episode.start, episode.until(found.duration_s)) for episode in found.episodes.of_kind("af")]
        result = agreement(detected, self._reference, found.duration_s, readable=found.trends["af"].spans_above(-1))
        measures = (
            ("kappa {:.2f}", result.kappa),
            ("sensitivity {:.0%}", result.sensitivity),
            ("specificity {:.0%}", result.specificity),
        )
        known = ", ".join(words.format(value) for words, value in measures if np.isfinite(value))
        return [("Holter", f"{known} over windows of 30 min" if known else "too short to compare")]

    def _scalograms(self) -> Iterator[tuple[str, ScalogramWindow]]:
        found = self.findings
        tape, now = found.tapes.get("ecg"), found.duration_s
        if tape is None or not found.trends.get("shockable"):
            return
        shocks = sorted(found.episodes.of_kind("shock"), key=lambda episode: -episode.length_s(now))
        ends = sorted(e.end - _ADVICE_LAG_S if e.end else now for e in shocks[:MOST_SCALOGRAMS])
        for end_s in ends or [min(now / 2 + WINDOW_S / 2, now)]:
            start_s = max(end_s - WINDOW_S, 0)
            samples, lead = _one_lead(tape, start_s, end_s)
            if len(samples) < _SHORTEST_WINDOW_S * RATE_HZ or np.isfinite(samples).mean() < 0.8:
                continue
            # The thesis's cleaning would erase the QRS complexes of a rhythm that is not VF.
            cleaned = preprocess(samples) if shocks else detrend(fill_holes(samples))
            why = "the end of a run of shock advice" if shocks else "no shock was advised in this recording"
            window = scalogram_window(cleaned, tape.unit, self._operator)
            yield f"{lead} from {clock(start_s)}: {why}", window


def scalogram_window(samples: Samples, unit: str = "mV", operator: PseudoDifferential | None = None) -> ScalogramWindow:
    """Both scalograms of up to 10 s of ECG at 250 Hz, with their NSI and NTI, for `plot_scalograms`."""
    operator = operator or PseudoDifferential()
    names = (
        "Plain scalogram, |W|²",
        f"Pseudo-differential scalogram, |a^{operator.l_exponent:g} W|^{operator.h_exponent:g}",
    )
    found = []
    for name, energy in zip(names, scalograms(samples, operator), strict=True):
        with np.errstate(invalid="ignore", divide="ignore"):  # a flat line has no centroid
            series = scalogram_series(energy)
        found.append(Scalogram(name, energy.copy(), series.nsi, series.nti))
    return ScalogramWindow(samples, unit, RATE_HZ, FREQUENCIES_HZ, tuple(found))


def _one_lead(tape: Tape, start_s: float, end_s: float) -> tuple[Samples, str]:
    """A stretch of the soundest lead at the transform's rate, and that lead's name."""
    changer = RateChanger(Signal("strip", tape.rate_hz, tape.signal.channels[:1]), RATE_HZ)
    _, samples = tape.cut(start_s - 1, end_s + changer.output.delay_s)
    lead = tape.best_channel(samples)
    changed = changer(np.ascontiguousarray(samples[:, lead : lead + 1]))[:, 0]
    return changed[len(changed) - int(max(end_s - start_s, 0) * RATE_HZ) :], tape.names[lead]
