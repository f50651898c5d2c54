"""The pixels of a tile-compressed FITS image."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import BinaryIO

import numpy as np
from astropy.io import fits

from ..._errors import PrimaryBeamError
from ..._types import Array
from ..blocks import Box, Shape, box_shape, ceil_divide, relative_to, slices, tile_counts
from ..encoding import Encoding, blank_array
from ..header import tolerating_bad_cards
from ..pixels import Pixels, Reader
from .compressed_tiles import TileTable
from .shared_file import SharedFile

_ASTROPY_LOCK = threading.Lock()  # in astropy's reader, threads only slow each other


@dataclass
class CompressedPixels(Pixels):
    """The image in HDU number ``index`` of a file, which messages call ``name``."""

    file: SharedFile
    name: str
    index: int
    shape: Shape
    encoding: Encoding
    stored_tile: Shape
    table: TileTable | None  # None for a rarer kind of compression, which astropy unpacks

    @property
    def tile(self) -> Shape:
        return (*self.stored_tile[:-1], self.shape[-1])

    @contextmanager
    def _explaining_damage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each codec has its own
            raise PrimaryBeamError(
                f"{self.name} has damaged compressed data ({error}). Copy or fetch it again."
            ) from error

    def plain_header(self) -> fits.Header:
        """Return the header that the image has once it is unpacked."""
        with self.file.open() as stream, self._explaining_damage(), tolerating_bad_cards():
            packed = fits.open(stream, do_not_scale_image_data=True)[self.index].header
            header = fits.ImageHDU(blank_array(self.shape, self.encoding.stored)).header
            header.extend(packed.copy(strip=True), strip=False, end=True)
        return header

    def _whole_tiles_around(self, box: Box) -> Box:
        """Return the smallest box of whole tiles that holds a box."""
        around = []
        for part, step, length in zip(box, self.stored_tile, self.shape, strict=True):
            start = part.start // step * step
            stop = min(ceil_divide(part.stop, step) * step, length)
            around.append(slice(start, stop))
        return tuple(around)

    def _tiles_by_shape(self, region: Box) -> dict[Shape, list[tuple[int, Box]]]:
        """Return each tile's row of the table and its place in a region of whole tiles.

        Tiles at the image's edges are smaller, and only those of one shape are unpacked together.
        """
        counts = tile_counts(self.shape, self.stored_tile)
        along_axes = []  # for each axis, each tile's share of the row number, and its slice
        for axis, (part, step) in enumerate(zip(region, self.stored_tile, strict=True)):
            rows_per_step = prod(counts[axis + 1 :])
            first_tile = part.start // step
            places = enumerate(slices(part.stop - part.start, step), start=first_tile)
            along_axes.append([(tile * rows_per_step, place) for tile, place in places])

        tiles = defaultdict(list)
        for along_each_axis in product(*along_axes):
            row_shares, place = zip(*along_each_axis, strict=True)
            tiles[box_shape(place)].append((sum(row_shares), place))
        return tiles

    def _read_with_table(self, table: TileTable, stream: BinaryIO, box: Box) -> Array:
        region = self._whole_tiles_around(box)
        unpacked = np.empty(box_shape(region), self.encoding.stored.newbyteorder("="))
        for shape, tiles in self._tiles_by_shape(region).items():
            rows = [row for row, _ in tiles]
            values = table.read(stream, rows, prod(shape)).reshape(-1, *shape)
            for (_, place), tile in zip(tiles, values, strict=True):
                unpacked[place] = tile
        return unpacked[relative_to(box, region)]

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        with ExitStack() as stack:
            stream = stack.enter_context(self.file.open())
            if self.table is None:
                hdus = stack.enter_context(fits.open(stream, do_not_scale_image_data=True))
                section = hdus[self.index].section

            def read(box: Box) -> Array:
                with self._explaining_damage():
                    if self.table is not None:
                        return self.encoding.decode(self._read_with_table(self.table, stream, box))
                    with _ASTROPY_LOCK:
                        return self.encoding.decode(section[box])

            yield read
