"""What to simulate: a script of rhythms, the sensors, and what is added to the signal."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple, get_args

import msgspec

from ...stream.errors import UsageError
from .leads import lead_names

Rhythm = Literal["sinus", "af", "slow_vt", "rapid_vt", "vf", "fine_vf", "asystole", "discharge", "lead_off"]
RHYTHMS: tuple[Rhythm, ...] = get_args(Rhythm)

_Share = Annotated[float, msgspec.Meta(ge=0, le=1)]
_Size = Annotated[float, msgspec.Meta(ge=0, le=10_000)]
_Rate = Annotated[float, msgspec.Meta(ge=10, le=10_000)]


class Span(NamedTuple):
    """A stretch of one rhythm, in stream seconds."""

    start: float
    end: float
    rhythm: Rhythm


class Scenario(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The simulator's options; docs/simulator.md explains each."""

    script: str = "sinus"
    leads: int | str = 3
    rate_hz: _Rate = 250.0
    ppg: Annotated[int, msgspec.Meta(ge=0, le=4)] = 0
    acc: bool = False
    ppg_rate_hz: _Rate = 125.0
    heart_rate_bpm: Annotated[float, msgspec.Meta(ge=15, le=300)] | None = None
    sinus_arrhythmia: Annotated[float, msgspec.Meta(ge=0, le=0.3)] = 0.025
    ectopy: _Share = 0.0
    atrial_ectopy: _Share = 0.0
    bigeminy: bool = False
    qtc_ms: Annotated[float, msgspec.Meta(ge=300, le=650)] = 400.0
    t_wave_gain: Annotated[float, msgspec.Meta(ge=-5, le=5)] = 1.0
    alternans_uv: _Size = 0.0
    late_potentials_uv: _Size = 0.0
    breathing: _Share = 0.04
    breaths_per_min: Annotated[float, msgspec.Meta(ge=4, le=90)] = 15.0
    noise_uv: _Size = 6.0
    wander_uv: _Size = 25.0
    mains_uv: _Size = 0.0
    mains_hz: _Rate = 50.0
    running: bool = False

    def __post_init__(self) -> None:
        _steps(self.script)
        if not lead_names(self.leads) and not self.ppg:
            raise ValueError("there is nothing to simulate: set leads or ppg above 0")

    def spans(self) -> Iterator[Span]:
        """The script, over and over; a step without a length lasts for ever."""
        start = 0.0
        for rhythm, seconds in itertools.cycle(_steps(self.script)):
            yield Span(start, start + seconds, rhythm)
            start += seconds
            if math.isinf(start):
                return


def _steps(script: str) -> list[tuple[Rhythm, float]]:
    steps: list[tuple[Rhythm, float]] = []
    for step in script.split(","):
        name, _, length = step.strip().partition(":")
        seconds = float(length) if length.replace(".", "", 1).isdecimal() else 0.0
        if name not in RHYTHMS or (length and seconds < 0.1):
            raise ValueError(
                f"cannot simulate {step!r}: use a scenario ({', '.join(PRESETS)}) or steps such "
                f"as sinus:10,vf:20 (seconds, from 0.1) out of {', '.join(RHYTHMS)}"
            )
        if steps and math.isinf(steps[-1][1]):
            raise ValueError(f"{step!r} would never come: give the step before it a length, as in {steps[-1][0]}:10")
        steps.append((name, seconds or math.inf))
    return steps


PRESETS: dict[str, dict[str, Any]] = {
    "sinus": {},
    "arrest": {"script": "sinus:12,vf:20,discharge:1,asystole:1.5,sinus:55.5"},
    "af": {"script": "af", "ppg": 1},
    "running": {"leads": 0, "ppg": 2, "acc": True, "running": True},
    "alternans": {"leads": "frank", "heart_rate_bpm": 100, "alternans_uv": 60},
}


def make_scenario(name: str, options: dict[str, Any]) -> Scenario:
    """A preset or a script with `options` on top, which may be text, as in an address."""
    try:
        fields = PRESETS.get(name, {"script": name}) | options
        plain = {key: value.item() if hasattr(value, "item") else value for key, value in fields.items()}
        return msgspec.convert(plain, Scenario, strict=False)
    except msgspec.ValidationError as error:
        known = f"; the options are {', '.join(Scenario.__struct_fields__)}"
        hint = known if "unknown field" in str(error) else ""
        raise UsageError(f"simulator: {str(error).replace('$.', '')}{hint}") from None
