"""Archives and workbooks, unpacked into a folder that goes when the recording does."""

import datetime
import gzip
import shutil
import tempfile
import warnings
import weakref
import zipfile
from pathlib import Path
from typing import Any

from ...stream.errors import InputError
from .contents import MAX_UNPACKED_BYTES
from .text import TOO_LARGE, read_some

ZIP_MAGIC = b"PK\x03\x04"
MAX_MEMBERS = 10_000
_BEST_DEFLATE_RATIO = 1032
_SAMPLED_BYTES = 1 << 19


class Scratch:
    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="cardiostream-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def members_of(path: Path) -> list[str]:
    """The names in a zip file, once it is known to be within the limits."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise InputError(f"it holds more than the limit of {MAX_MEMBERS} files: unpack it yourself")
    # No member can unpack to more than it declares.
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise InputError(TOO_LARGE)
    if any(member.flag_bits & 1 for member in members):
        raise InputError("it has a password: unpack it yourself")
    return [member.filename for member in members]


def unzip(path: Path) -> Scratch:
    scratch = Scratch()
    with zipfile.ZipFile(path) as archive:
        try:
            archive.extractall(scratch.path)
        except NotImplementedError:
            raise InputError("it is packed by a method that Python lacks: unpack it yourself") from None
    return scratch


def check_gzip_size(path: Path) -> None:
    """gzip does not state a size above 4 GiB, so it is judged from how the first part unpacks."""
    size = path.stat().st_size
    if size * _BEST_DEFLATE_RATIO <= MAX_UNPACKED_BYTES:
        return
    with path.open("rb") as file, gzip.open(file) as packed:
        while file.tell() < _SAMPLED_BYTES and read_some(packed)[0]:
            pass
        if packed.tell() / file.tell() * size > MAX_UNPACKED_BYTES:
            raise InputError(TOO_LARGE)


def gunzip(path: Path, target: Path) -> None:
    """A file that breaks off is unpacked as far as it goes."""
    with gzip.open(path) as packed, target.open("wb") as plain:
        cut = False
        while not cut:
            raw, cut = read_some(packed)
            if plain.tell() + len(raw) > MAX_UNPACKED_BYTES:
                raise InputError(TOO_LARGE)
            cut |= not plain.write(raw)


def sheet_as_text(path: Path, target: Path) -> str:
    """Write a workbook's longest sheet with tabs between the cells, and return its name."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"), path.open("rb") as file, target.open("w", encoding="utf-8") as text:
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        except TypeError as error:
            raise ValueError(error) from None
        sheet = max(book.worksheets, key=_row_count) if len(book.worksheets) > 1 else book.worksheets[0]
        width = sheet.max_column or 1
        sheet.reset_dimensions()
        for row in sheet.iter_rows(values_only=True):
            width = max(width, len(row))
            text.write("\t".join([*map(_cell, row), *[""] * (min(width, 64) - len(row))]) + "\n")
        book.close()
    return str(sheet.title)


def _row_count(sheet: Any) -> int:
    # Some writers state no size, or that of one cell.
    if (sheet.max_row or 0) > 1:
        return int(sheet.max_row)
    sheet.reset_dimensions()
    return sum(1 for _ in sheet.iter_rows(values_only=True))


def _cell(value: object) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.timedelta):
        return _clock(value.total_seconds())
    return "" if value is None else " ".join(str(value).split())


def _clock(seconds: float) -> str:
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:09.6f}"
