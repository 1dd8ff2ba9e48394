"""Workers that are Ray actors and tasks."""

import asyncio
import contextlib
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...stream.errors import InputError, UsageError
from ...stream.routing import Wants
from ..batch import Job, Result, analyze
from ..config import Config
from .shard import Message, Reply, Shard
from .spread import last_line


def connect(address: str) -> Any:
    """The `ray` module, joined to a running cluster."""
    # Patient data stays where it is, and so does word of its being processed.
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        import ray
    except ImportError:
        raise UsageError('--ray needs Ray: install this project with its extra, as in pip install ".[ray]"') from None
    try:
        # Only events may reach standard output.
        ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    except ray.exceptions.AuthenticationError as error:
        raise InputError(f"Ray at {address} needs its token on this machine too: {error}") from None
    except (ray.exceptions.RayError, ImportError, RuntimeError, ValueError, OSError) as error:
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        remedy = "ray:// needs ray[client]" if address.startswith("ray://") else "`ray start --head` starts a cluster"
        raise InputError(f"cannot join Ray at {address}: {cause} ({remedy})") from None
    return ray


class RayWorker:
    """One actor on one core. Ray's own restart would bring it back empty, so the host replaces it instead."""

    def __init__(self, ray: Any, config: Config) -> None:
        self._ray, self._config = ray, config
        self._actor: Any = None

    async def start(self, wants: Wants, several_patients: bool) -> None:
        kind = self._ray.remote(num_cpus=1, scheduling_strategy="SPREAD")(ShardActor)
        # Making and killing an actor wait for the cluster's head, which the event loop must not.
        self._actor = await asyncio.to_thread(kind.remote, str(Path.cwd()), self._config, wants, several_patients)
        await self.exchange(float("-inf"), [])

    async def exchange(self, sent_at: float, messages: list[Message]) -> Reply:
        reply: Reply = await self._actor.exchange.remote(sent_at, messages)
        return reply

    async def stop(self) -> None:
        actor, self._actor = self._actor, None
        if actor is not None:
            # If the cluster cannot be reached, the actor dies with this process, its owner.
            with contextlib.suppress(Exception):
                await asyncio.to_thread(self._ray.kill, actor)


def ray_workers(address: str, count: int | None, config: Config) -> list[RayWorker]:
    """`count` workers, or one for each free core of the cluster."""
    ray = connect(address)
    free = int(ray.available_resources().get("CPU", 0))
    if (count or 1) > free:
        raise InputError(f"Ray at {address} has {free} free cores, and {count or 1} are needed: add nodes")
    return [RayWorker(ray, config) for _ in range(count or free)]


def results_on_ray(work: Sequence[Job], address: str) -> Iterator[Result]:
    """Each job's result, in order. Every node must see the recordings and the output folder at the same paths."""
    ray = connect(address)
    task = ray.remote(num_cpus=1)(_analyze_in)
    for job, pending in [(job, task.remote(str(Path.cwd()), job)) for job in work]:
        try:
            yield ray.get(pending)
        except UsageError as error:
            raise UsageError(str(getattr(error, "cause", error))) from None
        except ray.exceptions.RayError as error:
            yield Result(errors=[f"{job.address}: Ray could not analyse it: {last_line(error)}"])


def _enter(folder: str) -> None:
    """Relative paths then mean what they do in the command, where the node has that folder."""
    with contextlib.suppress(OSError):
        os.chdir(folder)


def _analyze_in(folder: str, job: Job) -> Result:
    _enter(folder)
    return analyze(job)


class ShardActor(Shard):
    def __init__(self, folder: str, config: Config, wants: Wants, several_patients: bool) -> None:
        _enter(folder)
        super().__init__(config, wants, several_patients)
