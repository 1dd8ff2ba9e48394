"""`cardiostream check`."""

from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import GraphError, UsageError
from .common import printable
from .options import Set


def command(
    config_file: Annotated[Path, typer.Argument(metavar="CONFIG.toml")],
    mermaid: Annotated[bool, typer.Option("--mermaid", help="Print it as a Mermaid flowchart.")] = False,
    set_: Set = None,
) -> None:
    """Validate a TOML graph and print it.

    No link is opened.
    """
    from ..assemble import live_graph
    from ..config import load_config
    from ..diagram import Diagram

    try:
        graph = live_graph(load_config(config_file, set_))
        diagram = Diagram(graph)
    except GraphError as error:
        raise UsageError(f"{config_file}: {error}") from None
    if mermaid:
        print(diagram.mermaid())
        return
    print(diagram.text())
    for patient in dict.fromkeys(source.patient for source in graph.sources):
        names = ", ".join(source.name for source in graph.sources if source.patient == patient)
        print(printable(f"patient {patient} <- {names}" if patient else f"a patient for each name in {names}"))
