"""The dashboard's web server, as a sink."""

import asyncio
import contextlib
import errno
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from urllib.parse import urlsplit

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web

from ...stream.address import Address
from ...stream.errors import InputError, UsageError
from ...stream.events.alarms import Alarm
from ...stream.events.base import FRESH_FOR_S, Event
from ...stream.live.handover import Handover
from ...stream.signal import CLEAN_PPG, Item
from ...stream.sink import AsyncSink
from .access import TOKEN_VARIABLE, Access, add_security_headers
from .memory import Stamped, WardMemory
from .messages import Batch, Past
from .metrics import CONTENT_TYPE, Metrics
from .subscribers import PageSubscriber, Subscriber

DEFAULT_PORT = 8750
MAX_MESSAGE_BYTES = 4096
_STATIC = Path(__file__).with_name("static")
# Windows takes these from its registry, where .js is often wrong, and browsers then refuse the modules.
_CONTENT_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_PING_S = 20.0
_GOODBYE_S = 0.5
_PAST_SHARED_S = 1.0


class _Acknowledge(msgspec.Struct, tag_field="type", tag="acknowledge"):
    patient: str
    alarm: str


class DashboardSink(AsyncSink):
    """Serves the page, `/events`, `/metrics` and `/healthz` at `http://HOST:PORT`.

    The query takes `max_clients` (64), and comma lists of further `hosts` and `origins`. Any host but
    loopback needs a `token`, by default from CARDIOSTREAM_DASHBOARD_TOKEN. Port 0 takes a free port,
    as does `any_port` when the one asked for is in use. `on_open` is called with the page's address.
    """

    policy = "drop_oldest"
    capacity = 20_000
    batch_size = 200
    wants_samples = True
    wants_derived_samples = (CLEAN_PPG,)

    def __init__(
        self,
        address: str = f"http://127.0.0.1:{DEFAULT_PORT}",
        *,
        token: str | None = None,
        any_port: bool = False,
        on_open: Callable[[str], object] | None = None,
    ) -> None:
        parsed = Address.parse(address)
        parsed.allow_only(("token", "hosts", "origins", "max_clients"))
        self._host, self._port = _host_and_port(parsed)
        self.name = str(parsed)
        token = token or parsed.query.get("token") or os.environ.get(TOKEN_VARIABLE)
        hosts, origins = (filter(None, parsed.query.get(key, "").split(",")) for key in ("hosts", "origins"))
        self._access = Access(self._host, token, hosts, origins)
        self._max_clients = parsed.option("max_clients", int, 64, ge=1, le=10_000)
        self._any_port, self._on_open = any_port, on_open
        self._memory, self._metrics = WardMemory(), Metrics()
        self._subscribers: dict[Subscriber, web.Request] = {}
        self._past: Past | None = None
        self._expired = 0
        self._turn = asyncio.Lock()
        self._runner: web.AppRunner | None = None
        self._files = {
            file.relative_to(_STATIC).as_posix(): file for file in _STATIC.rglob("*") if file.suffix in _CONTENT_TYPES
        }

    @property
    def url(self) -> str:
        """Where a browser on this machine finds the page, once the sink is open."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._host, self._host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self._port}"

    async def open(self) -> None:
        app = web.Application(middlewares=[self._access.guard], client_max_size=MAX_MESSAGE_BYTES)
        app.on_response_prepare.append(add_security_headers)
        app.router.add_get("/", self._file)
        app.router.add_get("/static/{name:.+}", self._file)
        app.router.add_get("/events", self._events, allow_head=False)
        app.router.add_get("/metrics", self._scrape)
        app.router.add_get("/healthz", self._health)
        # No access log: a query may hold the token.
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=_GOODBYE_S)
        await self._runner.setup()
        await self._listen(self._runner, self._port)
        self._port = self._runner.addresses[0][1]
        if self._on_open:
            self._on_open(self.url)

    async def _listen(self, runner: web.AppRunner, port: int) -> None:
        try:
            await web.TCPSite(runner, self._host, port).start()
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise InputError(f"cannot serve {self.name} ({error}): check the host and port") from None
            if not (self._any_port and port):
                raise InputError(f"port {port} is in use: stop what uses it, or choose another") from None
            await self._listen(runner, 0)

    async def write(self, items: Sequence[Item]) -> None:
        self.show(items)

    def active_alarms(self, patient: str) -> list[Alarm]:
        return self._memory.active_alarms(patient)

    def show(self, items: Sequence[Item]) -> None:
        """`write` without an await, which it never needs. Call it on the event loop."""
        self._metrics.observe(items)
        clock = time.monotonic()
        news = []
        for item in items:
            dated = self._dated(clock, item, items)
            news += [Stamped(dated, each) for each in self._memory.add(dated, item)]
        batch = Batch(clock, news)
        if self._past and clock - self._past.clock < _PAST_SHARED_S:
            self._past.news.append(batch)
        else:
            self._past = None
        for subscriber in [each for each in self._subscribers if not each.offer(batch)]:
            self._metrics.clients_dropped.inc()
            self._cut_off(subscriber)

    def _dated(self, now: float, item: Item, among: Sequence[Item]) -> float:
        """Advice has used up part of its time before it gets here."""
        if isinstance(among, Handover):
            return min(now, among.deadline(item) - FRESH_FOR_S)
        if isinstance(item, Event) and item.when_stale() is not item:
            return now - self._memory.relayed_age_s(now, item)
        return now

    def own_metrics(self) -> dict[str, float]:
        return {"expired_total": self._expired + sum(each.expired for each in self._subscribers)}

    def _remove(self, subscriber: Subscriber) -> web.Request | None:
        if subscriber in self._subscribers:
            self._expired += subscriber.expired
        return self._subscribers.pop(subscriber, None)

    def _cut_off(self, subscriber: Subscriber) -> None:
        request = self._remove(subscriber)
        if request is not None and request.transport:
            # A closing handshake would queue behind what the client is not reading.
            request.transport.abort()

    async def close(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_GOODBYE_S):
                while any(subscriber.has_news for subscriber in self._subscribers):  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
                goodbyes = [each.socket.close(code=WSCloseCode.GOING_AWAY) for each in self._subscribers]
                await asyncio.gather(*goodbyes)
        for subscriber in list(self._subscribers):
            self._cut_off(subscriber)
        if self._runner:
            await self._runner.cleanup()
            self._runner = None

    async def _file(self, request: web.Request) -> web.Response:
        file = self._files.get(request.match_info.get("name", "index.html"))
        if file is None:
            raise web.HTTPNotFound
        return web.Response(body=file.read_bytes(), content_type=_CONTENT_TYPES[file.suffix], charset="utf-8")

    async def _events(self, request: web.Request) -> web.StreamResponse:
        if len(self._subscribers) >= self._max_clients:
            self._metrics.clients_refused.inc()
            raise web.HTTPServiceUnavailable(text="Too many subscribers: raise ?max_clients=, or use watch.\n")
        socket = web.WebSocketResponse(compress=False, max_msg_size=MAX_MESSAGE_BYTES, heartbeat=_PING_S)
        query = request.query
        # No await until it is listed, so that the past and the news neither overlap nor leave a hole.
        self._past = self._past or Past(time.monotonic(), self._memory.stories())
        subscriber = (
            PageSubscriber(socket, self._past)
            if "page" in query
            else Subscriber(
                socket,
                self._past,
                patient=query.get("patient"),
                waveforms=query.get("waveforms") == "1",
                transport=request.transport,
            )
        )
        self._subscribers[subscriber] = request
        try:
            await socket.prepare(request)
            async with asyncio.TaskGroup() as tasks:
                sending = tasks.create_task(subscriber.serve(self._turn))
                await self._take_acknowledgements(socket)
                sending.cancel()
        except* ConnectionError:
            pass
        finally:
            self._remove(subscriber)
        return socket

    async def _take_acknowledgements(self, socket: web.WebSocketResponse) -> None:
        async for message in socket:
            if message.type is not WSMsgType.TEXT:
                continue
            try:
                asked = msgspec.json.decode(message.data, type=_Acknowledge)
            except (msgspec.DecodeError, RecursionError):
                await socket.close(code=WSCloseCode.UNSUPPORTED_DATA, message=b"expected an acknowledge")
                return
            if event := self._memory.acknowledgement(asked.patient, asked.alarm):
                self.show([event])

    async def _scrape(self, request: web.Request) -> web.Response:
        body = self._metrics.render(self.metrics() if self.metrics else {}, len(self._subscribers))
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})

    async def _health(self, request: web.Request) -> web.Response:
        down = self._memory.components_down()
        status = "degraded" if down else "ok"
        return web.json_response({"status": status, "patients": self._memory.patients, "components_down": down})


def _host_and_port(address: Address) -> tuple[str, int]:
    wrong = UsageError(f"{address} is no dashboard address: write it as http://127.0.0.1:{DEFAULT_PORT}")
    try:
        parts = urlsplit(f"//{address.authority}")
        host, port = parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        raise wrong from None
    if address.scheme != "http" or address.path not in ("", "/") or "@" in address.authority:
        raise wrong
    return host, DEFAULT_PORT if port is None else port
