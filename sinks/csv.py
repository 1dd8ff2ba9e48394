"""Events and the stages of the AF chain as tables."""

import codecs
import contextlib
import csv
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import msgspec
import numpy as np

from ..stream import events
from ..stream.events import af, pulse
from ..stream.events.base import Detail, Event
from ..stream.live.handover import Handover
from ..stream.signal import CLEAN_PPG, Block, Item
from ..stream.sink import Sink
from .disk import naming_failures, remove_if_ours

_HEADERS = (codecs.BOM_UTF8 + b"patient,t,", codecs.BOM_UTF8 + b"time (s),")
# A spreadsheet runs a cell that starts with one of these, even after blanks.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")


class CsvSink(Sink):
    """Writes `<stem>.<type>.csv` in `folder` for each type of event and each stage of the AF chain.

    The stages are `clean_ppg`, `pulse_autocorrelation`, `pulse_rri`, `pulses`, `rri_variability`,
    `af_vote`, `af` and `af_episode`. An unknown value is an empty cell. Text that a spreadsheet
    would run as a formula gets a leading apostrophe. `paths` lists the files written. An earlier
    run's tables are replaced, or removed if this run has none. Samples of further patients go to
    `clean_ppg_<patient>`.
    """

    wants_details = True
    wants_derived_samples = (CLEAN_PPG,)

    def __init__(self, folder: str | os.PathLike[str], stem: str) -> None:
        self._folder, self._stem = Path(folder), re.sub(r"[/\\\0]", "_", stem)
        self.name = str(self._folder / f"{self._stem}.*.csv")
        self._columns: dict[str, list[str]] = {}
        self._files: dict[str, TextIO] = {}
        self._first_patient: str | None = None

    @property
    def paths(self) -> list[Path]:
        return [self._path(table) for table in self._columns]

    def accepts(self, item: Item) -> bool:
        return not isinstance(item, Detail) or type(item).__module__ in (af.__name__, pulse.__name__)

    def open(self) -> None:
        with naming_failures(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            ours = {CLEAN_PPG, *(getattr(events, name).__struct_config__.tag for name in dir(events))}
            for table in ours - self._columns.keys():
                remove_if_ours(self._path(table), _HEADERS)

    def write(self, items: Sequence[Item]) -> None:
        handover = Handover.of(items)
        with naming_failures(self.name):
            for item in items:
                if isinstance(item, Block):
                    self._write_samples(item)
                    continue
                event = handover.as_of_now(item)
                for row in _rows(event) if event else ():
                    file = self._file(item.type, row)
                    csv.writer(file).writerow([_cell(row.get(column)) for column in self._columns[item.type]])
                    if handover.deadline(item) < math.inf:
                        file.flush()
            for file in self._files.values():
                file.flush()

    def close(self) -> None:
        files, self._files = self._files, {}
        with naming_failures(self.name), contextlib.ExitStack() as closing:
            for file in files.values():
                closing.callback(file.close)

    def _path(self, table: str) -> Path:
        return self._folder / "{}.{}.csv".format(self._stem, re.sub(r"\W", "_", table))

    def _file(self, table: str, columns: Iterable[str]) -> TextIO:
        if table not in self._files:
            new = table not in self._columns
            # Without the mark, Excel reads UTF-8 as the local code page.
            file = self._path(table).open("w" if new else "a", encoding="utf-8-sig", errors="replace", newline="")
            self._files[table] = file
            if new:
                self._columns[table] = list(columns)
                csv.writer(file).writerow(map(_cell, self._columns[table]))
        return self._files[table]

    def _write_samples(self, block: Block) -> None:
        signal = block.signal
        if self._first_patient is None:
            self._first_patient = block.patient
        table = signal.name + f"_{block.patient}" * (block.patient != self._first_patient)
        file = self._file(table, ["time (s)", *(channel.name for channel in signal.channels)])
        times = np.arange(block.start, block.stop) / signal.rate_hz - signal.delay_s + 1e-12
        line = "%.6f" + ",%.7g" * len(signal.channels) + "\r\n"
        rows = np.column_stack([times, block.samples])[times > -1e-9]
        text = (line * len(rows)) % tuple(rows.ravel().tolist())
        file.write(text.replace("nan", ""))


def _rows(event: Event) -> Iterator[dict[str, Any]]:
    values = event.to_dict()
    fields = [name for name in event.__struct_encode_fields__ if name in values or name not in ("wall", "latency_ms")]
    row: dict[str, Any] = {name: values.get(name) for name in fields}
    if isinstance(event, pulse.Pulses):
        for time, interval_ms in zip(row.pop("times"), row.pop("intervals_ms"), strict=True):
            yield row | {"time": time, "interval_ms": interval_ms}
    elif isinstance(event, pulse.PulseAutocorrelation):
        lags = enumerate(row.pop("correlation"))
        yield row | {f"lag_{n * event.lag_step_ms:g}_ms": value for n, value in lags}
    else:
        yield row


def _cell(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    return msgspec.json.encode(value).decode() if isinstance(value, bool | list | dict) else value
