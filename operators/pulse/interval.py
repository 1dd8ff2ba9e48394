"""The pulse interval and rate, each second."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from ...stream.errors import UsageError
from ...stream.events.base import Gap
from ...stream.events.pulse import PulseAutocorrelation, PulseRri
from ...stream.operator import Need, Operator, Outputs
from ...stream.settings import setting
from ...stream.signal import Block, Signal
from .autocorrelation import Autocorrelation
from .canceller import LEAST_PPG_RATE_HZ
from .cues import Cues
from .frames import Frames, Singles
from .model import load
from .presence import Presence
from .review import REVIEWED_S, ReviewWeights, review
from .spectra import BIN_BPM, FRAME_S, PADDING, STILL_G, Spectra
from .tracker import RateTracker

# The guided search spans this factor either way of the tracked period: wide enough for AF, short of an octave.
GUIDED_SPAN = 1.5
# A step is judged against a value at most this many frames old, so that a true change is refused only briefly.
STEP_MEMORY = 3
# After this long with no signal, the rate may be anywhere.
LONGEST_COAST_S = 16
_NO_MASK = np.empty(0)


@dataclass(kw_only=True)
class PulseInterval(Operator):
    """`pulse_rri` each second: the period of the newest frame by autocorrelation, and a tracked rate.

    Give it the accelerometer too, at any rate, and its spectrum is masked out of both. A period that
    fails a check is replaced by the last good one (`interpolated`). With no pulse, all is null (`invalid`).

    Follows the wrist AF report (1.1, 1.3, 3.3.3). Departures: the peak is sought near the tracked
    rate unless `peak` is "highest"; a live value is held, as there is no later one to interpolate
    towards; the transforms are summed over the bins and lags that are needed; `rate_bpm` is ours, and
    is always tracked on 8 s frames each second. `rri_ms` is never smoothed, since that would hide AF.
    """

    needs = (Need(role="ppg", min_rate_hz=LEAST_PPG_RATE_HZ), Need(role="acc", optional=True))
    emits = (PulseRri, PulseAutocorrelation)
    shed_order = 2

    frame_s: float = setting(
        FRAME_S, "Length of the frame that gives `rri_ms`; no value comes before second 8.", ge=4, le=30
    )
    step_s: int = setting(1, "Whole seconds from one frame to the next.", ge=1, le=30)
    fft_padding: float = setting(PADDING, "Length of the Fourier transform, in frames.", ge=2, le=16)
    acf_upsampling: int = setting(2, "Lags for each sample at 25 Hz; a parabola refines the peak.", ge=1, le=16)
    peak: Literal["tracked", "highest"] = setting(
        "tracked", "Take the autocorrelation peak near the tracked rate, or the highest as published."
    )
    min_rri_ms: float = setting(260.0, "Shortest valid interval.", ge=200, le=3000)
    max_rri_ms: float = setting(2000.0, "Longest valid interval.", ge=200, le=3000)
    max_step: float = setting(0.5, "Largest valid change from the last interval, as a share of it.", gt=0)
    min_correlation: float = setting(0.1, "Lowest valid height of the autocorrelation peak.", ge=0, le=1)
    max_motion_g: float | None = setting(None, "Acceleration (rms) above which a frame is not valid.", gt=0)
    fill: Literal["hold", "missing"] = setting("hold", "What stands in for a value that is not valid.")
    max_hold_s: float = setting(30.0, "Longest time for which a value is held, or a pulse may stay in doubt.", ge=0)
    assume_worn: bool = setting(False, "Give a rate without proof of a pulse. Noise then gets one too.")
    curve_every_s: int = setting(60, "Seconds between `pulse_autocorrelation` details.", ge=1)
    model: Path | None = setting(None, "A model file, in place of the shipped one.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_rri_ms < 1.2 * self.min_rri_ms:
            raise UsageError(f"max_rri_ms cannot be {self.max_rri_ms:g}: it must be well above min_rri_ms")

    def start(self, ppg: Signal, motion: Signal | None = None) -> None:
        tracked = Frames(ppg, FRAME_S, PADDING, REVIEWED_S), Frames(motion, FRAME_S, PADDING) if motion else None
        same = (self.frame_s, self.fft_padding) == (FRAME_S, PADDING)
        self._own_frames = None if same else Frames(ppg, self.frame_s, self.fft_padding)
        self._histories = {
            signal.name: [each.history for each in (*tracked, self._own_frames) if each and each.name == signal.name]
            for signal in (ppg, motion)
            if signal
        }
        model = load(self.model)
        self._spectra = Spectra(*tracked, min(STILL_G, 0.5 * (self.max_motion_g or math.inf)))
        self._tracker = RateTracker(model.tracker, 60_000 / self.max_rri_ms, 60_000 / self.min_rri_ms)
        self._cues, self._presence = Cues(self._spectra), Presence(model.presence, model.limits, self.max_hold_s)
        self._review_weights = model.review
        self._acf = Autocorrelation(self._own_frames or tracked[0], self.acf_upsampling, self.max_rri_ms, BIN_BPM)
        self._good: PulseRri | None = None
        self._blind_s = 0

    def on_block(self, block: Block) -> None:
        for history in self._histories[block.signal.name]:
            history.push(block)

    def on_gap(self, gap: Gap) -> None:
        for history in self._histories[gap.signal]:
            history.push(gap)

    def on_silence(self, t: int) -> PulseRri | None:
        return _invalid(t) if self._due(t) else None

    def on_second(self, t: int) -> Outputs:
        rate_bpm = self._track() if t >= FRAME_S else None
        if not self._due(t):
            return None
        if rate_bpm is None or (self._own_frames and not self._own_frames.advance()):
            return _invalid(t)
        rri_ms, correlation = self._period(rate_bpm)
        verdict = _invalid(t)
        if self._presence.found or self.assume_worn:
            verdict = self._verdict(t, round(rate_bpm, 2), rri_ms, self._plausible(t, rri_ms, correlation))
        if t % self.curve_every_s >= self.step_s:
            return verdict
        curve, peak_ms = self._acf.curve(), None if math.isnan(rri_ms) else round(rri_ms, 1)
        return verdict, PulseAutocorrelation(t=t, lag_step_ms=self._acf.lag_ms, correlation=curve, peak_ms=peak_ms)

    def _track(self) -> float | None:
        """The rate of the likeliest pulse in the newest 8 s, or None if there is no signal."""
        if not self._spectra.advance():
            self._blind_s += 1
            for stage in (self._spectra, self._cues, self._presence):
                stage.forget()
            if self._blind_s == LONGEST_COAST_S:
                self._tracker.forget()
            return None
        self._blind_s, track = 0, self._tracker.update(self._spectra.maps)
        second_opinion = partial(self._review, self._review_weights, track[0]) if self._review_weights else None
        return track[0] + self._presence.update(self._cues.read(track), second_opinion)

    def _review(self, weights: ReviewWeights, rate_bpm: float, grounds: Singles) -> float:
        return review(weights, self._spectra.best_wave(), rate_bpm, grounds)

    def _verdict(self, t: int, rate_bpm: float, rri_ms: float, valid: bool) -> PulseRri:
        if valid and (self._presence.seen or self.assume_worn):
            self._good = PulseRri(t=t, rri_ms=round(rri_ms, 1), rate_bpm=rate_bpm, status="measured")
            return self._good
        if self.fill == "missing" or not self._good or t - self._good.t > self.max_hold_s:
            return _invalid(t)
        return PulseRri(t=t, rri_ms=self._good.rri_ms, rate_bpm=rate_bpm, status="interpolated")

    def _due(self, t: int) -> bool:
        since = t - math.ceil(self.frame_s)
        return since >= 0 and since % self.step_s == 0

    def _period(self, rate_bpm: float) -> tuple[float, float]:
        spectra = self._spectra
        if self.peak == "highest":
            return self._acf.period(spectra.factors, _NO_MASK, self.min_rri_ms, self.max_rri_ms)
        tracked_ms = 60_000 / rate_bpm
        return self._acf.period(spectra.factors, spectra.mask, tracked_ms / GUIDED_SPAN, tracked_ms * GUIDED_SPAN)

    def _plausible(self, t: int, rri_ms: float, correlation: float) -> bool:
        if self.max_motion_g is not None and self._spectra.motion_g > self.max_motion_g:
            return False
        last = self._good
        before_ms = last.rri_ms if last and t - last.t <= STEP_MEMORY * self.step_s else None
        if before_ms and abs(rri_ms - before_ms) > self.max_step * before_ms:
            return False
        return self.min_rri_ms <= rri_ms <= self.max_rri_ms and correlation >= self.min_correlation


def _invalid(t: int) -> PulseRri:
    return PulseRri(t=t, rri_ms=None, rate_bpm=None, status="invalid")
