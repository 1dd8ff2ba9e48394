import json

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.svm import SVC

from cardiostream.app.training.manifest import ManifestError, read_manifest
from cardiostream.app.training.metrics import auc, interval_by_patient
from cardiostream.app.training.outcome import LABELS, OutcomeStudy, check_method
from cardiostream.app.training.outcome_nested import Cases, choose_model, nested_validation
from cardiostream.app.training.outcome_steps import KERNELS, balance, chi_squared_scores, standard_scaling
from cardiostream.app.training.outcome_thesis import PUBLISHED, thesis_protocol
from cardiostream.app.training.svm import fit_svm, leave_one_out
from cardiostream.operators.shock.outcome_model import INPUT_NAMES, OutcomeModel, Scaler, View, gram
from cardiostream.sources.simulator import simulate
from cardiostream.stream.errors import UsageError


def cohort(count, effect, seed=0, columns=None):
    random = np.random.default_rng(seed)
    success = np.arange(count) % 3 == 0
    inputs = random.normal(size=(count, columns or len(INPUT_NAMES)))
    inputs[:, :3] += effect * success[:, None]
    return Cases(inputs, success, np.arange(count))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("cost", [0.1, 10.0])
def test_the_svm_and_its_leave_one_out_agree_with_scikit_learn(kernel, cost):
    cases = cohort(36, 1.0, columns=4)
    matrix, peer = gram(kernel, cases.inputs, cases.inputs), SVC(kernel="precomputed", C=cost, tol=1e-5)
    weights, bias = fit_svm(matrix, cases.success, np.full(36, cost))
    np.testing.assert_allclose(
        matrix @ weights + bias, peer.fit(matrix, cases.success).decision_function(matrix), atol=0.02
    )
    expected = cross_val_predict(peer, matrix, cases.success, cv=LeaveOneOut(), method="decision_function")
    scores = np.empty(36)
    errors = leave_one_out(matrix, np.where(cases.success, 1.0, -1.0), cost, 99, scores)
    clear = np.abs(expected) > 0.02
    assert ((scores > 0) == (expected > 0))[clear].all()
    assert errors == np.sum((scores > 0) != cases.success)


def test_the_selection_score_is_pearsons_on_quantile_bins():
    cases = cohort(100, 1.0, columns=5)
    bins = (stats.rankdata(cases.inputs[:, 0]) - 1) // 10
    table = stats.contingency.crosstab(cases.success, bins).count
    expected = -np.log(stats.chi2_contingency(table).pvalue)
    assert chi_squared_scores(cases.inputs, cases.success)[0] == pytest.approx(expected)


def test_smote_balances_and_standardising_gives_unit_variance():
    cases = cohort(30, 1.0, columns=4)
    table, success = balance(cases.inputs, cases.success)
    assert (success.sum(), (~success).sum()) == (20, 20)
    np.testing.assert_allclose(Scaler(standard_scaling(table, range(4)))(table), stats.zscore(table), atol=1e-12)


def test_on_noise_the_thesis_protocol_flatters_and_the_nested_one_does_not():
    cases = cohort(48, 0.0)
    assert thesis_protocol(cases.inputs, cases.success, np.inf, 60).confusion.accuracy > 0.85
    assert auc(cases.success, nested_validation(cases, 1).probability[0]) < 0.5 + 2 * 0.09  # standard errors


def test_a_patients_own_shocks_never_help_to_predict_each_other():
    each = cohort(21, 0.0, seed=1)
    cases = Cases(*(np.repeat(column, 3, axis=0) for column in (each.inputs, each.success, each.patients)))
    assert auc(cases.success, nested_validation(cases, 1).probability[0]) < 0.75
    as_strangers = Cases(cases.inputs, cases.success, np.arange(63))
    assert auc(cases.success, nested_validation(as_strangers, 1).probability[0]) > 0.9


def test_a_real_effect_is_learnt_and_calibrated():
    model, new = OutcomeModel(choose_model(cohort(120, 1.5), View())), cohort(900, 1.5, seed=5)
    probability = model.probability(new.inputs)
    assert auc(new.success, probability) > 0.85
    assert probability.mean() == pytest.approx(1 / 3, abs=0.06)


def test_the_search_is_exhaustive_if_it_can_be_and_keeps_to_its_budget_if_not():
    cases = cohort(30, 3.0)
    few = np.where(np.arange(len(INPUT_NAMES)) < 3, cases.inputs, 0)
    whole, shares = thesis_protocol(few, cases.success, np.inf), []
    assert whole.models_tried == whole.models_in_all == 36 * 7
    assert thesis_protocol(cases.inputs, cases.success, 1e-9, progress=shares.append).models_tried == 36
    assert shares == [1]


def test_auc_counts_ties_and_its_interval_does_not_shrink_with_repeated_shocks():
    cases = cohort(60, 1.0)
    truth, score = cases.success, cases.inputs[:, 0].round()
    assert auc(truth, score) == pytest.approx(roc_auc_score(truth, score))

    def interval(copies):
        many, scores, patients = (np.repeat(column, copies) for column in (truth, score, cases.patients))
        return interval_by_patient(lambda rows: auc(many[rows], scores[rows]), many, patients, 200)

    assert interval(5) == pytest.approx(interval(1))


ROWS = [f"r{n}.csv,p{n},{'success' if n < 5 else 'failure'}," for n in range(10)]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (ROWS[:5], "one class; add recordings labelled failure"),
        (ROWS[1:], r"too few patients labelled success or 1 \(4\)"),
        ([], "no usable recordings"),
        ([*ROWS, "x.csv,p,maybe,"], "line 12: unknown label 'maybe'"),
        ([*ROWS, "x.csv,,1,"], "line 12: patient is empty"),
        ([*ROWS, "x.csv,p,1,soon"], "line 12: end_s is 'soon'"),
        ([*ROWS, "x.csv,p,1,12,5"], "line 12: more cells than columns"),
        ([*ROWS, "r0.csv,other,1,"], "also listed for patient 'p0'"),
    ],
)
def test_a_manifest_that_will_not_do_is_refused_with_the_reason(tmp_path, rows, cause):
    path = tmp_path / "shocks.csv"
    path.write_text("\n".join(["file,patient,label,end_s", *rows]))
    with pytest.raises(ManifestError, match=rf"shocks\.csv.*{cause}"):
        read_manifest(path, LABELS)


@pytest.mark.parametrize("column", ["end", "End (s)", "stop_time", "start"])
def test_a_misnamed_time_is_not_ignored(tmp_path, column):
    (path := tmp_path / "shocks.csv").write_text("\n".join([f"file,patient,label,{column}", *ROWS]))
    with pytest.raises(ManifestError, match=r"would be ignored; call it (start|end)_s"):
        read_manifest(path, LABELS)


def test_a_spreadsheets_manifest_is_read(tmp_path):
    path = tmp_path / "shocks.csv"
    path.write_text(
        "\r\n".join(["\ufeffFile, Patient, Label, End_s", *ROWS, "sub/a.hea, p0, Recurrence, 12.5,", ",,,"]), "utf-8"
    )
    case = read_manifest(path, LABELS)[-1]
    assert (case.path, case.positive, case.end_s) == (tmp_path / "sub" / "a.hea", False, 12.5)


def test_the_thesis_best_models_are_its_table_20():
    assert [len(recipe.features) for recipe in PUBLISHED.values()] == [6, 7, 8, 8, 8, 9, 9, 9]
    assert {name for recipe in PUBLISHED.values() for name in recipe.features} <= set(INPUT_NAMES)
    cases, recipe = cohort(60, 0.0), PUBLISHED["thesis1"]
    cases.inputs[:, INPUT_NAMES.index("nti_median")] += 6 * cases.success
    parameters = choose_model(cases, View(), [recipe])
    (machine,) = parameters.machines
    assert (machine.kernel, tuple(machine.scaling.features)) == ("poly4", recipe.features)
    assert auc(cases.success, nested_validation(cases, 1, recipes=[recipe]).probability[0]) > 0.9


@pytest.mark.parametrize(("method", "search_s", "cause"), [("thesis9", 30, "choose from"), ("search", 0, "--search-s")])
def test_a_method_that_will_not_do_is_refused(method, search_s, cause):
    with pytest.raises(UsageError, match=cause):
        check_method(method, search_s)


def test_the_winner_of_the_search_is_saved_with_a_warning(tmp_path):
    windows = [(0.2 + n % 2) * simulate("vf", 4, seed=n, leads=1).ecg[:, 0] for n in range(10)]
    study = OutcomeStudy(windows, [n % 2 == 1 for n in range(10)], list("abcdefghij"))
    tables, _ = study.train(tmp_path / "m.json", "simulated", "none", method="search", repeats=1, search_s=1e-9)
    saved = json.loads((tmp_path / "m.json").read_text())
    (machine,) = saved["parameters"]["machines"]
    assert machine["recipe"] == tables["The thesis's protocol: not an estimate for a new patient"]["best"]
    assert "no estimate for a new one" in saved["provenance"]["validation"]["protocol"]
