"""Running tasks on the user's executor, or on a few threads."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import islice
from typing import TypeVar

from .._errors import PrimaryBeamError, warn
from .._images.blocks import slices

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_THREADS = 4  # more only queue for the disk
_MAX_PENDING = 1024
_SECONDS_BETWEEN_CHECKS = 10.0  # of a cluster's workers
_SECONDS_TO_SETTLE = 10


def ranges(total: int, step: int) -> Iterator[range]:
    """Cut the numbers below a total into ranges of at most a step."""
    return (range(part.start, part.stop) for part in slices(total, step))


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _result_of(future: Future[Result]) -> Result:
    try:
        return future.result()
    except (PrimaryBeamError, OSError):
        raise
    except Exception as error:  # each kind of executor has its own for a lost worker
        raise PrimaryBeamError(
            f"A worker failed ({type(error).__name__}: {error}). Check that the workers are "
            "running and have the same astropy-vlapb."
        ) from error


def _wait_for_some(futures: Iterable[Future[Result]], executor: Executor) -> set[Future[Result]]:
    """Return the first futures that are done, and speak up if a dask cluster has no workers.

    Workers may come back, as from a queue, so it gives up only if the executor sets a limit.
    """
    client = getattr(executor, "_client", None)
    limit = getattr(executor, "max_seconds_without_workers", float("inf"))
    seconds_without_workers = 0.0
    while True:
        done = wait(futures, _SECONDS_BETWEEN_CHECKS, return_when=FIRST_COMPLETED).done
        if done:
            return done
        if client is None or client.nthreads():
            seconds_without_workers = 0
            continue
        if not seconds_without_workers:
            warn("The dask cluster has no workers. The run waits until one is started.")
        seconds_without_workers += _SECONDS_BETWEEN_CHECKS
        if seconds_without_workers >= limit:
            raise PrimaryBeamError(
                f"The dask cluster has had no workers for {limit:g} s. Start some, and try again."
            )


def run_tasks(
    work: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    executor: Executor | None = None,
    finish: Callable[[Task, Result], object] | None = None,
    max_threads: int = MAX_THREADS,
) -> None:
    """Do the work on each task. ``finish`` gets each in this thread, with its result."""
    waiting = iter(tasks)
    pending: dict[Future[Result], Task] = {}
    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(min(_usable_cores(), max_threads)))
        try:
            while True:
                for task in islice(waiting, _MAX_PENDING - len(pending)):
                    pending[executor.submit(work, task)] = task
                if not pending:
                    return
                for future in _wait_for_some(pending, executor):
                    task = pending.pop(future)
                    result = _result_of(future)
                    if finish:
                        finish(task, result)
        finally:
            # Tasks that have started still hold the files that are about to be removed.
            started = [future for future in pending if not future.cancel()]
            wait(started, timeout=_SECONDS_TO_SETTLE)
