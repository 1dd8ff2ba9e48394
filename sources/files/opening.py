"""Finds out, by content, what a path holds. Each format's reader is imported only when it is needed."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from ...stream.errors import InputError, UsageError
from .contents import Contents, Request
from .edf import BDF_MAGIC, EDF_MAGIC, open_edf
from .failures import READ_ERRORS, explained
from .folder import files_in, open_together
from .ishne import ISHNE_ANNOTATIONS_MAGIC, ISHNE_MAGIC, open_ishne
from .packed import ZIP_MAGIC, Scratch, check_gzip_size, gunzip, members_of, sheet_as_text, unzip
from .recording import FileRecording
from .text import first_bytes, is_gzip, text_of
from .wfdb.record import ANNOTATORS, open_wfdb
from .xdf.chunks import XDF_MAGIC

_NPY_MAGIC, _MAT_MAGIC, _OLD_EXCEL_MAGIC = b"\x93NUMPY", b"MATLAB ", b"\xd0\xcf\x11\xe0"
_MOST_WRAPPINGS = 2


def open_recording(
    path: str | os.PathLike[str],
    *,
    channels: Sequence[str] = (),
    rate_hz: float | None = None,
    unit: str | None = None,
) -> FileRecording:
    """The recording in a file, in a folder of one device's files, or at a `physionet://` address.

    `channels` give roles, as "ecg=II" or "ppg=2". `rate_hz` is for a file that does not say its
    rate, and `unit` is the ECG's. Raises `InputError`, which names what is missing.
    """
    recording = inspect_recording(path, channels=channels, rate_hz=rate_hz, unit=unit)
    try:
        recording.check_usable()
    except InputError as error:
        raise explained(recording.name, error) from None
    return recording


def inspect_recording(
    path: str | os.PathLike[str],
    *,
    channels: Sequence[str] = (),
    rate_hz: float | None = None,
    unit: str | None = None,
) -> FileRecording:
    """As `open_recording`, but also for a file in which nothing can be analysed."""
    request, name = Request.parse(channels or (), rate_hz, unit), os.fspath(path)
    try:
        if name.lower().startswith("physionet://"):
            from .wfdb.physionet import fetch_record

            found = fetch_record(name)
        else:
            found = Path(name)
            if not found.is_file() and Path(f"{found}.hea").is_file():
                found = Path(f"{found}.hea")
        stem = found.resolve().name if found.is_dir() else Path(re.sub(r"(?i)\.(gz|zip)$", "", found.name)).stem
        return FileRecording(name, stem, _open(found, request), request)
    except UsageError:
        raise
    except (InputError, *READ_ERRORS) as error:
        raise explained(name, error) from error


def _open(path: Path, request: Request, wrappings: int = 0) -> Contents:
    if path.is_dir():
        return open_together(files_in(path), lambda file: _open(file, request, wrappings))
    if path.exists() and not path.is_file():
        raise InputError("it is a pipe or a device, not a file: use - or serial:// with `cardiostream run`")
    if is_gzip(path):
        check_gzip_size(path)
    head, suffix = first_bytes(path, 256), path.suffix.lower()
    if suffix == ".hea":
        return open_wfdb(path, request)
    if suffix[1:] in ANNOTATORS and not head.startswith(ISHNE_MAGIC) and path.with_suffix(".hea").is_file():
        return open_wfdb(path.with_suffix(".hea"), request, path.suffix[1:])
    if suffix in (".dat", ".mat", ".xyz") and path.with_suffix(".hea").is_file():
        return open_wfdb(path.with_suffix(".hea"), request)
    is_edf = head.startswith((EDF_MAGIC, BDF_MAGIC)) and b"\n" not in head
    # Version 4 of MATLAB's format has no mark.
    is_mat = head.startswith(_MAT_MAGIC) or (".mat" in path.suffixes[-2:] and b"\0" in head)
    is_binary = is_edf or is_mat or head.startswith((ISHNE_MAGIC, XDF_MAGIC, _NPY_MAGIC, ZIP_MAGIC))
    if head.startswith(ZIP_MAGIC) or (is_binary and is_gzip(path)):
        return _unpacked(path, request, wrappings + 1)
    if is_edf:
        return open_edf(path)
    if head.startswith(ISHNE_MAGIC):
        return open_ishne(path)
    if head.startswith(XDF_MAGIC):
        from .xdf.streams import open_xdf

        return open_xdf(path)
    if is_binary:
        from .matrices import open_mat, open_npy

        return open_mat(path, request) if is_mat else open_npy([path], request)
    if head.startswith(ISHNE_ANNOTATIONS_MAGIC):
        raise InputError("it holds the annotations of an ISHNE recording: give the .ecg file with the samples")
    if head.startswith(_OLD_EXCEL_MAGIC):
        raise InputError("it is an old Excel workbook: save it as .xlsx or CSV")
    from .tables.reader import open_table

    return open_table(text_of(path), request)


def _unpacked(path: Path, request: Request, wrappings: int) -> Contents:
    if wrappings > _MOST_WRAPPINGS:
        raise InputError(f"it is packed more than {_MOST_WRAPPINGS} times over: unpack it yourself")
    if is_gzip(path):
        scratch = Scratch()
        gunzip(path, plain := scratch.path / path.stem)
        contents = _open(plain, request, wrappings)
    elif "xl/workbook.xml" in (members := members_of(path)):
        scratch = Scratch()
        sheet = sheet_as_text(path, plain := scratch.path / path.stem)
        contents = _open(plain, request, wrappings)
        contents.format = f"Excel sheet {sheet!r}"
    elif members and all(name.endswith(".npy") for name in members):
        from .matrices import open_npy

        scratch = unzip(path)
        contents = open_npy(files_in(scratch.path), request)
    else:
        scratch = unzip(path)
        contents = _open(scratch.path, request, wrappings)
    contents.held.append(scratch)
    return contents
