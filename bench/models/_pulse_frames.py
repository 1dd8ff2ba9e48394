"""Running the product's own stages over a recording, to get what its two networks would be given."""

from collections.abc import Iterator

import numpy as np

from bench.models._pulse_corpus import Case
from cardiostream.operators.pulse.canceller import NoiseCanceller
from cardiostream.operators.pulse.cues import Cues
from cardiostream.operators.pulse.frames import Frames
from cardiostream.operators.pulse.model import TrackerWeights
from cardiostream.operators.pulse.review import REVIEWED_S
from cardiostream.operators.pulse.spectra import BIN_BPM, FRAME_S, HIGH, LOW, PADDING, Spectra
from cardiostream.operators.pulse.tracker import RateTracker
from cardiostream.sources.arrays import Arrays
from cardiostream.stream import Block


def cleaned(case: Case) -> Case:
    signals = Arrays(case.rate_hz, ppg=case.ppg, **({} if case.acc is None else {"acc": case.acc})).signals
    canceller = NoiseCanceller()
    canceller.start(*signals)
    if case.acc is not None:
        canceller.on_block(Block(signals[1], 0, np.ascontiguousarray(case.acc)))
    return case._replace(ppg=canceller.on_block(Block(signals[0], 0, np.ascontiguousarray(case.ppg))))


def each_second(case: Case) -> Iterator[tuple[Spectra, bool]]:
    """The spectra of a cleaned case from second 8 on, and whether they are of a new frame."""
    tables = {"ppg": case.ppg} | ({} if case.acc is None else {"acc": np.ascontiguousarray(case.acc)})
    signals = Arrays(case.rate_hz, **tables).signals
    frames = [Frames(signal, FRAME_S, PADDING, REVIEWED_S) for signal in signals]
    spectra = Spectra(frames[0], frames[1] if frames[1:] else None)
    for second, start in enumerate(range(0, len(case.ppg), case.rate_hz), 1):
        for signal, each, table in zip(signals, frames, tables.values(), strict=True):
            each.history.push(Block(signal, start, table[start : start + case.rate_hz]))
        if second >= FRAME_S:
            yield spectra, spectra.advance()


def maps_of(case: Case) -> np.ndarray:
    return np.array([spectra.maps.flatten() for spectra, _ in each_second(case)])


def cues_of(case: Case, weights: TrackerWeights) -> list[np.ndarray]:
    """Each second's cues, its tracked rate, which is NaN where there is no frame, and its motion in g."""
    tracker, cues, rows = RateTracker(weights, LOW * BIN_BPM, (HIGH - 1) * BIN_BPM), None, []
    for spectra, fresh in each_second(case):
        cues, track = cues or Cues(spectra), tracker.update(spectra.maps)
        rows.append((cues.read(track).astype(np.float32), track[0] if fresh else np.nan, spectra.motion_g))
    return [np.array(column) for column in zip(*rows, strict=True)]
