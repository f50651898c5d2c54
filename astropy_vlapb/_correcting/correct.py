"""`correct`, `correct_file`, `attenuate` and `beam_image`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u

from .._docstrings import with_option_descriptions
from .._errors import warn
from .._io.header import tolerating_bad_cards
from .._io.image import MemoryImage
from .._io.image_file import ImageFile, PlainFits
from .._io.inputs import parts_of, with_room_for_pixels
from .._io.output import (
    Destination,
    OutputSet,
    create_fits_file,
    fits_name,
    make_folder,
    names_folder,
)
from .._io.pixels import ArrayPixels, FitsPixels, Pixels, describe_floats
from .._types import PathLike
from .arithmetic import Calculation
from .describe import Observation, observation_of
from .operations import Attenuate, BeamImage, Correct, Operation, Plan, uneven_axis_notes
from .options import BeamOptions
from .running import CalculationJob, RunOptions, run_on_arrays

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import ImageHeaderOrPath, ImageInMemory, ImageOrPath, PositionLike, Weights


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


# --- `correct_file`, and running any operation from one file into another.

# Something that looks at an input before the work, and may add an output of its own.
InputInspector = Callable[[Plan, Pixels, OutputSet], None]


def write_outputs(
    plan: Plan,
    *,
    sources: Sequence[Pixels],
    templates: Sequence[ImageFile],
    destinations: Sequence[Destination],
    running: RunOptions,
    outputs: OutputSet,
) -> list[FitsPixels]:
    """Fill each destination with its template's file and new pixels, and return those."""
    calculation = plan.calculation
    targets = []
    for template, destination, update in zip(templates, destinations, plan.updates, strict=True):
        with tolerating_bad_cards():
            parts = template.as_plain_fits()
            update(parts.header)
        path = outputs.add(destination)
        targets.append(create_fits_file(path, parts, calculation.shape, calculation.dtype))
    warn(*plan.setup.notes, *uneven_axis_notes(plan.setup.header))
    read = sources if calculation.arithmetic.reads_pixels else []
    running.run(CalculationJob(calculation, read, targets))
    return targets


def _append_uncertainty(
    image: ImageFile, calculation: Calculation, path: Path, running: RunOptions
) -> None:
    """Add the HDU of an image's uncertainty to an output, with its new values."""
    errors = image.uncertainty_image()
    assert errors is not None
    with tolerating_bad_cards():
        header = errors.as_plain_fits().header
        describe_floats(header, calculation.dtype)
    target = create_fits_file(path, PlainFits(header), calculation.shape, calculation.dtype)
    without_bar = replace(running, progress=False, advance=None)
    without_bar.run(CalculationJob(calculation, [errors.pixels], [target]))


def apply_to_file(
    operation: Operation,
    source: PathLike,
    destination: PathLike,
    options: BeamOptions,
    running: RunOptions,
    inspect: InputInspector | None = None,
) -> Plan:
    """Run an operation on a file, and return what was decided."""
    if names_folder(destination):
        destination = make_folder(destination) / fits_name(source)
    output = Destination(destination, [source, *options.input_paths()], overwrite=running.overwrite)
    with OutputSet() as outputs:
        outputs.watch_inputs([source])
        image = ImageFile.decompressed(source, beside=output.path, cleanup=outputs)
        plan = operation.plan(image.header, options, image.encoding.floats, image.pixels)
        uncertainty = operation.uncertainty_of(image)
        for_uncertainty = plan.calculation_for(uncertainty) if uncertainty else None
        if inspect:
            inspect(plan, image.pixels, outputs)
        (target,) = write_outputs(
            plan,
            sources=[operation.source_pixels(image, plan, options, running.executor)],
            templates=[image],
            destinations=[output],
            running=running,
            outputs=outputs,
        )
        if for_uncertainty:
            _append_uncertainty(image, for_uncertainty, target.file.path, running)
    return plan


@with_option_descriptions
def correct_file(
    source: PathLike,
    destination: PathLike,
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
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> Observation:
    """Write a copy of an image file that is divided by the primary beam, in little memory.

    Every Stokes plane is corrected, and so is the uncertainty that CCDData saves. Every other HDU
    is kept. The destination's name never holds a partial file.

    Parameters
    ----------
    source : path
        A FITS file, which may be gzipped or tile-compressed, or a CASA image folder.
    destination : path
        The FITS file to write. It is gzipped if its name ends in ``.gz``. A name that ends in a
        slash is a folder, in which the output takes the source's name.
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
    $overwrite
    $executor
    $progress

    Returns
    -------
    Observation
        The beam, pointing and frequencies that were used.

    Examples
    --------
    >>> from importlib.resources import files
    >>> import astropy_vlapb as pb
    >>> source = files("astropy_vlapb") / "data" / "ngc5921.fits"
    >>> used = pb.correct_file(source, "corrected.fits", cutoff=0.2)
    >>> used.beam, used.pointing_source
    ('napier-rots', 'OBSRA/OBSDEC')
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
        progress=progress,
    )
    running = RunOptions(overwrite=overwrite, executor=executor, progress=progress)
    plan = apply_to_file(Correct(), source, destination, options, running)
    return observation_of(plan.setup)
