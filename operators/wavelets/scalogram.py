"""The plain and the pseudo-differential scalogram of a window (Ichiba 2024, equations 10 and 16)."""

import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...stream.errors import UsageError
from ...stream.kernel import kernel
from .gabor import ROWS, SCALES_S, WINDOW_SAMPLES, GaborTransform


@dataclass(frozen=True)
class PseudoDifferential:
    """H(L(a) W) with L(a) = a^l_exponent and H(y) = |y|^h_exponent. The defaults are the thesis's."""

    l_exponent: float = -1.0
    h_exponent: float = 0.25

    def __post_init__(self) -> None:
        # Beyond these the scalogram leaves the range of float32.
        if not (-3 <= self.l_exponent <= 3 and 0 < self.h_exponent <= 4):
            raise UsageError("l_exponent must lie in -3 to 3, and h_exponent above 0 and at most 4")


THESIS_OPERATOR = PseudoDifferential()


class _Workspace:
    """10 MB that every bed on a thread shares."""

    def __init__(self) -> None:
        self.transform = GaborTransform()
        self.scalograms = np.empty((2, WINDOW_SAMPLES, ROWS), np.float32)


_thread = threading.local()


def prepare_scalograms() -> None:
    """Build this thread's tables and buffers, unless it has them, so that no first window waits for that."""
    if not hasattr(_thread, "workspace"):
        scalograms(np.zeros(1))


def scalograms(
    samples: NDArray[np.float64], operator: PseudoDifferential = THESIS_OPERATOR
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """|W|^2 and H(L W) of up to 10 s at 250 Hz, each [time, frequency].

    The arrays are overwritten by the next call on this thread: copy what you keep.
    """
    if not hasattr(_thread, "workspace"):
        _thread.workspace = _Workspace()
    transform = _thread.workspace.transform(samples)
    plain, pseudo = _thread.workspace.scalograms[:, : len(samples)]
    gain = (SCALES_S ** (operator.l_exponent * operator.h_exponent)).astype(np.float32)
    _energies(transform.view(np.float32), gain, operator.h_exponent, plain, pseudo)
    return plain, pseudo


@kernel("void(f4[:, ::1], f4[::1], f8, f4[:, ::1], f4[:, ::1])", fastmath=True)
def _energies(
    parts: NDArray[np.float32],
    gain: NDArray[np.float32],
    h_exponent: float,
    plain: NDArray[np.float32],
    pseudo: NDArray[np.float32],
) -> None:
    for t in range(len(parts)):
        for row in range(ROWS):
            plain[t, row] = parts[t, 2 * row] ** 2 + parts[t, 2 * row + 1] ** 2
        if h_exponent == 0.25:  # square roots vectorise, a general power does not
            for row in range(ROWS):
                pseudo[t, row] = gain[row] * np.sqrt(np.sqrt(np.sqrt(plain[t, row])))
        else:
            for row in range(ROWS):
                pseudo[t, row] = gain[row] * plain[t, row] ** np.float32(h_exponent / 2)
