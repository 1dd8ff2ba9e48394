"""A scale for an ECG that comes as raw counts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...stream.events.base import Gap, Status
from ...stream.history import History
from ...stream.operator import Need, Operator
from ...stream.signal import Block, Samples, Signal
from ..snapshots import stored, versioned
from .detector import FusedFinder

WINDOW_S = 8
LEAST_BEATS = 3
# Averaging over 20 ms and then 16.7 ms cancels hum of 50 and 60 Hz.
HUM_PERIODS_S = (1 / 50, 1 / 60)
QRS_REACH_S = 0.08
SHAPE_REACH_S = 0.2
SLOPE_SPAN_S = 0.02
# What tells beats from VF, noise and chest compressions: they repeat, are steep, and have calm between them.
TWIN_CORRELATION = 0.975
LEAST_TWINNED = 0.7
LEAST_STEEPNESS = 0.3
LEAST_RETURN = 0.15
MOST_UNREST = 0.1
# A flickering last bit repeats too.
LEAST_LEVELS = 8


def qrs_size(lead: Samples, rate_hz: float) -> float | None:
    """The usual peak-to-peak size of the QRS in a few seconds of one lead, if it surely shows beats."""
    known = np.isfinite(lead)
    if known.sum() < 2 * rate_hz or len(np.unique(lead[known])) < LEAST_LEVELS:
        return None
    rows = np.flatnonzero(known)
    lead = smooth = np.interp(np.arange(rows[0], rows[-1] + 1), rows, lead[known] - np.median(lead[known]))
    for period_s in HUM_PERIODS_S:
        width = round(period_s * rate_hz)
        smooth = np.convolve(smooth, np.full(width, 1 / width), "same")
    span, reach, qrs = (round(s * rate_hz) for s in (SLOPE_SPAN_S, SHAPE_REACH_S, QRS_REACH_S))
    slope = smooth[span:] - smooth[:-span]
    padded = np.concatenate([lead, np.full(round(rate_hz), np.nan)])[:, None]
    found = FusedFinder(rate_hz, 1, float(np.percentile(abs(slope), 99)))(padded)
    peaks = [r for r in found[:, 0].round().astype(int) if reach <= r < len(slope) - reach]
    if len(peaks) < LEAST_BEATS:
        return None
    shapes = np.array([slope[r - reach : r + reach] for r in peaks])
    steepest = abs(shapes).max(axis=1)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300
    twinned = (shapes @ shapes.T - np.eye(len(peaks))).max(axis=1) > TWIN_CORRELATION
    if twinned.sum() < max(LEAST_BEATS, LEAST_TWINNED * len(peaks)):
        return None
    around = np.array(peaks)[twinned, None] + np.arange(-qrs, qrs + 1)
    steep = np.median(steepest[twinned])
    if steep < LEAST_STEEPNESS * np.median(np.ptp(smooth[around], axis=1)):
        return None
    # A QRS goes out and comes back, where a tugged electrode makes a step.
    at_qrs = slope[around - span // 2]
    if np.median(np.minimum(at_qrs.max(axis=1), -at_qrs.min(axis=1))) < LEAST_RETURN * steep:
        return None
    if np.median(abs(slope)) > MOST_UNREST * steep:
        return None
    # Smoothing blunts a QRS by up to half; whatever the raw samples have beyond that is hum or noise.
    hum = np.percentile(abs(lead - smooth), 50) * 2
    return float(max(np.median(np.ptp(lead[around], axis=1)) - hum, np.median(np.ptp(smooth[around], axis=1))))


@dataclass(kw_only=True)
class QrsScale(Operator):
    """Lets the patient's own QRS stand for 1 mV in an ECG of raw counts, and says so in a `status`.

    The output, in the unit "qrs", is missing until beats have been seen for certain: VF, noise and
    hum set no scale. All leads share the scale of the one with the largest QRS, and it then stays.
    """

    needs = (Need(role="ecg", min_rate_hz=100),)
    emits = (Status,)

    def start(self, ecg: Signal) -> Signal:
        self._history = History(ecg, WINDOW_S)
        self._size: float | None = None
        self._offsets = np.zeros(len(ecg.channels))
        self._warned = False
        return replace(ecg, channels=tuple(replace(channel, unit="qrs") for channel in ecg.channels))

    def on_block(self, block: Block) -> Samples:
        if self._size:
            return (block.samples - self._offsets) / self._size
        self._history.push(block)
        return np.full_like(block.samples, np.nan)

    def on_gap(self, gap: Gap) -> None:
        self._history.push(gap)

    def on_second(self, t: int) -> Status | None:
        if self._size:
            return None
        rate_hz = self._history.signal.rate_hz
        leads = self._history.last(int(WINDOW_S * rate_hz)).T
        self._size = max(qrs_size(lead, rate_hz) or 0.0 for lead in leads) or None
        if self._size:
            self._offsets = np.array([np.nanmedian(lead) if np.isfinite(lead).any() else 0.0 for lead in leads])
            message = f"the ECG has no scale, so its QRS of {self._size:.4g} counts stands for 1 mV"
            return Status(t=t, component="scale", state="info", message=message)
        if t >= WINDOW_S and not self._warned:
            self._warned = True
            message = "the ECG is in raw counts and shows no clear QRS to go by: give its scale (?scale= or --unit)"
            return Status(t=t, component="scale", state="warning", message=message)
        return None

    def snapshot(self) -> Any:
        return versioned(size=self._size, offsets=self._offsets.tolist())

    def restore(self, state: Any) -> None:
        if len(stored(state)["offsets"]) == len(self._offsets):
            self._size, self._offsets = state["size"], np.array(state["offsets"])
