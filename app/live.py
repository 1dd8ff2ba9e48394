"""Running a graph as the whole job of a process."""

import asyncio
import gc
import signal
import sys
from collections.abc import Callable
from typing import Any

from ..stream.graph import Graph
from ..stream.live.host import Host
from ..stream.live.runner import LiveRunner

# Windows never delivers SIGTERM: its service wrappers send Ctrl-Break.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]


def prepare_process(graph: Graph) -> None:
    """Load the graph's code. That makes many objects that never die, so the garbage collector is kept off them."""
    gc.disable()
    try:
        graph.prepare()
        gc.freeze()
    finally:
        gc.enable()


def run_until_stopped(
    graph: Graph, *, seconds: float | None = None, silence_s: float = 1.5, host: Host | None = None
) -> None:
    """Run live until the sources end, `seconds` pass, or Ctrl-C or SIGTERM comes; a second one ends it at once.

    Raises the error of any source that failed for good.
    """
    prepare_process(graph)
    # aiomqtt needs add_reader, which Windows's default loop lacks.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop if sys.platform == "win32" else None) as loop:
        runner = LiveRunner(graph, silence_s=silence_s, host=host)
        restore = _on_signal(lambda: loop.get_loop().call_soon_threadsafe(runner.stop))
        try:
            loop.run(runner.run(seconds))
        finally:
            restore()
    for failure in runner.failures:
        raise failure


def _on_signal(stop: Callable[[], object]) -> Callable[[], None]:
    def handle(*_: Any) -> None:
        for number in before:
            signal.signal(number, signal.SIG_DFL)
        stop()

    before = {number: signal.signal(number, handle) for number in STOP_SIGNALS}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    return restore
