"""Correcting files of any size."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import astropy.units as u

from .._engine.streaming import CalculationJob, Job, run_job
from .._errors import PrimaryBeamError, warn
from .._images.header import ImageHeader, tolerating_bad_cards
from .._images.output.destination import Destination, fits_name, make_folder, names_folder
from .._images.output.fits_writer import create_fits_file
from .._images.output.output_set import OutputSet
from .._images.pixels import Pixels
from .._images.stored.image_file import ImageFile, PlainFits
from .._observation.summary import Observation
from .._planning.options import BeamOptions
from .._planning.plan import Plan
from .._progress import Advance, progress_bar
from .._types import PathLike
from .image_operations import Correct, Operation

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """How a job on files is run."""

    overwrite: bool = False
    executor: Executor | None = None
    progress: bool = False
    advance: Advance | None = None  # a bar that several jobs share

    def __post_init__(self) -> None:
        is_client = hasattr(self.executor, "get_executor")
        if is_client or not (self.executor is None or hasattr(self.executor, "submit")):
            raise PrimaryBeamError(
                "The executor must be a concurrent.futures executor; for a dask Client, pass "
                f"client.get_executor(). Got a {type(self.executor).__name__}."
            )

    def run(self, job: Job) -> None:
        with progress_bar(1, wanted=self.progress and not self.advance) as advance:
            run_job(job, self.executor, self.advance or advance)


def _uneven_axis_notes(cards: ImageHeader) -> list[str]:
    if cards.channel_hz is None:
        return []
    return [
        f"{cards.label} has unevenly spaced channels. Each gets its own beam, but the output's "
        "FITS axis is right only at its two ends. The true frequencies are in its HISTORY, where "
        "this package reads them; vlapb info --json lists them."
    ]


def write_outputs(
    plan: Plan,
    inputs: Sequence[ImageFile],
    templates: Sequence[ImageFile],
    destinations: Sequence[Destination],
    running: RunOptions,
    outputs: OutputSet,
) -> None:
    """Fill each destination with its template's file and new pixels."""
    kernel, targets = plan.calculation, []
    for template, destination, update in zip(templates, destinations, plan.updates, strict=True):
        with tolerating_bad_cards():
            header, before, after = template.as_plain_fits()
            update(header)
        partial, stored = (
            outputs.add(destination),
            kernel.dtype.newbyteorder(">"),
        )
        targets.append(
            create_fits_file(partial, PlainFits(header, before, after), kernel.shape, stored)
        )
    warn(*plan.setup.notes, *_uneven_axis_notes(plan.setup.header))
    sources = [image.pixels for image in inputs] if kernel.arithmetic.reads_pixels else []
    running.run(CalculationJob(kernel, sources, targets))


def apply_to_file(
    operation: Operation,
    source: PathLike,
    destination: PathLike,
    options: BeamOptions,
    running: RunOptions,
    inspect: Callable[[Plan, Pixels, OutputSet], None] | None = None,
) -> Plan:
    """Run an operation on a file. ``inspect`` sees the input before any work."""
    if names_folder(destination):
        destination = make_folder(destination) / fits_name(source)
    output = Destination(destination, [source, *options.input_paths()], overwrite=running.overwrite)
    with OutputSet() as outputs:
        image = ImageFile.decompressed(source, output.path, outputs)
        plan = operation.plan(image.header, options, image.encoding.floats)
        if inspect:
            inspect(plan, image.pixels, outputs)
        write_outputs(plan, [image], [image], [output], running, outputs)
    return plan


def correct_file(
    source: PathLike,
    destination: PathLike,
    *,
    beam: Any = "auto",
    pointing: SkyCoord | str | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float = 0.05,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: Any = None,
    frequencies: u.Quantity | None = None,
    weights: Sequence[float] | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> Observation:
    """Write a corrected copy of an image file of any size, in little memory.

    Every Stokes plane is corrected and every other HDU is kept. The destination's name never
    holds a partial file.

    Parameters
    ----------
    source : path
        A FITS file, which may be gzipped or tile-compressed, or a CASA image folder.
    destination : path
        The FITS file to write. It is gzipped if its name ends in ``.gz``. A name that ends in a
        slash is a folder, in which the output takes the source's name.
    beam, pointing, frequency, cutoff, force, bandwidth, spectral_index : see `correct`
        Which beam to divide by.
    vis, frequencies, weights : see `correct`
        Where the antennas pointed, and how the band is weighted.
    overwrite : bool, optional
        Replace the destination if it exists.
    executor : concurrent.futures.Executor, optional
        Where to run, such as a dask client's ``get_executor()``. Its workers must see both paths.
        The default is up to four threads.
    progress : bool, optional
        Show a progress bar, if there is a terminal or a notebook to show it in.

    Returns
    -------
    Observation
        The beam, pointing and frequencies that were used.
    """
    options = BeamOptions(
        beam,
        pointing,
        frequency,
        cutoff,
        force,
        bandwidth,
        spectral_index,
        vis,
        frequencies,
        weights,
        progress,
    )
    running = RunOptions(overwrite=overwrite, executor=executor, progress=progress)
    return apply_to_file(Correct(), source, destination, options, running).setup.observation()
