"""A live run as an async iterator of events."""

import asyncio
import copy
from collections.abc import AsyncIterator, Sequence

from ..events.base import Event
from ..graph import Graph
from ..signal import Item
from ..sink import AsyncSink
from .handover import Handover
from .runner import LiveRunner


class _Iterated(AsyncSink):
    """Holds no event itself, so that each is judged fresh or stale at the moment it is asked for."""

    name = "iterator"
    batch_size = 1

    def __init__(self) -> None:
        self.offered: asyncio.Queue[tuple[Handover, Event] | None] = asyncio.Queue()
        self.asked = asyncio.Event()
        self.abandoned = False

    async def write(self, items: Sequence[Item]) -> None:
        for item in items:
            if isinstance(item, Event) and not self.abandoned:
                self.asked.clear()
                self.offered.put_nowait((Handover.of(items), item))
                await self.asked.wait()


async def live_events(graph: Graph, seconds: float | None, silence_s: float) -> AsyncIterator[Event]:
    sink, graph = _Iterated(), copy.copy(graph)
    graph.sinks = [*graph.sinks, (sink, ())]
    runner = LiveRunner(graph, silence_s=silence_s)
    running = asyncio.create_task(runner.run(seconds))
    running.add_done_callback(lambda _: sink.offered.put_nowait(None))
    try:
        while offer := await sink.offered.get():
            handover, offered = offer
            if event := handover.as_of_now(offered, transit_s=0.0):
                yield event
            sink.asked.set()
    finally:
        sink.abandoned = True
        sink.asked.set()
        runner.stop()
        await running
