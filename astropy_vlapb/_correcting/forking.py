"""Worker processes that are copies of this one, for work in which threads wait for Python's lock.

Only the command uses them, since a copy of a user's program could hang on that program's threads.
"""

import os
import signal
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from threading import Thread
from typing import Any

_inherited: list[Callable[[], Any]] = []  # in a worker, all that it may be asked to do


def _end_with_parent() -> None:
    from multiprocessing import parent_process

    if parent := parent_process():
        parent.join()
        os._exit(1)  # it was killed, so nothing else would end this worker


def _start_worker(calls: Sequence[Callable[[], Any]]) -> None:
    _inherited.extend(calls)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command answers Ctrl-C, and ends its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    Thread(target=_end_with_parent, daemon=True).start()


def inherited_call(number: int) -> Any:
    """Make one of the calls that the `forked_workers` have inherited."""
    return _inherited[number]()


def forked_workers(calls: Sequence[Callable[[], Any]], count: int) -> Executor | None:
    """Return workers that inherit some calls, which so need not pickle; None if there are none."""
    if min(count, len(calls)) < 2 or sys.platform != "linux":
        return None
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    try:
        return ProcessPoolExecutor(count, get_context("fork"), _start_worker, (calls,))
    except (OSError, NotImplementedError):  # as in a container without shared memory
        return None


def kill_workers(workers: Executor) -> None:
    """End the `forked_workers` at once, which fails the futures that they still have.

    Cancelling those instead can hang Python 3.11, if a worker dies at the same time.
    """
    from multiprocessing import active_children

    for worker in active_children():
        worker.kill()
    workers.shutdown()
