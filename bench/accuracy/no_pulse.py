"""What the pulse rate and AF make of noise alone, and of a pulse that vanishes."""

from collections.abc import Iterable, Iterator

import numpy as np

from bench.accuracy import _noises, _recorded_noise, _wrist
from bench.accuracy.pulse import runners, seconds_of
from bench.figure import Figure
from bench.models._gait_corpus import gait_case
from bench.models._review_corpus import faint_case
from cardiostream.app.ready import Monitor
from cardiostream.sources.arrays import Arrays
from cardiostream.sources.simulator import simulate

SEEDS, NOISE_S, RATES_HZ = range(1000, 1360), 300, (125, 50)
GROUPS = {
    "trained on": [*_noises.TRAINED_ON, "motion", "gait", "ventilator"],
    "unseen": _noises.UNSEEN,
    "recorded, the third that training left out": ["ma", "replayed ma"],
    "recorded, copies of what training saw": ["em", "bw", "replayed em", "replayed bw"],
}


def simulated_noise(kind: str, seed: int) -> Arrays:
    if kind == "motion":
        ppg, acc, _ = _wrist.recording(seed, NOISE_S, pulse=0)
        return Arrays(125, ppg=ppg, acc=acc)
    if kind == "gait":
        made = gait_case(seed, NOISE_S, worn=False, sensed=True)
        return Arrays(made.rate_hz, ppg=made.ppg, acc=made.acc)
    if kind == "ventilator":
        made = faint_case(seed, NOISE_S, worn=False)
        return Arrays(made.rate_hz, ppg=made.ppg)
    wrist = _wrist.Wrist([seed, *kind.encode()], NOISE_S, RATES_HZ[seed % len(RATES_HZ)])
    if kind.startswith("replayed"):
        return Arrays(wrist.rate_hz, ppg=_recorded_noise.replayed(wrist, kind.split()[1], last_third=True))
    return Arrays(wrist.rate_hz, ppg=_noises.draw(wrist, kind))


def noise_runs(kind: str) -> Iterator[Arrays]:
    if kind in _recorded_noise.NAMES:
        return (Arrays(_recorded_noise.RATE_HZ, ppg=lead) for lead in _recorded_noise.leads(kind, last_third=True).T)
    return (simulated_noise(kind, seed) for seed in (SEEDS[:60] if kind.startswith("replayed") else SEEDS))


def share_with_a_rate(what: str, sources: Iterable[Arrays]) -> Figure:
    rated, said = [], []
    for source in sources:
        events = list(Monitor(source, only="pulse,af").replay())
        rated.append([event.rate_bpm is not None for event in events if event.type == "pulse_rri"])
        said += [event.af for event in events if event.type == "af"]
    seconds = np.concatenate(rated)
    note = f"{seconds.sum()} of {len(seconds)} s, in {sum(map(any, rated))} of {len(rated)} runs; "
    note += f"of {len(said)} minutes, {said.count(True)} AF and {said.count(False)} no AF"
    return Figure(f"seconds with a rate in {what}", 100 * float(seconds.mean()), "%", note=note)


def noise_alone() -> Iterator[Figure]:
    for group, kinds in GROUPS.items():
        for kind in kinds:
            yield share_with_a_rate(f"{kind} noise ({group})", noise_runs(kind))


def runners_motion(through_tissue: bool, sensed: bool) -> Iterator[Arrays]:
    """A PPG that is only a real wrist's acceleration: each axis as it is, or three random artefacts of all of them."""
    for _, whole, _ in runners():
        acc = whole[: len(whole) // 125 * 125]
        for axis in range(3):
            wrist = _wrist.Wrist([axis, len(acc)], len(acc) // 125)
            ppg = wrist.artefact(acc - acc.mean(axis=0)) if through_tissue else acc[:, axis]
            yield Arrays(125, ppg=ppg + 0.01 * wrist.random.normal(size=len(ppg)), **({"acc": acc} if sensed else {}))


def real_motion() -> Iterator[Figure]:
    for sensed, accelerometer in ((True, "the accelerometer"), (False, "no accelerometer")):
        for through_tissue, what in ((True, "an artefact"), (False, "one axis")):
            sources = runners_motion(through_tissue, sensed)
            yield share_with_a_rate(f"{what} of runners' motion, with {accelerometer}", sources)


def has_rate(**signals: np.ndarray) -> list[bool]:
    return [event.rate_bpm is not None for event in seconds_of(Arrays(125, **signals))]


def vanishing() -> Iterator[Figure]:
    """The pulse ends at second 100 of 200."""
    worn, late_s = np.arange(200 * 125) < 100 * 125, {"its motion goes on": [], "a still band sees noise": []}
    for seed, kind in enumerate(2 * [*_noises.TRAINED_ON, *_noises.UNSEEN], 100):
        ppg, acc, _ = _wrist.recording(seed, 200, pulse=worn)
        late_s["its motion goes on"].append(sum(has_rate(ppg=ppg, acc=acc)[100 - 7 :]))
        pulse = simulate("sinus", 200, seed=seed, leads=1, ppg=1).ppg[:, 0]
        noise = pulse.mean() + pulse.std() * _noises.draw(_wrist.Wrist(seed, 200), kind)
        late_s["a still band sees noise"].append(sum(has_rate(ppg=np.where(worn, pulse, noise))[100 - 7 :]))
    for name, found in late_s.items():
        what, note = f"seconds with a rate after the pulse vanishes and {name}, mean", f"most {max(found)}"
        yield Figure(what, float(np.mean(found)), "s", note=note)


def measure() -> Iterator[Figure]:
    yield from noise_alone()
    yield from real_motion()
    yield from vanishing()
