"""The TOML file that describes a run, and `--set`."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import msgspec

from ..stream.errors import UsageError

CONFIG_VERSION = 1
MAX_CONFIG_BYTES = 1_000_000


class Config(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """A run. Relative paths in it are taken from the working directory."""

    version: Annotated[int, msgspec.Meta(description="The version of this format.")] = CONFIG_VERSION
    patient: Annotated[str | None, msgspec.Meta(description="The name in events, for all sources.")] = None
    only: Annotated[
        list[str] | str | None,
        msgspec.Meta(description='Ready analyses, or "all". Default: all, or none if there are operators.'),
    ] = None
    silence_s: Annotated[float, msgspec.Meta(gt=0, description="When a live source counts as silent.")] = 1.5
    source: Annotated[
        list[dict[str, Any] | str], msgspec.Meta(description="An address, with any arguments of its class.")
    ] = []
    sink: Annotated[
        list[dict[str, Any] | str], msgspec.Meta(description="An address, with inputs and any arguments of its class.")
    ] = []
    operators: Annotated[
        dict[str, dict[str, Any]], msgspec.Meta(description="By name: use, inputs and the operator's parameters.")
    ] = {}
    settings: Annotated[
        dict[str, Any], msgspec.Meta(description="Parameters of the ready operators, as for --set.")
    ] = {}
    folder: Annotated[str, msgspec.Meta(description="Where your own operators' modules are, from this file.")] = "."


def load_config(path: Path | None, assignments: Sequence[str] | None = None) -> Config:
    """The file, if any, with each `KEY=VALUE` of `--set` laid over it. `settings` comes back flat."""
    config = _read(path) if path else Config()
    config.settings = dict(_flattened(config.settings))
    for assignment in assignments or ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise UsageError(f"--set {assignment} has no value: write KEY=VALUE")
        node, _, parameter = key.partition(".")
        if key == "silence_s":
            config.silence_s = _converted({key: _value(text)}, "--set").silence_s
        elif node in config.operators:
            config.operators[node][parameter] = _value(text)
        else:
            config.settings[key] = _value(text)
    return config


def refuse_unknown(given: Mapping[str, Any], known: Sequence[str], prefix: str) -> None:
    for key in given:
        if key not in known:
            alike = difflib.get_close_matches(key, known, 1)
            hint = f"the keys are {', '.join(known)}" if known else "it takes none"
            if alike:
                hint = f"did you mean {alike[0]}?"
            elif prefix.startswith(("source[", "sink[")):
                hint = f"{hint}, and " * bool(known) + "a link's options go in its address, as in ?patient=bed-4"
            raise UsageError(f"unknown key {prefix}{key}: {hint}")


def _read(path: Path) -> Config:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > MAX_CONFIG_BYTES:
        raise UsageError(f"{path} is over {MAX_CONFIG_BYTES} bytes, which no config needs")
    try:
        table = tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (UnicodeDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{path} is not TOML in UTF-8: {error}") from None
    if table.get("version", CONFIG_VERSION) != CONFIG_VERSION:
        raise UsageError(f"{path} has version {table['version']!r}, and this release reads {CONFIG_VERSION}: upgrade")
    for key in ("source", "sink"):
        if isinstance(table.get(key), str | dict):
            table[key] = [table[key]]
    config = _converted(table, str(path))
    config.folder = str((path.parent / config.folder).resolve())
    return config


def _converted(table: dict[str, Any], where: str) -> Config:
    try:
        refuse_unknown(table, Config.__struct_fields__, "")
        return msgspec.convert(table, Config)
    except UsageError as error:
        raise UsageError(f"{where}: {error}") from None
    except msgspec.ValidationError as error:
        raise UsageError(f"{where}: " + re.sub(r"(.*) - at `\$\.(.*)`", r"\2: \1", str(error))) from None


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{name}", each) for name, each in value.items())
        else:
            yield key, value


def _value(text: str) -> Any:
    """A TOML value where it is one, else the text itself, so that a path or a word needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return None if text == "null" else text
