"""The T end and the QT interval of each beat."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ...stream.events.base import Gap
from ...stream.events.beats import BeatWave
from ...stream.events.qt import Qt
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Samples, Signal
from ..beats.baseline import Baseline
from . import t_end_model
from .t_end_methods import METHODS, spline_tangent, t_ends
from .t_wave_mean import GRID_HZ, LEAST_BEATS, MeansByShape, TWaveMean, on_grid, t_steepness, t_window

# In VF what follows a "QRS" is as steep as it. A running share of beats must have a gentler T wave.
STEEPEST_T, LEAST_ORDER, ORDER_SHARE = 0.65, 0.8, 0.15
# Electrode motion passes for beats now and then, but unlike a heart's they are seldom alike.
ALIKE_CORRELATION, LEAST_ALIKE, ALIKE_SHARE = 0.95, 0.25, 0.1
SHORTEST_SPAN_ROWS = 30
FLAT_MV = 0.04
# As shares of the T wave: how much beats may differ from their mean, and the noise left in that mean.
MOST_SCATTER, MOST_NOISE = 0.6, 0.1
MOST_SPREAD_S = 0.13
# This share of the methods' median shift from the mean beat to this one, up to a limit, moves the estimate.
OWN_SHARE, LONGEST_SHIFT_S = 0.4, 0.03


class _Unmeasurable(Exception):
    """Holds the reason."""


@dataclass(kw_only=True)
class QtInterval(Operator):
    """Finds each beat's T end by the five methods of Ishikawa and Horigome, and as one best estimate.

    The best estimate is a small network's reading of the running mean beat in all leads, moved by part
    of the shift that the five methods see between that mean and this beat. Each QRS shape has a mean
    of its own.
    """

    needs = (Need(event=BeatWave),)
    emits = (Qt,)
    shed_order = 1

    method: Literal["best", "cwt_vlml", "cwt_min", "dyadic_vlml", "dyadic_min", "tangent"] = setting(
        "best", "Which T end gives `t_end` and the intervals."
    )
    baseline: Baseline = setting("p_onset_line", "The baseline under the five published methods.")
    slope: Literal["smoothed", "spline"] = setting(
        "smoothed", "The tangent's slope: smoothed over 8 ms, or the paper's spline through raw differences."
    )
    memory_beats: float = setting(6.0, "About how many beats the running mean spans.", ge=1, le=100)
    model: Path | None = setting(None, "A model file, in place of the shipped one.")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._model = t_end_model.load(self.model)
        if self.slope == "spline":
            import scipy.interpolate  # noqa: F401  (now, not at the first beat)

    def start(self, waves: Signal) -> None:
        self._means, self._order, self._alike = MeansByShape(self.memory_beats), 1.0, 1.0

    def on_gap(self, gap: Gap) -> None:
        """The mean outlasts a short gap, and goes stale in a long one."""

    def on_event(self, wave: BeatWave) -> Qt:
        try:
            return self._measure(wave)
        except _Unmeasurable as reason:
            return Qt(t=wave.t, r=wave.r, qrs_onset=wave.qrs_onset, reason=str(reason))

    def _measure(self, wave: BeatWave) -> Qt:
        self._alike += ALIKE_SHARE * ((wave.correlation >= ALIKE_CORRELATION) - self._alike)
        if wave.kind == "noisy":
            raise _Unmeasurable("too much noise")
        steep = STEEPEST_T < t_steepness(wave) < math.inf
        self._order += ORDER_SHARE * ((not steep) - self._order)
        if steep or self._order < LEAST_ORDER:
            raise _Unmeasurable("no organised QRS and T wave")
        mean = self._means.add(wave)
        if self._alike < LEAST_ALIKE:
            raise _Unmeasurable("too much noise")
        if mean.beats < LEAST_BEATS:
            raise _Unmeasurable("too few beats of this shape")
        # An ectopic beat is followed by a longer interval than it follows.
        rr_s = (wave.rr_after_s if wave.kind == "ectopic" else None) or mean.rr_s or 1.0
        span, own_span = t_window(wave, rr_s), t_window(wave, wave.rr_after_s)
        if min(span[1], own_span[1]) - span[0] < SHORTEST_SPAN_ROWS:
            raise _Unmeasurable("the next beat comes too soon")
        gains, lead, size, scatter = t_end_model.weigh_leads(mean.mean, mean.scatter, mean.misfit, *span)
        if min(mean.misfit) == math.inf:
            raise _Unmeasurable("samples are missing")
        if size < FLAT_MV:
            raise _Unmeasurable("flat T wave")
        noise = wave.noise[lead] / math.sqrt(min(mean.beats, self.memory_beats))
        if scatter > MOST_SCATTER or noise > MOST_NOISE * size:
            raise _Unmeasurable("too much noise")
        end_s, spread_s = self._model.estimate(mean.mean, gains, span, rr_s)
        if not spread_s < MOST_SPREAD_S:
            raise _Unmeasurable("the T wave has no clear end")
        if end_s * GRID_HZ > min(span[1], own_span[1]) - 3:
            raise _Unmeasurable("the next beat comes too soon")

        beat = on_grid(wave, self.baseline)[lead]
        own = t_ends(beat, *own_span, end_s)
        if self.method == "best":
            shifts = sorted(s for s in (own - t_ends(mean.mean[lead], *span, end_s)).tolist() if s == s)
            shift_s = shifts[len(shifts) // 2] if shifts else 0.0
            end_s += OWN_SHARE * max(-LONGEST_SHIFT_S, min(shift_s, LONGEST_SHIFT_S))
        if self.slope == "spline":
            own[METHODS.index("tangent")] = spline_tangent(beat, *own_span, own[METHODS.index("cwt_vlml")])
        if self.method != "best" and math.isnan(end_s := float(own[METHODS.index(self.method)])):
            raise _Unmeasurable(f"{self.method} finds no end")
        return self._event(wave, mean, end_s, spread_s, wave.leads[lead], own)

    def _event(self, wave: BeatWave, mean: TWaveMean, end_s: float, spread_s: float, lead: str, own: Samples) -> Qt:
        ends = [wave.r + each if each == each else None for each in own.tolist()]
        qt_ms = 1000 * (wave.r + end_s - wave.qrs_onset)
        reason = None
        if wave.kind == "ectopic":
            reason = "no QTc for an ectopic beat"
        elif wave.irregular:
            reason = "no QTc in an irregular rhythm such as AF"
        elif not mean.rr_s:
            reason = "no QTc without an RR interval"
        rr_s = None if reason else mean.rr_s
        return Qt(
            t=wave.t,
            r=wave.r,
            qrs_onset=wave.qrs_onset,
            t_end=wave.r + end_s,
            uncertainty_ms=1000 * spread_s if self.method == "best" else None,
            qt_ms=qt_ms,
            rr_ms=rr_s and 1000 * rr_s,
            qtc_bazett_ms=rr_s and qt_ms / math.sqrt(rr_s),
            qtc_fridericia_ms=rr_s and qt_ms / math.cbrt(rr_s),
            lead=lead,
            t_end_cwt_vlml=ends[0],
            t_end_cwt_min=ends[1],
            t_end_dyadic_vlml=ends[2],
            t_end_dyadic_min=ends[3],
            t_end_tangent=ends[4],
            reason=reason,
        )
