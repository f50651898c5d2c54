"""Running the kernel over numpy and dask arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import numpy as np

from .._images.blocks import Box
from .._images.encoding import Encoding
from .._images.pixels import ArrayPixels
from .._types import Array
from .calculation import Calculation


def run_on_arrays(kernel: Calculation, inputs: Sequence[ArrayPixels]) -> list[Any]:
    """Return the outputs for some pixels; they are lazy if any input is."""
    if any(pixels.is_lazy for pixels in inputs):
        return _run_lazily(kernel, inputs)
    inputs = inputs if kernel.arithmetic.reads_pixels else []
    outputs = [np.empty(kernel.shape, kernel.dtype) for _ in range(kernel.arithmetic.n_outputs)]
    for box, offset2 in kernel.with_offsets(kernel.blocks()):
        values = [pixels.read(box) for pixels in inputs]
        kernel.apply(box, offset2, values, [output[box] for output in outputs])
    return outputs


@dataclass
class _ChunkTask:
    calculation: Calculation
    encodings: list[Encoding]
    edges: list[Array]
    output: int
    _last_offsets: tuple[Box, Array] | None = (
        None  # most chunks cover the same sky as the one before
    )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last_offsets": None}

    def _offsets(self, box: Box) -> Array:
        sky, last = tuple(box[axis] for axis in self.calculation.sky_axes), self._last_offsets
        if last is None or last[0] != sky:
            last = self._last_offsets = sky, next(self.calculation.with_offsets([box]))[1]
        return last[1]

    def __call__(self, *chunks: Array, block_id: tuple[int, ...]) -> Array:
        kernel = self.calculation
        box = tuple(slice(*at[n : n + 2]) for at, n in zip(self.edges, block_id, strict=True))
        outputs = np.empty((kernel.arithmetic.n_outputs, *chunks[0].shape), kernel.dtype)
        values = [e.decode(np.asarray(c)) for e, c in zip(self.encodings, chunks, strict=False)]
        kernel.apply(box, self._offsets(box), values, list(outputs))
        return outputs[self.output]


def _run_lazily(kernel: Calculation, inputs: Sequence[ArrayPixels]) -> list[Any]:
    import dask.array as da

    arrays = [da.asarray(pixels.array) for pixels in inputs]
    chunks = arrays[0].chunks
    if kernel.arithmetic.reads_pixels:
        arrays, encodings = [a.rechunk(chunks) for a in arrays], [p.encoding for p in inputs]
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
        for output in range(kernel.arithmetic.n_outputs)
    ]
