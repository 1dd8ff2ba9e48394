"""What each readable lead has to say this second: the model's chances, checked against plain measurements."""

import math
from typing import NamedTuple

from .lead_window import SHORT_S
from .observer import FEATURE_NAMES, Observation
from .rhythm_model import ARTEFACT, ORGANISED, RAPID_VT, SLOW_VT

RAPID_VT_BPM = 160.0
_FASTEST_VT_BPM, _FASTEST_FLUTTER_BPM = 290, 360
# Under both of these nothing in a lead repeats: drift and hiss stay below them, and beats hardly ever do.
_LEAST_LIKENESS, _LEAST_PERIODICITY = 0.8, 0.4
# Any of these marks beats: slopes that correlate by 0.7, a line at rest between them, or sharp complexes.
_BEAT_MARKS = {"short_beat_slope_likeness": 1.2, "short_quiet_share": 0.35, "short_beat_sharpness": 1.5}
# A tachycardia is steady if its wave and the envelope of its slope repeat at one rate.
_STEADY_REGULARITY, _SAME_LOG_RATE = 0.5, 0.1
# Flutter can be a sine wave, whose slope peaks twice in each cycle.
_SINE_REGULARITY, _SINE_SHARPNESS = 0.7, 1.4
# An isoelectric line is at rest for this share of the time.
_LEAST_REST = 0.25
# Under 68% of a wide complex's slope energy lies within 86 ms, and over 87% of a narrow one's.
_WIDE_SHARPNESS, _NARROW_SHARPNESS = 1.1, 2.0
# How much of the model's chance for the other side such a measurement takes away.
_MEASURED_SHARE = 0.9
_MEASURE_NAMES = ("wave_first_log_bpm", "envelope_first_log_bpm", "wave_first_peak", "quiet_share", "beat_sharpness")
_MEASURES = [[FEATURE_NAMES.index(f"{span}_{name}") for name in _MEASURE_NAMES] for span in ("short", "long")]
_RATE = FEATURE_NAMES.index("short_wave_first_log_bpm")
_REGULARITY = FEATURE_NAMES.index("short_wave_first_peak")
_MARKS = {FEATURE_NAMES.index(name): least for name, least in _BEAT_MARKS.items()}
_LIKENESS = FEATURE_NAMES.index("long_beat_slope_likeness")
_PERIODICITY = FEATURE_NAMES.index("long_envelope_best_peak")


class LeadView(NamedTuple):
    """`chances` are of the model's classes, and `regularity` is of the waves.

    `repeats` is about beats of any kind in the last 8 s, `shows_beats` about unshockable ones in the last 3 s.
    """

    channel: int
    chances: list[float]
    weight: float
    amplitudes_mv: list[float]
    typical_mv: float
    rate_bpm: float
    regularity: float
    repeats: bool
    shows_beats: bool


def view_leads(
    all_chances: list[list[float]], seen: Observation, readable: list[int], asystole_mv: float, rapid_vt_bpm: float
) -> list[LeadView]:
    leads = []
    for n in readable:
        read_s = seen.readable_s[n]
        chances, features, amplitudes_mv = all_chances[n], seen.features[n].tolist(), seen.amplitudes_mv[n][-read_s:]
        rate_bpm, typical_mv = math.exp(features[_RATE]), sorted(amplitudes_mv[-SHORT_S:])[SHORT_S // 2]
        if rapid_vt_bpm != RAPID_VT_BPM:
            vt = chances[RAPID_VT] + chances[SLOW_VT]
            chances[RAPID_VT] = vt * logistic((rate_bpm - rapid_vt_bpm) / 3)
            chances[SLOW_VT] = vt - chances[RAPID_VT]
        measured = {_measured(features, columns, rapid_vt_bpm) for columns in _MEASURES}
        if measured == {RAPID_VT}:
            _move(chances, (SLOW_VT, ORGANISED), RAPID_VT)
        elif measured == {ORGANISED}:
            _move(chances, (RAPID_VT,), ORGANISED)
        marked = any(features[column] >= least for column, least in _MARKS.items())
        # A lead of noise has little to say, and neither has one that is nearly dead.
        alive = min(typical_mv / (2 * asystole_mv), 1.0) ** 2
        # The beats of rapid VT are alike too.
        racing = rate_bpm > rapid_vt_bpm and features[_REGULARITY] >= _STEADY_REGULARITY
        shows_beats = chances[ORGANISED] + chances[SLOW_VT] > 0.5 and marked and not racing
        repeats = features[_LIKENESS] >= _LEAST_LIKENESS or features[_PERIODICITY] >= _LEAST_PERIODICITY
        lead = LeadView(
            channel=n,
            chances=chances,
            weight=(1.02 - chances[ARTEFACT]) * (alive + 1e-3),
            amplitudes_mv=amplitudes_mv,
            typical_mv=typical_mv,
            rate_bpm=rate_bpm,
            regularity=features[_REGULARITY] * (rate_bpm <= _FASTEST_VT_BPM),
            # A glance may hold a single beat.
            repeats=repeats or (shows_beats and read_s <= SHORT_S),
            shows_beats=shows_beats,
        )
        leads.append(lead)
    return leads


def _measured(features: list[float], columns: list[int], rapid_vt_bpm: float) -> int | None:
    """The class of a steady tachycardia above the limit, if its complexes are plainly wide or plainly narrow."""
    log_bpm, envelope_log_bpm, regularity, rest, sharpness = (features[column] for column in columns)
    rate_bpm = math.exp(log_bpm)
    steady = regularity >= _STEADY_REGULARITY and abs(log_bpm - envelope_log_bpm) < _SAME_LOG_RATE
    sine = regularity >= _SINE_REGULARITY and abs(log_bpm + math.log(2) - envelope_log_bpm) < _SAME_LOG_RATE
    if sine and rest < _LEAST_REST and sharpness < _SINE_SHARPNESS and rapid_vt_bpm < rate_bpm <= _FASTEST_FLUTTER_BPM:
        return RAPID_VT
    if not (steady and rapid_vt_bpm < rate_bpm <= _FASTEST_VT_BPM):
        return None
    if rest < _LEAST_REST:
        return RAPID_VT if sharpness < _WIDE_SHARPNESS else None
    return ORGANISED if sharpness >= _NARROW_SHARPNESS else None


def _move(chances: list[float], sources: tuple[int, ...], target: int) -> None:
    for source in sources:
        chances[target] += _MEASURED_SHARE * chances[source]
        chances[source] *= 1 - _MEASURED_SHARE


def logistic(log_odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds / 2)
