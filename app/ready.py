"""The ready graph: every analysis that a patient's channels allow, or those asked for."""

import difflib
import importlib
from collections.abc import Iterable, Mapping
from typing import Any

from ..stream.errors import GraphError, UsageError
from ..stream.graph import Graph
from ..stream.operator import Operator
from ..stream.plan import list_channels
from ..stream.settings import settings_of
from ..stream.signal import Signal
from ..stream.source import Source
from .analyses.wiring import Unavailable, Wiring

ANALYSES = ("beats", "shock", "alarms", "pulse", "af", "qt", "twa", "saecg")
# Modules of app/analyses that others bring in.
_PARTS = ("front", "outcome")
# What an analysis may ask for by name when a patient comes, which would be too late to load it.
_BUILDS_ON = {"alarms": ("beats", "af", "pulse"), "af": ("beats", "pulse"), "saecg": ("beats",)}


class Monitor(Graph):
    """A graph that fits the standard analyses to each patient. Add sources and sinks, then replay or run it.

    `only` lists analyses from `ANALYSES`, each of which must then be possible. `settings` are as
    for `--set`: `{"mains.mains_hz": 50}`.
    """

    def __init__(
        self,
        *sources: Source,
        only: str | Iterable[str] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.only = parse_only(only)
        self.settings = checked_settings(settings or {})
        for source in sources:
            if not isinstance(source, Source):
                raise UsageError(
                    f"a Monitor takes sources, not a {type(source).__name__}: make one with open_recording or"
                    " Arrays, and give sinks and operators to add()"
                )
            self.add(source)

    def prepare(self) -> None:
        for name in self.only or ANALYSES:
            for each in (name, *_BUILDS_ON.get(name, ())):
                _module(each)

    def for_signals(self, signals: tuple[Signal, ...]) -> Graph:
        wiring = Wiring(signals, self.settings, self.only or ANALYSES)
        refusals = []
        for name in wiring.asked:
            try:
                wiring.analysis(name)
            except Unavailable as reason:
                refusals.append(f"{name} {reason}")
        remedy = "name the channels (--channel ecg=NAME, or ?channels= in an address)"
        if refusals and self.only:
            raise GraphError(f"{refusals[0]}: leave it out of --only, or {remedy}")
        if len(refusals) == len(wiring.asked):
            slow = [refusal for refusal in refusals if "Hz or more" in refusal]
            if slow:
                raise GraphError(f"nothing can be analysed, as {slow[0]}: check the rate (--rate, or ?rate=)")
            raise GraphError(f"no ECG, PPG or RR among {list_channels(signals)}: {remedy}")
        for name, (operator, inputs) in self.operators.items():
            wiring.graph.add(operator, *inputs, name=name)
        return wiring.graph


def _module(name: str) -> Any:
    return importlib.import_module(f"{__package__}.analyses.{name}")


def parse_only(only: str | Iterable[str] | None) -> tuple[str, ...]:
    if only is None:
        return ()
    names = {name.strip().lower() for name in (only.split(",") if isinstance(only, str) else only)} - {""}
    if not names or names - set(ANALYSES):
        wrong = ", ".join(sorted(names - set(ANALYSES)))
        raise UsageError(f"there is no analysis {wrong!r}: choose from {', '.join(ANALYSES)}")
    return tuple(name for name in ANALYSES if name in names)


def ready_operators() -> dict[str, type[Operator]]:
    """Every node that a ready graph can have, by name."""
    modules = [_module(name) for name in (*_PARTS, *ANALYSES)]
    return {name: kind for module in modules for name, kind in module.OPERATORS.items()}


def checked_settings(settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """`{"node.parameter": value}` as typed values by node. Errors name the key."""
    if not settings:
        return {}
    kinds = ready_operators()
    known = {f"{node}.{name}": each for node, kind in kinds.items() for name, each in settings_of(kind).items()}
    by_node: dict[str, dict[str, Any]] = {}
    for key, value in settings.items():
        if key not in known:
            alike = [name for name in known if name.endswith(f".{key}")] or difflib.get_close_matches(key, known)
            hint = f"did you mean {' or '.join(alike)}?" if alike else f"the operators are {', '.join(kinds)}"
            raise UsageError(f"there is no setting {key!r}: {hint}")
        node, name = key.split(".")
        by_node.setdefault(node, {})[name] = known[key].checked(value, key)
    for node, values in by_node.items():
        try:
            kinds[node](**values)
        except UsageError as error:
            raise UsageError(f"{node}: {error}") from None
    return by_node
