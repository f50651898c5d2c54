"""Correcting files of any size."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u

from .._errors import PrimaryBeamError, warn
from .._images.cards import tolerating_bad_cards
from .._images.destination import Destination, PathLike
from .._images.pixel_file import PixelFile, lay_out
from .._images.source import PlainImage, Source
from .._observation.describe import Observation
from .plan import Plan, plan_beam
from .setting import Options
from .streaming import Job, run_job

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord


@dataclass(frozen=True, kw_only=True)
class Running:
    """How a job on files is run."""

    overwrite: bool = False
    executor: Executor | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        is_client = hasattr(self.executor, "get_executor")
        if is_client or not (self.executor is None or hasattr(self.executor, "submit")):
            raise PrimaryBeamError(
                "The executor must be a concurrent.futures executor; for a dask Client, pass "
                f"client.get_executor(). Got a {type(self.executor).__name__}."
            )


def beam_files(options: Options) -> list[PathLike]:
    """Return the saved beam's path, if there is one: it is an input too."""
    is_file = isinstance(options.beam, str | os.PathLike) and Path(options.beam).is_file()
    return [options.beam] if is_file else []


def write_outputs(
    plan: Plan,
    inputs: Sequence[PlainImage],
    templates: Sequence[PlainImage],
    destinations: Sequence[Destination],
    running: Running,
    cleanup: ExitStack,
) -> None:
    """Fill each destination with its template's file and new pixels; ``cleanup`` names them."""
    kernel, targets = plan.kernel, []
    for template, destination, stamp in zip(templates, destinations, plan.stamps, strict=True):
        with tolerating_bad_cards():
            header = template.unit.header.copy()
            stamp(header)
        partial = cleanup.enter_context(destination.writing())
        like = (template.pixels.path, template.unit)
        targets.append(lay_out(partial, header, kernel.shape, kernel.dtype.newbyteorder(">"), like))
    warn(*plan.setting.notes)
    sources = [image.pixels for image in inputs] if kernel.operation.reads_pixels else []
    run_job(Job(kernel, sources, targets), running.executor, running.progress)


def transform_file(
    action: str,
    source: PathLike,
    destination: PathLike,
    options: Options,
    running: Running,
    inspect: Callable[[Plan, PixelFile], None] | None = None,
) -> Plan:
    """Run an action of `plan_beam` on a file. ``inspect`` sees the input before any work."""
    output = Destination(destination, [source, *beam_files(options)], running.overwrite)
    with ExitStack() as cleanup:
        opened = Source.decompressed(source, output.path, cleanup)
        plan = plan_beam(action, opened.cards, options, opened.encoding.floats)
        image = opened.plain(output.path, cleanup)
        if inspect:
            inspect(plan, image.pixels)
        write_outputs(plan, [image], [image], [output], running, cleanup)
    return plan


def correct_file(
    source: PathLike,
    destination: PathLike,
    *,
    beam: Any = "auto",
    pointing: "SkyCoord | None" = None,
    frequency: u.Quantity | None = None,
    cutoff: float = 0.05,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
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
        The FITS file to write. It is gzipped if its name ends in ``.gz``.
    beam, pointing, frequency, cutoff, force, bandwidth, spectral_index : see `correct`
        Which beam to divide by.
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
    options = Options(
        beam=beam,
        pointing=pointing,
        frequency=frequency,
        cutoff=cutoff,
        force=force,
        bandwidth=bandwidth,
        spectral_index=spectral_index,
    )
    running = Running(overwrite=overwrite, executor=executor, progress=progress)
    return transform_file("correct", source, destination, options, running).setting.observation()
