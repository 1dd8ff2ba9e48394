"""Mixes of recordings, and the tables that the test of presence learns from."""

import functools
from collections.abc import Callable
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np

from bench.models._pulse_corpus import Case, case, plain_case
from bench.models._pulse_frames import cleaned, cues_of
from cardiostream.operators.pulse.model import TrackerWeights

# A track that is this far off is not on the pulse, though there is one.
ASTRAY_BPM, ASTRAY_IRREGULAR_BPM = 8.0, 50.0
# In more motion than this an irregular pulse cannot be told from noise, and is not taught as one.
READABLE_IRREGULAR_G = 0.2
# Cases with real noise take their seeds from this far on, so that they repeat no other case's pulse or motion.
RECORDED_SEEDS = 500_000

Recipe = Callable[[], Case]


class Mix(NamedTuple):
    """The length of the recordings, the first seed, and how many there are of each sort."""

    seconds: int
    first: int = 0
    worn: int = 0
    unworn: int = 0
    troubled: int = 0
    plain: int = 0
    recorded_worn: int = 0
    recorded_unworn: int = 0

    def recipes(self) -> list[Recipe]:
        sorts = (
            (self.worn, 0, case, {"worn": True}),
            (self.unworn, 0, case, {"worn": False}),
            (self.troubled, self.worn, case, {"worn": True, "troubled": True}),
            (self.plain, 0, plain_case, {}),
            (self.recorded_worn, RECORDED_SEEDS, case, {"worn": True, "recorded": True}),
            (self.recorded_unworn, RECORDED_SEEDS, case, {"worn": False, "recorded": True}),
        )
        return [
            functools.partial(make, self.first + skipped + seed, self.seconds, **options)
            for count, skipped, make, options in sorts
            for seed in range(count)
        ]


def _lesson(tracker: TrackerWeights, recipe: Recipe) -> list[np.ndarray]:
    """Nothing is asked of a second with no frame, or with a track astray."""
    made = cleaned(recipe())
    cues, rates, motion_g = cues_of(made, tracker)
    misses = made.bpm - rates
    unscored = np.isnan(rates) | (abs(misses) > (ASTRAY_IRREGULAR_BPM if made.irregular else ASTRAY_BPM))
    unscored |= made.irregular & (made.present == 1) & (motion_g > READABLE_IRREGULAR_G)
    targets = (np.where(unscored, np.nan, each) for each in (made.present, misses))
    return [each.astype(np.float16) for each in (cues, *targets)]


def lessons(recipes: list[Recipe], tracker: TrackerWeights, workers: int | None = None) -> list[np.ndarray]:
    """For each recording and second: the wave and cues, the label, and the true rate less the tracked one."""
    with Pool(workers) as pool:
        rows = pool.map(functools.partial(_lesson, tracker), recipes, chunksize=50)
    return [np.array(column) for column in zip(*rows, strict=True)]
