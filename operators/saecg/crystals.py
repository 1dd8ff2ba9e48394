"""The 16 crystals of a level-4 wavelet packet, and their cost functions (Ishikawa et al., equations 2 to 5)."""

import functools
from typing import Literal

import numpy as np

from ...stream.errors import UsageError
from ...stream.signal import Samples
from .scalograms import RATE_HZ, correlate

LEVEL = 4
CRYSTALS = 2**LEVEL
CRYSTAL_HZ = (np.arange(CRYSTALS) + 0.5) * RATE_HZ / 2 / CRYSTALS
# The paper's 97, 230 and 270 Hz, in which the Gauss-Markov entropy of diseased hearts peaks late.
LATE_CRYSTALS = [3, 7, 8]
# Its 18 and 70 Hz, whose dimension is abnormal early in a QRS with a deep Q.
EARLY_CRYSTALS = [0, 2]
PLATEAU_SHARE = 0.95

_LEAST_POWER_UV2 = 1e-12
_NOISE_MS = 8 * CRYSTALS


def crystals(beat_uv: Samples, wavelet: str) -> Samples:
    """(16, times), in frequency order. The packet's coefficients are every 16th column, for any shift."""
    return correlate(beat_uv, packet_atoms(wavelet))


def cost_functions(coefficients: Samples, first_row: int, every_shift: bool) -> dict[str, Samples]:
    """Each cost against time, accumulated from `first_row`.

    The packet has one coefficient in 16 ms, and which ones depends on where the beat was cut. With
    `every_shift` the sums are the mean over all 16 cuts.
    """
    since = np.arange(coefficients.shape[1]) - first_row
    weight = (since >= 0) * (1 / CRYSTALS if every_shift else since % CRYSTALS == 0)
    squares = np.maximum(coefficients**2, _LEAST_POWER_UV2)
    power, entropy_cost, gauss_markov = np.cumsum(
        weight * np.stack([squares, -squares * np.log(squares), np.log(squares)]), axis=-1
    )
    total = np.maximum(power, _LEAST_POWER_UV2)
    entropy = np.maximum(entropy_cost / total + np.log(total), 0)
    return {
        "power": power,
        "entropy": entropy,
        "entropy_cost": entropy_cost,
        "gauss_markov": gauss_markov,
        "dimension": np.exp(entropy),
    }


def gauss_markov_lags_ms(costs: dict[str, Samples], after: Literal["power", "dimension"] = "power") -> Samples:
    """For each crystal, from where the cost named `after` levels off to the peak of the Gauss-Markov entropy.

    That entropy climbs while coefficients exceed 1 uV. The lag is NaN where it never climbs, or has
    not stopped by the end of the beat.
    """
    level, entropy = costs[after], costs["gauss_markov"]
    # Noise adds to the cost at a steady rate, which in a weak crystal would hide the plateau.
    noise_rate = (level[:, -1:] - level[:, -1 - _NOISE_MS, None]) / _NOISE_MS
    level = level - noise_rate * np.cumsum(costs["power"] > 0, axis=1)
    if after == "power":
        plateau = np.argmax(level >= PLATEAU_SHARE * level[:, -1:], axis=1)
    else:
        # The dimension rises and falls, so it is level only after the last time that it is far from its end.
        away = abs(level - level[:, -1:]) > (1 - PLATEAU_SHARE) * level[:, -1:]
        plateau = (away * np.arange(1, level.shape[1] + 1)).max(axis=1)
    # The top of the longest climb: the quiet time before the QRS may have taken the sum far below zero.
    climb = entropy - np.minimum.accumulate(entropy, axis=1)
    peak = climb.argmax(axis=1)
    found = (climb.max(axis=1) > 0) & (level[:, -1] > 0) & (plateau > 0) & (peak < level.shape[1] - 2 * CRYSTALS)
    return np.where(found, (peak - plateau) * 1000 / RATE_HZ, np.nan)


@functools.cache
def packet_atoms(wavelet: str) -> Samples:
    """The basis function of each crystal, centred on its energy so that all share one time axis."""
    import pywt

    if wavelet not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(wavelet).orthogonal:
        raise UsageError(f"wavelet cannot be {wavelet!r}: name an orthogonal one, such as db10, db20 or sym8")
    reach = CRYSTALS * pywt.Wavelet(wavelet).dec_len
    atoms = []
    for crystal in range(CRYSTALS):
        packet = pywt.WaveletPacket(np.zeros(2 * reach), wavelet, "periodization", LEVEL)
        node = packet.get_level(LEVEL, "freq")[crystal]
        node.data[len(node.data) // 2] = 1
        atom = np.append(packet.reconstruct(), 0)
        atoms.append(np.roll(atom, reach - round(np.arange(len(atom)) @ atom**2)))
    return np.array(atoms)
