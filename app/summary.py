"""What a recording's events come to, in a few lines for a person."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from ..sinks.report import episodes
from ..stream import events
from ..stream.events.base import Event
from ..stream.source import Recording

MOST_LISTED = 5


class _Median:
    """In flat memory: values are counted to the nearest `step`."""

    def __init__(self, step: float = 1.0) -> None:
        self._step, self._counts = step, Counter[int]()

    def add(self, value: float | None) -> None:
        if value is not None and math.isfinite(value):
            self._counts[round(value / self._step)] += 1

    def __bool__(self) -> bool:
        return bool(self._counts)

    def __float__(self) -> float:
        left = self._counts.total() / 2
        for value in sorted(self._counts):
            if (left := left - self._counts[value]) <= 0:
                return value * self._step
        return math.nan


def clock(t: float) -> str:
    """Stream time as m:ss, or from an hour on as h:mm:ss."""
    return re.sub("^0:0?", "", episodes.clock(t))


def list_signals(recording: Recording) -> str:
    return "; ".join(
        ", ".join(channel.name for channel in signal.channels) + f" at {signal.rate_hz:g} Hz" * bool(signal.rate_hz)
        for signal in recording.signals
    )


def _seconds(span_s: float) -> str:
    return f"{span_s:,.0f} s" if span_s >= 100 else f"{span_s:.3g} s"


def _some(items: list[str]) -> str:
    more = len(items) - MOST_LISTED
    return ", ".join(items[:MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


class Summary:
    """Give it every event with `add`, then read `lines`."""

    def __init__(self) -> None:
        self.last_t = 0.0
        # Operators that raised, with the first message of each.
        self.failures: dict[str, str] = {}
        self._counts: defaultdict[str, Counter[Any]] = defaultdict(Counter)
        self._medians: defaultdict[str, _Median] = defaultdict(_Median, outcome=_Median(0.01), twa=_Median(0.1))
        self._newest: dict[str, Any] = {}
        self._shocks: list[list[float]] = []
        self._lost_s: defaultdict[str, float] = defaultdict(float)
        self._takers: dict[str, Callable[[Any], None]] = {
            name.removeprefix("_take_"): getattr(self, name) for name in dir(self) if name.startswith("_take_")
        }

    def add(self, event: Event) -> None:
        kind, self.last_t = event.type, event.t
        self._counts["events"][kind] += 1
        self._newest[kind] = event
        if take := self._takers.get(kind):
            take(event)

    def _take_beat(self, beat: Any) -> None:
        if getattr(self._newest.get("shock_advice"), "rhythm", None) not in episodes.FIBRILLATION:
            self._medians["rr"].add(beat.rr_ms)

    def _take_shock_advice(self, advice: Any) -> None:
        self._counts["advice"][advice.advice] += 1
        if advice.advice == "undecided":
            reasons = self._counts["undecided"]
            if advice.reason in reasons or len(reasons) < 1000:
                reasons[advice.reason] += 1
        elif advice.advice == "shock" and self._shocks and self._shocks[-1][1] >= advice.t - 1:
            self._shocks[-1][1] = advice.t
        elif advice.advice == "shock":
            self._shocks.append([advice.t, advice.t])

    def _take_shock_outcome(self, outcome: Any) -> None:
        self._medians["outcome"].add(outcome.probability)

    def _take_alarm(self, alarm: Any) -> None:
        if alarm.active:
            self._counts["alarm"][alarm.alarm] += 1

    def _take_pulse_rri(self, pulse: Any) -> None:
        self._counts["pulse"][pulse.status] += 1
        self._medians["pulse"].add(pulse.rate_bpm)

    def _take_af(self, minute: Any) -> None:
        self._counts["af"][minute.af] += 1

    def _take_af_episode(self, episode: Any) -> None:
        self._counts["episodes"][episode.start] = 1

    def _take_qt(self, qt: Any) -> None:
        self._counts["qt"][qt.qt_ms is not None] += 1
        self._medians["qt"].add(qt.qt_ms)
        self._medians["qtc"].add(qt.qtc_fridericia_ms)

    def _take_twa(self, twa: Any) -> None:
        self._counts["twa"][twa.positive] += 1
        self._medians["twa"].add(twa.amplitude_uv if twa.positive else None)

    def _take_gap(self, gap: Any) -> None:
        self._counts["gaps"][gap.signal] += 1
        self._lost_s[gap.signal] += gap.end - gap.start

    def _take_quality(self, quality: Any) -> None:
        if quality.quality != "good":
            self._counts["quality"][f"{quality.channel} {quality.quality.replace('_', ' ')}"] += 1

    def _take_status(self, status: Any) -> None:
        if status.state == "down" and status.message.startswith("failed with"):
            self.failures.setdefault(status.component, status.message)
        elif status.state != "up" and len(self._counts[status.state]) < 100:
            self._counts[status.state][status.message] += 1

    @property
    def warnings(self) -> list[str]:
        return [*self._counts["warning"], *self._counts["down"]]

    def lines(self) -> list[tuple[str, str]]:
        """(topic, finding) pairs."""
        lines = [*self._rhythm(), *self._pulse(), *self._repolarisation(), *self._users_events(), *self._signal()]
        return lines or [("events", "none: it is too short, or shows no heartbeat")]

    def _rhythm(self) -> Iterator[tuple[str, str]]:
        counts, medians = self._counts, self._medians
        if beats := counts["events"]["beat"]:
            rr_ms = float(medians["rr"])
            yield "beats", f"{beats:,}" + (f", median {60000 / rr_ms:.0f} a minute" if rr_ms > 0 else "")
        if advice := counts["advice"]:
            spans = [clock(start) + (f"-{clock(end)}" if end > start else "") for start, end in self._shocks]
            text = f"SHOCK advised for {advice['shock']} s: {_some(spans)}" if spans else "no shock advised"
            text += f"; undecided for {advice['undecided']} s" * bool(advice["undecided"])
            if advice["undecided"] == advice.total():
                text = "undecided throughout"
            if 2 * advice["undecided"] > advice.total():
                text += f" ({counts['undecided'].most_common(1)[0][0]})"
            yield "shock", text
        if medians["outcome"]:
            yield "outcome", f"median chance that a shock succeeds {float(medians['outcome']):.0%}"
        if counts["alarm"]:
            yield "alarms", ", ".join(f"{name} x{count}" for name, count in counts["alarm"].items())

    def _pulse(self) -> Iterator[tuple[str, str]]:
        if pulse := self._counts["pulse"]:
            rate = f"median {float(self._medians['pulse']):.0f} a minute" if self._medians["pulse"] else "no rate"
            yield "pulse", f"{rate}; interval measured in {pulse['measured']:,} of {pulse.total():,} s"
        if af := self._counts["af"]:
            text = "no minute could be judged"
            if decided := af[True] + af[False]:
                text = f"burden {af[True] / decided:.0%} of {decided:,} min; episodes: {len(self._counts['episodes'])}"
            yield "AF", text + f"; unreadable: {af[None]} min" * bool(af[None])

    def _repolarisation(self) -> Iterator[tuple[str, str]]:
        qt, twa, medians = self._counts["qt"], self._counts["twa"], self._medians
        if qt[True]:
            corrected = f", QTc (Fridericia) {float(medians['qtc']):.0f} ms" if medians["qtc"] else ""
            yield "QT", f"median {float(medians['qt']):.0f} ms{corrected}, in {qt[True]:,} beats"
        elif qt:
            yield "QT", self._why_not("qt")
        if judged := twa[True] + twa[False]:
            size = f", median {float(medians['twa']):.1f} uV" if medians["twa"] else ""
            yield "alternans", f"positive in {twa[True]} of {judged} windows{size}"
        elif twa:
            yield "alternans", self._why_not("twa")
        if last := self._newest.get("saecg"):
            found = f"late potentials {'present' if last.late_potentials else 'absent'} over {last.beats} beats"
            yield "SAECG", self._why_not("saecg") if last.late_potentials is None else found

    def _why_not(self, kind: str) -> str:
        return f"not measured: {self._newest[kind].reason}"

    def _users_events(self) -> Iterator[tuple[str, str]]:
        kinds = [kind for kind, event in self._newest.items() if not event.__module__.startswith(f"{events.__name__}.")]
        if kinds:
            yield "events", ", ".join(f"{kind} x{self._counts['events'][kind]:,}" for kind in kinds)

    def _signal(self) -> Iterator[tuple[str, str]]:
        # By signal, since a sum would count a loss of all of them several times.
        if gaps := self._counts["gaps"]:
            yield "gaps", "; ".join(f"{name} x{gaps[name]:,}, {_seconds(self._lost_s[name])} in all" for name in gaps)
        if quality := self._counts["quality"]:
            yield "quality", _some([f"{fault} x{count}" for fault, count in quality.most_common()])
        for message in self._counts["info"]:
            yield "note", message
