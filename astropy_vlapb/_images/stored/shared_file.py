"""A file that workers on any machine open by its path."""

import os
import zlib
from pathlib import Path
from typing import Any, BinaryIO

from ..._errors import FileAccessError


def checksum(stream: BinaryIO, start: int, size: int) -> int:
    stream.seek(start)
    return zlib.crc32(stream.read(size))


class SharedFile:
    """A path, with the file's size and a checksum of its first ``head`` bytes."""

    def __init__(self, path: Path, head: int) -> None:
        self.path, self._head = path.resolve(), head
        with path.open("rb") as stream:
            self._identity = self._identify(stream)

    def _identify(self, stream: BinaryIO) -> tuple[int, int]:
        return stream.seek(0, os.SEEK_END), checksum(stream, 0, self._head)

    def open(self, mode: str = "rb") -> BinaryIO:
        """Open the file, making sure that it is the one that the job was planned for."""
        try:
            stream: Any = self.path.open(mode)
        except OSError as error:
            problem = error.strerror
        else:
            if self._identify(stream) == self._identity:
                return stream
            stream.close()
            problem = "it finds a different file there"
        raise FileAccessError(
            f"A worker cannot see {self.path} ({problem}). All workers need the input and the "
            "output's folder on a shared file system, under the same paths."
        )
