"""Jobs between files. Each task reads and writes its own blocks, so little memory is needed."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from .._errors import FileAccessError, PrimaryBeamError
from .._images.blocks import Blocks, Box, box_shape
from .._images.pixels import Pixels
from .._images.stored.fits_pixels import FitsPixels
from .._progress import Advance, progress_bar
from .arithmetic import Arrays
from .calculation import Calculation
from .tasks import MAX_THREADS, ranges, run_tasks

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
            for box, offset2 in self.calculation.with_offsets(boxes):
                shape = box_shape(box)
                outputs = [np.empty(shape, target.encoding.stored) for target in self.targets]
                self.calculation.apply(box, offset2, [read(box) for read in readers], outputs)
                yield box, outputs


def run_job(job: Job, executor: Executor | None, advance: Advance) -> None:
    """Run all blocks. ``advance`` is told of each part of the whole that is done."""
    n_blocks = len(job.blocks())

    def finish(numbers: range, checksums: list[int]) -> None:
        job.confirm(numbers, checksums)
        advance(len(numbers) / n_blocks)

    tasks = ranges(n_blocks, job.blocks_per_task())
    run_tasks(job.run, tasks, executor=executor, finish=finish, max_threads=job.max_threads())


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """How a job on files is run."""

    overwrite: bool = False
    executor: Executor | None = None
    progress: bool = False
    advance: Advance | None = None  # a bar that several jobs share

    def __post_init__(self) -> None:
        if self.executor is None:
            return
        is_dask_client = hasattr(self.executor, "get_executor")
        if is_dask_client or not hasattr(self.executor, "submit"):
            raise PrimaryBeamError(
                "The executor must be a concurrent.futures executor; for a dask Client, pass "
                f"client.get_executor(). Got a {type(self.executor).__name__}."
            )

    def run(self, job: Job) -> None:
        with progress_bar(1, wanted=self.progress and not self.advance) as own_advance:
            run_job(job, self.executor, self.advance or own_advance)
