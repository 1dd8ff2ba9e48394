"""Sends a recording at its own pace. As with a device, what falls due while the link is down is lost."""

import asyncio
import time
from collections.abc import Callable

from ...stream.links.retry import Link
from ...stream.source import LIVE_BLOCK_S, Recording
from ...stream.tasks import cancel_all
from .blocks import steps
from .outlets import Outlet


async def play(
    recording: Recording, outlet: Outlet, say: Callable[[str, str], None], *, speed: float = 1.0, loop: bool = False
) -> None:
    """Return at the recording's end, or when the reader of standard output has gone."""
    # Whole seconds must end a step, or advice would wait for the next one.
    remaining = steps(recording, LIVE_BLOCK_S if speed <= 20 else 1.0, loop=loop)
    link, over = Link(say), asyncio.Event()
    began: float | None = None

    async def connection() -> None:
        nonlocal began
        try:
            async with outlet.connect() as send:
                link.up("playing")
                connected = time.monotonic()
                began = began or connected
                for t, blocks in remaining:
                    if began + t / speed >= connected:
                        await asyncio.sleep(began + t / speed - time.monotonic())
                        for block in blocks:
                            await send(block)
        except BrokenPipeError:
            pass
        over.set()

    tasks = [asyncio.create_task(link.keep(connection)), asyncio.create_task(over.wait())]
    try:
        for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
            task.result()
    finally:
        await cancel_all(tasks)
