"""What the two `train` commands share."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...stream.errors import InputError, UsageError
from .common import printable

if TYPE_CHECKING:
    from ...operators.wavelets.scalogram import PseudoDifferential
    from ..training.manifest import Case


@dataclass(frozen=True)
class ModelFlags:
    out: Annotated[Path, typer.Option(metavar="MODEL.json", help="The model; its report goes beside it.")]
    l_exponent: Annotated[float, typer.Option(metavar="P", help="L(a) = a^P in the second scalogram.")] = -1.0
    h_exponent: Annotated[float, typer.Option(metavar="Q", help="H(y) = |y|^Q in the second scalogram.")] = 0.25
    licence: Annotated[str, typer.Option(metavar="TEXT", help="The terms of the data, kept in the model.")] = (
        "not stated"
    )


def begin(manifest: Path, labels: Mapping[str, bool], model: ModelFlags) -> tuple[list["Case"], "PseudoDifferential"]:
    """The rows and the scalogram's operator. Whatever can be refused before the long work is refused here."""
    from ...operators.wavelets.scalogram import PseudoDifferential
    from ..training.manifest import read_manifest

    operator, out = PseudoDifferential(model.l_exponent, model.h_exponent), model.out
    if out.is_dir() or not out.parent.is_dir() or out.resolve() == manifest.resolve():
        raise UsageError(f"cannot write the model to {out}: give --out a new file in an existing folder")
    return read_manifest(manifest, labels), operator


def refuse_unusable(manifest: Path, unusable: int, rows: int) -> None:
    if unusable:
        raise InputError(f"{manifest}: {unusable} of {rows} rows cannot be used; correct or remove them")


@contextlib.contextmanager
def training_towards(out: Path) -> Iterator[Callable[[str, float], None]]:
    """Gives `progress(step, share)`, which draws a bar for each step, and words a failure to write."""
    from rich.console import Console
    from rich.progress import Progress, TaskID

    console, tasks = Console(stderr=True), dict[str, TaskID]()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:

        def progress(step: str, share: float) -> None:
            if step not in tasks:
                tasks[step] = bars.add_task(step, total=1)
            bars.update(tasks[step], completed=share)

        try:
            yield progress
        except OSError as error:
            raise InputError(f"cannot write {error.filename or out} ({error.strerror}): choose another --out") from None


def show_result(tables: Mapping[str, Mapping[str, object]], out: Path, report: Path, node: str) -> None:
    for heading, rows in tables.items():
        print(heading, *(f"  {name}: {value}" for name, value in rows.items()), sep="\n")
    print(printable(f"Wrote {out} and {report}. Use the model with --set {node}.model={out}"))
