"""Working through `analyze`'s jobs, with a progress bar where there is a terminal."""

import sys
from collections.abc import Callable, Iterator, Sequence

from .batch import Job, Result, analyze
from .commands.common import printable


def results_with_progress(work: Sequence[Job], jobs: int, ray: str | None) -> Iterator[Result]:
    """Each job's result, in the order of the jobs."""
    if not sys.stderr.isatty():
        yield from _results(work, jobs, ray, lambda _: None)
        return
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TextColumn,
        TimeElapsedColumn,
        TimeRemainingColumn,
    )

    name = TextColumn("{task.description}", markup=False)
    columns = name, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("", total=len(work))

        def show(share: float) -> None:
            # Short of the whole, at which the bar's clock would stop.
            bar.update(task, completed=done + min(share, 0.99))
            if share >= 1 and job.report_formats:
                bar.update(task, description=f"{printable(job.stem)}: drawing the report", refresh=True)

        results = _results(work, jobs, ray, show)
        for done, job in enumerate(work):
            bar.update(task, completed=done, description=printable(job.stem))
            yield next(results)


def _results(work: Sequence[Job], jobs: int, ray: str | None, progress: Callable[[float], None]) -> Iterator[Result]:
    if ray:
        from .scale.on_ray import results_on_ray

        return results_on_ray(work, ray)
    if min(jobs, len(work)) > 1:
        from .scale.processes import results_in_processes

        return results_in_processes(work, jobs)
    return (analyze(job, progress) for job in work)
