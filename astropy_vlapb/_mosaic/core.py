"""`mosaic` and `mosaic_files`, the public functions that make a mosaic."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u

from .._docstrings import with_option_descriptions
from .._engine.streaming import RunOptions
from .._errors import PrimaryBeamError, warn
from .._files import is_path
from .._images.inputs import ImageParts, parts_of
from .._images.memory.base import MemoryImage
from .._planning.options import BeamOptions
from .._types import PathLike
from .files import mosaic_outputs, write_mosaic
from .in_memory import as_images, computed_products
from .inputs import InputImage, as_list, check_no_repeats
from .plan import MosaicOptions, plan_mosaic

if TYPE_CHECKING:
    from .._types import (
        BeamLike,
        GainsLike,
        ImageInMemory,
        ImageOrPath,
        NoiseLike,
        Pointings,
        RestoringBeamLike,
        TargetLike,
        VisLike,
        Weights,
    )


class MosaicResult(NamedTuple):
    """What `mosaic` and `mosaic_files` return.

    Attributes
    ----------
    image : of the inputs' class, or the file's path
        The sky, corrected for the primary beam.
    noise : of the inputs' class, or the file's path
        Its 1-sigma noise.
    """

    image: ImageInMemory | Path
    noise: ImageInMemory | Path


def _mosaic_of(
    images: Sequence[MemoryImage], options: BeamOptions, mosaic_options: MosaicOptions
) -> tuple[MosaicResult, list[str]]:
    """Return the mosaic of one array from each pointing, in the first one's class, and doubts."""
    first = images[0]
    mosaic_options = replace(mosaic_options, is_lazy=first.pixels.is_lazy)
    plan = plan_mosaic([InputImage.of(image) for image in images], options, mosaic_options)
    if first.pixels.is_lazy:
        from .lazy_mosaic import lazy_sky_and_noise

        arrays = lazy_sky_and_noise(plan)
    else:
        arrays = computed_products(plan)
    return MosaicResult(*as_images(plan, arrays, like=first)), plan.notes


def _parts_of_images(images: Sequence[ImageOrPath]) -> list[ImageParts]:
    images = as_list(images)
    check_no_repeats([image for image in images if is_path(image)])
    parts = [parts_of(image) for image in images]
    if len({len(each.images) for each in parts}) != 1:
        raise PrimaryBeamError(
            "Give some images, all with the same Stokes planes. CASA's imsubimage selects them."
        )
    return parts


@with_option_descriptions
def mosaic(
    images: Sequence[ImageOrPath],
    *,
    beam: BeamLike = "auto",
    pointings: Pointings | None = None,
    noise: NoiseLike | None = None,
    cutoff: float = 0.05,
    target: TargetLike | None = None,
    restoring_beam: RestoringBeamLike | None = None,
    gains: GainsLike | None = None,
    frequency: u.Quantity | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | Sequence[VisLike] | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> MosaicResult:
    """Join overlapping pointings into one corrected image, weighted by their beams and noise.

    Parameters
    ----------
    images : sequence of cubes, Projections, Slices, image HDUs, HDULists, NDData or paths
        One for each pointing, on any grids. They are uncorrected, or corrected by this package.
        Their Stokes planes and units must agree, and their channels must lie on one grid.
    $beam
    $pointings
    $noise
    $mosaic_cutoff
    $target
    $restoring_beam
    $gains
    $frequency
    $force
    $bandwidth
    $mosaic_spectral_index
    $vis_for_pointings
    $frequencies
    $weights_for_pointings

    Returns
    -------
    MosaicResult
        The ``image`` and its ``noise``, of the first input's class. Dask cubes stay lazy.

    See Also
    --------
    mosaic_files : The same for files of any size.
    mosaic_taylor : The same for Taylor terms, with the spectral index.

    Examples
    --------
    A pointing on a flat sky of 1 K gives an image of its beam. Two of them give the sky back.

    >>> import numpy as np
    >>> from astropy.io import fits
    >>> import astropy_vlapb as pb
    >>> header = fits.Header({"NAXIS1": 64, "NAXIS2": 64, "NAXIS3": 1, "TELESCOP": "EVLA"})
    >>> header.update(CTYPE1="RA---SIN", CRVAL1=150, OBSRA=150, CRPIX1=33, CDELT1=-0.008)
    >>> header.update(CTYPE2="DEC--SIN", CRPIX2=33, CDELT2=0.008)
    >>> header.update(CTYPE3="FREQ", CRVAL3=1.4e9, BUNIT="K")
    >>> images = []
    >>> for dec in (30.0, 30.25):
    ...     header.update(CRVAL2=dec, OBSDEC=dec)
    ...     images.append(fits.PrimaryHDU(pb.beam_image(header).data, header))
    >>> image, noise = pb.mosaic(images, noise=0.1)
    >>> print(f"{np.nanmedian(image.data):.2f} K, at best +/- {np.nanmin(noise.data):.2f} K")
    1.00 K, at best +/- 0.08 K
    """
    parts = _parts_of_images(images)
    options = BeamOptions(
        beam=beam,
        pointing=pointings,
        frequency=frequency,
        cutoff=cutoff,
        force=force,
        bandwidth=bandwidth,
        spectral_index=spectral_index,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
    )
    mosaic_options = MosaicOptions(
        noise=noise, target=target, restoring_beam=restoring_beam, gains=gains
    )
    results = []  # for each component of a Stokes cube
    notes = []
    for component_images in zip(*(each.images for each in parts), strict=True):
        result, component_notes = _mosaic_of(component_images, options, mosaic_options)
        results.append(result)
        notes += component_notes
    warn(*notes)
    return MosaicResult(
        image=parts[0].join([result.image for result in results]),
        noise=parts[0].join([result.noise for result in results]),
    )


@with_option_descriptions
def mosaic_files(
    sources: Sequence[PathLike],
    prefix: PathLike,
    *,
    beam: BeamLike = "auto",
    pointings: Pointings | None = None,
    noise: NoiseLike | None = None,
    cutoff: float = 0.05,
    target: TargetLike | None = None,
    restoring_beam: RestoringBeamLike | None = None,
    gains: GainsLike | None = None,
    frequency: u.Quantity | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | Sequence[VisLike] | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> MosaicResult:
    """Write a mosaic of image files of any size, and its noise, in little memory.

    Parameters
    ----------
    sources : sequence of paths
        A FITS file or a CASA image for each pointing, on any grids. They are uncorrected, or
        corrected by this package. Their Stokes planes and units must agree, and their channels
        must lie on one grid. All the Taylor terms of each pointing may be given, in any order, and
        are joined as by `mosaic_taylor`.
    prefix : path
        For ``PREFIX.image.fits`` and ``PREFIX.noise.fits``. Taylor terms add ``PREFIX.tt1.fits``
        and so on, ``PREFIX.alpha.fits`` and ``PREFIX.alpha_error.fits``. The files appear together
        or not at all.
    $beam
    $pointings
    $noise
    $mosaic_cutoff
    $target
    $restoring_beam
    $gains
    $frequency
    $force
    $bandwidth
    $mosaic_spectral_index
    $vis_for_pointings
    $frequencies
    $weights_for_pointings
    $overwrite
    $executor
    $progress

    Returns
    -------
    MosaicResult
        The paths of the image and its noise.

    Examples
    --------
    A pointing on a flat sky of 1 K gives an image of its beam. These are two such pointings.

    >>> from astropy.io import fits
    >>> import astropy_vlapb as pb
    >>> header = fits.Header({"NAXIS1": 64, "NAXIS2": 64, "NAXIS3": 1, "TELESCOP": "EVLA"})
    >>> header.update(CTYPE1="RA---SIN", CRVAL1=150, OBSRA=150, CRPIX1=33, CDELT1=-0.008)
    >>> header.update(CTYPE2="DEC--SIN", CRPIX2=33, CDELT2=0.008)
    >>> header.update(CTYPE3="FREQ", CRVAL3=1.4e9, BUNIT="K")
    >>> for name, dec in [("south.fits", 30.0), ("north.fits", 30.25)]:
    ...     header.update(CRVAL2=dec, OBSDEC=dec)
    ...     fits.writeto(name, pb.beam_image(header).data, header)
    >>> result = pb.mosaic_files(["south.fits", "north.fits"], "field", noise=0.1)
    >>> print(result.image, result.noise)
    field.image.fits field.noise.fits
    """
    options = BeamOptions(
        beam=beam,
        pointing=pointings,
        frequency=frequency,
        cutoff=cutoff,
        force=force,
        bandwidth=bandwidth,
        spectral_index=spectral_index,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
        progress=progress,
    )
    mosaic_options = MosaicOptions(
        noise=noise, target=target, restoring_beam=restoring_beam, gains=gains
    )
    paths = as_list(sources)
    running = RunOptions(overwrite=overwrite, executor=executor, progress=progress)
    write_mosaic(paths, prefix, options, mosaic_options, running)
    image_name, noise_name = mosaic_outputs(prefix)
    return MosaicResult(Path(image_name), Path(noise_name))
