"""`cardiostream train rhythm`: a rhythm model from the user's own labelled recordings."""

from pathlib import Path
from typing import Annotated

import typer

from .common import complain
from .options import FileFlags, with_flag_groups
from .training import ModelFlags, begin, refuse_unusable, show_result, training_towards


@with_flag_groups
def command(
    manifest: Annotated[
        Path,
        typer.Argument(
            metavar="MANIFEST.csv",
            help="Columns file, patient, label (vf, fine_vf, rapid_vt, slow_vt, organised, asystole or artefact), "
            "and start_s and end_s if the label is for a part of the file.",
        ),
    ],
    *,
    model: ModelFlags,
    examples: Annotated[
        int,
        typer.Option(
            metavar="N", min=1000, max=2_000_000, help="Seconds of varied examples to make from the recordings."
        ),
    ] = 100_000,
    networks: Annotated[int, typer.Option(metavar="N", min=1, max=20, help="Networks to average.")] = 2,
    file_flags: FileFlags,
) -> None:
    """Fit the model that says whether to shock.

    It is validated on patients that it has not seen.
    """
    from ..training.rhythm_reading import MANIFEST_LABELS, read_stretches

    cases, operator = begin(manifest, MANIFEST_LABELS, model)
    stretches, problems = read_stretches(cases, file_flags.given)
    for problem in problems:
        complain(problem)
    refuse_unusable(manifest, len(problems), len(cases))

    from ..training.rhythm import RhythmStudy

    with training_towards(model.out) as progress:
        study = RhythmStudy(stretches, examples, networks, operator, progress)
        tables, report = study.train(model.out, manifest.name, model.licence)
    show_result(tables, model.out, report, "shock")
