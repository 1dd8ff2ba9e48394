"""T-wave alternans on a sliding window of beats."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...stream.events.base import Event, Gap
from ...stream.events.beats import BeatWave
from ...stream.events.twa import Twa, TwaFeatures
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Signal
from .alternans_beat import BIN_S, BIN_TIMES_S, TEnd
from .alternans_breathing import breathing_signs
from .alternans_estimate import estimate_alternans
from .alternans_svd import T_LENGTH_FACTOR, all_beats_space, each_beat_space, spectra
from .alternans_window import Beats, BeatWindow, Unreadable, median

# The bins of `BIN_TIMES_S` around 80 ms before R, and around R.
_PR_BINS, _QRS_BINS = (1, 2), (5, 6)
_HALF_QRS_S = 0.06


@dataclass(kw_only=True)
class TWaveAlternans(Operator):
    """T-wave alternans by SVD, with an amplitude and a calibrated p-value.

    After R. Seki, "A method to detect T-wave alternans from the Holter ECG" (master's thesis, Hosei
    University, 2013). Departures: the spline's knots lie in the PR segment; T ends by a true tangent;
    ectopic and missed beats are replaced; singular vectors have their signs fixed; and `positive` comes from
    a rotation test, since an alternans ratio above 3 is common in pure noise. See docs/methods/t-wave-alternans.md.
    """

    window_s: int = setting(90, "Length of the window of beats, as in the thesis.", ge=30, le=600)
    every_s: int = setting(10, "Seconds between results.", ge=1)
    significance: float = setting(0.01, "`positive` means a p-value below this.", ge=0.001, le=0.5)
    min_amplitude_uv: float = setting(
        3.8, "Smaller alternans is never significant. This is twice the clinical alternans voltage of 1.9 µV.", ge=0
    )
    ratio_threshold: float = setting(3.0, "The alternans ratio above which the thesis's rules say positive.")
    method: Literal["p_value", "twva1_angle", "twva1_series", "twva2_angle", "twva2_series"] = setting(
        "p_value", "What sets `positive`: the calibrated test, or one of the thesis's four ratios."
    )
    baseline: Literal["pr_spline", "rr_spline"] = setting(
        "pr_spline", "Spline knots for the SVDs: in the PR segment, or the thesis's 40% and 60% of each RR."
    )
    t_end: TEnd = setting(
        "tangent", "T ends for the SVDs: by the steepest tangent, or the thesis's line from the T peak to that point."
    )
    svd_rate_hz: float = setting(100.0, "Rate of the T waves in TWVA-1; the thesis has 200.", ge=50, le=1000)
    max_noise_uv: float = setting(30.0, "Above this standard error there is no result.", gt=0)

    needs = (Need(event=BeatWave),)
    emits = (Twa, TwaFeatures)
    shed_order = 1

    def start(self, waves: Signal) -> None:
        self._window = BeatWindow(self.baseline, self.svd_rate_hz, self.t_end)

    def on_gap(self, gap: Gap) -> None:
        """The count bridges a short gap by the time elapsed, and starts afresh after a long one."""

    def on_event(self, wave: BeatWave) -> None:
        self._window.add(wave)

    def on_second(self, t: int) -> list[Event] | None:
        self._window.forget_before(t - self.window_s)
        due = t >= self.window_s and (t - self.window_s) % self.every_s == 0
        return self._report(t) if due else None

    def on_end(self, t: float) -> list[Event] | None:
        return self._report(t) if t < self.window_s else None

    def _report(self, t: float) -> list[Event]:
        event = Twa(t=float(t))
        try:
            beats = self._window.beats()
            self._measure(event, beats)
        except Unreadable as reason:
            event.reason = str(reason)
            return [event]
        details = list(self._decompose(event, beats))
        if self.method != "p_value":
            ratio = getattr(event, f"ratio_{self.method}")
            event.positive = None if ratio is None else ratio > self.ratio_threshold
        return [event, *details]

    def _decompose(self, event: Twa, beats: Beats) -> Iterator[TwaFeatures]:
        """The thesis's two methods; their ratios go into the event."""
        length = max(round(T_LENGTH_FACTOR * beats.t_length_s.mean() * self.svd_rate_hz), 2)
        spaces = {"twva1": all_beats_space(beats.t_waves[:, :, -length:])}
        if len(beats.leads) > 1:
            spaces["twva2"] = each_beat_space(beats.grams)
        for method, space in spaces.items():
            found = spectra(space.points, beats.usable)
            for series, ratio in zip(("angle", "series"), found.ratios.max(axis=1).tolist(), strict=True):
                setattr(event, f"ratio_{method}_{series}", round(ratio, 2))
            for rank, share in enumerate(space.restoration.tolist(), 1):
                setattr(event, f"restoration_{method}_rank{rank}", round(share, 4))
            points = beats.in_count(space.points, np.nan)
            yield TwaFeatures(t=event.t, method=method, leads=beats.leads, points=points, **found._asdict())

    def _measure(self, event: Twa, beats: Beats) -> None:
        """The amplitude, the p-value and the mean even and odd beat."""
        rr_s, times_s = median(beats.intervals_s[:, 0]), BIN_TIMES_S[: beats.bins.shape[2]]
        event.beats, event.heart_rate_bpm = len(beats.bins), round(60 / rr_s, 1)
        baseline, qrs = (beats.bins[:, :, list(pair)].sum(axis=2) / 2 for pair in (_PR_BINS, _QRS_BINS))
        nuisance = breathing_signs(beats.intervals_s, qrs - baseline, baseline, beats.usable)
        # Alternans is looked for up to the usual T end for the rate, and further if this T is longer.
        reach_s = round(max(0.4 * rr_s**0.5, median(beats.t_end_s)) / BIN_S) * BIN_S
        outside = abs(times_s) > _HALF_QRS_S
        waves_uv = beats.in_count(beats.bins[:, :, outside])
        found = estimate_alternans(waves_uv, beats.usable, beats.in_count(nuisance), times_s[outside], reach_s)

        event.noise_uv = round(found.noise_uv, 1)
        if not found.noise_uv <= self.max_noise_uv:
            raise Unreadable(f"too much noise: {found.noise_uv:.0f} uV, over the limit of {self.max_noise_uv:g}")
        event.amplitude_uv, event.p_value = round(found.amplitude_uv, 1), found.p_value
        if found.amplitude_uv < self.min_amplitude_uv:
            event.p_value = max(found.p_value, self.significance)
        event.positive = event.p_value < self.significance

        first, last = times_s.searchsorted((_HALF_QRS_S, 1.25 * reach_s))
        traces = beats.in_count(beats.bins[:, found.lead, first:last] - baseline[:, found.lead, None])
        event.even_uv, event.odd_uv = (
            tuple((found.weights[n::2] @ traces[n::2] / found.weights[n::2].sum()).round(1).tolist()) for n in (0, 1)
        )
        event.lead, event.trace_step_ms = beats.leads[found.lead], 1000 * BIN_S
        event.trace_start_ms = float(round(1000 * times_s[first]))
