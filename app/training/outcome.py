"""From the VF before labelled shocks to a model file and its validation report."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...operators.model_file import Provenance, save_model
from ...operators.shock.outcome_features import amsa_mv_hz
from ...operators.shock.outcome_model import INPUT_NAMES, KIND, VERSION, OutcomeParameters, View
from ...operators.wavelets.gabor import RATE_HZ, WINDOW_S
from ...operators.wavelets.scalogram import THESIS_OPERATOR, PseudoDifferential
from ...operators.wavelets.window import SHORTEST_WINDOW_S
from ...stream.errors import UsageError
from ...stream.signal import Samples
from .metrics import Confusion, auc, interval_by_patient
from .outcome_nested import (
    INNER_FOLDS,
    OUTER_FOLDS,
    RECIPES,
    REPEATS,
    Cases,
    NestedResult,
    choose_model,
    nested_validation,
)
from .outcome_steps import chi_squared_scores, without_undefined
from .outcome_thesis import PUBLISHED, ThesisResult, thesis_protocol
from .report import Validation, write_report

LABELS = {"success": True, "1": True, "failure": False, "recurrence": False, "0": False}
METHODS = ("nested", "search", *PUBLISHED)
_FLATTERED = "The features, kernel and C were searched for on all patients, so this is no estimate for a new one."


def check_method(method: str, search_s: float) -> None:
    if method not in METHODS:
        raise UsageError(f"--method cannot be {method!r}: choose from {', '.join(METHODS)}")
    if method == "search" and not search_s:
        raise UsageError("--method search needs time to search: give --search-s above 0")


class OutcomeStudy:
    """The windows before a set of shocks (mV at 250 Hz, no holes), as the model will see them."""

    def __init__(
        self,
        windows: Sequence[Samples],
        success: Sequence[bool],
        patients: Sequence[str],
        band_hz: float | None = None,
        operator: PseudoDifferential = THESIS_OPERATOR,
    ) -> None:
        typical_s = int(np.median([len(window) for window in windows]) * 10 / RATE_HZ) / 10
        self.view = View(min(max(typical_s, SHORTEST_WINDOW_S), WINDOW_S), band_hz, operator)
        inputs = np.array([self.view.inputs(window) for window in windows])
        self.cases = Cases(inputs, np.array(success), np.array(patients))
        self.amsa = np.array([amsa_mv_hz(window) for window in windows])

    def figures(self, nested: NestedResult) -> dict[str, Any]:
        """The nested figures, each the mean over the repeats, with 95% intervals by patient."""
        success, probability = self.cases.success, nested.probability

        def area(scores: NDArray[np.float64], rows: NDArray[np.intp]) -> float:
            return float(np.mean([auc(success[rows], score[rows]) for score in np.atleast_2d(scores)]))

        measures: dict[str, Callable[[NDArray[np.intp]], float]] = {
            "auc": lambda rows: area(probability, rows),
            "amsa_auc": lambda rows: area(self.amsa, rows),
            "auc_over_amsa": lambda rows: area(probability, rows) - area(self.amsa, rows),
            "thesis_steps_auc": lambda rows: area(nested.thesis_score, rows),
        }
        counts = Confusion.of(success, probability.mean(0) >= success.mean())
        figures: dict[str, Any] = {
            "protocol": f"Nested validation by patient: {OUTER_FOLDS} outer folds, in {len(probability)} "
            f"shuffles, with every choice made in {INNER_FOLDS} inner folds.",
            "shocks": len(success),
            "successes": int(success.sum()),
            "patients": len(set(self.cases.patients)),
        }
        for name, measure in measures.items():
            low, high = interval_by_patient(measure, success, self.cases.patients, draws=1000)
            figures[name] = round(measure(np.arange(len(success))), 3)
            figures[f"{name}_95"] = [round(low, 3), round(high, 3)]
        return figures | {
            "sensitivity": round(counts.sensitivity, 3),
            "specificity": round(counts.specificity, 3),
            "brier": round(float(np.mean((probability - success) ** 2)), 3),
            "brier_of_base_rate": round(float(success.var()), 3),
        }

    def train(
        self,
        model_path: Path,
        training_data: str,
        licence: str,
        *,
        method: str = "nested",
        repeats: int = REPEATS,
        search_s: float = 0.0,
        report_beside: Path | None = None,
        progress: Callable[[str, float], None] = lambda step, share: None,
    ) -> tuple[dict[str, dict[str, str]], Path]:
        """Validate, fit on all cases and save. Returns the report's tables and its path.

        With `search_s` the thesis's protocol runs too. Its winner is the model only if `method` is "search".
        """
        check_method(method, search_s)
        cases, thesis = self.cases, None
        recipes, heading = (PUBLISHED[method],) if method in PUBLISHED else RECIPES, "Nested by patient (95% intervals)"
        if search_s:
            searching = functools.partial(progress, "the thesis's search")
            thesis = thesis_protocol(cases.inputs, cases.success, search_s, progress=searching)
            if method == "search":
                recipes, heading = (thesis.recipe,), "By patient, after a search on all: not an estimate for a new one"
        nested = nested_validation(cases, repeats, functools.partial(progress, "nested validation"), recipes)
        figures, parameters = self.figures(nested), choose_model(cases, self.view, recipes)
        if method == "search":
            figures["protocol"] = f"{OUTER_FOLDS} folds by patient. {_FLATTERED}"
        save_model(model_path, KIND, VERSION, Provenance(training_data, licence, figures), parameters)
        sections = {heading: _nested_table(figures), "Model": _model_table(parameters)}
        if thesis:
            sections["The thesis's protocol: not an estimate for a new patient"] = _thesis_table(thesis)
        scores = dict(zip(INPUT_NAMES, chi_squared_scores(without_undefined(cases.inputs), cases.success), strict=True))
        used = {name for machine in parameters.machines for name in machine.scaling.features}
        validation = Validation(
            title=f"Outcome model {model_path.name}",
            protocol=f"{figures['protocol']} The curves and the matrix use each shock's mean out-of-fold "
            "probability; the threshold is the share of shocks that succeeded.",
            classes=("failure", "success"),
            truth=cases.success,
            probability=nested.probability.mean(0),
            threshold=float(cases.success.mean()),
            features={name: scores[name] for name in sorted(used, key=lambda name: (-scores[name], name))},
            feature_measure="chi-squared score, -ln p",
            baselines={"AMSA": self.amsa},
            sections=sections,
        )
        return sections, write_report(report_beside or model_path, validation)


def _nested_table(figures: dict[str, Any]) -> dict[str, str]:
    def with_interval(name: str) -> str:
        return "{:.3f} ({:.3f} to {:.3f})".format(figures[name], *figures[f"{name}_95"])

    return {
        "cases": "{shocks} shocks of {patients} patients, {successes} successful".format_map(figures),
        "AUC": with_interval("auc"),
        "AUC of AMSA": with_interval("amsa_auc"),
        "gain over AMSA": with_interval("auc_over_amsa"),
        "AUC of the thesis's steps alone": with_interval("thesis_steps_auc"),
        "Brier score": "{brier:.3f} (always the base rate: {brier_of_base_rate:.3f})".format_map(figures),
    }


def _model_table(parameters: OutcomeParameters) -> dict[str, str]:
    view = parameters.view
    table = {"sees": f"the last {view.window_s:g} s" + (f", up to {view.band_hz:g} Hz" if view.band_hz else "")}
    table |= {f"SVM {n}": machine.recipe for n, machine in enumerate(parameters.machines, 1)}
    if parameters.slope == 0:
        table["warning"] = "nothing predicted the outcome, so the model always gives the base rate"
    return table


def _thesis_table(thesis: ThesisResult) -> dict[str, str]:
    counts = thesis.confusion
    return {
        "leave-one-out": f"sensitivity {counts.sensitivity:.1%}, specificity {counts.specificity:.1%}, "
        f"accuracy {counts.accuracy:.1%}",
        "searched": f"{thesis.models_tried:,} of {thesis.models_in_all:.3g} models on {len(thesis.selected)} features",
        "best": str(thesis.recipe),
    }
