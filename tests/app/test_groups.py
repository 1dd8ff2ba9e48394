import json

import numpy as np
import pytest

from cardiostream.app.commands.compare_input import events_of
from cardiostream.app.commands.options import FileFlags
from cardiostream.app.groups import Measure, parse_groups, rank_tests
from cardiostream.sources import simulate
from cardiostream.stream import InputError, UsageError
from tests.support import cli


def write_group(folder, values):
    folder.mkdir()
    for n, value in enumerate(values):
        events = [{"type": "twa", "amplitude_uv": v} for v in (value, None, value - 1, value + 50)]
        (folder / f"{n}.jsonl").write_text("\n".join(map(json.dumps, [{"type": "beat"}, *events])))


def test_separate_groups_have_the_exact_p_value():
    tests = rank_tests({"a": [1, 2, 3, 4], "b": [5, 6, 7, 8], "c": [0, 2.5, 6.5, 9]})
    assert (tests[0].auc, tests[0].p, tests[0].holm_p) == pytest.approx((1, 2 / 70, 6 / 70))
    assert tests[1].holm_p == 1


def test_equal_values_do_not_differ():
    assert rank_tests({"a": [0, 0], "b": [0, 0]})[0].p == 1


def test_the_command_takes_events_and_recordings_and_goes_on_after_a_bad_one(tmp_path):
    write_group(tmp_path / "well", [1, 2, 3, 4])
    write_group(tmp_path / "ill", [30, 40, 50])
    recording = tmp_path / "more.csv"
    np.savetxt(recording, simulate("alternans", 40, leads="II").ecg, "%.4f", header="ecg (mV)", comments="")
    done = cli(
        *(
            "compare",
            "groups",
            "twa.amplitude_uv",
            f"well={tmp_path / 'well'}",
            f"$ill$={tmp_path / 'ill' / '*.jsonl'}",
        ),
        *(
            recording,
            tmp_path / "absent.jsonl",
            "--rate",
            250,
            "--threshold",
            3,
            "--plot",
            tmp_path / "box.svg",
            "--log",
        ),
    )
    assert done.returncode == 1
    assert done.stderr.count("error:") == 1
    assert "absent.jsonl" in done.stderr
    assert "well against $ill$: p = 0.0286, AUC 1.00" in done.stdout
    assert "1 of 4" in done.stdout
    assert "p = 0.029" in (tmp_path / "box.svg").read_text()


def test_wrong_usage_is_explained(tmp_path):
    with pytest.raises(UsageError, match=r"twa\.amplitude_uv"):
        Measure.parse("amplitude_uv")
    with pytest.raises(UsageError, match="only one group"):
        parse_groups(["a=x.hea", "y.hea"])
    with pytest.raises(UsageError, match="twice"):
        parse_groups(["a=x.hea", "b=x.hea"])
    with pytest.raises(InputError, match="no recording"):
        parse_groups([f"a={tmp_path}", "b=x.hea"])
    with pytest.raises(InputError, match="2 or more"):
        rank_tests({"a": [1], "b": [2, 3]})


@pytest.mark.parametrize(
    ("second", "words"), [({"patient": "b", "t": 9}, "several patients"), ({"t": 1}, "several runs")]
)
def test_a_file_of_several_streams_is_not_taken_for_one(tmp_path, second, words):
    def read():
        return list(events_of(path, ["beat"], "beats", {}, FileFlags()))

    first, path = {"type": "beat", "patient": "a", "t": 8}, tmp_path / "ward.jsonl"
    path.write_text(json.dumps(first) + '\n{"type": "be')
    assert read() == [first]
    path.write_text(f"{json.dumps(first)}\n{json.dumps(first | second)}\n")
    with pytest.raises(InputError, match=words):
        read()


def test_true_and_false_are_a_share_and_called_so():
    measure = Measure.parse("af.af")
    assert measure.summarise([{"af": value} for value in (True, None, False, False, False)], "median") == 0.25
    assert measure.title("median") == "af.af, the share that is true in each recording"


def test_a_folder_gives_its_recordings_in_any_case(tmp_path):
    for name in ("a.edf", "B.EDF", "._a.edf", "labels.csv"):
        (tmp_path / name).touch()
    assert {path.name for path in parse_groups([f"a={tmp_path}", "b=x.hea"])["a"]} == {"a.edf", "B.EDF"}
