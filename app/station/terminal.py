"""The ward in a terminal: a live table, or a line for each change when the output is a file or a pipe."""

import contextlib
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from ...stream.events.base import Event
from ...stream.live.handover import Handover
from ...stream.signal import Block, Item
from ...stream.sink import Sink
from ..commands.common import printable

_REDRAW_S = 0.2
_TRACE_WIDTH, _TRACE_STEP_S = 24, 0.1
_BARS = "▁▂▃▄▅▆▇█"
_ADVICE = {"shock": "SHOCK ADVISED", "no_shock": "no shock", "undecided": "undecided"}
_STYLES = {"high": "bold white on red", "medium": "black on yellow", "low": "cyan"}
_MARKS = {"high": "!!!", "medium": "!!", "low": "!"}
_UNKNOWN = "--"


class _Bed:
    """Events are held as `Any`, since each is looked up by the name of its type."""

    def __init__(self) -> None:
        self.latest: dict[str, Any] = {}
        self.alarms: dict[str, str] = {}
        self.t = 0.0
        self._intervals_ms: deque[float] = deque(maxlen=8)
        self._qtc_ms: deque[float | None] = deque(maxlen=8)
        self._swings: deque[float] = deque(maxlen=_TRACE_WIDTH)
        self._traced = ""

    def add_event(self, event: Any) -> None:
        self.latest[event.type], self.t = event, max(self.t, event.t)
        if event.type == "beat" and event.rr_ms:
            self._intervals_ms.append(event.rr_ms)
        elif event.type == "qt":
            self._qtc_ms.append(event.qtc_fridericia_ms)
        elif event.type == "alarm" and event.active:
            self.alarms[event.alarm] = event.priority
        elif event.type == "alarm":
            self.alarms.pop(event.alarm, None)

    def add_block(self, block: Block) -> None:
        self._traced = self._traced or block.signal.name
        if block.signal.name == self._traced:
            steps = max(round(len(block.samples) / block.signal.rate_hz / _TRACE_STEP_S), 1)
            self._swings.extend(float(np.ptp(part)) for part in np.array_split(block.samples[:, 0], steps))

    def recent(self, kind: str, seconds: float) -> Any:
        event = self.latest.get(kind)
        return event if event and self.t - event.t < seconds else None

    def trace(self) -> str:
        """How far the first channel swung in each tenth of a second."""
        swings = np.nan_to_num(self._swings)
        full = max(swings.max(initial=0), 1.0 if self._traced == "ecg" else 1e-9)
        return "".join(_BARS[int(swing / full * (len(_BARS) - 1))] for swing in swings)

    def rate(self) -> str:
        advice, pulse = self.recent("shock_advice", 3), self.recent("pulse_rri", 3)
        if advice and advice.rhythm in ("vf", "fine_vf"):
            return "VF"
        if self._intervals_ms and self.recent("beat", 3.5):
            return f"{60_000 / np.mean(self._intervals_ms):.0f}"
        return f"{pulse.rate_bpm:.0f}" if pulse and pulse.status != "invalid" and pulse.rate_bpm else _UNKNOWN

    def advice(self) -> str:
        advice = self.recent("shock_advice", 3)
        return _ADVICE[advice.advice] if advice else ""

    def findings(self) -> str:
        if self.advice() == _ADVICE["shock"]:
            outcome = self.recent("shock_outcome", 3)
            return f"success {outcome.probability:.0%}" if outcome and outcome.probability is not None else ""
        af, twa = self.recent("af", 90), self.recent("twa", 30)
        qtc_ms = [each for each in self._qtc_ms if each and self.recent("qt", 5)]
        found = (
            af and af.af and "AF",
            twa and twa.positive and f"alternans {twa.amplitude_uv:.0f} uV",
            f"QTc {np.median(qtc_ms):.0f}" if qtc_ms else None,
        )
        return ", ".join(filter(None, found))


def _news(event: Any, before: Any) -> str | None:
    """What to say of an event, given the last of its type."""
    match event.type:
        case "alarm":
            return f"alarm {event.alarm} " + (f"({event.priority})" if event.active else "ended")
        case "status":
            return f"{event.component}: {event.message}"
        case "shock_advice" if not before or before.advice != event.advice:
            return f"{_ADVICE[event.advice]}: {event.reason}"
        case "shock_outcome" if event.probability is not None and (not before or event.t - before.t > 2):
            return f"chance that a shock works: {event.probability:.0%}"
        case "pulse_rri" if event.rate_bpm and (not before or not before.rate_bpm or event.t % 60 == 0):
            return f"pulse {event.rate_bpm:.0f} a minute"
        case "af" if event.af and not (before and before.af):
            return "atrial fibrillation"
        case "twa" if event.positive and not (before and before.positive):
            return f"T-wave alternans of {event.amplitude_uv:.0f} uV"
    return None


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Falls `quiet`, as rich's does, but leaves the process to end in good order."""
        with contextlib.suppress(SystemExit):
            super().on_broken_pipe()


class TerminalView(Sink):
    """Shows each bed's rate, advice, alarms and findings on standard output."""

    name = "terminal"
    policy = "drop_oldest"

    def __init__(self, console: Console | None = None) -> None:
        self._console = console or _Console(highlight=False)
        self._beds: dict[str, _Bed] = {}
        self._live: Live | None = None
        self._drawn_at = 0.0
        self.wants_samples = self._is_screen = self._console.is_terminal and not self._console.is_dumb_terminal

    @property
    def has_reader(self) -> bool:
        return not self._console.quiet

    def say(self, line: str) -> None:
        self._console.out(printable(line))

    def write(self, items: Sequence[Item]) -> None:
        for item in filter(None, map(Handover.of(items).as_of_now, items)):
            bed = self._beds.setdefault(item.patient, _Bed()) if item.patient else _Bed()
            if isinstance(item, Block):
                bed.add_block(item)
                continue
            if not self._is_screen or item.type == "status":
                self._tell(item, bed)
            bed.add_event(item)
        if self._is_screen and time.monotonic() - self._drawn_at >= _REDRAW_S:
            self._draw()

    def close(self) -> None:
        if self._live:
            self._live.update(self._table())
            self._live.stop()
            self._live = None
        elif self._beds and not self._is_screen:
            self._console.print(self._table(), width=120, crop=False)

    def _tell(self, event: Event, bed: _Bed) -> None:
        if news := _news(event, bed.latest.get(event.type)):
            self.say(f"{event.t:6.1f} s  {event.patient:<18} {news}")

    def _draw(self) -> None:
        if self._live is None:
            self._live = Live(console=self._console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
            self._live.start()
        self._live.update(self._table(), refresh=True)
        self._drawn_at = time.monotonic()

    def _table(self) -> Table:
        console = self._console
        traced = self._is_screen and console.width >= 105 and console.encoding.startswith("utf")
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for heading, width in (("Bed", 17), *[("Signal", _TRACE_WIDTH)] * traced, ("Rate", 4), ("Advice", 13)):
            table.add_column(heading, min_width=width, no_wrap=True)
        table.add_column("Alarms", min_width=7)
        table.add_column("Findings")
        for patient, bed in sorted(self._beds.items()):
            advice = bed.advice()
            alarms = (Text(f"{_MARKS[level]} {name.upper()}", _STYLES[level]) for name, level in bed.alarms.items())
            table.add_row(
                Text(printable(patient)),
                *[Text(bed.trace(), "green")] * traced,
                Text(bed.rate(), "bold"),
                Text(advice, _STYLES["high"] if advice == _ADVICE["shock"] else ""),
                Text(" ").join(alarms),
                bed.findings(),
            )
        return table
