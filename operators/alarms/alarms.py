"""Bedside alarms from the rhythm, the beats, signal quality and the AF calls."""

import math
from dataclasses import dataclass
from typing import Any

from ...stream.errors import UsageError
from ...stream.events.af import Af
from ...stream.events.alarms import PRIORITIES, Alarm, AlarmName
from ...stream.events.base import Gap, Quality
from ...stream.events.beats import Beat
from ...stream.events.shock import ShockAdvice
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Signal
from ..snapshots import stored, versioned
from .heart_rate import HeartRate
from .latch import Latch

# A beat is reported up to this long after it happened.
_BEAT_DELAY_S = 0.9
# A shorter loss cannot hide a beat.
_BRIDGED_S = 0.05
# With no beat found, an ECG larger than this is more likely misread than still.
_MOST_STILL_MV = 0.4
# Noise under this size cannot hide beats, and must not hide an asystole.
_FAINT_NOISE_MV = 0.25
_AF_CALL_LASTS_S = 90
_AF_DOUBT_S = 300

Conditions = dict[AlarmName, bool | None]


def _readable(advice: ShockAdvice) -> bool:
    faint = advice.rhythm == "artefact" and (advice.amplitude_mv or math.inf) < _FAINT_NOISE_MV
    return faint or advice.advice != "undecided"


@dataclass(kw_only=True)
class Alarms(Operator):
    """Raises and ends the bedside alarms, each within 10 s of its cause at the default settings.

    VF and VT follow `shock_advice`. Asystole needs a readable ECG with no beat in any lead, so a gap or
    a lead off never rings it. A clean pulse in the PPG or arterial pressure silences asystole, and a rate
    alarm that it contradicts. `af` follows the minutes of `af`, and `no_signal` a silent live source.
    """

    needs = (
        Need(event=ShockAdvice, optional=True),
        Need(event=Beat, optional=True),
        Need(event=Quality, optional=True),
        Need(event=Af, optional=True),
    )
    emits = (Alarm,)
    patience_s = 1.0

    asystole_s: float = setting(4.0, "Time without a beat that is asystole.", ge=2.5, le=30)
    bradycardia_bpm: float = setting(50.0, "Rate under which bradycardia rings.", ge=15, le=200)
    tachycardia_bpm: float = setting(120.0, "Rate above which tachycardia rings.", ge=50, le=300)
    vt_bpm: float = setting(100.0, "Rate from which a VT too slow to shock rings.", ge=40, le=300)
    hysteresis_bpm: float = setting(5.0, "How far back inside its limit a rate must come.", ge=0, le=50)
    raise_s: int = setting(3, "How long a rate, a slow VT or a lead off must last to ring.", ge=1, le=120)
    clear_s: int = setting(3, "How long a cause must be gone for its alarm to end.", ge=1, le=120)
    doubt_s: int = setting(10, "How long an alarm goes on while the ECG cannot be read.", ge=0, le=3600)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bradycardia_bpm + self.hysteresis_bpm >= self.tachycardia_bpm - self.hysteresis_bpm:
            raise UsageError("bradycardia_bpm and tachycardia_bpm leave no normal rate: move them apart")

    def start(self, advice: Signal | None, beats: Signal | None, quality: Signal | None, af: Signal | None) -> None:
        self._has_ecg, self._beats = advice is not None, beats
        self._latches: dict[AlarmName, Latch] = {
            name: Latch(1 if name in ("vf", "asystole") else self.raise_s, self.clear_s, self.doubt_s)
            for name in PRIORITIES
        }
        self._latches["af"], self._latches["no_signal"] = Latch(1, 1, _AF_DOUBT_S), Latch(1, 1, 0)
        self._advice: ShockAdvice | None = None
        self._af: Af | None = None
        self._rate = HeartRate()
        self._channels = {channel.name for channel in quality.channels} if quality else set()
        self._detached: set[str] = set()
        # Since when the ECG has been readable and without a beat, and whether such a pause just ended.
        self._still_since, self._paused = 0.0, False
        self._last_activity = 0.0
        self._lost = (0.0, 0.0)
        self._silent_until = 0

    def on_event(self, event: ShockAdvice | Beat | Quality | Af) -> None:
        if isinstance(event, Beat):
            self._rate.add(event)
            self._paused |= event.r - self._still_since >= self.asystole_s
            self._still_since, self._last_activity = max(self._still_since, event.r), event.r
        elif isinstance(event, ShockAdvice):
            self._advice = event
        elif isinstance(event, Af):
            self._af = event
        elif event.quality in ("lead_off", "flat"):
            self._detached.add(event.channel)
        else:
            self._detached.discard(event.channel)

    def on_gap(self, gap: Gap) -> None:
        if self._beats and gap.signal == self._beats.name:
            start, end = self._lost
            self._lost = (start if gap.start <= end + 1e-6 else gap.start, gap.end)
            if gap.end - self._lost[0] > _BRIDGED_S:
                self._still_since = max(self._still_since, gap.end)

    def on_second(self, t: int) -> list[Alarm]:
        advice = self._advice if self._advice and self._advice.t == t else None
        readable = advice if advice and _readable(advice) else None
        conditions = self._rhythm_conditions(t, readable) | self._rate_conditions(t, readable)
        conditions["lead_off"], conditions["no_signal"] = bool(self._detached), False
        conditions["af"] = self._af.af if self._af and t - self._af.t < _AF_CALL_LASTS_S else None
        # These seconds went out as silence already; their backlog rings nothing.
        return self._changes(t, conditions) if t > self._silent_until else []

    def on_silence(self, t: int) -> list[Alarm]:
        self._silent_until = max(self._silent_until, t)
        return self._changes(t, {"no_signal": True})

    def _rhythm_conditions(self, t: int, advice: ShockAdvice | None) -> Conditions:
        paused, self._paused = self._paused, False
        if advice is None:
            self._still_since = t
            return {}
        rhythm = advice.rhythm
        if rhythm not in ("organised", "asystole", "artefact") or self._beats is None:
            self._still_since, self._last_activity, paused = t, t, False
        # Once it rings, only activity ends it: an unreadable moment does not restart the count.
        since = self._last_activity if self._latches["asystole"].active else self._still_since
        # On a quiet line no beat can be waiting to be reported.
        still_s = t - since - (0 if rhythm == "asystole" else _BEAT_DELAY_S)
        still = (paused or still_s >= self.asystole_s) and (advice.amplitude_mv or 0) < _MOST_STILL_MV
        vt = self._latches["vt"]
        vt.raise_s = 1 if rhythm == "rapid_vt" else self.raise_s
        slow_limit_bpm = self.vt_bpm - self.hysteresis_bpm * vt.active
        return {
            "vf": rhythm in ("vf", "fine_vf"),
            "vt": rhythm == "rapid_vt" or (rhythm == "slow_vt" and (advice.vt_rate_bpm or math.inf) >= slow_limit_bpm),
            "asystole": still and not advice.pulse_bpm,
        }

    def _rate_conditions(self, t: int, advice: ShockAdvice | None) -> Conditions:
        if self._has_ecg and (advice is None or advice.advice == "shock"):
            self._rate.forget()
        if advice and (advice.advice == "shock" or any(self._latches[name].active for name in ("vt", "asystole"))):
            return {"bradycardia": False, "tachycardia": False}
        if not (bounds := self._rate.bounds_bpm(t)):
            return {}
        slow_bpm = self.bradycardia_bpm + self.hysteresis_bpm * self._latches["bradycardia"].active
        fast_bpm = self.tachycardia_bpm - self.hysteresis_bpm * self._latches["tachycardia"].active
        if advice and advice.pulse_bpm:
            bounds = (min(bounds[0], advice.pulse_bpm), max(bounds[1], advice.pulse_bpm))
        return {"bradycardia": bounds[1] < slow_bpm, "tachycardia": bounds[0] > fast_bpm}

    def _changes(self, t: int, conditions: Conditions) -> list[Alarm]:
        return [
            Alarm(t=t, alarm=name, active=latch.active, priority=PRIORITIES[name])
            for name, latch in self._latches.items()
            if latch.update(conditions.get(name))
        ]

    def snapshot(self) -> dict[str, Any]:
        active = [name for name, latch in self._latches.items() if latch.active]
        return versioned(active=active, detached=sorted(self._detached))

    def restore(self, state: Any) -> None:
        state = stored(state)
        for name, latch in self._latches.items():
            latch.active = name in state["active"]
        # A channel that is no longer sent could never be reported good again.
        self._detached = self._channels.intersection(state["detached"])
