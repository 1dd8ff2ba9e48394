"""Analysing one recording to its end: the unit of work of `analyze`, here or in another process."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .. import sinks
from ..stream.errors import CardiostreamError, UsageError, describe
from ..stream.graph import Graph
from ..stream.sink import Sink
from ..stream.source import Recording
from .addresses import open_source
from .assemble import analysis_graph
from .config import Config
from .summary import Summary, clock, list_signals
from .time_range import TimeRange, refuse_endless


@dataclass(frozen=True)
class Job:
    """`stem` names the patient and the files that are written to `out`."""

    address: str
    stem: str
    config: Config
    file_options: dict[str, Any]
    out: Path | None = None
    chunk: int | None = None
    csv: bool = False
    annotations: bool = False
    report_formats: tuple[str, ...] = ()
    reference: Path | None = None
    range_s: tuple[float, float] = (0.0, math.inf)


@dataclass
class Result:
    heading: str = ""
    lines: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def analyze(job: Job, progress: Callable[[float], None] = lambda _: None) -> Result:
    """Whatever goes wrong with this recording is in the result, so that the others can go on."""
    result = Result()
    try:
        _analyze(job, result, progress)
    except UsageError:
        raise
    except Exception as error:
        logging.getLogger("cardiostream").debug("%s failed", job.address, exc_info=True)
        known = isinstance(error, CardiostreamError | OSError)
        message = str(error) if known else f"{describe(error)}; CARDIOSTREAM_DEBUG=1 shows more"
        result.errors.append(message if job.address in message else f"{job.address}: {message}")
    return result


def _analyze(job: Job, result: Result, progress: Callable[[float], None]) -> None:
    recording = open_source(job.address, **job.file_options)
    if not isinstance(recording, Recording):
        raise UsageError(f"{recording.name} is live: use `cardiostream run`")
    if job.range_s != Job.range_s:
        recording = TimeRange(recording, *job.range_s)
    refuse_endless(recording)
    recording.patient = job.stem
    graph = analysis_graph(job.config)
    graph.add(recording)
    written = _add_sinks(graph, job, job.out, recording) if job.out else []
    reporter = None
    if job.report_formats:
        from .reporting import Reporter

        reporter = Reporter(graph, recording, job.reference)
    fastest_hz = max(signal.rate_hz for signal in recording.signals)
    summary, shown_t = Summary(), 0.0
    for event in graph.replay(block_s=job.chunk / fastest_hz if job.chunk and fastest_hz else None):
        summary.add(event)
        if recording.duration_s and event.t > shown_t + 10:
            shown_t = event.t
            progress(min(event.t / recording.duration_s, 1.0))
    result.heading = f"{job.stem}: {clock(recording.duration_s or summary.last_t)} of {list_signals(recording)}"
    result.lines = summary.lines()
    result.lines += [("note", note) for note in recording.notes]
    result.warnings = [text if job.address in text else f"{job.address}: {text}" for text in summary.warnings]
    result.errors = [f"{job.address}: {name} {message}" for name, message in summary.failures.items()]
    if written:
        result.lines.append(("wrote", ", ".join(written)))
    if reporter and job.out:
        progress(1.0)
        report = reporter.report(summary)
        for kind in job.report_formats:
            first, *more = report.save(job.out / f"{job.stem}.{kind}")
            result.lines.append(("report", str(first) + f" and {len(more)} more" * bool(more)))


def _add_sinks(graph: Graph, job: Job, out: Path, recording: Recording) -> list[str]:
    """Add what writes to `out`, and name the files."""
    writers: list[Sink] = [sinks.JsonlSink(out / f"{job.stem}.jsonl", overwrite=True)]
    if job.annotations:
        writers.append(sinks.AnnotationSink(out, job.stem, recording.signals))
    if job.csv:
        writers.append(sinks.CsvSink(out, job.stem))
    for writer in writers:
        graph.add(writer)
    return [writer.name for writer in writers]
