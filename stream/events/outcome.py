"""How likely a shock is to work, and the scalograms that it is judged from."""

from typing import Any, ClassVar

from msgspec import UNSET, UnsetType

from .base import Detail, Event


class ShockOutcome(Event, kw_only=True, tag="shock_outcome"):
    """The `probability` that a shock now succeeds, each second while one is advised. It never withholds one.

    `amsa_mv_hz` is the amplitude spectrum area from 2 to 48 Hz. Both come from the last `window_s`
    seconds of `lead`; where no lead will do they are null, and `reason` says why. Where the patient's
    QRS stands for 1 mV, `reason` says that and AMSA is null. `features`, on request, holds
    the 152 wavelet features by name.
    """

    per_second: ClassVar[bool] = True

    probability: float | None
    amsa_mv_hz: float | None
    lead: str | None = None
    window_s: float | None = None
    reason: str | None = None
    features: dict[str, float | None] | UnsetType = UNSET

    def when_stale(self) -> None:
        return None


class Scalogram(Detail, kw_only=True, tag="scalogram"):
    """The Gabor scalograms of `lead` over the last 10 s, or since a gap.

    `plain` (|W|^2) and `pseudo_differential` (H(L W)) are arrays of (frequencies, times). Their rows
    are `frequencies_hz`; their columns are `step_s` apart and end at `t`.
    """

    lead: str
    step_s: float
    frequencies_hz: Any
    plain: Any
    pseudo_differential: Any
