"""Arrays in CASA's tiled storage: tile follows tile, and each is an array of its own."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from typing import Any, BinaryIO

import numpy as np

from .._quantities import Array
from .blocks import Box
from .encoding import Encoding
from .pixels import Pixels, Reader
from .shared_file import SharedFile

# A box of an image is written plane by plane, and shorter writes than this are slow.
_SHORTEST_RUN = 1 << 14
_LARGEST_BOX = 1 << 21


@dataclass(frozen=True)
class TiledArray:
    """One file of tiles. Booleans are bits, and each of their tiles fills whole bytes."""

    file: SharedFile
    shape: tuple[int, ...]
    tile: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def _counts(self) -> tuple[int, ...]:
        return tuple(-(-length // step) for length, step in zip(self.shape, self.tile, strict=True))

    @property
    def _tile_bytes(self) -> int:
        size = prod(self.tile)
        return -(-size // 8) if self.dtype == bool else size * self.dtype.itemsize

    @property
    def file_size(self) -> int:
        return prod(self._counts) * self._tile_bytes

    def read(self, stream: BinaryIO, box: Box) -> Array:
        """Return a box in a new array."""
        which, within, crop = zip(*map(_split, box, self.tile), strict=True)
        # A map that is dropped at once does not count towards the process's memory.
        tiles = np.asarray(np.memmap(stream, "u1", "r", 0, (*self._counts, self._tile_bytes)))[
            which
        ]
        counts, ndim = tiles.shape[:-1], len(box)
        if self.dtype == bool:
            tiles = np.unpackbits(tiles, axis=-1, count=prod(self.tile), bitorder="little")
        tiles = tiles.view(self.dtype).reshape(*counts, *self.tile)[(..., *within)]
        woven = tiles.transpose([axis + part for axis in range(ndim) for part in (0, ndim)]).copy()
        return woven.reshape(np.multiply(counts, tiles.shape[ndim:]))[crop]


def _split(part: slice, step: int) -> tuple[slice, slice, slice]:
    """Return the tiles that hold a range, what to take of each, and the range within those."""
    which = slice(part.start // step, -(-part.stop // step))
    inside = slice(part.start - which.start * step, part.stop - which.start * step)
    if which.stop - which.start == 1:
        return which, inside, slice(None)
    return which, slice(None), inside


class CasaPixels(Pixels):
    """The pixels of a CASA image, which are blank where its mask is false."""

    def __init__(self, values: TiledArray, mask: TiledArray | None) -> None:
        self._values, self._mask = values, mask
        self.shape, self.encoding = values.shape, Encoding(values.dtype)

    @property
    def tile(self) -> tuple[int, ...]:
        *planes, rows, _ = np.minimum(self._values.tile, self.shape).tolist()
        width = self.shape[-1]
        rows = min(self.shape[-2], rows * -(-_SHORTEST_RUN // (rows * width)))
        tile = [*planes, rows, width]
        for axis in range(len(tile) - 1):  # a tile's own planes are contiguous, so it can be cut
            while tile[axis] > 1 and prod(tile) > _LARGEST_BOX:
                tile[axis] = -(-tile[axis] // 2)
        return tuple(tile)

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        with (
            self._values.file.open() as values_stream,
            (self._mask or self._values).file.open() as mask_stream,
        ):

            def read(box: Box) -> Array:
                values = self._values.read(values_stream, box)
                if self._mask:
                    np.copyto(values, np.nan, where=~self._mask.read(mask_stream, box))
                return values

            yield read
