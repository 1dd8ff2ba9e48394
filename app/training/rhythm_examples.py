"""Training examples: varied clips, run through the very code that describes a live ECG."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...operators.shock.decision import FULL_READING_S
from ...operators.shock.lead_window import SHORT_S
from ...operators.shock.observer import Observer
from ...operators.shock.rhythm_model import ARTEFACT, ORGANISED, RAPID_VT, SLOW_VT, VF
from ...operators.wavelets.scalogram import PseudoDifferential
from ...stream.signal import Channel, Samples, Signal
from .rhythm_clips import LABELS, RATE_HZ, Clip, Stretch, cut, with_salvos
from .rhythm_noise import disturbed, made_up_artefact

NEVER_HELD_OUT = -1
_CLIP_S = 14
_LOOKS_AT_S = (8, 11, 14)
_CLIPS_AT_ONCE = 32
_SHARES = {"vf": 0.25, "vt": 0.15, "organised": 0.54, "asystole": 0.02, "artefact": 0.04}
_MADE_UP_ARTEFACT_SHARE = 0.025
_CHANGE_SHARE = 0.12
_LATE_START_SHARE = 0.12
# A clip counts as its new rhythm once that has lasted this long.
_NEW_RHYTHM_S = 3.0
# A lead this quiet during VF or VT is a dead lead, and no example of either.
_LEAST_SHOCKABLE_MV = 0.08


class Examples(NamedTuple):
    features: NDArray[np.float32]
    kinds: NDArray[np.int64]
    folds: NDArray[np.int64]


def ecg_signal(leads: int) -> Signal:
    return Signal("ecg", RATE_HZ, tuple(Channel(f"ecg{n}", "ecg", "mV") for n in range(leads)))


def make_examples(
    stretches: Sequence[Stretch],
    folds: Mapping[str, int],
    count: int,
    operator: PseudoDifferential,
    advance: Callable[[int], object] = lambda _: None,
    seed: int = 0,
) -> Examples:
    """About `count` examples. None mixes patients of different folds."""
    drawer, found, made = _Drawer(stretches, folds, seed), [], 0
    while made < count:
        clips, kinds, starts_s, clip_folds = zip(*(drawer.draw() for _ in range(_CLIPS_AT_ONCE)), strict=True)
        table, kind = np.column_stack(clips), np.array(kinds)
        observer = Observer(ecg_signal(_CLIPS_AT_ONCE), operator)
        for t in range(1, _CLIP_S + 1):
            observer.advance(table[(t - 1) * RATE_HZ : t * RATE_HZ])
            if t in _LOOKS_AT_S:
                seen = observer.observe()
                quiet = np.median(np.array(seen.amplitudes_mv)[:, -SHORT_S:], axis=1) < _LEAST_SHOCKABLE_MV
                keep = (np.array(seen.readable_s) >= FULL_READING_S) & (t - np.array(starts_s) >= _NEW_RHYTHM_S)
                keep &= ~(quiet & np.isin(kind, (VF, RAPID_VT)))
                found.append((seen.features[keep], kind[keep], np.array(clip_folds)[keep]))
                # A batch always counts for something, so that unreadable data cannot loop for ever.
                made += max(int(keep.sum()), 1)
        advance(min(made, count))
    return Examples(*map(np.concatenate, zip(*found, strict=True)))


def _chances(stretches: Sequence[Stretch]) -> Samples:
    """Each kind of rhythm has a fixed share, within which a patient counts by the root of their time."""
    kinds = ["vt" if stretch.label.endswith("_vt") else stretch.label for stretch in stretches]
    lengths: Counter[tuple[str, str]] = Counter()
    for kind, stretch in zip(kinds, stretches, strict=True):
        lengths[kind, stretch.patient] += len(stretch.samples)
    chances = np.array(
        [
            s.weight * len(s.samples) / np.sqrt(lengths[kind, s.patient])
            for kind, s in zip(kinds, stretches, strict=True)
        ]
    )
    for kind in set(kinds):
        members = np.array(kinds) == kind
        chances[members] *= _SHARES[kind] / chances[members].sum()
    return chances


class _Drawer:
    def __init__(self, stretches: Sequence[Stretch], folds: Mapping[str, int], seed: int) -> None:
        self._stretches, self._random = stretches, np.random.default_rng(seed)
        self._folds = np.array([folds.get(stretch.patient, NEVER_HELD_OUT) for stretch in stretches])
        chances = _chances(stretches)
        self._all = np.cumsum(chances)
        self._within, self._noises = {}, {}
        for fold in set(self._folds.tolist()):
            allowed = np.isin(self._folds, (fold, NEVER_HELD_OUT))
            self._within[fold] = np.cumsum(chances * allowed)
            self._noises[fold] = [s for s, ok in zip(stretches, allowed, strict=True) if ok and s.label == "artefact"]

    def _pick(self, cumulative: Samples) -> int:
        return int(np.searchsorted(cumulative, self._random.random() * cumulative[-1], "right"))

    def draw(self) -> tuple[Samples, int, float, int]:
        """A clip, its class, the second at which that rhythm begins, and its fold."""
        random, count, clip = self._random, _CLIP_S * RATE_HZ, None
        if random.random() < _MADE_UP_ARTEFACT_SHARE:
            return disturbed(Clip(made_up_artefact(count, random), ARTEFACT), (), random), ARTEFACT, 0, NEVER_HELD_OUT
        choice = random.random()
        wanted = count if choice > _CHANGE_SHARE + _LATE_START_SHARE else int(random.uniform(5.7, 11) * RATE_HZ)
        for _ in range(100):
            index = self._pick(self._all)
            if clip := cut(self._stretches[index], wanted, random):
                break
        clip = clip or Clip(np.full(count, np.nan), ARTEFACT)
        fold, samples = int(self._folds[index]), np.full(count, np.nan)
        if (
            clip.kind in (SLOW_VT, ORGANISED)
            and not clip.fast
            and random.random() < (0.4 if clip.kind == SLOW_VT else 0.15)
        ):
            clip = clip._replace(samples=with_salvos(clip.samples, random))
        start = count - len(clip.samples)
        samples[start:] = clip.samples
        if start > RATE_HZ and (choice < _CHANGE_SHARE or (wanted == count and random.random() < 0.2)):
            self._put_before(samples, start, fold, LABELS[self._stretches[index].label])
        return disturbed(clip._replace(samples=samples), self._noises[fold], random), clip.kind, start / RATE_HZ, fold

    def _put_before(self, samples: Samples, start: int, fold: int, shockable: bool) -> None:
        """Lead up to the clip with a rhythm of the other side, so that the model learns onset and conversion."""
        for _ in range(10):
            other = self._stretches[self._pick(self._within[fold])]
            if LABELS[other.label] != shockable and (clip := cut(other, start, self._random)):
                before = clip.samples - clip.samples[-1] + samples[start]
                size = np.std(samples[start:]) / (np.std(before) + 1e-6) * self._random.uniform(0.5, 2)
                samples[start - len(before) : start] = samples[start] + (before - samples[start]) * min(size, 4)
                return
