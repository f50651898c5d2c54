"""Reading and writing the pixels of an uncompressed FITS file, by position."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ..._types import Array
from ..blocks import Box, Shape, box_shape, first_index, is_contiguous, run_length
from ..encoding import Encoding
from ..pixels import Pixels, Reader
from .shared_file import SharedFile, checksum, read_into

_SPOT_CHECK_PIXELS = 1024


@dataclass
class FitsPixels(Pixels):
    """An image's pixels in an uncompressed file, from the byte ``start`` on."""

    file: SharedFile
    start: int
    shape: Shape
    encoding: Encoding

    def _position(self, box: Box) -> int:
        """Return the byte at which a box starts."""
        return self.start + first_index(box, self.shape) * self.encoding.stored.itemsize

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        with self.file.open() as stream:
            yield lambda box: self.encoding.decode(self._read(stream, box))

    def _read(self, stream: BinaryIO, box: Box) -> Array:
        if not is_contiguous(box, self.shape):
            # A map that is dropped at once does not count towards the process's memory.
            mapped = np.memmap(stream, self.encoding.stored, "r", self.start, self.shape)
            return np.array(mapped[box], self.encoding.stored.newbyteorder("="))
        stored = np.empty(box_shape(box), self.encoding.stored)
        stream.seek(self._position(box))
        read_into(stream, stored, self.file.path)
        return stored

    def write(self, stream: BinaryIO, box: Box, values: Array) -> None:
        """Write a box, one contiguous run at a time."""
        stored = np.ascontiguousarray(values, self.encoding.stored)
        length = run_length(stored.shape, self.shape)
        runs = stored.reshape(-1, length).view("u1")
        starts_in_box = np.unravel_index(np.arange(0, stored.size, length), stored.shape)
        pixels_from_corner = np.ravel_multi_index(starts_in_box, self.shape)
        positions = self._position(box) + pixels_from_corner * stored.itemsize
        for position, run in zip(positions.tolist(), runs, strict=True):
            stream.seek(position)
            stream.write(run.data)

    def spot_check(self, stream: BinaryIO, box: Box) -> int:
        """Return a checksum of the start of a box."""
        count = min(run_length(box_shape(box), self.shape), _SPOT_CHECK_PIXELS)
        return checksum(stream, self._position(box), count * self.encoding.stored.itemsize)
