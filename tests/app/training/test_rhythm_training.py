import json

import numpy as np
import pytest

from cardiostream.app.ready import Monitor
from cardiostream.app.training.manifest import read_manifest
from cardiostream.app.training.rhythm_clips import Stretch, regular_rate_bpm
from cardiostream.app.training.rhythm_examples import UNLABELLED, Examples, make_examples
from cardiostream.app.training.rhythm_networks import gradients
from cardiostream.app.training.rhythm_reading import MANIFEST_LABELS, read_stretches
from cardiostream.app.training.rhythm_validation import log_loss
from cardiostream.operators.shock.observer import FEATURE_NAMES
from cardiostream.operators.shock.rhythm_model import Layer, RhythmModel, RhythmParameters
from cardiostream.operators.wavelets.scalogram import THESIS_OPERATOR
from cardiostream.sources.simulator import Simulator, simulate
from tests.support import cli


def write_csv(path, ecg, unit="mV"):
    table = np.column_stack([np.arange(len(ecg)) / 200, ecg])
    np.savetxt(path, table, "%.4f", ",", header=f"time (s),ecg ({unit})", comments="")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("rhythms"), ["file,patient,label,start_s,end_s"]
    for n in range(6):
        write_csv(folder / f"{n}.csv", simulate("sinus:20,vf", 40, seed=n, leads=1, rate_hz=200).ecg)
        rows += [f"{n}.csv,p{n},organised,0,20", f"{n}.csv,p{n},vf,20.5,"]
    (folder / "manifest.csv").write_text("\n".join(rows))
    return folder


def test_a_users_model_is_trained_reported_and_loaded(folder):
    model = folder / "mine.json"
    done = cli("train", "rhythm", folder / "manifest.csv", "--out", model, "--examples", 2500, "--h-exponent", 0.5)
    assert done.returncode == 0, done.stderr
    saved = json.loads(model.read_text())
    assert saved["parameters"]["h_exponent"] == 0.5
    assert float(saved["provenance"]["validation"]["Probability, out of fold by patient"]["AUC"]) > 0.95
    report = (folder / "mine.report.html").read_text()
    assert all(part in report for part in ("ROC", "Confusion matrix", "Chosen features"))

    def advice(**settings):
        events = Monitor(Simulator("sinus:10,vf", seconds=20, seed=77), only="alarms", settings=settings).replay()
        return [(event.advice, event.probability) for event in events if event.type == "shock_advice"]

    mine = advice(**{"shock.model": model})
    assert (mine[9][0], mine[-1][0]) == ("no_shock", "shock")
    assert mine != advice()


@pytest.mark.parametrize(("keep", "reason"), [(slice(1, None, 2), "one class"), (slice(1, 5), "too few patients")])
def test_a_poor_manifest_is_refused(folder, keep, reason):
    lines, path = (folder / "manifest.csv").read_text().splitlines(), folder / f"{reason}.csv"
    path.write_text("\n".join([lines[0], *lines[keep]]))
    done = cli("train", "rhythm", path, "--out", folder / "no.json")
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert reason in done.stderr


def test_each_unusable_row_is_named(folder):
    write_csv(folder / "flat.csv", np.zeros(4000))
    write_csv(folder / "micro.csv", 1000 * simulate("vf", 20, leads=1, rate_hz=200).ecg)
    bad = ["0.csv,p0,vf,30,33", "1.csv,p1,vf,30,90", "absent.csv,x,vf,,", "flat.csv,y,asystole,,", "micro.csv,z,vf,,"]
    (folder / "bad.csv").write_text("\n".join([(folder / "manifest.csv").read_text(), *bad]))
    stretches, problems = read_stretches(read_manifest(folder / "bad.csv", MANIFEST_LABELS), {})
    assert len(stretches) == 12
    for problem, word in zip(problems, ("6 s or more", "ends at 40 s", "absent.csv", "flat", "--unit"), strict=True):
        assert "bad.csv, line" in problem
        assert word in problem


def test_no_example_mixes_the_patients_of_two_folds():
    def stretches(way):
        vf, sinus = (simulate(script, 30, leads=1).ecg for script in ("vf", "sinus"))
        held_out = [Stretch("a", "artefact", vf[::way]), Stretch("a", "vf", vf[::way])]
        return [*held_out, Stretch("b", "vf", vf), Stretch("b", "organised", sinus)]

    first, second = (make_examples(stretches(way), {"a": 0, "b": 1}, 600, THESIS_OPERATOR) for way in (1, -1))
    for fold, same in ((0, False), (1, True)):
        assert np.array_equal(*(each.features[each.folds == fold][:5] for each in (first, second))) == same


def test_training_follows_the_gradient_of_the_model_that_runs_live():
    random, width = np.random.default_rng(0), len(FEATURE_NAMES)
    features, kinds = random.normal(size=(3, 6, width)), random.integers(5, size=(3, 6))
    readable = np.arange(18).reshape(3, 6) % 7 != 2
    examples = Examples(features, readable, np.where(readable, kinds, UNLABELLED), np.zeros(3))
    shapes = [(width, 8), 8, (8, 6), 6, (11, 7), 7, (7, 5), 5]
    arrays = [0.3 * random.normal(size=shape) for shape in shapes]

    def loss(changed, step):
        moved = [(array + step if n == changed else array).tolist() for n, array in enumerate(arrays)]
        first, memory, *rest = map(Layer, moved[::2], moved[1::2])
        plain = (list(FEATURE_NAMES), -1, 0.25, [0] * width, [1] * width)
        return log_loss(RhythmModel(RhythmParameters(*plain, [[first, *rest]], memories=[memory])), examples)

    for n, gradient in enumerate(gradients(arrays, features.swapaxes(0, 1), readable.T, examples.kinds.T)):
        step = 1e-3 * gradient / np.linalg.norm(gradient)
        rise = (loss(n, step) - loss(n, -step)) / 2 * readable.mean()
        assert rise == pytest.approx((gradient * step).sum(), rel=0.02)


def test_the_rate_that_labels_vt():
    assert regular_rate_bpm(simulate("rapid_vt", 10, heart_rate_bpm=200).ecg) == pytest.approx(200, rel=0.03)
    assert regular_rate_bpm(np.random.default_rng(0).standard_normal((2500, 1))) is None
