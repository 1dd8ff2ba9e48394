"""The ISHNE Holter format, version 1.0."""

import binascii
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .contents import PIECE_VALUES, Column, Contents, Piece, Track, check_size, truncated

ISHNE_MAGIC, ISHNE_ANNOTATIONS_MAGIC = b"ISHNE1.0", b"ANN  1.0"
_FIXED_BYTES = 522
_MOST_LEADS = 12
# By the standard's lead code, from 2 on; 0 is unknown and 1 any bipolar lead.
_LEADS = dict(enumerate("X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI".split(), 2))  # noqa: SIM905
_LEAD_FAULT = -32768
# By the standard's code of a lead's quality.
_DISCONNECTED = {4: "now and then", 5: "often"}


def open_ishne(path: Path) -> Contents:
    with path.open("rb") as file:
        header = file.read(_FIXED_BYTES)
        checksum, _, promised, _, offset = struct.unpack_from("<Hiiii", header, 8)
        count, *table = struct.unpack_from("<37h", header, 156)
        (rate_hz,) = struct.unpack_from("<h", header, 272)
        if not 0 < count <= _MOST_LEADS or not _FIXED_BYTES <= offset < path.stat().st_size:
            raise ValueError(f"its header has {count} leads from byte {offset}")
        header += file.read(min(offset - _FIXED_BYTES, 1 << 20))
    check_size(count, rate_hz)
    columns = [
        Column(_LEADS.get(code, f"ECG{n}"), "uV" if step_nv > 0 else "", "ecg", n, step_nv / 1000 if step_nv > 0 else 1)
        for n, (code, step_nv) in enumerate(zip(table[:count], table[2 * _MOST_LEADS :], strict=False), 1)
    ]
    frames = (path.stat().st_size - offset) // (2 * count)

    def read() -> Iterator[Piece]:
        for column, quality in zip(columns, table[_MOST_LEADS:], strict=False):
            if quality in _DISCONNECTED:
                yield f"its header says that lead {column.name} was disconnected {_DISCONNECTED[quality]}"
        if checksum != binascii.crc_hqx(header[10:], 0xFFFF):
            yield "the header's checksum is wrong: make sure of the rate and the scale"
        step = PIECE_VALUES // count
        for start in range(0, frames, step):
            digital = np.fromfile(path, "<i2", min(step, frames - start) * count, offset=offset + 2 * count * start)
            yield start, np.where(digital == _LEAD_FAULT, np.nan, digital).reshape(-1, count)
        if 0 < promised <= frames - rate_hz:
            yield f"it goes on past the {promised / rate_hz:.1f} s that its header gives: check that the rest is ECG"
        # Writers count the samples of one lead, or of all.
        if promised > frames and promised != frames * count:
            yield truncated(frames / rate_hz, (promised if promised < frames * count else promised / count) / rate_hz)

    return Contents("ISHNE", [Track(columns, rate_hz, read, frames / rate_hz)])
