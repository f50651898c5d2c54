"""The pixels of a tile-compressed FITS image."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import BinaryIO

import numpy as np
from astropy.io import fits

from ..._errors import PrimaryBeamError
from ..._quantities import Array
from ..blocks import Box, box_shape
from ..encoding import Encoding
from ..header import tolerating_bad_cards
from ..pixels import Pixels, Reader
from .compressed_tiles import TileTable
from .shared_file import SharedFile

_ONE_AT_A_TIME = threading.Lock()  # in astropy's reader, threads only slow each other


@dataclass
class CompressedPixels(Pixels):
    """One HDU of a file, which messages call ``name``."""

    file: SharedFile
    name: str
    index: int
    shape: tuple[int, ...]
    encoding: Encoding
    stored_tile: tuple[int, ...]
    table: TileTable | None

    @property
    def tile(self) -> tuple[int, ...]:
        return (*self.stored_tile[:-1], self.shape[-1])

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each codec has its own
            raise PrimaryBeamError(
                f"{self.name} has damaged compressed data ({error}). Copy or fetch it again."
            ) from error

    def plain_header(self) -> fits.Header:
        """Return the header that the image has once it is unpacked."""
        with self.file.open() as stream, self._unpacking(), tolerating_bad_cards():
            packed = fits.open(stream, do_not_scale_image_data=True)[self.index].header
            header = fits.ImageHDU(np.broadcast_to(self.encoding.stored.type(0), self.shape)).header
            header.extend(packed.copy(strip=True), strip=False, end=True)
        return header

    def _from_table(self, table: TileTable, stream: BinaryIO, box: Box) -> Array:
        counts = [
            -(-length // step) for length, step in zip(self.shape, self.stored_tile, strict=True)
        ]
        # Along each axis: the tiles that the box touches, as a number and a place among them.
        axes = [
            [
                (
                    n * prod(counts[axis + 1 :]),
                    slice(at := (n - part.start // step) * step, at + min(step, length - n * step)),
                )
                for n in range(part.start // step, -(-part.stop // step))
            ]
            for axis, (part, step, length) in enumerate(
                zip(box, self.stored_tile, self.shape, strict=True)
            )
        ]
        by_shape = defaultdict(list)
        for tile in product(*axes):
            numbers, place = zip(*tile, strict=True)
            by_shape[box_shape(place)].append((sum(numbers), place))
        joined = np.empty(
            [axis[-1][1].stop for axis in axes], self.encoding.stored.newbyteorder("=")
        )
        for shape, tiles in by_shape.items():
            values = table.read(stream, [number for number, _ in tiles], prod(shape))
            for (_, place), each in zip(tiles, values.reshape(-1, *shape), strict=True):
                joined[place] = each
        starts = (part.start % step for part, step in zip(box, self.stored_tile, strict=True))
        return joined[
            tuple(slice(at, at + n) for at, n in zip(starts, box_shape(box), strict=True))
        ]

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        with ExitStack() as stack:
            stream = stack.enter_context(self.file.open())
            if self.table:
                stored: Reader = partial(self._from_table, self.table, stream)
            else:
                hdus = stack.enter_context(fits.open(stream, do_not_scale_image_data=True))
                stored = hdus[self.index].section.__getitem__

            def read(box: Box) -> Array:
                with self._unpacking(), nullcontext() if self.table else _ONE_AT_A_TIME:
                    return self.encoding.decode(stored(box))

            yield read
