"""Finding one LSL stream and pulling from it. Every call blocks, briefly."""

import contextlib
import time
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from ...stream.address import Address
from ...stream.errors import InputError, UsageError
from ...stream.links.lsl import load_pylsl, stream_name
from ...stream.signal import Samples
from ..roles import role_in_stream, unit_in_stream
from .layout import QUERY_OPTIONS, Layout, Query

# liblsl asks its KnownPeers only after 0.5 s, so a shorter search misses streams that multicast does not reach.
RESOLVE_S = 0.6
CONNECT_S = 2.0
PULL_S = 0.2
# An outlet that is silent for this long may have been replaced.
SUSPECT_AFTER_S = 1.0
# An outlet that began this much before our last sample ran beside ours, and is not its restart.
_OVERLAP_S = 1.0
# An outlet that is closing still answers a search for a moment, and then refuses the connection.
_CLOSING_S = 0.2
# What liblsl keeps for us. Beyond it, it drops the oldest without a word, which we see as lost time.
BUFFER_S = 30
_PULL_VALUES = 32_768
_PROPERTIES = ("type", "source_id", "hostname")


class Pulled(NamedTuple):
    samples: Samples
    stamps: NDArray[np.float64]
    arrived: float
    # Added to a stamp, this gives `time.monotonic()`.
    to_our_clock_s: float


class OtherDevice(ConnectionError):
    """A stream of the same name as ours, which may be another patient's."""


def list_streams(wait_s: float = 1.0) -> list[tuple[str, str]]:
    """Each stream's address, and its type, size and host."""
    return sorted(
        (
            f"lsl://{quote(info.name(), safe=' ')}",
            f"{info.type() or 'no type'}, {info.channel_count()} ch, {info.nominal_srate():g} Hz, on {info.hostname()}",
        )
        for info in load_pylsl().resolve_streams(wait_s)
    )


class LslInlet:
    """The stream that one address names. Failures that may pass are `ConnectionError`s."""

    def __init__(self, address: Address) -> None:
        address.allow_only((*QUERY_OPTIONS, *_PROPERTIES))
        self.query = Query(address)
        name = stream_name(address)
        self._wanted = {key: address.query[key] for key in _PROPERTIES if key in address.query}
        self.name = f"lsl://{name or '?' + '&'.join(f'{key}={value}' for key, value in self._wanted.items())}"
        self._wanted |= {"name": name} if name else {}
        if not self._wanted or not self.name.isprintable():
            raise UsageError("name an LSL stream, as in lsl://NAME or lsl://?type=ECG; `cardiostream info` lists them")
        self._inlet: Any = None
        self._has_listed = False
        # The outlet that we read last, when on the LSL clock, and what turns its clock into ours.
        self._ours: Any = None
        self._heard_at = self._correction_s = 0.0
        self._other_uids: set[str] = set()
        self._search: Any = None
        self._searched_at = 0.0
        self._successor: Any = None

    def connect(self) -> tuple[Layout, str]:
        """The stream's layout, and what it is called."""
        pylsl, found = load_pylsl(), self._find()
        if found.channel_format() == pylsl.cf_string:
            raise InputError(f"{self.name} carries text, not samples: `cardiostream info` lists the streams")
        try:
            # With `recover`, liblsl would hide that the outlet has died.
            self._inlet = pylsl.StreamInlet(found, max_buflen=BUFFER_S, recover=False, as_numpy=True)
            self._refuse_other_device(found)
            layout = self._layout(self._inlet.info(CONNECT_S))
            self._inlet.open_stream(CONNECT_S)
        except NotImplementedError as error:
            raise InputError(f"{self.name}: {error}") from None
        except RuntimeError:
            raise ConnectionError(f"{found.name()} on {found.hostname()} does not answer: check its firewall") from None
        # From now on, no other patient's stream of the same type may take its place.
        self._wanted["name"], self._ours, self._has_listed = found.name(), found, True
        self._heard_at, self._correction_s, self._corrected_at = pylsl.local_clock(), 0.0, 0.0
        return layout, f"{found.name()} on {found.hostname()}"

    def pull(self) -> Pulled:
        """What has arrived, as soon as there is any; no samples after `PULL_S`."""
        pylsl, inlet = load_pylsl(), self._inlet
        try:
            most = max(_PULL_VALUES // inlet.channel_count, 1024)
            samples, stamps = inlet.pull_chunk(timeout=PULL_S, max_samples=most, min_samples=1)
            arrived = time.monotonic()
            if arrived - self._corrected_at > 0.5:
                self._corrected_at = arrived
                # The first estimate takes 0.6 s, for which the samples need not wait.
                with contextlib.suppress(pylsl.util.TimeoutError):
                    self._correction_s = inlet.time_correction(timeout=0.0)
        except NotImplementedError as error:
            raise InputError(f"{self.name}: {error}") from None
        except RuntimeError:
            time.sleep(_CLOSING_S)
            raise ConnectionError(f"the outlet of {self._wanted['name']} has gone") from None
        if len(stamps):
            self._heard_at, self._search = pylsl.local_clock(), None
        elif pylsl.local_clock() - self._heard_at > SUSPECT_AFTER_S:
            self._look_for_successor(arrived)
        to_our_clock_s = self._correction_s + time.monotonic() - pylsl.local_clock()
        with np.errstate(invalid="ignore"):
            return Pulled(samples.astype(np.float64), stamps, arrived, to_our_clock_s)

    def close(self) -> None:
        self._inlet = self._search = None

    def _look_for_successor(self, now: float) -> None:
        """A host that lost power closes no connection, but its stream may be back as another outlet.

        The search runs in the background, so that samples which were only late do not wait for it.
        """
        if self._search and now - self._searched_at >= RESOLVE_S:
            found, self._search = self._search.results(), None
            if found and all(info.uid() != self._ours.uid() for info in found):
                self._successor = found[0]
                raise ConnectionError(f"the outlet of {self._wanted['name']} was replaced")
        if not self._search:
            # Left to itself, a resolver would ask again only after 1 to 1.75 s.
            with contextlib.suppress(RuntimeError):
                self._search, self._searched_at = load_pylsl().ContinuousResolver(pred=self._predicate()), now

    def _refuse_other_device(self, found: Any) -> None:
        """liblsl's own recovery asks for the same source id, but many programs draw a new one at each start."""
        ours = self._ours
        if not ours or found.uid() == ours.uid() or found.source_id() == ours.source_id() != "":
            return
        since = self._heard_at - _OVERLAP_S
        # If the clock of the last outlet fits, the 0.6 s that it takes to measure this one's are saved.
        if since < found.created_at() + self._correction_s < load_pylsl().local_clock():
            return
        if found.created_at() + self._inlet.time_correction(CONNECT_S) < since:
            self._other_uids.add(found.uid())
            raise OtherDevice(
                f"another stream named {found.name()}, on {found.hostname()}, ran beside ours and is not taken"
                " in its place: give each device a name of its own"
            )

    def _find(self) -> Any:
        successor, self._successor = self._successor, None
        found = [successor] if successor else self._resolve()
        if not found and not self._has_listed:
            self._has_listed = True
            there = "; ".join(f"{address} ({words})" for address, words in list_streams(RESOLVE_S)[:20])
            found = self._resolve()
            if not found:
                raise ConnectionError(
                    f"no LSL stream matches {self.name}: start its outlet, or check the name and the firewall."
                    f" In reach: {there or 'none'}"
                )
        if not found:
            raise ConnectionError(f"no LSL stream matches {self.name}")
        if len(names := sorted({info.name() for info in found})) > 1:
            raise InputError(f"{self.name} matches {', '.join(names)}: name one, as in lsl://{names[0]}")
        return found[0]

    def _resolve(self) -> list[Any]:
        # Only a name is sure to mean one stream, so anything else waits for all answers.
        least = 1 if "name" in self._wanted else 0
        return list(load_pylsl().resolve_bypred(self._predicate(), least, RESOLVE_S))

    def _predicate(self) -> str:
        wanted = [f"{key}={_xpath_text(value)}" for key, value in self._wanted.items()]
        return " and ".join([*wanted, *(f"uid!={_xpath_text(uid)}" for uid in self._other_uids)])

    def _layout(self, info: Any) -> Layout:
        # pylsl's own getters print to standard output, where our events go.
        width, entry = info.channel_count(), info.desc().child("channels").child("channel")
        names, units, roles = [], [], []
        for n in range(min(width, 4096)):
            label, kind, unit = (
                ("", "", "") if entry.empty() else (entry.child_value(key) for key in ("label", "type", "unit"))
            )
            role = role_in_stream(label, kind, info.type())
            names.append(label or (f"ch{n + 1}" if width > 1 or not role else role))
            units.append(unit_in_stream(unit))
            roles.append(role)
            entry = entry if entry.empty() else entry.next_sibling("channel")
        try:
            return self.query.layout(width, rate_hz=info.nominal_srate(), names=names, units=units, roles=roles)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None


def _xpath_text(text: str) -> str:
    """XPath 1.0 has no escapes, so an apostrophe is joined in."""
    return "concat('" + text.replace("'", "', \"'\", '") + "', '')" if "'" in text else f"'{text}'"
