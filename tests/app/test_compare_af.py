import json
import math

import numpy as np
import pytest
import wfdb
from sklearn.metrics import cohen_kappa_score
from typer.testing import CliRunner

from cardiostream.app.cli import build
from cardiostream.app.holter import Agreement, agreement, read_episodes
from cardiostream.sources.simulator import simulate
from cardiostream.stream import InputError, UsageError


@pytest.mark.parametrize(
    "text, expected",
    [
        ("start,end\n10,20\n15,30\n100,\n", [(10, 30), (100, math.inf)]),
        ("Onset (min);Duration (s);Rhythm\n1,5;30;AFIB\n5;30;AFL\n", [(90, 120)]),
        ("\ufeffstart time\tend time\r\n1:00:00\t1:02:30\r\n", [(3600, 3750)]),
        ("# no header\n5 9\n", [(5, 9)]),
        ("start_s,end_s\n", []),
        ("start,end,rhythm\n0,9,N\n9,20,AFL\n", []),
    ],
)
def test_tables_of_episodes(tmp_path, text, expected):
    (path := tmp_path / "holter.csv").write_text(text, encoding="utf-8")
    assert read_episodes(path) == expected


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.csv", b"", "empty"),
        ("a.csv", b"time,ecg\n0,1\n", "no episodes"),
        ("a.csv", b"start (samples),end (samples)\n0,1\n", "no episodes"),
        ("a.csv", b"start,end\n1,2\n9,3\n", "line 3"),
        ("a.csv", b"start,end\nnan,3\n", "line 2"),
        ("a.csv", b"start,end\n2024-01-01 10:00:00,2024-01-01 11:00:00\n", "line 2"),
        ("a.csv", b"start,end,type\n0,9,N\n9,90,A-Fib\n", "'a-fib' is unknown"),
        ("a.atr", b"xyz", "not WFDB annotations"),
        ("a.hea", b"a 0 250", "no such reference"),
    ],
)
def test_bad_references_are_refused(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_episodes(tmp_path / name)


def test_wfdb_rhythm_annotations(tmp_path):
    notes = ["(N", "(AFIB", "(AFL", "(AFIB"]
    wfdb.wrann("r", "atr", np.array([1, 500, 1000, 2500]), ["+"] * 4, aux_note=notes, fs=250, write_dir=str(tmp_path))
    for name in ("r", "r.hea", "r.atr"):
        assert read_episodes(tmp_path / name) == [(2, 4), (10, math.inf)]


def test_kappa_is_cohens():
    truth, said = [1] * 12 + [0] * 28, [1] * 9 + [0] * 3 + [1] * 5 + [0] * 23
    found = Agreement(9, 3, 5, 23)
    assert found.kappa == pytest.approx(cohen_kappa_score(truth, said))
    assert (found.sensitivity, found.specificity) == (9 / 12, 23 / 28)
    assert math.isnan(Agreement(0, 0, 0, 5).kappa)


def test_windows_need_an_episode_that_lasts_within_them():
    reference = [(100, 125), (1790, 1900)]
    assert agreement([(2000, 2100)], reference, 5400) == Agreement(2, 0, 0, 3)
    assert agreement([], reference, 5400, shortest_s=10, readable=[(0, 3000)]) == Agreement(0, 3, 0, 1, 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("holter")
    beats = simulate("sinus:300,af:300,sinus", 1205, seed=1, leads=1, rate_hz=100).truth.r
    np.savetxt(folder / "rr.csv", 1000 * np.diff(beats, prepend=0), "%.1f", header="rr (ms)", comments="")
    (folder / "holter.csv").write_text("start,end\n300,600\n")
    return folder


def compare(*arguments):
    return CliRunner().invoke(build(), ["compare", "af", *map(str, arguments)], catch_exceptions=False)


def test_a_recording_is_compared_over_a_sweep(folder):
    result = compare(folder / "rr.csv", "--reference", folder / "holter.csv", "--window", "2,5", "--step", 1, "--json")
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    assert [(row["window_min"], row["kappa"], row["both"]) for row in rows] == [(2, 1, 6), (5, 1, 9)]


def test_events_an_offset_and_a_failing_file(folder):
    minutes = [{"type": "af", "patient": "p", "start": t, "end": t + 60, "af": False} for t in range(60, 3000, 60)]
    events = [*minutes, {"type": "af_episode", "start": 1500, "end": 1800}]
    (path := folder / "p.jsonl").write_text("\n".join(map(json.dumps, events)))
    holter = ["--reference", folder / "holter.csv"]
    result = compare(path, folder / "none.csv", *holter, *holter, "--window", 5, "--step", 5, "--offset", 1200)
    assert result.exit_code == 1
    assert "none.csv" in result.stderr
    assert result.stdout.splitlines()[1].split()[7:] == ["1.000", "100.0%", "100.0%", "1", "0", "0", "5", "0"]


@pytest.mark.parametrize("flags", [("--window", "0"), ("--step", "x"), ("--shortest", "9999"), ("--offset", "nan")])
def test_wrong_usage(folder, flags):
    with pytest.raises(UsageError):
        compare(folder / "rr.csv", *flags)
