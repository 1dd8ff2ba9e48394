"""Wiring sources, operators and sinks together."""

import dataclasses
import re
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from typing import overload

from .errors import GraphError
from .events.base import Detail, Event
from .operator import Need, Operator
from .signal import Signal
from .sink import BaseSink
from .source import Source

SOURCE = "source"


@dataclass(frozen=True)
class Output:
    """What a node gives, to be named as another's input. `role` picks channels of the source."""

    node: str
    role: str | None = None

    def split(self, *roles: str) -> tuple["Output", ...]:
        """One output for each role of the source's channels."""
        if self.node != SOURCE:
            raise GraphError(f"{self.node} cannot be split: only a source has several roles")
        return tuple(Output(SOURCE, role) for role in roles)


class Graph:
    """Sources, operators and sinks, run live by `run` or as fast as possible by `replay`.

    All the sources of one patient act as one, so an operator finds its channels in whichever has them.
    """

    def __init__(self) -> None:
        self.sources: list[Source] = []
        self.operators: dict[str, tuple[Operator, tuple[Output, ...]]] = {}
        self.sinks: list[tuple[BaseSink, tuple[Output, ...]]] = []

    @overload
    def add(self, node: Source | Operator, *inputs: Output, name: str | None = None) -> Output: ...
    @overload
    def add(self, node: BaseSink, *inputs: Output) -> None: ...
    def add(self, node: Source | Operator | BaseSink, *inputs: Output, name: str | None = None) -> Output | None:
        """Add a node, fed by `inputs`.

        An operator takes them in the order of its `needs`; with none, it takes the source. A sink
        gets the events and samples of its inputs, and every `status` and `gap`; with none, every event.
        """
        if isinstance(node, Source):
            self.sources.append(node)
            return Output(SOURCE)
        if isinstance(node, BaseSink):
            self.sinks.append((node, inputs))
            return None
        if not isinstance(node, Operator):
            raise GraphError(f"{node!r} is not an instance of a source, an operator or a sink")
        _check_declarations(type(node))
        if any(node is other for other, _ in self.operators.values()):
            raise GraphError(f"this {type(node).__name__} is in the graph already: make a second one")
        name = name or self._free_name(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(node).__name__).lower())
        if name in self.operators or name == SOURCE:
            raise GraphError(f"the name {name!r} is taken: choose another")
        self.operators[name] = (node, inputs or (Output(SOURCE),))
        return Output(name)

    def _free_name(self, stem: str) -> str:
        names = [stem, *(f"{stem}_{n}" for n in range(2, len(self.operators) + 3))]
        return next(name for name in names if name not in self.operators and name != SOURCE)

    def prepare(self) -> None:
        """Load whatever `for_signals` will need. The live runner calls this before it starts a source."""

    def for_signals(self, signals: tuple[Signal, ...]) -> "Graph":
        """The graph whose operators analyse a patient with these signals. A subclass may build one to fit."""
        return self

    def replay(self, *, block_s: float | None = None, details: bool = False) -> Iterator[Event]:
        """Run on recordings in a plain loop, giving the events in time order as it goes."""
        from .replay import replay

        return replay(self, block_s=block_s, details=details)

    async def run(self, *, seconds: float | None = None, silence_s: float = 1.5) -> None:
        """Run live until the sources end, `seconds` pass or it is cancelled; then drain and close every sink."""
        from .live.runner import LiveRunner

        await LiveRunner(self, silence_s=silence_s).run(seconds)

    def events(self, *, seconds: float | None = None, silence_s: float = 1.5) -> AsyncIterator[Event]:
        """Run live, giving the events as they come."""
        from .live.iterate import live_events

        return live_events(self, seconds, silence_s)


def _check_declarations(kind: type[Operator]) -> None:
    """Slips in an operator's class, which would otherwise show far from their cause."""
    name = kind.__name__
    if not isinstance(kind.needs, tuple | list) or not all(isinstance(need, Need) for need in kind.needs):
        raise GraphError(f'{name}.needs must be a tuple of Need, as in (Need("ecg"),): mind the comma')
    if not isinstance(kind.emits, tuple | list):
        raise GraphError(f"{name}.emits must be a tuple of event types, as in (Beat,): mind the comma")
    for event in kind.emits:
        if event not in (Event, Detail) and event.__struct_config__.tag in ("event", "detail"):
            raise GraphError(f'{event.__name__} has no type: declare it with (Event, kw_only=True, tag="its_type")')
    if any(isinstance(value, dataclasses.Field) for value in vars(kind).values()):
        raise GraphError(f"{name} has settings, so it needs @dataclass(kw_only=True) above it")
