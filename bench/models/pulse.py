"""Rebuild the shipped pulse model: `python -m bench.models.pulse [OUT.json]`. No wrist recording goes into it."""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from bench.models._pulse_corpus import Case, case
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

# Seconds in a recording, and how many have a pulse, none, and a troubled one. The short ones teach how to begin.
LONG, SHORT = (135, 4000, 11000, 3500), (19, 10000, 24000, 4000)
TRACKER_CASES, TRACKER_EPOCHS, PRESENCE_STEPS = 5000, 5, 9000
# Of this many new long recordings with no pulse, this share may pass for one at some second.
CALIBRATION_CASES, FOOLED_SHARE = 5000, 0.001
# Once proved, a pulse is seen at odds of 9 to 1, and kept while it is likelier than not.
TO_SEE, TO_KEEP = 2.2, 0.0
# A track that is this far off is not on the pulse, though there is one.
ASTRAY_BPM, ASTRAY_IRREGULAR_BPM = 8.0, 50.0
# In more motion than this an irregular pulse cannot be told from noise, and is not taught as one.
READABLE_IRREGULAR_G = 0.2


def cases(seconds: int, worn: int, unworn: int = 0, troubled: int = 0, first: int = 0) -> Iterator[Case]:
    yield from (cleaned(case(first + seed, seconds, True)) for seed in range(worn))
    yield from (cleaned(case(first + seed, seconds, False)) for seed in range(unworn))
    yield from (cleaned(case(first + worn + seed, seconds, True, troubled=True)) for seed in range(troubled))


def tracker_weights() -> TrackerWeights:
    chosen = list(cases(LONG[0], TRACKER_CASES))
    maps = np.fromiter(map(maps_of, chosen), (np.float32, maps_of(chosen[0]).shape), len(chosen))
    bpm, irregular = np.array([each.bpm for each in chosen]), np.array([each.irregular for each in chosen])
    return fit_tracker(maps, bpm, irregular, TRACKER_EPOCHS, np.random.default_rng(0))


def lessons(chosen: Iterable[Case], tracker: TrackerWeights) -> list[np.ndarray]:
    """Cues, labels and the tracker's misses. Nothing is asked of a second with no frame, or a track astray."""
    rows = []
    for each in chosen:
        cues, rates, motion_g = cues_of(each, tracker)
        misses = each.bpm - rates
        unscored = np.isnan(rates) | (abs(misses) > (ASTRAY_IRREGULAR_BPM if each.irregular else ASTRAY_BPM))
        unscored |= each.irregular & (each.present == 1) & (motion_g > READABLE_IRREGULAR_G)
        rows.append(
            (cues.astype(np.float16), np.where(unscored, np.nan, each.present), np.where(unscored, np.nan, misses))
        )
    return [np.array(column, np.float16) for column in zip(*rows, strict=True)]


def proof(presence: PresenceWeights, tracker: TrackerWeights) -> float:
    """The log odds that noise seldom reaches, though it has a new chance every second."""
    values, _, _ = lessons(cases(LONG[0], 0, CALIBRATION_CASES, first=1_000_000), tracker)
    return round(float(np.quantile(log_odds(presence, values).max(axis=1), 1 - FOOLED_SHARE)), 1)


def save(path: Path, model: PulseModel) -> None:
    data = (
        "Simulated motion, noise and pulses, and the finger PPG of two thirds of the patients of MIMIC PERform AF "
        "and of the PhysioNet/CinC Challenge 2015 subset, under simulated motion"
    )
    licence = "MIT. The data are under ODC-By (PhysioNet) and ODbL (MIMIC PERform AF)."
    validation = {"method": "python -m bench.accuracy pulse: real wrists, and noise and patients that were left out"}
    parts = (
        {name: values.astype(float).round(5).tolist() for name, values in part._asdict().items()}
        for part in (model.tracker, model.presence)
    )
    path.parent.mkdir(exist_ok=True)
    save_model(path, KIND, VERSION, Provenance(data, licence, validation), Parameters(*parts, model.limits))


def main(path: Path) -> None:
    tracker = tracker_weights()
    sets = [lessons(cases(*each), tracker) for each in (LONG, SHORT)]
    presence = fit_presence(sets, PRESENCE_STEPS, np.random.default_rng(1))
    limits = Limits(max(proof(presence, tracker), TO_SEE), TO_SEE, TO_KEEP)
    save(path, PulseModel(tracker, presence, limits))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else SHIPPED)
