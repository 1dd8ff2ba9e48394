"""The fitted parts of the pulse rate: the tracker's likelihood and steps, and the test of presence with its review."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ..model_file import ModelLoader
from .cues import CONTEXT, CUES, OFFSETS
from .frames import Singles
from .review import REVIEW_CONVOLUTIONS, SPANS, TRACES, ReviewWeights
from .spectra import VIEW
from .waveform import CONVOLUTIONS, WAVE_ROWS

KIND, VERSION = "pulse", 3
SHIPPED = Path(__file__).with_name("models") / "pulse.json"


class TrackerWeights(NamedTuple):
    """Two layers and the weights of their last units, then the chances of each change of trend and each step."""

    first: Singles
    second: Singles
    last: Singles
    turns: Singles
    steps: Singles


class PresenceWeights(NamedTuple):
    """Four convolutions, a rectified layer on them and the cues, a gated recurrent one, and the outputs of those two.

    Each has a row for each input, and then its biases.
    """

    wave_1: Singles
    wave_2: Singles
    wave_3: Singles
    wave_4: Singles
    first: Singles
    from_first: Singles
    from_units: Singles
    outputs: Singles


class Limits(msgspec.Struct, frozen=True):
    """Log odds: the first proves a pulse. It is then seen above the second, and kept in doubt above the third.

    Noise has had few chances in the first frames, so `to_prove` is then lower by `head_start`, less one a frame.
    A review must be above `to_confirm` for the proof, and above `to_keep` from then on. In the first frames a
    lower one gives a rate but no proof: that limit starts at `to_keep`, and rises by one a frame.
    """

    to_prove: float
    to_see: float
    to_keep: float
    head_start: float = 0.0
    to_confirm: float = 0.0


class PulseModel(NamedTuple):
    tracker: TrackerWeights
    presence: PresenceWeights
    limits: Limits
    review: ReviewWeights | None = None


class Parameters(msgspec.Struct, frozen=True):
    """Version 1 has no convolutions, no weights for the first `CONTEXT` cues, and fixed limits. 2 has no review."""

    tracker: dict[str, list[Any]]
    presence: dict[str, list[Any]]
    limits: Limits = Limits(4.0, 4.0, -2.0)
    review: dict[str, list[Any]] | None = None

    def __post_init__(self) -> None:
        """Kernels do not check their indices, so the shapes are checked here."""
        tracker, presence, limits, reviewing = self.model()
        one, two, trends = len(tracker.first), len(tracker.second), len(tracker.turns)
        layer, units = len(presence.from_first) - 1, len(presence.from_units) - 1
        rows = [WAVE_ROWS, *(each.shape[-1] for each in presence[: len(CONVOLUTIONS)])]
        shapes = [(one, len(VIEW) + 1), (two, one + 1), (two,), (trends, trends), (trends, tracker.steps.shape[-1] | 1)]
        shapes += _convolution_shapes(CONVOLUTIONS, rows)
        shapes += [(rows[-1] + CUES + 1, layer), (layer + 1, 3 * units), (units + 1, 3 * units)]
        shapes += [(units + layer + 1, 1 + OFFSETS)]
        if [each.shape for each in (*tracker, *presence)] != shapes or one % 4 or not all(rows):
            raise ValueError("its layers do not fit together")
        if reviewing and not _review_fits(reviewing, CUES + units + 1):
            raise ValueError("the layers of its review do not fit together")
        if min(tracker.turns.min(), tracker.steps.min()) < 0 or max(abs(each).max() for each in tracker) > 1e4:
            raise ValueError("its weights are out of range")
        if not limits.to_keep <= limits.to_see <= limits.to_prove - limits.head_start <= limits.to_prove:
            raise ValueError("its limits are out of order")

    def model(self) -> PulseModel:
        tracker, presence, reviewing = (
            {name: np.array(values, np.float32) for name, values in part.items()}
            for part in (self.tracker, self.presence, self.review or {})
        )
        if "wave_1" not in presence and "first" in presence:
            presence = _blind_to_the_wave(presence)
        review = None if self.review is None else ReviewWeights(**reviewing)
        return PulseModel(TrackerWeights(**tracker), PresenceWeights(**presence), self.limits, review)


def _convolution_shapes(convolutions: Sequence[tuple[int, int]], rows: list[int]) -> list[tuple[int, int]]:
    """`rows` has the count of inputs at each position, and then of each layer's units."""
    return [(width * rows[depth] + 1, rows[depth + 1]) for depth, (width, _) in enumerate(convolutions)]


def _review_fits(weights: ReviewWeights, grounds: int) -> bool:
    rows = [TRACES, *(each.shape[-1] for each in weights[:-1])]
    shapes = _convolution_shapes(REVIEW_CONVOLUTIONS, rows)
    shapes += [(len(SPANS) * rows[-2] + grounds + 1, rows[-1]), (rows[-1] + 1, 1)]
    return [each.shape for each in weights] == shapes and all(rows)


def _blind_to_the_wave(presence: dict[str, Singles]) -> dict[str, Singles]:
    """The weights of version 1, with zeros for all that it lacks."""
    inputs = [width * (1 if depth else WAVE_ROWS) for depth, (width, _) in enumerate(CONVOLUTIONS)]
    waves = {f"wave_{depth}": np.zeros((count + 1, 1), np.float32) for depth, count in enumerate(inputs, 1)}
    return presence | waves | {"first": np.pad(presence["first"], ((1 + CONTEXT, 0), (0, 0)))}


load = ModelLoader(KIND, VERSION, Parameters, Parameters.model, SHIPPED, oldest=1)
