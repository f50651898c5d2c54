"""From the ``images`` and ``noise`` arguments to open fields."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from .._correcting.beam_operations import BeamImage
from .._correcting.checks import check_brightness, check_planes_are_channels
from .._correcting.options import Options
from .._errors import PrimaryBeamError, captured_warnings
from .._files import is_path
from .._io.header import ImageHeader
from .._io.image import Image
from .._io.image_file import opened_for_pixels
from .._io.inputs import is_image_in_memory, parts_of
from .._io.output import names_of_set
from .._mosaic.core import MosaicResult
from .._mosaic.sums import USUAL_PRODUCTS
from .._mosaic.taylor import TaylorMosaicResult
from .._observation.evidence import correction_clue, mosaic_clue
from .._observation.instrument import brightness_unit, in_image_unit
from .._observation.sky import SkyAxes
from .._pointings.agreement import check_rest_frames, check_same_channels, check_same_quantity
from .._pointings.inputs import (
    AcceptedImage,
    accept_all,
    has_repeats,
    planes_shape,
    pointing_image,
)
from .._pointings.noise import given_noise
from .._pointings.restoring_beams import read_beams
from .fields import Field, MosaicField, PointingField

_SAME_FREQUENCY = 0.005  # as a fraction, over which a flux changes by under 1%
_SAME_PIXEL = 0.01


def _is_image(value: object) -> bool:
    return is_path(value) or is_image_in_memory(value)


def _components(image: Any, cleanup: ExitStack) -> Sequence[Image]:
    """Return an image, or each of those in a Stokes cube."""
    if isinstance(image, fits.Header):
        raise PrimaryBeamError("A header has no pixels to measure. Give the image.")
    if is_path(image):
        return [cleanup.enter_context(opened_for_pixels(image))]
    return parts_of(image).images


class _FindPlanes(BeamImage):
    """Finding an image's axes and frequencies, with any beam."""

    def check_one_pointing(self, header: ImageHeader) -> None:
        check_planes_are_channels(header)

    def _accept(self, header: ImageHeader) -> None:
        return None


def _as_it_is(image: Image, options: Options) -> AcceptedImage:
    """Return a mosaic or a noise image as planes, with no beam to be undone."""
    header = image.header
    middle, _ = SkyAxes.find(header).extent()
    any_beam = Options(beam="perley2016", pointing=middle.sky_coord(), frequency=options.frequency)
    with captured_warnings():  # which would be about that beam
        plan = _FindPlanes(any_beam).plan_beam([header], np.dtype(float))
    beams = read_beams(header, image.beams_table(), planes_shape(plan))
    return AcceptedImage(
        pointing_image(image.filled_pixels(), plan, None, beams), plan.setup, beams
    )


def _noise_image_for(accepted: AcceptedImage, image: Image, options: Options) -> AcceptedImage:
    """Return a noise image whose ``scale`` brings it to its image's unit."""
    image.header.alias = "The noise image"
    noise = _as_it_is(image, options)
    grid = accepted.setup.grid
    corners = np.array([[0, grid.shape[1]], [0, grid.shape[0]]])
    shifts = noise.setup.grid.pixel_of(grid.directions(*corners)) - corners
    has_same_planes = (noise.image.shape, noise.setup.grid.shape) == (
        accepted.image.shape,
        grid.shape,
    )
    if not has_same_planes or np.any(np.abs(shifts) > _SAME_PIXEL):
        raise noise.header.error(
            f"has other pixels than {accepted.header.label}. Cut or regrid both alike."
        )
    if noise.header.text("BUNIT"):
        factor = in_image_unit(1 * brightness_unit(noise.header), accepted.header, "noise image")
        noise.image = replace(noise.image, scale=noise.image.scale * factor)
    return noise


def _is_mosaic(header: ImageHeader, *, has_noise_image: bool) -> bool:
    """Return whether an image is a corrected mosaic: ours, or another's that has a noise image."""
    clues = (mosaic_clue(header), correction_clue(header))
    is_corrected_mosaic = all(clue and clue.proof for clue in clues)
    return is_corrected_mosaic and (has_noise_image or "PBMOSAIC" in header.values)


def _noise_beside(header: ImageHeader) -> Path:
    """Return the noise image that was written with a mosaic's file."""
    if header.name:
        _, name = names_of_set(header.name, [product.suffix for product in USUAL_PRODUCTS])
        if Path(name).exists():
            return Path(name)
    raise header.error(
        "is a mosaic, whose noise varies. Give its noise image with --noise (noise=), or give all "
        "that mosaic returned."
    )


def _check_belong_together(pointings: Sequence[AcceptedImage], *, force: bool) -> None:
    check_same_quantity(pointings)
    check_same_channels(pointings)
    check_rest_frames(pointings, force=force)
    ghz = [pointing.setup.ghz[0] for pointing in pointings]
    if np.ptp(ghz) > _SAME_FREQUENCY * min(ghz):
        raise PrimaryBeamError(
            f"The images are at {min(ghz):.6g} to {max(ghz):.6g} GHz, so a source has no one flux "
            "in them. Measure each alone, or measure their mosaic."
        )


def _fields(
    images: Sequence[Image], noise_images: Sequence[Image], options: Options, cleanup: ExitStack
) -> list[Field]:
    errors = options.errors()
    if any(_is_mosaic(each.header, has_noise_image=bool(noise_images)) for each in images):
        if len(images) > 1:
            raise PrimaryBeamError("Give either one mosaic, or its pointings.")
        (image,) = images
        check_brightness(image.header, force=options.force)
        if options.noise is not None and not noise_images:
            raise image.header.error("is a mosaic, so its noise is no one number. Give its image.")
        (noise,) = noise_images or _components(_noise_beside(image.header), cleanup)
        mosaic = _as_it_is(image, options)
        return [MosaicField(mosaic, _noise_image_for(mosaic, noise, options), errors, cleanup)]

    pointings = accept_all(images, options)
    _check_belong_together(pointings, force=options.force)
    noises: Sequence[Any] = [
        _noise_image_for(*pair, options) for pair in zip(pointings, noise_images, strict=False)
    ]
    pairs = zip(pointings, noises or given_noise(options.noise, pointings), strict=True)
    return [PointingField(pointing, noise, errors, cleanup) for pointing, noise in pairs]


def open_fields(images: Any, options: Options, cleanup: ExitStack) -> list[list[Field]]:
    """Return the images that are measured together: once, or for each part of Stokes cubes."""
    noise: Any = options.noise
    if isinstance(images, MosaicResult | TaylorMosaicResult):
        noise = images.noise if noise is None else noise
        images = images.image if isinstance(images, MosaicResult) else images.terms[0]
    is_several = isinstance(images, list | tuple) and not _is_image(images)
    images = list(images) if is_several else [images]
    if not images or has_repeats(images):
        raise PrimaryBeamError("Give one image or several, and each only once.")

    noises = [noise] if _is_image(noise) else noise
    if not (isinstance(noises, list | tuple) and any(map(_is_image, noises))):
        noises = []
    if noises and len(noises) != len(images):
        raise PrimaryBeamError(f"Give a noise image for each of the {len(images)} image(s).")
    opened = [_components(each, cleanup) for each in (*images, *noises)]
    if len({len(components) for components in opened}) > 1:
        raise PrimaryBeamError("The images have different Stokes planes. Select the same ones.")
    return [
        _fields(each[: len(images)], each[len(images) :], options, cleanup)
        for each in zip(*opened, strict=True)
    ]
