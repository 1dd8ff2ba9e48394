"""One patient's signals from one link, on their way into the engine."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...stream.errors import GraphError
from ...stream.events.base import State, Status
from ...stream.signal import Block, Signal
from ...stream.source import Feed, Inlet
from .chunk import Chunk
from .layout import Layout
from .pace import believable_age
from .sequencer import Sequencer
from .tally import Tally
from .timeline import Placed, Timeline

MAX_SIGNALS = 8
# Signals that begin within this time of the first are opened with it.
GATHER_S = 0.3
# Signals that cannot be analysed wait this long for one that can.
REFUSE_AFTER_S = 2.0
# A signal takes a new layout once its old one has not been seen for this long.
ADOPT_AFTER_S = 1.0
# First samples this close in time, by timestamps and by arrival, are taken to be simultaneous.
_SAME_STAMP_S, _SAME_ARRIVAL_S = 0.02, 0.25


@dataclass(eq=False)
class _Track:
    """One signal. Until the engine has it, its chunks are `early`."""

    key: str
    layout: Layout
    heard_at: float
    early: list[Chunk] = field(default_factory=list)
    broken: bool = False
    signal: Signal = field(init=False)
    sequencer: Sequencer = field(init=False)
    timeline: Timeline = field(init=False)


class Device:
    """Call `put` for each chunk, and `tick` after it or at least every quarter of a second.

    `expected` is how many signals will come, if known, and `gather_s` how long the first waits for the rest.
    """

    def __init__(
        self,
        feed: Feed,
        patient: str,
        component: str,
        *,
        expected: int = MAX_SIGNALS,
        gather_s: float = GATHER_S,
        may_reorder: bool = False,
        realtime: bool = True,
    ) -> None:
        self.inlet: Inlet | None = None
        self.tally = Tally(self.say)
        self.heard_at = 0.0
        self._feed, self._patient, self._component = feed, patient, component
        self._expected, self._gather_s = expected, gather_s
        self._may_reorder, self._realtime = may_reorder, realtime
        self._tracks: list[_Track] = []
        self._began_at = math.inf
        self._refusal: GraphError | None = None
        self._refused: tuple[str, Layout] | None = None

    def say(self, state: State, message: str, count: int | None = None) -> None:
        if self.inlet:
            self.inlet.put(Status(t=0.0, component=self._component, state=state, message=message, count=count))
        else:
            self._feed.status(state, message, count)

    def put(self, key: str, layout: Layout, chunk: Chunk) -> None:
        """Take raw samples. `key` tells apart the streams or topics of one patient."""
        self.heard_at, chunk.samples = chunk.arrived, layout.convert(chunk.samples)
        for track in self._tracks:
            if track.key == key and (track.layout is layout or track.layout == layout):
                track.heard_at = chunk.arrived
                chunk.broken, track.broken = chunk.broken or (track.broken and chunk.index is None), False
                if self.inlet:
                    self._pass_on(track, track.sequencer.take(chunk))
                elif not self._refusal:
                    track.early.append(chunk)
                return
        self._meet(_Track(key, layout, chunk.arrived, [chunk]))

    def interrupt(self) -> None:
        """The link was down: where no index says otherwise, samples were lost."""
        for track in self._tracks:
            track.broken = True

    def tick(self, now: float) -> None:
        """Raises `GraphError` if the patient's signals cannot be analysed."""
        if self.inlet:
            self.tally.tick(now)
            for track in self._tracks:
                self._pass_on(track, track.sequencer.expire(now))
                self._send(track, track.timeline.expire(now), now)
            return
        complete, waited_s = len(self._tracks) >= self._expected, now - self._began_at
        if not self._refusal and (complete or waited_s >= self._gather_s):
            self._refusal = self._open(self._tracks)
        if self._refusal and (complete or waited_s >= self._gather_s + REFUSE_AFTER_S):
            raise GraphError(f"{self._component}: {self._refusal}")

    def close(self) -> None:
        if self._tracks and not self.inlet and not self._refusal:
            self._open(self._tracks)
        for track in self._tracks if self.inlet else ():
            self._pass_on(track, track.sequencer.expire(math.inf))
            self._send(track, track.timeline.flush(), track.heard_at)
        self.tally.say_totals()
        if self.inlet:
            self.inlet.close()

    def _meet(self, new: _Track) -> None:
        """Decide whether unfamiliar samples are a further signal, a changed one, or a stray."""
        now = new.heard_at
        alone = self._expected <= len({track.key for track in self._tracks})
        rivals = [
            track
            for track in self._tracks
            if (track.key == new.key and alone)
            or (track.layout.overlaps(new.layout) and (track.key == new.key or self._expected == MAX_SIGNALS))
        ]
        tracks = [*(track for track in self._tracks if track not in rivals), new]
        # Another topic with the same channels is more likely another patient than a change.
        is_contested = any(now - track.heard_at < ADOPT_AFTER_S or track.key != new.key for track in rivals)
        if is_contested or len(tracks) > MAX_SIGNALS or self._refused == (new.key, new.layout):
            usual = (rivals or self._tracks)[0].layout
            self.tally.count("messages left out for their channels or rate", f"{new.layout} came in place of {usual}")
            for track in rivals:
                track.broken = track.broken or track.key == new.key
        elif not self.inlet:
            self._tracks, self._refusal, self._began_at = tracks, None, min(self._began_at, now)
        elif refusal := self._reopen(tracks, now - len(new.early[0].samples) / new.layout.rate_hz):
            self._refused = (new.key, new.layout)
            self.tally.count("signals that cannot be analysed", f"{new.layout}: {refusal}")

    def _reopen(self, tracks: list[_Track], since: float) -> GraphError | None:
        assert self.inlet
        old = self.inlet
        if all(track not in tracks for track in self._tracks):
            # The engine starts new signals at its present, which stood still while they were left out.
            for track in self._tracks:
                missing = np.full((1, len(track.layout.channels)), np.nan)
                self._send(track, [(max(track.timeline.index_at(since) - 1, 0), missing)], since)
        refusal = self._open(tracks)
        if not refusal:
            old.close()
        return refusal

    def _open(self, tracks: list[_Track]) -> GraphError | None:
        signals = _named(tracks)
        try:
            self.inlet = self._feed.open(self._patient, signals)
        except GraphError as refusal:
            for track in tracks:
                track.early.clear()
            return refusal
        self._tracks = tracks
        for track, signal, start_s in zip(tracks, signals, _starts_s(tracks), strict=True):
            rate_hz, track.signal = signal.rate_hz, signal
            track.sequencer = Sequencer(rate_hz, self.tally, may_reorder=self._may_reorder)
            track.timeline = Timeline(rate_hz, self.tally, start=round(start_s * rate_hz), realtime=self._realtime)
        # An ECG is the last signal whose samples should be slipped.
        leader = max(tracks, key=lambda t: ("ecg" in t.signal.roles, "ppg" in t.signal.roles, t.signal.rate_hz))
        for track in tracks:
            track.timeline.leader = None if track is leader else leader.timeline
            early, track.early = track.early, []
            for chunk in early:
                self._pass_on(track, track.sequencer.take(chunk))
        return None

    def _pass_on(self, track: _Track, chunks: list[Chunk]) -> None:
        for chunk in chunks:
            self._send(track, track.timeline.place(chunk), chunk.arrived)

    def _send(self, track: _Track, placed: Placed, arrived: float) -> None:
        assert self.inlet
        for start, samples in placed:
            self.inlet.put(Block(track.signal, start, samples), arrived)


def _named(tracks: list[_Track]) -> list[Signal]:
    signals: list[Signal] = []
    for n, track in enumerate(tracks, 1):
        name = track.layout.name
        name = f"{name}_{n}" if any(signal.name == name for signal in signals) else name
        signals.append(Signal(name, track.layout.rate_hz, track.layout.channels))
    return signals


def _starts_s(tracks: list[_Track]) -> list[float]:
    """Where each signal's first sample lies on the patient's clock, whose zero is the earliest."""
    if not all(track.early for track in tracks):
        return [0.0] * len(tracks)
    firsts = [(track.early[0], track.layout.rate_hz) for track in tracks]
    ages = [believable_age(chunk.arrived, chunk.stamp) for chunk, _ in firsts]
    began = [
        chunk.arrived - (age or 0) - len(chunk.samples) / rate for (chunk, rate), age in zip(firsts, ages, strict=True)
    ]
    counted = [chunk.index / rate for chunk, rate in firsts if chunk.index is not None]
    if len(counted) == len(tracks) and np.ptp(np.subtract(began, counted)) < _SAME_ARRIVAL_S:
        return [t - min(counted) for t in counted]
    same_s = _SAME_ARRIVAL_S if None in ages else _SAME_STAMP_S
    return [t - min(began) if t - min(began) > same_s else 0.0 for t in began]
