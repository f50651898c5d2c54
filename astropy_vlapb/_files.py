"""Paths, compressed streams and scratch files, for any kind of file."""

import bz2
import glob
import gzip
import lzma
import os
import secrets
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple, TypeGuard

from ._errors import FileAccessError, PrimaryBeamError
from ._types import PathLike


class Compression(NamedTuple):
    """A way of compressing a whole file."""

    signature: bytes  # what such a file starts with
    open: Callable[..., Any]


COMPRESSIONS = {
    ".gz": Compression(b"\x1f\x8b", gzip.open),
    ".bz2": Compression(b"BZh", bz2.open),
    ".xz": Compression(b"\xfd7zXZ", lzma.open),
}
FITS_SIGNATURE = b"SIMPLE  ="
ZIP_SIGNATURE = b"PK\x03\x04"

# Of the name that a scratch file is made beside. A file system allows about 255 bytes in all.
_MAX_NAME_IN_SCRATCH = 40


def is_path(value: object) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike)


def as_path(path: object) -> Path:
    """Return the user's path with any ``~`` expanded, or refuse what is no path."""
    if not is_path(path):
        raise PrimaryBeamError(f"Expected the path of a file; got a {type(path).__name__}.")
    return Path(path).expanduser()


def compression_of(path: Path) -> Compression | None:
    """Return a file's compression, judged by its content, or None for a plain file."""
    longest = max(len(compression.signature) for compression in COMPRESSIONS.values())
    with path.open("rb") as stream:
        start = stream.read(longest)
    for compression in COMPRESSIONS.values():
        if start.startswith(compression.signature):
            return compression
    return None


def open_unpacked(path: Path) -> BinaryIO:
    """Open a file for reading, unpacking it on the way if it is compressed."""
    compression = compression_of(path)
    if compression is None:
        return path.open("rb")
    return compression.open(path, "rb")


def may_be_image(path: Path) -> bool:
    """Return whether a path is a folder, as a CASA image is, or a FITS file."""
    if not path.is_file():
        return path.is_dir()
    with suppress(OSError, EOFError, zlib.error, lzma.LZMAError), open_unpacked(path) as stream:
        return stream.read(len(FITS_SIGNATURE)) == FITS_SIGNATURE
    return False


def check_room(folder: Path, size: int) -> None:
    """Refuse to write more bytes than a folder's disk has free."""
    try:
        space = shutil.disk_usage(folder)
    except OSError:  # some file systems do not say
        return
    if space.total and space.free < size:
        raise FileAccessError(
            f"The output needs {size:,} bytes, but {folder} has {space.free:,} free. "
            "Make room, or write it elsewhere."
        )


@contextmanager
def explaining_os_errors(verb: Literal["read", "write"], path: PathLike) -> Iterator[None]:
    """Turn the system's refusal into the package's error."""
    try:
        yield
    except PrimaryBeamError:
        raise
    except OSError as error:
        advice = "Check the path and its permissions"
        if verb == "write":
            advice += ", and the free space"
        raise FileAccessError(
            f"Cannot {verb} {path}: {error.strerror or error}. {advice}."
        ) from error


@contextmanager
def naming_in_errors(path: Path, advice: str) -> Iterator[None]:
    """Make every refusal of a file name it. Another library's error gets the advice too."""
    try:
        with explaining_os_errors("read", path):
            yield
    except PrimaryBeamError as error:
        if str(path) in str(error):
            raise
        raise PrimaryBeamError(f"{path}: {error}") from error
    except Exception as error:  # each format's reader has its own
        raise PrimaryBeamError(f"{path}: {error} {advice}") from error


_SCRATCH_IN_USE: set[Path] = set()


def _scratch_start(beside: Path) -> str:
    return f".{beside.name[:_MAX_NAME_IN_SCRATCH]}."


def left_over_scratch(beside: Path) -> list[Path]:
    """Return the hidden files that other runs have made next to a path."""
    found = beside.parent.glob(f"{glob.escape(_scratch_start(beside))}{'?' * 12}.part")
    return sorted(set(found) - _SCRATCH_IN_USE)


@contextmanager
def scratch_file(beside: Path) -> Iterator[Path]:
    """Make a hidden empty file next to a path, and remove it afterwards."""
    scratch = beside.with_name(f"{_scratch_start(beside)}{secrets.token_hex(6)}.part")
    _SCRATCH_IN_USE.add(scratch)
    try:
        with explaining_os_errors("write", beside):
            scratch.touch(exist_ok=False)
        yield scratch
    finally:
        with suppress(OSError):
            scratch.unlink()
        _SCRATCH_IN_USE.discard(scratch)
