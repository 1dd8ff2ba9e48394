"""Training examples: varied clips, run through the very code that describes a live ECG."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...operators.shock.lead_window import GLANCE_S, SHORT_S
from ...operators.shock.observer import Observer
from ...operators.shock.rhythm_model import ARTEFACT, ORGANISED, RAPID_VT, SLOW_VT, VF
from ...operators.wavelets.scalogram import PseudoDifferential
from ...stream.signal import Channel, Samples, Signal
from .rhythm_clips import LABELS, RATE_HZ, Clip, Stretch, cut, flutters, with_salvos
from .rhythm_noise import compressions, disturbed, made_up_artefact, with_compressions

NEVER_HELD_OUT = UNLABELLED = -1
_CLIP_S = 20
_CLIPS_AT_ONCE = 32
_SHARES = {"vf": 0.23, "flutter": 0.03, "vt": 0.15, "organised": 0.53, "asystole": 0.02, "artefact": 0.04}
_MADE_UP_ARTEFACT_SHARE = 0.02
_CHANGE_SHARE = 0.4
# How often a splice goes between shockable and not. The others teach that a change alone means nothing.
_CROSSING_SHARE, _CROSSING_SHARE_AT_AN_END = 0.7, 0.3
_SALVO_SHARES = {SLOW_VT: 0.4, ORGANISED: 0.15}
_COMPRESSED_SHARE = 0.2
# Of the splices to a rhythm that is not shockable, these go to compressions over a still heart.
_STILL_HEART_SHARE = 0.12
# A clip counts as its new rhythm once that has lasted this long.
_NEW_RHYTHM_S = 1.5
# A lead this quiet during VF or VT is a dead lead, and no example of either.
_LEAST_SHOCKABLE_MV = 0.08


class Examples(NamedTuple):
    """Each is by clip, and all but `folds` then by second. `kinds` are indices in `CLASSES`, or `UNLABELLED`."""

    features: NDArray[np.floating]
    readable: NDArray[np.bool_]
    kinds: NDArray[np.int8]
    folds: NDArray[np.int64]

    def of(self, clips: NDArray[np.bool_] | NDArray[np.int64]) -> "Examples":
        return Examples(self.features[clips], self.readable[clips], self.kinds[clips], self.folds[clips])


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
    """About `count` seconds, in clips of which none mixes patients of different folds."""
    drawer, batches = _Drawer(stretches, folds, seed), []
    for made in range(0, count, _CLIPS_AT_ONCE * _CLIP_S):
        clips, kinds, clip_folds = map(np.array, zip(*(drawer.draw() for _ in range(_CLIPS_AT_ONCE)), strict=True))
        observer, seen = Observer(ecg_signal(_CLIPS_AT_ONCE), operator), []
        for second in np.split(np.ascontiguousarray(clips.T), _CLIP_S):
            observer.advance(second)
            seen.append(observer.observe())
        features, amplitudes_mv, readable_s, _ = (np.stack(part, axis=1) for part in zip(*seen, strict=True))
        readable = readable_s >= GLANCE_S
        quiet = np.median(amplitudes_mv[..., -SHORT_S:], axis=2) < _LEAST_SHOCKABLE_MV
        kinds[~readable | (quiet & np.isin(kinds, (VF, RAPID_VT)))] = UNLABELLED
        batches.append((features.astype(np.float16), readable, kinds, clip_folds))
        advance(min(made + kinds.size, count))
    return Examples(*map(np.concatenate, zip(*batches, strict=True)))


def _chances(stretches: Sequence[Stretch]) -> Samples:
    """Each kind of rhythm has a fixed share, within which a patient counts by the root of their time."""
    kinds = ["flutter" if s.flutter_bpm else "vt" if s.label.endswith("_vt") else s.label for s in stretches]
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
        stretches = [*stretches, *(piece for stretch in stretches for piece in flutters(stretch))]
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

    def draw(self) -> tuple[Samples, NDArray[np.int8], int]:
        """A clip, the class of each of its seconds, and its fold."""
        random, count = self._random, _CLIP_S * RATE_HZ
        if random.random() < _MADE_UP_ARTEFACT_SHARE:
            noise = disturbed(Clip(made_up_artefact(count, random), ARTEFACT), (), random)
            return noise, np.full(_CLIP_S, ARTEFACT, np.int8), NEVER_HELD_OUT
        clip, kinds, fold = self._spliced(count)
        if random.random() < _COMPRESSED_SHARE and np.isfinite(clip.samples).any():
            clip = clip._replace(samples=with_compressions(clip.samples, random))
        samples = disturbed(clip, self._noises.get(fold, ()), random)
        if random.random() < 0.3:
            # A gap may reach a little into the first second that counts as readable.
            samples[: random.integers(RATE_HZ // 4)] = np.nan
        return samples, kinds[RATE_HZ - 1 :: RATE_HZ], fold

    def _spliced(self, count: int) -> tuple[Clip, NDArray[np.int8], int]:
        """One rhythm after another, to teach onset and conversion. Also each sample's class, and the fold."""
        random, samples, kinds = self._random, np.full(count, np.nan), np.full(count, UNLABELLED, np.int8)
        wanted = int(random.uniform(5, 15) * RATE_HZ) if random.random() < _CHANGE_SHARE else count
        at, fold, chances, shockable = 0, NEVER_HELD_OUT, self._all, None
        clips, level, size = [], 0.0, 0.0
        while at < count - GLANCE_S * RATE_HZ and (found := self._piece(chances, wanted, shockable)):
            label, own_fold, clip = found
            known = clip.samples[np.isfinite(clip.samples)]
            gain = 1.0
            if size and label != "asystole":
                gain = np.clip(size / (known.std() + 1e-6) * random.uniform(0.5, 2), 0.25, 4)
            stop = at + len(clip.samples)
            samples[at:stop] = level + gain * (clip.samples - known[0])
            kinds[at + int(_NEW_RHYTHM_S * RATE_HZ) : stop] = clip.kind
            level, size = level + gain * (known[-1] - known[0]), gain * known.std() * (label != "asystole")
            crossing = _CROSSING_SHARE if len(clip.samples) > wanted - RATE_HZ else _CROSSING_SHARE_AT_AN_END
            shockable = LABELS[label] != (random.random() < crossing)
            fold = fold if at else own_fold
            at, wanted, chances = stop, count - stop, self._within[fold]
            clips.append(clip)
        return Clip(samples, clips[0].kind if clips else ARTEFACT, any(clip.fast for clip in clips)), kinds, fold

    def _piece(self, chances: Samples, count: int, shockable: bool | None) -> tuple[str, int, Clip] | None:
        """A label, a fold and up to `count` samples; on the side wished for, if that is to be had."""
        if shockable is False and self._random.random() < _STILL_HEART_SHARE:
            return "artefact", NEVER_HELD_OUT, Clip(compressions(count, self._random), ARTEFACT)
        for attempt in range(100):
            index = self._pick(chances)
            if attempt < 30 and shockable not in (None, LABELS[self._stretches[index].label]):
                continue
            clip = cut(self._stretches[index], count, self._random)
            if clip and np.isfinite(clip.samples).sum() > RATE_HZ:
                roomy = len(clip.samples) > 4 * RATE_HZ and not clip.fast and np.isfinite(clip.samples).all()
                if roomy and self._random.random() < _SALVO_SHARES.get(clip.kind, 0):
                    clip = clip._replace(samples=with_salvos(clip.samples, self._random))
                return self._stretches[index].label, int(self._folds[index]), clip
        return None
