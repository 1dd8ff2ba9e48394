"""Loading liblsl, naming streams and making outlets."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

from ..address import Address
from ..errors import InputError, UsageError
from ..signal import Channel

# The spellings of the XDF meta-data conventions.
_TYPES = {"ecg": "ECG", "ppg": "PPG", "acc": "ACC", "abp": "ABP", "other": "Misc"}
_UNITS = {"mV": "millivolts"}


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


def open_outlet(
    name: str,
    kind: str,
    channels: Sequence[Channel],
    *,
    rate_hz: float = 0.0,
    channel_format: str = "double64",
    buffer_s: int = 30,
) -> Any:
    """An outlet that describes its channels. It closes when the last reference to it goes."""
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
        return pylsl.StreamOutlet(info, max_buffered=buffer_s)
    except RuntimeError:
        raise OSError(f"liblsl cannot open the outlet {name}: check the ports in lsl_api.cfg") from None
