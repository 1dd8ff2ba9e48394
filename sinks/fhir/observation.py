"""A finding as an entry of a batch Bundle, which a server stores once however often it is sent."""

import re
import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime

from . import codes
from .codes import Json
from .findings import ADVICE, Finding

PATIENT_SYSTEM = "urn:cardiostream:patient"
_URI_SYSTEM = "urn:ietf:rfc:3986"
_RESOURCE_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9.-]{0,63}")


def subject_of(patient: str, system: str | None) -> Json:
    """A reference by identifier in `system`, which needs no Patient on the server; without one, by id."""
    if system is None and _RESOURCE_ID.fullmatch(patient):
        return {"reference": f"Patient/{patient}"}
    # A FHIR string cannot be blank or hold control characters.
    value = "".join(letter if letter.isprintable() else " " for letter in patient).strip() or "unknown"
    return {"type": "Patient", "identifier": {"system": system or PATIENT_SYSTEM, "value": value}}


@dataclass(slots=True, eq=False)
class Observation:
    """`epoch` is the Unix time of stream time 0, and `deadline` the `time.monotonic()` at which its advice is late."""

    finding: Finding
    subject: Json
    epoch: float
    deadline: float
    id: uuid.UUID = field(default_factory=uuid.uuid4)

    def entry(self, now: float, *, put: bool) -> Json:
        resource = self._resource(late=now > self.deadline)
        if put:
            resource["id"] = str(self.id)
            request = {"method": "PUT", "url": f"Observation/{self.id}"}
        else:
            request = {"method": "POST", "url": "Observation", "ifNoneExist": f"identifier={_URI_SYSTEM}|{self.id.urn}"}
        return {"fullUrl": self.id.urn, "resource": resource, "request": request}

    def _resource(self, *, late: bool) -> Json:
        finding = self.finding
        is_rate = finding.code in (codes.HEART_RATE, codes.PULSE_RATE)
        start, end = self._instant(finding.start), self._instant(finding.end)
        resource: Json = {
            "resourceType": "Observation",
            "identifier": [{"system": _URI_SYSTEM, "value": self.id.urn}],
            # No person has verified it.
            "status": "preliminary",
            "category": [codes.VITAL_SIGNS if is_rate else codes.PROCEDURE],
            "code": finding.code,
            "subject": self.subject,
            **({"effectiveDateTime": end} if start == end else {"effectivePeriod": {"start": start, "end": end}}),
            **finding.value,
            "device": {"display": "cardiostream, for research and prototypes: not a medical device"},
        }
        if finding.note:
            resource["note"] = [{"text": finding.note}]
        if finding.components:
            # The rhythm is a record of its moment, but an advice is a call to act, and must not arrive late.
            resource["component"] = [
                {"code": code, **(codes.choice("advice", "undecided") if late and code is ADVICE else value)}
                for code, value in finding.components
            ]
        return resource

    def _instant(self, t: float) -> str:
        return datetime.fromtimestamp(self.epoch + t, UTC).isoformat(timespec="milliseconds")
