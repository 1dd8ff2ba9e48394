"""What the patient's last half minute says about this second. VF seldom stops unseen, and QRS complexes may pause."""

import math
from statistics import median_high

from .lead_view import LeadView
from .lead_window import SHORT_S
from .rhythm_model import ORGANISED, SLOW_VT

# A rhythm is plainly seen from this chance on.
PLAIN = 0.9
# A shockable rhythm is established once a shock has been advised for this long.
ESTABLISHED_S = 5
# Until another rhythm is plain, the odds that an established one goes on stay this much higher.
_UNRESOLVED_S, _UNRESOLVED_LOG_ODDS = 30, 1.75
# Beats that are measured, and not only inferred by the model, lower them.
_BEATS_LOG_ODDS = -2.0
# Atrial waves that a pause lays bare are under this size, and under this share of the QRS.
_ATRIAL_MV, _ATRIAL_SHARE = 0.4, 0.4
_PAUSE_S = 6


class Course:
    """Call `see` in each second that has a readable lead, and `advised` in each that advises a shock."""

    def __init__(self) -> None:
        self._t = 0
        self._leads: list[LeadView] = []
        self._pulse = False
        self._qrs_mv: dict[int, float] = {}
        self._qrs_t = self.established_t = self._first_shock_t = self._last_shock_t = -math.inf

    def see(self, t: int, leads: list[LeadView], chances: list[float], *, pulse: bool) -> None:
        """`chances` are this second's, of all leads together."""
        self._t, self._leads, self._pulse = t, leads, pulse
        if chances[ORGANISED] + chances[SLOW_VT] > PLAIN:
            self.established_t = -math.inf
        if chances[ORGANISED] > PLAIN:
            self._qrs_t = t
            self._qrs_mv = {lead.channel: median_high(lead.amplitudes_mv) for lead in leads}

    def advised(self, *, sure: bool) -> None:
        """`sure` is whether the rhythm was more likely shockable than not."""
        if self._last_shock_t < self._t - 1:
            self._first_shock_t = self._t
        self._last_shock_t = self._t
        if sure and (self.unresolved() or self._t - self._first_shock_t + 1 >= ESTABLISHED_S):
            self.established_t = self._t

    def unresolved(self) -> bool:
        """Whether a shockable rhythm was established lately, and no other has been plain since."""
        return 0 <= self._t - self.established_t <= _UNRESOLVED_S

    def prior_log_odds(self) -> float:
        """What is added to the model's evidence. With a pulse, a doubtful second may be a conversion."""
        persists = self.unresolved() and not self._pulse
        return _UNRESOLVED_LOG_ODDS * persists + _BEATS_LOG_ODDS * any(lead.shows_beats for lead in self._leads)

    def may_be_a_pause(self) -> bool:
        """Whether the QRS has only just gone, and left waves as small as atrial flutter in every lead."""
        return self._t - self._qrs_t <= _PAUSE_S and all(
            min(lead.amplitudes_mv[-SHORT_S:]) < min(_ATRIAL_MV, _ATRIAL_SHARE * self._qrs_mv.get(lead.channel, 0.0))
            for lead in self._leads
        )
