"""Running the kernel over files. Each task reads and writes its own blocks."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from math import prod

import numpy as np

from .._errors import FileAccessError, PrimaryBeamError
from .._images.blocks import box_shape
from .._images.pixel_file import PixelFile
from .kernel import Kernel

_BLOCKS_PER_TASK = 64
_MOST_PENDING = 1024
_MOST_THREADS = 4  # more only queue for the disk
_SECONDS_TO_SETTLE = 10


@dataclass(frozen=True)
class Job:
    """A kernel between files."""

    kernel: Kernel
    sources: Sequence[PixelFile]
    targets: Sequence[PixelFile]

    def run(self, numbers: range) -> list[int]:
        """Process some blocks, and return checksums of the last. Running twice does no harm."""
        blocks = self.kernel.blocks()
        with ExitStack() as files:
            readers = [(file, files.enter_context(file.open("rb"))) for file in self.sources]
            writers = [(file, files.enter_context(file.open("r+b"))) for file in self.targets]
            # Fresh arrays for each block would cost a page fault for every 4 KB.
            size = prod(box_shape(blocks[0]))
            buffers = [np.empty(size, f.encoding.stored) for f in (*self.sources, *self.targets)]
            for box, offset2 in self.kernel.with_offsets(blocks[number] for number in numbers):
                shape = box_shape(box)
                arrays = (buffer[: prod(shape)].reshape(shape) for buffer in buffers)
                inputs = [file.read(stream, box, next(arrays)) for file, stream in readers]
                outputs = list(arrays)
                self.kernel.apply(box, offset2, inputs, outputs)
                for (file, stream), output in zip(writers, outputs, strict=True):
                    file.write(stream, box, output)
            return [file.spot_check(stream, box) for file, stream in writers]

    def confirm(self, numbers: range, checksums: object) -> None:
        """Make sure that what a worker wrote has reached the files that this process sees."""
        box, found = self.kernel.blocks()[numbers[-1]], []
        for file in self.targets:
            with file.open("rb") as stream:
                found.append(file.spot_check(stream, box))
        if found != checksums:
            raise FileAccessError(
                f"What a worker wrote did not arrive in {self.targets[0].path.parent}. All workers "
                "need that folder on a shared file system, under the same path."
            )


def _default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


@contextmanager
def _progress_bar(total: int, wanted: bool) -> Iterator[Callable[[int], object]]:
    if not (wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules)):
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, leave=False, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield bar.update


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


def run_job(job: Job, executor: Executor | None, progress: bool) -> None:
    """Run all blocks on an executor, or on a few threads."""
    total = len(job.kernel.blocks())
    step = max(1, min(_BLOCKS_PER_TASK, total // 16))
    tasks = (range(start, min(start + step, total)) for start in range(0, total, step))
    pending: dict[Future[list[int]], range] = {}
    with ExitStack() as stack:
        executor = executor or stack.enter_context(ThreadPoolExecutor(_default_threads()))
        advance = stack.enter_context(_progress_bar(total, progress))
        try:
            while True:
                for numbers in islice(tasks, _MOST_PENDING - len(pending)):
                    pending[executor.submit(job.run, numbers)] = numbers
                if not pending:
                    return
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    numbers = pending.pop(future)
                    job.confirm(numbers, _result(future))
                    advance(len(numbers))
        finally:
            # Tasks that have started still hold the files that are about to be removed.
            wait([future for future in pending if not future.cancel()], _SECONDS_TO_SETTLE)
