"""Rebuild the shipped pulse model: `python -m bench.models.pulse [OUT.json]`. No wrist recording goes into it.

`bench.models.pulse_review` then adds its review.
"""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from bench.models._pulse_corpus import Case, case, plain_case
from bench.models._pulse_frames import cleaned, cues_of, maps_of
from bench.models._pulse_presence import fit_presence, log_odds
from bench.models._pulse_tracker import fit_tracker
from cardiostream.operators.model_file import Provenance, save_model
from cardiostream.operators.pulse.model import (
    KIND,
    SHIPPED,
    VERSION,
    Limits,
    Parameters,
    PresenceWeights,
    PulseModel,
    TrackerWeights,
)

# Seconds in a recording, and how many have a pulse, none, a troubled one and a plain one. The short teach the start.
LONG, SHORT = (135, 4000, 11000, 3500, 700), (19, 10000, 24000, 4000, 2500)
TRACKER_CASES, TRACKER_EPOCHS, PRESENCE_STEPS = 5000, 5, 9000
# Of so many new recordings with no pulse, so many may pass for one: at any second of a long one, and at the first.
FOOLED_EVER, FOOLED_AT_ONCE = (5000, 5), (20_000, 10)
# Once proved, a pulse is seen at odds of 9 to 1, and kept while it is likelier than not.
TO_SEE, TO_KEEP = 2.2, 0.0
# A track that is this far off is not on the pulse, though there is one.
ASTRAY_BPM, ASTRAY_IRREGULAR_BPM = 8.0, 50.0
# In more motion than this an irregular pulse cannot be told from noise, and is not taught as one.
READABLE_IRREGULAR_G = 0.2


def cases(
    seconds: int, worn: int, unworn: int = 0, troubled: int = 0, plain: int = 0, first: int = 0
) -> Iterator[Case]:
    yield from (cleaned(case(first + seed, seconds, True)) for seed in range(worn))
    yield from (cleaned(case(first + seed, seconds, False)) for seed in range(unworn))
    yield from (cleaned(case(first + worn + seed, seconds, True, troubled=True)) for seed in range(troubled))
    yield from (cleaned(plain_case(first + seed, seconds)) for seed in range(plain))


def tracker_weights() -> TrackerWeights:
    chosen = list(cases(LONG[0], TRACKER_CASES))
    maps = np.fromiter(map(maps_of, chosen), (np.float32, maps_of(chosen[0]).shape), len(chosen))
    bpm, irregular = np.array([each.bpm for each in chosen]), np.array([each.irregular for each in chosen])
    return fit_tracker(maps, bpm, irregular, TRACKER_EPOCHS, np.random.default_rng(0))


def unscored(case: Case, misses: np.ndarray, motion_g: np.ndarray) -> np.ndarray:
    """The seconds with a track astray, or with an irregular pulse in too much motion."""
    astray = abs(misses) > (ASTRAY_IRREGULAR_BPM if case.irregular else ASTRAY_BPM)
    return astray | (case.irregular & (case.present == 1) & (motion_g > READABLE_IRREGULAR_G))


def lessons(chosen: Iterable[Case], tracker: TrackerWeights) -> list[np.ndarray]:
    """Cues, labels and the tracker's misses. Nothing is asked of a second with no frame, or a track astray."""
    rows = []
    for each in chosen:
        cues, rates, motion_g = cues_of(each, tracker)
        misses = each.bpm - rates
        idle = np.isnan(rates) | unscored(each, misses, motion_g)
        rows.append((cues.astype(np.float16), np.where(idle, np.nan, each.present), np.where(idle, np.nan, misses)))
    return [np.array(column, np.float16) for column in zip(*rows, strict=True)]


def calibrated(presence: PresenceWeights, tracker: TrackerWeights) -> Limits:
    """Limits that noise seldom reaches, though it has a new chance every second."""

    def seldom_reached(seconds: int, count: int, fooled: int, frames: int | None = None) -> float:
        values, _, _ = lessons(cases(seconds, 0, count, first=1_000_000), tracker)
        highest = log_odds(presence, values[:, :frames]).max(axis=1)
        return max(round(float(np.quantile(highest, 1 - fooled / count)), 1), TO_SEE)

    ever, at_once = seldom_reached(LONG[0], *FOOLED_EVER), seldom_reached(SHORT[0], *FOOLED_AT_ONCE, frames=1)
    return Limits(ever, TO_SEE, TO_KEEP, round(max(ever - at_once, 0.0), 1))


def save(path: Path, model: PulseModel) -> None:
    data = (
        "Simulated motion, noise and pulses, and the finger PPG of two thirds of the patients of MIMIC PERform AF "
        "and of the PhysioNet/CinC Challenge 2015 subset, under simulated motion"
    )
    if model.review:
        data += ". For the review, also the first 20 minutes of the MIT-BIH Noise Stress Test's noises"
    licence = "MIT. The data are under ODC-By (PhysioNet) and ODbL (MIMIC PERform AF)."
    validation = {"method": "python -m bench.accuracy pulse: real wrists, and noise and patients that were left out"}
    tracker, presence, review = (
        part and {name: values.astype(float).round(5).tolist() for name, values in part._asdict().items()}
        for part in (model.tracker, model.presence, model.review)
    )
    path.parent.mkdir(exist_ok=True)
    parameters = Parameters(tracker, presence, model.limits, review)
    save_model(path, KIND, VERSION, Provenance(data, licence, validation), parameters)


def main(path: Path) -> None:
    tracker = tracker_weights()
    sets = [lessons(cases(*each), tracker) for each in (LONG, SHORT)]
    presence = fit_presence(sets, PRESENCE_STEPS, np.random.default_rng(1))
    save(path, PulseModel(tracker, presence, calibrated(presence, tracker)))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else SHIPPED)
