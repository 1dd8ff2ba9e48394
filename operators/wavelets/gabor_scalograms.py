"""The full-resolution scalograms of a sliding 10 s window, for a user who asks for them."""

from dataclasses import dataclass

from ...stream.events.base import Gap
from ...stream.events.outcome import Scalogram
from ...stream.history import History
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Block, Signal
from .gabor import FREQUENCIES_HZ, RATE_HZ, WINDOW_S
from .scalogram import PseudoDifferential, scalograms
from .window import leads_by_preference, usable_window


@dataclass(kw_only=True)
class GaborScalograms(Operator):
    """The plain and the pseudo-differential scalogram of the last 10 s, on 200 rows from 0.1 to 20 Hz.

    Ichiba 2024, equations 10 and 16. Only the mean is taken out first, so QRS complexes stay.
    Nothing is emitted while no lead has 4 s of signal.
    """

    needs = (Need(role="ecg", min_rate_hz=100),)
    emits = (Scalogram,)
    shed_order = 1

    every_s: int = setting(1, "Seconds between scalograms.", ge=1)
    stride: int = setting(1, "Keep every n-th of the 2500 columns; with all, an event is 4 MB.", ge=1, le=250)
    lead: str | None = setting(None, "The lead to use. By default lead II, or else the first sound one.")
    l_exponent: float = setting(-1.0, "L(a) = a^this.", ge=-3, le=3)
    h_exponent: float = setting(0.25, "H(y) = |y|^this.", gt=0, le=4)

    def start(self, ecg: Signal) -> None:
        self._history = History(ecg, WINDOW_S)
        self._leads = leads_by_preference(ecg, self.lead)

    def on_block(self, block: Block) -> None:
        self._history.push(block)

    def on_gap(self, gap: Gap) -> None:
        self._history.push(gap)

    def on_second(self, t: int) -> Scalogram | None:
        ecg = self._history.signal
        if t % self.every_s:
            return None
        found = usable_window(self._history.last(int(WINDOW_S * ecg.rate_hz)), ecg.rate_hz, self._leads)
        if found is None:
            return None
        lead, x = found
        plain, pseudo = scalograms(x - x.mean(), PseudoDifferential(self.l_exponent, self.h_exponent))
        kept = slice((len(x) - 1) % self.stride, None, self.stride)
        return Scalogram(
            t=t,
            lead=ecg.channels[lead].name,
            step_s=self.stride / RATE_HZ,
            frequencies_hz=FREQUENCIES_HZ.copy(),
            plain=plain[kept].copy().T,
            pseudo_differential=pseudo[kept].copy().T,
        )
