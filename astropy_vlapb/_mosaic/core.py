"""`mosaic` and `mosaic_files`, and the operation behind them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np

from .._blocks import Blocks, Box
from .._correcting.arithmetic import Arrays
from .._correcting.operation import AnyInput, Operation
from .._correcting.options import Options
from .._correcting.running import Job, ranges, run_job, run_tasks
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, deferred_warnings
from .._io.fits_structure import table_bytes
from .._io.image import Image, MemoryImage
from .._io.image_file import ImageFile, PlainFits
from .._io.output import make_folder, names_folder, names_of_set
from .._io.pixels import FitsPixels
from .._pointings.channel_files import with_channels_stacked
from .._pointings.inputs import as_list, has_repeats
from .._types import Array, PathLike
from .combining import Combiner
from .outputs import mosaic_beams_table, mosaic_header
from .plan import MosaicPlan, OutputAxes, plan_mosaic
from .sums import USUAL_PRODUCTS
from .taylor_plan import are_taylor_terms, plan_mosaic_of_unsorted_terms

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import (
        GainsLike,
        ImageInMemory,
        ImageOrPath,
        NoiseLike,
        PixelArray,
        Pointings,
        RestoringBeamLike,
        TargetLike,
        TrackLike,
        Weights,
    )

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
        return self.combiner.blocks_per_task()

    def place(self, box: Box) -> Box:
        return self.axes.place_of(box)

    def compute(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Arrays]]:
        for box, products in self.combiner.combine(boxes):
            place, arranged = self.axes.arranged(box, products)
            yield place, list(arranged)


def _computed_products(plan: MosaicPlan) -> list[Array]:
    """Return the pixels of each product."""
    combiner = plan.combiner
    blocks = combiner.blocks()
    try:
        products = np.empty((len(plan.products), *plan.shape), combiner.dtype)
    except MemoryError:
        raise PrimaryBeamError(
            f"A mosaic of the shape {plan.shape} does not fit in memory. Write it with "
            "mosaic_files, or give a smaller target."
        ) from None

    def fill(numbers: range) -> None:
        for box, values in combiner.combine(blocks[number] for number in numbers):
            place, arranged = plan.axes.arranged(box, values)
            products[:, *place] = arranged

    run_tasks(fill, ranges(len(blocks), combiner.blocks_per_task()))
    return list(products)


class Mosaic(Operation[MosaicPlan]):
    """Joining pointings. Files may be their Taylor terms, in any order."""

    def _check_inputs(self, inputs: Sequence[ImageOrPath]) -> None:
        if not inputs:
            raise PrimaryBeamError("Give some images, those of the pointings; there are none.")
        if has_repeats(inputs):
            raise PrimaryBeamError(
                "An image is given twice, which would understate the noise. Give each once."
            )

    def plan(self, images: Sequence[Image]) -> MosaicPlan:
        with deferred_warnings() as doubts:
            return replace(self._plan(images), doubts=doubts)

    def _plan(self, images: Sequence[Image]) -> MosaicPlan:
        are_files = isinstance(images[0], ImageFile)
        if are_files and are_taylor_terms([image.header for image in images]):
            return plan_mosaic_of_unsorted_terms(images, self.options)
        return plan_mosaic(with_channels_stacked(images), self.options)

    def _templates(self, plan: MosaicPlan, inputs: Sequence[AnyInput]) -> list[AnyInput]:
        return [inputs[0]] * len(plan.products)

    def _arrays(self, plan: MosaicPlan, *, lazy: bool) -> Sequence[PixelArray]:
        if not lazy:
            return _computed_products(plan)
        from .lazy import lazy_sky_and_noise

        return lazy_sky_and_noise(plan)

    def _computed(self, plan: MosaicPlan, templates: Sequence[MemoryImage]) -> list[ImageInMemory]:
        arrays = self._arrays(plan, lazy=templates[0].pixels.is_lazy)
        images = []
        for product, template, pixels in zip(plan.products, templates, arrays, strict=True):
            header = mosaic_header(plan, product)
            beams = mosaic_beams_table(plan)
            keep_unit = product.quantity is None
            images.append(template.on_new_grid(pixels, header, beams, keep_unit=keep_unit))
        return images

    def output_names(
        self, sources: Sequence[PathLike], destination: PathLike, plan: MosaicPlan | None = None
    ) -> list[PathLike]:
        """Return names that start with the destination, or in a folder with "mosaic"."""
        if names_folder(destination):
            destination = make_folder(destination) / "mosaic"
        products = plan.products if plan else USUAL_PRODUCTS
        return names_of_set(destination, [product.suffix for product in products])

    def _empty_files(self, plan: MosaicPlan, templates: Sequence[ImageFile]) -> list[PlainFits]:
        beams = mosaic_beams_table(plan)
        tables = [] if beams is None else [table_bytes(beams)]
        return [PlainFits(mosaic_header(plan, product), after=tables) for product in plan.products]

    def _write_pixels(
        self, plan: MosaicPlan, templates: Sequence[ImageFile], targets: Sequence[FitsPixels]
    ) -> None:
        # A single plane is done too soon to repay the start of processes.
        fork = self.options.may_fork and plan.combiner.shape.channels > 1
        run_job(_MosaicJob(plan.combiner, plan.axes, targets), self.options, fork=fork)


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


@with_option_descriptions
def mosaic(
    images: Sequence[ImageOrPath],
    *,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
    pointings: Pointings | None = None,
    pointing: Pointings | None = None,
    noise: NoiseLike | None = None,
    cutoff: float = 0.05,
    target: TargetLike | None = None,
    restoring_beam: RestoringBeamLike | None = None,
    gains: GainsLike | None = None,
    frequency: u.Quantity | None = None,
    force: bool = False,
    corrected: bool = False,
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
        One for each pointing, on any grids. A correction by this package is undone.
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
    $corrected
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
    options = Options.among(locals())
    return MosaicResult(*Mosaic(options).in_memory(as_list(images)))


@with_option_descriptions
def mosaic_files(
    sources: Sequence[PathLike],
    prefix: PathLike,
    *,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
    pointings: Pointings | None = None,
    pointing: Pointings | None = None,
    noise: NoiseLike | None = None,
    cutoff: float = 0.05,
    target: TargetLike | None = None,
    restoring_beam: RestoringBeamLike | None = None,
    gains: GainsLike | None = None,
    frequency: u.Quantity | None = None,
    force: bool = False,
    corrected: bool = False,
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
        A FITS file or a CASA image for each pointing, on any grids. A correction by this
        package is undone. Their Stokes planes and units must agree, and their channels
        must lie on one grid. All the Taylor terms of each pointing may be given, in any order, and
        are joined as by `mosaic_taylor`.
    prefix : path
        For ``PREFIX.image.fits`` and ``PREFIX.noise.fits``. Taylor terms add ``PREFIX.tt1.fits``
        and so on, ``PREFIX.alpha.fits`` and ``PREFIX.alpha_error.fits``. A name such as ``m.fits``
        is the image's own, with ``m.noise.fits`` beside it. The files appear together or not at
        all.
    $beam
    $pointings
    $noise
    $mosaic_cutoff
    $target
    $restoring_beam
    $gains
    $frequency
    $force
    $corrected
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
    options = Options.among(locals())
    paths = as_list(sources)
    operation = Mosaic(options)
    operation.on_files(paths, prefix)
    image_name, noise_name = operation.output_names(paths, prefix)
    return MosaicResult(Path(image_name), Path(noise_name))
