"""The one calculation on an image's pixels. Arrays, dask chunks and files all go through it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._images.blocks import Blocks, Box, Shape
from .._limits import MEBIBYTE
from .._observation.offsets import OffsetMap
from .._types import Array, DType
from .arithmetic import BLOCK_SIZE, Arithmetic, Arrays


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each block's temporaries to the system, to fault them in again.

    It keeps twice the largest allocation that it has seen freed. Elsewhere this does nothing.
    """
    np.empty(16 * MEBIBYTE, np.uint8)


@dataclass(frozen=True)
class Calculation:
    """Arithmetic bound to an image's axes. It pickles, and holds no changing state."""

    shape: Shape
    dtype: DType
    channel_axis: int | None
    offsets: OffsetMap
    arithmetic: Arithmetic

    @property
    def sky_axes(self) -> tuple[int, int]:
        return self.offsets.grid.array_axes

    def blocks(self, tile: Shape | None = None) -> Blocks:
        """Return the image's blocks, ordered so that neighbours share their part of the sky."""
        return Blocks(self.shape, BLOCK_SIZE, slow=self.sky_axes, tile=tile)

    def sky_of(self, box: Box) -> Box:
        """Return a box's rows and columns."""
        return tuple(box[axis] for axis in self.sky_axes)

    def offset2_in(self, box: Box) -> Array:
        """Return the squared offsets in a box, with a length of 1 along the other axes."""
        keep_freed_memory()
        rows, columns = self.sky_of(box)
        other_axes = [axis for axis in range(len(self.shape)) if axis not in self.sky_axes]
        return np.expand_dims(self.offsets.squared(rows, columns, self.dtype), other_axes)

    def with_offsets(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Array]]:
        """Pair each box with its squared offsets, computed once for a run on the same sky."""
        last_sky = None
        for box in boxes:
            if self.sky_of(box) != last_sky:
                last_sky = self.sky_of(box)
                offset2 = self.offset2_in(box)
            yield box, offset2

    def _channel_numbers(self, box: Box, piece: Box) -> Array:
        """Return the channels in a piece of a box, with a length of 1 along the other axes."""
        shape = [1] * len(self.shape)
        if self.channel_axis is None:
            return np.zeros(shape, int)
        part = piece[self.channel_axis]
        shape[self.channel_axis] = -1
        return (np.arange(part.start, part.stop) + box[self.channel_axis].start).reshape(shape)

    def apply(self, box: Box, offset2: Array, inputs: Arrays, outputs: Arrays) -> None:
        """Fill the outputs, which like the inputs have the shape of the box."""
        pieces = Blocks(outputs[0].shape, self.arithmetic.piece_size, slow=self.sky_axes)
        # Far outside the beam the polynomials overflow; those pixels are blanked.
        with np.errstate(all="ignore"):
            for piece in pieces:
                on_sky = tuple(
                    part if axis in self.sky_axes else slice(None)
                    for axis, part in enumerate(piece)
                )
                self.arithmetic(
                    offset2[on_sky],
                    self._channel_numbers(box, piece),
                    [array[piece] for array in inputs],
                    [array[piece] for array in outputs],
                )
