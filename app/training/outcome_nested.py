"""Choosing the outcome model, and estimating by nested validation how it does on new patients.

Every choice (features, synthetic cases, scaling, kernel, C, calibration) is made inside the training
patients of a fold. With a few dozen successes the best recipe is mostly the luckiest, so the model
averages the five most regularised recipes among those within a standard error of the best.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression

from ...operators.shock.outcome_model import (
    INPUT_NAMES,
    Kernel,
    Machine,
    OutcomeModel,
    OutcomeParameters,
    Scaler,
    Table,
    View,
    gram,
)
from .metrics import auc, auc_standard_error
from .outcome_steps import (
    COSTS,
    KERNELS,
    balance,
    rank_scaling,
    select_features,
    standard_scaling,
    without_undefined,
)
from .svm import fit_svm

OUTER_FOLDS, INNER_FOLDS, REPEATS = 10, 5, 5
MACHINES = 5
THESIS, RANKED, SELECTED_RANKED = "chi-squared, SMOTE, standardised", "all, ranked", "chi-squared, ranked"

Flags = NDArray[np.bool_]


class Recipe(NamedTuple):
    """One way to fit an SVM. `features` stands in for the chi-squared test."""

    preparation: str
    kernel: Kernel
    cost: float
    features: tuple[str, ...] = ()

    def __str__(self) -> str:
        steps = f"{', '.join(self.features)}; SMOTE, standardised" if self.features else self.preparation
        return f"{steps}; {self.kernel}, C {self.cost:g}"


RECIPES = (
    *(Recipe(p, kernel, cost) for p in (RANKED, SELECTED_RANKED) for kernel in KERNELS[:2] for cost in COSTS[:3]),
    *(Recipe(THESIS, kernel, cost) for kernel in KERNELS for cost in COSTS),
)


@dataclass(frozen=True)
class Cases:
    """A row of `View.inputs` for each shock, whether it succeeded, and whose it was."""

    inputs: Table
    success: Flags
    patients: NDArray[Any]

    def __getitem__(self, rows: Flags) -> "Cases":
        return Cases(self.inputs[rows], self.success[rows], self.patients[rows])


@dataclass(frozen=True)
class NestedResult:
    """Out-of-fold values, (repeats, cases): the model's probability, and the score of the best thesis recipe."""

    probability: Table
    thesis_score: Table


def nested_validation(
    cases: Cases,
    repeats: int = REPEATS,
    progress: Callable[[float], None] = lambda share: None,
    recipes: Sequence[Recipe] = RECIPES,
) -> NestedResult:
    """Run the whole of `choose_model` on each training fold and score the patients that it did not see."""
    probability, thesis_score = np.empty((2, repeats, len(cases.success)))
    for repeat in range(repeats):
        folds = list(_folds(cases, OUTER_FOLDS, repeat))
        for done, held in enumerate(folds, 1):
            training = cases[~held]
            ranked = _best_first(training, recipes)
            model = OutcomeModel(_committee(training, ranked, View()))
            probability[repeat, held] = model.probability(cases.inputs[held])
            best = next(recipe for recipe in ranked if recipe.preparation == THESIS)
            thesis_score[repeat, held] = _Prepared(training, best).scores(cases.inputs[held], [best])[0]
            progress((repeat + done / len(folds)) / repeats)
    return NestedResult(probability, thesis_score)


def choose_model(cases: Cases, view: View, recipes: Sequence[Recipe] = RECIPES) -> OutcomeParameters:
    """Fit the recipes that do best across patients, and calibrate their mean on out-of-fold scores."""
    return _committee(cases, _best_first(cases, recipes), view)


def _committee(cases: Cases, ranked: dict[Recipe, NDArray[np.float64]], view: View) -> OutcomeParameters:
    best = list(ranked)[:MACHINES]
    # Platt scaling. A slope below zero would be chance, turning no skill into false skill.
    calibration = LogisticRegression().fit(np.mean([ranked[recipe] for recipe in best], 0)[:, None], cases.success)
    slope, intercept = float(calibration.coef_[0, 0]), float(calibration.intercept_[0])
    if slope <= 0:
        slope, intercept = 0.0, float(np.log(cases.success.sum() / (~cases.success).sum()))
    machines = {recipe: prepared.machine(recipe) for prepared, alike in _prepare(cases, best) for recipe in alike}
    return OutcomeParameters(view, [machines[recipe] for recipe in best], slope, intercept)


def _best_first(cases: Cases, recipes: Sequence[Recipe]) -> dict[Recipe, NDArray[np.float64]]:
    """Each recipe's out-of-fold scores. Of those within a standard error of the best, the softest margins lead."""
    scores = {recipe: np.empty(len(cases.success)) for recipe in recipes}
    for held in _folds(cases, INNER_FOLDS, 0):
        for prepared, alike in _prepare(cases[~held], recipes):
            for recipe, found in zip(alike, prepared.scores(cases.inputs[held], alike), strict=True):
                scores[recipe][held] = found
    areas = {recipe: auc(cases.success, score) for recipe, score in scores.items()}
    best = max(recipes, key=areas.__getitem__)
    good_enough = areas[best] - auc_standard_error(cases.success, scores[best])
    order = sorted(
        recipes, key=lambda recipe: (recipe.cost if areas[recipe] >= good_enough else np.inf, -areas[recipe])
    )
    return {recipe: scores[recipe] for recipe in order}


def _prepare(cases: Cases, recipes: Sequence[Recipe]) -> Iterator[tuple["_Prepared", list[Recipe]]]:
    """The cases once for all the recipes that differ only in kernel and C."""
    groups: dict[object, list[Recipe]] = {}
    for recipe in recipes:
        groups.setdefault((recipe.preparation, recipe.features), []).append(recipe)
    return ((_Prepared(cases, alike[0]), alike) for alike in groups.values())


def _folds(cases: Cases, count: int, seed: int) -> Iterator[Flags]:
    """Whole patients, dealt out in turn by their share of successes, so that no fold takes all of a class."""
    names, index = np.unique(cases.patients, return_inverse=True)
    share = np.bincount(index, cases.success) / np.bincount(index)
    order = np.lexsort((np.random.default_rng(seed).random(len(names)), share))
    fold = np.argsort(order) % count
    return (fold[index] == number for number in range(min(count, len(names))))


class _Prepared:
    """Training cases after one preparation, ready for any kernel and C."""

    def __init__(self, cases: Cases, recipe: Recipe) -> None:
        inputs, success, preparation = without_undefined(cases.inputs), cases.success, recipe.preparation
        columns = [INPUT_NAMES.index(name) for name in recipe.features]
        if not columns:
            columns = list(range(inputs.shape[1])) if preparation == RANKED else select_features(inputs, success)
        chosen = inputs[:, columns]
        if preparation == THESIS:
            chosen, success = balance(chosen, success)
        self._scaling = (standard_scaling if preparation == THESIS else rank_scaling)(chosen, columns)
        self._scale = Scaler(self._scaling)
        padded = np.zeros((len(chosen), inputs.shape[1]))
        padded[:, columns] = chosen
        self._table, self._success = self._scale(padded), success
        self._class_weight = 0.5 / np.where(success, success.mean(), 1 - success.mean())

    def scores(self, inputs: Table, recipes: Sequence[Recipe]) -> Table:
        """(recipes, cases) for new cases."""
        table, found = self._scale(inputs), []
        for recipe in recipes:
            weights, bias = self._fit(recipe)
            found.append(gram(recipe.kernel, table, self._table) @ weights + bias)
        return np.array(found)

    def machine(self, recipe: Recipe) -> Machine:
        weights, bias = self._fit(recipe)
        vectors, weights = self._table[weights != 0], weights[weights != 0]
        if recipe.kernel == "linear":
            vectors, weights = (weights @ vectors)[None], np.ones(1)
        return Machine(str(recipe), self._scaling, recipe.kernel, vectors.round(6).tolist(), weights.tolist(), bias)

    def _fit(self, recipe: Recipe) -> tuple[NDArray[np.float64], float]:
        """Scaled to mean 0 and variance 1 on the training cases, so that scores can be pooled and averaged."""
        matrix = np.ascontiguousarray(gram(recipe.kernel, self._table, self._table))
        weights, _ = fit_svm(matrix, self._success, recipe.cost * self._class_weight)
        score = matrix @ weights
        spread = max(float(score.std()), 1e-9)
        return weights / spread, float(-score.mean() / spread)
