"""Judging the rhythm stage on patients that its model has not seen."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression

from ...operators.shock.decision import Decision, Limits
from ...operators.shock.observer import FEATURE_NAMES, Observation, Observer
from ...operators.shock.rhythm_model import RhythmModel
from ...operators.wavelets.scalogram import PseudoDifferential
from ...stream.signal import Samples
from .rhythm_clips import LABELS, RATE_HZ, Stretch
from .rhythm_examples import UNLABELLED, Examples, ecg_signal

FOLDS = 5
SETTLED_S = 6
_LONGEST_S = 120
_SHUFFLED_CLIPS = 100


def assign_folds(stretches: Sequence[Stretch]) -> dict[str, int]:
    """Deals patients out in turn, those with the rarer rhythms first, so that each fold has some of each."""
    lengths: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
    for stretch in stretches:
        if stretch.patient:
            lengths[stretch.label][stretch.patient] += len(stretch.samples)
    folds: dict[str, int] = {}
    for label in ("rapid_vt", "vf", "slow_vt", "asystole", "organised", "artefact"):
        for patient in sorted(lengths[label], key=lambda name: (-lengths[label][name], name)):
            folds.setdefault(patient, len(folds) % FOLDS)
    return folds


class Judged(NamedTuple):
    """One entry for each second judged. `evidence` is NaN where a rule decided, not the model."""

    labels: NDArray[np.str_]
    patients: NDArray[np.str_]
    evidence: Samples
    probability: Samples
    advice: NDArray[np.str_]

    @property
    def truth(self) -> NDArray[np.bool_]:
        return np.array([LABELS[label] for label in self.labels.tolist()])


def watch(stretch: Stretch, operator: PseudoDifferential) -> list[Observation]:
    """What the live stage would see of the middle of a stretch, second by second."""
    seconds = min(len(stretch.samples) // RATE_HZ, _LONGEST_S)
    start = (len(stretch.samples) - seconds * RATE_HZ) // 2
    observer, seen = Observer(ecg_signal(stretch.samples.shape[1]), operator), []
    for first in range(start, start + seconds * RATE_HZ, RATE_HZ):
        observer.advance(np.array(stretch.samples[first : first + RATE_HZ], float, order="C"))
        seen.append(observer.observe())
    return seen


def judge(watched: Mapping[Stretch, list[Observation]], models: Mapping[str, RhythmModel]) -> Judged:
    """The whole decision on each stretch, with its patient's model, once the advice has had time to settle."""
    rows = []
    for stretch, seconds in watched.items():
        decision = Decision(models[stretch.patient], Limits(), stretch.samples.shape[1])
        for t, seen in enumerate(seconds, 1):
            said = decision.step(t, seen)
            if t >= SETTLED_S:
                evidence = decision.evidence if decision.weighed else np.nan
                rows.append((stretch.label, stretch.patient, evidence, said.probability or 0.0, said.advice))
    return Judged(*map(np.array, zip(*rows, strict=True)))


def calibration(judged: Judged) -> tuple[float, float]:
    """Platt's slope and offset. They are bounded, since a small set can be parted without a single error."""
    known = np.isfinite(judged.evidence)
    if len(set(judged.truth[known])) < 2:
        return 1.0, 0.0
    fitted = LogisticRegression().fit(judged.evidence[known, None], judged.truth[known])
    return round(float(np.clip(fitted.coef_[0, 0], 0.6, 2)), 3), round(float(np.clip(fitted.intercept_[0], -1, 1)), 3)


def shares_right(judged: Judged) -> dict[str, str]:
    """For each label, the share of seconds with the right advice, and its 95% interval over patients."""
    right, table = (judged.advice == "shock") == judged.truth, {}
    for label in (label for label in LABELS if label in judged.labels):
        rows = judged.labels == label
        patient = np.unique(judged.patients[rows], return_inverse=True)[1]
        hits, seconds = np.bincount(patient, right[rows]), np.bincount(patient)
        draws = np.random.default_rng(0).integers(len(hits), size=(2000, len(hits)))
        low, high = np.percentile(hits[draws].sum(axis=1) / seconds[draws].sum(axis=1), (2.5, 97.5))
        spread = f"{low:.1%} to {high:.1%}; " if len(hits) >= FOLDS else ""
        table[label] = f"{right[rows].mean():.1%} ({spread}seconds {rows.sum()}, patients {len(hits)})"
    return table | {"undecided, of all seconds": f"{np.mean(judged.advice == 'undecided'):.1%}"}


def feature_importance(examples: Examples, models: Sequence[RhythmModel], count: int = 20) -> dict[str, float]:
    """The features whose shuffling most raises the log loss on held-out examples."""
    random, rises = np.random.default_rng(0), np.zeros(len(FEATURE_NAMES))
    for fold, model in enumerate(models):
        held_out = examples.of(np.flatnonzero(examples.folds == fold)[:_SHUFFLED_CLIPS])
        if (held_out.kinds == UNLABELLED).all():
            continue
        intact = log_loss(model, held_out)
        for column in range(len(FEATURE_NAMES)):
            shuffled = held_out.features.copy()
            random.shuffle(shuffled[..., column])
            rises[column] += (log_loss(model, held_out._replace(features=shuffled)) - intact) / len(models)
    return {FEATURE_NAMES[column]: float(rises[column]) for column in np.argsort(-rises)[:count]}


def log_loss(model: RhythmModel, examples: Examples) -> float:
    """The mean over the labelled seconds."""
    clips, seconds = examples.kinds.shape
    memory, right = model.blank_memory(clips), np.empty((clips, seconds))
    for t in range(seconds):
        right[:, t] = model(examples.features[:, t], memory)[np.arange(clips), examples.kinds[:, t]]
        memory[:, ~examples.readable[:, t]] = 0
    return float(-np.log(right[examples.kinds != UNLABELLED] + 1e-9).mean())
