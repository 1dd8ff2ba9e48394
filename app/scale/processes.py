"""Workers that are processes on this machine."""

import asyncio
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Any

from ...stream.routing import Wants
from ..assemble import analysis_graph
from ..batch import Job, Result, analyze
from ..config import Config
from ..live import STOP_SIGNALS
from .shard import Message, Reply, Shard

# The most processes that a pool may have on Windows.
WINDOWS_POOL_LIMIT = 61


def _serve(pipe: Connection, config: Config, wants: Wants, several_patients: bool) -> None:
    # A signal to the whole group is for the main process, which needs the workers in order to drain.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    sys.stdout = sys.stderr
    shard = Shard(config, wants, several_patients)
    try:
        while True:
            pipe.send(shard.exchange(*pipe.recv()))
    except (EOFError, OSError):
        return


class ProcessWorker:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._process: Any = None

    async def start(self, wants: Wants, several_patients: bool) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._thread = ThreadPoolExecutor(1)
        process = context.Process(target=_serve, args=(theirs, self._config, wants, several_patients))
        process.start()
        self._process = process
        theirs.close()
        await self.exchange(float("-inf"), [])

    async def exchange(self, sent_at: float, messages: list[Message]) -> Reply:
        def call() -> Reply:
            self._pipe.send((sent_at, messages))
            reply: Reply = self._pipe.recv()
            return reply

        return await asyncio.get_running_loop().run_in_executor(self._thread, call)

    async def stop(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            await asyncio.to_thread(process.join)
            self._thread.shutdown()
            self._pipe.close()


def results_in_processes(work: Sequence[Job], count: int) -> Iterator[Result]:
    """Each job's result, in order. A process that dies costs only the recording that killed it."""
    analysis_graph(work[0].config).prepare()
    # Forked workers share the compiled code that is already loaded; elsewhere forking is not safe.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    count = min(count, WINDOWS_POOL_LIMIT) if sys.platform == "win32" else count
    done, alone, others = 0, False, set(multiprocessing.active_children())
    while done < len(work):
        batch = work[done : done + 1] if alone else work[done:]
        pool = ProcessPoolExecutor(min(count, len(batch)), context, _follow_parent)
        try:
            for result in pool.map(analyze, batch):
                done, alone = done + 1, False
                yield result
        except BrokenProcessPool:
            if alone:
                yield Result(errors=[f"{work[done].address}: its process died, perhaps for lack of memory"])
            done, alone = done + alone, not alone
        except BaseException:
            # Such as Ctrl-C. The pool alone would first finish the recordings that it has begun or queued.
            for child in set(multiprocessing.active_children()) - others:
                child.kill()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the main process, and never outlive it."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
