"""Laying out a FITS file, for workers to fill with pixels."""

import ctypes
import io
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from ..._errors import PrimaryBeamError
from ..encoding import Encoding
from ..header import tolerating_bad_cards
from ..stored.fits_pixels import FitsPixels
from ..stored.fits_structure import RECORD, padded
from ..stored.shared_file import SharedFile
from .destination import check_room

OtherHDUs = Iterable[bytes]


def copied(path: Path, start: int, stop: int) -> Iterator[bytes]:
    with path.open("rb") as source:
        source.seek(start)
        for position in range(start, stop, 1 << 20):
            yield source.read(min(1 << 20, stop - position))


def table_bytes(table: fits.BinTableHDU) -> bytes:
    both = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(both)
    return both.getvalue()[RECORD:]


def header_bytes(header: fits.Header) -> bytes:
    with tolerating_bad_cards():
        try:
            return bytes(header.tostring(), "ascii")
        except (fits.VerifyError, ValueError) as error:
            raise PrimaryBeamError(
                f"The header cannot be written: {error} Mend that card."
            ) from None


def _reserve(stream: BinaryIO, start: int, size: int) -> None:
    """Allocate disk blocks at once, which more than halves the cost of writing them.

    It is only a hint. ``os.posix_fallocate`` would not do: where a file system lacks the call, as
    on some clusters, it writes to every block instead.
    """
    if sys.platform == "linux":
        with suppress(AttributeError):
            allocate = ctypes.CDLL(None).fallocate64
            allocate(stream.fileno(), 0, ctypes.c_int64(start), ctypes.c_int64(size))


def create_fits_file(
    path: Path,
    header: fits.Header,
    shape: tuple[int, ...],
    stored: np.dtype[Any],
    before: OtherHDUs = (),
    after: OtherHDUs = (),
) -> FitsPixels:
    """Write a file with room for an image between other HDUs."""
    size = padded(prod(shape) * stored.itemsize)
    check_room(path.parent, size)
    with path.open("r+b") as target:
        target.writelines(before)
        target.write(header_bytes(header))
        start = target.tell()
        _reserve(target, start, size)
        target.seek(start + size)
        target.writelines(after)
        target.truncate(target.tell() + -target.tell() % RECORD)
    return FitsPixels(SharedFile(path, start), start, shape, Encoding(stored))
