"""Passwords and tokens, which stay out of addresses, and where they may go unencrypted."""

import ipaddress
import os
from pathlib import Path

from ..address import Address
from ..errors import InputError, UsageError


def read_secret(address: Address, kind: str, usual_variable: str) -> str | None:
    """From the file that `?<kind>_file=` names, the variable that `?<kind>_env=` names, or else the usual one."""
    if path := address.option(f"{kind}_file", str):
        try:
            return Path(path).read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", "it is not UTF-8")
            raise InputError(f"{address}: cannot read the {kind}_file {path}: {reason}") from None
    variable = address.option(f"{kind}_env", str)
    if variable and not os.environ.get(variable):
        raise UsageError(f"{address}: the variable that {kind}_env names is not set")
    return os.environ.get(variable or usual_variable)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
