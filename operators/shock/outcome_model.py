"""The outcome model: a few support vector machines, averaged and calibrated. Inference needs only NumPy."""

from pathlib import Path
from typing import Annotated, Literal, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..model_file import ModelLoader
from ..wavelets.gabor import RATE_HZ, WINDOW_S
from ..wavelets.scalogram import PseudoDifferential
from ..wavelets.window import SHORTEST_WINDOW_S, low_pass
from .outcome_features import FEATURE_NAMES, amsa_mv_hz, outcome_features

KIND, VERSION = "outcome", 1
SHIPPED = Path(__file__).with_name("models") / "outcome.json"
INPUT_NAMES = (*FEATURE_NAMES, "amsa_mv_hz")

Kernel: TypeAlias = Literal["linear", "rbf", "poly2", "poly3", "poly4", "poly5"]
Table: TypeAlias = NDArray[np.float64]


class View(msgspec.Struct, frozen=True):
    """How a model sees the ECG. Features depend on length and band, so these are the same in training and use."""

    window_s: Annotated[float, msgspec.Meta(ge=SHORTEST_WINDOW_S, le=WINDOW_S)] = WINDOW_S
    band_hz: Annotated[float, msgspec.Meta(ge=10)] | None = None
    pseudo_differential: PseudoDifferential = PseudoDifferential()

    def inputs(self, samples: NDArray[np.float64]) -> NDArray[np.float64]:
        """The values named by `INPUT_NAMES`, for mV at 250 Hz without holes. A short window is mirrored."""
        count = round(self.window_s * RATE_HZ)
        x = np.pad(samples[-count:], (max(count - len(samples), 0), 0), mode="reflect")
        if self.band_hz:
            x = low_pass(x, self.band_hz)
        return np.append(outcome_features(x, self.pseudo_differential), amsa_mv_hz(x))


class Scaling(msgspec.Struct, frozen=True):
    """A piecewise linear map for each chosen feature, from `knots` to `levels`, and level beyond them."""

    features: list[str]
    knots: list[list[float]]
    levels: list[list[float]]

    def __post_init__(self) -> None:
        if unknown := set(self.features) - set(INPUT_NAMES):
            raise ValueError(f"unknown feature {min(unknown)!r}")
        shape = np.shape(self.knots)
        if shape != np.shape(self.levels) or len(shape) != 2 or shape[0] != len(self.features) or not shape[1]:
            raise ValueError("the scaling does not match its features")


class Machine(msgspec.Struct, frozen=True):
    """One SVM: its score is kernel(scaled features, `vectors`) times `weights`, plus `bias`."""

    recipe: str
    scaling: Scaling
    kernel: Kernel
    vectors: list[list[float]]
    weights: list[float]
    bias: float

    def __post_init__(self) -> None:
        if np.shape(self.vectors) != (len(self.weights), len(self.scaling.features)):
            raise ValueError("the support vectors do not match their weights and features")


class OutcomeParameters(msgspec.Struct, frozen=True):
    """The log-odds of success are `slope` times the machines' mean score, plus `intercept`."""

    view: View
    machines: Annotated[list[Machine], msgspec.Meta(min_length=1)]
    slope: float
    intercept: float


def gram(kernel: Kernel, a: Table, b: Table) -> Table:
    """The kernel between each row of `a` and each of `b`, with products and distances taken per feature."""
    product = a @ b.T
    if kernel == "linear":
        return product
    if kernel == "rbf":
        return np.asarray(np.exp((2 * product - (a**2).sum(1)[:, None] - (b**2).sum(1)) / a.shape[1]))
    return np.asarray((1 + product / a.shape[1]) ** int(kernel[-1]))


class Scaler:
    """A `Scaling` as arrays. A feature that is undefined for a window reads as typical."""

    def __init__(self, scaling: Scaling) -> None:
        self._columns = [INPUT_NAMES.index(name) for name in scaling.features]
        self._knots, self._levels = np.array(scaling.knots), np.array(scaling.levels)

    def __call__(self, inputs: Table) -> Table:
        x = np.clip(inputs[:, self._columns], self._knots[:, 0], self._knots[:, -1])
        rows = np.arange(len(self._columns))
        right = np.minimum((self._knots <= x[..., None]).sum(-1), self._knots.shape[1] - 1)
        low, high = self._knots[rows, right - 1], self._knots[rows, right]
        along = (x - low) / np.where(high > low, high - low, 1)
        scaled: Table = (1 - along) * self._levels[rows, right - 1] + along * self._levels[rows, right]
        return np.nan_to_num(scaled)


class OutcomeModel:
    """Turns the inputs of a window into the probability that a shock succeeds."""

    def __init__(self, parameters: OutcomeParameters) -> None:
        self.view, self._slope, self._intercept = parameters.view, parameters.slope, parameters.intercept
        self._machines = [
            (Scaler(each.scaling), each.kernel, np.array(each.vectors), np.array(each.weights), each.bias)
            for each in parameters.machines
        ]

    def probability(self, inputs: Table) -> NDArray[np.float64]:
        """One value for each row of `View.inputs`."""
        scores = [
            gram(kernel, scale(inputs), vectors) @ weights + bias
            for scale, kernel, vectors, weights, bias in self._machines
        ]
        return np.asarray((1 + np.tanh((self._slope * np.mean(scores, axis=0) + self._intercept) / 2)) / 2)


load_outcome_model = ModelLoader(KIND, VERSION, OutcomeParameters, OutcomeModel, SHIPPED)
