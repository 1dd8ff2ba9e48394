"""CVRR and POW(HF) of the per-second intervals."""

import functools
import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...stream.errors import UsageError
from ...stream.events.af import RriVariability
from ...stream.events.base import Gap
from ...stream.events.beats import Beat
from ...stream.events.pulse import PulseRri
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Samples, Signal

# Beat intervals outside this range are missed or false beats.
RR_RANGE_MS = (200.0, 3000.0)

_hann = functools.cache(np.hanning)


@dataclass(kw_only=True)
class IntervalVariability(Operator):
    """`rri_variability` from `pulse_rri`, or from beats, whose interval is sampled each second.

    Follows the wrist AF report (1.4.1, 3.3.4). Departure: filled values are no evidence, so CVRR
    takes measured values alone, and POW(HF) is scaled up by the share of the window that they cover.
    """

    needs = (Need(event=PulseRri, optional=True), Need(event=Beat, optional=True))
    emits = (RriVariability,)
    shed_order = 1

    window_s: int = setting(120, "Values in a window, at one a second.", ge=16, le=3600)
    step_s: int = setting(60, "Seconds from one window to the next.", ge=1, le=3600)
    fft_size: int = setting(256, "FFT length; a longer window raises it.", ge=16, le=65536)
    hf_low_hz: float = setting(0.25, "Lower edge of the band of POW(HF).", ge=0, le=0.5)
    hf_high_hz: float = setting(0.5, "Upper edge of the band of POW(HF).", gt=0, le=0.5)
    fill: Literal["interpolate", "missing"] = setting(
        "interpolate", "Bridge invalid values with a line between their neighbours, or leave them out."
    )
    min_measured: float = setting(0.4, "Least share of a window that must be measured.", gt=0, le=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hf_high_hz - self.hf_low_hz < 1 / max(self.fft_size, self.window_s):
            raise UsageError(f"hf_high_hz cannot be {self.hf_high_hz:g}: it must be an FFT bin above hf_low_hz")

    def start(self, pulse: Signal | None = None, beats: Signal | None = None) -> None:
        self._from_pulse = pulse is not None
        # (second, interval in ms)
        self._values: deque[tuple[int, float]] = deque(maxlen=self.window_s)

    def on_gap(self, gap: Gap) -> None:
        """Seconds without a value are missing already."""

    def on_event(self, event: PulseRri | Beat) -> None:
        if isinstance(event, PulseRri):
            if event.status == "measured" and event.rri_ms:
                self._values.append((round(event.t), event.rri_ms))
        elif not self._from_pulse and event.rr_ms and RR_RANGE_MS[0] <= event.rr_ms <= RR_RANGE_MS[1]:
            # Each second takes the interval in which it falls.
            for second in range(math.floor(event.r - event.rr_ms / 1000) + 1, math.floor(event.r) + 1):
                if not self._values or second > self._values[-1][0]:
                    self._values.append((second, event.rr_ms))

    def on_second(self, t: int) -> RriVariability | None:
        if t % self.step_s:
            return None
        start = max(t - self.window_s, 0)
        seconds, rri_ms = np.array([value for value in self._values if value[0] > start]).reshape(-1, 2).T
        share = len(seconds) / self.window_s
        cvrr = pow_hf = None
        if share >= self.min_measured and len(seconds) > 2:
            cvrr = round(float(rri_ms.std(ddof=1) / rri_ms.mean()), 5)
            pow_hf = round(self._band_power((seconds - start - 1).astype(np.int64), rri_ms, t - start), 2)
        return RriVariability(t=t, start=start, end=t, cvrr=cvrr, pow_hf=pow_hf, measured=round(share, 3))

    def _band_power(self, places: np.ndarray, rri_ms: Samples, count: int) -> float:
        swings, taper = rri_ms - rri_ms.mean(), _hann(count + 2)[1:-1]
        series = np.interp(np.arange(count), places, swings) if self.fill == "interpolate" else np.zeros(count)
        series[places] = swings
        size = max(self.fft_size, count)
        power = np.abs(np.fft.rfft(series * taper, size)) ** 2
        # Every bin but the first and the Nyquist one has a mirror image.
        power[1 : (size + 1) // 2] *= 2
        band = power[math.ceil(self.hf_low_hz * size) : math.floor(self.hf_high_hz * size) + 1]
        return float(band.sum() / (size * np.sum(taper[places] ** 2)))
