"""From the model's view of each lead, second by second, to one steady advice."""

import math
from dataclasses import dataclass

from ...stream.events.shock import Advice, Rhythm, ShockAdvice
from .course import ESTABLISHED_S, PLAIN, Course
from .lead_view import RAPID_VT_BPM, LeadView, logistic, view_leads
from .lead_window import GLANCE_S, LARGEST_MV, LONG_S, SHORT_S, SMALLEST_MV, Fault
from .observer import Observation
from .rhythm_model import ARTEFACT, ORGANISED, RAPID_VT, SLOW_VT, VF, RhythmModel

# Until a lead has been readable for this long, only a plain rhythm is decided.
FULL_READING_S = 4

# A lead's log odds count within these bounds: one that clearly shows beats outweighs one that looks like VF.
_LEAST_LOG_ODDS, _MOST_LOG_ODDS = -9.0, 6.0
# The evidence kept from the second before: an advice to shock is slower to begin than to end.
_KEPT, _KEPT_WHILE_SHOCKING = 0.55, 0.3
# The bounds that let it turn within seconds.
_LEAST_EVIDENCE, _MOST_EVIDENCE = -4.0, 4.0
# A shockable rhythm is VT if its waves repeat with this correlation. Flutter lies between VT and VF, so
# the bar leans towards the name that the rhythm has.
_VT_REGULARITY = 0.72
_NAME_BIAS = {"vf": 0.1, "fine_vf": 0.1, "rapid_vt": -0.15}
# A discharge: in every lead, a swing of this size that is this many times those just before.
_DISCHARGE_MV, _DISCHARGE_LEAP = 4.0, 3.0
_ARTEFACT_FROM = 0.5
_LEAST_NOISE_MV = 0.2
_FAULTS = {
    Fault.NONE: f"warming up: the rhythm takes {GLANCE_S} to {FULL_READING_S} s to read",
    Fault.MISSING: "the ECG is missing: a gap, or a lead off",
    Fault.FLAT: "the ECG does not move at all: a lead is off or the amplifier is saturated",
    Fault.TOO_LARGE: f"the ECG swings over {LARGEST_MV:g} mV: a discharge, or its scale or unit is wrong",
    Fault.TOO_SMALL: f"the ECG stays within {SMALLEST_MV:g} mV: a lead is off, or its scale or unit is wrong",
    Fault.INTERFERENCE: "hum or other interference hides the ECG: an electrode may be off",
}
_ADVICE: dict[Rhythm, Advice] = {
    **dict.fromkeys(("vf", "fine_vf", "rapid_vt"), "shock"),
    **dict.fromkeys(("slow_vt", "organised", "asystole"), "no_shock"),
    **dict.fromkeys(("artefact", "unknown"), "undecided"),
}


@dataclass(frozen=True)
class Limits:
    """The decision's settings, which `ShockAdvisor` explains."""

    asystole_mv: float = 0.1
    coarse_vf_mv: float = 0.2
    rapid_vt_bpm: float = RAPID_VT_BPM
    advise_from: float = 0.6
    withdraw_below: float = 0.08


def unknown(t: float, reason: str, pulse_bpm: float | None = None) -> ShockAdvice:
    return ShockAdvice(t=t, advice="undecided", rhythm="unknown", probability=None, reason=reason, pulse_bpm=pulse_bpm)


class Decision:
    """Weighs the leads, gathers evidence over time, and lets amplitude, a pulse and the course have their say."""

    def __init__(self, model: RhythmModel, limits: Limits, leads: int, course: Course | None = None) -> None:
        self._model, self._limits = model, limits
        self._memory = model.blank_memory(leads)
        self._blind_until, self._regularity = -LONG_S, 0.0
        self._course = course or Course()
        self._forget()

    def _forget(self) -> None:
        self.evidence = _LEAST_EVIDENCE / 2
        self._shocking = False
        self._chances: list[float] = []
        self._named: Rhythm = "unknown"
        self._vf_s = 0

    @property
    def weighed(self) -> bool:
        """Whether the latest advice rested on `evidence`, and not on a fault or a quiet line."""
        return bool(self._chances)

    def step(self, t: int, seen: Observation, pulse_bpm: float | None = None) -> ShockAdvice:
        """The advice at second `t`."""
        read_s = min(max(seen.readable_s), FULL_READING_S)
        readable = [n for n, seconds in enumerate(seen.readable_s) if seconds >= read_s]
        for n, seconds in enumerate(seen.readable_s):
            if seconds <= GLANCE_S or t <= self._blind_until:
                self._memory[:, n] = 0
        if read_s < GLANCE_S:
            return self._unread(t, seen)
        if self._shocking and all(_leaps(seen.amplitudes_mv[n]) for n in readable):
            self._blind_until = t + SHORT_S
        if t < self._blind_until:
            self._forget()
            return unknown(t, "the ECG leapt, as at a discharge: analysing afresh", pulse_bpm)
        if t < self._blind_until + LONG_S - SHORT_S:
            seen = seen.without_long_span()
        chances = self._model(seen.features, self._memory).tolist()
        leads = view_leads(chances, seen, readable, self._limits.asystole_mv, self._limits.rapid_vt_bpm)
        typical_mv = max(lead.typical_mv for lead in leads)
        largest_mv = max(max(lead.amplitudes_mv[-SHORT_S:]) for lead in leads)
        self._gather(t, leads, afresh=read_s < FULL_READING_S and not self.weighed, pulse=bool(pulse_bpm))
        probability = self._probability()
        if typical_mv < self._limits.asystole_mv:
            self._forget()
            probability = 0.0
        was_shocking = self._shocking
        if read_s < FULL_READING_S and not was_shocking and not self._plain_already(leads, probability, seen.faults):
            return self._unread(t, seen)
        likely = probability >= (self._limits.withdraw_below if was_shocking else self._limits.advise_from)
        waiting = likely and not was_shocking and self._course.may_be_a_pause()
        self._shocking = likely and not waiting
        clearest = max(leads, key=lambda lead: lead.weight * (1 - lead.chances[ORGANISED]) * (1 + lead.regularity))
        rate_bpm, self._regularity = clearest.rate_bpm, clearest.regularity
        rhythm: Rhythm
        if max(typical_mv, largest_mv / 2) < self._limits.asystole_mv:
            rhythm, reason = "asystole", f"a quiet line, under {self._limits.asystole_mv:g} mV"
        elif waiting:
            rhythm, reason = "unknown", "the beats have stopped and left small waves, atrial or VF: still analysing"
        elif not self._shocking:
            rhythm, reason = self._not_shockable(leads, probability, rate_bpm)
        elif pulse_bpm and not (was_shocking and self._is_vf()):
            # A pulse that appears during VF is most likely chest compressions, and must not end the advice.
            self._shocking, probability = False, 0.0
            rhythm, reason = self._overruled(pulse_bpm, rate_bpm)
        else:
            rhythm, reason = self._shockable(typical_mv, rate_bpm, probability)
        self._named, advice = rhythm, _ADVICE[rhythm]
        self._vf_s = self._vf_s + 1 if rhythm in ("vf", "fine_vf") else 0
        if advice == "shock":
            self._course.advised(sure=probability >= 0.5)
        return ShockAdvice(
            t=t,
            advice=advice,
            rhythm=rhythm,
            probability=None if advice == "undecided" else round(probability, 4),
            reason=reason,
            amplitude_mv=round(typical_mv, 3),
            vt_rate_bpm=round(rate_bpm) if rhythm.endswith("_vt") else None,
            pulse_bpm=pulse_bpm,
        )

    def _unread(self, t: int, seen: Observation) -> ShockAdvice:
        self._forget()
        fault = Fault(max(seen.faults))
        if fault == Fault.MISSING and max(seen.readable_s):
            fault = Fault.NONE
        advice = unknown(t, _FAULTS[fault])
        advice.rhythm = "artefact" if fault == Fault.INTERFERENCE else "unknown"
        return advice

    def _gather(self, t: int, leads: list[LeadView], *, afresh: bool, pulse: bool) -> None:
        """Add this second to the evidence."""
        total, log_odds, chances = sum(lead.weight for lead in leads), 0.0, [0.0] * len(leads[0].chances)
        for lead in leads:
            shockable, share = lead.chances[VF] + lead.chances[RAPID_VT], lead.weight / total
            own = math.log((shockable + 1e-9) / (1 - shockable + 1e-9))
            log_odds += share * min(max(own, _LEAST_LOG_ODDS), _MOST_LOG_ODDS)
            chances = [so_far + share * chance for so_far, chance in zip(chances, lead.chances, strict=True)]
        before = log_odds if afresh else min(max(self.evidence, _LEAST_EVIDENCE), _MOST_EVIDENCE)
        kept = _KEPT_WHILE_SHOCKING if self._shocking else _KEPT
        self.evidence = kept * before + (1 - kept) * log_odds
        pairs = zip(self._chances or chances, chances, strict=True)
        self._chances = [kept * old + (1 - kept) * new for old, new in pairs]
        self._course.see(t, leads, chances, pulse=pulse)

    def _plain_already(self, leads: list[LeadView], probability: float, faults: list[int]) -> bool:
        """Whether a glance will do. It starts no advice to shock, and resumes only one that a gap broke off."""
        if probability > PLAIN:
            return self._course.unresolved() and all(faults[lead.channel] <= Fault.MISSING for lead in leads)
        return not self.weighed or self._chances[ORGANISED] + self._chances[SLOW_VT] > PLAIN

    def _probability(self) -> float:
        slope, offset = self._model.calibration
        return logistic(slope * self.evidence + offset + self._course.prior_log_odds())

    def _is_vf(self) -> bool:
        # Established VF keeps its name until the advice ends.
        return self._vf_s >= ESTABLISHED_S or self._regularity < _VT_REGULARITY + _NAME_BIAS.get(self._named, 0.0)

    def _shockable(self, typical_mv: float, rate_bpm: float, probability: float) -> tuple[Rhythm, str]:
        if not self._is_vf():
            return "rapid_vt", f"wide complexes at about {rate_bpm:.0f} a minute, and no pulse seen"
        rhythm: Rhythm = "vf" if typical_mv >= self._limits.coarse_vf_mv else "fine_vf"
        if probability < 0.5:
            return rhythm, "VF is hard to make out now, but no other rhythm is plain yet"
        return rhythm, f"fibrillation of {typical_mv:.2f} mV, with no organised beats"

    def _overruled(self, pulse_bpm: float, rate_bpm: float) -> tuple[Rhythm, str]:
        pulse = f"a clean pulse of {pulse_bpm:.0f} a minute"
        if self._is_vf():
            return "artefact", f"the ECG looks like VF but there is {pulse}: artefact, or chest compressions"
        return "slow_vt", f"wide complexes at about {rate_bpm:.0f} a minute, but with {pulse}"

    def _not_shockable(self, leads: list[LeadView], probability: float, rate_bpm: float) -> tuple[Rhythm, str]:
        if not self.weighed:
            return "organised", "single beats or waves, with a quiet line between them"
        chances = self._chances
        if chances[ARTEFACT] >= _ARTEFACT_FROM:
            return "artefact", "noise or movement hides the rhythm in every lead"
        if probability >= 0.5:
            return "unknown", "the rhythm may be shockable: still analysing"
        if chances[SLOW_VT] > chances[ORGANISED] + chances[ARTEFACT]:
            return "slow_vt", f"wide complexes at about {rate_bpm:.0f} a minute, too slow to shock"
        if not any(lead.repeats for lead in leads) and max(lead.typical_mv for lead in leads) >= _LEAST_NOISE_MV:
            return "artefact", "neither beats nor VF can be made out in any lead"
        clear = sum(lead.chances[ORGANISED] > 0.5 for lead in leads)
        if not clear:
            return "organised", "no sustained VF or rapid VT"
        return "organised", "organised beats" + (f" in {clear} of {len(leads)} leads" if len(leads) > 1 else "")


def _leaps(amplitudes_mv: list[float]) -> bool:
    return amplitudes_mv[-1] > max(_DISCHARGE_MV, _DISCHARGE_LEAP * max(amplitudes_mv[-1 - SHORT_S : -1]))
