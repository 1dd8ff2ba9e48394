"""The body of one request, whose advice is judged once the connection stands."""

import math
import time
from collections.abc import Callable, Sequence

import aiohttp
import msgspec
from aiohttp.abc import AbstractStreamWriter

from .codes import Json


class Bundle(aiohttp.Payload):
    """`entries_at(now)` gives the entries, each of which changes once, at its one of `deadlines`."""

    _autoclose = True

    def __init__(self, entries_at: Callable[[float], list[Json]], deadlines: Sequence[float]) -> None:
        super().__init__(None)
        self.count = len(deadlines)
        self._entries_at, self._deadlines = entries_at, deadlines
        self._encode()
        # The length goes out first. Late advice is the longer, and JSON may end in blanks.
        self._size = self._length = len(self._body if self._good_until == math.inf else self._as_of(math.inf))

    def _as_of(self, now: float) -> bytes:
        return msgspec.json.encode({"resourceType": "Bundle", "type": "batch", "entry": self._entries_at(now)})

    def _encode(self) -> None:
        now = time.monotonic()
        self._body = self._as_of(now)
        self._good_until = min((each for each in self._deadlines if each >= now), default=math.inf)

    async def write(self, writer: AbstractStreamWriter) -> None:
        while time.monotonic() > self._good_until:
            self._encode()
        await writer.write(self._body.ljust(self._length))

    def decode(self, encoding: str = "utf-8", errors: str = "strict") -> str:
        return self._body.decode(encoding, errors)
