"""Worker processes that are copies of this one, for work in which threads wait for Python's lock.

Only the command uses them, since a copy of a user's program could hang on that program's threads.
"""

import os
import signal
import sys
from collections.abc import Callable
from concurrent.futures import Executor
from threading import Thread
from typing import Any

_inherited: list[Callable[[Any], Any]] = []  # in a worker, its one function


def _end_with_parent() -> None:
    from multiprocessing import parent_process

    if parent := parent_process():
        parent.join()
        os._exit(1)  # it was killed, so nothing else would end this worker


def _start_worker(work: Callable[[Any], Any]) -> None:
    _inherited.append(work)
    os.setpgid(0, 0)  # so that Ctrl-C reaches only the command, which then ends its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    Thread(target=_end_with_parent, daemon=True).start()


def inherited_work(task: Any) -> Any:
    """Do a task in one of the `forked_workers`."""
    (work,) = _inherited
    return work(task)


def forked_workers(work: Callable[[Any], Any], count: int) -> Executor | None:
    """Return workers that inherit a function, which so need not pickle; None if there are none."""
    if count < 2 or sys.platform != "linux":
        return None
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    try:
        return ProcessPoolExecutor(count, get_context("fork"), _start_worker, (work,))
    except (OSError, NotImplementedError):  # as in a container without shared memory
        return None
