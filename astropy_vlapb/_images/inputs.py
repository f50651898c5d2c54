"""Telling apart the kinds of image that the functions accept."""

import os
import sys
from collections.abc import Callable
from typing import Any

from astropy.io import fits

from .._errors import PrimaryBeamError
from .cards import Cards
from .hdus import IMAGE_HDUS, HDUImage
from .image_file import ImageFile
from .memory_image import MemoryImage


def images_in(data: Any) -> tuple[list[MemoryImage], Callable[[list[Any]], Any]]:
    """Return the arrays in an object, and the function that joins their replacements."""
    if isinstance(data, (fits.HDUList, *IMAGE_HDUS)):
        return [HDUImage(data)], lambda parts: parts[0]
    if "spectral_cube" in sys.modules:  # otherwise this is no cube, and the import takes a second
        from . import cubes

        if isinstance(data, cubes.CUBE_CLASSES):
            return [cubes.CubeImage(data)], lambda parts: parts[0]
        if isinstance(data, cubes.StokesSpectralCube):
            components = cubes.stokes_components(data)
            return (
                [cubes.CubeImage(cube) for cube in components.values()],
                lambda parts: cubes.with_components(
                    data, dict(zip(components, parts, strict=True))
                ),
            )
    for_paths = " For a file, use correct_file." if isinstance(data, str | os.PathLike) else ""
    raise PrimaryBeamError(
        "Expected a spectral-cube object, an image HDU or an HDU list; "
        f"got a {type(data).__name__}.{for_paths}"
    )


def cards_of(data: Any) -> Cards:
    """Return what is written about an image, a header or a path, reading no pixels."""
    if isinstance(data, str | os.PathLike):
        return ImageFile(data).cards
    if isinstance(data, fits.Header):
        return Cards(data)
    return images_in(data)[0][0].cards
