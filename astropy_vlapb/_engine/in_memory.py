"""Running a calculation over numpy and dask arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING
from uuid import uuid4

import numpy as np

from .._images.blocks import Box
from .._images.encoding import Encoding
from .._images.pixels import ArrayPixels
from .._types import Array
from .calculation import Calculation

if TYPE_CHECKING:
    from .._types import PixelArray


def run_on_arrays(calculation: Calculation, inputs: Sequence[ArrayPixels]) -> list[PixelArray]:
    """Return the outputs for some pixels; they are lazy if any input is."""
    if any(pixels.is_lazy for pixels in inputs):
        return _run_lazily(calculation, inputs)
    arithmetic = calculation.arithmetic
    sources = inputs if arithmetic.reads_pixels else []
    outputs = [np.empty(calculation.shape, calculation.dtype) for _ in range(arithmetic.n_outputs)]
    for box, offset2 in calculation.with_offsets(calculation.blocks()):
        values = [pixels.read(box) for pixels in sources]
        calculation.apply(box, offset2, values, [output[box] for output in outputs])
    return outputs


@dataclass
class _ChunkTask:
    """Computes one chunk of one output. Users may have pickled one inside a lazy result."""

    calculation: Calculation
    encodings: list[Encoding]  # of the inputs, or none if the pixels are not read
    edges: list[Array]  # of the chunks, along each axis
    output: int
    _last_offsets: tuple[Box, Array] | None = None  # most chunks have the sky of the one before

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last_offsets": None}

    def _offset2_in(self, box: Box) -> Array:
        sky = self.calculation.sky_of(box)
        last = self._last_offsets  # read once, since another thread may replace it
        if last is None or last[0] != sky:
            last = (sky, self.calculation.offset2_in(box))
            self._last_offsets = last
        return last[1]

    def __call__(self, *chunks: Array, block_id: tuple[int, ...]) -> Array:
        calculation = self.calculation
        places = zip(self.edges, block_id, strict=True)
        box = tuple(slice(edges[number], edges[number + 1]) for edges, number in places)
        stored = zip(self.encodings, chunks, strict=False)
        values = [encoding.decode(np.asarray(chunk)) for encoding, chunk in stored]
        outputs = np.empty((calculation.arithmetic.n_outputs, *chunks[0].shape), calculation.dtype)
        calculation.apply(box, self._offset2_in(box), values, list(outputs))
        return outputs[self.output]


def _run_lazily(calculation: Calculation, inputs: Sequence[ArrayPixels]) -> list[PixelArray]:
    import dask.array as da

    chunks = da.asarray(inputs[0].array).chunks
    if calculation.arithmetic.reads_pixels:
        arrays = [da.asarray(pixels.array).rechunk(chunks) for pixels in inputs]
        encodings = [pixels.encoding for pixels in inputs]
    else:  # a stand-in gives the chunks their shapes, and the input stays unread
        arrays = [da.zeros(calculation.shape, dtype=bool, chunks=chunks)]
        encodings = []
    edges = [np.cumsum((0, *lengths)) for lengths in chunks]
    meta = np.empty((0,) * len(calculation.shape), calculation.dtype)

    outputs = []
    for output in range(calculation.arithmetic.n_outputs):
        task = _ChunkTask(calculation, encodings, edges, output)
        outputs.append(da.map_blocks(task, *arrays, meta=meta, name=f"vlapb-{uuid4().hex}"))
    return outputs
