"""Running the kernel over numpy and dask arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any
from uuid import uuid4

import numpy as np

from .._images.encoding import Encoding
from .._quantities import Array
from .kernel import Kernel

_LARGEST_CHUNK = 1 << 24
_SMALL_PLANE = 1 << 16
_MANY_CHUNKS = 256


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


def _plane_chunks(pixels: Any) -> tuple[int, int, int]:
    """Return a chunk shape with which reading one channel reads one channel."""
    channels, _, width = pixels.shape
    # Thousands of tiny chunks would cost more than reading a few planes too many.
    together = min(_SMALL_PLANE // prod(pixels.shape[1:]), channels // _MANY_CHUNKS)
    return max(1, min(together, pixels.chunksize[0])), max(1, _LARGEST_CHUNK // width), -1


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
    chunks = _plane_chunks(arrays[0])
    if kernel.operation.reads_pixels:
        arrays, encodings = [a.rechunk(chunks) for a in arrays], [e for _, e in inputs]
    else:
        arrays, encodings = [da.zeros(kernel.shape, dtype=bool, chunks=chunks)], []
    edges = [np.cumsum((0, *sizes)) for sizes in arrays[0].chunks]
    return [
        da.map_blocks(
            _ChunkTask(kernel, encodings, edges, output),
            *arrays,
            meta=np.empty((0,) * len(kernel.shape), kernel.dtype),
            name=f"vlapb-{uuid4().hex}",
        )
        for output in range(kernel.operation.n_outputs)
    ]
