"""`af`: the published chain and the default detector, on whichever of ECG, PPG and RR the patient has."""

from ...operators.af.clusters import ClusterVote
from ...operators.af.detector import AfDetector
from ...operators.af.episodes import AfEpisodes
from ...operators.af.variability import IntervalVariability
from ...operators.pulse.canceller import LEAST_PPG_RATE_HZ
from ...operators.pulse.pulses import PulseDetector
from ...stream.graph import Output
from ...stream.operator import Operator
from ...stream.plan import list_channels
from .front import MIN_ECG_RATE_HZ
from .pulse import clean
from .wiring import Unavailable, Wiring

OPERATORS: dict[str, type[Operator]] = {
    "pulses": PulseDetector,
    "variability": IntervalVariability,
    "clusters": ClusterVote,
    "af": AfDetector,
    "af_episodes": AfEpisodes,
}


def wire(wiring: Wiring) -> Output:
    asked = wiring.setting("af", "source", "auto")
    least_rates_hz = {"ecg": MIN_ECG_RATE_HZ, "rr": 0.0, "ppg": LEAST_PPG_RATE_HZ}
    roles = [role for role, hz in least_rates_hz.items() if asked in ("auto", role) and wiring.optional(role, hz)]
    if not roles:
        for role, hz in least_rates_hz.items():
            if asked == role or (asked == "auto" and wiring.signal(role)):
                wiring.source(role, hz)
        raise Unavailable(f"needs ECG, PPG or RR, but the channels are {list_channels(wiring.signals)}")
    waves = beats = pulses = rates = None
    if "ecg" in roles:
        from .beats import beat_waves

        waves, beats = beat_waves(wiring), wiring.analysis("beats")
    elif "rr" in roles:
        beats = wiring.source("rr")
    if "ppg" in roles:
        pulses, rates = wiring.add("pulses", PulseDetector, *clean(wiring)), wiring.analysis("pulse")
    variability = wiring.add("variability", IntervalVariability, rates or beats)
    limits = {"intervals": "pulse" if pulses else "beats", "model": wiring.setting("af", "model")}
    votes = wiring.add("clusters", ClusterVote, variability, **limits)
    minutes = wiring.add("af", AfDetector, waves or beats, pulses, votes, rates)
    wiring.add("af_episodes", AfEpisodes, minutes)
    return minutes
