"""Telling apart the kinds of image that the functions accept."""

import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy.io import fits

from .._errors import PrimaryBeamError
from .header import ImageHeader, tolerating_bad_cards
from .memory.base import MemoryImage
from .memory.hdu_adapter import IMAGE_HDUS, HDUImage
from .stored.image_file import ImageFile


def images_in(data: Any) -> tuple[list[MemoryImage], Callable[[list[Any]], Any]]:
    """Return the arrays in an object, and the function that joins their replacements."""
    if isinstance(data, (fits.HDUList, *IMAGE_HDUS)):
        return [HDUImage(data)], lambda parts: parts[0]
    if "spectral_cube" in sys.modules:  # otherwise this is no cube, and the import takes a second
        from .memory import spectral_cube_adapter as cubes

        if isinstance(data, cubes.CUBE_CLASSES):
            return [cubes.CubeImage(data)], lambda parts: parts[0]
        if isinstance(data, cubes.StokesSpectralCube):
            parts = {
                name: cubes.CubeImage(cube) for name, cube in cubes.stokes_components(data).items()
            }
            for name, image in parts.items():
                image.header.stokes_component = name
            return list(parts.values()), lambda new: cubes.with_components(
                data, dict(zip(parts, new, strict=True))
            )
    for_paths = " For a file, use correct_file." if isinstance(data, str | os.PathLike) else ""
    raise PrimaryBeamError(
        "Expected a spectral-cube object, an image HDU or an HDU list; "
        f"got a {type(data).__name__}.{for_paths}"
    )


def header_of(data: Any) -> ImageHeader:
    """Return what is written about an image, a header or a path, reading no pixels."""
    if isinstance(data, str | os.PathLike):
        return ImageFile(data).header
    if isinstance(data, fits.Header):
        return ImageHeader(data)
    return images_in(data)[0][0].header


def with_room_for_pixels(data: Any) -> Any:
    """Return a bare header as an HDU of zeros that take no memory, and anything else as it is."""
    if not isinstance(data, fits.Header):
        return data
    cards = ImageHeader(data)
    shape = cards.shape or tuple(
        int(cards.number(f"NAXIS{n}") or 0) for n in (4, 3, 2, 1) if f"NAXIS{n}" in data
    )
    if len(shape) < 2 or min(shape) < 1:
        raise PrimaryBeamError(
            "A bare header needs the image's size. Set NAXIS1, NAXIS2 and so on."
        )
    with tolerating_bad_cards():
        return fits.PrimaryHDU(np.broadcast_to(np.float32(0), shape), data)
