"""What a channel is, from its name and unit, and how to bring it to the unit of its role."""

import re
import unicodedata

from ..stream.errors import UsageError
from ..stream.signal import ROLE_UNITS, Channel

COUNTS = "counts"
STANDARD_GRAVITY_M_S2 = 9.80665
TIME_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}

# By role: what a value in each unit is multiplied by.
_FACTORS = {
    "ecg": {"V": 1e3, "mV": 1.0, "uV": 1e-3, "nV": 1e-6},
    "acc": {"g": 1.0, "mg": 1e-3, "m/s2": 1 / STANDARD_GRAVITY_M_S2},
    "abp": {"mmHg": 1.0, "kPa": 7.50062},
    "rr": {"s": 1e3, "ms": 1.0, "us": 1e-3},
}
_SPELLINGS = {
    "V": "v|volts?|в",
    "mV": "mv|mvolts?|millivolts?|мв",
    "uV": "uv|mcv|uvolts?|microv|mi[ck]rovolts?|мкв",
    "nV": "nv|nanovolts?",
    "g": "g|gs",
    "mg": "mg|millig",
    "m/s2": r"m/\(?s(ec)?(\^?2|/s)\)?|m[.*]?s\^?-2|m_?s2|mps2",
    "mmHg": "mmhg",
    "kPa": "kpa",
    "s": "s|secs?|seconds?|sek|sekunden|秒",
    "ms": "ms|msecs?|millis|milliseconds?|ミリ秒",
    "us": "us|usecs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "min": "min|minutes?",
    "h": "hours?",
    COUNTS: r"counts?|raw|adc|adu|lsb|bits?|a\.?u\.?|n\.?u\.?|no_?units?|digital",
}
_BRACKETED = re.compile(r"(.*?)\s*[(\[{<]\s*(.*?)\s*[)\]}>]")
_SUFFIXED = re.compile(r"(.+?)(?:\s+in\s+|\s*[/,]\s*|[\s_.-]+)(m/s\S*|[^\s_/.,-]+)")

# Words that make a channel something derived from a signal, or about it: "ECG quality", "PPG HR".
_NOT_A_SIGNAL = re.compile(
    r"\b(hr|hrv|bpm|rate|quality|sqi|status|flags?|peaks?|markers?|events?|labels?|annotations?|contact|off"
    r"|ambient|gyro?|gyroscope|mag|eeg|emg(?! ecg)|eog|eda|gsr|resp\w*|temp\w*|batt\w*|spo|time\w*|index"
    r"|sync|trigger|onsets?|offsets?|phase|mean|sys|dia)\b"
)
_LEAD = (
    r"(?:(?:ml|d)?i{1,3}|a ?v[rlf]|v [1-9](?: r)?|v[xyz]|(?:mcl|ml|mv|cm|cc|cs) [1-6]|mcl|ll|la|ra)"
    r"(?: (?:v [1-9]|ra|la|rl))?"
)
_NAMED = {
    "rr": re.compile(r"^(rr|rri|r r|ibi|nn|nni|ppi|pp|r to r|inter ?beat)( ?intervals?| ?intervall)?$"),
    "ppg": re.compile(r"\b(ppg|pleth\w*|photopleth\w*|bvp)\b|^(ir|infrared|red|green|pulse wave)( \d+| led)?$|脈波"),
    "ecg": re.compile(rf"\b(e[ck]g|ele[ck]tro[ck]ardio\w*|экг)\b|心電|^(lead|ableitung) \w+$|^(lead )?{_LEAD}$"),
    "acc": re.compile(r"\b(acc|accel\w*|acc[xyz])\b|^a ?[xyz]$|加速度"),
    "abp": re.compile(r"^(abp|art|ibp|arterial( blood)?( pressure)?)( \d)?$"),
}


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().casefold()


def known_unit(text: str) -> str | None:
    """The usual spelling of a unit ("microvolts" is "uV"), or None for one that is not known."""
    folded = _fold(text).strip("()[]'\"").replace("μ", "u").replace("−", "-").replace(" ", "")
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, folded)), None)


def split_label(label: str) -> tuple[str, str]:
    """The name and the unit in "ecg (mV)", "X [mg]" or "time_ms". The unit is "" if there is none."""
    label = " ".join(unicodedata.normalize("NFKC", label).split())
    if found := _BRACKETED.fullmatch(label):
        if unit := known_unit(found[2]):
            return found[1], unit
        # "ECG (II)" names a lead.
        return (label, "") if re.fullmatch(f"(lead )?{_LEAD}", words(found[2])) else (found[1], found[2])
    found = _SUFFIXED.fullmatch(label)
    unit = known_unit(found[2]) if found else None
    # "Lead V" and "ECG V" are a chest lead, and "ECG raw" may be anything.
    if found and unit and unit != COUNTS and not (unit == "V" and label[-2] in " -" and " in " not in label):
        return found[1], unit
    return label, ""


def words(name: str) -> str:
    """A name as lower-case words and numbers: "AccX_1" is "acc x 1"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", _fold(spaced)))


def role_of_name(name: str) -> str | None:
    """The role that a name in common use stands for; "other" if it is surely none, None if it is unfamiliar."""
    # Some databases follow the name with a description.
    plain = words(name.split(", ")[0])
    if _NOT_A_SIGNAL.search(plain):
        return "other"
    return next((role for role, pattern in _NAMED.items() if pattern.search(plain)), None)


def role_in_stream(label: str, channel_type: str, stream_type: str) -> str | None:
    """The role of a channel of an LSL stream, live or in XDF.

    Its type outranks a label such as "LA", but not "ECG": amplifiers give every input the type EEG.
    """
    by_label = role_of_name(label)
    if by_label == "other" or re.search(r"\b(e[ck]g|ppg|pleth)\b", words(label)):
        return by_label
    return role_of_name(channel_type) or by_label or role_of_name(stream_type)


def unit_in_stream(unit: str) -> str:
    """pylsl and MNE-LSL also write a unit as a power of ten of the volt."""
    return {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}.get(unit, unit)


def guess_role(name: str, unit: str = "") -> str:
    """The role by name or else by unit: an unfamiliar channel in mV is ECG, and one in g is acceleration."""
    known = known_unit(unit)
    if role := role_of_name(name):
        return "other" if role == "rr" and unit and known not in _FACTORS["rr"] else role
    if known == "mV" or (known == "uV" and words(name) in ("v", "x", "y", "z")):
        return "ecg"
    return "acc" if known in _FACTORS["acc"] else "other"


def make_channel(name: str, unit: str = "", role: str | None = None) -> tuple[Channel, float]:
    """A channel, and the factor that brings its values to the channel's unit.

    The role is guessed unless given. An ECG, acceleration or pressure in no known unit is in "counts".
    """
    role = role or guess_role(name, unit)
    if role not in ROLE_UNITS:
        raise UsageError(f"there is no role {role!r}: choose from {', '.join(ROLE_UNITS)}")
    if role not in _FACTORS:
        return Channel(name, role, unit if role == "other" else ""), 1.0
    factor = _FACTORS[role].get(known_unit(unit) or "")
    if factor is None and role != "rr":
        return Channel(name, role, COUNTS), 1.0
    return Channel(name, role, ROLE_UNITS[role]), factor or 1.0


def checked_ecg_unit(unit: str) -> str:
    """A user's word for the ECG's unit, in its usual spelling."""
    known = known_unit(unit)
    if known is None or (known != COUNTS and known not in _FACTORS["ecg"]):
        raise UsageError(f"{unit!r} is no unit of an ECG: use V, mV, uV or counts")
    return known
