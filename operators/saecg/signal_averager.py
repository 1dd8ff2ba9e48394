"""The signal-averaged ECG as a streaming operator."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...stream.errors import GraphError, UsageError
from ...stream.events.base import Event, Gap
from ...stream.events.beats import BeatWave
from ...stream.events.saecg import AveragedBeat, Saecg
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Samples, Signal
from . import crystals, scalograms
from .average import BeatAverage
from .late_potentials import FilteredQrs, has_p_wave, measure_filtered_qrs
from .simson import simson_filter

MIN_RATE_HZ = 1000.0
# After this many usual beats in a row that do not match, the heart or the electrodes have changed.
_MISMATCHES_TO_RESTART = 30
_FLAT_LEAD_UV = 20.0
# The crystals' basis functions spread the QRS this far ahead of itself.
_COSTS_LEAD_MS = 40


@dataclass(kw_only=True)
class SignalAverager(Operator):
    """Averages matching beats by their noise, and looks for late potentials at the end of the QRS.

    The scalograms and crystals are those of Ishikawa et al., "Signal-averaged ECG from the standpoint
    of wavelet analysis and information theory". That paper sets no limits, so the verdict follows the
    1991 task force. Departures: the ends of the QRS have a least threshold, so that the verdict does not
    follow the noise level; and the cost functions are averaged over the packet's 16 shifts.

    Feed it beats cut from an ECG that no notch filter has touched.
    """

    needs = (Need(event=BeatWave),)
    emits = (Saecg, AveragedBeat)
    shed_order = 1

    every_beats: int = setting(100, "Report each time this many more beats are averaged.", ge=10, le=10_000)
    reports_kept: int = setting(6, "The mean forgets beats from more reports ago than this.", ge=2, le=100)
    min_beats: int = setting(30, "With fewer beats there is no verdict.", ge=2)
    min_correlation: float = setting(0.98, "A beat's QRS must match the mean this well.", ge=0, le=1)
    low_hz: float = setting(40.0, "Lower edge of Simson's filter. The limits below are for 40.", ge=20, le=100)
    high_hz: float = setting(250.0, "Upper edge of Simson's filter.", ge=150, le=450)
    max_noise_uv: float = setting(
        1.5, "Above this noise there is no negative verdict, and above twice this no positive one.", gt=0
    )
    min_threshold_uv: float = setting(3.0, "Least level that counts as QRS; 0 is the task force's rule.", ge=0)
    fqrs_limit_ms: float = setting(114.0, "A longer filtered QRS is abnormal.", gt=0)
    rms40_limit_uv: float = setting(20.0, "A lower RMS in its last 40 ms is abnormal.", gt=0)
    las40_limit_ms: float = setting(38.0, "A longer ending under 40 uV is abnormal.", gt=0)
    any_leads: bool = setting(False, "Give a verdict also on leads that are not known to be X, Y and Z.")
    wavelet_lead: str | None = setting(None, "The lead of the scalograms and crystals. By default the first: X.")
    wavelet: str = setting("db10", "PyWavelets' name of the packet's wavelet; db10 has the paper's 20 taps.")
    every_shift: bool = setting(True, "Average the costs over the packet's shifts; false is as published.")

    def __post_init__(self) -> None:
        super().__post_init__()
        crystals.packet_atoms(self.wavelet)
        if self.min_beats > self.every_beats * (self.reports_kept - 1):
            raise UsageError("min_beats is more than the mean keeps: raise every_beats or reports_kept")

    def start(self, waves: Signal) -> None:
        self._average: BeatAverage | None = None
        self._latest: BeatWave | None = None
        self._irregular: deque[bool] = deque(maxlen=self.every_beats)
        self._mismatches = self._unreported = 0
        self._reported_t, self._fresh = -1.0, False

    def on_gap(self, gap: Gap) -> None:
        """Beats from either side of a gap still belong in one mean."""

    def on_event(self, wave: BeatWave) -> Iterator[Event]:
        self._latest = wave
        self._irregular.append(wave.irregular)
        self._unreported += 1
        complete = wave.kind == "normal" and not self._unfit_input() and self._add(wave)
        # A stream in which no beat will do must say so, and not repeat what an old mean showed.
        overdue = self._unreported >= 3 * self.every_beats
        if overdue and not self._fresh:
            self._average = None
        if complete or overdue:
            yield from self._report(wave.t)

    def on_end(self, t: float) -> Iterator[Event]:
        if self._unreported or t > self._reported_t:
            yield from self._report(t)

    def _add(self, wave: BeatWave) -> bool:
        """True when this beat completes another `every_beats`."""
        if self._average is None or self._mismatches >= min(self._average.beats + 2, _MISMATCHES_TO_RESTART):
            self._average = BeatAverage(wave.rate_hz, len(wave.leads), self.every_beats, self.reports_kept)
            self._mismatches = 0
        added = self._average.add(wave, self.min_correlation)
        self._mismatches = 0 if added else self._mismatches + 1
        self._fresh |= added
        return added and self._average.beats % self.every_beats == 0

    def _unfit_input(self) -> str | None:
        if self._latest is None:
            return "no beats were found"
        if self._latest.rate_hz < MIN_RATE_HZ:
            return f"the rate is {self._latest.rate_hz:g} Hz, and late potentials need {MIN_RATE_HZ:g} Hz"
        if self._latest.unit != "mV":
            return "the ECG is in raw counts: give its scale"
        return None

    def _report(self, t: float) -> Iterator[Event]:
        average, wave = self._average, self._latest
        self._unreported, self._reported_t, self._fresh = 0, t, False
        event = Saecg(t=t, beats=average.beats if average else 0)
        if average is None or wave is None or average.beats < self.min_beats:
            cause = " in an irregular rhythm" if self._mostly_irregular() else ""
            few = f"too few clean, matching beats{cause}: {event.beats} of the {self.min_beats} needed"
            event.reason = self._unfit_input() or few
            yield event
            return
        beat, rate_hz = average.mean(), average.rate_hz
        magnitude = np.linalg.norm(simson_filter(beat, average.r_row, rate_hz, self.low_hz, self.high_hz), axis=1)
        event.noise_uv = noise_uv = round(average.noise_uv(self.low_hz, self.high_hz), 3)
        qrs = measure_filtered_qrs(magnitude, average.r_row, rate_hz, self.min_threshold_uv)
        if self._mostly_irregular() and not has_p_wave(magnitude, average.r_row, rate_hz, noise_uv):
            event.reason = "the rhythm is irregular and has no P wave, as in AF"
        elif noise_uv > 2 * self.max_noise_uv:
            event.reason = self._too_noisy(noise_uv)
        elif qrs is None:
            event.reason = "the filtered QRS does not stand clear of what surrounds it"
        else:
            event.fqrs_ms, event.rms40_uv, event.las40_ms = (round(value, 1) for value in qrs[2:])
            event.late_potentials, event.reason = self._verdict(qrs, beat, noise_uv, wave)
            yield self._wavelet_analysis(event, average, magnitude, qrs, wave.leads)
        yield event

    def _mostly_irregular(self) -> bool:
        return 2 * sum(self._irregular) > len(self._irregular)

    def _too_noisy(self, noise_uv: float) -> str:
        return f"too much noise: {noise_uv:.1f} uV is left, over {self.max_noise_uv:g}; record longer and at rest"

    def _verdict(
        self, qrs: FilteredQrs, beat: Samples, noise_uv: float, wave: BeatWave
    ) -> tuple[bool | None, str | None]:
        if wave.lead_system == "source" and not self.any_leads:
            return None, "the criteria are for X, Y and Z: name the leads so, give all 12, or set any_leads"
        if (swing := np.ptp(beat, axis=0)).min() < _FLAT_LEAD_UV:
            return None, f"lead {wave.leads[swing.argmin()]} is flat"
        signs = qrs.fqrs_ms > self.fqrs_limit_ms, qrs.rms40_uv < self.rms40_limit_uv, qrs.las40_ms > self.las40_limit_ms
        # Noise raises the threshold: it can hide late potentials, but hardly make them.
        if sum(signs) < 2 and noise_uv > self.max_noise_uv:
            return None, self._too_noisy(noise_uv)
        return sum(signs) >= 2, None

    def _wavelet_analysis(
        self, event: Saecg, average: BeatAverage, magnitude: Samples, qrs: FilteredQrs, leads: tuple[str, ...]
    ) -> AveragedBeat:
        """Fill in the event's wavelet measures, and give all that they were read from."""
        names, wanted = [name.lower() for name in leads], (self.wavelet_lead or leads[0]).lower()
        if wanted not in names:
            raise GraphError(f"wavelet_lead cannot be {self.wavelet_lead!r}: choose from {', '.join(leads)}")
        time_ms, beat = average.mean_at_1_khz()
        onset_ms, end_ms = (1000 * (row - average.r_row) / average.rate_hz for row in qrs[:2])
        lead, onset = beat[:, names.index(wanted)], round(onset_ms - time_ms[0])
        powers = {family: scalograms.scalogram(lead, family) for family in scalograms.FAMILIES}
        event.morlet_late_uv2, event.gabor4_late_uv2, event.gabor8_late_uv2 = (
            round(scalograms.mean_power_uv2(power, family, scalograms.LATE, onset), 3)
            for family, power in powers.items()
        )
        event.gabor4_early_uv2 = round(
            scalograms.mean_power_uv2(powers["gabor4"], "gabor4", scalograms.EARLY, onset), 3
        )
        coefficients = crystals.crystals(lead, self.wavelet)
        costs = crystals.cost_functions(coefficients, onset - _COSTS_LEAD_MS, self.every_shift)
        lags = crystals.gauss_markov_lags_ms(costs)
        event.crystal_lag_ms = [None if np.isnan(lag) else float(lag) for lag in lags]
        event.gauss_markov_lag_ms = _late_mean(lags)
        event.dimension_lag_ms = _late_mean(crystals.gauss_markov_lags_ms(costs, "dimension"))
        early = costs["dimension"][crystals.EARLY_CRYSTALS, onset + scalograms.EARLY.ms[1]]
        event.early_dimension = round(float(early.mean()), 2)
        event.crystal_power_uv2 = costs["power"][:, -1].round(2).tolist()
        event.crystal_dimension = costs["dimension"][:, -1].round(2).tolist()
        return AveragedBeat(
            t=event.t,
            leads=leads,
            time_ms=time_ms,
            beat_uv=beat,
            magnitude_uv=np.interp(
                average.r_row + time_ms * average.rate_hz / 1000, np.arange(len(magnitude)), magnitude
            ),
            qrs_onset_ms=onset_ms,
            qrs_end_ms=end_ms,
            wavelet_lead=leads[names.index(wanted)],
            scalograms=powers,
            frequencies_hz={name: family.frequencies_hz.copy() for name, family in scalograms.FAMILIES.items()},
            crystal_hz=crystals.CRYSTAL_HZ.copy(),
            crystals_uv=coefficients,
            costs=costs,
        )


def _late_mean(lags_ms: Samples) -> float | None:
    late = lags_ms[crystals.LATE_CRYSTALS]
    return None if np.isnan(late).all() else round(float(np.nanmean(late)), 1)
