"""Running a calculation: on threads or a cluster, between files, and over arrays."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .._blocks import Blocks, Box, box_shape, slices
from .._errors import FileAccessError, PrimaryBeamError, warn
from .._io.pixels import ArrayPixels, Encoding, FitsPixels, Pixels, Reader
from .._progress import progress_bar
from .._types import Array
from .arithmetic import Arrays, Calculation
from .forking import forked_workers, inherited_call, kill_workers
from .lazy import calculate_lazily
from .options import Options

if TYPE_CHECKING:
    from .._types import PixelArray

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_THREADS = 4  # more only queue for the disk
_MAX_PENDING = 1024
_SECONDS_BETWEEN_CHECKS = 10.0  # of a cluster's workers
_SECONDS_TO_SETTLE = 10


def ranges(total: int, step: int) -> list[range]:
    """Cut the numbers below a total into ranges of at most a step."""
    return [range(part.start, part.stop) for part in slices(total, step)]


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def _explaining_lost_workers() -> Iterator[None]:
    try:
        yield
    except (PrimaryBeamError, OSError):
        raise
    except Exception as error:  # each kind of executor has its own for a lost worker
        raise PrimaryBeamError(
            f"A worker failed ({type(error).__name__}: {error}). Check that the workers are "
            "running, have enough memory, and have the same astropy-vlapb."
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
    tasks: Sequence[Task],
    *,
    executor: Executor | None = None,
    finish: Callable[[Task, Result], object] | None = None,
    max_threads: int = MAX_THREADS,
    fork: bool = False,
) -> None:
    """Do the work on each task. ``finish`` gets each in this thread, with its result.

    Without an executor it starts threads, or with ``fork`` as many processes if it can.
    """
    calls = [partial(work, task) for task in tasks]
    pending: dict[Future[Result], Task] = {}
    count = min(_usable_cores(), max_threads)
    forked = forked_workers(calls, count) if fork and executor is None else None
    if forked:
        calls = [partial(inherited_call, number) for number in range(len(calls))]
    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(forked or ThreadPoolExecutor(count))
        waiting = zip(tasks, calls, strict=True)
        try:
            while True:
                for task, call in islice(waiting, _MAX_PENDING - len(pending)):
                    with _explaining_lost_workers():
                        pending[executor.submit(call)] = task
                if not pending:
                    return
                for future in _wait_for_some(pending, executor):
                    task = pending.pop(future)
                    with _explaining_lost_workers():
                        result = future.result()
                    if finish:
                        finish(task, result)
        finally:
            if forked and pending:
                kill_workers(forked)
            # Tasks that have started still hold the files that are about to be removed.
            started = [future for future in pending if not future.cancel()]
            wait(started, timeout=_SECONDS_TO_SETTLE)


# --- Jobs between files. Each task reads and writes its own blocks, so little memory is needed.

_MAX_BLOCKS_PER_TASK = 64
_MIN_TASKS = 16  # so that all workers have some, and the progress bar moves


class Job(ABC):
    """Blocks of pixels to compute and write to files. Workers receive it, so it must pickle."""

    targets: Sequence[FitsPixels]

    @abstractmethod
    def blocks(self) -> Blocks:
        """Return the blocks of the outputs."""

    @abstractmethod
    def compute(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Arrays]]:
        """Yield each block's place in the targets, with its pixels for each of them."""

    def place(self, box: Box) -> Box:
        """Return where a block lies in the targets."""
        return box

    def max_threads(self) -> int:
        """Return how many threads to use at most, unless the user gives an executor."""
        return MAX_THREADS

    def blocks_per_task(self) -> int:
        return max(1, min(_MAX_BLOCKS_PER_TASK, len(self.blocks()) // _MIN_TASKS))

    def run(self, numbers: range) -> list[int]:
        """Process some blocks, and return checksums of the last. Running twice does no harm."""
        blocks = self.blocks()
        with ExitStack() as files:
            writers = []
            for target in self.targets:
                writers.append((target, files.enter_context(target.file.open("r+b"))))
            for place, outputs in self.compute(blocks[number] for number in numbers):
                for (target, stream), output in zip(writers, outputs, strict=True):
                    target.write(stream, place, output)
            return [target.spot_check(stream, place) for target, stream in writers]

    def confirm(self, numbers: range, checksums: list[int]) -> None:
        """Make sure that what a worker wrote has reached the files that this process sees."""
        last_place = self.place(self.blocks()[numbers[-1]])
        found = []
        for target in self.targets:
            with target.file.open() as stream:
                found.append(target.spot_check(stream, last_place))
        if found != checksums:
            raise FileAccessError(
                f"What a worker wrote did not arrive in {self.targets[0].file.path.parent}. All "
                "workers need that folder on a shared file system, under the same path."
            )


@dataclass(frozen=True)
class CalculationJob(Job):
    """A calculation from some files into others."""

    calculation: Calculation
    sources: Sequence[Pixels]
    targets: Sequence[FitsPixels]

    def blocks(self) -> Blocks:
        return self.calculation.blocks(self.sources[0].tile if self.sources else None)

    def compute(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Arrays]]:
        with ExitStack() as files:
            readers = [files.enter_context(pixels.reader()) for pixels in self.sources]
            for box, where in self.calculation.with_places(boxes):
                shape = box_shape(box)
                outputs = [np.empty(shape, target.encoding.stored) for target in self.targets]
                self.calculation.apply(box, where, [read(box) for read in readers], outputs)
                yield box, outputs


def run_job(job: Job, options: Options, *, fork: bool = False) -> None:
    """Run all blocks, and move the options' progress bar or else one of its own."""
    n_blocks = len(job.blocks())
    with progress_bar(1, wanted=options.progress and not options.advance) as own_advance:
        advance = options.advance or own_advance

        def finish(numbers: range, checksums: list[int]) -> None:
            job.confirm(numbers, checksums)
            advance(len(numbers) / n_blocks)

        tasks = ranges(n_blocks, job.blocks_per_task())
        run_tasks(
            job.run,
            tasks,
            executor=options.executor,
            finish=finish,
            max_threads=job.max_threads(),
            fork=fork,
        )


# --- Running a calculation over numpy and dask arrays.


def run_on_arrays(calculation: Calculation, sources: Sequence[Pixels]) -> list[PixelArray]:
    """Return the outputs for some pixels; they are lazy if any input is."""
    if any(pixels.is_lazy for pixels in sources):
        return calculate_lazily(calculation, sources)
    arithmetic = calculation.arithmetic
    outputs = [np.empty(calculation.shape, calculation.dtype) for _ in range(arithmetic.n_outputs)]
    with ExitStack() as files:
        readers = [
            files.enter_context(each.reader()) for each in sources if arithmetic.reads_pixels
        ]
        for box, where in calculation.with_places(calculation.blocks()):
            values = [read(box) for read in readers]
            calculation.apply(box, where, values, [output[box] for output in outputs])
    return outputs


@dataclass
class _CalculatedPixels(Pixels):
    """A calculation's one output, which is worked out for each box that is read."""

    calculation: Calculation
    sources: Sequence[Pixels]

    def __post_init__(self) -> None:
        self.shape = self.calculation.shape
        self.encoding = Encoding(self.calculation.dtype)

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        def read(box: Box) -> Array:
            output = np.empty(box_shape(box), self.calculation.dtype)
            values = [read_source(box) for read_source in readers]
            self.calculation.apply(box, self.calculation.places_in(box), values, [output])
            return output

        with ExitStack() as files:
            readers = [files.enter_context(pixels.reader()) for pixels in self.sources]
            yield read


def as_pixels(calculation: Calculation, sources: Sequence[Pixels]) -> Pixels:
    """Return a calculation's output as pixels, of which none is worked out until it is read."""
    if not any(pixels.is_lazy for pixels in sources):
        return _CalculatedPixels(calculation, sources)
    (array,) = calculate_lazily(calculation, sources)
    return ArrayPixels(array, Encoding(calculation.dtype))
