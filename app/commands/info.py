"""`cardiostream info`."""

import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from ...stream.errors import InputError, UsageError
from .common import complain, is_file, printable
from .options import FileFlags, with_flag_groups

if TYPE_CHECKING:
    from ...sources.files.recording import FileRecording
    from ...stream.signal import Channel, Signal

_HEADINGS = ("number", "channel", "role", "rate", "unit")


@with_flag_groups
def command(
    source: Annotated[str | None, typer.Argument(metavar="[SOURCE]", help="A file, a folder or an address.")] = None,
    *,
    file_flags: FileFlags,
) -> None:
    """Show a source's channels, or the links in reach.

    Roles, rates and units are shown as they were understood.
    """
    if source and is_file(source):
        from ...sources.files.opening import inspect_recording

        _show_file(inspect_recording(source, **file_flags.given))
    elif file_flags.given:
        raise UsageError("--channel, --rate and --unit are for files: for a link, write ?channels=ecg&rate=250&unit=mV")
    elif source:
        _show_link(source)
    else:
        from ...sources.links.survey import in_reach

        for kind, found in in_reach().items():
            print(f"{kind}: {len(found) or 'none'}")
            _print_table(found)


def _show_file(recording: "FileRecording") -> None:
    from ..summary import clock

    length = f", {clock(recording.duration_s)}" if recording.duration_s else ""
    print(printable(f"{recording.name}: {recording.format}{length}"))
    rows = [_row(column.number, channel, rate_hz, column.unit) for column, channel, rate_hz in recording.columns]
    _print_table([_HEADINGS, *sorted(rows, key=lambda row: int(row[0]))])
    for note in recording.notes:
        print(f"  assumed: {printable(note)}")
    sys.stdout.flush()
    for warning in recording.warnings:
        complain(warning, "warning")
    try:
        recording.check_usable()
    except InputError as error:
        complain(error, "warning")


def _show_link(text: str) -> None:
    from ...sources.links.survey import describe
    from ...stream.source import Recording
    from ..addresses import open_source

    source = open_source(text)
    patients = {source.patient or "patient": source.signals} if isinstance(source, Recording) else describe(source)
    for patient, signals in patients.items():
        print(printable(f"{source.name}: patient {patient}"))
        _print_table([_HEADINGS, *_rows(signals)])


def _rows(signals: Iterable["Signal"]) -> list[tuple[str, ...]]:
    channels = [(channel, signal.rate_hz) for signal in signals for channel in signal.channels]
    return [_row(number, channel, rate_hz, channel.unit) for number, (channel, rate_hz) in enumerate(channels, 1)]


def _row(number: int, channel: "Channel", rate_hz: float, stored_in: str) -> tuple[str, ...]:
    unit = channel.unit or "-"
    if channel.unit and stored_in not in ("", channel.unit):
        unit += f" (the file has {stored_in})"
    return str(number), channel.name, channel.role, f"{rate_hz:g} Hz" if rate_hz else "beats", unit


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "  ".join(printable(cell).ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
