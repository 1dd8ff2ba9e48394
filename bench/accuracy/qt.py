"""The T end against a cardiologist's marks in the QT Database, and the findings of Ishikawa and Horigome.

Every record is measured with a model fitted without it, so this fits five models first.
"""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

from bench.common import data_folder
from bench.figure import Figure
from bench.models.t_end import fold_models
from cardiostream.operators.repolarization.t_end_methods import METHODS
from cardiostream.sources.simulator import simulate

from ._beat_labels import beat_waves_of
from ._qtdb import Record, agreement, errors_of, measured, qt_events, records
from .beats import labelled

# The paper's comparisons, and whether Tukey's test told the two apart there.
PAPER_PAIRS = (
    ("cwt_vlml", "dyadic_vlml", False),
    ("cwt_min", "dyadic_min", False),
    ("cwt_vlml", "cwt_min", True),
    ("dyadic_vlml", "dyadic_min", True),
    ("cwt_min", "eye", True),
    ("dyadic_min", "eye", True),
    ("dyadic_min", "tangent", False),
)


def summary(what: str, study: list[Record], pairs: list[list], field: str = "t_end") -> Figure:
    figures = agreement([errors_of(each, field) for each in pairs], sum(record.total for record in study))
    note = "SD {sd_ms:.1f}, within a record {record_sd_ms:.1f}, found {found_percent:.1f}%".format(**figures)
    return Figure(f"T end, {what}: bias", figures["bias_ms"], "ms", note=note)


def paper(pairs: list[list]) -> Iterator[Figure]:
    """Bazett's QTc by each method and by eye, on the beats that have them all."""
    tables = []
    for record in pairs:
        rows = [
            [1000 * (end - event.qrs_onset) / np.sqrt(event.rr_ms / 1000) for end in ends]
            for event, marks in record
            if event.rr_ms and all(ends := [*(getattr(event, f"t_end_{name}") for name in METHODS), marks.t_end])
        ]
        tables += [np.array(rows)] if len(rows) >= 10 else []
    names = [*METHODS, "eye"]
    qtc = dict(zip(names, np.concatenate(tables).T, strict=True))
    means = dict(zip(names, np.array([table.mean(axis=0) for table in tables]).T, strict=True))
    for kind in ("cwt", "dyadic"):
        beats, records = (
            100 * np.mean((each[f"{kind}_vlml"] < each[f"{kind}_min"]) & (each[f"{kind}_min"] < each["eye"]))
            for each in (qtc, means)
        )
        note = f"{beats:.0f}% of {len(qtc['eye'])} beats"
        yield Figure(f"records with VLML < Min < eye, {kind}", records, f"% of {len(tables)}", note=note)
        gap = qtc["eye"] - qtc[f"{kind}_min"]
        yield Figure(f"QTc by eye less by Min, {kind}", gap.mean(), "ms", note=f"SD {gap.std():.1f}; paper 18 to 22")
    correlation = stats.pearsonr(qtc["dyadic_min"], qtc["tangent"]).statistic
    yield Figure("correlation of QTc by dyadic Min and by tangent", correlation, note="paper 0.924")
    anova = stats.f_oneway(*qtc.values())
    yield Figure("one-way ANOVA of QTc by method: F", anova.statistic, note=f"p = {anova.pvalue:.2g}; paper < 2.2e-16")
    # Beats of one patient are not independent, so the test is repeated on the records' means.
    by_beat, by_record = (stats.tukey_hsd(*each.values()).pvalue for each in (qtc, means))
    for a, b, differed in PAPER_PAIRS:
        cell = names.index(a), names.index(b)
        note = f"p = {by_beat[cell]:.2g}, by record {by_record[cell]:.2g}; paper: {'differ' if differed else 'alike'}"
        yield Figure(f"Tukey: QTc by {b} less by {a}", (qtc[b] - qtc[a]).mean(), "ms", note=note)


def landmarks(study: list[Record], names: tuple[str, ...], suffix: str = "") -> Iterator[Figure]:
    for name in names:
        marked = [(record.waves[n], getattr(marks, name)) for record in study for n, marks in record.marked.items()]
        errors = [1000 * ((getattr(wave, name) or np.nan) - mark) for wave, mark in marked if np.isfinite(mark)]
        note = f"SD {np.nanstd(errors):.1f}, found {100 * np.isfinite(errors).mean():.1f}%"
        yield Figure(f"{name}{suffix}: bias", float(np.nanmean(errors)), "ms", note=note)


def long_qt() -> Iterator[Figure]:
    for rate_bpm, qtc_ms in itertools.product((45, 60, 80), (320, 400, 480, 560, 640)):
        heart = simulate("sinus", 60, seed=1, leads=3, rate_hz=250, heart_rate_bpm=rate_bpm, qtc_ms=qtc_ms)
        events = [event for event in qt_events(beat_waves_of(heart.ecg, 250)) if event.t_end]
        errors = [event.t_end - heart.truth.t_end[abs(heart.truth.r - event.r).argmin()] for event in events]
        yield Figure(f"T end, simulated QTc of {qtc_ms} ms at {rate_bpm} a minute: bias", 1000 * np.mean(errors), "ms")


def in_vf(data: Path) -> Figure:
    events = []
    for case in labelled(data / "cudb"):
        for start, end in case.fibrillation[:1]:
            first = max(int(start) - 20, 0)
            ecg = case.ecg[first * case.rate_hz : int(min(end, start + 60) * case.rate_hz)]
            events += [event for event in qt_events(beat_waves_of(ecg, case.rate_hz)) if first + event.r > start + 1]
    share = 100 * np.mean([event.t_end is not None for event in events])
    return Figure("waves of VF that get a QT", share, "%", note=f"of {len(events)}")


def measure() -> Iterator[Figure]:
    data = data_folder()
    study = list(records(data))
    with tempfile.TemporaryDirectory() as folder:
        models, _ = fold_models(study, Path(folder))

        def out_of_fold(study: list[Record], **settings: object) -> list[list]:
            return [measured(record, model=model, **settings) for record, model in zip(study, models, strict=True)]

        pairs = out_of_fold(study)
        best = agreement([errors_of(each) for each in pairs], sum(record.total for record in study))
        yield Figure("T end: beats found", best["found_percent"], "%", at_least=97)
        yield Figure("T end: bias", best["bias_ms"], "ms", at_least=-8, at_most=8)
        yield Figure("T end: SD", best["sd_ms"], "ms", at_most=35)
        yield Figure("T end: SD within a record", best["record_sd_ms"], "ms", at_most=20)
        spread, error = np.array([(e.uncertainty_ms, e.t_end - m.t_end) for p in pairs for e, m in p if e.t_end]).T
        for what, chosen in (("under", spread < 25), ("over", spread >= 25)):
            note = f"{100 * chosen.mean():.0f}% of beats"
            yield Figure(f"T end, uncertainty {what} 25 ms: SD", 1000 * error[chosen].std(), "ms", note=note)
        first_lead = list(records(data, leads=[0]))
        yield summary("first lead alone", study, out_of_fold(first_lead))
        yield summary("each beat alone", study, out_of_fold(study, memory_beats=1))
        for method in METHODS:
            yield summary(method, study, pairs, f"t_end_{method}")
        for baseline in ("pr_spline", "rr_spline"):
            yield summary(f"tangent over {baseline}", study, out_of_fold(study, baseline=baseline), "t_end_tangent")
        yield summary("tangent by splines", study, out_of_fold(study, slope="spline"), "t_end_tangent")
        for longer_ms in (100, 200):
            longer = out_of_fold(list(records(data, longer_s=longer_ms / 1000)))
            errors = 1000 * np.concatenate([errors_of(each) for each in longer])
            note = f"mean {errors.mean():.0f}; over 50 ms short in {100 * np.mean(errors < -50):.0f}% of {len(errors)}"
            yield Figure(f"T end, every ST-T {longer_ms} ms longer: median error", np.median(errors), "ms", note=note)
    yield from paper(pairs)
    yield from landmarks(study, ("p_onset", "qrs_onset", "j_point"))
    yield from landmarks(list(records(data, j_point="inflection")), ("j_point",), " by inflection")
    yield from long_qt()
    yield in_vf(data)
