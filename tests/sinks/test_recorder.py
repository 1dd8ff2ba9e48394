import asyncio
import json
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pyedflib
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from cardiostream.app import Monitor
from cardiostream.sinks import RecorderSink
from cardiostream.sources import Arrays, open_recording, simulate
from cardiostream.stream import Block, Channel, Signal
from cardiostream.stream.errors import InputError
from cardiostream.stream.events.base import Gap, Status
from cardiostream.stream.events.beats import Beat
from tests.recordings import Read, wave
from tests.support import COMMAND, Collect

ECG = Signal("ecg", 250.0, (Channel("II", "ecg", "mV"),))
PPG = Signal("ppg", 64.0, (Channel("wrist", "ppg"),))
MV = wave(2600)
both_formats = pytest.mark.parametrize("ending", ["edf", "hea"])


def blocks(signal, values, start=0, size=25, patient="bed 1"):
    cuts = range(0, len(values), size)
    return [Block(signal, start + at, values[at : at + size, None], patient) for at in cuts]


def record(path, items, **options):
    sink = RecorderSink(path, **options)
    sink.open()
    for item in sorted(items, key=lambda item: item.t):
        sink.write([item])
    sink.close()
    return sink


def by_peer(path):
    """The first channel and the annotations, as pyEDFlib or wfdb read them."""
    if path.suffix == ".edf":
        with pyedflib.EdfReader(str(path)) as reader:
            onsets, _, texts = reader.readAnnotations()
            return reader.readSignal(0), list(zip(onsets, texts, strict=True))
    name = str(path.with_suffix(""))
    found, marks = wfdb.rdrecord(name, smooth_frames=False), wfdb.rdann(name, "cst")
    digital = wfdb.rdrecord(name, smooth_frames=False, physical=False)
    assert digital.calc_checksum(expanded=True) == [total % 65536 for total in digital.checksum]
    texts = [note or {"N": "beat"}[symbol] for symbol, note in zip(marks.symbol, marks.aux_note, strict=True)]
    return found.e_p_signal[0], list(zip(marks.sample / marks.fs, texts, strict=True))


@both_formats
def test_a_live_run_recorded_and_analysed_gives_the_same_advice_and_beats(tmp_path, ending):
    path = tmp_path / f"run.{ending}"
    made = simulate("sinus:10,vf:10,sinus", 30, seed=1, ppg=1)
    # EDF holds whole microvolts, as an amplifier gives them. Finer samples are rounded, which can tip a close call.
    ecg = made.ecg.round(3) if ending == "edf" else made.ecg
    graph, seen = Monitor(Arrays({"ecg": 250, "ppg": 125}, ecg=ecg, ppg=made.ppg), only="beats,shock"), Collect()
    graph.add(RecorderSink(path))
    graph.add(seen)
    asyncio.run(graph.run())
    again = list(Monitor(open_recording(path), only="beats,shock").replay())
    advice = [[(e.t, e.advice) for e in events if e.type == "shock_advice"] for events in (seen.events, again)]
    beats = [[e.r for e in events if e.type == "beat"] for events in (seen.events, again)]
    assert advice[0] == advice[1]
    assert (17, "shock") in advice[0]
    np.testing.assert_allclose(*beats, atol=0.001)
    samples, notes = by_peer(path)
    assert len(samples) == 30 * 250
    np.testing.assert_allclose([t for t, text in notes if text == "beat"], beats[0], atol=0.004)
    assert "shock_advice shock vf" in [text for _, text in notes]


@both_formats
def test_gaps_stalls_and_late_signals_keep_their_places(tmp_path, ending):
    pleth = np.r_[np.zeros(100), 260_000 + np.rint(3000 * np.sin(np.arange(200) / 9))]
    gap = Gap(patient="bed 1", t=6.0, signal="ecg", start=4.0, end=6.0)
    record(
        path := tmp_path / f"a.{ending}",
        [*blocks(ECG, MV[:1000]), *blocks(ECG, MV[1500:], 1500), *blocks(PPG, pleth, 192), gap],
    )
    read = Read(path).check("ecg", 250, np.r_[MV[:1000], [np.nan] * 500, MV[1500:]], "mV")
    read.check("ppg", 64, np.r_[[np.nan] * 192, pleth], atol=30 if ending == "edf" else 1e-6)
    assert (read.names("ecg"), read.names("ppg")) == (["II"], ["wrist"])
    samples, notes = by_peer(path)
    np.testing.assert_allclose(samples[:1000], MV[:1000], atol=1e-9)
    assert notes[0][1] == "gap signal=ecg start=4.0 end=6.0"
    assert {file.stem for file in tmp_path.iterdir()} == {"a"}


@both_formats
@given(rate_hz=st.sampled_from([51.2, 130.04, 250, 360]), offset=st.floats(-1e6, 1e6), gain=st.floats(1e-3, 1e6))
def test_any_rate_and_range_comes_back(tmp_path_factory, ending, rate_hz, offset, gain):
    signal, values = Signal("ecg", float(rate_hz), (Channel("A0", "ecg", "counts"),)), offset + gain * MV[:700]
    path = record(tmp_path_factory.mktemp("r") / f"a.{ending}", blocks(signal, values, size=90)).paths[0]
    read = Read(path).check("ecg", pytest.approx(rate_hz, rel=2e-6), values, "counts", gain / 500 + abs(offset) * 1e-7)
    assert not read.warnings


@both_formats
def test_one_wild_sample_costs_no_resolution(tmp_path, ending):
    values = MV.copy()
    values[2000] = 1e12
    found = Read(record(tmp_path / f"a.{ending}", blocks(ECG, values)).paths[0])["ecg"][:, 0]
    np.testing.assert_allclose(np.delete(found, 2000), np.delete(MV, 2000), atol=1e-9)


def test_a_rate_that_fits_no_record_stays_in_step(tmp_path):
    slow, t = Signal("ppg", 54.748, PPG.channels), np.arange(550) / 54.748
    read = Read(record(tmp_path / "a.hea", blocks(ECG, MV) + blocks(slow, t, size=5)).paths[0]).check("ecg", 250, MV)
    read.check("ppg", 55, np.arange(len(read["ppg"])) / 55, atol=0.011)


@both_formats
def test_rotation_and_patients_never_overwrite(tmp_path, ending):
    (taken := tmp_path / f"a.{ending}").write_text("mine")
    items = blocks(ECG, MV, size=70) + blocks(ECG, -MV[:900], size=80, patient="../bed 2")
    paths = record(taken, items, rotate_s=4).paths
    assert sorted(path.stem for path in paths) == ["a_2", "a_3", "a_4", "a____bed_2"]
    assert taken.read_text() == "mine"
    np.testing.assert_allclose(np.vstack([Read(tmp_path / f"a_{n}.{ending}")["ecg"] for n in (2, 3, 4)])[:, 0], MV)
    Read(tmp_path / f"a____bed_2.{ending}").check("ecg", 250, -MV[:900])
    assert record(tmp_path / "{patient}" / f"a.{ending}", items[:9]).paths == [tmp_path / "bed_1" / f"a.{ending}"]


@both_formats
def test_a_signal_that_changes_its_rate_begins_a_new_file(tmp_path, ending):
    faster = Signal("ecg", 500.0, ECG.channels)
    first, second = record(tmp_path / f"a.{ending}", blocks(ECG, MV[:825]) + blocks(faster, MV, 1650)).paths
    Read(first).check("ecg", 250, MV[:825])
    Read(second).check("ecg", 500, np.r_[[np.nan] * 150, MV])


@pytest.mark.parametrize(("rate_hz", "leads"), [(1000, 32), (5000, 12), (2048.3, 16)])
def test_an_edf_record_keeps_to_its_limit_of_size(tmp_path, rate_hz, leads):
    signal = Signal("ecg", float(rate_hz), tuple(Channel(f"ECG{n}", "ecg", "mV") for n in range(leads)))
    values = np.tile(MV[:, None], leads)
    raw = record(tmp_path / "a.edf", [Block(signal, 0, values, "p")]).paths[0].read_bytes()
    assert (len(raw) - int(raw[184:192])) / int(raw[236:244]) <= 61_440
    Read(tmp_path / "a.edf").check("ecg", pytest.approx(rate_hz, rel=1e-5), values)
    np.testing.assert_allclose(by_peer(tmp_path / "a.edf")[0][:2600], MV, atol=1e-9)


def test_an_edf_annotation_lies_in_the_record_of_its_onset_or_else_near_it(tmp_path):
    beats = [Beat(patient="bed 1", t=n + 1.3, r=n + 0.5, rr_ms=1000) for n in range(9)]
    crowd = [Status(patient="bed 1", t=10.0, component="c", state="info", message="x" * 200)] * 3
    raw = record(tmp_path / "a.edf", [*blocks(ECG, MV[:2500]), *beats, *crowd]).paths[0].read_bytes()
    records = [raw[at : at + 900] for at in range(768, len(raw), 900)]
    assert [f"+{n}.5\x14beat".encode() in each for n, each in enumerate(records)] == [True] * 9 + [False]
    assert len(by_peer(tmp_path / "a.edf")[1]) == 12


def test_names_suit_the_wfdb_library_and_windows(tmp_path):
    items = blocks(ECG, MV, patient="bed-1") + blocks(ECG, MV, patient="Aux")
    paths = record(tmp_path / "{patient}.hea", items).paths
    assert [path.stem for path in paths] == [path.read_text().split()[0] for path in paths] == ["bed-1", "Aux_"]
    np.testing.assert_allclose(by_peer(paths[0])[0][:2600], MV)


def test_a_series_of_beats_is_recorded_as_annotations(tmp_path):
    beats = [Beat(patient="p", t=0.8 * n, r=0.8 * n, rr_ms=800) for n in range(1, 40)]
    read = Read(record(tmp_path / "a.hea", beats).paths[0])
    np.testing.assert_allclose([beat.r for beat in read.events], [beat.r for beat in beats])
    with pyedflib.EdfReader(str(record(tmp_path / "a.edf", beats).paths[0])) as reader:
        np.testing.assert_allclose(reader.readAnnotations()[0], [beat.r for beat in beats])


@both_formats
def test_users_text_stays_text(tmp_path, ending):
    odd = Signal("ecg", 250.0, (Channel("Ü\n# x\x14", "ecg", "mV"),))
    status = Status(patient="é\n", t=1.0, component="c", state="info", message="a\x14b\0\n+1\x15" + "é" * 300)
    samples, notes = by_peer(record(tmp_path / f"my run.{ending}", [*blocks(odd, MV, patient="é\n"), status]).paths[0])
    np.testing.assert_allclose(samples[:2600], MV, atol=1e-9)
    assert [text[:46] for _, text in notes] == ["status component=c state=info message=a b  +1 "]


@both_formats
def test_a_full_disk_is_a_clear_error_and_loses_nothing(tmp_path, ending):
    sink, failures = RecorderSink(path := tmp_path / f"a.{ending}"), []
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    sink.open()
    for block in blocks(ECG, MV):
        resource.setrlimit(resource.RLIMIT_FSIZE, usual if failures else (4321, usual[1]))
        try:
            sink.write([block])
        except OSError as error:
            failures.append(str(error))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        if len(failures) == 1:
            failures.append(len(by_peer(path)[0]))
            sink.close(), sink.open(), sink.write([block])
    sink.close()
    assert failures[0] == f"cannot write {path} (File too large): free some space"
    assert failures[1] >= 750
    Read(path).check("ecg", 250, MV)


def test_a_path_that_cannot_be_written_stops_the_run_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="choose another path"):
        RecorderSink(tmp_path / "file" / "a.edf").open()


def test_a_full_disk_stops_no_advice(tmp_path):
    limited = ["sh", "-c", 'ulimit -f 20; exec "$@"', "sh", *COMMAND]
    arguments = ["run", "sim://sinus?seconds=20", "--speed", "10", "--only", "shock", "--to", "-", "--to"]
    done = subprocess.run([*limited, *arguments, tmp_path / "a.edf"], capture_output=True, text=True)
    events = [json.loads(line) for line in done.stdout.splitlines()]
    assert [event["t"] for event in events if event["type"] == "shock_advice"][:20] == list(range(1, 21))
    assert any(event.get("state") == "down" and "free some space" in event["message"] for event in events)


def test_after_a_kill_all_but_the_last_two_seconds_open(tmp_path):
    sinks = ["--to", "-", "--to", tmp_path / "a.edf", "--to", tmp_path / "a.hea"]
    with subprocess.Popen(
        [*COMMAND, "run", "sim://sinus", "--only", "beats", *sinks], stdout=subprocess.PIPE
    ) as process:
        reached_s = next(t for line in process.stdout if (t := json.loads(line)["t"]) > 4)
        time.sleep(0.3)
        process.send_signal(signal.SIGKILL)
    for name in ("a.edf", "a.hea"):
        assert len(Read(tmp_path / name)["ecg"]) / 250 > reached_s - 1.7
        assert "beat" in [text for _, text in by_peer(tmp_path / name)[1]]


@pytest.mark.parametrize("name", ["v1.edf", "v1.hea"])
def test_version_1_recordings_stay_readable(name):
    read = Read(Path(__file__).with_name("recorded") / name)
    read.check("ecg", 250, np.r_[np.arange(100), [np.nan] * 50, np.arange(100)] / 100, "mV")
    assert read.names("ecg") == ["II"]
