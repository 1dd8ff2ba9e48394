"""`cardiostream analyze`."""

import math
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...stream.errors import InputError, UsageError
from .common import complain, printable
from .options import FileFlags, Only, Out, RayAddress, SettingFlags, with_flag_groups

if TYPE_CHECKING:
    from ..batch import Result


@with_flag_groups
def command(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Recordings, or folders of one device's files.")
    ],
    only: Only = None,
    out: Out = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Begin here, in seconds or H:MM:SS. Times then count from it.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Stop here, counted from the file's start.")] = None,
    report: Annotated[bool, typer.Option("--report", help="Also write a report as one HTML file.")] = False,
    pdf: Annotated[bool, typer.Option("--pdf", help="Also write the report as PDF.")] = False,
    png: Annotated[bool, typer.Option("--png", help="Also write the report's pages as PNG.")] = False,
    reference: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A Holter's AF episodes, to show in the report.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Also write a table for each event type and stage.")] = False,
    annotations: Annotated[
        bool, typer.Option("--annotations", help="Also write beats and rhythms as WFDB annotations.")
    ] = False,
    jobs: Annotated[int, typer.Option(metavar="N", min=1, max=1024, help="Analyse N files at a time.")] = 1,
    ray: RayAddress = None,
    chunk: Annotated[
        int | None, typer.Option(metavar="SAMPLES", min=1, help="The block size, which changes no event.")
    ] = None,
    *,
    file_flags: FileFlags,
    setting_flags: SettingFlags,
) -> None:
    """Analyse recordings, and print a summary.

    They go through the same graph as live signals, as fast as the machine allows.
    """
    from ..assemble import analysis_graph, unused_name
    from ..batch import Job
    from ..progress import results_with_progress

    formats = tuple(name for name, asked in (("html", report or reference), ("pdf", pdf), ("png", png)) if asked)
    if (formats or csv or annotations) and not out:
        raise UsageError("reports, tables and annotations need somewhere to go: add --out DIR")
    if out and out.is_file():
        raise UsageError(f"--out {out} is a file: name a folder")
    if reference and len(files) > 1:
        raise UsageError("--reference belongs to one recording: give one FILE")
    range_s = _seconds("--start", start or "0"), _seconds("--end", end) if end else math.inf
    if range_s[0] >= range_s[1]:
        raise UsageError("--end must come after --start")
    if range_s[0] and (reference or annotations):
        raise UsageError("--reference and --annotations count from the file's start: leave out --start")
    config = setting_flags.load()
    config.only = config.only if only is None else only
    # Wrong usage shows here, once, rather than for each file.
    analysis_graph(config)
    taken: set[str] = set()
    work = [
        Job(
            file,
            unused_name(stem_of(file), taken),
            config,
            file_flags.given,
            out=out,
            chunk=chunk,
            csv=csv,
            annotations=annotations,
            report_formats=formats,
            reference=reference,
            range_s=range_s,
        )
        for file in files
    ]
    if out and csv:
        _keep_inputs(files, out, {job.stem for job in work})
    failed = False
    for result in results_with_progress(work, jobs, ray):
        _show(result)
        failed |= bool(result.errors)
    raise typer.Exit(failed)


def _seconds(flag: str, text: str) -> float:
    if not re.fullmatch(r"\d{1,9}(:[0-5]\d){0,2}(\.\d+)?", text):
        raise UsageError(f"{flag} cannot be {text!r}: give seconds, M:SS or H:MM:SS")
    return sum(float(part) * 60.0**n for n, part in enumerate(reversed(text.split(":"))))


def stem_of(address: str) -> str:
    """A file's name without its endings, which cannot lead out of a folder."""
    # A simulator's script has colons, which Windows allows in no name.
    path = address.partition("://")[2].partition("?")[0].replace(":", "_") if "://" in address else address
    name = re.sub(
        r"(?i)\.(gz|zip)$", "", Path(path).resolve().name if Path(path).name in ("", "..") else Path(path).name
    )
    return (name if Path(address).is_dir() else Path(name).stem) or "recording"


def _keep_inputs(files: list[str], out: Path, stems: set[str]) -> None:
    for path in map(Path, files):
        if path.suffix == ".csv" and path.stem.rpartition(".")[0] in stems and path.parent.resolve() == out.resolve():
            raise UsageError(f"--csv could write over {path}, which is an input: choose another --out")


def _print(line: str) -> None:
    # A pipe on Windows has a code page, which may lack the letters of a name.
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        print(line.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        # Or Python would try the same write again on its way out.
        sys.stdout = None
        raise InputError(f"cannot print the summary: {error.strerror}; send standard output elsewhere") from None


def _show(result: "Result") -> None:
    if result.heading:
        _print(printable(result.heading))
    for topic, finding in result.lines:
        _print(f"  {topic:<10}{printable(finding)}")
    for warning in result.warnings:
        complain(warning, "warning")
    for error in result.errors:
        complain(error)
