"""From a `Config` to a graph."""

import importlib
import inspect
import itertools
import sys
from collections.abc import Callable, Mapping
from typing import Any

from .. import operators
from ..stream.address import Address
from ..stream.errors import UsageError
from ..stream.graph import SOURCE, Graph, Output
from ..stream.operator import Operator
from ..stream.settings import REQUIRED, settings_of
from ..stream.signal import ROLE_UNITS
from ..stream.source import Recording, Source
from .addresses import sink_maker, source_maker
from .config import Config, refuse_unknown
from .ready import Monitor


def analysis_graph(config: Config) -> Graph:
    """The operators of a config, without its sources and sinks."""
    if config.operators and config.only is None:
        if config.settings:
            raise UsageError('settings are for the ready analyses: add only = "all", or set them under [operators]')
        graph = Graph()
    else:
        graph = Monitor(only=None if config.only in ("all", ["all"]) else config.only, settings=config.settings)
    for name, table in config.operators.items():
        key, parameters = f"operators.{name}", dict(table)
        if name in ROLE_UNITS:
            raise UsageError(f"{key}: that is the name of a role; choose another")
        kind = _operator_class(parameters.pop("use", None), config.folder, key)
        inputs = _inputs(parameters.pop("inputs", []), key)
        arguments = _arguments(kind, parameters, key)
        try:
            graph.add(kind(**arguments), *inputs, name=name)
        except (ValueError, TypeError) as error:
            raise UsageError(f"{key}: {error}") from None
    return graph


def live_graph(config: Config, speed: float = 1.0) -> Graph:
    """The whole graph of a config. Recordings play at `speed` times real time."""
    graph = analysis_graph(config)
    if not config.source:
        raise UsageError("there is no source: name one, such as sim://sinus")
    for source in _sources(config):
        graph.add(source.paced(speed) if isinstance(source, Recording) else source)
    for n, entry in enumerate(config.sink or ["-"]):
        address, options = _entry(entry, f"sink[{n}]")
        inputs = _inputs(options.pop("inputs", []), f"sink[{n}]")
        make = sink_maker(address)
        graph.add(make(address, **_arguments(make, options, f"sink[{n}]", skip=1)), *inputs)
    return graph


def _sources(config: Config) -> list[Source]:
    """Links belong to one patient, unless they name their own; each recording is a patient, unless one is named."""
    entries = [_entry(entry, f"source[{n}]") for n, entry in enumerate(config.source)]
    parsed = {address: Address.parse(address) for address, _ in entries}
    named = {address: each.query.get("patient") for address, each in parsed.items() if each.scheme != "sim"}
    names = set(filter(None, named.values()))
    # A link without a name joins the only named patient; among several it would be a guess.
    usual = next(iter(names)) if len(names) == 1 else "patient"
    patients = {address: config.patient or named.get(address) or usual for address in parsed}
    sources: list[Source] = []
    recordings: list[Source] = []
    for n, (address, options) in enumerate(entries):
        make = source_maker(address)
        arguments = _arguments(make, options, f"source[{n}]", skip=1)
        # One patient's streams on LSL's clock are one source, which keeps them in step.
        lsl = [other for other in parsed if parsed[other].scheme == "lsl" and patients[other] == patients[address]]
        if address in lsl[1:]:
            continue
        sources.append(source := make(*(lsl if address in lsl else [address]), **arguments))
        if source.patient is None:
            continue
        if config.patient or not isinstance(source, Recording):
            source.patient = patients[address]
        elif "patient" not in parsed[address].query:
            recordings.append(source)
    taken = {source.patient.casefold() for source in sources if source.patient and source not in recordings}
    for source in recordings:
        source.patient = unused_name(source.patient or "patient", taken)
    return sources


def unused_name(name: str, taken: set[str]) -> str:
    """`name`, or `name-2` and so on, which it adds to `taken`. Case is ignored, as some file systems do."""
    names = itertools.chain([name], (f"{name}-{n}" for n in itertools.count(2)))
    free = next(each for each in names if each.casefold() not in taken)
    taken.add(free.casefold())
    return free


def _entry(entry: dict[str, Any] | str, key: str) -> tuple[str, dict[str, Any]]:
    options = {"address": entry} if isinstance(entry, str) else dict(entry)
    address = options.pop("address", None)
    if not isinstance(address, str):
        raise UsageError(f'{key}.address is missing: add address = "..."')
    return address, options


def _inputs(names: Any, key: str) -> list[Output]:
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise UsageError(f"{key}.inputs must list roles or names of operators")
    return [Output(SOURCE, name) if name in ROLE_UNITS else Output(name) for name in names]


def _arguments(make: Callable[..., Any], given: Mapping[str, Any], key: str, skip: int = 0) -> dict[str, Any]:
    if skip and not given:
        return {}
    positional = list(inspect.signature(make).parameters)[:skip]
    known = {name: each for name, each in settings_of(make).items() if name not in positional}
    refuse_unknown(given, list(known), f"{key}.")
    for name, each in known.items():
        if each.default is REQUIRED and name not in given:
            raise UsageError(f"{key}.{name} is missing")
    return {name: known[name].checked(value, f"{key}.{name}") for name, value in given.items()}


def _operator_class(use: Any, folder: str, key: str) -> type[Operator]:
    if not isinstance(use, str):
        raise UsageError(f'{key}.use is missing: name an operator, as in use = "IirFilter" or "my_module:MyOperator"')
    module, _, name = use.rpartition(":" if ":" in use else ".")
    if not module and name not in dir(operators):
        ours = [each for each in dir(operators) if each[0].isupper() and not each.isupper()]
        raise UsageError(f"{key}.use: there is no {use}; ours are {', '.join(ours)}")
    if module and folder not in sys.path:
        sys.path.append(folder)
    try:
        kind = getattr(importlib.import_module(module) if module else operators, name)
    except Exception as error:
        raise UsageError(f"{key}.use: cannot load {use}: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, Operator)):
        raise UsageError(f"{key}.use: {use} is not a subclass of cardiostream.stream.Operator")
    return kind
