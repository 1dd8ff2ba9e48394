"""Holds what a campaign recorded against what must be true under any fault."""

from collections.abc import Iterator

import numpy as np

from bench.faults.campaign import Event, Record
from bench.faults.plan import ROUND_S, SINK_FAULTS, WARM_UP_S, Bed, Fault, Plan
from bench.figure import Figure
from cardiostream.sources.links.tally import TOTALS_EVERY_S
from cardiostream.sources.links.timeline import LOSS_S
from tests.devices import RATE_HZ

FRESH_FOR_S = 2.0
RECOVER_WITHIN_S = 5.0
# Samples that go missing one by one show only as time passes, so their gap or count may come this much later.
NOTICE_WITHIN_S = 4.0
KINDS = (
    "crashes and hangs",
    "shocks advised on a non-shockable rhythm",
    "stale advice delivered",
    "losses without a gap or a count",
    "seconds missing, repeated or damaged",
    "recoveries that took over 5 s",
    "rounds that ended without the right advice",
)
CRASH, FALSE_SHOCK, STALE, SILENT_LOSS, SECONDS, SLOW, WRONG = KINDS
_SINK_OF = dict(zip(SINK_FAULTS, ("mqtt", "pipe", "file"), strict=True))


class Verdict:
    """`failures` lists each case by kind."""

    def __init__(self, plan: Plan, record: Record) -> None:
        self.failures: dict[str, list[str]] = {kind: [] for kind in KINDS}
        self._plan, self._record = plan, record
        self._flow_s: list[float] = []
        self._decided_s: list[float] = []
        self._ages_s: list[float] = []
        # liblsl logs each outlet that vanishes.
        errors = [line for line in record.errors.splitlines() if "Stream transmission broke off" not in line]
        if record.exit_status != 0 or errors:
            self.failures[CRASH].append(f"exit status {record.exit_status}: {errors[-40:]}")
        self.failures[SECONDS] += [
            str(e) for events in record.events.values() for e in events if e["type"] == "damaged"
        ]
        for bed in plan.beds:
            numbers = self._true_numbers(bed)
            self._check_advice(bed, numbers)
            self._check_losses(bed, numbers)
            for fault in plan.faults:
                if fault.bed == bed:
                    self._check_recovery(bed, fault)
        for fault in plan.faults:
            if fault.kind in _SINK_OF:
                self._check_sink(fault)

    def figures(self) -> Iterator[Figure]:
        yield Figure("faults", len(self._plan.faults), note=f"{len(self._plan.beds)} beds, seed {self._plan.seed}")
        for kind, cases in self.failures.items():
            yield Figure(kind, len(cases), at_most=0)
        yield Figure(
            "oldest decided advice at its receiver", max(self._ages_s, default=np.nan), "s", at_most=FRESH_FOR_S
        )
        for what, times in (("fresh advice flows again", self._flow_s), ("the advice is right again", self._decided_s)):
            note = f"median {np.median(times or [np.nan]):.2g} s"
            longest_s = max(times, default=np.nan)
            yield Figure(f"longest from a fault until {what}", longest_s, "s", at_most=RECOVER_WITHIN_S, note=note)

    def _of(self, sink: str, bed: Bed, kind: str) -> list[Event]:
        return [e for e in self._record.events[sink] if e["type"] == kind and e["patient"] == bed.name]

    def _fail(self, kind: str, bed: Bed, at: float, what: str) -> None:
        near = [str(f) for f in self._plan.faults if f.bed in (bed, None) and -1 < at - f.start < ROUND_S - 1]
        self.failures[kind].append(f"{bed.name} ({bed.rhythm}) at {at:.1f} s: {what}; after {', '.join(near)}")

    def _true_numbers(self, bed: Bed) -> np.ndarray:
        """For each stream index, which of the device's samples the engine had there."""
        runs = [run for event in self._of("witness", bed, "samples") for run in event["runs"]]
        numbers = np.full(max((start + count for start, _, count in runs), default=0), np.nan)
        for start, first, count in runs:
            numbers[start : start + count] = (np.nan if first is None else first) + np.arange(count)
        return numbers

    def _check_advice(self, bed: Bed, numbers: np.ndarray) -> None:
        for sink in self._record.events:
            advice = self._of(sink, bed, "shock_advice")
            times = [event["t"] for event in advice]
            if sink in ("witness", "pipe", "file") and times != list(range(1, max(len(times), 1) + 1)):
                self.failures[SECONDS].append(f"{bed.name}: {sink} lacks or repeats a second")
            for event in advice:
                if event["advice"] == "shock" and bed.rhythm != "vf" and sink == "witness":
                    self._fail(FALSE_SHOCK, bed, event["at"], event["reason"])
                if event["advice"] == "undecided":
                    continue
                # A pipe or file is read when its reader pleases, so there the engine's own stamp must serve.
                if sink in ("pipe", "file"):
                    age_s = event["latency_ms"] / 1000
                else:
                    # Advice with no sample in its own second is infinitely old.
                    recent = numbers[round((event["t"] - 1) * RATE_HZ) : round(event["t"] * RATE_HZ)]
                    age_s = event["at"] - (np.fmax.reduce(recent, initial=-np.inf) + 1) / RATE_HZ
                self._ages_s.append(age_s)
                if age_s > FRESH_FOR_S:
                    self._fail(STALE, bed, event["at"], f"{age_s:.2f} s old through {sink}")

    def _check_losses(self, bed: Bed, numbers: np.ndarray) -> None:
        gaps = self._of("witness", bed, "gap")
        statuses = self._of("witness", bed, "status")
        counted = [status["t"] for status in statuses if "missing by the clock" in status["message"]]
        overflows = [status["at"] for status in statuses if "buffer was full" in status["message"]]
        known = np.flatnonzero(np.isfinite(numbers))
        halved = [f for f in self._plan.faults if f.bed == bed and f.kind == "half the samples"]
        reported_at = -np.inf
        for n in np.flatnonzero(np.diff(numbers[known]) != 1):
            t, at = (known[n] + 1) / RATE_HZ, numbers[known[n]] / RATE_HZ
            slack_s = NOTICE_WITHIN_S if any(f.start - 0.2 < at < f.end + 0.2 for f in halved) else 1e-6
            in_gap = any(gap["start"] - slack_s <= t <= gap["end"] + slack_s for gap in gaps)
            is_counted = any(0 < when - t < NOTICE_WITHIN_S + TOTALS_EVERY_S for when in counted)
            # Bare lines cannot show a loss this short, but their source can say that it was likely.
            is_short = abs(numbers[known[n + 1]] - numbers[known[n]]) < LOSS_S * RATE_HZ
            overflowed = is_short and any(-1 < when - at < NOTICE_WITHIN_S + TOTALS_EVERY_S for when in overflows)
            if not (in_gap or overflowed or (is_counted and slack_s > 1)) and at - reported_at > ROUND_S / 2:
                reported_at = at
                self._fail(SILENT_LOSS, bed, at, f"sample {numbers[known[n + 1]]:.0f} follows {numbers[known[n]]:.0f}")

    def _check_recovery(self, bed: Bed, fault: Fault) -> None:
        began = WARM_UP_S + (fault.start - WARM_UP_S) // ROUND_S * ROUND_S
        ward_wide = [f for f in self._plan.faults if not f.bed and f.kind not in SINK_FAULTS]
        end = max([fault.end, *(f.end for f in ward_wide if began <= f.start < began + ROUND_S)])
        sink = "serial" if bed.transport == "serial" else "witness"
        after = [e for e in self._of("witness", bed, "shock_advice") if end < e["at"] < began + ROUND_S]
        flow_s = next((e["at"] for e in after if e["latency_ms"] is not None), np.inf) - end
        arrived = [e for e in self._of(sink, bed, "shock_advice") if end < e["at"] < began + ROUND_S]
        self._flow_s.append(flow_s := max(flow_s, min((e["at"] for e in arrived), default=np.inf) - end))
        if flow_s > RECOVER_WITHIN_S:
            self._fail(SLOW, bed, end, f"{flow_s:.1f} s")
        right = "shock" if bed.rhythm == "vf" else "no_shock"
        last_wrong = max((e["at"] for e in after if e["advice"] != right), default=end)
        if settled := [e["at"] - end for e in after if e["at"] > last_wrong]:
            self._decided_s.append(settled[0])
        else:
            self._fail(WRONG, bed, end, after[-1]["reason"] if after else "no advice")

    def _check_sink(self, fault: Fault) -> None:
        paused = [f.end for f in self._plan.faults if f.kind == "process paused" and abs(f.start - fault.start) < 1]
        end = max([fault.end, *paused])
        events = self._record.events[_SINK_OF[fault.kind]]
        fresh = (e["at"] for e in events if e["at"] > end and (e.get("latency_ms") or np.inf) < 1000)
        self._flow_s.append(flow_s := next(fresh, np.inf) - end)
        if flow_s > RECOVER_WITHIN_S:
            self.failures[SLOW].append(f"{flow_s:.1f} s after {fault}")
