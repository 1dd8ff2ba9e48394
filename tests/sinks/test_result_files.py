"""Tables, annotations, and events in pandas."""

import csv

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from cardiostream.app import Monitor, read_events
from cardiostream.sinks import AnnotationSink, CsvSink, JsonlSink
from cardiostream.sources import Simulator
from cardiostream.stream import Block, Channel, Signal
from cardiostream.stream.errors import InputError
from cardiostream.stream.events.af import Af
from cardiostream.stream.events.base import Status
from cardiostream.stream.events.beats import Beat
from tests.recordings import Read
from tests.support import Collect

ECG = [Signal("ecg", 360.0, (Channel("II", "ecg", "mV"),))]


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def through(sink, events):
    sink.open()
    for event in events:
        sink.write([event])
    sink.close()


def test_a_table_for_each_event_type_and_stage(tmp_path):
    graph = Monitor(Simulator("running", seed=1, seconds=190), only="pulse,af")
    graph.add(sink := CsvSink(tmp_path, "a"))
    graph.add(seen := Collect())
    events = list(graph.replay())
    stages = {"clean_ppg", "pulse_rri", "pulses", "rri_variability", "af"}
    assert {path.name.split(".")[1] for path in sink.paths} >= stages | {event.type for event in events}
    assert sorted(sink.paths) == sorted(tmp_path.iterdir())
    rates = [float(row["rate_bpm"]) if row["rate_bpm"] else None for row in rows_of(tmp_path / "a.pulse_rri.csv")]
    assert rates == [event.rate_bpm for event in events if event.type == "pulse_rri"]
    pulses = [time for event in seen.events if event.type == "pulses" for time in event.times]
    assert [float(row["time"]) for row in rows_of(tmp_path / "a.pulses.csv")] == pulses
    cleaned = next(iter(rows := rows_of(tmp_path / "a.clean_ppg.csv")))
    found = np.array([[float(cell or "nan") for cell in list(row.values())[1:]] for row in rows])
    assert 0 <= float(cleaned["time (s)"]) < 0.05
    np.testing.assert_allclose(found, seen.samples("clean_ppg")[-len(found) :], rtol=1e-6)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1", '=a,"b"\nc'])
def test_cells_stay_text(tmp_path, text):
    through(CsvSink(tmp_path, "a"), [Status(patient=text, t=-1.5, component="é", state="info", message=text)])
    (row,) = rows_of(tmp_path / "a.status.csv")
    assert (row["patient"], row["message"], row["t"], row["component"]) == (f"'{text}", f"'{text}", "-1.5", "é")


def test_no_table_is_left_of_an_earlier_run_and_patients_are_not_mixed(tmp_path):
    signal = Signal("clean_ppg", 10.0, (Channel("ppg", "ppg"),))
    blocks = [Block(signal, 0, np.full((1, 1), n), patient) for n, patient in enumerate("pq")]
    through(CsvSink(tmp_path, "a"), [*blocks, Beat(t=1, r=1, rr_ms=None)])
    assert [[row["ppg"] for row in rows_of(path)] for path in sorted(tmp_path.glob("*ppg*"))] == [["0"], ["1"]]
    (tmp_path / "a.af.csv").write_text("start,end\n")
    through(CsvSink(tmp_path, "a"), [])
    assert [(tmp_path / f"a.{name}.csv").exists() for name in ("beat", "clean_ppg", "af")] == [False, False, True]


def test_beats_and_rhythms_as_annotations(tmp_path):
    source = Simulator("sinus:10,vf:10", seed=1, seconds=20)
    graph = Monitor(source, only="beats,shock")
    graph.add(AnnotationSink(tmp_path, "a", source.signals))
    beats = [round(event.r * 250) for event in graph.replay() if event.type == "beat"]
    marks = wfdb.rdann(str(tmp_path / "a"), "cst")
    assert (marks.fs, marks.sample[np.array(marks.symbol) == "N"].tolist()) == (250, beats)
    rhythms = {note: sample / 250 for note, sample in zip(marks.aux_note, marks.sample, strict=True)}
    assert rhythms["(N"] < 10 < rhythms["(VF"] <= 16


def test_af_is_a_rhythm_and_annotations_are_a_recording(tmp_path):
    minutes = [Af(t=t, start=t - 60, end=t, af=af, source="rr") for t, af in ((60, False), (120, True), (180, None))]
    through(AnnotationSink(tmp_path, "a", ECG), [Beat(t=1, r=1, rr_ms=None), Beat(t=2, r=2, rr_ms=1000), *minutes])
    assert wfdb.rdann(str(tmp_path / "a"), "cst").aux_note == ["", "", "(N", "(AFIB", "(U"]
    (tmp_path / "a.hea").write_text("a 0 360\n")
    assert [beat.r for beat in Read(tmp_path / "a.cst").events] == [1, 2]


@given(st.lists(st.integers(0, 2000) | st.integers(0, 1 << 32), min_size=1, max_size=20))
def test_any_distance_between_beats(tmp_path_factory, steps):
    folder, samples = tmp_path_factory.getbasetemp(), np.cumsum(steps)
    through(AnnotationSink(folder, "far", ECG), [Beat(t=n / 360, r=n / 360, rr_ms=None) for n in samples.tolist()])
    assert wfdb.rdann(str(folder / "far"), "cst").sample.tolist() == samples.tolist()


def test_events_load_into_pandas(tmp_path):
    status = Status(patient="007", t=0, component="c", state="up", message="m")
    through(
        JsonlSink(path := tmp_path / "a.jsonl"), [status, Beat(t=1, r=0.5, rr_ms=None), Beat(t=2, r=1.5, rr_ms=1e3)]
    )
    path.write_bytes(path.read_bytes() + b'{"type": "be')
    beats = read_events(path, "beat")
    assert (list(beats), beats.rr_ms.mean()) == (["type", "patient", "t", "r", "rr_ms"], 1000)
    assert read_events(path).patient.tolist() == ["007", "", ""]
    assert read_events(path, "qt").empty
    path.write_text("time,ecg\n")
    with pytest.raises(InputError, match="line 1 is no event"):
        read_events(path)
