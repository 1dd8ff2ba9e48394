"""The fitted parts of the pulse rate: the tracker's likelihood and steps, and the test of presence."""

from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ..model_file import ModelLoader
from .cues import CUES, OFFSETS
from .frames import Singles
from .spectra import VIEW

KIND, VERSION = "pulse", 1
SHIPPED = Path(__file__).with_name("models") / "pulse.json"


class TrackerWeights(NamedTuple):
    """Two layers and the weights of their last units, then the chances of each change of trend and each step."""

    first: Singles
    second: Singles
    last: Singles
    turns: Singles
    steps: Singles


class PresenceWeights(NamedTuple):
    """A rectified layer, a gated recurrent one, and the outputs of both. Each has a row an input, then its biases."""

    first: Singles
    from_first: Singles
    from_units: Singles
    outputs: Singles


class Parameters(msgspec.Struct, frozen=True):
    tracker: dict[str, list[Any]]
    presence: dict[str, list[Any]]

    def __post_init__(self) -> None:
        """Kernels do not check their indices, so the shapes are checked here."""
        tracker, presence = self.weights()
        one, two, trends = len(tracker.first), len(tracker.second), len(tracker.turns)
        layer, units = len(presence.from_first) - 1, len(presence.from_units) - 1
        shapes = [(one, len(VIEW) + 1), (two, one + 1), (two,), (trends, trends), (trends, tracker.steps.shape[-1] | 1)]
        shapes += [(CUES + 1, layer), (layer + 1, 3 * units), (units + 1, 3 * units), (units + layer + 1, 1 + OFFSETS)]
        if [each.shape for each in (*tracker, *presence)] != shapes or one % 4:
            raise ValueError("its layers do not fit together")
        if min(tracker.turns.min(), tracker.steps.min()) < 0 or max(abs(each).max() for each in tracker) > 1e4:
            raise ValueError("its weights are out of range")

    def weights(self) -> tuple[TrackerWeights, PresenceWeights]:
        tracker, presence = (
            {name: np.array(values, np.float32) for name, values in part.items()}
            for part in (self.tracker, self.presence)
        )
        return TrackerWeights(**tracker), PresenceWeights(**presence)


load = ModelLoader(KIND, VERSION, Parameters, Parameters.weights, SHIPPED)
