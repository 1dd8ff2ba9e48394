"""Trained models as versioned JSON that names their data, licence and validation.

A model file holds only numbers and text, so loading one runs no code.
"""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec

from ..stream.errors import InputError

FORMAT = "cardiostream-model"
LARGEST_FILE_BYTES = 64 << 20
TRAINABLE = ("rhythm", "outcome")

Parameters = TypeVar("Parameters", bound=msgspec.Struct)
Model = TypeVar("Model")


class ModelFileError(InputError):
    """A model file cannot be used. The message names the file, the cause and the remedy."""


class Provenance(msgspec.Struct, frozen=True):
    """What a model was fitted on, on which terms, and how it did on patients it had not seen."""

    training_data: str
    licence: str
    validation: dict[str, Any]


class _Heading(msgspec.Struct):
    format: str
    kind: str
    version: int


class _Document(_Heading):
    provenance: Provenance
    sha256: str
    parameters: dict[str, Any]


def save_model(path: Path, kind: str, version: int, provenance: Provenance, parameters: msgspec.Struct) -> None:
    """Write a model. An older file at `path` survives a write that fails."""
    plain = msgspec.to_builtins(parameters)
    document = _Document(FORMAT, kind, version, provenance, _digest(plain), plain)
    fields = []
    for name, value in msgspec.structs.asdict(document).items():
        text = msgspec.json.encode(value)
        # People read the head of the file; the parameters would run to thousands of lines.
        readable = text if name == "parameters" else msgspec.json.format(text, indent=2)
        fields.append(b'"%s": %s' % (name.encode(), readable))
    partial = path.with_name(path.name + ".partial")
    partial.write_bytes(b"{\n" + b",\n".join(fields) + b"\n}\n")
    partial.replace(path)


def load_model(
    path: Path, kind: str, version: int, schema: type[Parameters], oldest: int | None = None
) -> tuple[Provenance, Parameters]:
    """Read a model of this kind and version (or back to `oldest`), with its parameters checked against `schema`.

    A `ValueError` from the schema's `__post_init__` counts as damage too.
    """
    remedy = f"make one with `cardiostream train {kind}`" if kind in TRAINABLE else "use the shipped one"
    try:
        with path.open("rb") as file:
            text = file.read(LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise ModelFileError(f"{path}: cannot read the model ({error.strerror}); check the path") from None
    if len(text) > LARGEST_FILE_BYTES:
        raise ModelFileError(f"{path}: over {LARGEST_FILE_BYTES >> 20} MB, too large for a model; {remedy}")
    try:
        heading = msgspec.json.decode(text, type=_Heading)
        if heading.format != FORMAT:
            raise ModelFileError(f"{path}: not a cardiostream model; {remedy}")
        if heading.kind != kind:
            raise ModelFileError(f"{path}: a model of kind {heading.kind!r}, where {kind!r} is needed; {remedy}")
        if heading.version not in (known := range(oldest or version, version + 1)):
            versions = f"{known[0]} to {version}" if len(known) > 2 else " and ".join(map(str, known))
            raise ModelFileError(
                f"{path}: {kind} model version {heading.version} is unknown (this release reads {versions}); "
                f"use the release that wrote it, or {remedy}"
            )
        document = msgspec.json.decode(text, type=_Document)
        if _digest(document.parameters) != document.sha256:
            raise ModelFileError(f"{path}: damaged model (its checksum does not match); restore it, or {remedy}")
        return document.provenance, msgspec.convert(document.parameters, schema)
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise ModelFileError(f"{path}: damaged model ({error}); restore it, or {remedy}") from None


class ModelLoader(Generic[Model]):
    """Called with a path, or with none for the shipped file, gives the model that `build` makes of its parameters.

    Beds share a model until its file changes, so a model must hold no state. Raises `ModelFileError`.
    """

    def __init__(
        self,
        kind: str,
        version: int,
        schema: type[Parameters],
        build: Callable[[Parameters], Model],
        shipped: Path,
        oldest: int | None = None,
    ) -> None:
        @functools.lru_cache(maxsize=8)
        def read(path: Path, _stamp: object) -> Model:
            return build(load_model(path, kind, version, schema, oldest)[1])

        self._read, self._shipped = read, shipped

    def __call__(self, path: Path | None = None) -> Model:
        path = path or self._shipped
        try:
            found = path.stat()
        except OSError:
            return self._read(path, None)  # which says what is wrong
        # The time alone misses a file that was put in place within one tick of the clock.
        return self._read(path, (found.st_ino, found.st_size, found.st_mtime_ns))


def _digest(parameters: dict[str, Any]) -> str:
    return hashlib.sha256(msgspec.json.encode(parameters, order="sorted")).hexdigest()
