"""Events as Lab Streaming Layer streams."""

import math
from collections.abc import Sequence

import msgspec

from ..stream.address import Address
from ..stream.errors import UsageError
from ..stream.events.base import Event
from ..stream.links.lsl import LslOutlet, load_pylsl, open_outlet, stream_name
from ..stream.live.handover import Handover
from ..stream.signal import Channel, Item
from ..stream.sink import Sink

# A word becomes a number; any other, such as "undecided" or "invalid", becomes NaN.
_CODES = {"shock": 1.0, "no_shock": 0.0, "measured": 1.0, "interpolated": 0.0}
_COLUMNS = {
    "shock_advice": ("advice", "probability", "t"),
    "shock_outcome": ("probability", "amsa_mv_hz", "t"),
    "pulse_rri": ("rri_ms", "rate_bpm", "status", "t"),
}


class LslSink(Sink):
    """`lsl://NAME` carries JSON events, and `NAME-<type>` the numbers of each per-second type.

    Numeric streams hold one patient: the first, or `?patient=`. Others get `NAME-<patient>-<type>`.
    """

    def __init__(self, address: str) -> None:
        parsed = Address.parse(address)
        parsed.allow_only(("patient",))
        self.name, self._stream = str(parsed), stream_name(parsed)
        if not self._stream:
            raise UsageError("an LSL sink needs a name, as in lsl://cardiostream")
        self._patient: str | None = parsed.option("patient", str)
        self._outlets: dict[str, LslOutlet] = {}
        self._used_at: dict[str, float] = {}

    def open(self) -> None:
        self._clock = load_pylsl().local_clock
        events = [Channel("event", "other")]
        self._outlets[self._stream] = open_outlet(self._stream, "Markers", events, channel_format="string")
        # Before their first event, so that a recorder can be set up beforehand.
        for kind, columns in _COLUMNS.items():
            self._numeric(f"{self._stream}-{kind}", kind, columns)

    def write(self, items: Sequence[Item]) -> None:
        handover, handed_at = Handover.of(items), self._clock()
        for item in items:
            if not isinstance(item, Event):
                continue
            # Stamped with the arrival of its newest sample, so that it lines up with the signal.
            stamp = handed_at - (item.latency_ms / 1000 if isinstance(item.latency_ms, float) else 0.0)
            if event := handover.as_of_now(item):
                self._outlets[self._stream].push_sample([event.to_json()], stamp)
            if event and event.per_second:
                self._push_numbers(handover, item, stamp)

    def close(self) -> None:
        self._outlets.clear()
        self._used_at.clear()

    def _push_numbers(self, handover: Handover, event: Event, stamp: float) -> None:
        self._patient = self._patient or event.patient
        name = f"{self._stream}-{event.type}"
        if event.patient != self._patient:
            patient = "".join(letter if letter.isprintable() else "_" for letter in event.patient)
            name = f"{self._stream}-{patient}-{event.type}"
            self._used_at[name] = stamp
        columns = _COLUMNS.get(event.type) or _numeric_fields(event)
        outlet = self._numeric(name, event.type, columns)
        if current := handover.as_of_now(event):
            values = [getattr(current, column) for column in columns]
            outlet.push_sample([v if isinstance(v, int | float) else _CODES.get(v, math.nan) for v in values], stamp)

    def _numeric(self, name: str, kind: str, columns: Sequence[str]) -> LslOutlet:
        if name not in self._outlets:
            # Each outlet takes ports and threads, so those of patients who have left must go.
            for unused in [other for other, at in self._used_at.items() if self._clock() - at > 60]:
                del self._used_at[unused]
                self._outlets.pop(unused, None)
            channels = [Channel(column, "other") for column in columns]
            self._outlets[name] = open_outlet(name, kind, channels, rate_hz=1.0)
        return self._outlets[name]


def _numeric_fields(event: Event) -> tuple[str, ...]:
    """The columns of a type that a user's operator defines."""
    numeric = (float, int, bool, float | None, int | None, bool | None)
    fields = msgspec.structs.fields(event)
    return (*(field.name for field in fields if field.type in numeric and field.name != "t"), "t")
