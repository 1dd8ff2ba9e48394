"""One patient's graph in motion. Both runners drive this, so they give the same events."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from .events.base import Detail, Event, Gap, Status
from .graph import Graph, Output
from .intake import Intake, Picker
from .node import Node
from .plan import Plan
from .port import Port
from .routing import FROM_SOURCE, Wants
from .signal import Block, Item, Signal

# An item, and the output that it came from.
Routed: TypeAlias = tuple[Output, Item]


class Pipeline:
    """Takes a patient's items with `put`, and gives what follows from them at each `step`.

    With `start_s` it joins the stream midway, and its operators take back their `states`.
    """

    def __init__(
        self,
        graph: Graph,
        patient: str,
        signals: Sequence[Signal],
        wants: Wants,
        *,
        live: bool = False,
        start_s: float = 0.0,
        states: Mapping[str, Any] | None = None,
    ) -> None:
        plan = Plan(graph, signals)
        for output in wants.samples_of:
            if output.role:
                plan.pick(output.role)
        self.patient = patient
        self.intakes = {signal.name: Intake(signal, start_s) for signal in signals}
        self._pickers = {key: Picker(pick, self.intakes[pick.origin.name]) for key, pick in plan.picks.items()}
        self.nodes: dict[Output, Node] = {}
        # The source signal whose clock each output follows.
        self.clocks = {key: picker.origin for key, picker in self._pickers.items()}
        ports: dict[Output, Port] = dict(self._pickers)
        for key, step in plan.steps.items():
            node = Node(step, [ports[each] if each else None for each in step.keys], live=live)
            ports[key] = self.nodes[key] = node
            self.clocks[key] = self.clocks[next(each for each in step.keys if each)]
            if start_s:
                node.join_at(start_s, (states or {}).get(key.node))
        tapped = wants.samples_of | (self.nodes.keys() if wants.all_derived_samples else set())
        self._outlets: list[tuple[Output, Port, bool]] = [
            *((FROM_SOURCE, intake, FROM_SOURCE in tapped) for intake in self.intakes.values()),
            *((key, port, key in tapped and key != FROM_SOURCE) for key, port in ports.items()),
        ]
        self._steps = [each.step for each in self._pickers.values()] + [each.step for each in self.nodes.values()]
        self._details = wants.details
        self._notices: list[Routed] = [
            (FROM_SOURCE, Status(t=start_s, component="source", state="warning", message=message))
            for message in plan.left_out()
        ]

    @property
    def time(self) -> float:
        """Stream time at the end of the newest sample."""
        return max([intake.time for intake in self.intakes.values()])

    @property
    def settled_until(self) -> float:
        """No event before this time is still to come."""
        ports = (*self.intakes.values(), *self.nodes.values())
        return min((port.time for port in ports if not port.ended), default=math.inf)

    def put(self, item: Item) -> None:
        if isinstance(item, Block):
            self.intakes[item.signal.name].put_block(item)
        elif isinstance(item, Gap):
            self.intakes[item.signal].put_gap(item)
        elif isinstance(item, Status):
            item.t = self.time
            self._notices.append((FROM_SOURCE, item))
        elif beats := next((each for each in self.intakes.values() if not each.signal.rate_hz), None):
            beats.put_event(item)
        else:
            raise ValueError(f'a source gave a {type(item).__name__}, but has no "rr" signal')

    def step(self) -> list[Routed]:
        """Run every operator on what was put since the last step."""
        for step in self._steps:
            step()
        found, self._notices = self._notices, []
        for key, port, tapped in self._outlets:
            if port.spans:
                if tapped:
                    found += [(key, span) for span in port.spans if isinstance(span, Block)]
                port.spans.clear()
            if port.events:
                if not isinstance(port, Picker):
                    found += [(key, event) for event in port.events if self._goes_out(port, event)]
                port.events.clear()
        for _, item in found:
            item.patient = self.patient
        return found

    def _goes_out(self, port: Port, event: Event) -> bool:
        if event.per_second and isinstance(port, Node) and event.t <= port.silenced_until:
            return False
        return self._details or not isinstance(event, Detail)

    def silence(self, intake: Intake, until: int) -> list[Routed]:
        """Explicit unknowns up to the second `until`, from the operators that follow a silent signal."""
        found: list[Routed] = []
        for key, node in self.nodes.items():
            if self.clocks[key] is intake:
                found += [(key, e) for e in node.silence(until) if self._details or not isinstance(e, Detail)]
        for _, item in found:
            item.patient = self.patient
        return sorted(found, key=lambda routed: routed[1].t)

    def shed(self, level: int) -> list[str]:
        """Pause the operators whose `shed_order` is 1 to `level`, resume the rest, and name the paused."""
        for node in self.nodes.values():
            node.paused = 0 < node.operator.shed_order <= level
        return [key.node for key, node in self.nodes.items() if node.paused]

    def states(self) -> dict[str, Any]:
        """What each operator wants to outlive this pipeline."""
        states = {key.node: node.state() for key, node in self.nodes.items()}
        return {name: state for name, state in states.items() if state is not None}
