"""The beats of the last window as arrays: counted, in phase, and without what cannot be used."""

import collections
from typing import NamedTuple

import numpy as np

from ...stream.events.beats import BeatWave
from ...stream.signal import Samples
from ..beats.baseline import Baseline, remove_baseline
from .alternans_beat import BIN_TIMES_S, BeatSummary, TEnd, split_table, summarise
from .alternans_count import BeatCounter, follow_reversals

MIN_BEATS = 32
MAX_LEADS = 3
_MIN_USABLE_SHARE = 0.4
_SHORTEST_RR_S = 0.3
# The median step between successive intervals, as a share of the interval, above which the rhythm is irregular.
_IRREGULAR_STEP = 0.12
# The bins stop this long before the next R.
_NEXT_QRS_S = 0.07


class Unreadable(Exception):
    """Why a window has no result."""


class Beats(NamedTuple):
    """A row for each `usable` place in the count, which is of even length and begins with an even beat."""

    usable: np.ndarray
    leads: tuple[str, ...]
    intervals_s: Samples  # before and after
    t_end_s: Samples
    t_length_s: Samples
    bins: Samples
    t_waves: Samples
    grams: Samples

    def in_count(self, rows: Samples, filler: float = 0.0) -> Samples:
        """`rows` spread over the count, with `filler` in the place of each replaced beat."""
        spread = np.full((len(self.usable), *rows.shape[1:]), filler)
        spread[self.usable] = rows
        return spread


class BeatWindow:
    def __init__(self, baseline: Baseline, t_rate_hz: float, t_end: TEnd) -> None:
        self._baseline, self._t_rate_hz, self._t_end = baseline, t_rate_hz, t_end
        self._counter = BeatCounter()
        self._beats: collections.deque[BeatSummary] = collections.deque()
        # The time and interval of every beat, the unusable ones too.
        self._rhythm: collections.deque[tuple[float, float]] = collections.deque()
        self._names: tuple[str, ...] = ()
        self._columns = np.zeros(0, np.int64)
        self._in_mv, self._last_was_counted = True, False

    def add(self, wave: BeatWave) -> None:
        if not self._names:
            count = len(wave.leads)
            self._columns = np.linspace(0, count - 1, min(count, MAX_LEADS)).astype(np.int64)
            self._names = tuple(wave.leads[column] for column in self._columns)
        self._in_mv = wave.unit == "mV"
        if wave.rr_before_s:
            self._rhythm.append((wave.r, wave.rr_before_s))
        steps = self._counter.count(wave.r, wave.kind == "ectopic")
        # The beat after an ectopic one or a pause repolarises differently.
        if steps == 1 and self._last_was_counted and wave.kind == "normal":
            levelled = remove_baseline(wave, self._baseline)
            summary = summarise(self._counter.number, wave, levelled, self._columns, self._t_rate_hz, self._t_end)
            self._beats.append(summary)
        self._last_was_counted = steps > 0

    def forget_before(self, start_s: float) -> None:
        while self._beats and self._beats[0].r < start_s:
            self._beats.popleft()
        while self._rhythm and self._rhythm[0][0] < start_s:
            self._rhythm.popleft()

    def beats(self) -> Beats:
        """Raises `Unreadable`."""
        self._check_rhythm()
        run = self._longest_run_in_phase()
        _need_enough(len(run), len(run))
        numbers = np.array([beat.number for beat in run]) - run[0].number // 2 * 2
        times_s, tables = np.array([beat.times_s for beat in run]), np.array([beat.table for beat in run])

        # A beat whose successor comes even before the end of the bins is left out.
        last_s = np.sort(times_s[:, 0])[len(run) // 10] - _NEXT_QRS_S
        bins, t_waves, grams = split_table(tables)
        bins = bins[:, :, : BIN_TIMES_S.searchsorted(last_s)]
        present = np.isfinite(bins.sum(axis=2) + t_waves.sum(axis=2)) & (grams.diagonal(axis1=1, axis2=2) > 1e-12)
        counts = present.sum(axis=0)
        leads = np.flatnonzero(counts >= 0.8 * counts.max())
        good = present[:, leads].all(axis=1) & (times_s[:, 1] > last_s + 0.04)
        _need_enough(int(np.count_nonzero(good)), len(run))
        if len(leads) < len(self._names):
            bins, t_waves, grams = bins[:, leads], t_waves[:, leads], grams[:, leads][:, :, leads]
        if not good.all():
            numbers, times_s, bins, t_waves, grams = (rows[good] for rows in (numbers, times_s, bins, t_waves, grams))
        if numbers[-1] - numbers[0] >= len(numbers):
            numbers = follow_reversals(numbers, _st_t_levels(bins, median(times_s[:, 0])))
        usable = np.zeros(numbers[-1] // 2 * 2 + 2, bool)
        usable[numbers] = True
        # One parity alone, as when every other beat is noisy, shows no difference.
        _need_enough(min(len(numbers), 4 * int(usable[::2].sum()), 4 * int(usable[1::2].sum())), len(usable))
        names = tuple(self._names[lead] for lead in leads)
        return Beats(usable, names, times_s[:, :2], times_s[:, 2], times_s[:, 3], bins, t_waves, grams)

    def _check_rhythm(self) -> None:
        if not self._in_mv:
            raise Unreadable("the ECG is in raw counts: give its scale")
        intervals_s = np.array([rr_s for _, rr_s in self._rhythm])
        if len(intervals_s) < MIN_BEATS:
            raise Unreadable(f"too few beats: {len(intervals_s)} of the {MIN_BEATS} needed")
        usual_s = median(intervals_s)
        if median(abs(intervals_s[1:] - intervals_s[:-1])) > _IRREGULAR_STEP * usual_s:
            raise Unreadable("the rhythm is irregular, as in AF or bigeminy")
        if usual_s < _SHORTEST_RR_S:
            raise Unreadable(f"at {60 / usual_s:.0f} beats a minute the T wave runs into the next QRS")

    def _longest_run_in_phase(self) -> list[BeatSummary]:
        runs: list[list[BeatSummary]] = [[]]
        for beat in self._beats:
            if runs[-1] and self._counter.lost_between(runs[-1][-1].number, beat.number):
                runs.append([])
            runs[-1].append(beat)
        return max(runs, key=len)


def _st_t_levels(bins: Samples, rr_s: float) -> Samples:
    """Each lead's sum over every 80 ms of the ST-T, above the line from the PR segment to just after T."""
    bins = bins[:, :, : BIN_TIMES_S.searchsorted(0.52 * rr_s**0.5)]
    levelled = bins - np.linspace(bins[:, :, 2], bins[:, :, -1], bins.shape[2], axis=2)
    starts = np.arange(BIN_TIMES_S.searchsorted(0.08), bins.shape[2] - 2, 4)
    return np.add.reduceat(levelled, starts, axis=2).reshape(len(bins), -1)


def _need_enough(usable: int, counted: int) -> None:
    if usable < max(MIN_BEATS, _MIN_USABLE_SHARE * counted):
        raise Unreadable(f"too few clean, regular beats in a row ({usable}): noise, ectopy or gaps")


def median(values: Samples) -> float:
    """The upper median, at a tenth of the cost of NumPy's."""
    return float(np.sort(values)[len(values) // 2])
