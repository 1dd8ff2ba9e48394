"""Keeps one sink supplied from its outbox, whatever the sink does."""

import asyncio
import logging
import time
from typing import Literal

from ..call_thread import CallThread
from ..errors import CardiostreamError
from ..events.base import Say
from ..graph import Output
from ..routing import reaches
from ..sink import AsyncSink, BaseSink, Sink
from ..tasks import run_together
from .outbox import Delivery, Outbox

FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 1.0
# At the end of a run, a sink that takes nothing for this long is given up.
DRAIN_PATIENCE_S = 3.0
REPORT_EVERY_S = 10.0
# Short enough that advice which was held back this long is still fresh.
STUCK_S = 0.5

log = logging.getLogger("cardiostream")


class Pump:
    """Opens a sink, writes to it, and after a failure closes and opens it again, with back-off."""

    def __init__(self, sink: BaseSink, inputs: tuple[Output, ...], say: Say) -> None:
        self.sink, self.outbox = sink, Outbox(sink)
        self.tried = asyncio.Event()
        self.is_down = False
        self.reconnects = 0
        self._inputs, self._say = inputs, say
        self._wake = asyncio.Event()
        self._thread = CallThread(sink.name) if isinstance(sink, Sink) else None
        self._is_open = False
        self._reader_left = False
        self._reported = (0, 0)
        self._reported_at = -REPORT_EVERY_S
        self._last_fault = ""
        self._written, self._written_at = -1, 0.0

    @property
    def is_full(self) -> bool:
        """Whether a source that can wait should."""
        return self.outbox.full and not self._reader_left

    def is_stuck(self) -> bool:
        return self._idle_s() > STUCK_S

    def _idle_s(self, since: float = 0.0) -> float:
        """For how long after `since` the sink has taken nothing, as far as earlier calls have seen."""
        now = time.monotonic()
        if self.outbox.written != self._written:
            self._written, self._written_at = self.outbox.written, now
        return now - max(self._written_at, since)

    @property
    def is_writing(self) -> bool:
        """Whether a sink that loses nothing is at work on items that still wait."""
        return self.sink.policy == "wait" and bool(self.outbox) and not (self.is_down or self._reader_left)

    def offer(self, delivery: Delivery) -> None:
        if not self._reader_left and reaches(self.sink, self._inputs, delivery.origin, delivery.item):
            self.outbox.put(delivery)
            self._wake.set()

    async def run(self) -> None:
        """Ends only when standard output's reader has gone, or with the error of a sink that can never open."""
        retry_s = FIRST_RETRY_S
        while True:
            written = self.outbox.written
            try:
                self._is_open = True
                await self._call("open")
                self.tried.set()
                await self._supply()
            except Exception as error:
                if isinstance(error, BrokenPipeError) and self.sink.name == "-":
                    self._reader_left = True
                    return
                if not self.tried.is_set() and not isinstance(error, OSError):
                    raise
                if not self.is_down:
                    self.is_down = True
                    self._say("down", f"{str(error) or type(error).__name__}; trying again", None)
            finally:
                self.tried.set()
            await self._close()
            retry_s = FIRST_RETRY_S if self.outbox.written > written else min(2 * retry_s, LONGEST_RETRY_S)
            await asyncio.sleep(retry_s)

    async def _supply(self) -> None:
        if not isinstance(self.sink, AsyncSink):
            return await self._write_forever()
        await run_together(self._write_forever(), self.sink.watch())

    async def _write_forever(self) -> None:
        while True:
            try:
                if self._thread and self.outbox:
                    await self._thread.call(self._write_waiting)
                elif isinstance(self.sink, AsyncSink) and self.outbox:
                    if items := self.outbox.batch():
                        await self.sink.write(items)
                    self.outbox.done()
            except (OSError, CardiostreamError):
                raise
            except Exception as error:
                # A fault in the sink's own code, which the same items would only meet again.
                log.debug("%s failed", self.sink.name, exc_info=True)
                self.outbox.done(lost=True)
                if self._last_fault != type(error).__name__:
                    self._last_fault = type(error).__name__
                    self._say("warning", f"failed with {self._last_fault}: {error}", None)
            if self.is_down:
                self.is_down, self.reconnects = False, self.reconnects + 1
                self._say("up", "working again", None)
            if not self.outbox:
                self._wake.clear()
                await self._wake.wait()

    def _write_waiting(self) -> None:
        assert isinstance(self.sink, Sink)
        while self.outbox and self._is_open:
            if items := self.outbox.batch():
                self.sink.write(items)
            self.outbox.done()

    def report_losses(self, *, last: bool = False) -> None:
        """Say what was dropped since the last report."""
        counts = (self.outbox.dropped, self.outbox.expired)
        if counts != self._reported and (last or time.monotonic() - self._reported_at >= REPORT_EVERY_S):
            dropped, expired = counts[0] - self._reported[0], counts[1] - self._reported[1]
            self._reported, self._reported_at = counts, time.monotonic()
            if dropped:
                self._say("warning", f"dropped {dropped} items that it could not take", dropped)
            if expired and self.sink.policy != "latest":
                self._say("warning", f"left out {expired} stale events", expired)

    async def drain(self, task: asyncio.Task[None]) -> None:
        """Wait until the outbox is empty, for as long as it shrinks. `task` is the one that runs this pump."""
        began = time.monotonic()
        while self.outbox and not task.done() and self._idle_s(began) < DRAIN_PATIENCE_S:  # noqa: ASYNC110
            await asyncio.sleep(0.005)
        if self.outbox and not task.done():
            log.warning("%s never took its last %d items", self.sink.name, len(self.outbox))

    async def finish(self) -> None:
        await self._close()
        if self._thread:
            self._thread.end()

    async def _close(self) -> None:
        if self._is_open:
            self._is_open = False
            try:
                await asyncio.wait_for(self._call("close"), DRAIN_PATIENCE_S * (1 if self.outbox else 3))
            except Exception as error:
                level = logging.DEBUG if self.is_down or self.outbox else logging.WARNING
                log.log(level, "%s did not close cleanly: %r", self.sink.name, error)

    async def _call(self, method: Literal["open", "close"]) -> None:
        call = getattr(self.sink, method)
        await (self._thread.call(call) if self._thread else call())
