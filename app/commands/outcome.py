"""`cardiostream outcome`: the chance that a shock at the end of each recording succeeds."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...stream.errors import InputError, UsageError
from .common import Failures, complain, printable
from .options import FileFlags, Out, SettingFlags, with_flag_groups

if TYPE_CHECKING:
    from ...operators.shock.outcome import OutcomePredictor
    from ...stream.events.outcome import ShockOutcome
    from ...stream.source import Recording


@with_flag_groups
def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings that end in VF.")],
    out: Out = None,
    features: Annotated[bool, typer.Option("--features", help="Add the 152 features to each event.")] = False,
    *,
    file_flags: FileFlags,
    setting_flags: SettingFlags,
) -> None:
    """Predict whether a shock would succeed.

    It reads the last 10 s of each file (4 s at least), whatever its rhythm.
    """
    from ...operators.shock.outcome import OutcomePredictor
    from ...operators.shock.outcome_model import load_outcome_model
    from ...sources.files import open_recording
    from ..ready import checked_settings

    settings = checked_settings(setting_flags.load().settings).get("outcome", {})
    predictor = OutcomePredictor(**settings)
    predictor.features |= features
    load_outcome_model(predictor.model)  # a bad model is one error, not one for each file
    if out:
        _prepare_folder(out, files)
    failures = Failures()
    for path in files:
        with failures.of(path, path.name):
            recording = open_recording(path, **file_flags.given)
            event = _outcome_at_end(recording, predictor)
            for note in recording.notes:
                complain(f"{path}: {note}", "note")
            if out:
                (out / f"{path.stem}.jsonl").write_bytes(event.to_json() + b"\n")
            _print_summary(path, event, with_features=not out)
    raise typer.Exit(bool(failures.count))


def _prepare_folder(out: Path, files: list[Path]) -> None:
    first_with: dict[str, Path] = {}
    for path in files:
        if (other := first_with.setdefault(path.stem, path)) != path:
            raise UsageError(f"{other} and {path} would both be written to {path.stem}.jsonl: rename one")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out} ({error.strerror}): choose another --out") from None


def _outcome_at_end(recording: "Recording", predictor: "OutcomePredictor") -> "ShockOutcome":
    from ...operators.wavelets.gabor import WINDOW_S
    from ...operators.wavelets.window import SHORTEST_WINDOW_S
    from ..excerpt import ecg_before

    block = ecg_before(recording, WINDOW_S)
    if len(block.samples) < int(SHORTEST_WINDOW_S * block.signal.rate_hz):
        raise InputError(f"only {block.t:g} s of ECG: give at least {SHORTEST_WINDOW_S} s, and best {WINDOW_S} s")
    predictor.start(block.signal)
    predictor.on_block(block)
    event = predictor.predict(block.t)
    event.patient = recording.patient or ""
    return event


def _print_summary(path: Path, event: "ShockOutcome", with_features: bool) -> None:
    if event.probability is None:
        print(printable(f"{path.name}: unknown, as {event.reason}"))
        return
    print(
        printable(
            f"{path.name}: {event.probability:.0%} chance of success, AMSA {event.amsa_mv_hz:.1f} mV Hz "
            f"({event.lead}, last {event.window_s:.1f} s)"
        )
    )
    if with_features and isinstance(event.features, dict):
        for name, value in event.features.items():
            print(f"  {name:<24} {'null' if value is None else format(value, '.6g')}")
