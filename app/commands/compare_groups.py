"""`cardiostream compare groups`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ...stream.errors import UsageError
from .common import Failures, complain, printable
from .options import FileFlags, SettingFlags, with_flag_groups


@with_flag_groups
def command(
    measure: Annotated[str, typer.Argument(help="An event type and a field, such as twa.amplitude_uv.")],
    groups: Annotated[
        list[str],
        typer.Argument(
            metavar="NAME=PATH...",
            help="A recording, a .jsonl of its events, a folder or a pattern. A bare PATH joins the group before.",
        ),
    ],
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a box plot: .png, .pdf or .svg.")] = None,
    log: Annotated[bool, typer.Option("--log", help="Give the plot a logarithmic axis.")] = False,
    summary: Annotated[
        Literal["median", "mean", "min", "max", "last"],
        typer.Option(help="How a recording's values become one. True and false always become a share."),
    ] = "median",
    threshold: Annotated[float | None, typer.Option(help="Also count the recordings above this value.")] = None,
    *,
    file_flags: FileFlags,
    setting_flags: SettingFlags,
) -> None:
    """Compare one measure between groups of recordings.

    It gives rank tests and a box plot. Give one recording for each patient.
    """
    from ..groups import Measure, describe, parse_groups, rank_tests
    from .compare_input import events_of

    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise UsageError(f"cannot plot to {plot}: end its name in .png, .pdf or .svg")
    wanted, files = Measure.parse(measure), parse_groups(groups)
    settings = setting_flags.load().settings
    values: dict[str, list[float]] = {name: [] for name in files}
    failures = Failures()
    for name, path in ((name, path) for name, paths in files.items() for path in paths):
        with failures.of(path):
            found = events_of(path, [wanted.type], wanted.analysis, settings, file_flags)
            if (value := wanted.summarise(found, summary)) is None:
                complain(f"{path} has no value of {measure}, and is left out", "warning")
            else:
                values[name].append(value)
    tests = rank_tests(values)
    for line in describe(wanted.title(summary), values, tests, threshold):
        print(printable(line))
    if plot:
        from ...sinks.report.plots.groups import plot_groups
        from ...sinks.report.plots.style import save_figure

        p_values = {(test.first, test.second): test.holm_p for test in tests}
        save_figure(plot_groups(values, measure, p_values, threshold=threshold, log=log), plot)
    raise typer.Exit(bool(failures.count))
