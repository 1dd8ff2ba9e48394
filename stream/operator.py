"""The base of every operator."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from .errors import GraphError
from .events.base import Event, Gap
from .settings import settings_of
from .signal import ROLE_UNITS, Block, Samples, Signal

Outputs: TypeAlias = Samples | Event | Iterable[Samples | Event] | None


@dataclass(frozen=True)
class Need:
    """One input of an operator: samples of a `role`, or events of a type. With neither, any samples."""

    role: str | None = None
    event: type[Event] | None = None
    min_rate_hz: float = 0.0
    optional: bool = False

    def __post_init__(self) -> None:
        if self.role is not None and self.role not in ROLE_UNITS:
            raise GraphError(f"{self.role!r} is not a role: choose from {', '.join(ROLE_UNITS)}, or give event=")
        if self.event is not None and not (isinstance(self.event, type) and issubclass(self.event, Event)):
            raise GraphError(f"{self.event!r} is not a type of event: give a subclass of Event")


class Operator:
    """A plain synchronous object with state: no I/O, no clock, no asyncio.

    Override the hooks you need. Each may return or yield events and arrays of (samples, channels);
    the engine numbers the samples. The engine promises, however the input was cut into blocks:

    - Each sampled input arrives as blocks and gaps, in order and without holes.
    - At `on_second(t)`, and at `on_event(e)` with `t = e.t`, every input has arrived exactly up to `t`.
      Events of time `t` come before `on_second(t)`.
    - Between those moments the later inputs arrive before the first one, whose clock the operator follows.
    - A gap in the first input is passed on downstream.

    In return, emit each event as soon as the sample that ends at its `t` has arrived, and output
    sample `i` as soon as the input has reached `(i + 1) / rate_hz`.
    """

    needs: ClassVar[tuple[Need, ...]] = (Need(),)
    emits: ClassVar[tuple[type[Event], ...]] = ()
    # Under overload, 1 is paused first and 2 next; 0 never is. A paused operator sees a gap afterwards.
    shed_order: ClassVar[int] = 0
    # Live, how far the first input may run ahead of another before that one counts as a gap here.
    patience_s: ClassVar[float] = 2.0
    # `on_second` is called only at multiples of this, which saves cutting blocks at the seconds between.
    tick_s: ClassVar[int] = 1

    _inputs: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        """Check a dataclass's `setting` fields. An override that checks more calls this first."""
        declared = settings_of(type(self))
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name, None)
            if "help" in field.metadata and value is not field.default:
                setattr(self, field.name, declared[field.name].checked(value, field.name))

    def start(self, *inputs: Any, **_: Any) -> Signal | None:
        """Create all state, given one `Signal` for each need (None for an absent optional one).

        Return the description of the samples that you output, if any. Raise `GraphError` for input
        that will not do. It is called again after a failure. A stream that is joined midway opens
        with one gap from time 0, during which `on_second` is not called.
        """
        return None

    def on_block(self, block: Block) -> Outputs:
        """New samples. `block.signal` is the very object that `start` was given for that input."""
        return None

    def on_gap(self, gap: Gap) -> Outputs:
        """The input named `gap.signal` is missing for a while; one loss may come in several pieces.

        An input of events has gaps too: no event there does not mean that nothing happened.
        By default the operator starts afresh, so that nothing is spliced.
        """
        self.start(*self._inputs)
        return None

    def on_event(self, event: Any) -> Outputs:
        """An event of a type named in `needs`."""
        return None

    def on_second(self, t: int) -> Outputs:
        """Stream time reached the whole second `t`. Called during gaps too."""
        return None

    def on_silence(self, t: int) -> Outputs:
        """Second `t` is due, but cannot be analysed: the source is silent, or this operator failed or is paused.

        Return the explicit unknown, as events. If the samples come later `on_second(t)` is still
        called, and the engine keeps its `per_second` events from the sinks.
        """
        return None

    def on_end(self, t: float) -> Outputs:
        """The stream ended at `t`. Return any last events."""
        return None

    def snapshot(self) -> Any:
        """Plain JSON data that must outlive a restart or a move to another worker, such as a long history."""
        return None

    def restore(self, state: Any) -> None:
        """Take back what `snapshot` gave. Called after `start`, and before the opening gap."""
