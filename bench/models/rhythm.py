"""Rebuild the shipped rhythm model: `python -m bench.models.rhythm [OUT.json]`.

The report goes to build/, with the models of the folds, which the out-of-fold suites then use.
"""

import json
import sys
from pathlib import Path

from bench.common import data_folder
from cardiostream.app.training.rhythm import RhythmStudy
from cardiostream.operators.model_file import Provenance
from cardiostream.operators.shock.rhythm_model import SHIPPED, save_rhythm_model

from ._rhythm_corpus import public_stretches

FOLD_FOLDER = Path("build/rhythm-folds")
EXAMPLES, NETWORKS = 600_000, 3
DATA = (
    "CUDB; subsets of the MIT-BIH Arrhythmia, Malignant Ventricular Ectopy and Noise Stress Test databases, the QT "
    "and PTB databases and the CinC Challenge 2015 (all PhysioNet), of MIMIC PERform AF and of Cardially; simulation"
)
LICENCE = (
    "Data: ODC-By 1.0 (PhysioNet), ODbL 1.0 (MIMIC PERform AF), CC BY 4.0 as reported by others (Cardially). "
    "Model: MIT."
)


def fit_folds() -> RhythmStudy:
    """Write a model for each fold, and `patients.json`, which names the one that never saw each patient."""
    study = RhythmStudy(public_stretches(data_folder()), EXAMPLES, NETWORKS)
    FOLD_FOLDER.mkdir(parents=True, exist_ok=True)
    for fold, parameters in enumerate(study.fold_models):
        save_rhythm_model(FOLD_FOLDER / f"{fold}.json", Provenance(DATA, LICENCE, {"without_fold": fold}), parameters)
    (FOLD_FOLDER / "patients.json").write_text(json.dumps(study.folds))
    return study


def main(path: Path) -> None:
    tables, report = fit_folds().train(path, DATA, LICENCE, report_beside=Path("build/rhythm.json"))
    for heading, rows in tables.items():
        print(heading, *(f"  {name}: {value}" for name, value in rows.items()), sep="\n")
    print(f"Wrote {path} and {report}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else SHIPPED)
