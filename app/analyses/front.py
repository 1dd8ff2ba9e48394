"""What every analysis of the ECG begins with, and the watch on signal quality."""

from ...operators.beats.scale import QrsScale
from ...operators.filters.mains import MainsNotch
from ...operators.filters.quality import SignalQuality
from ...stream.graph import Output
from ...stream.operator import Operator
from .wiring import Wiring

MIN_ECG_RATE_HZ = 100.0

OPERATORS: dict[str, type[Operator]] = {
    "scale": QrsScale,
    "mains": MainsNotch,
    "ecg_quality": SignalQuality,
    "ppg_quality": SignalQuality,
}


def ecg(wiring: Wiring) -> Output:
    """The ECG, scaled and free of mains hum. Raises `Unavailable`."""
    raw = wiring.source("ecg", MIN_ECG_RATE_HZ)
    quality(wiring, "ecg")
    signal = wiring.signal("ecg")
    if signal and any(channel.role == "ecg" and channel.unit == "counts" for channel in signal.channels):
        raw = wiring.add("scale", QrsScale, raw)
    return wiring.add("mains", MainsNotch, raw)


def quality(wiring: Wiring, role: str) -> Output:
    """`Quality` events for the source's "ecg" or "ppg" channels."""
    return wiring.add(f"{role}_quality", SignalQuality, wiring.source(role))
