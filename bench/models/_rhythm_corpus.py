"""The public recordings and simulations that the shipped rhythm model learns from."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cardiostream.app.training.rhythm_clips import RATE_HZ, Stretch, regular_rate_bpm
from cardiostream.operators.shock.lead_view import RAPID_VT_BPM
from cardiostream.sources.simulator import simulate

from ..accuracy._rhythm_truth import episodes, field_strips, patient_of, read_ecg, table_of

_SHORTEST_S = 4
_PIECE_S = 20
# Sets of mostly plain rhythms are drawn less often than those of arrest patients.
_PLAIN_SETS = {"qtdb": 0.4, "mimic-perform-af": 0.35, "ptbdb": 0.4}


def public_stretches(data: Path) -> list[Stretch]:
    found = [*_annotated(data), *_plain(data), *_bedside(data), *_noise(data), *_simulated()]
    found += [Stretch(patient, "vf", mv[:, None].astype(np.float32), 0.6) for patient, mv in field_strips(data)]
    return [stretch for stretch in found if len(stretch.samples) >= _SHORTEST_S * RATE_HZ]


def _pieces(samples: np.ndarray) -> list[np.ndarray]:
    return np.array_split(samples, max(len(samples) // (_PIECE_S * RATE_HZ), 1))


def _without_fast_runs(patient: str, samples: np.ndarray) -> Iterator[Stretch]:
    """Time that is known not to be VF, but may hold unmarked VT."""
    for piece in _pieces(samples):
        parts = np.array_split(piece, max(len(piece) // (4 * RATE_HZ), 1))
        if all((regular_rate_bpm(part) or 0) < RAPID_VT_BPM - 10 for part in parts):
            yield Stretch(patient, "organised", piece, 0.6)


def _annotated(data: Path) -> Iterator[Stretch]:
    for header in (h for name in ("cudb", "vfdb", "mitdb") for h in sorted((data / name).glob("*.hea"))):
        ecg, patient = read_ecg(header, RATE_HZ)[0].astype(np.float32), patient_of(header)
        for start_s, end_s, label in episodes(header):
            samples = ecg[round(start_s * RATE_HZ) : round(end_s * RATE_HZ)]
            if len(samples) < _SHORTEST_S * RATE_HZ:
                continue
            if label == "vt":
                for piece in _pieces(samples):
                    if rate_bpm := regular_rate_bpm(piece):
                        yield Stretch(patient, "rapid_vt" if rate_bpm > RAPID_VT_BPM else "slow_vt", piece)
            elif label == "not_vf":
                yield from _without_fast_runs(patient, samples)
            elif label != "unscored":
                yield Stretch(patient, label, samples)


def _plain(data: Path) -> Iterator[Stretch]:
    for name, weight in _PLAIN_SETS.items():
        for header in sorted((data / name).glob("*.hea")):
            yield Stretch(patient_of(header), "organised", read_ecg(header, RATE_HZ)[0].astype(np.float32), weight)


def _bedside(data: Path) -> Iterator[Stretch]:
    """Records with no true VF alarm. The last 20 s before a false one hold what fooled the monitor."""
    for row in table_of(data / "icu-alarms"):
        if (row["alarm"], row["true"]) != ("vf", "1"):
            header = data / "icu-alarms" / f"{row['record']}.hea"
            ecg = read_ecg(header, RATE_HZ)[0].astype(np.float32)
            yield from _without_fast_runs(patient_of(header), ecg[: 300 * RATE_HZ])


def _noise(data: Path) -> Iterator[Stretch]:
    """The second channel of electrode motion is kept back: the field suite tests with it."""
    motion, muscle, wander = (read_ecg(data / "nstdb" / f"{name}.hea", RATE_HZ)[0] for name in ("em", "ma", "bw"))
    for part in (*np.array_split(motion[:, :1], 5), *np.array_split(muscle, 2), wander):
        yield Stretch("", "artefact", part.astype(np.float32))


def _simulated() -> Iterator[Stretch]:
    rates_bpm = {"sinus": (30, 200), "af": (60, 170), "slow_vt": (105, 150), "rapid_vt": (175, 270)}
    labels = {"sinus": "organised", "af": "organised", "fine_vf": "vf"}
    random = np.random.default_rng(0)
    for rhythm in (*rates_bpm, "vf", "fine_vf", "asystole"):
        for seed in range(1000, 1016):
            options = {"heart_rate_bpm": random.uniform(*rates_bpm[rhythm])} if rhythm in rates_bpm else {}
            if rhythm == "sinus":
                options |= {"t_wave_gain": random.uniform(-2, 4), "ectopy": random.choice((0, 0.2))}
            ecg = simulate(rhythm, 30, seed=seed, leads=12, rate_hz=RATE_HZ, **options).ecg
            yield Stretch("", labels.get(rhythm, rhythm), ecg.astype(np.float32), 1.0 if "vt" in rhythm else 2.0)
    # SVT, of which the recordings have next to none.
    for seed in range(2000, 2016):
        options = {"heart_rate_bpm": random.uniform(160, 230), "t_wave_gain": random.uniform(0.5, 2.5)}
        ecg = simulate("sinus", 30, seed=seed, leads=12, rate_hz=RATE_HZ, **options).ecg
        yield Stretch("", "organised", ecg.astype(np.float32), 1.5)
