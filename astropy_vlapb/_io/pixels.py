"""The one way to read pixels, and those that lie in an array or in a plain FITS file."""

from __future__ import annotations

import os
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Literal

import numpy as np
from astropy.io import fits

from .._blocks import Blocks, Box, Shape, box_shape, first_index, run_length, shifted
from .._errors import FileAccessError, PrimaryBeamError
from .._types import Array, DType
from .header import ImageHeader

if TYPE_CHECKING:
    from .._types import PixelArray


BITPIX_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
BITS_PER_BYTE = 8

# FITS has no such types: astropy makes them by adding BZERO, and keeps the cards.
_SHIFTED_BY_ASTROPY = ("i1", "u2", "u4", "u8")
_DESCRIBING_OLD_PIXELS = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")


@dataclass(frozen=True)
class Encoding:
    """A storage type with FITS's BSCALE, BZERO and BLANK."""

    stored: DType
    scale: float = 1.0
    zero: float = 0.0
    blank: int | None = None

    @classmethod
    def from_header(cls, header: ImageHeader, stored: DType) -> Encoding:
        for key in ("BSCALE", "BZERO"):
            if header.text(key) and header.number(key) is None:
                raise header.error(f"has {key} = {header.text(key)!r}. Make it a number.")
        scale = header.number("BSCALE") or 1.0
        zero = header.number("BZERO") or 0.0
        blank = None
        if stored.kind in "iu" and header.number("BLANK") is not None:
            blank = int(header.values["BLANK"])  # not through a float, which would round it

        if f"{stored.kind}{stored.itemsize}" in _SHIFTED_BY_ASTROPY:
            return cls(stored, blank=None if blank is None else blank + int(zero))
        return cls(stored, scale, zero, blank)

    @property
    def floats(self) -> DType:
        """The narrowest floating type that holds the values."""
        return np.result_type(self.stored, np.float32).newbyteorder("=")

    def decode(self, stored: Array) -> Array:
        """Return the values of stored numbers, with NaN for blanks."""
        if self.stored.kind == "f" and self.scale == 1 and self.zero == 0:
            return stored
        values = (stored.astype(float) * self.scale + self.zero).astype(self.floats)
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values


def describe_floats(header: fits.Header, dtype: DType) -> None:
    """Make a header fit new floating-point pixels."""
    for key in _DESCRIBING_OLD_PIXELS:
        header.remove(key, ignore_missing=True, remove_all=True)
    if "BITPIX" in header:
        header["BITPIX"] = -BITS_PER_BYTE * dtype.itemsize


def blank_array(shape: Shape, dtype: DType) -> Array:
    """Return zeros that take no memory, from which astropy can make an HDU's header."""
    return np.broadcast_to(dtype.type(0), shape)


# --- Pixels, wherever they are kept.

Reader = Callable[[Box], Array]

_SAMPLED_AT_ONCE = 2**21  # pixels


class Pixels(ABC):
    """An image's pixels. They pickle, so any thread or worker can read them."""

    shape: Shape
    encoding: Encoding

    @property
    def is_lazy(self) -> bool:
        """Whether they are yet to be computed, as those of a dask array are."""
        return False

    @property
    def tile(self) -> Shape:
        """The shape of the tiles in which the pixels are cheap to read."""
        return (1,) * len(self.shape)

    @abstractmethod
    def reader(self) -> AbstractContextManager[Reader]:
        """Open the pixels. The reader returns any box as floats, with NaN for blanks.

        The floats may be in either byte order, and are not to be written to.
        """

    def sample(self, view: Sequence[int | slice]) -> Array:
        """Return a part that is thinned by the slices' steps, in little more memory than it."""
        wanted = []  # along each axis, the indices to take
        for length, part in zip(self.shape, view, strict=True):
            wanted.append(np.atleast_1d(np.arange(length)[part]))
        region = tuple(slice(int(indices[0]), int(indices[-1]) + 1) for indices in wanted)

        sample = np.empty([len(indices) for indices in wanted], self.encoding.floats)
        with self.reader() as read:
            for block in Blocks(box_shape(region), _SAMPLED_AT_ONCE, tile=self.tile):
                box = shifted(block, region)
                in_sample, in_box = _wanted_in_box(wanted, box)
                if sample[in_sample].size:
                    sample[in_sample] = read(box)[np.ix_(*in_box)]
        # As in numpy, an axis that was given a single index is dropped.
        return sample[tuple(slice(None) if isinstance(part, slice) else 0 for part in view)]


def _wanted_in_box(wanted: list[Array], box: Box) -> tuple[Box, list[Array]]:
    """Return which of each axis's sorted indices fall in a box, and their places within it."""
    among_wanted = []
    within_box = []
    for indices, part in zip(wanted, box, strict=True):
        first, stop = indices.searchsorted([part.start, part.stop])
        among_wanted.append(slice(first, stop))
        within_box.append(indices[first:stop] - part.start)
    return tuple(among_wanted), within_box


@dataclass
class ArrayPixels(Pixels):
    """Pixels in a numpy or dask array."""

    array: PixelArray
    encoding: Encoding

    def __post_init__(self) -> None:
        self.shape = self.array.shape

    @property
    def is_lazy(self) -> bool:
        return hasattr(self.array, "dask")

    @property
    def tile(self) -> Shape:
        return getattr(self.array, "chunksize", super().tile)

    def read(self, box: Box) -> Array:
        return self.encoding.decode(np.asarray(self.array[box]))

    def reader(self) -> AbstractContextManager[Reader]:
        return nullcontext(self.read)


# --- A file that workers on any machine open by its path.


def _checksum(stream: BinaryIO, start: int, size: int) -> int:
    stream.seek(start)
    return zlib.crc32(stream.read(size))


def read_into(stream: BinaryIO, target: Array, path: Path) -> None:
    """Fill a contiguous array from a stream, or refuse if the file has too few bytes left."""
    count = stream.readinto(target.reshape(-1).view("u1"))  # type: ignore[attr-defined]
    if count != target.nbytes:
        raise FileShrankError(f"{path} shrank while it was being read. Try again.")


class FileShrankError(PrimaryBeamError):
    """A file ends before the place that its description gives for some data."""


class SharedFile:
    """A path, with the file's size and a checksum of its first ``head`` bytes."""

    def __init__(self, path: Path, head: int) -> None:
        self.path = path.resolve()
        self._head = head
        with path.open("rb") as stream:
            self._identity = self._identify(stream)

    def _identify(self, stream: BinaryIO) -> tuple[int, int]:
        size = stream.seek(0, os.SEEK_END)
        return size, _checksum(stream, 0, self._head)

    def open(self, mode: Literal["rb", "r+b"] = "rb") -> BinaryIO:
        """Open the file, making sure that it is the one that the job was planned for."""
        try:
            stream = self.path.open(mode)
        except OSError as error:
            raise self._out_of_sight(error.strerror) from None
        if self._identify(stream) != self._identity:
            stream.close()
            raise self._out_of_sight("it finds a different file there")
        return stream

    def _out_of_sight(self, problem: str | None) -> FileAccessError:
        return FileAccessError(
            f"A worker cannot see {self.path} ({problem}). All workers need the input and the "
            "output's folder on a shared file system, under the same paths."
        )


# --- Reading and writing the pixels of an uncompressed FITS file, by position.

_SPOT_CHECK_PIXELS = 1024
_MIN_RUN_TO_READ = 2**13  # pixels; many shorter runs are quicker through a memory map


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

    def _runs(self, box: Box, stored: Array) -> Iterator[tuple[int, Array]]:
        """Return the parts of a box's array that are contiguous in the file, with their bytes."""
        length = run_length(stored.shape, self.shape)
        starts_in_box = np.unravel_index(np.arange(0, stored.size, length), stored.shape)
        pixels_from_corner = np.ravel_multi_index(starts_in_box, self.shape)
        positions = self._position(box) + pixels_from_corner * stored.itemsize
        return zip(positions.tolist(), stored.reshape(-1, length), strict=True)

    def _read(self, stream: BinaryIO, box: Box) -> Array:
        *others, columns = box
        width = self.shape[-1]
        has_most_of_rows = width / 2 < columns.stop - columns.start < width
        if has_most_of_rows:
            return self._read(stream, (*others, slice(0, width)))[..., columns]

        shape = box_shape(box)
        if run_length(shape, self.shape) < min(_MIN_RUN_TO_READ, prod(shape)):
            # A map that is dropped at once does not count towards the process's memory.
            mapped = np.memmap(stream, self.encoding.stored, "r", self.start, self.shape)
            return np.array(mapped[box], self.encoding.stored.newbyteorder("="))
        stored = np.empty(shape, self.encoding.stored)
        for position, run in self._runs(box, stored):
            stream.seek(position)
            read_into(stream, run, self.file.path)
        return stored

    def write(self, stream: BinaryIO, box: Box, values: Array) -> None:
        for position, run in self._runs(box, np.ascontiguousarray(values, self.encoding.stored)):
            stream.seek(position)
            stream.write(run.view("u1").data)

    def spot_check(self, stream: BinaryIO, box: Box) -> int:
        """Return a checksum of the start of a box."""
        count = min(run_length(box_shape(box), self.shape), _SPOT_CHECK_PIXELS)
        return _checksum(stream, self._position(box), count * self.encoding.stored.itemsize)
