"""The second stage of shock advice: how likely the advised shock is to work."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...stream.events.base import Gap
from ...stream.events.outcome import ShockOutcome
from ...stream.events.shock import ShockAdvice
from ...stream.history import History
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Block, Signal
from ..wavelets.gabor import RATE_HZ, WINDOW_S
from ..wavelets.scalogram import PseudoDifferential, prepare_scalograms
from ..wavelets.window import SHORTEST_WINDOW_S, leads_by_preference, usable_window
from .outcome_features import FEATURE_NAMES, amsa_mv_hz, outcome_features
from .outcome_model import load_outcome_model

# No heart gives this at the skin: it is a discharge, or a wrong unit.
_LARGEST_VF_SD_MV = 10
_LEAST_VF_SD_MV = 0.005


@dataclass(kw_only=True)
class OutcomePredictor(Operator):
    """The chance that a shock succeeds, from wavelet features of the VF, each second while one is advised.

    Ichiba 2024, "Prediction of the Effect of Electrical Defibrillation based on Wavelet Transform
    with Pseudo-Differential Operators". Departures: the window grows from 4 s at the first advice to
    10 s, so that it does not hold the rhythm from before the arrest; and the model is chosen and
    calibrated by nested validation by patient.
    """

    needs = (Need(role="ecg", min_rate_hz=100), Need(event=ShockAdvice))
    emits = (ShockOutcome,)
    shed_order = 1

    model: Path | None = setting(None, "A file from `cardiostream train outcome`, in place of the shipped model.")
    lead: str | None = setting(None, "The lead to use. By default lead II, or else the first sound one.")
    features: bool = setting(False, "Add the 152 features of the window to each event.")
    l_exponent: float = setting(-1.0, "L(a) = a^this in `features`. A model keeps its own.", ge=-3, le=3)
    h_exponent: float = setting(0.25, "H(y) = |y|^this in `features`. A model keeps its own.", gt=0, le=4)

    def start(self, ecg: Signal, advice: Signal | None = None) -> None:
        self._model = load_outcome_model(self.model)
        self._history = History(ecg, WINDOW_S)
        self._leads = leads_by_preference(ecg, self.lead)
        self._advised_since: float | None = None
        prepare_scalograms()

    def on_block(self, block: Block) -> None:
        self._history.push(block)

    def on_gap(self, gap: Gap) -> None:
        if gap.signal == self._history.signal.name:
            self._history.push(gap)

    def on_event(self, event: ShockAdvice) -> ShockOutcome | None:
        if event.advice != "shock":
            self._advised_since = None
            return None
        if self._advised_since is None:
            self._advised_since = event.t
        return self.predict(event.t, min(SHORTEST_WINDOW_S + event.t - self._advised_since, WINDOW_S))

    def predict(self, t: float, window_s: float = WINDOW_S) -> ShockOutcome:
        """The outcome for the newest `window_s` seconds, which end at `t`, whatever their rhythm."""
        ecg = self._history.signal
        if any(channel.unit == "counts" for channel in ecg.channels):
            return _unknown(t, "the ECG is in raw counts: give its scale or unit")
        found = usable_window(self._history.last(int(window_s * ecg.rate_hz)), ecg.rate_hz, self._leads)
        if found is None:
            return _unknown(t, f"no lead has {SHORTEST_WINDOW_S} s of signal that is neither flat nor broken")
        lead, x = found
        if np.std(x - np.linspace(x[0], x[-1], len(x))) > _LARGEST_VF_SD_MV:
            return _unknown(t, "the signal is too large for an ECG in mV: check its unit")
        inputs = self._model.view.inputs(x)
        if not inputs[FEATURE_NAMES.index("ecg_sd")] > _LEAST_VF_SD_MV:
            return _unknown(t, "the signal is flat in the band of VF")
        outcome = ShockOutcome(
            t=t,
            probability=round(float(self._model.probability(inputs[None])[0]), 5),
            amsa_mv_hz=round(amsa_mv_hz(x), 3),
            lead=ecg.channels[lead].name,
            window_s=len(x) / RATE_HZ,
        )
        if ecg.channels[lead].unit == "qrs":
            outcome.amsa_mv_hz, outcome.reason = None, "the ECG has no scale, so this takes its QRS for 1 mV"
        if self.features:
            values = outcome_features(x, PseudoDifferential(self.l_exponent, self.h_exponent)).tolist()
            outcome.features = {n: v if np.isfinite(v) else None for n, v in zip(FEATURE_NAMES, values, strict=True)}
        return outcome


def _unknown(t: float, reason: str) -> ShockOutcome:
    return ShockOutcome(t=t, probability=None, amsa_mv_hz=None, reason=reason)
