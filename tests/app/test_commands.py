import contextlib
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from cardiostream.app.notices import Notices
from cardiostream.sources.simulator import simulate
from cardiostream.stream import Status
from tests.support import COMMAND, cli, read_events


def write_ecg(path, scenario="sinus", seconds=20):
    ecg = simulate(scenario, seconds, seed=1, leads=1, rate_hz=250).ecg[:, 0]
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, np.c_[np.arange(len(ecg)) / 250, ecg], "%.4f", ",", header="time (s),ecg (mV)", comments="")
    return path


def complaints(process):
    """Its standard error, but for the notice that a cold cache brings."""
    return [line for line in process.stderr.read().decode().splitlines() if not line.startswith("compiling")]


def test_help_loads_nothing_heavy():
    script = "import sys; from cardiostream.app.cli import build; build(); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"numpy", "numba", "scipy", "aiohttp", "asyncio"}


def test_an_arrest_is_advised_within_six_seconds(data, tmp_path):
    done = cli("analyze", data / "cudb" / "cu01.hea", "--out", tmp_path)
    advice = read_events(tmp_path / "cu01.jsonl", "shock_advice")
    assert [event["t"] for event in advice] == list(range(1, 509))
    assert 214 < next(event["t"] for event in advice if event["advice"] == "shock") <= 220
    assert (done.returncode, "SHOCK advised" in done.stdout) == (0, True)


@pytest.mark.parametrize("jobs", [1, 2])
def test_bad_files_get_a_line_each_and_the_others_finish(tmp_path, jobs):
    (tmp_path / "empty.csv").touch()
    (tmp_path / "ppg.csv").write_text("time (s),ppg\n" + "".join(f"{n / 50},{n % 9}\n" for n in range(500)))
    twins = write_ecg(tmp_path / "a" / "x.csv"), write_ecg(tmp_path / "b" / "x.csv", "vf")
    files = "missing.hea", twins[0], "empty.csv", "ppg.csv", twins[1]
    done = cli("analyze", *files, "--only", "shock", "--out", "out", "--jobs", jobs, cwd=tmp_path)
    errors = done.stderr.splitlines()
    assert (done.returncode, len(errors)) == (1, 3)
    assert all(name in line for name, line in zip(("missing.hea", "empty.csv", "needs ECG"), errors, strict=True))
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["x-2.jsonl", "x.jsonl"]
    last = [read_events(tmp_path / "out" / name, "shock_advice")[-1]["advice"] for name in ("x.jsonl", "x-2.jsonl")]
    assert last == ["no_shock", "shock"]


def test_tables_and_annotations_are_written_on_request(tmp_path):
    cli("analyze", "sim://running?seconds=15&leads=1", "--out", tmp_path, "--csv", "--annotations", check=True)
    names = {path.name.removeprefix("running.") for path in tmp_path.iterdir()}
    assert {"jsonl", "cst", "beat.csv", "shock_advice.csv", "pulse_rri.csv", "clean_ppg.csv"} <= names


def test_block_size_changes_no_byte_and_no_file_is_written_unasked(tmp_path):
    write_ecg(tmp_path / "x.csv", "arrest", 40)
    cli("analyze", "x.csv", cwd=tmp_path, check=True)
    assert [path.name for path in tmp_path.iterdir()] == ["x.csv"]
    cli("analyze", "x.csv", "--out", "whole", cwd=tmp_path, check=True)
    cli("analyze", "x.csv", "--out", "cut", "--chunk", 7, cwd=tmp_path, check=True)
    assert (tmp_path / "whole" / "x.jsonl").read_bytes() == (tmp_path / "cut" / "x.jsonl").read_bytes()


@pytest.mark.parametrize(
    "arguments",
    [
        ["analyze", "x.csv", "--only", "everything"],
        ["analyze", "x.csv", "--set", "no.such=1"],
        ["analyze", "x.csv", "--report"],
        ["analyze", "x.csv", "x.beat.csv", "--csv", "--out", "."],
        ["run"],
        ["run", "sim://sinus", "--rate", "100"],
        ["check", "missing.toml"],
    ],
)
def test_wrong_usage_is_one_line_and_status_two(arguments):
    done = cli(*arguments)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_drains_every_sink(tmp_path, number):
    arguments = ["run", "sim://sinus", "--speed", "5", "--to", "-", "--to", tmp_path / "events.jsonl"]
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as engine:
        lines = [engine.stdout.readline() for _ in range(10)]
        engine.send_signal(number)
        lines += engine.stdout.readlines()
        assert (engine.wait(), complaints(engine)) == (0, [])
    printed = [(event["type"], event["t"]) for event in map(json.loads, lines)]
    assert printed == [(event["type"], event["t"]) for event in read_events(tmp_path / "events.jsonl")]
    assert printed[-1][0] == "twa"


def test_a_reader_that_leaves_ends_the_run_quietly():
    with subprocess.Popen([*COMMAND, "run", "sim://sinus"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as engine:
        assert json.loads(engine.stdout.readline())["patient"] == "sinus"
        engine.stdout.close()
        assert (engine.wait(60), complaints(engine)) == (0, [])


def test_a_missing_port_shows_on_standard_error_when_events_go_elsewhere(tmp_path):
    arguments = [f"serial://{tmp_path}/port?rate=250&patient=cot", "--only", "beats", "--to", tmp_path / "e.jsonl"]
    with subprocess.Popen([*COMMAND, "run", *arguments], stderr=subprocess.PIPE, text=True) as engine:
        said = next(line for line in engine.stderr if not line.startswith("compiling"))
        engine.terminate()
    assert said == f"warning: cot: serial://{tmp_path}/port: {read_events(tmp_path / 'e.jsonl')[0]['message']}\n"


def test_what_befalls_a_whole_ward_is_one_line(capfd):
    lost = {"component": "link", "state": "warning", "message": "samples lost", "count": 5}
    Notices().write([Status(patient=f"bed\n{n}", t=1, **lost) for n in range(100)])
    assert capfd.readouterr().err == "warning: bed 0, bed 1, bed 2 and 97 more: link: samples lost (500)\n"


def test_a_terminal_sees_the_analysis_and_then_the_report_progress(tmp_path):
    screen, terminal = os.openpty()
    command = [*COMMAND, "analyze", "sim://sinus?seconds=30", "--only", "beats", "--report", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError), os.fdopen(screen, "rb", buffering=0) as lines:
            while more := lines.read(4096):
                shown += more
    assert b"0%" in shown
    assert b"sinus: drawing the report" in shown
