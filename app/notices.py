"""`status` events as lines on standard error, for a terminal or a service's log."""

import contextlib
import os
import time
from collections.abc import Sequence

from ..stream.events.base import Status
from ..stream.signal import Item
from ..stream.sink import Sink
from .commands.common import printable

_STANDARD_ERROR = 2
# What befalls a whole ward gathers for this long, and so takes a few lines rather than one a bed.
_GATHER_S = 0.25
_MOST_NAMES = 3


class Notices(Sink):
    """Without it, a run whose only sink is a broker that is down would say nothing anywhere."""

    name = "standard error"
    policy = "drop_oldest"
    capacity = 1000

    def accepts(self, item: Item) -> bool:
        return isinstance(item, Status)

    def write(self, items: Sequence[Item]) -> None:
        alike: dict[tuple[str, str, str], list[Status]] = {}
        for item in items:
            if isinstance(item, Status):
                alike.setdefault((item.component, item.state, item.message), []).append(item)
        # Unbuffered, since a thread stuck on a full pipe must hold no lock that Python needs in order to exit.
        with contextlib.suppress(OSError):
            for statuses in alike.values():
                os.write(_STANDARD_ERROR, f"{_line(statuses)}\n".encode())
        time.sleep(_GATHER_S)


def _line(alike: list[Status]) -> str:
    first, patients = alike[0], list(dict.fromkeys(status.patient for status in alike if status.patient))
    more = len(patients) - _MOST_NAMES
    who = ", ".join(patients[:_MOST_NAMES]) + f" and {more} more" * (more > 0)
    counted = first.count is not None and str(first.count) not in first.message
    message = first.message + f" ({sum(status.count or 0 for status in alike)})" * counted
    kind = "warning" if first.state in ("down", "warning") else "note"
    return printable(": ".join(filter(None, (kind, who, first.component, message))))
