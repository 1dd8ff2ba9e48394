"""The HTTP side: one batch Bundle to a FHIR server, and what became of each entry."""

import ssl
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from urllib.parse import quote, urlsplit

import aiohttp
import msgspec

from ...stream.address import Address
from ...stream.errors import CardiostreamError, InputError, UsageError
from ...stream.links.secret import is_loopback, read_secret
from .bundle import Bundle

SERVER_OPTIONS = ("token_env", "token_file", "ca", "timeout_s")
TOKEN_VARIABLE = "CARDIOSTREAM_FHIR_TOKEN"
_MEDIA_TYPE = "application/fhir+json"
_MAX_REPLY_BYTES = 16 << 20
_LONGEST_RETRY_AFTER_S = 300.0
_REMEDIES = {
    400: "it may not take batches, or conditional creates (try ?method=put)",
    401: f"check the token in {TOKEN_VARIABLE}",
    403: "the token must allow creating Observations",
    404: "the address must end in the server's FHIR base",
}


class BundleError(Exception):
    """Nothing is known to be stored. `status` is 0 without an HTTP error; the server asked to wait `wait_s`."""

    def __init__(self, message: str, status: int = 0, wait_s: float = 0.0) -> None:
        super().__init__(message)
        self.status, self.wait_s = status, wait_s


class _Response(msgspec.Struct):
    status: str


class _Entry(msgspec.Struct):
    response: _Response


class _Reply(msgspec.Struct, tag_field="resourceType", tag="Bundle"):
    entry: list[_Entry]


class Server:
    def __init__(self, address: Address) -> None:
        scheme = address.scheme.removeprefix("fhir+")
        self._url = f"{scheme}://{address.authority}{quote(address.path.rstrip('/'))}"
        try:
            parts = urlsplit(self._url)
            host = parts.hostname if parts.port != 0 else None
        except ValueError:
            host = None
        if address.scheme not in ("fhir+http", "fhir+https") or not host or "@" in address.authority:
            raise UsageError(f"a FHIR address is fhir+https://HOST/BASE, with any token in {TOKEN_VARIABLE}")
        self._address = address
        token = self._token()
        if token and scheme == "http" and not is_loopback(host):
            raise UsageError(f"{address} would send the token unencrypted: write fhir+https://")
        try:
            self._tls = ssl.create_default_context(cafile=address.query.get("ca")) if scheme == "https" else None
        except OSError as error:
            raise InputError(f"{address}: cannot load the ca ({error.strerror}): give a PEM file") from None
        self._timeout = aiohttp.ClientTimeout(total=address.option("timeout_s", float, 10.0, gt=0, le=600))
        self._session: aiohttp.ClientSession | None = None

    def _token(self) -> str:
        """Read for each request, so that whatever renews an expiring token can just rewrite its file."""
        token = (read_secret(self._address, "token", TOKEN_VARIABLE) or "").strip()
        if not (token.isascii() and token.isprintable()) or (self._address.query.get("token_file") and not token):
            raise InputError(f"{self._address}: the token is not one line of ASCII: check how it was stored")
        return token

    async def post(self, bundle: Bundle) -> list[int]:
        """The HTTP status of each entry. Raises `BundleError`."""
        headers = {"Content-Type": f"{_MEDIA_TYPE}; charset=utf-8", "Accept": _MEDIA_TYPE, "Prefer": "return=minimal"}
        try:
            headers |= {"Authorization": f"Bearer {token}"} if (token := self._token()) else {}
        except CardiostreamError as error:
            raise BundleError(str(error)) from None
        self._session = self._session or aiohttp.ClientSession(timeout=self._timeout)
        try:
            # A redirect would take patient data to a host that no one chose.
            async with self._session.post(
                self._url, data=bundle, headers=headers, allow_redirects=False, ssl=self._tls or True
            ) as response:
                if response.status != 200:
                    raise _refusal(response)
                reply = bytearray()
                async for chunk in response.content.iter_any():
                    reply += chunk
                    if len(reply) > _MAX_REPLY_BYTES:
                        raise BundleError("the server's reply is too long: check the address")
        except aiohttp.ClientConnectorCertificateError:
            raise BundleError("the server's certificate is not trusted: give its CA with ?ca=") from None
        except (aiohttp.ClientError, OSError) as error:
            raise BundleError(f"no answer from the server ({str(error) or 'timed out'})") from None
        return _statuses(reply, bundle.count)

    async def close(self) -> None:
        if self._session:
            await self._session.close()
            self._session = None


def _statuses(reply: bytearray, expected: int) -> list[int]:
    try:
        statuses = [int(entry.response.status[:3]) for entry in msgspec.json.decode(reply, type=_Reply).entry]
    except (msgspec.DecodeError, ValueError, RecursionError):
        statuses = []
    if len(statuses) != expected:
        raise BundleError("the reply is no batch-response to what was sent: check the address")
    return statuses


def _refusal(response: aiohttp.ClientResponse) -> BundleError:
    status, asked = response.status, response.headers.get("Retry-After", "0")
    try:
        wait_s = int(asked) if asked.isdigit() else (parsedate_to_datetime(asked) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        wait_s = 0
    remedy = "give the address that it redirects to" if 300 <= status < 400 else _REMEDIES.get(status)
    message = f"the server answers {status}" + (f": {remedy}" if remedy else "")
    return BundleError(message, status, min(wait_s, _LONGEST_RETRY_AFTER_S))
