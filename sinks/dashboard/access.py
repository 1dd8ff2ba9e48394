"""Who may see patient data: the checks on Host, Origin and token."""

import hmac
import ipaddress
import socket
from collections.abc import Iterable
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from ...stream.errors import UsageError
from ...stream.links.secret import is_loopback

TOKEN_VARIABLE = "CARDIOSTREAM_DASHBOARD_TOKEN"
MIN_TOKEN_LENGTH = 16

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


class Access:
    """The rules of a server bound to `host`. `hosts` are its other names, `origins` other sites' pages."""

    def __init__(self, host: str, token: str | None, hosts: Iterable[str], origins: Iterable[str]) -> None:
        self._names = {host, *(name.lower() for name in hosts)}
        self._origins = {origin.lower().rstrip("/") for origin in origins}
        self._token = token
        # Another name on a loopback server means a proxy, which exposes it just the same.
        self._exposed = not all(map(is_loopback, self._names))
        if self._exposed and not token:
            raise UsageError(
                f"a dashboard that other machines can reach needs a token: set {TOKEN_VARIABLE}, or bind to 127.0.0.1"
            )
        if token and not (len(token) >= MIN_TOKEN_LENGTH and token.isascii() and token.isprintable()):
            raise UsageError(
                f"the dashboard's token is too weak: use {MIN_TOKEN_LENGTH} or more printable ASCII characters"
            )
        if self._exposed:
            self._names.add(socket.gethostname().lower())

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "").lower()
        if not self._is_ours(host):
            raise web.HTTPForbidden(text="Unknown host name: add it to ?hosts= in the dashboard's address.\n")
        origin = request.headers.get("Origin", "").lower()
        if origin and origin not in (f"http://{host}", f"https://{host}", *self._origins):
            raise web.HTTPForbidden(text="Unknown origin: add it to ?origins= in the dashboard's address.\n")
        if self._token and request.path != "/healthz":
            self._demand_token(request, self._token)
        return await handler(request)

    def _is_ours(self, host_header: str) -> bool:
        """Refuses DNS rebinding, which needs a name. The port is not compared, as tunnels change it."""
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
        except ValueError:
            return False
        if "@" in host_header or "/" in host_header:
            return False
        return is_loopback(name) or name in self._names or (self._exposed and _ip(name) is not None)

    @staticmethod
    def _demand_token(request: web.Request, token: str) -> None:
        # Browsers share cookies between ports, so each dashboard on a machine needs its own name.
        cookie = f"cardiostream_{(request.get_extra_info('sockname') or ('', 0))[1]}"
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        offers = (
            bearer if scheme.lower() == "bearer" else "",
            request.query.get("token", ""),
            request.cookies.get(cookie, ""),
        )
        if not any(offer.isascii() and hmac.compare_digest(offer, token) for offer in offers):
            raise web.HTTPUnauthorized(
                text="This dashboard needs its token: open /?token=TOKEN, or send it as a Bearer token.\n",
                headers={"WWW-Authenticate": "Bearer"},
            )
        if request.path == "/" and "token" in request.query:
            # Takes the token out of the address bar, where anyone passing the screen would read it.
            moved = web.HTTPSeeOther("./")
            moved.set_cookie(cookie, token, httponly=True, samesite="Lax")
            raise moved


async def add_security_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
