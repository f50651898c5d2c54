"""Creating a FITS file, for workers to fill with pixels."""

import ctypes
import os
import sys
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import BinaryIO

from astropy.io import fits

from ..._errors import PrimaryBeamError
from ..._files import check_room
from ..._types import DType
from ..blocks import Shape
from ..encoding import Encoding
from ..header import tolerating_bad_cards
from ..stored.fits_pixels import FitsPixels
from ..stored.fits_structure import padded
from ..stored.image_file import PlainFits
from ..stored.shared_file import SharedFile

_DEFAULT_ALLOCATION_MODE = 0  # of Linux's fallocate


def _header_bytes(header: fits.Header) -> bytes:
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
        with suppress(AttributeError):  # not every C library has it
            allocate = ctypes.CDLL(None).fallocate64
            extent = (ctypes.c_int64(start), ctypes.c_int64(size))
            allocate(stream.fileno(), _DEFAULT_ALLOCATION_MODE, *extent)


def create_fits_file(path: Path, parts: PlainFits, shape: Shape, dtype: DType) -> FitsPixels:
    """Add everything but an image's pixels to a file's end, and return the room for those."""
    stored_type = dtype.newbyteorder(">")
    size = padded(prod(shape) * stored_type.itemsize)
    check_room(path.parent, size)
    with path.open("r+b") as target:
        earlier_size = target.seek(0, os.SEEK_END)
        target.writelines(parts.before)
        target.write(_header_bytes(parts.header))
        start = target.tell()
        _reserve(target, start, size)
        target.seek(start + size)
        target.writelines(parts.after)
        target.truncate(padded(target.tell()))
    # Every worker reads the head, so behind an earlier image it is just the first FITS block.
    head = padded(1) if earlier_size else start
    return FitsPixels(SharedFile(path, head=head), start, shape, Encoding(stored_type))
