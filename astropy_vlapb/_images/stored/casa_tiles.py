"""Arrays in CASA's tiled storage: tile follows tile, and each is an array of its own."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from typing import Any, BinaryIO

import numpy as np

from ..._errors import PrimaryBeamError
from ..._quantities import Array
from ..blocks import Box, box_shape, run_length
from ..encoding import Encoding
from ..pixels import Pixels, Reader
from .shared_file import SharedFile

# A box of an image is written plane by plane, and shorter writes than this are slow.
_SHORTEST_RUN = 1 << 17
_USUAL_BOX, _LARGEST_BOX = 1 << 21, 1 << 22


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
        # Of each tile, only the planes from the first that is wanted to the last are read.
        lead = next((axis for axis, step in enumerate(self.tile) if step > 1), 0)
        first, last, _ = within[lead].indices(self.tile[lead])
        shape = (*self.tile[:lead], last - first, *self.tile[lead + 1 :])
        start, stop = (plane * prod(self.tile[lead + 1 :]) for plane in (first, last))
        if self.dtype == bool:
            packed = self._read_bytes(stream, which, start // 8, -(-stop // 8))
            tiles = np.unpackbits(packed, axis=-1, bitorder="little")[..., start % 8 :][
                ..., : stop - start
            ]
        else:
            tiles = self._read_bytes(
                stream, which, start * self.dtype.itemsize, stop * self.dtype.itemsize
            )
        counts, ndim = box_shape(which), len(box)
        within = (*within[:lead], slice(None), *within[lead + 1 :])
        tiles = tiles.view(self.dtype).reshape(*counts, *shape)[(..., *within)]
        lengths = np.multiply(counts, tiles.shape[ndim:])
        if tiles.strides[-1] == tiles.itemsize:  # numpy moves a tile's row faster as one item
            tiles = tiles.view(f"V{tiles.shape[-1] * tiles.itemsize}")
        woven = tiles.transpose([axis + part for axis in range(ndim) for part in (0, ndim)]).copy()
        return woven.view(self.dtype).reshape(lengths)[crop]

    def _read_bytes(self, stream: BinaryIO, which: Box, start: int, stop: int) -> Array:
        counts = box_shape(which)
        stored = np.empty((*counts, stop - start), "u1")
        run = run_length(counts, self._counts) if stop - start == self._tile_bytes else 1
        numbers = np.ravel_multi_index(np.mgrid[which], self._counts).ravel()[::run]
        for number, part in zip(numbers.tolist(), stored.reshape(len(numbers), -1), strict=True):
            stream.seek(number * self._tile_bytes + start)
            if stream.readinto(part) != part.size:  # type: ignore[attr-defined]
                raise PrimaryBeamError(
                    f"{self.file.path} shrank while it was being read. Try again."
                )
        return stored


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
        run = min(_SHORTEST_RUN, _USUAL_BOX // prod(planes))
        rows = min(self.shape[-2], rows * max(1, run // (rows * width)))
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
