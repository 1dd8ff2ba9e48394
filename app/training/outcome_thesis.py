"""The thesis's own protocol (Ichiba 2024, chapters 4 to 6). Its result is not an estimate for a new patient.

Features are chosen and synthetic cases made before any case is left out, a patient may be on both
sides, and the best of all the models tried is reported.
"""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...operators.shock.outcome_features import FEATURE_NAMES
from ...operators.shock.outcome_model import Kernel, Table, gram
from .metrics import Confusion
from .outcome_nested import THESIS, Recipe
from .outcome_steps import COSTS, KERNELS, balance, select_features, without_undefined
from .svm import leave_one_out

# Table 20: the eight sets of features that tied for the best result, each with its kernel and least C.
_TABLE_20: tuple[tuple[Kernel, float, str], ...] = (
    ("poly4", 1, "weighted_energy_pdo nsi_hist_var nti_hist_slope nti_median nsi_pdo_skewness renyi_skewness"),
    ("poly4", 1, "weighted_energy_pdo nsi_hist_var nti_hist_slope nti_median nsi_pdo_skewness nsi_kurtosis "
     "renyi_skewness"),
    ("poly3", 1, "weighted_energy_pdo nti_ebi nti_hist_var nsi_hist_var nti_hist_slope nti_kurtosis energy_ratio "
     "nsi_pdo_skewness"),
    ("poly3", 10, "weighted_energy_pdo nti_ebi nsi_hist_var nti_hist_slope nti_kurtosis energy_ratio "
     "nsi_pdo_skewness renyi_skewness"),
    ("poly5", 1, "weighted_energy_pdo nti_ebi nti_energy nti_hist_var nti_hist_slope nti_kurtosis spp "
     "nsi_pdo_skewness"),
    ("poly2", 10, "nti_ebi nti_mean nsi_hist_var nti_kurtosis nti_median sdw_pdo_hist_var nsi_pdo_skewness "
     "nsi_kurtosis renyi_skewness"),
    ("poly3", 10, "weighted_energy_pdo nti_ebi nsi_hist_var nti_median energy_ratio sdw_pdo_hist_var "
     "nsi_pdo_skewness nsi_kurtosis renyi_skewness"),
    ("poly4", 1, "weighted_energy_pdo nti_ebi nti_mean nsi_hist_var nti_median energy_ratio sdw_pdo_hist_var "
     "nsi_pdo_skewness renyi_skewness"),
)  # fmt: skip
PUBLISHED = {
    f"thesis{number}": Recipe(THESIS, kernel, cost, tuple(names.split()))
    for number, (kernel, cost, names) in enumerate(_TABLE_20, 1)
}


@dataclass(frozen=True)
class ThesisResult:
    """The best model found, its leave-one-out counts (synthetic cases included), and how far the search got."""

    selected: list[str]
    recipe: Recipe
    confusion: Confusion
    models_tried: int
    models_in_all: int


def thesis_protocol(
    inputs: Table,
    success: NDArray[np.bool_],
    budget_s: float,
    most_subsets: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> ThesisResult:
    """Search feature subsets, kernels and C for the best leave-one-out accuracy.

    The search is exhaustive if the budget allows. Until then it alternates between the neighbours of the
    best subset so far and random ones. With `most_subsets` as its only limit it is repeatable.
    """
    features = without_undefined(inputs[:, : len(FEATURE_NAMES)])
    columns = select_features(features, success)
    table, truth = balance(features[:, columns], success)
    table = (table - table.mean(0)) / np.where(table.std(0) > 0, table.std(0), 1)
    labels, scores = np.where(truth, 1.0, -1.0), np.empty(len(truth))
    subsets = _Subsets(len(columns))
    fewest_errors, started = len(truth) + 1, time.monotonic()
    while True:
        subset = subsets.draw()
        chosen = table[:, sorted(subset)]
        for kernel in KERNELS:
            matrix = np.ascontiguousarray(gram(kernel, chosen, chosen))
            for cost in COSTS:
                if (errors := leave_one_out(matrix, labels, cost, fewest_errors, scores)) < fewest_errors:
                    fewest_errors, subsets.best = errors, subset
                    best, confusion = Recipe(THESIS, kernel, cost), Confusion.of(truth, scores > 0)
        tried = len(subsets.seen)
        done = max((time.monotonic() - started) / budget_s, tried / min(subsets.count, most_subsets or np.inf))
        progress(min(done, 1))
        if done >= 1:
            break
    names, each = [FEATURE_NAMES[column] for column in columns], len(KERNELS) * len(COSTS)
    best = best._replace(features=tuple(names[i] for i in sorted(subsets.best)))
    return ThesisResult(names, best, confusion, tried * each, subsets.count * each)


class _Subsets:
    """Draws each non-empty subset of `size` features once."""

    def __init__(self, size: int) -> None:
        self.size, self.count = size, 2**size - 1
        self.seen: set[frozenset[int]] = set()
        self.best = frozenset(range(min(size, 8)))
        self._random = np.random.default_rng(0)
        self._in_order = itertools.chain.from_iterable(
            itertools.combinations(range(size), length) for length in range(1, size + 1)
        )

    def draw(self) -> frozenset[int]:
        near = (self.best ^ {int(i)} for i in self._random.permutation(self.size) if len(self.seen) % 2)
        anywhere = (frozenset(np.flatnonzero(self._random.random(self.size) < 0.5).tolist()) for _ in range(9))
        offers = itertools.chain(near, anywhere, map(frozenset, self._in_order))
        subset = next(offer for offer in offers if offer and offer not in self.seen)
        self.seen.add(subset)
        return subset
