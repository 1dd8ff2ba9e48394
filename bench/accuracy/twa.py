"""Alternans of known size added to real hearts, at rest and in recorded noise; and the 2008 Challenge."""

import collections
import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import wfdb
from scipy import signal, stats

from bench.common import data_folder
from bench.figure import Figure
from cardiostream.app import Monitor
from cardiostream.sources import Arrays, simulate
from cardiostream.stream.events.beats import Beat
from cardiostream.stream.events.twa import Twa

RATE_HZ = 1000
FRANK = ["vx", "vy", "vz"]
NOISE_RMS_MV = {"bw": 0.2, "ma": 0.05, "em": 0.05}
DRAWS = 3
RATIOS = ("twva1_angle", "twva1_series", "twva2_angle", "twva2_series")
AS_PUBLISHED = {
    "beats.method": "half_peak",
    "waves.j_point": "inflection",
    "twa.baseline": "rr_spline",
    "twa.t_end": "peak_slope",
    "twa.svd_rate_hz": 200,
}
# State, added alternans in µV, and the bars for the share of positive windows and for the error.
CASES = (
    ("rest", 0, {"at_most": 5}, None),
    ("rest", 20, {"at_least": 90}, None),
    ("rest", 50, {}, 5),
    ("noise", 0, {"at_most": 5}, None),
    ("noise", 50, {"at_least": 90}, 10),
)


def analyse(ecg: np.ndarray, rate_hz: float, names: list[str], kind: type = Twa, settings: dict | None = None) -> list:
    source = Arrays(rate_hz, ecg=ecg, names={"ecg": names})
    events = Monitor(source, only="twa" if kind is Twa else "beats", settings=settings or {}).replay()
    return [event for event in events if isinstance(event, kind)]


def labelled(folder: Path) -> list[dict[str, str]]:
    with (folder / "labels.csv").open() as table:
        return list(csv.DictReader(table))


def holter_noise(records: dict[str, np.ndarray], length: int, random: np.random.Generator) -> np.ndarray:
    """Wander, muscle and electrode noise, each lead from a place of its own in the noise records."""
    total = np.zeros((length, 3))
    for name, samples in records.items():
        for lead, start in enumerate(random.integers(len(samples) - length, size=3)):
            piece = samples[start : start + length]
            total[:, lead] += NOISE_RMS_MV[name] * (piece - piece.mean()) / piece.std()
    return total


def unit_alternans(length: int, r_peaks: np.ndarray, random: np.random.Generator, leads: int = 3) -> np.ndarray:
    """1 µV on every other beat, with a random direction, onset and length."""
    direction, delay = random.normal(size=leads), random.integers(110, 190)
    wave = np.outer(np.hanning(random.integers(160, 240)), direction / np.linalg.norm(direction)) / 1000
    added = np.zeros((length + 2 * RATE_HZ, leads))
    for start in r_peaks[::2] + delay:
        added[start : start + len(wave)] = wave
    return added[:length]


def trials(data: Path) -> Iterator[tuple[str, int, np.ndarray]]:
    random = np.random.default_rng(1)
    noise = {
        name: signal.resample_poly(wfdb.rdrecord(str(data / "nstdb" / name)).p_signal[:, 0], 25, 9)
        for name in NOISE_RMS_MV
    }
    for row in labelled(data / "ptbdb"):
        if row["diagnosis"] != "healthy":
            continue
        heart = wfdb.rdrecord(str(data / "ptbdb" / row["record"]), channel_names=FRANK).p_signal
        r_peaks = np.array([round(beat.r * RATE_HZ) for beat in analyse(heart, RATE_HZ, FRANK, Beat)])
        for draw in range(DRAWS):
            alternans = unit_alternans(len(heart), r_peaks, random)
            states = {"rest": heart, "noise": heart + holter_noise(noise, len(heart), random)}
            for state, size_uv, _, _ in CASES[bool(draw) :]:
                yield state, size_uv, states[state] + size_uv * alternans


def thesis_rule(events: list[Twa]) -> str:
    shares = (np.mean([(getattr(event, f"ratio_{name}") or 0) > 3 for event in events]) for name in RATIOS)
    return ", ".join(f"{name} {100 * share:.0f}%" for name, share in zip(RATIOS, shares, strict=True))


def other_patients(data: Path) -> Iterator[Figure]:
    """Two-lead Holter records of the QT Database, as they are and with alternans added to the first 130 s."""
    random, found = np.random.default_rng(2), collections.defaultdict(list)
    for header in sorted((data / "qtdb").glob("*.hea")):
        ecg = wfdb.rdrecord(str(header.with_suffix("")), sampto=130 * 250).p_signal
        r_peaks = np.array([round(beat.r * RATE_HZ) for beat in analyse(ecg, 250, ["a", "b"], Beat)])
        alternans = unit_alternans(4 * len(ecg), r_peaks, random, leads=2)[::4]
        for size_uv in (0, 50):
            found[size_uv] += analyse(ecg + size_uv * alternans, 250, ["a", "b"])
    for size_uv, events in found.items():
        judged = [event for event in events if event.positive is not None]
        error = np.median([abs(event.amplitude_uv - size_uv) for event in judged])
        note = f"{len(judged)} of {len(events)} windows judged; median error {error:.1f} uV"
        positive = 100 * np.mean([event.positive for event in judged])
        yield Figure(f"alternans of {size_uv} uV, QT Database: positive", positive, "%", note=note)


def measure() -> Iterator[Figure]:
    data = data_folder()
    found, thesis_knots, published = (collections.defaultdict(list) for _ in range(3))
    for state, size_uv, ecg in trials(data):
        found[state, size_uv] += analyse(ecg, RATE_HZ, FRANK)
        if size_uv == 50:
            thesis_knots[state] += analyse(ecg, RATE_HZ, FRANK, settings={"twa.baseline": "rr_spline"})
        published[state, size_uv] += analyse(ecg, RATE_HZ, FRANK, settings=AS_PUBLISHED)
    for state, size_uv, bar, error_bar in CASES:
        events, what = found[state, size_uv], f"alternans of {size_uv} uV, {state}"
        note = (
            f"{len(events)} windows, {sum(e.positive is None for e in events)} null; ratio > 3: {thesis_rule(events)}"
        )
        judged = [event for event in published[state, size_uv] if event.reason is None]
        note += f"; all as published, {len(judged)} judged: {thesis_rule(judged)}"
        if size_uv == 50:
            note += f"; with the thesis's knots: {thesis_rule(thesis_knots[state])}"
        yield Figure(f"{what}: positive", 100 * np.mean([bool(e.positive) for e in events]), "%", note=note, **bar)
        if error_bar:
            errors = [(event.amplitude_uv or 0) - size_uv for event in events]
            note = f"median bias {np.median(errors):+.1f} uV"
            yield Figure(f"{what}: median error", np.median(np.abs(errors)), "uV", at_most=error_bar, note=note)
    for method in ("twva1", "twva2"):
        first, second = (
            100 * np.mean([getattr(e, f"restoration_{method}_rank{n}") for e in found["rest", 0] if e.p_value])
            for n in (1, 2)
        )
        yield Figure(f"{method} restoration at rank 1, rest", first, "%", note=f"rank 2: {second:.1f}%")

    fast = [simulate("alternans", 90, seed=n, alternans_uv=20, noise_uv=20, wander_uv=100).ecg for n in range(9)]
    ours, thesis = (
        np.median([analyse(ecg, 250, FRANK, settings={"twa.baseline": knots})[0].ratio_twva1_series for ecg in fast])
        for knots in ("pr_spline", "rr_spline")
    )
    yield Figure("twva1_series ratio, simulated 20 uV at 100 a minute", ours, note=f"the thesis's knots: {thesis:.1f}")

    yield from other_patients(data)

    ranks, sizes = [], []
    for row in labelled(data / "twadb"):
        record = wfdb.rdrecord(str(data / "twadb" / row["record"]))
        ranks.append(int(row["rank"]))
        sizes.append(np.median([e.amplitude_uv or 0 for e in analyse(record.p_signal, record.fs, record.sig_name)]))
    tau = stats.kendalltau(ranks, sizes).statistic
    yield Figure("Kendall's tau with the 2008 Challenge's ranks", tau, at_least=0.4, note=f"{len(ranks)} records")
