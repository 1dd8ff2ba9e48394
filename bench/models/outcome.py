"""Rebuild the shipped outcome model: `python -m bench.models.outcome [OUT.json]`. The report goes to build/."""

import sys
from pathlib import Path

from bench.accuracy._shocks import cardially_study
from bench.common import data_folder
from cardiostream.operators.shock.outcome_model import SHIPPED


def main(path: Path) -> None:
    Path("build").mkdir(exist_ok=True)
    tables, report = cardially_study(data_folder()).train(
        path,
        "Cardially (Benini et al. 2021), a subset: the 9 s of VF before out-of-hospital shocks",
        "Data: CC BY 4.0, as reported by others. Model: MIT.",
        report_beside=Path("build/outcome.json"),
    )
    for heading, rows in tables.items():
        print(heading, *(f"  {name}: {value}" for name, value in rows.items()), sep="\n")
    print(f"Wrote {path} and {report}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else SHIPPED)
