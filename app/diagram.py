"""A checked graph, drawn as text or as a Mermaid flowchart."""

from dataclasses import replace
from typing import NamedTuple

from ..stream.graph import SOURCE, Graph, Output
from ..stream.plan import Plan, running_order
from ..stream.settings import settings_of
from ..stream.signal import ROLE_UNITS, Channel, Signal
from .commands.common import printable

# Stand in for a link, which describes itself only when it is opened.
_ASSUMED = tuple(
    Signal(role, rate_hz, tuple(Channel(f"{role}{n + 1}", role, ROLE_UNITS[role]) for n in range(count)))
    for role, rate_hz, count in (("ecg", 1000, 3), ("ppg", 125, 2), ("acc", 125, 3), ("abp", 125, 1), ("other", 125, 1))
)


class _Box(NamedTuple):
    name: str
    what: str
    inputs: list[Output]
    gives: str


class Diagram:
    """Raises `GraphError` if the graph cannot run."""

    def __init__(self, graph: Graph) -> None:
        patient = [source for source in graph.sources if source.patient == graph.sources[0].patient]
        known = [getattr(source, "signals", ()) for source in patient]
        signals = tuple({signal.name: signal for each in known for signal in each}.values())
        self._assumed = not all(known)
        if self._assumed:
            roles = {role for signal in signals for role in signal.roles}
            signals += tuple(replace(each, name=f"{each.name}?") for each in _ASSUMED if each.name not in roles)
        running = graph.for_signals(signals)
        running.sinks = graph.sinks
        running_order(running)
        plan = Plan(running, signals)
        names = ", ".join(source.name for source in graph.sources)
        self._boxes = [_Box(SOURCE, names, [], "; ".join(map(_described, signals)))]
        for key, step in plan.steps.items():
            values = {
                name: getattr(step.operator, name, s.default) for name, s in settings_of(type(step.operator)).items()
            }
            defaults = settings_of(type(step.operator))
            changed = ", ".join(
                f"{name}={value!r}" for name, value in values.items() if value != defaults[name].default
            )
            what = f"{type(step.operator).__name__}({changed})"
            self._boxes.append(_Box(key.node, what, [each for each in step.keys if each], _described(step.output)))
        everything = [key for key, step in plan.steps.items() if step.output.events]
        self._sinks = [(sink.name, list(inputs), everything) for sink, inputs in graph.sinks]

    def text(self) -> str:
        lines = []
        for box in self._boxes:
            inputs = f" <- {_listed(box.inputs)}" if box.inputs else ""
            lines += [f"{box.name}: {box.what}{inputs}", f"    gives {box.gives or 'nothing'}"]
        lines += [f"sink {name} <- {_listed(inputs) or 'every event'}" for name, inputs, _ in self._sinks]
        if self._assumed:
            lines.append("A link's channels are known only once it is open; those shown are assumed.")
        return "\n".join(map(printable, lines))

    def mermaid(self) -> str:
        ids = {box.name: f"n{n}" for n, box in enumerate(self._boxes)}
        lines = ["flowchart LR"]
        edges = [(box.inputs, ids[box.name]) for box in self._boxes]
        lines += [f'    {ids[box.name]}["{_escaped(box.name)}<br/>{_escaped(box.what)}"]' for box in self._boxes]
        for n, (name, inputs, everything) in enumerate(self._sinks):
            lines.append(f'    s{n}(["{_escaped("standard output" if name == "-" else name)}"])')
            edges.append((inputs or everything, f"s{n}"))
        for inputs, target in edges:
            lines += [f"    {ids[each.node]} -->{f'|{each.role}|' if each.role else ''} {target}" for each in inputs]
        return "\n".join(lines)


def _listed(inputs: list[Output]) -> str:
    return ", ".join(each.role or each.node for each in inputs)


def _described(signal: Signal) -> str:
    samples = [f"{len(signal.channels)} x {'/'.join(sorted(signal.roles))} at {signal.rate_hz:g} Hz"]
    events = [str(kind.__struct_config__.tag) for kind in signal.events]
    return ", ".join((samples if signal.rate_hz else []) + events)


def _escaped(text: str) -> str:
    return "".join(letter if letter.isalnum() or letter in " _-.,:/()=" else f"#{ord(letter)};" for letter in text)
