"""AF each minute, from ECG beats, an RR series or single pulses."""

import bisect
import math
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from ...stream.errors import GraphError
from ...stream.events.af import Af, AfVote
from ...stream.events.base import Gap
from ...stream.events.beats import Beat, BeatWave
from ...stream.events.pulse import PulseRri, Pulses
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Samples, Signal
from .intervals import MINUTE_S, Intervals
from .irregularity import irregularity
from .model import carried, load

FIRST_VERDICT_S = 120
# Neighbouring intervals that differ by less than this, in the median, are not the peaks of noise.
STEADY_STEP = 0.05
# AF leaves the QRS as it is. The false beats of electrode motion, and of VF, are irregular too but not alike.
USUAL_CORRELATION, USUAL_SHARE_FOR_AF = 0.8, 0.72
# Bigeminy has half.
LEAST_USUAL_SHARE = 0.4
# A single pulse is vouched for by the rate of the frame that has it in the middle.
HALF_FRAME_S = 4.0
# Irregular waves are AF only if this share of the minute's frames left no doubt of a pulse.
LEAST_MEASURED_SHARE = 0.4
# In AF the rate changes by more than this share, in the median, from one frame to the next that does not overlap it.
# The bumps of a stride can be as uneven as AF, but the stride keeps time.
LEAST_AF_RATE_STEP = 0.015
# Fewer such steps may be small by chance.
ENOUGH_RATE_STEPS = 15


@dataclass(kw_only=True)
class AfDetector(Operator):
    """`af` for each minute from the second on. Give it beats, pulses or both, in that order, and votes for "paper".

    The default method puts a small network on measures of beat-to-beat irregularity that ectopy,
    bigeminy and sinus arrhythmia do not share with AF. Beats come first, and pulses stand in for a
    minute in which they are unreadable. Given as `BeatWave`s, noisy beats are left out,
    and irregularity among beats that do not look alike is unreadable. Given `pulse_rri` last, single pulses
    count only while it has a rate, since the peaks of some noise are alike and as irregular as AF.
    """

    needs = (
        Need(event=BeatWave, optional=True),
        Need(event=Beat, optional=True),
        Need(event=Pulses, optional=True),
        Need(event=AfVote, optional=True),
        Need(event=PulseRri, optional=True),
    )
    emits = (Af,)
    shed_order = 1
    tick_s = MINUTE_S

    method: Literal["irregularity", "paper"] = setting(
        "irregularity", "Beat-to-beat irregularity, or the published votes on CVRR and POW(HF)."
    )
    source: Literal["auto", "ecg", "ppg", "rr"] = setting("auto", "Which signal a ready graph uses; auto takes all.")
    threshold: float = setting(0.3, "Probability above which a minute is AF.", ge=0, le=1)
    model: Path | None = setting(None, "A model file, in place of the shipped one.")

    def start(
        self,
        waves: Signal | None = None,
        beats: Signal | None = None,
        pulses: Signal | None = None,
        votes: Signal | None = None,
        rates: Signal | None = None,
    ) -> None:
        if not (votes if self.method == "paper" else waves or beats or pulses):
            wanted = "the votes of a ClusterVote" if self.method == "paper" else "beats or pulses"
            raise GraphError(f"the method {self.method!r} needs {wanted}: add that input")
        self._model = load(self.model)
        self._beat_source = "rr" if beats and "rr" in beats.roles else "ecg"
        self._beats = Intervals() if waves or beats else None
        self._pulses = Intervals() if pulses else None
        self._from_waves, self._noisy, self._pulsatile = waves is not None, False, False
        self._keeps_time = False
        self._vote: AfVote | None = None
        self._needs_rates = rates is not None
        self._rates: deque[PulseRri] = deque(maxlen=MINUTE_S + 1)
        # The end and the log odds of the last minute that was judged.
        self._judged = (0, 0.0)
        self._waves = self._usual_waves = 0

    def on_gap(self, gap: Gap) -> None:
        """A gap shows as a break between intervals."""

    def on_event(self, event: BeatWave | Beat | Pulses | AfVote | PulseRri) -> None:
        if isinstance(event, PulseRri):
            self._rates.append(event)
        elif isinstance(event, AfVote):
            self._vote = event
        elif self._pulses and isinstance(event, Pulses):
            self._take_pulses(event, self._pulses)
        elif self._beats and isinstance(event, BeatWave):
            clean = not self._noisy and event.kind != "noisy"
            self._beats.add(event.r, 1000 * event.rr_before_s if clean and event.rr_before_s else None)
            self._noisy = event.kind == "noisy"
            self._waves += 1
            self._usual_waves += not self._noisy and event.correlation > USUAL_CORRELATION
        elif self._beats and isinstance(event, Beat) and not self._from_waves:
            self._beats.add(event.r, event.rr_ms)

    def _take_pulses(self, pulses: Pulses, series: Intervals) -> None:
        """Keep those at which there was a rate; all, where `pulse_rri` is not an input."""
        rates = [rate for rate in self._rates if rate.t >= pulses.start]
        measured = [rate for rate in rates if rate.status == "measured"]
        self._pulsatile = pulses.pulsatile and len(measured) >= LEAST_MEASURED_SHARE * len(rates)
        self._keeps_time = _keeps_time(measured)
        middles = [rate.t - HALF_FRAME_S for rate in rates[:-1]]
        for time, interval_ms in zip(pulses.times, pulses.intervals_ms, strict=True):
            vouched = rates[bisect.bisect(middles, time)].rate_bpm is not None if rates else not self._needs_rates
            series.add(time, interval_ms if vouched else None)

    def on_silence(self, t: int) -> Af | None:
        return self._unreadable(t, "no signal, or the analysis is paused") if _due(t) else None

    def on_second(self, t: int) -> Af | None:
        if not _due(t):
            return None
        verdict = self._by_votes(t) if self.method == "paper" else self._by_irregularity(t)
        self._pulsatile, self._waves, self._usual_waves = False, 0, 0
        return verdict

    def _by_irregularity(self, t: int) -> Af:
        before = self._judged[1] if self._judged[0] == t - MINUTE_S else 0.0
        reason = "too few clean beats"
        for source, series in ((self._beat_source, self._beats), ("ppg", self._pulses)):
            intervals = series.minute(t) if series else None
            if intervals is None:
                continue
            log_odds = carried(float(self._model.log_odds(irregularity(intervals))), before)
            probability = 0.5 + 0.5 * math.tanh(log_odds / 2)
            af = probability > self.threshold
            if source == "ppg" and not self._pulsatile and (af or not _steady(intervals)):
                reason = "the waves are not clearly pulses"
                continue
            if source == "ppg" and af and self._keeps_time:
                reason = "the waves are uneven, but their rate is too steady for AF"
                continue
            if source == "ecg" and self._usual_waves < (USUAL_SHARE_FOR_AF if af else LEAST_USUAL_SHARE) * self._waves:
                reason = "too many beats are unlike the usual one"
                continue
            self._judged = (t, log_odds)
            return Af(t=t, start=t - MINUTE_S, end=t, af=af, source=source, probability=round(probability, 4))
        return self._unreadable(t, reason)

    def _by_votes(self, t: int) -> Af:
        vote = self._vote
        if vote is None or vote.marked is None or t - vote.end >= max(vote.end - vote.start, MINUTE_S):
            return self._unreadable(t, "too few measured intervals")
        return Af(t=t, start=t - MINUTE_S, end=t, af=vote.marked, source=self._main_source())

    def _main_source(self) -> str:
        by_pulse = self._pulses and (self.method == "paper" or not self._beats)
        return "ppg" if by_pulse or not self._beats else self._beat_source

    def _unreadable(self, t: int, reason: str) -> Af:
        return Af(t=t, start=t - MINUTE_S, end=t, af=None, source=self._main_source(), reason=reason)


def _due(t: int) -> bool:
    return t >= FIRST_VERDICT_S and t % MINUTE_S == 0


def _keeps_time(measured: list[PulseRri]) -> bool:
    times, rates_bpm = [rate.t for rate in measured], np.array([rate.rate_bpm for rate in measured], float)
    later = np.searchsorted(times, np.add(times, 2 * HALF_FRAME_S))
    paired = later < len(times)
    steps = np.abs(np.log(rates_bpm[later[paired]] / rates_bpm[paired]))
    return bool(len(steps) >= ENOUGH_RATE_STEPS and np.median(steps) < LEAST_AF_RATE_STEP)


def _steady(intervals: Samples) -> bool:
    return bool(np.nanmedian(np.abs(np.diff(np.log(intervals)))) < STEADY_STEP)
