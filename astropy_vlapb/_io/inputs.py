"""Telling apart the kinds of image that the functions accept."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from .._errors import PrimaryBeamError
from .._files import as_path, is_path
from .._limits import MEBIBYTE
from .hdu import IMAGE_HDUS, HDUImage, read_file
from .header import ImageHeader, tolerating_bad_cards
from .image import ImageParts
from .image_file import ImageFile, is_packed, opened_for_pixels
from .pixels import Pixels, blank_array

if TYPE_CHECKING:
    from .._types import ImageHeaderOrPath, ImageOrPath

# A header that has lost its NAXIS is searched for the lengths of this many axes.
_USUAL_AXES = 4
_MAX_BYTES_TO_UNPACK = 64 * MEBIBYTE  # of single-precision pixels


def _parts_of_cube(data: object) -> ImageParts | None:
    """Return the parts of a spectral-cube object, or None for anything else."""
    if "spectral_cube" not in sys.modules:  # then this is no cube, and the import takes a second
        return None
    from . import cube as adapter

    if isinstance(data, adapter.CUBE_CLASSES):
        return ImageParts([adapter.CubeImage(data)])
    if isinstance(data, adapter.StokesSpectralCube):
        return adapter.parts_of_stokes_cube(data)
    return None


def _parts_of_nddata(data: object) -> ImageParts | None:
    """Return the part of an NDData, or None for anything else."""
    if "astropy.nddata" not in sys.modules:  # then this is none, and the import is slow
        return None
    from . import nddata as adapter

    return ImageParts([adapter.NDDataImage(data)]) if isinstance(data, adapter.NDData) else None


def _advice_for(data: object) -> str:
    """Return how to make an image of something that is none."""
    if data is None:
        return "Give the image as the first argument."
    if isinstance(data, fits.Header):
        return "A header has no pixels; give fits.PrimaryHDU(data, header)."
    if isinstance(data, list | tuple):
        return "Give one image at a time; mosaic and correct_taylor take several."
    if type(data).__name__.endswith("OneDSpectrum"):
        return "Divide a spectrum by SpectralBeam(cube, position), or correct the cube first."
    if type(data).__name__ == "Cutout2D":
        return "Give NDData(cutout.data, wcs=cutout.wcs, meta=header), and its frequency=."
    if hasattr(data, "colnames"):
        return "For a table of sources, use correct_catalogue."
    return "Put an array with its header in fits.PrimaryHDU(data, header)."


def is_list(value: object) -> bool:
    """Return whether a value is a list of images. An HDU list is one image."""
    return isinstance(value, list | tuple) and not isinstance(value, fits.HDUList)


def is_image_in_memory(value: object) -> bool:
    is_of_fits = isinstance(value, (fits.HDUList, *IMAGE_HDUS))
    return is_of_fits or bool(_parts_of_cube(value) or _parts_of_nddata(value))


def parts_of(data: ImageOrPath, *, with_pixels: bool = True) -> ImageParts:
    """Return the arrays in an object or a file, or refuse what is no image.

    A file is read whole, unless its pixels are not wanted.
    """
    if is_path(data):
        return ImageParts([read_file(data, with_pixels=with_pixels)])
    if isinstance(data, (fits.HDUList, *IMAGE_HDUS)):
        return ImageParts([HDUImage(data)])
    if parts := _parts_of_cube(data) or _parts_of_nddata(data):
        return parts
    raise PrimaryBeamError(
        "Expected a spectral-cube object, an image HDU, an HDU list, an NDData or a path; got a "
        f"{type(data).__name__}. {_advice_for(data)}"
    )


def header_of(data: ImageHeaderOrPath) -> ImageHeader:
    """Return what is written about an image, a header or a path, reading no pixels."""
    if is_path(data):
        return ImageFile(data).header
    if isinstance(data, fits.Header):
        return ImageHeader(data)
    return parts_of(data).images[0].header


def beams_table_of(data: ImageHeaderOrPath) -> fits.BinTableHDU | None:
    """Return an image's table of restoring beams, if it has one."""
    if isinstance(data, fits.Header):
        return None
    return (ImageFile(data) if is_path(data) else parts_of(data).images[0]).beams_table()


@contextmanager
def pixels_if_cheap(data: ImageHeaderOrPath) -> Iterator[Pixels | None]:
    """Yield an image's pixels; or None for a header, or a file that takes long to unpack."""
    if not is_path(data):
        yield None if isinstance(data, fits.Header) else parts_of(data).images[0].pixels
    elif is_packed(as_path(data)) and 4 * prod(header_of(data).shape) > _MAX_BYTES_TO_UNPACK:
        yield None
    else:
        with opened_for_pixels(data) as file:
            yield file.pixels if file.has_pixels else None


def with_room_for_pixels(data: ImageHeaderOrPath) -> ImageOrPath:
    """Return a bare header as an HDU of zeros that take no memory, and anything else as it is."""
    if not isinstance(data, fits.Header):
        return data
    header = ImageHeader(data)
    shape = header.shape
    if not shape:
        keys = [f"NAXIS{axis}" for axis in range(_USUAL_AXES, 0, -1)]
        shape = tuple(header.integer(key) for key in keys if key in data)
    if len(shape) < 2 or min(shape) < 1:
        raise PrimaryBeamError(
            "A bare header needs the image's size. Set NAXIS1, NAXIS2 and so on."
        )
    with tolerating_bad_cards():
        return fits.PrimaryHDU(blank_array(shape, np.dtype(np.float32)), data)
