"""`correct_file`, and running any operation from one file into another."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import astropy.units as u

from .._docstrings import with_option_descriptions
from .._engine.streaming import CalculationJob, RunOptions
from .._errors import warn
from .._images.header import ImageHeader, tolerating_bad_cards
from .._images.output.destination import Destination, fits_name, make_folder, names_folder
from .._images.output.fits_writer import create_fits_file
from .._images.output.output_set import OutputSet
from .._images.pixels import Pixels
from .._images.stored.image_file import ImageFile
from .._observation.summary import Observation
from .._planning.options import BeamOptions
from .._planning.plan import Plan
from .._types import PathLike
from .image_operations import Correct, Operation

if TYPE_CHECKING:
    from .._types import BeamLike, PositionLike, VisLike, Weights

# Something that looks at an input before the work, and may add an output of its own.
InputInspector = Callable[[Plan, Pixels, OutputSet], None]


def _uneven_axis_notes(header: ImageHeader) -> list[str]:
    if header.channel_hz is None:
        return []
    return [
        f"{header.label} has unevenly spaced channels. Each gets its own beam, but the output's "
        "FITS axis is right only at its two ends. The true frequencies are in its HISTORY, where "
        "this package reads them; vlapb info --json lists them."
    ]


def write_outputs(
    plan: Plan,
    *,
    inputs: Sequence[ImageFile],
    templates: Sequence[ImageFile],
    destinations: Sequence[Destination],
    running: RunOptions,
    outputs: OutputSet,
) -> None:
    """Fill each destination with its template's file and new pixels."""
    calculation = plan.calculation
    targets = []
    for template, destination, update in zip(templates, destinations, plan.updates, strict=True):
        with tolerating_bad_cards():
            parts = template.as_plain_fits()
            update(parts.header)
        path = outputs.add(destination)
        targets.append(create_fits_file(path, parts, calculation.shape, calculation.dtype))
    warn(*plan.setup.notes, *_uneven_axis_notes(plan.setup.header))
    sources = [image.pixels for image in inputs] if calculation.arithmetic.reads_pixels else []
    running.run(CalculationJob(calculation, sources, targets))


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
        image = ImageFile.decompressed(source, beside=output.path, cleanup=outputs)
        plan = operation.plan(image.header, options, image.encoding.floats)
        if inspect:
            inspect(plan, image.pixels, outputs)
        write_outputs(
            plan,
            inputs=[image],
            templates=[image],
            destinations=[output],
            running=running,
            outputs=outputs,
        )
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

    Every Stokes plane is corrected and every other HDU is kept. The destination's name never
    holds a partial file.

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
