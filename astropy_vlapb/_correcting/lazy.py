"""Lazy results: dask arrays, whose chunks are computed when they are asked for.

Users pickle such results, and with them the work on a chunk. So `_pickled_names` must follow any
change to the classes that do that work.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING
from uuid import uuid4

import numpy as np

from .._blocks import Box, box_shape
from .._io.pixels import ArrayPixels, Encoding, Pixels
from .._types import Array, DType
from .arithmetic import Calculation

if TYPE_CHECKING:
    import dask.array as da

    from .._types import PixelArray

# Work on a chunk takes the chunk's box in the result, and the inputs' chunks.
ChunkWork = Callable[[Box, Sequence[Array]], Array]
Chunks = tuple[tuple[int, ...], ...]  # the chunks' lengths along each axis


@dataclass
class ChunkTask:
    """What dask calls for each chunk."""

    work: ChunkWork
    edges: list[Array]  # of the result's chunks, along each axis

    def __call__(self, *chunks: Array, block_id: tuple[int, ...]) -> Array:
        places = zip(self.edges, block_id, strict=True)
        box = tuple(slice(int(edges[number]), int(edges[number + 1])) for edges, number in places)
        return self.work(box, [np.asarray(chunk) for chunk in chunks])


def lazy_result(
    work: ChunkWork, inputs: Sequence[da.Array], chunks: Chunks, dtype: DType
) -> da.Array:
    """Return a dask array with one chunk for each of the inputs'. Any new axes come first."""
    import dask.array as da

    task = ChunkTask(work, [np.cumsum((0, *lengths)) for lengths in chunks])
    meta = np.empty((0,) * len(chunks), dtype)
    return da.map_blocks(task, *inputs, chunks=chunks, meta=meta, name=f"vlapb-{uuid4().hex}")


@dataclass
class _CalculateChunk:
    """The work on a chunk of one of a calculation's outputs."""

    calculation: Calculation
    encodings: list[Encoding]  # of the inputs, or none if the pixels are not read
    output: int
    _last_places: tuple[Box, Array] | None = None  # most chunks have the sky of the one before

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last_places": None}

    def _places_in(self, box: Box) -> Array:
        sky = self.calculation.sky_of(box)
        last = self._last_places  # read once, since another thread may replace it
        if last is None or last[0] != sky:
            last = (sky, self.calculation.places_in(box))
            self._last_places = last
        return last[1]

    def __call__(self, box: Box, chunks: Sequence[Array]) -> Array:
        calculation = self.calculation
        stored = zip(self.encodings, chunks, strict=False)
        values = [encoding.decode(chunk) for encoding, chunk in stored]
        outputs = np.empty((calculation.arithmetic.n_outputs, *box_shape(box)), calculation.dtype)
        calculation.apply(box, self._places_in(box), values, list(outputs))
        return outputs[self.output]


@dataclass
class _ReadChunk:
    """The work that reads a chunk of pixels that are in no array."""

    pixels: Pixels

    def __call__(self, box: Box, chunks: Sequence[Array]) -> Array:
        with self.pixels.reader() as read:
            return read(box)


def calculate_lazily(calculation: Calculation, inputs: Sequence[Pixels]) -> list[PixelArray]:
    """Return a calculation's outputs, chunked as its first input is."""
    import dask.array as da

    assert isinstance(inputs[0], ArrayPixels)
    chunks = da.asarray(inputs[0].array).chunks
    stand_in = da.zeros(calculation.shape, dtype=bool, chunks=chunks)  # which only gives the chunks
    arrays = []
    encodings = []
    for pixels in inputs if calculation.arithmetic.reads_pixels else []:
        if isinstance(pixels, ArrayPixels):
            arrays.append(da.asarray(pixels.array).rechunk(chunks))
            encodings.append(pixels.encoding)
        else:
            floats = pixels.encoding.floats
            arrays.append(lazy_result(_ReadChunk(pixels), [stand_in], chunks, floats))
            encodings.append(Encoding(floats))
    return [
        lazy_result(
            _CalculateChunk(calculation, encodings, output),
            arrays or [stand_in],
            chunks,
            calculation.dtype,
        )
        for output in range(calculation.arithmetic.n_outputs)
    ]
