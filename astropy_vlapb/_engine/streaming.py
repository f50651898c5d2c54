"""Running the kernel over files. Each task reads and writes its own blocks."""

import os
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._errors import FileAccessError, PrimaryBeamError
from .._images.blocks import Blocks, box_shape
from .._images.fits_pixels import FitsPixels
from .._images.pixels import Pixels
from .._progress import Advance
from .kernel import Kernel

_BLOCKS_PER_TASK = 64
_MOST_PENDING = 1024
_MOST_THREADS = 4  # more only queue for the disk
_SECONDS_TO_SETTLE = 10


@dataclass(frozen=True)
class Job:
    """A kernel between files."""

    kernel: Kernel
    sources: Sequence[Pixels]
    targets: Sequence[FitsPixels]

    def blocks(self) -> Blocks:
        return self.kernel.blocks(self.sources[0].tile if self.sources else None)

    def run(self, numbers: range) -> list[int]:
        """Process some blocks, and return checksums of the last. Running twice does no harm."""
        blocks = self.blocks()
        with ExitStack() as files:
            readers = [files.enter_context(pixels.reader()) for pixels in self.sources]
            writers = [(t, files.enter_context(t.file.open("r+b"))) for t in self.targets]
            for box, offset2 in self.kernel.with_offsets(blocks[number] for number in numbers):
                outputs = [np.empty(box_shape(box), t.encoding.stored) for t in self.targets]
                self.kernel.apply(box, offset2, [read(box) for read in readers], outputs)
                for (target, stream), output in zip(writers, outputs, strict=True):
                    target.write(stream, box, output)
            return [target.spot_check(stream, box) for target, stream in writers]

    def confirm(self, numbers: range, checksums: object) -> None:
        """Make sure that what a worker wrote has reached the files that this process sees."""
        box, found = self.blocks()[numbers[-1]], []
        for target in self.targets:
            with target.file.open() as stream:
                found.append(target.spot_check(stream, box))
        if found != checksums:
            raise FileAccessError(
                f"What a worker wrote did not arrive in {self.targets[0].file.path.parent}. All "
                "workers need that folder on a shared file system, under the same path."
            )


def _default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def _result(future: Future[list[int]]) -> list[int]:
    try:
        return future.result()
    except (PrimaryBeamError, OSError):
        raise
    except Exception as error:  # each kind of executor has its own for a lost worker
        raise PrimaryBeamError(
            f"A worker failed ({type(error).__name__}: {error}). Check that the workers are "
            "running and have the same astropy-vlapb."
        ) from error


def run_job(job: Job, executor: Executor | None, advance: Advance) -> None:
    """Run all blocks on an executor, or on a few threads. ``advance`` gets the parts of 1 done."""
    total = len(job.blocks())
    step = max(1, min(_BLOCKS_PER_TASK, total // 16))
    tasks = (range(start, min(start + step, total)) for start in range(0, total, step))
    pending: dict[Future[list[int]], range] = {}
    with ExitStack() as stack:
        executor = executor or stack.enter_context(ThreadPoolExecutor(_default_threads()))
        try:
            while True:
                for numbers in islice(tasks, _MOST_PENDING - len(pending)):
                    pending[executor.submit(job.run, numbers)] = numbers
                if not pending:
                    return
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    numbers = pending.pop(future)
                    job.confirm(numbers, _result(future))
                    advance(len(numbers) / total)
        finally:
            # Tasks that have started still hold the files that are about to be removed.
            wait([future for future in pending if not future.cancel()], _SECONDS_TO_SETTLE)
