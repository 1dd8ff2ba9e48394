"""Ending asyncio tasks so that none outlives its owner."""

import asyncio
from collections.abc import Coroutine, Iterable
from typing import Any


async def cancel_all(tasks: Iterable[asyncio.Future[Any]]) -> None:
    """Cancel the tasks and wait for their clean-up. Their errors are dropped."""
    tasks = list(tasks)
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def run_together(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Run the jobs until all end or one fails. Unlike a `TaskGroup`, raises that failure as it is."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.gather(*tasks)
    finally:
        await cancel_all(tasks)
