"""Rebuild the shipped outcome model: `python -m bench.models.outcome`. The report goes to build/."""

from pathlib import Path

from bench.accuracy._shocks import cardially_study
from bench.common import data_folder
from cardiostream.operators.shock.outcome_model import SHIPPED

if __name__ == "__main__":
    Path("build").mkdir(exist_ok=True)
    tables, report = cardially_study(data_folder()).train(
        SHIPPED,
        "Cardially (Benini et al. 2021), a subset: the 9 s of VF before out-of-hospital shocks",
        "Data: CC BY 4.0, as reported by others. Model: MIT.",
        report_beside=Path("build/outcome.json"),
    )
    for heading, rows in tables.items():
        print(heading, *(f"  {name}: {value}" for name, value in rows.items()), sep="\n")
    print(f"Wrote {SHIPPED} and {report}")
