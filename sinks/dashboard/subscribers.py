"""The clients of `/events`. Each has a task and an outbox of its own, so that none can hold up another."""

import asyncio
import contextlib
import time
from collections import deque

from aiohttp import WSMsgType, web

from ...stream.events.base import FRESH_FOR_S, Event
from ...stream.signal import Block
from .messages import Batch, Past

MAX_LAG_S = 5.0
# The past of a large ward is megabytes, which a phone takes a while over.
_MAX_NEWCOMER_LAG_S = 30.0
_PAGE_PAUSE_S = 0.02
_PAGE_TICK_S = 0.5
_BACKLOG_POLL_S = 0.01


async def _wait_for_turn(turn: asyncio.Lock) -> None:
    """Lets one subscriber through for each turn of the event loop, so that a crowd cannot delay the advice."""
    async with turn:
        await asyncio.sleep(0)


class Subscriber:
    """A program that gets one JSON object a message."""

    def __init__(
        self,
        socket: web.WebSocketResponse,
        past: Past,
        *,
        patient: str | None,
        waveforms: bool,
        transport: asyncio.Transport | None = None,
    ) -> None:
        self.socket, self.patient, self._waveforms, self._transport = socket, patient, waveforms, transport
        # News that went stale while it waited for this subscriber, and was left out.
        self.expired, self._is_current = 0, False
        self._outbox: deque[Batch] = deque(past.news)
        self._past, self._allowed_lag_s = past, _MAX_NEWCOMER_LAG_S
        self._news = asyncio.Event()
        self._news.set()

    @property
    def has_news(self) -> bool:
        return bool(self._outbox)

    def offer(self, batch: Batch) -> bool:
        """Queue a batch. False if this subscriber has fallen too far behind to be kept."""
        self._outbox.append(batch)
        self._news.set()
        return batch.clock - self._outbox[0].clock < self._allowed_lag_s

    async def serve(self, turn: asyncio.Lock) -> None:
        """Send the recent past, then all that is offered, until cancelled."""
        for patient in [each for each in self._past.patients if self.patient in (None, each)]:
            await _wait_for_turn(turn)
            await self._send(self._past.of(patient, waveforms=self._waveforms))
        del self._past
        self._is_current = True
        while True:
            await self._wait_for_news()
            await _wait_for_turn(turn)
            self._news.clear()
            await self._send_news()
            self._allowed_lag_s = MAX_LAG_S

    async def _wait_for_news(self) -> None:
        await self._news.wait()

    async def _send_news(self) -> None:
        while self._outbox:
            await self._send(self._outbox.popleft())

    async def _send(self, batch: Batch) -> None:
        for position, (clock, item) in enumerate(batch.entries):
            if self.patient not in (None, item.patient):
                continue
            if isinstance(item, Block):
                if self._waveforms:
                    await self._send_text(batch.message(position))
            elif (stale := item.when_stale()) is item:
                await self._send_text(batch.message(position))
            else:
                await self._send_perishable(batch.message(position), stale, clock + FRESH_FOR_S)

    async def _send_perishable(self, text: bytes, stale: Event | None, deadline: float) -> None:
        # Behind a backlog in the transport's own buffer, it would reach the socket at some later time.
        while self._transport and self._transport.get_write_buffer_size() and time.monotonic() <= deadline:  # noqa: ASYNC110
            await asyncio.sleep(_BACKLOG_POLL_S)
        if time.monotonic() <= deadline:
            await self._send_text(text)
        elif stale:
            await self._send_text(stale.to_json())
        elif self._is_current:
            self.expired += 1

    async def _send_text(self, text: bytes) -> None:
        await self.socket.send_frame(text, WSMsgType.TEXT)


class PageSubscriber(Subscriber):
    """The dashboard's own page. It gets arrays of `[clock, item]`, and ticks that show the link is alive."""

    def __init__(self, socket: web.WebSocketResponse, past: Past) -> None:
        super().__init__(socket, past, patient=None, waveforms=True)

    async def _wait_for_news(self) -> None:
        await asyncio.sleep(_PAGE_PAUSE_S)
        if not self._news.is_set():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_PAGE_TICK_S):
                    await self._news.wait()

    async def _send_news(self) -> None:
        batches = list(self._outbox)
        self._outbox.clear()
        await self._send_all(batches)

    async def _send(self, batch: Batch) -> None:
        await self._send_all([batch])

    async def _send_all(self, batches: list[Batch]) -> None:
        tick = b'[%.3f,{"type":"tick"}]' % time.monotonic()
        parts = [tick, *(batch.for_page for batch in batches if batch.entries)]
        await self._send_text(b"[%s]" % b",".join(parts))
