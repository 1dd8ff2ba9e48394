"""Loading liblsl, naming streams and making outlets."""

import time
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

from ..address import Address
from ..errors import InputError, UsageError
from ..signal import Channel, Samples

# The spellings of the XDF meta-data conventions.
_TYPES = {"ecg": "ECG", "ppg": "PPG", "acc": "ACC", "abp": "ABP", "other": "Misc"}
_UNITS = {"mV": "millivolts"}
_QUIET_S = 0.3


def load_pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError, AttributeError) as error:
        raise InputError(
            "liblsl cannot be loaded (pylsl does not bundle it on ARM Linux): install it from"
            " https://github.com/sccn/liblsl/releases or with `conda install -c conda-forge liblsl`,"
            f" and set PYLSL_LIB to its file. pylsl said: {str(error).splitlines()[0]}"
        ) from None
    return pylsl


def stream_name(address: Address) -> str:
    """The name in `lsl://NAME`, which may be empty."""
    name = unquote(address.authority) + address.path
    if not name.isprintable():
        raise UsageError("the name of an LSL stream cannot hold control characters")
    return name


def stream_type(role: str) -> str:
    return _TYPES.get(role, role)


class LslOutlet:
    """A pylsl outlet that closes when the last reference to it goes, but not straight after a push.

    liblsl has no flush, so it would drop what is unsent. And version 1.18 can crash the process, or hang for 2 s, if a
    sending thread is still awake when its outlet is destroyed.
    """

    def __init__(self, outlet: Any) -> None:
        self._outlet, self._quiet_at = outlet, 0.0

    def push_sample(self, values: Sequence[float | bytes], stamp: float) -> None:
        self._outlet.push_sample(values, stamp)
        self._quiet_at = time.monotonic() + _QUIET_S

    def push_chunk(self, samples: Samples, stamps: float | list[float] = 0.0) -> None:
        self._outlet.push_chunk(samples, stamps)
        self._quiet_at = time.monotonic() + _QUIET_S

    def have_consumers(self) -> bool:
        return bool(self._outlet.have_consumers())

    def __del__(self) -> None:
        if self.have_consumers():
            time.sleep(max(self._quiet_at - time.monotonic(), 0.0))


def open_outlet(
    name: str,
    kind: str,
    channels: Sequence[Channel],
    *,
    rate_hz: float = 0.0,
    channel_format: str = "double64",
    buffer_s: int = 30,
) -> LslOutlet:
    """An outlet that describes its channels."""
    pylsl = load_pylsl()
    # With a source id that is always the same, others' inlets find the stream again after a restart.
    info = pylsl.StreamInfo(name, kind, len(channels), rate_hz, channel_format, f"cardiostream-{name}")
    described = info.desc().append_child("channels")
    for channel in channels:
        entry = described.append_child("channel")
        entry.append_child_value("label", channel.name)
        entry.append_child_value("type", stream_type(channel.role))
        entry.append_child_value("unit", _UNITS.get(channel.unit, channel.unit))
    try:
        return LslOutlet(pylsl.StreamOutlet(info, max_buffered=buffer_s))
    except RuntimeError:
        raise OSError(f"liblsl cannot open the outlet {name}: check the ports in lsl_api.cfg") from None
