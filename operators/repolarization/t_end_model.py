"""The small network that scores each candidate for the T end, and its file."""

import math
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...stream.kernel import REORDER, kernel
from ...stream.signal import Samples
from ..model_file import ModelLoader
from .t_end_features import FEATURES, STEP_S, features
from .t_wave_mean import GRID_HZ

KIND, VERSION = "t_end", 1
SHIPPED = Path(__file__).with_name("models") / "t_end.json"
# At 60 a minute, few training beats end later than this after R, so the network reads a longer T wave short.
USUAL_END_S = 0.46
SQUEEZES = 3
# Over these spreads it is torn between two waves, and squeezing would only tip it towards the later one.
TORN_SPREAD_S = (0.07, 0.085)


class Network(msgspec.Struct):
    """One layer of rectified units: `weights` is (features, units), and `votes` sums the units to a score."""

    weights: list[list[float]]
    biases: list[float]
    votes: list[float]

    def __post_init__(self) -> None:
        widths = {len(self.biases), len(self.votes), *map(len, self.weights)}
        if len(self.weights) != FEATURES or len(widths) != 1:
            raise ValueError(f"the weights are not {FEATURES} features by the number of units")


class TEndModel(NamedTuple):
    weights: NDArray[np.float32]
    biases: NDArray[np.float32]
    votes: NDArray[np.float32]

    def estimate(self, mean: Samples, gains: Samples, span: tuple[int, int], rr_s: float) -> tuple[float, float]:
        """The expected T end of a mean beat in seconds from R, and its standard deviation.

        A T wave that ends late is read again, with the ST-T squeezed in time to a usual length.
        """
        end_s, spread_s = self._read(mean, gains, span, rr_s)
        usual_s = USUAL_END_S * math.cbrt(min(rr_s, 1.0))
        if not end_s > usual_s:
            return end_s, spread_s
        (first, stop), rows = span, np.arange(mean.shape[1])
        first_s, longer_s = first / GRID_HZ, end_s
        for _ in range(SQUEEZES):
            factor = max((longer_s - first_s) / (usual_s - first_s), 1.0)
            squeezed = np.array([np.interp(first + factor * (rows - first), rows, lead) for lead in mean])
            squeezed_s = self._read(squeezed, gains, (first, first + int((stop - first) / factor)), rr_s)[0]
            longer_s = first_s + factor * (squeezed_s - first_s)
        return float(np.interp(spread_s, TORN_SPREAD_S, (longer_s, end_s))), spread_s

    def _read(self, mean: Samples, gains: Samples, span: tuple[int, int], rr_s: float) -> tuple[float, float]:
        table, start = features(mean, gains, *span, rr_s)
        step, spread = _expectation(table, *self)
        return (start + step) * STEP_S, spread * STEP_S


def _as_arrays(network: Network) -> TEndModel:
    return TEndModel(*(np.array(part, np.float32) for part in msgspec.structs.astuple(network)))


load = ModelLoader(KIND, VERSION, Network, _as_arrays, SHIPPED)


@kernel("Tuple((f8[::1], i8, f8, f8))(f8[:, ::1], f8[::1], f8[::1], i8, i8)")
def weigh_leads(
    mean: Samples, scatter: Samples, misfit: Samples, first: int, stop: int
) -> tuple[Samples, int, float, float]:
    """Each lead's gain; then the lead with the largest clean T wave, its size, and its scatter over that size.

    Gains halve the leads' differences in size, on a log scale, and mute noisy and missing leads.
    """
    sizes, gains = np.zeros(len(mean)), np.zeros(len(mean))
    # Half a second from R, or at slow rates until the next P wave may begin.
    last = max(min(stop, round(0.5 * GRID_HZ)), stop - round(0.24 * GRID_HZ), first + 20)
    for lead in range(len(mean)):
        if np.isfinite(misfit[lead]):
            span = mean[lead, first + 8 : last]
            sizes[lead] = span.max() - span.min()
            gains[lead] = sizes[lead] ** 2 / (sizes[lead] ** 2 + 8 * scatter[lead] + 1e-18)
    best = int(np.argmax(gains * sizes))
    for lead in range(len(mean)):
        gains[lead] /= math.sqrt(sizes[lead] + 0.2 * sizes[best] + 1e-9)
    return gains, best, sizes[best], math.sqrt(scatter[best]) / (sizes[best] + 1e-9)


@kernel("UniTuple(f8, 2)(f4[:, ::1], f4[:, ::1], f4[::1], f4[::1])", fastmath=REORDER)
def _expectation(
    table: NDArray[np.float32], weights: NDArray[np.float32], biases: NDArray[np.float32], votes: NDArray[np.float32]
) -> tuple[float, float]:
    """Mean and standard deviation of the candidate's number, under the softmax of the scores."""
    scores, by_unit = np.zeros(len(table), np.float32), np.empty(len(table), np.float32)
    columns = np.ascontiguousarray(table.T)
    for unit in range(len(votes)):
        by_unit[:] = biases[unit]
        for feature in range(len(weights)):
            weight = weights[feature, unit]
            for candidate in range(len(by_unit)):
                by_unit[candidate] += weight * columns[feature, candidate]
        for candidate in range(len(by_unit)):
            scores[candidate] += votes[unit] * max(by_unit[candidate], np.float32(0))
    total = first = second = 0.0
    highest = scores.max()
    for candidate in range(len(scores)):
        chance = math.exp(scores[candidate] - highest)
        total, first, second = total + chance, first + chance * candidate, second + chance * candidate**2
    return first / total, math.sqrt(max(second / total - (first / total) ** 2, 0.0))
