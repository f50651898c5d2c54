"""Reading and writing the pixels of an uncompressed FITS file, by position."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ..._errors import PrimaryBeamError
from ..._quantities import Array
from ..blocks import Box, box_shape, first_index, is_contiguous, run_length
from ..encoding import Encoding
from ..pixels import Pixels, Reader
from .shared_file import SharedFile, checksum


@dataclass
class FitsPixels(Pixels):
    """Where an image's pixels lie in an uncompressed file."""

    file: SharedFile
    start: int
    shape: tuple[int, ...]
    encoding: Encoding

    def _position(self, box: Box) -> int:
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
        if stream.readinto(stored.reshape(-1).view("u1")) != stored.nbytes:  # type: ignore[attr-defined]
            raise PrimaryBeamError(f"{self.file.path} shrank while it was being read. Try again.")
        return stored

    def write(self, stream: BinaryIO, box: Box, values: Array) -> None:
        stored = np.ascontiguousarray(values, self.encoding.stored)
        length = run_length(stored.shape, self.shape)
        firsts = np.unravel_index(np.arange(0, stored.size, length), stored.shape)
        positions = self._position(box) + np.ravel_multi_index(firsts, self.shape) * stored.itemsize
        for position, run in zip(
            positions.tolist(), stored.reshape(-1, length).view("u1"), strict=True
        ):
            stream.seek(position)
            stream.write(run.data)

    def spot_check(self, stream: BinaryIO, box: Box) -> int:
        """Return a checksum of the start of a box."""
        size = min(run_length(box_shape(box), self.shape), 1024) * self.encoding.stored.itemsize
        return checksum(stream, self._position(box), size)
