"""The pulse rate in motion and at rest, and the interval against the ECG's."""

from collections.abc import Iterator

import numpy as np
from scipy import io

from bench.accuracy import _wrist
from bench.accuracy._af_data import headers
from bench.common import data_folder
from bench.figure import Figure
from bench.models._pulse_corpus import HELD_OUT_EVERY
from cardiostream.app.ready import Monitor
from cardiostream.operators.pulse.adaptive import Nlms, Rls
from cardiostream.sources.arrays import Arrays
from cardiostream.sources.files import open_recording
from cardiostream.stream import Recording
from cardiostream.stream.events.pulse import PulseRri

# A missing rate is scored as the last one given, and as this before the first.
ASSUMED_BPM = 70.0
# From the R peak to the pulse at the finger, with the monitor's and our own filters.
PULSE_LAG_S = 0.6


def seconds_of(source: Recording, **settings: object) -> list[PulseRri]:
    events = Monitor(source, only="pulse", settings={k.replace("__", "."): v for k, v in settings.items()}).replay()
    return [event for event in events if isinstance(event, PulseRri)]


def errors_bpm(events: list[PulseRri], truth: np.ndarray, field: str = "rate_bpm") -> tuple[float, float]:
    """The mean error over all seconds, and over those that have a value."""
    values = np.array([getattr(event, field) for event in events[: len(truth)]], float)
    rates = values if field == "rate_bpm" else 60_000 / values
    newest = np.maximum.accumulate(np.where(np.isnan(rates), -1, np.arange(len(rates))))
    errors = np.abs(np.append(rates, ASSUMED_BPM)[newest] - truth[: len(rates)])
    given = errors[np.isfinite(rates)]
    return float(errors.mean()), float(given.mean()) if len(given) else np.nan


def runners() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Two PPG channels and three axes at 125 Hz, and the ECG's rate every 2 s."""
    for trace in sorted((data_folder() / "spc2015").glob("*_BPMtrace.mat")):
        rows = io.loadmat(str(trace).replace("_BPMtrace", ""))["sig"][-5:].T
        yield rows[:, :2], rows[:, 2:], io.loadmat(trace)["BPM0"].ravel()


def running() -> Iterator[Figure]:
    cases = list(runners())
    runs = [(seconds_of(Arrays(125, ppg=ppg, acc=acc)), truth) for ppg, acc, truth in cases]
    errors = np.array([errors_bpm(events[::2], truth) for events, truth in runs])
    note = f"median record {np.median(errors[:, 0]):.2f}, worst {errors[:, 0].max():.2f}"
    yield Figure("rate while running, mean error", errors[:, 0].mean(), "bpm", at_most=1.5, note=note)
    given = 100 * np.mean([event.rate_bpm is not None for events, _ in runs for event in events])
    yield Figure("the same, where a rate is given", errors[:, 1].mean(), "bpm", note=f"{given:.1f}% of seconds")
    variants = {
        "assuming that the band is worn": (2, 3, "rate_bpm", {"pulse__assume_worn": True}),
        "with NLMS": (2, 3, "rate_bpm", {"clean_ppg__method": "nlms"}),
        "from the first PPG channel alone": (1, 3, "rate_bpm", {}),
        "with no accelerometer": (2, 0, "rate_bpm", {}),
        "from rri_ms": (2, 3, "rri_ms", {}),
        "from rri_ms at the highest peak, as published": (2, 3, "rri_ms", {"pulse__peak": "highest"}),
    }
    for name, (channels, axes, field, settings) in variants.items():
        found, rated = [], []
        for ppg, acc, truth in cases:
            source = Arrays(125, ppg=ppg[:, :channels], **({"acc": acc} if axes else {}))
            events = seconds_of(source, **settings)
            found.append(errors_bpm(events[::2], truth, field))
            rated += [getattr(event, field) is not None for event in events]
        overall, where_given = np.nanmean(found, axis=0)
        note = f"{where_given:.2f} in the {np.mean(rated):.1%} of seconds that have a value"
        yield Figure(f"the same, {name}", float(overall), "bpm", note=note)


def simulated() -> Iterator[Figure]:
    for name, pulse in (("as they are", 1.0), ("with 40% of the pulse", 0.4)):
        recordings = (_wrist.recording(seed, pulse=pulse) for seed in range(100, 140))
        runs = [(seconds_of(Arrays(125, ppg=ppg, acc=acc)), truth) for ppg, acc, truth in recordings]
        error = float(np.mean([errors_bpm(events, truth)[0] for events, truth in runs]))
        note = f"{np.mean([event.rate_bpm is not None for events, _ in runs for event in events]):.1%} of seconds"
        yield Figure(f"rate on 40 simulated wrists {name}, mean error", error, "bpm", note=note)


def patients() -> Iterator[Figure]:
    """The finger PPG of those whom the model has not seen, against the mean rate of our own ECG beats."""
    found: dict[str, list[tuple[float, float]]] = {}
    for header in (headers("mimic-perform-af") + headers("icu-alarms"))[::HELD_OUT_EVERY]:
        events = list(Monitor(open_recording(header), only="beats,pulse").replay())
        beats = np.array([event.r for event in events if event.type == "beat"])
        group = "without AF" if "non_af" in header.stem else "in AF" if "af" in header.stem else "before an alarm"
        for event in (event for event in events if isinstance(event, PulseRri)):
            if len(rr_s := intervals_in_frame(beats, event.t)) >= 3:
                found.setdefault(group, []).append((event.rate_bpm or np.nan, 60 / rr_s.mean()))
    for group, pairs in found.items():
        errors = np.abs(np.diff(pairs))
        note = f"mean {np.nanmean(errors):.1f}; a rate in {np.isfinite(errors).mean():.1%} of {len(errors)} s"
        yield Figure(f"rate of unseen patients {group}, median error", float(np.nanmedian(errors)), "bpm", note=note)


def intervals_in_frame(beats: np.ndarray, t: float) -> np.ndarray:
    return np.diff(beats[(beats > t - 8 - PULSE_LAG_S) & (beats < t - PULSE_LAG_S)])


def against_ecg() -> Iterator[Figure]:
    """Each measured `rri_ms` against the mean interval of our own ECG beats in its frame."""
    differences, steady, seconds = [], [], 0
    for header in headers("icu-alarms"):
        events = list(Monitor(open_recording(header), only="beats,pulse").replay())
        beats = np.array([event.r for event in events if event.type == "beat"])
        for event in (event for event in events if isinstance(event, PulseRri)):
            seconds += 1
            rr_ms = 1000 * intervals_in_frame(beats, event.t)
            if event.status == "measured" and len(rr_ms) >= 3:
                differences.append(event.rri_ms - rr_ms.mean())
                steady.append(np.ptp(rr_ms) < 0.2 * rr_ms.mean())
    for name, found in (("all", np.array(differences)), ("regular", np.array(differences)[steady])):
        low, middle, high = np.percentile(found, [2.5, 50, 97.5])
        note = f"median {middle:.1f} ms, 95% within {low:.0f} to {high:.0f} ms, {np.mean(abs(found) <= 20):.1%} within "
        note += f"20 ms; {len(found)} of {seconds} s"
        yield Figure(
            f"rri_ms against the ECG in the ICU, {name} frames, median error", np.median(abs(found)), "ms", note=note
        )


def endurance() -> Iterator[Figure]:
    """Each day has eight hours each of stillness, one pure tone and noise, and then ten minutes that are scored."""
    random, count = np.random.default_rng(0), 8 * 3600 * 25
    tone = np.sin(0.35 * np.arange(count))[:, None] * [0.5, 0.3, 0.1]
    noise = random.normal(0, 0.3, (count, 3))
    for kind, memory in ((Rls, 150), (Nlms, 25)):
        adaptive, left = kind(1, 3, 16, memory=memory, floor=0.03**2, of_reference=0.05), []
        for _ in range(7):
            for reference in (0 * tone, tone, noise, tone[:15_000]):
                errors = adaptive.cancel(5 * reference[:, :1].copy(), reference)
            left.append(errors[-5000:].std() / (5 * tone[:, 0].std()))
        what = f"{kind.__name__.upper()}: artefact left on the seventh day"
        yield Figure(what, 100 * left[-1], "%", at_most=5, note=f"first day {left[0]:.2%}")


def measure() -> Iterator[Figure]:
    yield from running()
    yield from simulated()
    yield from patients()
    yield from against_ecg()
    yield from endurance()
