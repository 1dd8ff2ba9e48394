"""Single pulses and their quality, for the beat-to-beat irregularity that an 8 s frame averages away."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...stream.events.base import Gap
from ...stream.events.pulse import Pulses
from ...stream.kernel import kernel
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Block, Samples, Signal
from .band import BandHistory
from .canceller import HIGH_PASS_HZ, LEAST_PPG_RATE_HZ
from .frames import levelled_shape

MINUTE_S = 60
# The minute is read with this much before it, so that its first interval is whole.
LEAD_IN_S = 3
WORKING_RATE_HZ = 50.0
# The causal band is wide, to leave the waves their shape; the narrow one is applied with zero phase.
CAUSAL_BAND_HZ, BAND_HZ = (0.1, 12.0), (0.5, 6.0)
REFRACTORY_S = 0.25
# A rise must reach this share of the steepest ones nearby; soon after a pulse, this share of that pulse.
LEAST_RISE, DICROTIC_RISE, DICROTIC_S, NEARBY_S = 0.25, 0.5, 0.45, 1.5
# A pulse is compared with the minute's median one over this span around its rise.
SHAPE_S = (0.16, 0.24)
# A rise this many times the median is artefact.
TALLEST = 2.5
LONGEST_INTERVAL_S = 2.5
# Gaussian noise of any colour has an asymmetry under 0.1, and the median likeness of its peaks is about 0.8.
LEAST_ASYMMETRY, MOST_KURTOSIS, ALIKE = 0.14, 10.0, 0.93


@kernel("f8[:, ::1](f8[::1], f8)")
def _rises(slope: Samples, rate_hz: float) -> Samples:
    """Rows of the position, between samples, and the steepness of each pulse's rise."""
    found, count, reach = np.empty((len(slope), 2)), 0, int(NEARBY_S * rate_hz)
    for i in range(1, len(slope) - 1):
        left, height, right = slope[i - 1], slope[i], slope[i + 1]
        if not (left < height >= right and height > 0):
            continue
        before = after = height
        for j in range(1, reach):
            before, after = max(before, slope[max(i - j, 0)]), max(after, slope[min(i + j, len(slope) - 1)])
        # The lower side, so that one tall artefact does not hide its neighbours; but not that of a pause.
        if height < LEAST_RISE * max(min(before, after), 0.6 * max(before, after)):
            continue
        since_s = (i - found[count - 1, 0]) / rate_hz if count else math.inf
        if since_s < REFRACTORY_S and height > found[count - 1, 1]:
            count -= 1
        elif since_s < REFRACTORY_S or (since_s < DICROTIC_S and height < DICROTIC_RISE * found[count - 1, 1]):
            continue
        found[count, 0], found[count, 1] = i + 0.5 * (left - right) / (left - 2 * height + right), height
        count += 1
    return found[:count].copy()


@functools.cache
def _response(size: int, rate_hz: float) -> NDArray[np.complex128]:
    """The band-pass. It also takes back the phase lead of the causal high-passes, which hides the polarity."""
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    lead = sum(np.arctan2(math.sqrt(2) * edge * hz, hz**2 - edge**2) for edge in (HIGH_PASS_HZ, CAUSAL_BAND_HZ[0]))
    gain = hz**4 / (hz**4 + BAND_HZ[0] ** 4) / (1 + (hz / BAND_HZ[1]) ** 6)
    return np.asarray(gain * np.exp(-1j * lead), np.complex128)


def _median(values: Samples) -> Samples:
    middle: Samples = np.partition(values, len(values) // 2, axis=0)[len(values) // 2]
    return middle


@dataclass(kw_only=True)
class PulseDetector(Operator):
    """`Pulses` each minute, from the PPG channel that has the most clean ones. Either polarity will do.

    A pulse is its steepest rise. It is clean if it looks like the minute's median pulse and the wrist was still.
    """

    needs = (Need(role="ppg", min_rate_hz=LEAST_PPG_RATE_HZ), Need(role="acc", optional=True))
    emits = (Pulses,)
    shed_order = 1
    tick_s = MINUTE_S

    min_likeness: float = setting(0.85, "Lowest correlation of a clean pulse with the median one.", ge=0, le=1)
    max_motion_g: float = setting(0.1, "Acceleration (rms over a second) above which no pulse is clean.", gt=0)

    def start(self, ppg: Signal, motion: Signal | None = None) -> None:
        seconds = MINUTE_S + LEAD_IN_S
        self._ppg = BandHistory(ppg, seconds, *CAUSAL_BAND_HZ, WORKING_RATE_HZ)
        self._motion = motion and BandHistory(motion, seconds, 0.5, 5.0, 12.0)
        self._histories = {each.signal.name: each for each in (self._ppg, self._motion) if each}
        self._rate_hz = self._ppg.signal.rate_hz
        self._count = int(seconds * self._rate_hz)
        self._size = 512 * math.ceil(1.02 * self._count / 512)
        self._gain = _response(self._size, self._rate_hz)
        self._offsets = np.arange(-round(SHAPE_S[0] * self._rate_hz), round(SHAPE_S[1] * self._rate_hz) + 1)
        self._polarity = [0.0] * len(ppg.channels)

    def on_block(self, block: Block) -> None:
        self._histories[block.signal.name].push(block)

    def on_gap(self, gap: Gap) -> None:
        self._histories[gap.signal].push(gap)

    def on_second(self, t: int) -> Pulses:
        history = self._ppg.caught_up()
        rows = history.last(self._count)
        origin_s = (history.stop - self._count + 1) / self._rate_hz - self._ppg.signal.delay_s
        shaken = self._shaken(t, origin_s + np.arange(self._count) / self._rate_hz)
        readings = [self._read(column, rows[:, column], shaken) for column in range(rows.shape[1])]
        positions, intervals, pulsatile = max(readings, key=lambda read: np.nansum(read[1]) * (1 + read[2]))
        # The newest pulses are cut short, and are left to the next minute.
        times = origin_s + positions / self._rate_hz
        inside = (times >= t - MINUTE_S - 1) & (times < t - 1)
        intervals_ms = [None if math.isnan(ms) else ms for ms in (1000 * intervals[inside]).round(1).tolist()]
        found = times[inside].round(3).tolist()
        return Pulses(t=t, start=t - MINUTE_S, end=t, times=found, intervals_ms=intervals_ms, pulsatile=pulsatile)

    def _shaken(self, t: int, times: Samples) -> NDArray[np.bool_]:
        if not self._motion:
            return np.zeros(len(times), bool)
        rate_hz = self._motion.signal.rate_hz
        power = np.nansum(self._motion.caught_up().last(int((MINUTE_S + LEAD_IN_S) * rate_hz)) ** 2, axis=1)
        width = max(round(rate_hz), 1)
        power = np.convolve(power, np.full(width, 1 / width), "same")
        return np.asarray(np.interp(times, t + np.arange(-len(power), 0) / rate_hz, power) > self.max_motion_g**2)

    def _read(self, column: int, raw: Samples, shaken: NDArray[np.bool_]) -> tuple[Samples, Samples, bool]:
        """One channel's pulse positions, the interval before each in seconds or NaN, and whether it is pulsatile."""
        missing = np.isnan(raw)
        bad = missing | shaken
        if bad.mean() > 0.9:
            return np.empty(0), np.empty(0), False
        if missing.any():
            known = np.flatnonzero(~missing)
            raw = np.interp(np.arange(len(raw)), known, raw[known])
        wave = np.fft.irfft(np.fft.rfft(raw - np.linspace(raw[0], raw[-1], len(raw)), self._size) * self._gain)
        wave = wave[: len(raw)] / (np.abs(wave).max() or 1.0)
        stride = max(round(self._rate_hz / 25), 1)
        rising, bending, kurtosis = levelled_shape(wave[~bad], stride)
        asymmetry = math.hypot(rising, bending)
        self._polarity[column] = 0.5 * self._polarity[column] + rising
        slope = np.gradient(wave) * math.copysign(1, self._polarity[column])
        positions, heights = _rises(slope, self._rate_hz).T
        if len(positions) < 3:
            return np.empty(0), np.empty(0), False
        likeness = self._likeness(slope, positions)
        clean = (likeness >= self.min_likeness) & (heights < TALLEST * _median(heights))
        spoilt = np.cumsum(bad)[positions.astype(np.int64)]
        intervals = np.diff(positions) / self._rate_hz
        good = clean[1:] & clean[:-1] & (spoilt[1:] == spoilt[:-1]) & (intervals < LONGEST_INTERVAL_S)
        pulsatile = bool(asymmetry > LEAST_ASYMMETRY and kurtosis < MOST_KURTOSIS and _median(likeness) > ALIKE)
        return positions[1:], np.where(good, intervals, np.nan), pulsatile

    def _likeness(self, slope: Samples, positions: Samples) -> Samples:
        shapes = np.interp(positions[:, None] + self._offsets, np.arange(len(slope)), slope)
        shapes -= shapes.mean(axis=1, keepdims=True)
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300
        typical = _median(shapes)
        likeness: Samples = shapes @ typical / (np.linalg.norm(typical) + 1e-300)
        return likeness
