"""The trained part of the rhythm stage: small recurrent networks that judge one lead."""

import math
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..model_file import ModelLoader, Provenance, save_model
from ..wavelets.scalogram import PseudoDifferential
from .observer import FEATURE_NAMES

KIND, VERSION = "rhythm", 2
SHIPPED = Path(__file__).with_name("models") / "rhythm.json"
CLASSES = ("vf", "rapid_vt", "slow_vt", "organised", "artefact")
VF, RAPID_VT, SLOW_VT, ORGANISED, ARTEFACT = range(len(CLASSES))
# A feature further out than this is outside what training saw, and must not decide alone.
_FARTHEST_SD = 5.0
# Each second renews 5 to 100% of a memory cell, so nothing is remembered for ever.
GATE_MIDDLE, GATE_REACH = 0.525, 0.475

Single = NDArray[np.float32]


class Layer(msgspec.Struct):
    """`weights` is [input][output]."""

    weights: list[list[float]]
    biases: list[float]


class RhythmParameters(msgspec.Struct):
    """What a model file holds. The networks have one shape, and their outputs are averaged.

    A rectifier follows every layer but the last. From a network's first layer, its entry in `memories`
    gives a gate for each memory cell and then what is new for each; the second layer reads the first
    and the cells. Version 1 has no memories. `calibration` is the slope and offset that turn the
    decision's evidence into log odds.
    """

    features: list[str]
    l_exponent: float
    h_exponent: float
    means: list[float]
    scales: list[float]
    networks: list[list[Layer]]
    calibration: tuple[float, float] = (1.0, 0.0)
    memories: list[Layer] = []

    def __post_init__(self) -> None:
        PseudoDifferential(self.l_exponent, self.h_exponent)
        if tuple(self.features) != FEATURE_NAMES:
            raise ValueError("its features are not those of this release")
        if not len(self.means) == len(self.scales) == len(FEATURE_NAMES) or min(self.scales) <= 0:
            raise ValueError("it needs a mean and a positive scale for each feature")
        if not self.networks or not 0 < self.calibration[0] < math.inf:
            raise ValueError("it needs a network and a rising calibration")
        hidden = [len(layer.biases) for layer in self.networks[0][:-1]]
        if not hidden:
            raise ValueError("its networks need two layers or more")
        self.memories = self.memories or [Layer([[]] * hidden[0], [])] * len(self.networks)
        cells = len(self.memories[0].biases) // 2
        inputs = (hidden[0], len(FEATURE_NAMES), hidden[0] + cells, *hidden[1:])
        wanted = [(shape, shape[1]) for shape in zip(inputs, (2 * cells, *hidden, len(CLASSES)), strict=True)]
        for memory, network in zip(self.memories, self.networks, strict=True):
            if [(np.shape(layer.weights), len(layer.biases)) for layer in (memory, *network)] != wanted:
                raise ValueError("its layers do not fit each other")


class RhythmModel:
    """Inference, in NumPy alone. It holds no state, so beds can share it."""

    def __init__(self, parameters: RhythmParameters) -> None:
        self.operator = PseudoDifferential(parameters.l_exponent, parameters.h_exponent)
        self.calibration = parameters.calibration
        self._means, self._scales = np.array([parameters.means, parameters.scales], np.float32)
        self._gates, *self._layers = (
            (
                np.array([layer.weights for layer in layers], np.float32),
                np.array([[layer.biases] for layer in layers], np.float32),
            )
            for layers in (parameters.memories, *zip(*parameters.networks, strict=True))
        )

    def blank_memory(self, leads: int) -> Single:
        """[network, lead, cell]: what is known of leads that have not been seen yet."""
        networks, _, outputs = self._gates[1].shape
        return np.zeros((networks, leads, outputs // 2), np.float32)

    def __call__(self, features: NDArray[np.floating], memory: Single) -> NDArray[np.float64]:
        """[lead, class]: the probability of each of `CLASSES` in the next second, which is added to `memory`."""
        weights, biases = self._layers[0]
        values = np.maximum(standardised(features, self._means, self._scales) @ weights + biases, 0)
        squashed, cells = np.tanh(values @ self._gates[0] + self._gates[1]), memory.shape[2]
        memory += (GATE_MIDDLE + GATE_REACH * squashed[..., :cells]) * (squashed[..., cells:] - memory)
        values = np.concatenate((values, memory), axis=2)
        for weights, biases in self._layers[1:-1]:
            values = np.maximum(values @ weights + biases, 0)
        weights, biases = self._layers[-1]
        return softmax((values @ weights + biases).sum(axis=0, dtype=np.float64) / len(weights))


def standardised(features: NDArray[np.floating], means: Single, scales: Single) -> Single:
    values = (features - means) / scales
    return np.asarray(np.minimum(np.maximum(values, -_FARTHEST_SD, out=values), _FARTHEST_SD, out=values))


def softmax(scores: NDArray[Any]) -> NDArray[Any]:
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def save_rhythm_model(path: Path, provenance: Provenance, parameters: RhythmParameters) -> None:
    save_model(path, KIND, VERSION, provenance, parameters)


load_rhythm_model = ModelLoader(KIND, VERSION, RhythmParameters, RhythmModel, SHIPPED, oldest=1)
