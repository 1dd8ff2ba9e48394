"""Shock outcome: nested validation by patient beside the thesis's protocol, on real and on shuffled labels."""

from collections.abc import Iterator

import numpy as np

from bench.accuracy import _shocks
from bench.common import data_folder
from bench.figure import Figure
from cardiostream.app.training.metrics import auc
from cardiostream.app.training.outcome import OutcomeStudy
from cardiostream.app.training.outcome_nested import Cases, nested_validation
from cardiostream.app.training.outcome_thesis import PUBLISHED, thesis_protocol
from cardiostream.operators.shock.outcome_model import load_outcome_model
from cardiostream.operators.wavelets.gabor import RATE_HZ

SHUFFLES = 3
# A number of subsets in place of a time budget, so that every machine gives the same figures.
CARDIALLY_SUBSETS, CUDB_SUBSETS = 20, 300


def measure() -> Iterator[Figure]:
    data = data_folder()
    study = _shocks.cardially_study(data)
    yield from _nested("Cardially", study, {"auc": 0.75, "auc_over_amsa": 0.03})
    yield from _short_windows(study, _shocks.cardially(data)[0])
    unlimited = OutcomeStudy(*_shocks.cardially(data))
    area = unlimited.figures(nested_validation(unlimited.cases))["auc"]
    yield Figure("outcome, Cardially without the band limit, nested: auc", area)
    yield _published("Cardially", study.cases)
    yield from _thesis("Cardially", study.cases, CARDIALLY_SUBSETS)
    if not (data / "cudb" / "vf_episodes.csv").exists():
        yield Figure("outcome, CUDB", np.nan, note="left out: there is no cudb/vf_episodes.csv")
        return
    windows, success, patients = _shocks.cudb(data)
    study, shipped = OutcomeStudy(windows, success, patients), load_outcome_model()
    yield from _nested("CUDB (model-labelled)", study, {})
    yield _published("CUDB (model-labelled)", study.cases)
    yield from _thesis("CUDB (model-labelled)", study.cases, CUDB_SUBSETS)
    probability = shipped.probability(np.array([shipped.view.inputs(window) for window in windows]))
    yield Figure("outcome, shipped model on CUDB (model-labelled): auc", auc(study.cases.success, probability))


def _nested(name: str, study: OutcomeStudy, bars: dict[str, float]) -> Iterator[Figure]:
    figures = study.figures(nested_validation(study.cases))
    size = "{shocks} shocks, {successes} successes, {patients} patients".format_map(figures)
    notes = {"brier": f"base rate {figures['brier_of_base_rate']}", "sensitivity": size}
    for key in (
        "auc",
        "amsa_auc",
        "auc_over_amsa",
        "thesis_steps_auc",
        "sensitivity",
        "specificity",
        "brier",
    ):
        note = "95%: {} to {}".format(*figures[f"{key}_95"]) if f"{key}_95" in figures else notes.get(key, "")
        yield Figure(f"outcome, {name}, nested: {key}", figures[key], at_least=bars.get(key, -np.inf), note=note)


def _short_windows(study: OutcomeStudy, windows: list[np.ndarray]) -> Iterator[Figure]:
    """How far the shipped model's answer moves when it gets 4 s, as at the first advice."""
    model = load_outcome_model()
    short = model.probability(np.array([model.view.inputs(window[-4 * RATE_HZ :]) for window in windows]))
    change = short - model.probability(study.cases.inputs)
    yield Figure("outcome, 4 s in place of 9 s: mean change", np.abs(change).mean(), note=f"bias {change.mean():.3f}")


def _published(name: str, cases: Cases) -> Figure:
    """The thesis's eight best models, refitted and scored by patient."""
    runs = (nested_validation(cases, 1, recipes=[recipe]) for recipe in PUBLISHED.values())
    areas = [auc(cases.success, run.thesis_score[0]) for run in runs]
    each = ", ".join(f"{area:.2f}" for area in areas)
    return Figure(f"outcome, {name}, the thesis's eight models: median auc", np.median(areas), note=each)


def _thesis(name: str, cases: Cases, subsets: int) -> Iterator[Figure]:
    found = thesis_protocol(cases.inputs, cases.success, np.inf, subsets)
    counts = found.confusion
    note = (
        f"sensitivity {counts.sensitivity:.1%}, specificity {counts.specificity:.1%}; {found.recipe.kernel}, "
        f"C {found.recipe.cost:g}; {found.models_tried} models on {len(found.selected)} features"
    )
    yield Figure(f"outcome, {name}, thesis's protocol: accuracy", 100 * counts.accuracy, "%", note=note)
    accuracies, areas = [], []
    for seed in range(SHUFFLES):
        labels = np.random.default_rng(seed).permutation(cases.success)
        accuracies.append(100 * thesis_protocol(cases.inputs, labels, np.inf, subsets).confusion.accuracy)
        areas.append(auc(labels, nested_validation(Cases(cases.inputs, labels, cases.patients), 1).probability[0]))
    for what, values, unit in (("thesis's protocol: accuracy", accuracies, "%"), ("nested: auc", areas, "")):
        each = ", ".join(f"{value:.3g}" for value in values)
        yield Figure(f"outcome, {name}, shuffled labels, {what}", np.mean(values), unit, note=each)
