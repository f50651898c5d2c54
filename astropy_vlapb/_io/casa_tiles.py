"""Arrays in CASA's tiled storage.

The array is cut into tiles of one shape, and those at its edges are padded to that shape. In the
file, tile follows tile with nothing between. The tiles, and the elements within each, are in
numpy's order. Booleans are bits, the lowest first, and each of their tiles fills whole bytes.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from math import prod
from typing import BinaryIO, NamedTuple

import numpy as np

from .._blocks import Box, Shape, box_shape, ceil_divide, run_length, tile_counts, whole
from .._types import Array, DType
from .pixels import BITS_PER_BYTE, Encoding, Pixels, Reader, SharedFile, read_into

# A box of an image is written plane by plane, and shorter writes than this are slow.
_MIN_RUN_PIXELS = 2**17
_USUAL_BOX_PIXELS = 2**21
_MAX_BOX_PIXELS = 2**22


def numpy_order(casa_shape: Array) -> Shape:
    """Return a shape as numpy gives it. CASA lists the fastest axis first."""
    return tuple(casa_shape.tolist()[::-1])


class _AxisCut(NamedTuple):
    """How to get a range of one axis out of the tiles."""

    tiles: slice  # which tiles hold it
    in_each_tile: slice  # what to take of each
    in_joined_tiles: slice  # the range within what was taken


def _cut(wanted: slice, step: int) -> _AxisCut:
    tiles = slice(wanted.start // step, ceil_divide(wanted.stop, step))
    origin = tiles.start * step
    inside = slice(wanted.start - origin, wanted.stop - origin)
    if tiles.stop - tiles.start == 1:
        return _AxisCut(tiles, in_each_tile=inside, in_joined_tiles=slice(None))
    return _AxisCut(tiles, in_each_tile=slice(None), in_joined_tiles=inside)


def _join(tiles: Array) -> Array:
    """Return a new array from one whose first axes number the tiles, and the rest lie in each."""
    ndim = tiles.ndim // 2
    dtype = tiles.dtype
    joined_shape = np.multiply(tiles.shape[:ndim], tiles.shape[ndim:])
    if tiles.strides[-1] == tiles.itemsize:  # numpy moves a tile's row faster as one item
        tiles = tiles.view(f"V{tiles.shape[-1] * tiles.itemsize}")
    paired_axes = []
    for axis in range(ndim):
        paired_axes += [axis, ndim + axis]
    return tiles.transpose(paired_axes).copy().view(dtype).reshape(joined_shape)


@dataclass(frozen=True)
class TiledArray:
    """An array in one file of tiles."""

    file: SharedFile
    shape: Shape
    tile: Shape
    dtype: DType

    @property
    def _tile_counts(self) -> Shape:
        return tile_counts(self.shape, self.tile)

    @property
    def _tile_bytes(self) -> int:
        size = prod(self.tile)
        if self.dtype == bool:
            return ceil_divide(size, BITS_PER_BYTE)
        return size * self.dtype.itemsize

    @property
    def file_size(self) -> int:
        """The number of bytes that the file should have."""
        return prod(self._tile_counts) * self._tile_bytes

    def read(self, stream: BinaryIO, box: Box) -> Array:
        """Return a box in a new array."""
        cuts = [_cut(wanted, step) for wanted, step in zip(box, self.tile, strict=True)]
        which_tiles = tuple(cut.tiles for cut in cuts)
        in_each_tile = [cut.in_each_tile for cut in cuts]

        # A tile's planes lie along its first axis that is longer than 1. Only those from the
        # first that is wanted to the last are read.
        plane_axis = next((axis for axis, step in enumerate(self.tile) if step > 1), 0)
        first_plane, end_plane, _ = in_each_tile[plane_axis].indices(self.tile[plane_axis])
        plane_size = prod(self.tile[plane_axis + 1 :])
        elements = self._read_elements(
            stream, which_tiles, first_plane * plane_size, end_plane * plane_size
        )
        shape_read = list(self.tile)
        shape_read[plane_axis] = end_plane - first_plane
        in_each_tile[plane_axis] = slice(None)

        tiles = elements.reshape(*box_shape(which_tiles), *shape_read)
        joined = _join(tiles[*whole(box_shape(which_tiles)), *in_each_tile])
        return joined[tuple(cut.in_joined_tiles for cut in cuts)]

    def _read_elements(self, stream: BinaryIO, which_tiles: Box, start: int, stop: int) -> Array:
        """Return the same range of elements from each of some tiles, along a last axis."""
        if self.dtype != bool:
            size = self.dtype.itemsize
            return self._read_bytes(stream, which_tiles, start * size, stop * size).view(self.dtype)
        first_byte, first_bit = divmod(start, BITS_PER_BYTE)
        packed = self._read_bytes(stream, which_tiles, first_byte, ceil_divide(stop, BITS_PER_BYTE))
        bits = np.unpackbits(packed, axis=-1, bitorder="little")
        return bits[..., first_bit : first_bit + stop - start].view(bool)

    def _read_bytes(self, stream: BinaryIO, which_tiles: Box, start: int, stop: int) -> Array:
        """Return the same range of bytes from each of some tiles, along a last axis."""
        counts = box_shape(which_tiles)
        stored = np.empty((*counts, stop - start), "u1")
        tiles_per_read = 1
        if stop - start == self._tile_bytes:  # whole tiles that follow each other take one read
            tiles_per_read = run_length(counts, self._tile_counts)
        tile_numbers = np.ravel_multi_index(np.mgrid[which_tiles], self._tile_counts).ravel()
        first_tiles = tile_numbers[::tiles_per_read].tolist()
        for number, target in zip(first_tiles, stored.reshape(len(first_tiles), -1), strict=True):
            stream.seek(number * self._tile_bytes + start)
            read_into(stream, target, self.file.path)
        return stored


class CasaPixels(Pixels):
    """The pixels of a CASA image, which are blank where its mask is false."""

    def __init__(self, values: TiledArray, mask: TiledArray | None) -> None:
        self._values = values
        self._mask = mask
        self.shape = values.shape
        self.encoding = Encoding(values.dtype)

    @property
    def tile(self) -> Shape:
        """A strip of stored tiles across the image, high enough to be written quickly."""
        *planes, stored_rows, _ = np.minimum(self._values.tile, self.shape).tolist()
        height, width = self.shape[-2:]
        run_pixels = min(_MIN_RUN_PIXELS, _USUAL_BOX_PIXELS // prod(planes))
        n_strips = max(1, run_pixels // (stored_rows * width))
        tile = [*planes, min(height, stored_rows * n_strips), width]
        for axis in range(len(tile) - 1):  # a tile's own planes are contiguous, so it can be cut
            while tile[axis] > 1 and prod(tile) > _MAX_BOX_PIXELS:
                tile[axis] = ceil_divide(tile[axis], 2)
        return tuple(tile)

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        with ExitStack() as files:
            values_stream = files.enter_context(self._values.file.open())
            if self._mask:
                mask_stream = files.enter_context(self._mask.file.open())

            def read(box: Box) -> Array:
                values = self._values.read(values_stream, box)
                if self._mask:
                    is_valid = self._mask.read(mask_stream, box)
                    np.copyto(values, np.nan, where=~is_valid)
                return values

            yield read
