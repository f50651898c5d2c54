"""`mosaic` and `mosaic_files`, and the operation behind them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u

from .._blocks import Blocks, Box
from .._correcting.arithmetic import Arrays
from .._correcting.options import BeamOptions
from .._correcting.running import Job, RunOptions
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, warn
from .._files import as_path, is_path
from .._io.fits_structure import table_bytes
from .._io.image import MemoryImage
from .._io.image_file import ImageFile, PlainFits
from .._io.inputs import ImageParts, parts_of
from .._io.output import Destination, OutputSet, create_fits_file, make_folder, names_folder
from .._io.pixels import FitsPixels
from .._pointings.inputs import InputImage, as_list, check_no_repeats
from .._types import PathLike
from .outputs import as_images, computed_products, mosaic_beams_table, mosaic_header
from .plan import MosaicOptions, MosaicPlan, OutputAxes, plan_mosaic
from .sums import USUAL_PRODUCTS, Combiner, Product
from .taylor_plan import are_taylor_terms, plan_taylor_mosaic, sort_into_pointings

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import (
        GainsLike,
        ImageInMemory,
        ImageOrPath,
        NoiseLike,
        Pointings,
        RestoringBeamLike,
        TargetLike,
        Weights,
    )


# Something that looks at the finished outputs before they are named, and may add one of its own.
OutputInspector = Callable[[MosaicPlan, Sequence[FitsPixels], OutputSet], None]

_MAX_BLOCKS_PER_TASK = 32
# These keep the memory below 500 MB.
_THREADS_FOR_A_PLANE = 3
_THREADS_FOR_A_CUBE = 2


@dataclass(frozen=True)
class _MosaicJob(Job):
    """The job that writes the sky, its noise and any other products."""

    combiner: Combiner
    axes: OutputAxes
    targets: Sequence[FitsPixels]

    def max_threads(self) -> int:
        is_cube = self.combiner.shape.channels > 1
        return _THREADS_FOR_A_CUBE if is_cube else _THREADS_FOR_A_PLANE

    def blocks(self) -> Blocks:
        return self.combiner.blocks()

    def blocks_per_task(self) -> int:
        return min(self.combiner.blocks_per_strip(), _MAX_BLOCKS_PER_TASK)

    def place(self, box: Box) -> Box:
        return self.axes.place_of(box)

    def compute(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Arrays]]:
        for box, products in self.combiner.combine(boxes):
            place, arranged = self.axes.arranged(box, products)
            yield place, list(arranged)


def mosaic_outputs(prefix: PathLike, products: Sequence[Product] = USUAL_PRODUCTS) -> list[str]:
    """Return the names of a mosaic's files. In a folder, they start with "mosaic"."""
    start = make_folder(prefix) / "mosaic" if names_folder(prefix) else as_path(prefix)
    return [f"{start}.{product.suffix}.fits" for product in products]


def _open_all(sources: Sequence[PathLike], beside: Path, cleanup: ExitStack) -> list[InputImage]:
    check_no_repeats(sources)
    return [InputImage.of(ImageFile.decompressed(path, beside, cleanup)) for path in sources]


def _plan_files(
    inputs: list[InputImage], options: BeamOptions, mosaic_options: MosaicOptions
) -> MosaicPlan:
    """Plan a mosaic of plain images, or of Taylor terms in any order."""
    headers = [given.header for given in inputs]
    if not are_taylor_terms(headers):
        return plan_mosaic(inputs, options, mosaic_options)

    numbers_by_pointing = sort_into_pointings(headers)
    pointings = [[inputs[number] for number in numbers] for numbers in numbers_by_pointing]
    noise = mosaic_options.noise
    notes = []
    if isinstance(noise, list | tuple) and len(noise) == len(inputs):
        tt0_noise = [noise[numbers[0]] for numbers in numbers_by_pointing]
        mosaic_options = replace(mosaic_options, noise=tt0_noise)
        notes.append(
            "Of the noises, only those of tt0 are used, since the higher terms' follow from the "
            "band's weights. Give one for each pointing."
        )
    plan = plan_taylor_mosaic(pointings, options, mosaic_options)
    plan.notes += notes
    return plan


def write_mosaic(
    sources: Sequence[PathLike],
    prefix: PathLike,
    options: BeamOptions,
    mosaic_options: MosaicOptions,
    running: RunOptions,
    inspect: OutputInspector | None = None,
) -> MosaicPlan:
    """Write the files that `mosaic_outputs` names, and return what was decided."""
    all_inputs = [*sources, *options.input_paths()]
    if is_path(mosaic_options.target):
        all_inputs.append(mosaic_options.target)

    def destinations_of(products: Sequence[Product]) -> list[Destination]:
        names = mosaic_outputs(prefix, products)
        return [Destination(name, all_inputs, overwrite=running.overwrite) for name in names]

    sky_destination, _ = destinations_of(USUAL_PRODUCTS)  # which are refused before any reading
    with OutputSet() as outputs:
        outputs.watch_inputs(sources)
        inputs = _open_all(sources, beside=sky_destination.path, cleanup=outputs)
        plan = _plan_files(inputs, options, replace(mosaic_options, executor=running.executor))
        destinations = destinations_of(plan.products)

        beams = mosaic_beams_table(plan)
        tables = [] if beams is None else [table_bytes(beams)]
        targets = []
        for product, destination in zip(plan.products, destinations, strict=True):
            parts = PlainFits(mosaic_header(plan, product), after=tables)
            path = outputs.add(destination)
            targets.append(create_fits_file(path, parts, plan.shape, plan.combiner.dtype))
        warn(*plan.notes)
        running.run(_MosaicJob(plan.combiner, plan.axes, targets))
        if inspect:
            inspect(plan, targets, outputs)
    return plan


# --- `mosaic` and `mosaic_files`, the public functions that make a mosaic.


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
        from .lazy import lazy_sky_and_noise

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
