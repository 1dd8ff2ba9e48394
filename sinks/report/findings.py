"""What a report needs of one recording, gathered in bounded memory as the analysis runs."""

import collections
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from ...stream.events.af import Af, AfEpisode, AfVote, RriVariability
from ...stream.events.alarms import Alarm
from ...stream.events.base import Gap
from ...stream.events.beats import Beat, BeatWave
from ...stream.events.outcome import ShockOutcome
from ...stream.events.pulse import PulseAutocorrelation, PulseRri
from ...stream.events.qt import Qt
from ...stream.events.saecg import AveragedBeat, Saecg
from ...stream.events.shock import ShockAdvice
from ...stream.events.twa import Twa, TwaFeatures
from ...stream.signal import CLEAN_PPG, Block, Item, Signal
from ...stream.sink import Sink
from .episodes import FIBRILLATION, Episodes
from .tape import Tape
from .trend import Trend

T = TypeVar("T")

_TAPED_CHANNELS = {"ecg": 3, "ppg": 1, "acc": 3}
_MONITOR_LEADS = ("ii", "v1", "v5")
_EACH_MINUTE = ("cvrr", "pow_hf", "af", "af_probability", "af_unreadable", "af_marked", "af_votes", "af_separation")
_SHORTEST_LISTED_GAP_S = 1.0


class Thinned(Generic[T]):
    """At most `limit` items, spread evenly over all that were added."""

    def __init__(self, limit: int) -> None:
        self.items: list[T] = []
        self._limit, self._stride, self._seen = limit, 1, 0

    def add(self, item: T) -> None:
        if self._seen % self._stride == 0:
            self.items.append(item)
            if len(self.items) > self._limit:
                self.items, self._stride = self.items[::2], 2 * self._stride
        self._seen += 1


class Findings(Sink):
    """Add it to the graph of one patient; after the run, make a `Report` of it."""

    name = "report"
    wants_samples = wants_details = True
    wants_derived_samples = (CLEAN_PPG,)

    def __init__(self) -> None:
        self.patient, self.duration_s = "", 0.0
        self.trends: dict[str, Trend] = collections.defaultdict(Trend)
        self.trends |= {name: Trend(by_beat=True) for name in ("rr", "heart_rate", "qt", "qtc")}
        self.trends |= {name: Trend(10) for name in ("alternans", "alternans_positive")}
        self.trends |= {name: Trend(60) for name in _EACH_MINUTE}
        self.episodes = Episodes()
        self.tapes: dict[str, Tape] = {}
        self.t_ends, self.t_end_examples = Thinned[Qt](2000), Thinned[tuple[Qt, BeatWave]](32)
        # The best separated clustering of the published AF rule.
        self.clustering: AfVote | None = None
        self.autocorrelations = Thinned[PulseAutocorrelation](200)
        self.alternans: tuple[Twa, list[TwaFeatures]] | None = None
        self.saecg: tuple[Saecg, AveragedBeat] | None = None
        self._waves: collections.deque[BeatWave] = collections.deque(maxlen=4)
        self._averaged: AveragedBeat | None = None
        self._fibrillating = False
        self._handlers: dict[type, Callable[[Any], None]] = {
            Block: self._on_block,
            Beat: self._on_beat,
            BeatWave: self._waves.append,
            ShockAdvice: self._on_advice,
            ShockOutcome: lambda outcome: self.trends["outcome"].add(outcome.t, outcome.probability),
            Alarm: self._on_alarm,
            Gap: self._on_gap,
            PulseRri: self._on_pulse,
            PulseAutocorrelation: self.autocorrelations.add,
            RriVariability: self._on_variability,
            AfVote: self._on_af_vote,
            Af: self._on_af,
            AfEpisode: self._on_af_episode,
            Qt: self._on_qt,
            Twa: self._on_twa,
            TwaFeatures: self._on_twa_features,
            AveragedBeat: self._on_averaged_beat,
            Saecg: self._on_saecg,
        }

    @property
    def main_tape(self) -> Tape | None:
        """The signal that strips show."""
        return self.tapes.get("ecg") or self.tapes.get("ppg")

    def accepts(self, item: Item) -> bool:
        return type(item) in self._handlers

    def write(self, items: Sequence[Item]) -> None:
        for item in items:
            self._handlers[type(item)](item)
        self.patient, self.duration_s = items[-1].patient, max(self.duration_s, *(item.t for item in items))

    def _on_block(self, block: Block) -> None:
        for role in block.signal.roles & _TAPED_CHANNELS.keys():
            name = CLEAN_PPG if block.signal.name == CLEAN_PPG else role
            if name not in self.tapes:
                self.tapes[name] = Tape(block.signal, _columns(block.signal, role))
            if block.signal.name == self.tapes[name].signal.name:
                self.tapes[name].add(block)

    def _on_beat(self, beat: Beat) -> None:
        if beat.rr_ms and not self._fibrillating:
            self.trends["rr"].add(beat.r, beat.rr_ms)
            self.trends["heart_rate"].add(beat.r, 60_000 / beat.rr_ms)

    def _on_advice(self, advice: ShockAdvice) -> None:
        self._fibrillating = advice.rhythm in FIBRILLATION
        self.trends["shockable"].add(advice.t, advice.probability)
        if advice.advice == "shock":
            self.episodes.begin("shock", advice.t, advice.reason)
        else:
            self.episodes.finish("shock", advice.t)

    def _on_alarm(self, alarm: Alarm) -> None:
        if alarm.alarm == "af":
            return  # its episodes say more
        (self.episodes.begin if alarm.active else self.episodes.finish)(alarm.alarm, alarm.t)

    def _on_gap(self, gap: Gap) -> None:
        if gap.end - gap.start >= _SHORTEST_LISTED_GAP_S:
            self.episodes.begin("gap", gap.start, gap.signal)
            self.episodes.finish("gap", gap.end)

    def _on_pulse(self, pulse: PulseRri) -> None:
        self.trends["pulse_rate"].add(pulse.t, pulse.rate_bpm)
        self.trends[f"rri_{pulse.status}"].add(pulse.t, pulse.rri_ms)

    def _on_variability(self, minute: RriVariability) -> None:
        self.trends["cvrr"].add(minute.end, minute.cvrr)
        self.trends["pow_hf"].add(minute.end, minute.pow_hf)

    def _on_af_vote(self, vote: AfVote) -> None:
        self.trends["af_marked"].add(vote.end, vote.marked)
        self.trends["af_votes"].add(vote.end, vote.votes / vote.voters if vote.voters else None)
        self.trends["af_separation"].add(vote.end, vote.separation)
        if (vote.separation or 0) > ((self.clustering and self.clustering.separation) or 0):
            self.clustering = vote

    def _on_af(self, minute: Af) -> None:
        self.trends["af"].add(minute.end, minute.af)
        self.trends["af_probability"].add(minute.end, minute.probability)
        self.trends["af_unreadable"].add(minute.end, minute.af is None)

    def _on_af_episode(self, episode: AfEpisode) -> None:
        self.episodes.begin("af", episode.start)
        if episode.end is not None:
            self.episodes.finish("af", episode.end)

    def _on_qt(self, qt: Qt) -> None:
        self.trends["qt"].add(qt.r, qt.qt_ms)
        self.trends["qtc"].add(qt.r, qt.qtc_fridericia_ms)
        if qt.t_end is not None:
            self.t_ends.add(qt)
            if wave := next((wave for wave in self._waves if abs(wave.r - qt.r) < 0.05), None):
                self.t_end_examples.add((qt, wave))

    def _on_twa(self, twa: Twa) -> None:
        self.trends["alternans"].add(twa.t, twa.amplitude_uv)
        self.trends["alternans_positive"].add(twa.t, twa.amplitude_uv if twa.positive else None)
        if twa.amplitude_uv is not None and (not self.alternans or _interest(twa) > _interest(self.alternans[0])):
            self.alternans = (twa, [])

    def _on_twa_features(self, features: TwaFeatures) -> None:
        if self.alternans and self.alternans[0].t == features.t:
            self.alternans[1].append(features)

    def _on_averaged_beat(self, beat: AveragedBeat) -> None:
        self._averaged = beat

    def _on_saecg(self, result: Saecg) -> None:
        if self._averaged and self._averaged.t == result.t:
            self.saecg = (result, self._averaged)


def _interest(twa: Twa) -> tuple[bool, float, float]:
    """The most significant window, and of equals the largest. Without alternans, the quietest."""
    if twa.positive:
        return True, -(twa.p_value or 0), twa.amplitude_uv or 0
    return False, 0, -(twa.noise_uv or 0)


def _columns(signal: Signal, role: str) -> list[int]:
    columns = [n for n, channel in enumerate(signal.channels) if channel.role == role]
    if len(columns) > _TAPED_CHANNELS[role]:
        columns.sort(key=lambda n: signal.channels[n].name.lower() not in _MONITOR_LEADS)
    return columns[: _TAPED_CHANNELS[role]]
