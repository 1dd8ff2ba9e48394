"""Checking a graph against a patient's signals, before the first sample."""

import copy
import graphlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .errors import CardiostreamError, GraphError, UsageError, describe
from .events.base import Event
from .events.beats import Beat
from .graph import SOURCE, Graph, Output
from .operator import Need, Operator
from .signal import Signal
from .source import MAX_CHANNELS, MAX_RATE_HZ


@dataclass(frozen=True)
class Pick:
    """The columns of a source signal that have one role."""

    origin: Signal
    columns: tuple[int, ...]
    output: Signal


@dataclass(frozen=True)
class Step:
    """A started operator, with the key and description of the stream that meets each of its needs."""

    operator: Operator
    keys: tuple[Output | None, ...]
    inputs: tuple[Signal | None, ...]
    output: Signal


class Plan:
    """A graph's operators, started and in running order. Raises `GraphError` if they cannot run."""

    def __init__(self, graph: Graph, signals: Sequence[Signal]) -> None:
        self.signals = tuple(signals)
        for signal in self.signals:
            _check_limits(signal)
        if len({signal.name for signal in self.signals}) < len(self.signals):
            raise GraphError("two signals of one patient have the same name: give each source its own patient")
        self.picks: dict[Output, Pick] = {}
        self.steps: dict[Output, Step] = {}
        for name in running_order(graph):
            self.steps[Output(name)] = self._start(name, *graph.operators[name])

    def pick(self, role: str | None) -> Output | None:
        """The key of the source's channels of a role (of its first signal, for None), if it has any."""
        key = Output(SOURCE, role)
        origin = signal_with(role, self.signals)
        if origin and key not in self.picks:
            columns = tuple(i for i, channel in enumerate(origin.channels) if role in (None, channel.role))
            channels = tuple(origin.channels[i] for i in columns)
            events = () if origin.rate_hz else (Beat,)
            output = replace(origin, name=role or origin.name, channels=channels, events=events)
            self.picks[key] = Pick(origin, columns, output)
        return key if origin else None

    def left_out(self) -> list[str]:
        """A sentence for each signal whose channels of a role go unread, because an earlier one has that role."""
        return [
            f"the {key.role.upper()} of {signal.name} is not analysed, as this patient has one in {pick.origin.name}:"
            " if it is someone else's, give each source its own ?patient="
            for key, pick in self.picks.items()
            for signal in self.signals
            if key.role and key.role in signal.roles and signal is not pick.origin
        ]

    def _describe(self, key: Output) -> Signal:
        return (self.picks[key] if key.node == SOURCE else self.steps[key]).output

    def _meet(self, need: Need, given: Output) -> Output | None:
        key: Output | None = given
        if given.node == SOURCE:
            key = self.pick(given.role or ("rr" if need.event else need.role))
        if key is None:
            return None
        signal = self._describe(key)
        if need.event:
            return key if _gives(signal, need.event) else None
        return key if signal.rate_hz and need.role in {None, *signal.roles} else None

    def _start(self, name: str, operator: Operator, given: tuple[Output, ...]) -> Step:
        waiting = list(given)
        keys: list[Output | None] = []
        for need in operator.needs:
            # The whole source serves as many needs as it can.
            whole = Output(SOURCE) in given
            key = self._meet(need, waiting[0]) if waiting else None
            if key:
                waiting.pop(0)
            elif whole and need.role:
                key = self._meet(need, Output(SOURCE))
            if not key and not need.optional:
                raise GraphError(f"{name} needs {_wanted(need)}, but {self._offered(waiting)}")
            if key and self._describe(key).rate_hz < need.min_rate_hz:
                found = f"{self._describe(key).rate_hz:g} Hz"
                raise GraphError(f"{name} needs {_wanted(need)} at {need.min_rate_hz:g} Hz or more, not {found}")
            keys.append(key)
        if waiting or not any(keys):
            raise GraphError(f"{name} takes {', '.join(map(_wanted, operator.needs))}, but {self._offered(waiting)}")
        inputs = tuple(self._describe(key) if key else None for key in keys)
        operator._inputs = inputs
        try:
            described = operator.start(*inputs)
        except (GraphError, UsageError) as error:
            raise type(error)(f"{name}: {error}") from None
        except CardiostreamError:
            raise
        except Exception as error:
            raise GraphError(f"{name} failed in start, which gets a Signal for each need: {describe(error)}") from error
        output = replace(described or Signal(name, 0.0, ()), name=name, events=operator.emits)
        return Step(operator, tuple(keys), inputs, output)

    def _offered(self, waiting: list[Output]) -> str:
        if waiting and waiting[0].node != SOURCE:
            signal = self._describe(waiting[0])
            gives = [*sorted(signal.roles), *(f"{kind.__name__} events" for kind in signal.events)]
            return f"{signal.name} gives {', '.join(gives) or 'nothing'}"
        if waiting:
            return f"the source has {list_channels(self.signals)}"
        return "it was given no such input"


def graph_for(graph: Graph, signals: tuple[Signal, ...], *, shared: bool) -> Graph:
    """A patient's graph. If `graph` is `shared` between patients, each gets copies of its operators."""
    running = graph.for_signals(signals)
    if shared and graph.operators:
        running = copy.copy(running)
        running.operators = {**running.operators, **copy.deepcopy(graph.operators)}
    return running


def signal_with(role: str | None, signals: Sequence[Signal]) -> Signal | None:
    """The signal from which channels of a role are taken: the first that has any."""
    return next((signal for signal in signals if role is None or role in signal.roles), None)


def list_channels(signals: Sequence[Signal]) -> str:
    channels = [f"{channel.name} ({channel.role})" for signal in signals for channel in signal.channels]
    return ", ".join(channels[:12]) + (", ..." if len(channels) > 12 else "") or "no channel"


def running_order(graph: Graph) -> list[str]:
    """The operators' names, each after its inputs and otherwise as they were added."""
    feeds = {name: [i.node for i in inputs if i.node != SOURCE] for name, (_, inputs) in graph.operators.items()}
    named = [(sink.name, [i.node for i in inputs if i.node != SOURCE]) for sink, inputs in graph.sinks]
    for name, nodes in (*feeds.items(), *named):
        for unknown in set(nodes) - feeds.keys():
            known = ", ".join([SOURCE, *feeds])
            raise GraphError(f"{name} takes its input from {unknown!r}, which is not in the graph: it has {known}")
    try:
        graphlib.TopologicalSorter(feeds).prepare()
    except graphlib.CycleError as error:
        raise GraphError(f"the graph has a cycle: {' -> '.join(error.args[1])}") from None
    order: list[str] = []
    while len(order) < len(feeds):
        order.append(next(n for n, nodes in feeds.items() if n not in order and set(nodes) <= set(order)))
    return order


def _check_limits(signal: Signal) -> None:
    if not 0 < len(signal.channels) <= MAX_CHANNELS:
        raise GraphError(f"{signal.name} has {len(signal.channels)} channels: 1 to {MAX_CHANNELS} are allowed")
    if not 0 < signal.rate_hz <= MAX_RATE_HZ and signal.roles != {"rr"}:
        raise GraphError(f"{signal.name} has a rate of {signal.rate_hz:g} Hz: up to {MAX_RATE_HZ:g} is allowed")


def _gives(signal: Signal, kind: type[Event]) -> bool:
    return any(issubclass(emitted, kind) for emitted in signal.events)


def _wanted(need: Need) -> str:
    return f"{need.event.__name__} events" if need.event else f"{need.role or 'sampled'} channels"
