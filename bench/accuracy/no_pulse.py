"""What the pulse rate and AF make of noise alone, and of a pulse that vanishes."""

from collections.abc import Iterator

import numpy as np

from bench.accuracy import _noises, _recorded_noise, _wrist
from bench.accuracy.pulse import seconds_of
from bench.figure import Figure
from bench.models._review_corpus import faint_case
from cardiostream.app.ready import Monitor
from cardiostream.sources.arrays import Arrays
from cardiostream.sources.simulator import simulate

SEEDS, NOISE_S, RATES_HZ = range(1000, 1360), 300, (125, 50)
GROUPS = {
    "trained on": [*_noises.TRAINED_ON, "motion", "ventilator"],
    "unseen": _noises.UNSEEN,
    "recorded, the third that training left out": _recorded_noise.NAMES,
    "that third at other speeds": [f"replayed {name}" for name in _recorded_noise.NAMES],
}


def simulated_noise(kind: str, seed: int) -> Arrays:
    if kind == "motion":
        ppg, acc, _ = _wrist.recording(seed, NOISE_S, pulse=0)
        return Arrays(125, ppg=ppg, acc=acc)
    if kind == "ventilator":
        made = faint_case(seed, NOISE_S, worn=False)
        return Arrays(made.rate_hz, ppg=made.ppg)
    wrist = _wrist.Wrist([seed, *kind.encode()], NOISE_S, RATES_HZ[seed % len(RATES_HZ)])
    if kind.startswith("replayed"):
        return Arrays(wrist.rate_hz, ppg=_recorded_noise.replayed(wrist, kind.split()[1], held_out=True))
    return Arrays(wrist.rate_hz, ppg=_noises.draw(wrist, kind))


def noise_runs(kind: str) -> Iterator[Arrays]:
    if kind in _recorded_noise.NAMES:
        return (Arrays(_recorded_noise.RATE_HZ, ppg=lead) for lead in _recorded_noise.leads(kind, held_out=True).T)
    return (simulated_noise(kind, seed) for seed in (SEEDS[:60] if kind.startswith("replayed") else SEEDS))


def noise_alone() -> Iterator[Figure]:
    for group, kinds in GROUPS.items():
        for kind in kinds:
            rated, said = [], []
            for source in noise_runs(kind):
                events = list(Monitor(source, only="pulse,af").replay())
                rated.append([event.rate_bpm is not None for event in events if event.type == "pulse_rri"])
                said += [event.af for event in events if event.type == "af"]
            note = f"{np.sum(rated)} of {np.size(rated)} s, in {sum(map(any, rated))} of {len(rated)} runs; "
            note += f"of {len(said)} minutes, {said.count(True)} AF and {said.count(False)} no AF"
            yield Figure(f"seconds with a rate in {kind} noise ({group})", 100 * float(np.mean(rated)), "%", note=note)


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
    yield from vanishing()
