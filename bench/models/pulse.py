"""Rebuild the shipped pulse model: `python -m bench.models.pulse [OUT.json]`. No wrist recording goes into it."""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from bench.models._pulse_corpus import Case, case
from bench.models._pulse_frames import cleaned, cues_of, maps_of
from bench.models._pulse_networks import fit_presence, fit_tracker
from cardiostream.operators.model_file import Provenance, save_model
from cardiostream.operators.pulse.model import KIND, SHIPPED, VERSION, Parameters, PresenceWeights, TrackerWeights

# Seconds in a recording, and how many have a pulse, none, and a troubled one. The short ones teach how to begin.
LONG, SHORT = (135, 1700, 3200, 1300), (19, 3500, 7000, 1200)
TRACKER_CASES, TRACKER_EPOCHS, PRESENCE_STEPS = 1700, 7, 2800
# A track that is this far off is not on the pulse, though there is one.
ASTRAY_BPM, ASTRAY_IRREGULAR_BPM = 8.0, 50.0
# In more motion than this an irregular pulse cannot be told from noise, and is not taught as one.
READABLE_IRREGULAR_G = 0.2


def cases(seconds: int, worn: int, unworn: int = 0, troubled: int = 0) -> Iterator[Case]:
    yield from (cleaned(case(seed, seconds, True)) for seed in range(worn))
    yield from (cleaned(case(seed, seconds, False)) for seed in range(unworn))
    yield from (cleaned(case(10_000 + seed, seconds, True, troubled=True)) for seed in range(troubled))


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
        rows.append((cues, np.where(unscored, np.nan, each.present), np.where(unscored, np.nan, misses)))
    return [np.array(column, np.float32) for column in zip(*rows, strict=True)]


def save(path: Path, tracker: TrackerWeights, presence: PresenceWeights) -> None:
    data = (
        "Simulated motion, noise and pulses, and the finger PPG of two thirds of the patients of MIMIC PERform AF "
        "and of the PhysioNet/CinC Challenge 2015 subset, under simulated motion"
    )
    licence = "MIT. The data are under ODC-By (PhysioNet) and ODbL (MIMIC PERform AF)."
    validation = {"method": "python -m bench.accuracy pulse: real wrists, and noise and patients that were left out"}
    parts = (
        {name: values.astype(float).round(5).tolist() for name, values in part._asdict().items()}
        for part in (tracker, presence)
    )
    path.parent.mkdir(exist_ok=True)
    save_model(path, KIND, VERSION, Provenance(data, licence, validation), Parameters(*parts))


def main(path: Path) -> None:
    tracker = tracker_weights()
    sets = [lessons(cases(*each), tracker) for each in (LONG, SHORT)]
    save(path, tracker, fit_presence(sets, PRESENCE_STEPS, np.random.default_rng(1)))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else SHIPPED)
