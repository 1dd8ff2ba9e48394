import json
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import signal

from cardiostream.app import Monitor
from cardiostream.operators import OutcomePredictor
from cardiostream.operators.model_file import ModelFileError
from cardiostream.operators.shock.outcome_model import SHIPPED, load_outcome_model
from cardiostream.operators.wavelets.gabor import GaborTransform
from cardiostream.sources.arrays import Arrays
from cardiostream.sources.simulator import simulate
from cardiostream.stream import Graph, Operator
from cardiostream.stream.events.outcome import ShockOutcome
from cardiostream.stream.events.shock import ShockAdvice
from tests.support import assert_no_failure, check_properties, of_type, run

VF = simulate("vf", 20, seed=2, leads=1).ecg[:, 0]


@dataclass
class AdvisesAt(Operator):
    seconds: range
    emits = (ShockAdvice,)

    def on_second(self, t):
        advice = "shock" if t in self.seconds else "no_shock"
        return ShockAdvice(t=t, advice=advice, rhythm="vf", probability=1.0, reason="")


def advised(seconds, **settings):
    def build(source):
        graph = Graph()
        ecg = graph.add(source)
        graph.add(OutcomePredictor(**settings), ecg, graph.add(AdvisesAt(seconds), ecg))
        return graph

    return build


def last_outcome(ecg, rate_hz=250, **options):
    events = run(advised(range(12, 19)), Arrays(rate_hz, ecg=ecg, **options)).events
    assert_no_failure(events)
    return of_type(events, ShockOutcome)[-1]


def test_one_outcome_a_second_while_advised_on_a_window_that_grows():
    ecg = VF.copy()
    ecg[2000:2005] = np.nan
    outcomes = of_type(check_properties(advised(range(6, 15)), Arrays(250, ecg=ecg)).events, ShockOutcome)
    assert [(each.t, each.window_s) for each in outcomes] == [(t, min(t - 2, 10)) for t in range(6, 15)]
    assert all(0 < each.probability < 1 and each.amsa_mv_hz > 0 for each in outcomes)


@pytest.mark.parametrize("rate_hz", [100, 360, 2000])
def test_the_rate_hardly_matters(rate_hz):
    outcome = last_outcome(signal.resample_poly(VF, rate_hz, 250), rate_hz)
    assert outcome.probability == pytest.approx(last_outcome(VF).probability, abs=0.05)


def test_coarse_vf_has_a_better_chance_than_fine_and_polarity_does_not_matter():
    coarse = last_outcome(VF).probability
    assert coarse > last_outcome(0.1 * VF).probability + 0.1
    assert last_outcome(300 - VF).probability == pytest.approx(coarse, abs=0.01)


def test_lead_two_is_preferred_unless_it_is_dead():
    names = {"ecg": ["V1", "II"]}
    assert last_outcome(np.column_stack([VF, VF]), names=names).lead == "II"
    assert last_outcome(np.column_stack([VF, 0.01 * VF]), names=names).lead == "V1"


@pytest.mark.parametrize(
    ("ecg", "options", "reason"),
    [
        (np.zeros(5000), {}, "flat"),
        (np.arange(5000) / 250, {}, "flat"),
        (0.1 * np.sin(2 * np.pi * 50 * np.arange(5000) / 250), {}, "flat"),
        (np.where(np.arange(5000) // 100 == 41, np.nan, VF), {}, "broken"),
        (1000 * VF, {}, "unit"),
        (VF, {"units": {"ecg": "counts"}}, "scale"),
    ],
)
def test_bad_input_gives_an_explicit_unknown(ecg, options, reason):
    outcome = last_outcome(ecg, **options)
    assert outcome.probability is None
    assert reason in outcome.reason


def test_counts_that_are_scaled_by_the_qrs_give_no_amsa_and_say_what_is_assumed():
    counts = Arrays(250, ecg=200 * simulate("sinus:10,vf", 18, leads=1).ecg, units={"ecg": "counts"})
    outcome = of_type(list(Monitor(counts, only="shock").replay()), ShockOutcome)[-1]
    assert 0 < outcome.probability < 1
    assert outcome.amsa_mv_hz is None
    assert "no scale" in outcome.reason


def test_l_and_h_change_only_the_pseudo_differential_features():
    source = Arrays(250, ecg=VF)
    usual, other = (
        of_type(run(advised(range(9, 10), features=True, **settings), source).events, ShockOutcome)[0]
        for settings in ({}, {"l_exponent": -2, "h_exponent": 0.5})
    )
    changed = {name for name in usual.features if usual.features[name] != other.features[name]}
    assert len(changed) > 55
    assert all("_pdo" in name for name in changed)
    assert usual.probability == other.probability


def test_the_shipped_model_names_its_data_licence_and_validation():
    provenance = json.loads(SHIPPED.read_text())["provenance"]
    assert "Cardially" in provenance["training_data"]
    assert "CC BY" in provenance["licence"]
    assert provenance["validation"]["auc_95"][0] < provenance["validation"]["auc"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: b"", "damaged"),
        (lambda text: b"\x80\x04\x95 a pickle", "damaged"),
        (lambda text: text.replace(b'"slope":', b'"slope":-'), "checksum"),
        (lambda text: text.replace(b'"version": 1', b'"version": 7'), "version 7 is unknown"),
        (lambda text: text.replace(b'"kind": "outcome"', b'"kind": "rhythm"'), "'rhythm'"),
        (lambda text: text.replace(b'"licence"', b'"other"'), "licence"),
    ],
)
def test_a_damaged_or_foreign_model_is_refused_by_name(tmp_path, spoil, cause):
    path = tmp_path / "mine.json"
    path.write_bytes(spoil(SHIPPED.read_bytes()))
    with pytest.raises(ModelFileError, match=rf"mine\.json: .*{cause}"):
        load_outcome_model(path)


def test_a_missing_model_stops_the_graph_before_the_first_sample(tmp_path):
    with pytest.raises(Exception, match=r"absent\.json: cannot read"):
        advised(range(0), model=tmp_path / "absent.json")(Arrays(250, ecg=VF)).replay()


def test_only_the_first_bed_of_a_thread_waits_for_a_transform(monkeypatch):
    (ecg,) = Arrays(250, ecg=VF).signals
    OutcomePredictor().start(ecg)
    transforms = []
    monkeypatch.setattr(GaborTransform, "__call__", lambda *call: transforms.append(call))
    OutcomePredictor().start(ecg)
    assert not transforms
