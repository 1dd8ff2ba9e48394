"""Shock advice, out of fold, on recordings that are made hard: gaps, conversions, compressions, SVT and motion."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from cardiostream.app.training.rhythm_noise import compressions
from cardiostream.sources import Arrays
from cardiostream.sources.simulator import simulate

from ..common import data_folder
from ..figure import Figure
from ._rhythm_runs import Run, advice_by_second, percent, runs
from ._rhythm_truth import patient_of, read_ecg, steady_seconds

RATE_HZ, CLIP_S = 250, 20
# The second at which a gap begins or VF ends, and the last second that the gap reaches into.
CHANGE_S, GAP_END_S = 12, 14
CLIPS_OF_A_RECORD = 6
GROUPS = {"vf": "VF and rapid VT", "rapid_vt": "VF and rapid VT", "mitdb": "organised", "arrest": "organised"}

Clips = list[tuple[np.ndarray, str]]


def _clips(random: np.random.Generator) -> dict[str, Clips]:
    """By group: 20 s of one rhythm in the first lead, and the patient."""
    found = defaultdict(list)
    for header in (h for name in ("cudb", "vfdb", "mitdb") for h in sorted((data_folder() / name).glob("*.hea"))):
        classes, ecg = steady_seconds(header), read_ecg(header, RATE_HZ)[0][:, 0]
        for kind, group in GROUPS.items():
            ends = [t for t in classes if classes[t] == classes.get(t - 10) == kind]
            for t in random.permutation(ends)[: min(len(ends) // 5, CLIPS_OF_A_RECORD)]:
                found[group].append((ecg[(t - CLIP_S) * RATE_HZ : t * RATE_HZ], patient_of(header)))
    return found


def _advice(run: Run, clips: Clips) -> np.ndarray:
    """[clip, second], where column n is the advice at second n + 1."""
    return np.array([list(advice_by_second(run(Arrays(RATE_HZ, ecg=ecg), patient)).values()) for ecg, patient in clips])


def _gaps(run: Run, groups: dict[str, Clips], random: np.random.Generator) -> Iterator[Figure]:
    for group, clips in groups.items():
        holed = [(ecg.copy(), patient) for ecg, patient in clips]
        for ecg, _ in holed:
            # Any end that makes the next second the first readable one.
            ecg[CHANGE_S * RATE_HZ : round((GAP_END_S + random.uniform(-0.7, 0.24)) * RATE_HZ)] = np.nan
        said, wrong = _advice(run, holed), "shock" if group == "organised" else "no_shock"
        for read_s in (2, 3, 4):
            words = said[:, GAP_END_S + read_s - 1]
            note = f"{len(words)} gaps; {percent(list(words == wrong)):.1f}% wrong"
            yield Figure(
                f"{group}: decided {read_s} s after a gap", percent(list(words != "undecided")), "%", note=note
            )


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.concatenate([first, second - second[0] + first[-1]])


def _shocks_after_vf(run: Run, clips: Clips, vf: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """[clip, second] since the splice, for the clips whose VF was advised."""
    count = CHANGE_S * RATE_HZ
    spliced = [(_joined(vf[random.integers(len(vf) - count) :][:count], ecg), patient) for ecg, patient in clips]
    shocks = _advice(run, spliced) == "shock"
    return shocks[shocks[:, CHANGE_S - 1], CHANGE_S:]


def _conversions(name: str, shocks: np.ndarray) -> Figure:
    ended = ~shocks[:, :10]
    note = f"{len(ended)} splices; {percent(list(ended.any(axis=1))):.1f}% within 10 s"
    return Figure(f"{name}: withdrawn within 4 s", percent(list(ended[:, :4].any(axis=1))), "%", note=note)


def _not_shocked(run: Run, name: str, clips: Clips) -> Figure:
    said = _advice(run, clips).ravel()
    note = f"{len(said)} s, {percent(list(said == 'undecided')):.0f}% undecided"
    return Figure(f"{name}: not shocked", percent(list(said != "shock")), "%", note=note)


def _compressed(clips: Clips, random: np.random.Generator, starts_s: tuple[int, ...]) -> Clips:
    """Simulated compressions of 1 to 4 times the ECG's RMS, or of 0.2 mV or more."""
    time_s, found = np.arange(CLIP_S * RATE_HZ) / RATE_HZ, []
    for n, (ecg, patient) in enumerate(clips):
        size_mv = max(ecg.std(), 0.2) * random.uniform(1, 4)
        found.append(
            (ecg + size_mv * compressions(len(ecg), random) * (time_s >= starts_s[n % len(starts_s)]), patient)
        )
    return found


def _false_asystoles(run: Run, motion: np.ndarray) -> Figure:
    """Motion alone is also what a stopped heart shows under motion, so only these alarms are surely false."""
    rung, hours = 0, 0.0
    for header in sorted((data_folder() / "mitdb").glob("*.hea")):
        ecg = read_ecg(header, RATE_HZ)[0][: len(motion), 0]
        events = run(Arrays(RATE_HZ, ecg=ecg + motion[: len(ecg)]), patient_of(header))
        rung += sum(e.type == "alarm" and e.alarm == "asystole" and e.active for e in events)
        hours += len(ecg) / RATE_HZ / 3600
    return Figure("electrode motion over a beating heart: asystole alarms", rung, "", note=f"{hours:.1f} h of MIT-BIH")


def measure() -> Iterator[Figure]:
    random, run = np.random.default_rng(0), next(runs())[1]
    groups = _clips(random)
    yield from _gaps(run, groups, random)

    vf = read_ecg(data_folder() / "cudb" / "cu01.hea")[0][230 * RATE_HZ : 490 * RATE_HZ, 0]
    motion, organised = read_ecg(data_folder() / "nstdb" / "em.hea", RATE_HZ)[0][:, 1], groups["organised"]
    noises = (motion[random.integers(len(motion) - len(ecg)) :][: len(ecg)] for ecg, _ in organised)
    noisy = [(ecg + ecg.std() / e.std() * e, patient) for (ecg, patient), e in zip(organised, noises, strict=True)]
    yield _conversions("conversion", _shocks_after_vf(run, organised, vf, random))
    yield _conversions("conversion under electrode motion", _shocks_after_vf(run, noisy, vf, random))

    asystole = [(simulate("asystole", CLIP_S, seed=seed, leads=1).ecg[:, 0], "") for seed in range(80)]
    discharge = simulate("vf:2,discharge:1,asystole", 4, leads=1).ecg[2 * RATE_HZ : 3 * RATE_HZ, 0]
    for name, clips in (("an organised rhythm", organised), ("asystole", asystole)):
        yield _not_shocked(run, f"compressions over {name}", _compressed(clips, random, (0, 8)))
        at_once = _compressed(clips, random, (0,))
        after_discharge = [(_joined(discharge, ecg), patient) for ecg, patient in at_once]
        for how, following in (("VF", at_once), ("VF and a discharge", after_discharge)):
            spared = ~_shocks_after_vf(run, following, vf, random)[:, 5:].ravel()
            title = f"compressions over {name} straight after {how}: not shocked from 6 s on"
            yield Figure(title, percent(list(spared)), "%", note=f"{len(spared)} s")
    svt = [
        simulate("sinus", CLIP_S, seed=seed, leads=3, heart_rate_bpm=bpm, t_wave_gain=2).ecg
        for seed, bpm in enumerate(range(200, 245, 4))
    ]
    yield _not_shocked(run, "SVT with doubled T waves", [(lead, "") for ecg in svt for lead in ecg.T])

    rung = [e.alarm for e in run(Arrays(RATE_HZ, ecg=motion), "") if e.type == "alarm" and e.active]
    note = ", ".join(f"{rung.count(name)} {name}" for name in sorted(set(rung)))
    yield Figure("electrode motion alone: alarms", len(rung) * 3600 * RATE_HZ / len(motion), "an hour", note=note)
    yield _false_asystoles(run, motion)
