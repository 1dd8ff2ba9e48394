"""The rhythm stage: whether to shock, each second."""

import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ...stream.errors import GraphError, UsageError
from ...stream.events.base import Gap
from ...stream.events.shock import ShockAdvice
from ...stream.history import History
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Block, Signal
from ..snapshots import stored, versioned
from .course import Course
from .decision import Decision, Limits, unknown
from .hum_check import HumCheck
from .lead_window import GLANCE_S
from .observer import Observer
from .pulse_check import PulseCheck
from .rhythm_model import load_rhythm_model

MIN_PULSE_RATE_HZ = 20.0
# "qrs" is the unit in which the patient's own QRS stands for 1 mV.
_SCALED_UNITS = ("mV", "qrs")
_NO_SCALE = "the ECG has no scale: give its scale or unit"
_NO_QRS_YET = "the ECG is in raw counts with no scale, and has shown no clear QRS to go by yet"


@dataclass(kw_only=True)
class ShockAdvisor(Operator):
    """Names the rhythm and advises for or against a shock, each second, from every ECG lead.

    A model judges each lead by its waveform and its sliding Gabor scalograms. A clean pulse in a PPG
    or an arterial pressure, if there is one, holds the advice back. After a gap of over a quarter of
    a second in all leads the advice is undecided for 2 to 4 s. A last optional input, the ECG before the
    mains notch, exposes floating leads by their hum. docs/methods/shock-advice.md has the details.
    """

    needs = (
        Need(role="ecg", min_rate_hz=100),
        Need(role="ppg", min_rate_hz=MIN_PULSE_RATE_HZ, optional=True),
        Need(role="abp", min_rate_hz=MIN_PULSE_RATE_HZ, optional=True),
        Need(role="ecg", optional=True),
    )
    emits = (ShockAdvice,)
    patience_s = 0.25

    model: Path | None = setting(None, "A file from `cardiostream train rhythm`, in place of the shipped model.")
    advise_from: float = setting(Limits.advise_from, "Probability at which a shock is advised.", ge=0.5, le=1)
    withdraw_below: float = setting(
        Limits.withdraw_below, "Probability under which the advice to shock ends.", gt=0, le=1
    )
    asystole_mv: float = setting(
        Limits.asystole_mv, "Peak-to-peak size under which the ECG is asystole.", ge=0.02, le=1
    )
    coarse_vf_mv: float = setting(Limits.coarse_vf_mv, "Peak-to-peak size under which VF is fine.", gt=0, le=5)
    rapid_vt_bpm: float = setting(Limits.rapid_vt_bpm, "Rate above which VT is shockable.", ge=100, le=250)
    pulse_veto: bool = setting(True, "Whether a clean pulse in the PPG or arterial pressure holds a shock back.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.withdraw_below > self.advise_from:
            raise UsageError("withdraw_below is above advise_from: lower it")
        self._model = load_rhythm_model(self.model)

    def start(
        self, ecg: Signal, ppg: Signal | None = None, abp: Signal | None = None, unnotched: Signal | None = None
    ) -> None:
        self._ecg, self._t = History(ecg, 1.1), 0
        self._pulses = [PulseCheck(signal) for signal in (abp, ppg) if signal]
        if unnotched and (unnotched.rate_hz, len(unnotched.channels)) != (ecg.rate_hz, len(ecg.channels)):
            raise GraphError("its second ECG must be the first one before the mains notch: leave it out")
        self._hum = HumCheck(unnotched) if unnotched and unnotched is not ecg else None
        self._histories = [self._ecg, *(check.history for check in (*self._pulses, self._hum) if check)]
        units = {channel.unit for channel in ecg.channels}
        self._unscaled = not units.issubset(_SCALED_UNITS)
        self._awaits_qrs = "qrs" in units
        self._course = Course()
        self._afresh()

    def _afresh(self) -> None:
        limits = Limits(**{field.name: getattr(self, field.name) for field in fields(Limits)})
        self._observer = Observer(self._ecg.signal, self._model.operator)
        self._decision = Decision(self._model, limits, len(self._ecg.signal.channels), self._course)

    def on_block(self, block: Block) -> None:
        for history in self._histories:
            # A source given whole meets both ECG needs, and then each block comes twice.
            if history.signal is block.signal and history.stop < block.stop:
                history.append(block.samples)

    def on_gap(self, gap: Gap) -> None:
        for history in self._histories:
            if history.signal.name == gap.signal:
                history.push(gap)

    def on_second(self, t: int) -> ShockAdvice:
        if t != self._t + 1:
            self._afresh()
        self._t, signal = t, self._ecg.signal
        pulse_bpm = next(filter(None, (check.rate_bpm(t) for check in self._pulses)), None)
        if self._unscaled:
            return unknown(t, _NO_SCALE, pulse_bpm)
        second = self._ecg.window(signal.index_at(t - 1), signal.index_at(t))
        self._observer.advance(second)
        seen = self._observer.observe()
        if self._hum:
            self._hum.strike_out(t, second, seen)
        advice = self._decision.step(t, seen, pulse_bpm if self.pulse_veto else None)
        advice.pulse_bpm = pulse_bpm
        self._awaits_qrs &= max(seen.readable_s) < GLANCE_S
        if self._awaits_qrs:
            advice.reason = _NO_QRS_YET if max(seen.readable_s) == 0 else "warming up on the scale of the QRS"
        return advice

    def on_silence(self, t: int) -> ShockAdvice:
        return unknown(t, "no signal was analysed for this second")

    def snapshot(self) -> dict[str, Any] | None:
        established_t = self._course.established_t
        return versioned(established_t=established_t) if math.isfinite(established_t) else None

    def restore(self, state: Any) -> None:
        self._course.established_t = stored(state)["established_t"]
