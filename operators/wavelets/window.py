"""From the recent past of any ECG to the one lead at 250 Hz that the Gabor transform takes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ...stream.errors import GraphError
from ...stream.signal import Samples, Signal
from .gabor import RATE_HZ, WINDOW_SAMPLES
from .holes import fill_holes

SHORTEST_WINDOW_S = 4
LONGEST_HOLE_S = 0.2  # about one cycle of VF: a spline cannot stand in for more
_FLAT_MV = 0.005
_WEAK_LEAD_SHARE = 0.3
_LEAD_II = {"ii", "mlii", "lead ii", "ecg ii"}


def leads_by_preference(signal: Signal, wanted: str | None) -> list[int]:
    """The column of the lead that the user named; otherwise all, lead II first, as it lies like the pads."""
    names = [channel.name.lower() for channel in signal.channels]
    if wanted is None:
        return sorted(range(len(names)), key=lambda column: names[column] not in _LEAD_II)
    if wanted.lower() not in names:
        choices = ", ".join(channel.name for channel in signal.channels)
        raise GraphError(f"there is no lead {wanted!r}: choose from {choices}")
    return [names.index(wanted.lower())]


def usable_window(samples: Samples, rate_hz: float, leads: Sequence[int]) -> tuple[int, Samples] | None:
    """The first sound lead of `leads`, at 250 Hz: up to 10 s, from its last long hole on.

    None if none has 4 s of signal. A lead far weaker than another is passed over: it is more likely loose than fine.
    """
    stretches = {lead: _since_last_long_hole(samples[:, lead], rate_hz) for lead in leads}
    sizes = {lead: _size_mv(x) for lead, x in stretches.items() if x is not None}
    floor = max(_FLAT_MV, _WEAK_LEAD_SHARE * max(sizes.values(), default=0))
    for lead, x in stretches.items():
        if x is not None and sizes[lead] >= floor:
            return lead, resample(x, round(len(x) * RATE_HZ / rate_hz))[-WINDOW_SAMPLES:]
    return None


def resample(samples: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """The same stretch of time in `count` samples. The cosine transform leaves no step at the ends."""
    if count == len(samples):
        return samples
    return np.asarray(fft.idct(fft.dct(samples), n=count) * (count / len(samples)), np.float64)


def low_pass(samples: NDArray[np.float64], cutoff_hz: float) -> NDArray[np.float64]:
    """A 250 Hz window without phase shift and half as strong at `cutoff_hz` (Butterworth, order 4, both ways)."""
    hz = np.arange(len(samples)) * RATE_HZ / (2 * len(samples))
    return np.asarray(fft.idct(fft.dct(samples) / (1 + (hz / cutoff_hz) ** 8)), np.float64)


def _since_last_long_hole(x: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64] | None:
    known = np.flatnonzero(np.isfinite(x))
    longest = LONGEST_HOLE_S * rate_hz
    if not len(known) or len(x) - 1 - known[-1] > longest:
        return None
    breaks = np.flatnonzero(np.diff(known) - 1 > longest)
    known = known[breaks[-1] + 1 :] if len(breaks) else known
    stretch = x[known[0] : known[-1] + 1]
    if len(stretch) < int(SHORTEST_WINDOW_S * rate_hz) - longest or len(known) < 0.75 * len(stretch):
        return None
    return fill_holes(stretch)


def _size_mv(x: NDArray[np.float64]) -> float:
    """The typical swing within a twentieth of the window, which drift and one spike do not sway."""
    return float(np.sort(np.ptp(x[len(x) % 20 :].reshape(20, -1), axis=1))[10])
