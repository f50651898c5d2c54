"""Running the kernel over files. Each task reads and writes its own blocks."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from .._errors import FileAccessError, PrimaryBeamError
from .._images.blocks import Blocks, Box, box_shape
from .._images.pixels import Pixels
from .._images.stored.fits_pixels import FitsPixels
from .._progress import Advance
from .._types import Array
from .calculation import Calculation

_BLOCKS_PER_TASK = 64
_MAX_PENDING = 1024
_MAX_THREADS = 4  # more only queue for the disk
_SECONDS_TO_SETTLE = 10


class Job(ABC):
    """Blocks of pixels to compute and write to files. It pickles."""

    targets: Sequence[FitsPixels]
    most_threads: ClassVar[int] = _MAX_THREADS

    @abstractmethod
    def blocks(self) -> Blocks:
        """Return the blocks of the outputs."""

    @abstractmethod
    def compute(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Sequence[Array]]]:
        """Yield each block's place, with its pixels for each target."""

    def place(self, box: Box) -> Box:
        """Return where a block lies in the targets."""
        return box

    def blocks_per_task(self) -> int:
        return max(1, min(_BLOCKS_PER_TASK, len(self.blocks()) // 16))

    def run(self, numbers: range) -> list[int]:
        """Process some blocks, and return checksums of the last. Running twice does no harm."""
        blocks = self.blocks()
        with ExitStack() as files:
            writers = [(t, files.enter_context(t.file.open("r+b"))) for t in self.targets]
            for box, outputs in self.compute(blocks[number] for number in numbers):
                for (target, stream), output in zip(writers, outputs, strict=True):
                    target.write(stream, box, output)
            return [target.spot_check(stream, box) for target, stream in writers]

    def confirm(self, numbers: range, checksums: object) -> None:
        """Make sure that what a worker wrote has reached the files that this process sees."""
        box, found = self.place(self.blocks()[numbers[-1]]), []
        for target in self.targets:
            with target.file.open() as stream:
                found.append(target.spot_check(stream, box))
        if found != checksums:
            raise FileAccessError(
                f"What a worker wrote did not arrive in {self.targets[0].file.path.parent}. All "
                "workers need that folder on a shared file system, under the same path."
            )


@dataclass(frozen=True)
class CalculationJob(Job):
    """A kernel between files."""

    calculation: Calculation
    sources: Sequence[Pixels]
    targets: Sequence[FitsPixels]

    def blocks(self) -> Blocks:
        return self.calculation.blocks(self.sources[0].tile if self.sources else None)

    def compute(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Sequence[Array]]]:
        with ExitStack() as files:
            readers = [files.enter_context(pixels.reader()) for pixels in self.sources]
            for box, offset2 in self.calculation.with_offsets(boxes):
                outputs = [np.empty(box_shape(box), t.encoding.stored) for t in self.targets]
                self.calculation.apply(box, offset2, [read(box) for read in readers], outputs)
                yield box, outputs


def _default_threads(most: int) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, most)


def _result(future: Future[Any]) -> Any:
    try:
        return future.result()
    except (PrimaryBeamError, OSError):
        raise
    except Exception as error:  # each kind of executor has its own for a lost worker
        raise PrimaryBeamError(
            f"A worker failed ({type(error).__name__}: {error}). Check that the workers are "
            "running and have the same astropy-vlapb."
        ) from error


def run_tasks(
    work: Callable[[Any], Any],
    tasks: Iterable[Any],
    executor: Executor | None,
    finish: Callable[[Any, Any], object],
    most_threads: int = _MAX_THREADS,
) -> None:
    """Do tasks on an executor, or on a few threads. ``finish`` gets each here, with its result."""
    waiting = iter(tasks)
    pending: dict[Future[Any], Any] = {}
    with ExitStack() as stack:
        executor = executor or stack.enter_context(
            ThreadPoolExecutor(_default_threads(most_threads))
        )
        try:
            while True:
                for task in islice(waiting, _MAX_PENDING - len(pending)):
                    pending[executor.submit(work, task)] = task
                if not pending:
                    return
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    finish(pending.pop(future), _result(future))
        finally:
            # Tasks that have started still hold the files that are about to be removed.
            wait([future for future in pending if not future.cancel()], _SECONDS_TO_SETTLE)


def ranges(total: int, step: int) -> Iterator[range]:
    return (range(start, min(start + step, total)) for start in range(0, total, step))


def run_job(job: Job, executor: Executor | None, advance: Advance) -> None:
    """Run all blocks. ``advance`` is told of each part of the whole that is done."""
    total = len(job.blocks())

    def finish(numbers: range, checksums: list[int]) -> None:
        job.confirm(numbers, checksums)
        advance(len(numbers) / total)

    run_tasks(job.run, ranges(total, job.blocks_per_task()), executor, finish, job.most_threads)
