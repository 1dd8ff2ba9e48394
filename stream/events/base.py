"""The base of all events, and those of the engine itself."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal, Self, TypeAlias

import msgspec
from msgspec import UNSET, UnsetType

# An event that is only worth having fresh goes stale this long after its newest sample arrived.
FRESH_FOR_S = 2.0

State: TypeAlias = Literal["up", "down", "warning", "info"]
# Reports a state, a message and any count, as a `Status`.
Say: TypeAlias = Callable[[State, str, int | None], None]


class Event(msgspec.Struct, kw_only=True, tag_field="type", tag="event"):
    """Something found in a stream. Subclass it with `kw_only=True, tag="its_type"`.

    `t` is stream time at the end of the newest sample used. The engine fills in `patient`, and in
    live runs `wall` (Unix seconds) and `latency_ms` (from that sample's arrival to the sink).
    """

    # True for a type of which there is at most one for each whole second.
    per_second: ClassVar[bool] = False

    patient: str = ""
    t: float
    wall: float | UnsetType = UNSET
    latency_ms: float | UnsetType | None = UNSET

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)

    def when_stale(self) -> Self | None:
        """What a sink gets in this event's place once it is over `FRESH_FOR_S` old."""
        return self

    def to_json(self) -> bytes:
        """One strict JSON object; NaN becomes null."""
        return _ENCODER.encode(self)

    def to_dict(self) -> dict[str, Any]:
        """The JSON object as plain Python values."""
        return msgspec.json.decode(self.to_json(), type=dict[str, Any])


class Detail(Event, kw_only=True, tag="detail"):
    """An intermediate result, which may hold arrays. It reaches operators, and only sinks that ask."""


class Gap(Event, kw_only=True, tag="gap"):
    """Every channel of `signal` is missing from `start` to `end`. Reported when the gap closes."""

    signal: str
    start: float
    end: float


class Status(Event, kw_only=True, tag="status"):
    """A link or operator (`component`) went down or up, or has something to say.

    `count` is how many messages, samples or events the `message` is about, where that applies.
    """

    component: str
    state: State
    message: str
    count: int | None = None


class Quality(Event, kw_only=True, tag="quality"):
    """The state of one channel changed."""

    channel: str
    role: str
    quality: Literal["good", "noisy", "clipped", "flat", "lead_off"]


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"an event cannot hold a {type(value).__name__}")


_ENCODER = msgspec.json.Encoder(enc_hook=_plain)
