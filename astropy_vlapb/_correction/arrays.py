"""Running the kernel over numpy and dask arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import numpy as np

from .._images.encoding import Encoding
from .._quantities import Array
from .kernel import Kernel


def run_on_arrays(kernel: Kernel, inputs: Sequence[tuple[Any, Encoding]]) -> list[Any]:
    """Return the outputs for pixels and their encodings; they are lazy if any input is."""
    if any(hasattr(pixels, "dask") for pixels, _ in inputs):
        return _run_lazily(kernel, inputs)
    inputs = inputs if kernel.operation.reads_pixels else []
    outputs = [np.empty(kernel.shape, kernel.dtype) for _ in range(kernel.operation.n_outputs)]
    for box, offset2 in kernel.with_offsets(kernel.blocks()):
        values = [encoding.decode(np.asarray(pixels[box])) for pixels, encoding in inputs]
        kernel.apply(box, offset2, values, [output[box] for output in outputs])
    return outputs


@dataclass(frozen=True)
class _ChunkTask:
    kernel: Kernel
    encodings: list[Encoding]
    edges: list[Array]
    output: int

    def __call__(self, *chunks: Array, block_id: tuple[int, ...]) -> Array:
        kernel = self.kernel
        box = tuple(slice(*at[n : n + 2]) for at, n in zip(self.edges, block_id, strict=True))
        outputs = np.empty((kernel.operation.n_outputs, *chunks[0].shape), kernel.dtype)
        values = [e.decode(np.asarray(c)) for e, c in zip(self.encodings, chunks, strict=False)]
        kernel.apply(*next(kernel.with_offsets([box])), values, list(outputs))
        return outputs[self.output]


def _run_lazily(kernel: Kernel, inputs: Sequence[tuple[Any, Encoding]]) -> list[Any]:
    import dask.array as da

    arrays = [da.asarray(pixels) for pixels, _ in inputs]
    chunks = arrays[0].chunks
    if kernel.operation.reads_pixels:
        arrays, encodings = [a.rechunk(chunks) for a in arrays], [e for _, e in inputs]
    else:
        arrays, encodings = [da.zeros(kernel.shape, dtype=bool, chunks=chunks)], []
    edges = [np.cumsum((0, *sizes)) for sizes in chunks]
    return [
        da.map_blocks(
            _ChunkTask(kernel, encodings, edges, output),
            *arrays,
            meta=np.empty((0,) * len(kernel.shape), kernel.dtype),
            name=f"vlapb-{uuid4().hex}",
        )
        for output in range(kernel.operation.n_outputs)
    ]
