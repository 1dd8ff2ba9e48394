"""Late potentials in PTB's Frank leads: as recorded, with a tail added to each QRS, and in added noise."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import wfdb
from scipy import signal

from bench.common import data_folder
from bench.figure import Figure
from cardiostream.app.ready import Monitor
from cardiostream.sources.arrays import Arrays
from cardiostream.stream.events.saecg import Saecg

LEADS = ["vx", "vy", "vz"]
TAIL_HZ, TAIL_MS, TAIL_AFTER_R_MS = 110, 90, 25
LAGS = ("gauss_markov_lag_ms", "dimension_lag_ms")
TAIL_DIRECTION = np.array([0.6, 0.64, -0.48])


def measure() -> Iterator[Figure]:
    healthy, infarcted = (_records(data_folder(), kind) for kind in ("healthy", "infarction"))
    tailed = [with_tail(xyz, 12) for xyz in healthy]
    groups = {"healthy": _last(healthy), "with a 12 uV tail": _last(tailed), "infarction": _last(infarcted)}
    yield _share("healthy, negative", groups["healthy"], False, 75)
    yield _share("with a 12 uV tail, positive", groups["with a 12 uV tail"], True, 90)
    yield _share("infarction, positive", groups["infarction"], True)
    faint = [with_tail(xyz, 4) for xyz in healthy]
    yield _share("with a 4 uV tail, positive", _last(faint), True)
    yield _share("no least threshold: healthy, negative", _last(healthy, min_threshold_uv=0), False)
    yield _share("no least threshold: with a 4 uV tail, positive", _last(faint, min_threshold_uv=0), True)
    random = np.random.default_rng(0)
    hum = 0.1 * np.sin(2 * np.pi * 0.05003 * np.arange(max(map(len, healthy))))[:, None]
    for name, disturb in {
        "100 uV of hum": lambda xyz: xyz + hum[: len(xyz)],
        "20 uV of white noise": lambda xyz: xyz + random.normal(0, 0.02, xyz.shape),
    }.items():
        yield _share(f"{name}: healthy, negative", _last(map(disturb, healthy)), False)
        yield _share(f"{name}: with a 12 uV tail, positive", _last(map(disturb, tailed)), True)
    yield _noise_law(healthy)
    groups["healthy, one shift"] = _last(healthy, every_shift=False)
    for field in ("noise_uv", "fqrs_ms", "morlet_late_uv2", "gabor4_early_uv2", "early_dimension", *LAGS):
        for name, events in groups.items():
            if "shift" not in name or field in LAGS:
                values = [value for event in events if (value := getattr(event, field)) is not None]
                note = f"{min(values):.3g} to {max(values):.3g}"
                yield Figure(f"saecg, {name}: median {field}", float(np.median(values)), note=note)


def with_tail(xyz: np.ndarray, rms_uv: float) -> np.ndarray:
    """A burst after every R peak. The peaks are found offline, not by the detector under test."""
    qrs_band = signal.butter(2, (5, 40), "bandpass", fs=1000, output="sos")
    size = np.linalg.norm(signal.sosfiltfilt(qrs_band, xyz, axis=0), axis=1)
    onsets = np.zeros(len(xyz))
    onsets[signal.find_peaks(size, np.quantile(size, 0.995) / 2, distance=400)[0]] = 1
    burst = np.sin(2 * np.pi * TAIL_HZ * np.arange(TAIL_MS) / 1000) * signal.windows.tukey(TAIL_MS, 0.2)
    tails = np.convolve(onsets, np.r_[np.zeros(TAIL_AFTER_R_MS), burst])[: len(xyz)]
    return xyz + np.sqrt(2) * rms_uv / 1000 * np.outer(tails, TAIL_DIRECTION)


def _records(data: Path, diagnosis: str) -> list[np.ndarray]:
    with (data / "ptbdb" / "labels.csv").open() as file:
        names = [row["record"] for row in csv.DictReader(file) if row["diagnosis"] == diagnosis]
    return [wfdb.rdrecord(str(data / "ptbdb" / name), channel_names=LEADS).p_signal for name in names]


def _events(xyz: np.ndarray, **settings: object) -> list[Saecg]:
    source = Arrays(1000, ecg=xyz, names={"ecg": LEADS})
    monitor = Monitor(source, only="saecg", settings={f"saecg.{key}": value for key, value in settings.items()})
    return [event for event in monitor.replay() if isinstance(event, Saecg)]


def _last(records: Iterable[np.ndarray], **settings: object) -> list[Saecg]:
    return [_events(xyz, **settings)[-1] for xyz in records]


def _share(what: str, events: list[Saecg], verdict: bool, at_least: float = -np.inf) -> Figure:
    verdicts = [event.late_potentials for event in events]
    note = f"{verdicts.count(verdict)} of {len(verdicts)}; {verdicts.count(None)} without a verdict"
    return Figure(f"saecg, {what}", 100 * verdicts.count(verdict) / len(verdicts), "%", at_least, note=note)


def _noise_law(records: list[np.ndarray]) -> Figure:
    slopes = []
    for xyz in records:
        events = [e for e in _events(xyz, every_beats=10, reports_kept=50, min_beats=10) if e.noise_uv]
        slopes.append(np.polyfit(*np.log([(e.beats, e.noise_uv) for e in events]).T, 1)[0])
    note = f"{min(slopes):.2f} to {max(slopes):.2f}"
    return Figure("saecg, power of the beat count in the noise", np.median(slopes), "", -0.6, -0.4, note)
