"""`correct`, `attenuate` and `beam_image`, which return images in memory."""

from __future__ import annotations

from typing import TYPE_CHECKING

import astropy.units as u

from .._docstrings import with_option_descriptions
from .._engine.in_memory import run_on_arrays
from .._errors import warn
from .._images.inputs import parts_of, with_room_for_pixels
from .._images.memory.base import MemoryImage
from .._images.pixels import ArrayPixels
from .._planning.options import BeamOptions
from .._planning.plan import Plan
from .image_operations import Attenuate, BeamImage, Correct, Operation, uneven_axis_notes

if TYPE_CHECKING:
    from .._types import (
        BeamLike,
        ImageHeaderOrPath,
        ImageInMemory,
        ImageOrPath,
        PositionLike,
        VisLike,
        Weights,
    )


def _run(
    operation: Operation, image: MemoryImage, plan: Plan, options: BeamOptions
) -> ImageInMemory:
    errors = None
    if uncertainty := operation.uncertainty_of(image):
        assert isinstance(uncertainty.pixels, ArrayPixels)
        (errors,) = run_on_arrays(plan.calculation_for(uncertainty), [uncertainty.pixels])
    source = operation.source_pixels(image, plan, options)
    assert isinstance(source, ArrayPixels)
    (pixels,) = run_on_arrays(plan.calculation, [source])
    return plan.updates[0].rebuild(image, pixels, errors)


def apply_in_memory(operation: Operation, data: ImageOrPath, options: BeamOptions) -> ImageInMemory:
    """Return the result of an operation, in the class of its input."""
    parts = parts_of(data, with_pixels=operation.reads_pixels)
    plans = []
    notes = []
    for image in parts.images:
        plan = operation.plan(image.header, options, image.pixels.encoding.floats, image.pixels)
        plans.append(plan)
        notes += plan.setup.notes + uneven_axis_notes(image.header)
    warn(*notes)

    planned = zip(parts.images, plans, strict=True)
    return parts.join([_run(operation, image, plan, options) for image, plan in planned])


@with_option_descriptions
def correct(
    data: ImageOrPath,
    *,
    beam: BeamLike = "auto",
    pointing: PositionLike | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float = 0.05,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> ImageInMemory:
    """Divide an image or cube by the primary beam, each channel at its own frequency.

    Parameters
    ----------
    $data
    $beam
    $pointing
    $frequency
    $cutoff
    $force
    $bandwidth
    $spectral_index
    $vis
    $frequencies
    $weights

    Returns
    -------
    same class as ``data``
        The corrected data, with what was done recorded in its header. A dask cube stays lazy, and
        a path gives an HDU list.

    See Also
    --------
    correct_file : The same for a file of any size.

    Examples
    --------
    >>> from importlib.resources import files
    >>> from spectral_cube import SpectralCube
    >>> import astropy_vlapb as pb
    >>> cube = SpectralCube.read(files("astropy_vlapb") / "data" / "ngc5921.fits")
    >>> corrected = pb.correct(cube)
    >>> corrected.header["PBMODEL"]
    'napier-rots'
    """
    options = BeamOptions(
        beam=beam,
        pointing=pointing,
        frequency=frequency,
        cutoff=cutoff,
        force=force,
        bandwidth=bandwidth,
        spectral_index=spectral_index,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
    )
    return apply_in_memory(Correct(), data, options)


@with_option_descriptions
def attenuate(
    data: ImageOrPath,
    *,
    beam: BeamLike = "auto",
    pointing: PositionLike | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> ImageInMemory:
    """Multiply an image or cube by the primary beam.

    If this package corrected the image, the settings that it recorded in the header are the
    defaults. So this undoes that correction, and needs no ``force``.

    Any other image is a model of the sky, and so is a mosaic if the pointing is given. The result
    records its beam and pointing, which `correct` and `mosaic` then take in place of the header's.

    Parameters
    ----------
    $data
    $beam
    $pointing
    $frequency
    $recorded_cutoff
    $force
    $bandwidth
    $spectral_index
    $vis
    $frequencies
    $weights

    Returns
    -------
    same class as ``data``
        The data as the telescope sees them. A dask cube stays lazy, and a path gives an HDU list.

    Examples
    --------
    >>> from importlib.resources import files
    >>> from spectral_cube import SpectralCube
    >>> import astropy_vlapb as pb
    >>> cube = SpectralCube.read(files("astropy_vlapb") / "data" / "ngc5921.fits")
    >>> undone = pb.attenuate(pb.correct(cube, beam="perley2000"))
    >>> print(f"{undone[3][119, 92] / cube[3][119, 92]:.3f}")
    1.000
    """
    options = BeamOptions(
        beam=beam,
        pointing=pointing,
        frequency=frequency,
        cutoff=cutoff,
        force=force,
        bandwidth=bandwidth,
        spectral_index=spectral_index,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
    )
    return apply_in_memory(Attenuate(), data, options)


@with_option_descriptions
def beam_image(
    data: ImageHeaderOrPath,
    *,
    beam: BeamLike = "auto",
    pointing: PositionLike | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> ImageInMemory:
    """Return the primary beam on the grid of an image or cube.

    If this package corrected the image, the settings that it recorded in the header are the
    defaults. So this is the beam that the image was divided by.

    Parameters
    ----------
    data : cube, Projection, Slice, image HDU, HDUList, NDData, Header or path
        The image whose grid and frequencies are used. Its pixels, blanks and mask play no part.
    $beam
    $pointing
    $frequency
    $recorded_cutoff
    force : bool, optional
        Go on even if the image seems to be a mosaic.
    $bandwidth
    $spectral_index
    $vis
    $frequencies
    $weights

    Returns
    -------
    same class as ``data``
        The dimensionless power. For a bare header it is an HDU, and for a path an HDU list.

    Examples
    --------
    >>> from importlib.resources import files
    >>> from astropy.io import fits
    >>> import astropy_vlapb as pb
    >>> header = fits.getheader(files("astropy_vlapb") / "data" / "ngc5921.fits")
    >>> power = pb.beam_image(header).data
    >>> print(f"{power[0, 3, 119, 92]:.2f}")
    0.59
    """
    options = BeamOptions(
        beam=beam,
        pointing=pointing,
        frequency=frequency,
        cutoff=cutoff,
        force=force,
        bandwidth=bandwidth,
        spectral_index=spectral_index,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
    )
    return apply_in_memory(BeamImage(), with_room_for_pixels(data), options)
