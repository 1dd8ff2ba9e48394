"""Training the rhythm model: examples, a model for each fold, validation, calibration and the final fit."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from ...operators.model_file import Provenance
from ...operators.shock.decision import Limits
from ...operators.shock.rhythm_model import RhythmModel, RhythmParameters, save_rhythm_model
from ...operators.wavelets.scalogram import THESIS_OPERATOR, PseudoDifferential
from ...stream.errors import InputError
from .metrics import auc
from .report import Validation, write_report
from .rhythm_clips import Stretch
from .rhythm_examples import UNLABELLED, make_examples
from .rhythm_networks import fit_networks
from .rhythm_validation import (
    FOLDS,
    SETTLED_S,
    assign_folds,
    calibration,
    feature_importance,
    judge,
    shares_right,
    watch,
)

Progress = Callable[[str, float], None]
Tables = dict[str, dict[str, str]]


class RhythmStudy:
    """On creation, fits one model for each fold of patients. `folds` says which never saw a patient."""

    def __init__(
        self,
        stretches: Sequence[Stretch],
        examples: int,
        networks: int,
        operator: PseudoDifferential = THESIS_OPERATOR,
        progress: Progress = lambda _step, _share: None,
    ) -> None:
        self._operator, self._networks, self._progress = operator, networks, progress
        self.folds = assign_folds(stretches)
        self._examples = make_examples(
            stretches, self.folds, examples, operator, lambda made: progress("making examples", made / examples)
        )
        fitted = [self._fit(without=fold) for fold in range(FOLDS)]
        tested, watched = [stretch for stretch in stretches if stretch.patient], {}
        for stretch in tested:
            watched[stretch] = watch(stretch, operator)
            progress("validating", len(watched) / len(tested))
        self._calibration = calibration(judge(watched, self._by_patient(fitted)))
        self.fold_models = [replace(parameters, calibration=self._calibration) for parameters in fitted]
        self._judged = judge(watched, self._by_patient(self.fold_models))

    def _fit(self, without: int) -> RhythmParameters:
        kept = self._examples.of(self._examples.folds != without)
        if len(np.unique(kept.kinds[kept.kinds != UNLABELLED])) < 3:
            raise InputError("the recordings give no readable examples of one class: check their unit and times")
        parameters = fit_networks(kept, self._operator, self._networks)
        self._progress("fitting", (without + 1) / (FOLDS + 1))
        return parameters

    def _by_patient(self, fitted: Sequence[RhythmParameters]) -> dict[str, RhythmModel]:
        models = list(map(RhythmModel, fitted))
        return {patient: models[fold] for patient, fold in self.folds.items()}

    def train(self, out: Path, data: str, licence: str, report_beside: Path | None = None) -> tuple[Tables, Path]:
        """Fit on all patients and write the model. Returns the validation's tables and the report's path."""
        judged = self._judged
        protocol = (
            f"{FOLDS} folds by patient, {len(self.folds)} patients. The whole decision ran on the unaltered "
            f"recordings, and each second from the {SETTLED_S}th of a stretch counts. The two numbers of the "
            "calibration were fitted on these same seconds. An undecided second counts as no shock, with probability 0."
        )
        tables = {
            "Right advice, out of fold by patient": shares_right(judged),
            "Probability, out of fold by patient": {
                "AUC": f"{auc(judged.truth, judged.probability):.4f}",
                "Brier score": f"{np.mean((judged.probability - judged.truth) ** 2):.4f}",
                "share of seconds that are shockable": f"{judged.truth.mean():.1%}",
            },
        }
        parameters = replace(self._fit(without=FOLDS), calibration=self._calibration)
        save_rhythm_model(out, Provenance(data, licence, {"protocol": protocol, **tables}), parameters)
        validation = Validation(
            title=f"Rhythm model {out.name}",
            protocol=protocol,
            classes=("not shockable", "shockable"),
            truth=judged.truth,
            probability=judged.probability,
            threshold=Limits.advise_from,
            features=feature_importance(self._examples, list(map(RhythmModel, self.fold_models))),
            feature_measure="rise in log loss when shuffled",
            sections=tables,
        )
        return tables, write_report(report_beside or out, validation)
