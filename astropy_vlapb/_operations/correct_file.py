"""`correct_file`, and running any operation from one file into another."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u

from .._docstrings import with_option_descriptions
from .._engine.calculation import Calculation
from .._engine.streaming import CalculationJob, RunOptions
from .._errors import warn
from .._images.encoding import describe_floats
from .._images.header import tolerating_bad_cards
from .._images.output.destination import Destination, fits_name, make_folder, names_folder
from .._images.output.fits_writer import create_fits_file
from .._images.output.output_set import OutputSet
from .._images.pixels import Pixels
from .._images.stored.fits_pixels import FitsPixels
from .._images.stored.image_file import ImageFile, PlainFits
from .._observation.summary import Observation
from .._planning.options import BeamOptions
from .._planning.plan import Plan
from .._types import PathLike
from .image_operations import Correct, Operation, uneven_axis_notes

if TYPE_CHECKING:
    from .._types import BeamLike, PositionLike, VisLike, Weights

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
    return plan.setup.observation()
