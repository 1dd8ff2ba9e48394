"""One checksummed line of advice a second, to a serial port."""

import functools
import operator
from collections.abc import Sequence

from ..stream.address import Address
from ..stream.events.outcome import ShockOutcome
from ..stream.events.shock import ShockAdvice
from ..stream.links.serial import SerialPort
from ..stream.live.handover import Handover
from ..stream.signal import Item
from ..stream.sink import Sink


def advice_line(sequence: int, t: float, advice: str, probability: float | None, outcome: float | None) -> bytes:
    """`$CSADV,...*HH`, where HH is the XOR of the bytes between `$` and `*`, as in NMEA 0183."""
    chances = ",".join("" if chance is None else f"{chance:.3f}" for chance in (probability, outcome))
    body = f"CSADV,{sequence},{t:.3f},{advice.upper()},{chances}".encode()
    return b"$%s*%02X\r\n" % (body, functools.reduce(operator.xor, body))


class SerialSink(Sink):
    """Writes advice to `serial://PORT?baud=115200`, which may be the port that the samples come from.

    The line names no patient, so with several, choose one with `?patient=`.
    """

    policy = "latest"

    def __init__(self, address: str) -> None:
        parsed = Address.parse(address)
        parsed.allow_only(("baud", "patient"))
        self.name, self._port = str(parsed), SerialPort(parsed)
        self._chosen: str | None = parsed.option("patient", str)
        self._patient, self._ambiguous = self._chosen, False
        self._outcome: ShockOutcome | None = None
        self._sequence = 0

    def accepts(self, item: Item) -> bool:
        return isinstance(item, ShockAdvice | ShockOutcome) and self._chosen in (None, item.patient)

    def open(self) -> None:
        self._port.open()

    def write(self, items: Sequence[Item]) -> None:
        for item in items:
            self._patient = self._patient or item.patient
            if item.patient != self._patient and not self._ambiguous:
                self._ambiguous = True
                raise OSError("there are several patients, so every line says UNDECIDED: add ?patient=NAME")
            if isinstance(item, ShockOutcome):
                self._outcome = item
        handover = Handover.of(items)
        if due := [item for item in items if isinstance(item, ShockAdvice) and item.patient == self._patient]:
            # A line that the port has not sent within a second would reach the controller stale.
            self._port.replace_unsent(lambda: b"".join(map(self._line, filter(None, map(handover.as_of_now, due)))))

    def close(self) -> None:
        self._port.close()

    def _line(self, advice: ShockAdvice) -> bytes:
        self._sequence += 1
        if self._ambiguous:
            return advice_line(self._sequence, advice.t, "undecided", None, None)
        # The advice never waits for this second's outcome, so the last second's may stand in.
        known = self._outcome if advice.advice == "shock" else None
        outcome = known.probability if known and 0 <= advice.t - known.t <= 1 else None
        return advice_line(self._sequence, advice.t, advice.advice, advice.probability, outcome)
