"""`--only beats`: each QRS complex; and the beat stream for the analyses that build on it."""

from ...operators.beats.detector import QrsDetector
from ...operators.beats.waves import BeatWaves
from ...stream.graph import Output
from ...stream.operator import Operator
from . import front
from .wiring import Wiring

OPERATORS: dict[str, type[Operator]] = {"beats": QrsDetector, "waves": BeatWaves}


def wire(wiring: Wiring) -> Output:
    return wiring.add("beats", QrsDetector, front.ecg(wiring))


def beat_waves(wiring: Wiring) -> Output:
    """A `BeatWave` for each beat. Raises `Unavailable`."""
    return wiring.add("waves", BeatWaves, front.ecg(wiring), wire(wiring))
