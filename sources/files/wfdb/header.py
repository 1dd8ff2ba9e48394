"""WFDB header files, as header(5) of the WFDB Applications Guide describes them."""

import re
from dataclasses import dataclass
from pathlib import Path

from ....stream.errors import InputError
from ..contents import check_size

# What header(5) says to assume.
DEFAULT_RATE_HZ = 250.0
DEFAULT_GAIN = 200.0
_MAX_HEADER_BYTES = 16 << 20

_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([^(/]*)(?:\((-?\d+)\))?(?:/(.*))?")


@dataclass
class SignalLine:
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    # 0 if the signal is uncalibrated.
    gain: float
    baseline: int
    unit: str
    first_value: int
    name: str


@dataclass
class Header:
    path: Path
    # Frames a second; None if the header does not say.
    rate_hz: float | None
    frames: int | None
    signals: list[SignalLine]
    # (record name, frames) of a multi-segment record.
    segments: list[tuple[str, int]]
    comments: list[str]

    def beside(self, name: str) -> Path:
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise InputError(f"its header names {name}, outside its folder: put the file beside the header")
        return self.path.parent / name


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        raw = file.read(_MAX_HEADER_BYTES)
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    lines = [line.strip() for line in re.split(r"[\r\n]", text) if line.strip()]
    comments = [line[1:].strip() for line in lines if line[0] == "#"]
    lines = [line for line in lines if line[0] != "#"]
    try:
        name, count, *rest = lines[0].split()
        rate_hz = float(rest[0].split("/")[0]) if rest else None
        frames = int(rest[1]) if len(rest) > 1 else 0
        wanted = int(name.partition("/")[2] or count)
        if min(wanted, frames) < 0 or len(lines) <= wanted:
            raise ValueError
        check_size(int(count), DEFAULT_RATE_HZ if rate_hz is None else rate_hz)
        body = lines[1 : 1 + wanted]
        if "/" in name:
            segments = [(line.split()[0], int(line.split()[1])) for line in body]
            return Header(path, rate_hz, frames or None, [], segments, comments)
        signals = [_signal(line, n) for n, line in enumerate(body, 1)]
    except (ValueError, IndexError):
        raise InputError(f"{path.name} is no complete WFDB header: copy or export it again") from None
    return Header(path, rate_hz, frames or None, signals, [], comments)


def _signal(line: str, number: int) -> SignalLine:
    fields = line.split(None, 8)
    file, kind, scale, _, zero, first, _, _, name = fields + [""] * (9 - len(fields))
    layout, gain = _FORMAT.fullmatch(kind), _GAIN.fullmatch(scale)
    if not layout or not gain:
        raise ValueError(line)
    return SignalLine(
        file=file,
        format=int(layout[1]),
        per_frame=int(layout[2] or 1) or 1,
        skew=int(layout[3] or 0),
        offset=int(layout[4] or 0),
        gain=float(gain[1] or 0),
        baseline=int(gain[2] or zero or 0),
        unit=gain[3] or "mV",
        first_value=int(first or zero or 0),
        name=name or f"signal {number}",
    )
