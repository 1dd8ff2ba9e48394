"""The published rule: overlapping 2-means clusterings vote on each minute, and absolute limits stand in for them."""

import math
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ...stream.errors import UsageError
from ...stream.events.af import AfVote, RriVariability
from ...stream.events.base import Gap
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Samples, Signal
from ..snapshots import stored, versioned
from .model import load

# Added to CVRR and POW(HF) before their logarithms, so that a paced rhythm's zeros make no cluster of their own.
FLOOR = np.array([0.01, 10.0])


class Clustering(NamedTuple):
    """Two centres, and the scale of each axis, in logarithms of CVRR and POW(HF)."""

    low: list[float]
    high: list[float]
    scale: list[float]
    separation: float

    def is_high(self, point: list[float]) -> bool:
        axes = zip(point, self.low, self.high, self.scale, strict=True)
        return sum(((x - low) ** 2 - (x - high) ** 2) / scale**2 for x, low, high, scale in axes) > 0


def two_means(points: Samples) -> Clustering:
    """Lloyd's algorithm on standardised points, started from a split at their mean.

    The separation is the distance between the centres over the sum of the clusters' standard
    deviations along it. One Gaussian cloud gives about 1.3, and an even spread 1.7.
    """
    scale = points.std(axis=0) + 1e-9
    scaled = (points - points.mean(axis=0)) / scale
    along = scaled.sum(axis=1)
    high = along > 0
    for _ in range(50):
        if high.all() or not high.any():
            return Clustering(points[0].tolist(), points[0].tolist(), scale.tolist(), 0.0)
        centres = scaled[~high].mean(axis=0), scaled[high].mean(axis=0)
        along = (scaled - (centres[0] + centres[1]) / 2) @ (centres[1] - centres[0])
        if np.array_equal(along > 0, high):
            break
        high = along > 0
    separation = (along[high].mean() - along[~high].mean()) / (along[high].std() + along[~high].std() + 1e-3)
    low_centre, high_centre = (points[members].mean(axis=0).tolist() for members in (~high, high))
    return Clustering(low_centre, high_centre, scale.tolist(), float(separation))


@dataclass(kw_only=True)
class ClusterVote(Operator):
    """An `AfVote` for each `rri_variability`, after the wrist AF report (1.4.2, 1.4.3, 3.3.5).

    Departures: the indices are clustered as logarithms; and a value is judged at once, by the newest
    clusterings' centres, where the report waits for all the later frames that contain it.
    """

    needs = (Need(event=RriVariability),)
    emits = (AfVote,)
    shed_order = 1

    population: int = setting(120, "Values in one clustering (N).", ge=8, le=10_000)
    shift: int = setting(5, "Values from one clustering to the next.", ge=1, le=10_000)
    clusterings: int = setting(5, "How many of the newest clusterings vote.", ge=1, le=1000)
    min_votes: int = setting(3, "Votes that mark a value; with fewer voters the absolute limits decide.", ge=1)
    min_separation: float = setting(2.5, "Least separation at which a clustering may vote.", ge=0)
    cvrr_limit: float | None = setting(None, "Absolute rule: CVRR must exceed this. Default: the model's.", ge=0)
    pow_hf_limit: float | None = setting(None, "Absolute rule: so must POW(HF), in ms². Default: the model's.", ge=0)
    intervals: Literal["pulse", "beats"] = setting("pulse", "Which default limits apply; a ready graph sets it.")
    model: Path | None = setting(None, "The model file that has the default limits; a ready graph gives af.model.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_votes > self.clusterings:
            raise UsageError(f"min_votes cannot be {self.min_votes}: only {self.clusterings} clusterings vote")

    def start(self, variability: Signal) -> None:
        given, fitted = (self.cvrr_limit, self.pow_hf_limit), load(self.model).parameters.limits[self.intervals]
        self._limits = [default if limit is None else limit for limit, default in zip(given, fitted, strict=True)]
        self._points: deque[list[float]] = deque(maxlen=self.population)
        self._newest: deque[Clustering] = deque(maxlen=self.clusterings)
        self._seen = 0

    def on_gap(self, gap: Gap) -> None:
        """The population is the patient's own, and outlives a gap."""

    def on_event(self, event: RriVariability) -> AfVote:
        marked, votes, voters = None, 0, []
        if event.cvrr is not None and event.pow_hf is not None:
            point = np.log(np.array([event.cvrr, event.pow_hf]) + FLOOR).tolist()
            self._points.append(point)
            self._seen += 1
            if self._seen >= self.population and (self._seen - self.population) % self.shift == 0:
                self._newest.append(two_means(np.array(self._points)))
            voters = [each for each in self._newest if each.separation >= self.min_separation]
            votes = sum(each.is_high(point) for each in voters)
            absolute = event.cvrr > self._limits[0] and event.pow_hf > self._limits[1]
            marked = votes >= self.min_votes if len(voters) >= self.min_votes else absolute
        last = self._newest[-1] if self._newest else None
        return AfVote(
            t=event.t,
            start=event.start,
            end=event.end,
            marked=marked,
            rule="clusters" if len(voters) >= self.min_votes else "absolute",
            votes=votes,
            voters=len(voters),
            separation=round(last.separation, 3) if last else None,
            low_centre=_indices(last.low) if last else None,
            high_centre=_indices(last.high) if last else None,
        )

    def snapshot(self) -> Any:
        return versioned(points=list(self._points), newest=[list(each) for each in self._newest], seen=self._seen)

    def restore(self, state: Any) -> None:
        state = stored(state)
        self._points.extend(state["points"])
        self._newest.extend(Clustering(*each) for each in state["newest"])
        self._seen = state["seen"]


def _indices(centre: list[float]) -> list[float]:
    return [round(math.exp(value) - floor, 5) for value, floor in zip(centre, FLOOR.tolist(), strict=True)]
