"""The public functions that make a mosaic."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._engine.streaming import Job, RunOptions
from .._engine.tasks import ranges, run_tasks
from .._errors import PrimaryBeamError, warn
from .._files import as_path
from .._images.blocks import Blocks, Box
from .._images.inputs import parts_of
from .._images.output.destination import Destination, make_folder, names_folder
from .._images.output.fits_writer import create_fits_file
from .._images.output.output_set import OutputSet
from .._images.stored.fits_pixels import FitsPixels
from .._images.stored.fits_structure import table_bytes
from .._images.stored.image_file import ImageFile, PlainFits
from .._planning.options import BeamOptions
from .._types import Array, PathLike
from .combiner import Combiner
from .inputs import Input
from .plan import MosaicOptions, MosaicPlan, OutputAxes


class MosaicResult(NamedTuple):
    """What `mosaic` and `mosaic_files` return.

    Attributes
    ----------
    image : of the inputs' class, or the file's path
        The sky, corrected for the primary beam.
    noise : likewise
        Its 1-sigma noise.
    """

    image: Any
    noise: Any


def as_list(images: Any) -> list[Any]:
    is_one = isinstance(images, str | os.PathLike | fits.HDUList) or hasattr(images, "header")
    if is_one or not isinstance(images, Iterable):
        raise PrimaryBeamError("Give the pointings' images as a list, [first, second, ...].")
    return list(images)


def open_files(sources: Sequence[PathLike], beside: Path, cleanup: OutputSet) -> list[Input]:
    if len({os.path.realpath(as_path(path)) for path in sources}) < len(sources):
        raise PrimaryBeamError(
            "An image is given twice, which would understate the noise. Give each once."
        )
    return [Input.of(ImageFile.decompressed(path, beside, cleanup)) for path in sources]


def _in_memory(plan: MosaicPlan) -> Array:
    combiner, blocks = plan.combiner, plan.combiner.blocks()
    plan.measure_noise(None)
    both = np.empty((2, *plan.shape), combiner.dtype)

    def fill(numbers: range) -> None:
        for box, values in combiner.combine(blocks[number] for number in numbers):
            place, values = plan.axes.arranged(box, values)
            both[:, *place] = values

    run_tasks(fill, ranges(len(blocks), combiner.blocks_per_strip()))
    return both


def mosaic(
    images: Sequence[Any],
    *,
    beam: Any = "auto",
    pointings: Any = None,
    noise: Any = None,
    cutoff: float = 0.05,
    target: Any = None,
    restoring_beam: Any = None,
    frequency: u.Quantity | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: Any = None,
    frequencies: u.Quantity | None = None,
    weights: Sequence[float] | None = None,
) -> MosaicResult:
    """Join overlapping pointings into one corrected image, weighted by their beams and noise.

    Parameters
    ----------
    images : sequence
        One for each pointing, in any class that `correct` takes, on any grids. They are
        uncorrected, or corrected by this package. Channels, Stokes planes and units must agree.
    beam : see `correct`
        The primary beam.
    pointings : sequence of SkyCoord or str, optional
        One for each image, in place of the headers'. `None` among them keeps a header's.
    noise : Quantity, float or sequence, optional
        The uncorrected images' noise: one for all, or one for each, which may be one for each
        channel. By default it is measured in each plane.
    cutoff : float, optional
        A pointing has no weight where its beam is below this.
    target : image, Header, path, WCS, or a WCS and a shape, optional
        The grid on the sky. By default it just holds the pointings, with their finest cell.
    restoring_beam : radio_beam.Beam, Quantity or str, optional
        Smooth to this, such as ``"45arcsec 40arcsec 10deg"``. The default is the smallest that all
        pointings share, in each channel.
    frequency, force, bandwidth, spectral_index, frequencies, weights : see `correct`
        For all the images.
    vis : path or MeasurementSet, or a list of them, optional
        The set that holds all the fields, or one for each image.

    Returns
    -------
    MosaicResult
        ``image`` and ``noise``, of the first input's class. Dask cubes stay lazy.

    See Also
    --------
    mosaic_files : The same for files of any size.
    """
    images = as_list(images)
    if any(isinstance(image, str | os.PathLike) for image in images):
        raise PrimaryBeamError("Open the images with fits.open, or use mosaic_files for paths.")
    opened = [(each.images, each.join) for each in map(parts_of, images)]
    if len({len(parts) for parts, _ in opened}) != 1:
        raise PrimaryBeamError(
            "Give some images, all with the same Stokes planes. CASA's imsubimage selects them."
        )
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
    own, results, notes = (
        MosaicOptions(noise=noise, target=target, restoring_beam=restoring_beam),
        [],
        [],
    )
    for group in zip(*(parts for parts, _ in opened), strict=True):
        plan = MosaicPlan([Input.of(each) for each in group], options, own)
        if group[0].pixels.is_lazy:
            from .lazy_mosaic import lazily

            both = lazily(plan)
        else:
            both = list(_in_memory(plan))
        results.append(
            [group[0].on_new_grid(pixels, plan.header(), plan.beams_table()) for pixels in both]
        )
        notes += plan.notes
    warn(*notes)
    return MosaicResult(*(opened[0][1](list(parts)) for parts in zip(*results, strict=True)))


@dataclass(frozen=True)
class _MosaicJob(Job):
    combiner: Combiner
    axes: OutputAxes
    targets: Sequence[FitsPixels]
    max_threads = 3  # each takes up to 130 MB

    def blocks(self) -> Blocks:
        return self.combiner.blocks()

    def blocks_per_task(self) -> int:
        return min(self.combiner.blocks_per_strip(), 32)

    def place(self, box: Box) -> Box:
        return self.axes.rearrange(box, slice(0, 1))

    def compute(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Sequence[Array]]]:
        for box, values in self.combiner.combine(boxes):
            place, values = self.axes.arranged(box, values)
            yield place, list(values)


def mosaic_outputs(prefix: PathLike) -> list[str]:
    start = make_folder(prefix) / "mosaic" if names_folder(prefix) else as_path(prefix)
    return [f"{start}.{part}.fits" for part in MosaicResult._fields]


def join_files(
    sources: Sequence[PathLike],
    prefix: PathLike,
    options: BeamOptions,
    own: MosaicOptions,
    running: RunOptions,
    inspect: Callable[[MosaicPlan, Sequence[FitsPixels], OutputSet], None] | None = None,
) -> MosaicPlan:
    """Write the files that `mosaic_outputs` names. ``inspect`` sees them before they are named."""
    read = [
        *sources,
        *options.input_paths(),
        *[own.target] * isinstance(own.target, str | os.PathLike),
    ]
    destinations = [
        Destination(name, read, overwrite=running.overwrite) for name in mosaic_outputs(prefix)
    ]
    with OutputSet() as outputs:
        plan = MosaicPlan(open_files(sources, destinations[0].path, outputs), options, own)
        plan.measure_noise(running.executor)
        header, beams, stored = (
            plan.header(),
            plan.beams_table(),
            plan.combiner.dtype.newbyteorder(">"),
        )
        after = [] if beams is None else [table_bytes(beams)]
        targets = [
            create_fits_file(outputs.add(each), PlainFits(header, after=after), plan.shape, stored)
            for each in destinations
        ]
        warn(*plan.notes)
        running.run(_MosaicJob(plan.combiner, plan.axes, targets))
        if inspect:
            inspect(plan, targets, outputs)
    return plan


def mosaic_files(
    sources: Sequence[PathLike],
    prefix: PathLike,
    *,
    beam: Any = "auto",
    pointings: Any = None,
    noise: Any = None,
    cutoff: float = 0.05,
    target: Any = None,
    restoring_beam: Any = None,
    frequency: u.Quantity | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: Any = None,
    frequencies: u.Quantity | None = None,
    weights: Sequence[float] | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> MosaicResult:
    """Write a mosaic of image files of any size, and its noise, in little memory.

    Parameters
    ----------
    sources : sequence of paths
        FITS files or CASA images, one for each pointing.
    prefix : path
        For ``PREFIX.image.fits`` and ``PREFIX.noise.fits``, which appear together or not at all.
    beam, pointings, noise, cutoff, target, restoring_beam : see `mosaic`
        How to join them.
    frequency, force, bandwidth, spectral_index, vis, frequencies, weights : see `mosaic`
        What their headers do not say.
    overwrite, executor, progress : see `correct_file`
        How to run.

    Returns
    -------
    MosaicResult
        The paths of the two files.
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
    own = MosaicOptions(noise=noise, target=target, restoring_beam=restoring_beam)
    join_files(
        as_list(sources),
        prefix,
        options,
        own,
        RunOptions(overwrite=overwrite, executor=executor, progress=progress),
    )
    return MosaicResult(*map(Path, mosaic_outputs(prefix)))
