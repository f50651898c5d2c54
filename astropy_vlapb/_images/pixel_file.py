"""Reading and writing a file's pixels by position, from any thread or machine."""

import ctypes
import os
import shutil
import sys
import zlib
from contextlib import suppress
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from .._errors import FileAccessError, PrimaryBeamError
from .._quantities import Array
from .blocks import Blocks, Box, box_shape, first_index, shifted
from .cards import tolerating_bad_cards
from .encoding import Encoding
from .layout import RECORD, Unit, padded


def _checksum(stream: BinaryIO, start: int, size: int) -> int:
    stream.seek(start)
    return zlib.crc32(stream.read(size))


@dataclass(frozen=True)
class PixelFile:
    """Where an image's pixels lie in an uncompressed file."""

    path: Path
    start: int
    shape: tuple[int, ...]
    encoding: Encoding
    identity: tuple[int, int]

    @classmethod
    def at(cls, path: Path, start: int, shape: tuple[int, ...], encoding: Encoding) -> "PixelFile":
        with path.open("rb") as stream:
            return cls(path.resolve(), start, shape, encoding, _identity(stream, start))

    def open(self, mode: str) -> BinaryIO:
        """Open the file, making sure that it is the one that the job was planned for."""
        try:
            stream: Any = self.path.open(mode)
        except OSError as error:
            problem = error.strerror
        else:
            if _identity(stream, self.start) == self.identity:
                return stream
            stream.close()
            problem = "it finds a different file there"
        raise FileAccessError(
            f"A worker cannot see {self.path} ({problem}). All workers need the input and the "
            "output's folder on a shared file system, under the same paths."
        )

    def position(self, box: Box) -> int:
        return self.start + first_index(box, self.shape) * self.encoding.stored.itemsize

    def read(self, stream: BinaryIO, box: Box, stored: Array) -> Array:
        """Read a contiguous block into an array of the stored type, and return its values."""
        stream.seek(self.position(box))
        if stream.readinto(stored.reshape(-1).view("u1")) != stored.nbytes:  # type: ignore[attr-defined]
            raise PrimaryBeamError(f"{self.path} shrank while it was being read. Try again.")
        return self.encoding.decode(stored)

    def write(self, stream: BinaryIO, box: Box, stored: Array) -> None:
        stream.seek(self.position(box))
        stream.write(stored.reshape(-1).view("u1").data)

    def write_anywhere(self, stream: BinaryIO, box: Box, values: Array) -> None:
        """Write a box that need not be contiguous in the file."""
        stored = np.ascontiguousarray(values, self.encoding.stored)
        cut = [axis for axis, length in enumerate(self.shape) if stored.shape[axis] != length]
        for run in Blocks(stored.shape, prod(stored.shape[max(cut, default=0) :])):
            self.write(stream, shifted(run, box), stored[run])

    def spot_check(self, stream: BinaryIO, box: Box) -> int:
        """Return a checksum of the start of a contiguous block."""
        size = min(prod(box_shape(box)), 1024) * self.encoding.stored.itemsize
        return _checksum(stream, self.position(box), size)

    def sample(self, view: tuple[int | slice, ...]) -> Array:
        """Return any part of the image, reading no more of it than that."""
        mapped = np.memmap(self.path, self.encoding.stored, "r", self.start, self.shape)
        return self.encoding.decode(np.array(mapped[view]))


def _identity(stream: BinaryIO, start: int) -> tuple[int, int]:
    return stream.seek(0, os.SEEK_END), _checksum(stream, 0, start)


def header_bytes(header: fits.Header) -> bytes:
    with tolerating_bad_cards():
        try:
            return bytes(header.tostring(), "ascii")
        except (fits.VerifyError, ValueError) as error:
            raise PrimaryBeamError(
                f"The header cannot be written: {error} Mend that card."
            ) from None


def _copy(source: BinaryIO, target: BinaryIO, start: int, stop: int) -> None:
    source.seek(start)
    for position in range(start, stop, 1 << 20):
        target.write(source.read(min(1 << 20, stop - position)))


def _reserve(stream: BinaryIO, start: int, size: int) -> None:
    """Allocate disk blocks at once, which more than halves the cost of writing them.

    It is only a hint. ``os.posix_fallocate`` would not do: where a file system lacks the call, as
    on some clusters, it writes to every block instead.
    """
    if sys.platform == "linux":
        with suppress(AttributeError):
            allocate = ctypes.CDLL(None).fallocate64
            allocate(stream.fileno(), 0, ctypes.c_int64(start), ctypes.c_int64(size))


def lay_out(
    path: Path,
    header: fits.Header,
    shape: tuple[int, ...],
    stored: np.dtype[Any],
    like: tuple[Path, Unit] | None = None,
) -> PixelFile:
    """Write a file with room for an image; ``like`` names a file and the HDU that it replaces."""
    size = padded(prod(shape) * stored.itemsize)
    free = shutil.disk_usage(path.parent)
    if free.total and free.free < size:
        raise FileAccessError(
            f"The output needs {size:,} bytes, but {path.parent} has {free.free:,} free. "
            "Make room, or write it elsewhere."
        )
    with path.open("r+b") as target:
        if like:
            with like[0].open("rb") as source:
                _copy(source, target, 0, like[1].start)
        target.write(header_bytes(header))
        start = target.tell()
        _reserve(target, start, size)
        target.seek(start + size)
        if like:
            with like[0].open("rb") as source:
                _copy(source, target, like[1].end, source.seek(0, os.SEEK_END))
        target.truncate(target.tell() + -target.tell() % RECORD)
    return PixelFile.at(path, start, shape, Encoding(stored))
