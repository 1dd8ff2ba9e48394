"""The seconds in which the test of presence is tempted to see a pulse, rightly or not: what its review learns from."""

import functools
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np

from bench.models._gait_corpus import gait_case
from bench.models._pulse_corpus import Case, case, plain_case
from bench.models._pulse_frames import cleaned, each_second
from bench.models._review_corpus import (
    bare_case,
    bedside_case,
    faint_case,
    reshaped_case,
    resting_case,
    textbook_case,
    with_dropouts,
)
from bench.models.pulse import unscored
from cardiostream.operators.pulse.cues import Cues
from cardiostream.operators.pulse.model import Limits, PulseModel
from cardiostream.operators.pulse.presence import Presence
from cardiostream.operators.pulse.spectra import BIN_BPM, HIGH, LOW
from cardiostream.operators.pulse.tracker import RateTracker

LONG_S, SHORT_S = 135, 19
# Each sort of recording: its maker, how many long and short ones, and the weight of a second in which it deceives.
# Breathing, recorded noise and a gait with no accelerometer deceive so often that they need no more weight.
SORTS = (
    (functools.partial(case, worn=True), 14_000, 18_000, 8),
    (functools.partial(case, worn=True, troubled=True), 14_000, 6000, 8),
    (functools.partial(case, worn=False), 22_000, 45_000, 8),
    (functools.partial(case, worn=True, recorded=True), 2000, 3000, 4),
    (functools.partial(case, worn=False, recorded=True), 1500, 6000, 1),
    (functools.partial(faint_case, worn=True), 4000, 6000, 1),
    (functools.partial(faint_case, worn=False), 4000, 6000, 1),
    (plain_case, 4000, 20_000, 1),
    (bedside_case, 6000, 9000, 1),
    (bare_case, 80_000, 220_000, 8),
    (functools.partial(gait_case, worn=False, sensed=False), 3000, 14_000, 0.3),
    (functools.partial(gait_case, worn=True, sensed=False), 1200, 3000, 1),
    (functools.partial(gait_case, worn=False, sensed=True), 4000, 6000, 3),
    (functools.partial(gait_case, worn=True, sensed=True), 4000, 6000, 1),
    (reshaped_case, 3000, 8000, 1),
    (resting_case, 7000, 25_000, 1),
    (textbook_case, 3000, 20_000, 1),
)
# Each sort has this many seeds, beyond those that the test of presence was trained and calibrated on.
SEEDS, FIRST_SEED = 1_000_000, 2_000_000
DROPOUT_SHARE = 0.12
# The test's log odds at which it is tempted, deceived, and sure.
TEMPTED, DECEIVED, SURE = -3.0, 3.0, 8.0
# Seconds with a pulse abound, so only these shares are kept: of the sure ones, and of the others.
SURE_SHARE, UNSURE_SHARE = 0.1, 0.3


class Lessons(NamedTuple):
    """For each second: what the review is given, whether there was a pulse, and how often to draw it."""

    waves: np.ndarray
    rates_bpm: np.ndarray
    grounds: np.ndarray
    present: np.ndarray
    weights: np.ndarray


def tempting(made: Case, model: PulseModel) -> list[np.ndarray]:
    """Columns for the tempting frames: the frame's number, wave, tracked rate, grounds, motion in g and given rate."""
    tracker, cues, rows, asked = RateTracker(model.tracker, LOW * BIN_BPM, (HIGH - 1) * BIN_BPM), None, [], []
    presence = Presence(model.presence, Limits(TEMPTED, TEMPTED, TEMPTED), 0)
    for number, (spectra, fresh) in enumerate(each_second(cleaned(made))):
        cues = cues or Cues(spectra)
        if not fresh:
            for stage in (spectra, cues, presence):
                stage.forget()
            continue
        track = tracker.update(spectra.maps)
        given_bpm = track[0] + presence.update(cues.read(track), lambda grounds: asked.append(grounds) or 0.0)
        if asked:
            wave = spectra.best_wave()
            rows.append((number, 100 * wave / np.nanmax(abs(wave)), track[0], asked.pop(), spectra.motion_g, given_bpm))
    return [np.array(column) for column in zip(*rows, strict=True)]


def _lessons_of(model: PulseModel, recipe: tuple[int, int, int]) -> Lessons | None:
    sort, seed, seconds = recipe
    make, _, _, deceit_weight = SORTS[sort]
    random, made = np.random.default_rng([seed, seconds, 6]), make(seed, seconds)
    if not (columns := tempting(with_dropouts(made, random) if random.random() < DROPOUT_SHARE else made, model)):
        return None
    at, waves, rates_bpm, grounds, motion_g, given_bpm = columns
    log_odds, present = grounds[:, -1], made.present[at]
    idle = np.isnan(present) | unscored(made._replace(present=present), made.bpm[at] - given_bpm, motion_g)
    # A patient's PPG may show nothing of the heart's beats, and then it is no lesson.
    idle |= (made.kind == "bedside") & (log_odds < 0)
    of_pulses = np.where(log_odds > SURE, SURE_SHARE, UNSURE_SHARE) * (2 if seconds == SHORT_S else 1)
    kept = ~idle & (random.random(len(at)) < np.where(present == 1, of_pulses, np.where(log_odds > 0, 1, 0.5)))
    weights = np.where((present == 0) & (log_odds > DECEIVED), deceit_weight, 1)
    return Lessons(*(each[kept].astype(np.float16) for each in (waves, rates_bpm, grounds, present, weights)))


def lessons(model: PulseModel) -> Lessons:
    recipes = [
        (sort, FIRST_SEED + sort * SEEDS + seed, seconds)
        for sort, (_, *counts, _) in enumerate(SORTS)
        for seconds, count in zip((LONG_S, SHORT_S), counts, strict=True)
        for seed in range(count)
    ]
    with Pool() as pool:
        found = filter(None, pool.imap(functools.partial(_lessons_of, model), recipes, chunksize=200))
        return Lessons(*(np.concatenate(column) for column in zip(*found, strict=True)))
