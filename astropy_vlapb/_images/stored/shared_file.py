"""A file that workers on any machine open by its path."""

import os
import zlib
from pathlib import Path
from typing import BinaryIO, Literal

from ..._errors import FileAccessError, PrimaryBeamError
from ..._types import Array


def checksum(stream: BinaryIO, start: int, size: int) -> int:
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
        return size, checksum(stream, 0, self._head)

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
