"""`cardiostream train outcome`: an outcome model from the user's own labelled shocks."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...stream.errors import InputError
from .common import Failures
from .options import FileFlags, with_flag_groups
from .training import ModelFlags, begin, refuse_unusable, show_result, training_towards

if TYPE_CHECKING:
    from ...stream.signal import Samples
    from ...stream.source import Recording
    from ..training.manifest import Case


@with_flag_groups
def command(
    manifest: Annotated[
        Path,
        typer.Argument(
            metavar="MANIFEST.csv",
            help="Columns file, patient, label (success, failure or recurrence), and end_s if the shock "
            "is not at the end of the file.",
        ),
    ],
    *,
    model: ModelFlags,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="What to save: nested (chosen by patient), search (the winner of the thesis's search), "
            "or thesis1 to thesis8 (the thesis's best models, refitted).",
        ),
    ] = "nested",
    search_s: Annotated[
        float, typer.Option(metavar="S", min=0, help="Time for the thesis's subset search; 0 leaves it out.")
    ] = 30,
    repeats: Annotated[int, typer.Option(metavar="N", min=1, help="Shuffles of the nested validation.")] = 5,
    band_hz: Annotated[
        float | None, typer.Option(metavar="HZ", min=10, help="Let the model see only up to this frequency.")
    ] = None,
    file_flags: FileFlags,
) -> None:
    """Fit the model of shock success.

    It is validated on patients that it has not seen.
    """
    from ...sources.files import open_recording
    from ..training.outcome import LABELS, OutcomeStudy, check_method

    check_method(method, search_s)
    cases, operator = begin(manifest, LABELS, model)
    with training_towards(model.out) as progress:
        windows, failures = [], Failures()
        for done, case in enumerate(cases, 1):
            with failures.of(case.where):
                windows.append(_window(open_recording(case.path, **file_flags.given), case))
            progress("reading", done / len(cases))
        refuse_unusable(manifest, failures.count, len(cases))
        study = OutcomeStudy(windows, [c.positive for c in cases], [c.patient for c in cases], band_hz, operator)
        tables, report = study.train(
            model.out,
            manifest.name,
            model.licence,
            method=method,
            repeats=repeats,
            search_s=search_s,
            progress=progress,
        )
    show_result(tables, model.out, report, "outcome")


def _window(recording: "Recording", case: "Case") -> "Samples":
    from ...operators.wavelets.gabor import WINDOW_S
    from ...operators.wavelets.window import SHORTEST_WINDOW_S, leads_by_preference, usable_window
    from ..excerpt import ecg_before

    block = ecg_before(recording, WINDOW_S, case.end_s)
    samples = block.samples[max(block.signal.index_at(case.start_s) - block.start, 0) :]
    found = usable_window(samples, block.signal.rate_hz, leads_by_preference(block.signal, None))
    if found is None:
        raise InputError(f"no lead has {SHORTEST_WINDOW_S} s before the shock that are neither flat nor broken")
    return found[1]
