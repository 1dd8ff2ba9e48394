"""What the alternans analysis keeps of each beat, worked out as the beat arrives."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ...stream.events.beats import BeatWave
from ...stream.kernel import kernel
from ...stream.signal import Samples

# Means over 20 ms lose 1% of an alternans peak, and all that is left of 50 Hz hum.
BIN_S = 0.02
_FIRST_BIN = -6
BIN_TIMES_S = np.arange(_FIRST_BIN, 35) * BIN_S + BIN_S / 2
LONGEST_T_S = 0.6

TEnd: TypeAlias = Literal["tangent", "peak_slope"]
# Seki seeks the T peak within 300 ms of R, which at slow rates is too soon.
_LATEST_T_PEAK_S = {"tangent": 0.55, "peak_slope": 0.3}


class BeatSummary(NamedTuple):
    """`times_s` is the interval before and after, the T end from R, and the T length. See `split_table`."""

    number: int
    r: float
    times_s: tuple[float, float, float, float]
    table: Samples


def split_table(table: Samples) -> tuple[Samples, Samples, Samples]:
    """For each lead: µV at `BIN_TIMES_S` with the baseline in; µV without it up to T end; the T wave's Gram matrix."""
    leads = table.shape[-2]
    return table[..., : len(BIN_TIMES_S)], table[..., len(BIN_TIMES_S) : -leads], table[..., -leads:]


def summarise(
    number: int, wave: BeatWave, levelled: Samples, leads: np.ndarray, t_rate_hz: float, t_end: TEnd
) -> BeatSummary:
    """`levelled` is the wave without its baseline, and `leads` are the columns to use."""
    rr_before_s = wave.rr_before_s or 1.0
    rr_after_s = wave.rr_after_s or rr_before_s
    t_count = round(LONGEST_T_S * t_rate_hz)
    table = np.zeros((len(leads), len(BIN_TIMES_S) + t_count + len(leads)))
    bins, t_wave, gram = split_table(table)
    rate_hz, r_row, onset = wave.rate_hz, wave.r_row, wave.row(wave.t_onset)
    _box_means(wave.samples, leads, r_row + _FIRST_BIN * BIN_S * rate_hz, BIN_S * rate_hz, bins)
    last = r_row + int(min(rr_after_s - 0.08, 0.75) * rate_hz)
    last_peak = r_row + int(min(0.62 * rr_after_s, _LATEST_T_PEAK_S[t_end]) * rate_hz)
    half = max(round(BIN_S * rate_hz), 1)
    end = _t_end(levelled, leads, onset, last_peak, last, half, t_end == "peak_slope", gram)
    _box_means(levelled, leads, end - t_count * rate_hz / t_rate_hz, rate_hz / t_rate_hz, t_wave)
    times_s = (rr_before_s, rr_after_s, (end - r_row) / rate_hz, (end - onset) / rate_hz)
    return BeatSummary(number, wave.r, times_s, table)


@kernel("void(f8[:, :], i8[::1], f8, f8, f8[:, :])")
def _box_means(samples: Samples, leads: np.ndarray, first: float, width: float, means_uv: Samples) -> None:
    """Means over consecutive boxes, whose edges may cut through a sample."""
    for box in range(means_uv.shape[1]):
        start = min(max(first + box * width + 0.5, 0.0), len(samples) - width - 1e-6)
        for n in range(len(leads)):
            total = 0.0
            for row in range(int(start), int(start + width) + 1):
                total += samples[row, leads[n]] * (min(row + 1, start + width) - max(row, start))
            means_uv[n, box] = 1000 * total / width


@kernel("f8(f8[:, :], i8[::1], i8, i8, i8, i8, b1, f8[:, :])")
def _t_end(
    samples: Samples,
    leads: np.ndarray,
    onset: int,
    last_peak: int,
    last: int,
    half: int,
    from_peak: bool,
    gram: Samples,
) -> float:
    """The row where a line through the steepest point after the T peak meets zero; fills the `gram` matrix.

    The line is the tangent there or, as Seki draws it, comes `from_peak`.
    The leads are projected on the T wave's peak vector, so a negative T needs no mirroring.
    """
    last = min(max(last, onset + 2 * half), len(samples) - half - 1)
    peak, largest = onset, 0.0
    for row in range(onset, min(last_peak, last - half)):
        size = 0.0
        for lead in leads:
            value = samples[row - half // 2, lead] + samples[row, lead] + samples[row + half // 2, lead]
            size += value * value if value == value else 0.0
        if size > largest:
            peak, largest = row, size
    end, steepest, top = float(last), 0.0, 0.0
    for lead in leads:
        top += samples[peak, lead] ** 2 if samples[peak, lead] == samples[peak, lead] else 0.0
    for row in range(peak, last):
        before = after = 0.0
        for lead in leads:
            if samples[peak, lead] == samples[peak, lead]:
                for step in range(1, half + 1):
                    before += samples[row - step, lead] * samples[peak, lead]
                    after += samples[row + step, lead] * samples[peak, lead]
        if before - after > steepest:
            steepest = before - after
            tail = (half + 1) * (before + after) / (2 * steepest)
            level = (before + after) / (2 * half)
            if from_peak and level < top:
                tail = (row - peak) * level / (top - level)
            end = min(max(row + tail, peak + 1.0), float(last))
    for row in range(onset, int(end) + 1):
        for i in range(len(leads)):
            for j in range(len(leads)):
                gram[i, j] += samples[row, leads[i]] * samples[row, leads[j]]
    return end
