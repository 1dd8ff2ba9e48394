"""The fitted parts of AF detection: a small network on the irregularity measures, and the published rule's limits."""

from pathlib import Path

import msgspec
import numpy as np

from ...stream.signal import Samples
from ..model_file import ModelLoader
from .irregularity import FEATURES

KIND, VERSION = "af", 1
SHIPPED = Path(__file__).with_name("models") / "af.json"
# AF comes in runs, so the minute before adds this share of its log odds, which are capped first.
CARRIED_SHARE, CARRIED_LIMIT = 0.4, 5.0


class Parameters(msgspec.Struct, frozen=True):
    """One hidden layer of rectified units on the raw features. `limits` are CVRR and POW(HF), by kind of interval."""

    features: tuple[str, ...]
    hidden_weights: list[list[float]]
    hidden_bias: list[float]
    output_weights: list[float]
    output_bias: float
    limits: dict[str, tuple[float, float]]

    def __post_init__(self) -> None:
        units = len(self.hidden_bias)
        if self.features != FEATURES or self.limits.keys() != {"pulse", "beats"}:
            raise ValueError("it was fitted on other measures")
        if np.shape(self.hidden_weights) != (len(FEATURES), units) or len(self.output_weights) != units:
            raise ValueError("its layers do not fit together")


class AfModel:
    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self._hidden, self._bias = np.array(parameters.hidden_weights), np.array(parameters.hidden_bias)
        self._output = np.array(parameters.output_weights)

    def log_odds(self, features: Samples) -> Samples:
        """For one row of `FEATURES`, or for each of many."""
        odds: Samples = np.maximum(features @ self._hidden + self._bias, 0) @ self._output
        return odds + self.parameters.output_bias


def carried(log_odds: float, before: float) -> float:
    """A minute's log odds, given the result for the minute before it (0 for none)."""
    return log_odds + CARRIED_SHARE * min(max(before, -CARRIED_LIMIT), CARRIED_LIMIT)


load = ModelLoader(KIND, VERSION, Parameters, AfModel, SHIPPED)
