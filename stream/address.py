"""Addresses of sources and sinks, such as `mqtt://host/topic?rate=250`."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, TypeVar, cast
from urllib.parse import parse_qsl, unquote

from .errors import UsageError
from .settings import Setting

T = TypeVar("T")

_URL = re.compile(r"(?P<scheme>[A-Za-z][\w+.-]+)://(?P<authority>[^/?]*)(?P<path>[^?]*)(?:\?(?P<query>.*))?")


@dataclass(frozen=True)
class Address:
    """A parsed address. A plain path, or `-`, has the scheme "" and is kept whole in `path`.

    `#` and `+` are ordinary characters, as MQTT topics, exponents and time zones need.
    """

    scheme: str
    authority: str
    path: str
    query: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> "Address":
        if text.startswith(("-?", "stdio://?")):
            return cls("", "", "-", _options(text.partition("?")[2]))
        found = _URL.fullmatch(text)
        if not found:
            return cls("", "", text, {})
        return cls(found["scheme"].lower(), found["authority"], unquote(found["path"]), _options(found["query"] or ""))

    def __str__(self) -> str:
        """Safe to log: without user, password or query."""
        return f"{self.scheme}://{self.authority.rpartition('@')[2]}{self.path}" if self.scheme else self.path

    def __repr__(self) -> str:
        return f"Address({str(self)!r})"

    def option(self, key: str, kind: type[T], default: Any = None, **limits: Any) -> T:
        """A value from the query, checked as a `setting` is; `default` if it is absent."""
        if key not in self.query:
            return cast("T", default)
        return cast("T", Setting(key, kind, default, **limits).checked(self.query[key], f"{self}: {key}"))

    def allow_only(self, keys: Collection[str]) -> None:
        """Refuse a query with any other key, which is most likely a typing error."""
        for key in self.query.keys() - set(keys):
            raise UsageError(f"{self}: unknown option {key!r}; it takes {', '.join(sorted(keys)) or 'none'}")


def _options(query: str) -> dict[str, str]:
    return dict(parse_qsl(query.replace("+", "%2B"), keep_blank_values=True))
