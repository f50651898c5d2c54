"""The adapter for a path that is given in place of an image in memory."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits

from ..._types import Array, PathLike
from ..blocks import Blocks
from ..encoding import blank_array, describe_floats
from ..header import tolerating_bad_cards
from ..pixels import Pixels
from ..stored.image_file import ImageFile
from .hdu_adapter import AnyHDU, HDUImage

_READ_AT_ONCE = 2**22  # pixels


def _read_whole(pixels: Pixels) -> Array:
    array = np.empty(pixels.shape, pixels.encoding.floats)
    with pixels.reader() as read:
        for box in Blocks(pixels.shape, _READ_AT_ONCE, tile=pixels.tile):
            array[box] = read(box)
    return array


def _hdus_in(*pieces: Iterable[bytes]) -> list[AnyHDU]:
    stored = b"".join(b"".join(piece) for piece in pieces)
    return list(fits.HDUList.fromstring(stored)) if stored else []


def _image_hdu(file: ImageFile, *, is_primary: bool, with_pixels: bool) -> AnyHDU:
    dtype = file.pixels.encoding.floats
    header = file.as_plain_fits().header
    describe_floats(header, dtype)
    array = _read_whole(file.pixels) if with_pixels else blank_array(file.header.shape, dtype)
    return fits.PrimaryHDU(array, header) if is_primary else fits.ImageHDU(array, header)


def _as_hdu_list(file: ImageFile, *, with_pixels: bool) -> fits.HDUList:
    parts = file.as_plain_fits()
    hdus = _hdus_in(parts.before)
    hdus.append(_image_hdu(file, is_primary=not hdus, with_pixels=with_pixels))
    # Astropy reads extensions only behind a primary header.
    stand_in = [fits.PrimaryHDU().header.tostring().encode()]
    hdus += _hdus_in(stand_in, parts.after)[1:]
    if errors := file.uncertainty_image():
        hdus.append(_image_hdu(errors, is_primary=False, with_pixels=with_pixels))
    return fits.HDUList(hdus)


def read_file(path: PathLike, *, with_pixels: bool) -> HDUImage:
    """Return a FITS file or a CASA image as an HDU list. Without pixels, it holds zeros."""
    with ExitStack() as cleanup, tolerating_bad_cards():
        scratch = Path(cleanup.enter_context(TemporaryDirectory())) / "image"
        file = ImageFile.decompressed(path, beside=scratch, cleanup=cleanup)
        image = HDUImage(_as_hdu_list(file, with_pixels=with_pixels))
    image.header = file.header  # which knows the file's name, and any uneven channels
    return image
