"""Beat detection, the marking of ectopic beats, and the scale from the QRS, against the databases' labels."""

import importlib.util
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from bench.common import data_folder
from bench.figure import Figure
from cardiostream.app.ready import Monitor
from cardiostream.operators.beats.scale import WINDOW_S, qrs_size
from cardiostream.sources.arrays import Arrays

from ._beat_labels import BEAT_SYMBOLS, beat_waves_of, matched

LEARNING_S = 10
NOISE_SWITCH_S = 60


class Labelled(NamedTuple):
    """A recording, its beats, and the spans of ventricular flutter and fibrillation, which have none."""

    name: str
    ecg: np.ndarray
    rate_hz: float
    times: np.ndarray
    symbols: np.ndarray
    fibrillation: list[tuple[float, float]]

    def scored(self, times: np.ndarray) -> np.ndarray:
        inside = (times >= LEARNING_S) & (times <= len(self.ecg) / self.rate_hz)
        for start, end in self.fibrillation:
            inside &= (times < start) | (times > end)
        return times[inside]


def labelled(folder: Path) -> Iterator[Labelled]:
    for path in sorted(folder.glob("*.atr")):
        record, notes = wfdb.rdrecord(str(path.with_suffix(""))), wfdb.rdann(str(path.with_suffix("")), "atr")
        times, symbols = notes.sample / record.fs, np.array(notes.symbol)
        ends = [*times[symbols == "]"], record.sig_len / record.fs]
        beats, spans = np.isin(symbols, list(BEAT_SYMBOLS)), list(zip(times[symbols == "["], ends, strict=False))
        yield Labelled(path.stem, record.p_signal, record.fs, times[beats], symbols[beats], spans)


def before_arrest(case: Labelled) -> Labelled:
    stop_s = min([case.times[-1], *(start for start, _ in case.fibrillation)])
    return case._replace(ecg=case.ecg[: int(stop_s * case.rate_hz)])


def in_noise(case: Labelled, noise: np.ndarray) -> Labelled:
    """The first ten minutes, with noise as strong as the ECG in every second minute."""
    ecg = case.ecg[: int(600 * case.rate_hz)]
    noise = (noise - noise.mean(axis=0))[: len(ecg)]
    loud = np.arange(len(ecg)) // (NOISE_SWITCH_S * case.rate_hz) % 2
    return case._replace(ecg=ecg + loud[:, None] * noise * ecg.std(axis=0) / noise.std(axis=0))


def detect(case: Labelled, delays: list[float] | None = None, method: str = "fused") -> np.ndarray:
    events = Monitor(Arrays(case.rate_hz, ecg=case.ecg), only="beats", settings={"beats.method": method}).replay()
    beats = [event for event in events if event.type == "beat"]
    if delays is not None:
        delays += [beat.t - beat.r for beat in beats]
    return np.array([beat.r for beat in beats])


def sleepecg(case: Labelled) -> np.ndarray:
    from sleepecg import detect_heartbeats

    return detect_heartbeats(np.nan_to_num(case.ecg[:, 0]), case.rate_hz) / case.rate_hz


def counts(cases: Iterable[Labelled], detector: Callable[[Labelled], np.ndarray]) -> tuple[float, float, str]:
    """Sensitivity, positive predictivity, and a note on the worst record."""
    tally = {}
    for case in cases:
        found, truth = case.scored(detector(case)), case.scored(case.times)
        hits = len(matched(found, truth)[0])
        tally[case.name] = hits, len(truth) - hits, len(found) - hits
    hits, missed, false = np.sum(list(tally.values()), axis=0)
    worst = max(tally, key=lambda name: sum(tally[name][1:]))
    note = f"{hits + missed} beats; worst {worst}: {tally[worst][1]} missed, {tally[worst][2]} false"
    return 100 * hits / (hits + missed), 100 * hits / (hits + false), note


def detection(what: str, cases: list[Labelled], bar: float = -np.inf) -> Iterator[Figure]:
    sensitivity, predictivity, note = counts(cases, detect)
    peer = "sleepecg is not installed"
    if importlib.util.find_spec("sleepecg"):
        peer = "SleepECG, first lead: {:.2f} and {:.2f}".format(*counts(cases, sleepecg))
    yield Figure(f"beats, {what}: sensitivity", sensitivity, "%", at_least=bar, note=note)
    yield Figure(f"beats, {what}: positive predictivity", predictivity, "%", at_least=bar, note=peer)


def marking(cases: list[Labelled]) -> Iterator[Figure]:
    kinds: dict[str, Counter[str]] = {symbol: Counter() for symbol in "NVA"}
    for case in cases:
        waves = beat_waves_of(case.ecg, case.rate_hz)
        for ours, theirs in zip(*matched(np.array([wave.r for wave in waves]), case.times), strict=True):
            kinds.get(case.symbols[theirs], Counter())[waves[ours].kind] += 1
    for symbol, name in (("N", "normal"), ("V", "ventricular"), ("A", "premature atrial")):
        total = kinds[symbol].total()
        yield Figure(f"{name} beats marked normal", 100 * kinds[symbol]["normal"] / total, "%", note=f"of {total}")


def scale(mitdb: list[Labelled], cudb: list[Labelled], noises: list[np.ndarray]) -> Iterator[Figure]:
    def sets_scale(ecg: np.ndarray, rate_hz: float, end_s: float) -> bool:
        window = ecg[max(0, round((end_s - WINDOW_S) * rate_hz)) : round(end_s * rate_hz)]
        return any(qrs_size(lead, rate_hz) for lead in window.T)

    waits = [next((t for t in range(1, 60) if sets_scale(case.ecg, case.rate_hz, t)), np.inf) for case in mitdb]
    never = [case.name for case, wait in zip(mitdb, waits, strict=True) if wait == np.inf]
    note = f"none in the first minute of: {', '.join(never)}" if never else f"longest {max(waits)} s"
    yield Figure("scale from the QRS: median wait", float(np.median(waits)), "s", note=note)
    in_vf = [
        sets_scale(case.ecg, case.rate_hz, end_s)
        for case in cudb
        for start, end in case.fibrillation
        for end_s in np.arange(start + WINDOW_S, end)
    ]
    yield Figure("windows of VF that would set a scale", sum(in_vf), at_most=0, note=f"of {len(in_vf)}")
    in_noise = [sets_scale(noise, 360, end_s) for noise in noises for end_s in range(8, len(noise) // 360, 2)]
    yield Figure("windows of pure noise that would set a scale", sum(in_noise), note=f"of {len(in_noise)}")


def measure() -> Iterator[Figure]:
    data = data_folder()
    mitdb, cudb = list(labelled(data / "mitdb")), list(labelled(data / "cudb"))
    noises = {name: wfdb.rdrecord(str(data / "nstdb" / name)).p_signal for name in ("em", "ma", "bw")}
    yield from detection("MIT-BIH, both leads", mitdb, 99.5)
    delays: list[float] = []
    for case in mitdb:
        detect(case, delays)
    yield Figure("beats: longest delay", max(delays), "s", at_most=1, note=f"median {np.median(delays):.2f} s")
    sensitivity, predictivity, _ = counts(mitdb, lambda case: detect(case, method="half_peak"))
    yield Figure("beats, MIT-BIH by half_peak: sensitivity", sensitivity, "%", note=f"predictivity {predictivity:.2f}")
    yield from detection("MIT-BIH, first lead", [case._replace(ecg=case.ecg[:, :1]) for case in mitdb])
    yield from detection("MIT-BIH in electrode motion", [in_noise(case, noises["em"]) for case in mitdb])
    yield from detection("MIT-BIH in muscle noise", [in_noise(case, noises["ma"]) for case in mitdb])
    arrests = [before_arrest(case) for case in cudb]
    yield from detection("CUDB up to the arrest", [case for case in arrests if len(case.scored(case.times))])
    yield from marking(mitdb)
    yield from scale(mitdb, cudb, list(noises.values()))
