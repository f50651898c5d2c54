"""Everything about a mosaic that is decided before its pixels are summed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np

from .._engine.tasks import run_tasks
from .._errors import PrimaryBeamError, merged_notes
from .._images.blocks import Box, Shape, box_shape, intersection, whole
from .._observation.sky import SkyAxes
from .._planning.options import BeamOptions
from .._types import Array
from .agreement import check_same_channels, check_same_quantity
from .combiner import Combiner
from .grid import default_grid, target_grid
from .inputs import AcceptedImage, InputImage, accept_all
from .noise import NoiseTask, given_noise, noise_tasks, plane_noise
from .placement import Placement
from .pointing_image import PointingImage
from .products import USUAL_PRODUCTS, Product, StatedBand
from .resolution import Resolution, match_resolution
from .wide_planes import rescale_to_one_frequency

if TYPE_CHECKING:
    from .._types import NoiseLike, RestoringBeamLike, TargetLike

Part = TypeVar("Part")


@dataclass(frozen=True, kw_only=True)
class MosaicOptions:
    """The user's arguments that only a mosaic has."""

    noise: NoiseLike | None = None
    target: TargetLike | None = None
    restoring_beam: RestoringBeamLike | None = None


@dataclass(frozen=True)
class OutputAxes:
    """The output's axes: the sky on FITS axes 1 and 2, and then the first input's other axes."""

    # What each of those others holds, in numpy's order. None is an axis of length 1.
    others: list[Literal["polarization", "channel"] | None]

    @classmethod
    def like(cls, image: PointingImage) -> OutputAxes:
        axes = cls([])
        for axis in range(len(image.primary_beam.shape)):
            if axis == image.primary_beam.channel_axis:
                axes.others.append("channel")
            elif axis == image.stokes_axis:
                axes.others.append("polarization")
            elif axis not in image.grid.array_axes:
                axes.others.append(None)
        return axes

    def rearrange(self, parts: Sequence[Part], filler: Part) -> tuple[Part, ...]:
        """Put what belongs to polarisation, channel, row and column on the output's axes."""
        polarization, channel, row, column = parts
        part_for = {"polarization": polarization, "channel": channel, None: filler}
        return (*(part_for[meaning] for meaning in self.others), row, column)

    def place_of(self, box: Box) -> Box:
        """Return where one of the combiner's blocks lies in the output."""
        return self.rearrange(box, filler=slice(0, 1))

    def arranged(self, box: Box, products: Array) -> tuple[Box, Array]:
        """Return a block's place, and its pixels of each product, on the output's axes."""
        place = self.place_of(box)
        return place, products.reshape(len(products), *box_shape(place))


@dataclass(kw_only=True)
class MosaicPlan:
    """The pointings, the grid and the restoring beam. The noise is measured on request."""

    pointings: list[AcceptedImage]
    sky: SkyAxes
    resolution: Resolution
    given_noise: list[Array | None]
    combiner: Combiner
    axes: OutputAxes
    notes: list[str]
    products: Sequence[Product] = USUAL_PRODUCTS
    stated_band: StatedBand | None = None  # in place of the first pointing's channels

    @property
    def ghz(self) -> Array:
        """The frequencies of the output's channels."""
        if self.stated_band:
            return np.array([self.stated_band.ghz])
        return self.pointings[0].setup.ghz

    @property
    def shape(self) -> Shape:
        """The shape of each output."""
        return self.axes.rearrange(self.combiner.shape, filler=1)

    def _noise_tasks(self) -> Iterator[NoiseTask]:
        for number, image in enumerate(self.combiner.images):
            yield from noise_tasks(number, image, self.given_noise[number])

    def measure_noise(self, executor: Executor | None = None) -> None:
        """Give the combiner each plane's noise, and note any pointing that has no data."""

        def store(task: NoiseTask, noise: Array) -> None:
            self.combiner.noise[task.number, *task.planes.index] = noise

        run_tasks(plane_noise, self._noise_tasks(), executor=executor, finish=store)
        notes = []
        for pointing, noise in zip(self.pointings, self.combiner.noise, strict=True):
            if np.isnan(noise).all():
                label = pointing.header.label
                notes.append((label, f"{label} has only blanks and zeros, and is left out."))
        self.notes += merged_notes(notes)

    def noise_in_words(self, number: int) -> str:
        """Return one pointing's noise, for the report and the record."""
        noise = self.combiner.noise[number]
        source = "measured" if self.given_noise[number] is None else "user"
        if np.isnan(noise).all():
            return f"not known yet or blank ({source})"
        lowest, median, highest = np.nanpercentile(noise, [0, 50, 100])
        words = f"{median:.4g} {self.pointings[0].header.text('BUNIT')}"
        if highest > lowest:
            words += f", from {lowest:.3g} to {highest:.3g} over its planes"
        return f"{words} ({source})"


def lay_out_mosaic(
    pointings: list[AcceptedImage], mosaic_options: MosaicOptions, *, force: bool
) -> MosaicPlan:
    """Put accepted pointings on one grid, at one resolution."""
    if mosaic_options.target is None:
        sky = default_grid(pointings)
    else:
        sky = target_grid(mosaic_options.target)
    placements = [Placement.of(pointing, sky) for pointing in pointings]
    noise = given_noise(mosaic_options.noise, pointings)
    whole_grid = whole(placements[0].target.grid.shape)
    if not any(intersection(placement.footprint, whole_grid) for placement in placements):
        raise PrimaryBeamError(
            "No pointing falls on the target's grid. Give another, or leave it out."
        )
    resolution = match_resolution(
        pointings, placements, requested=mosaic_options.restoring_beam, force=force
    )

    first_image = pointings[0].image
    unmeasured_noise = np.full((len(pointings), *first_image.shape), np.nan)
    notes = [(each.header.label, note) for each in pointings for note in each.setup.notes]
    return MosaicPlan(
        pointings=pointings,
        sky=sky,
        resolution=resolution,
        given_noise=noise,
        combiner=Combiner(resolution.images, placements, unmeasured_noise),
        axes=OutputAxes.like(first_image),
        notes=merged_notes(notes) + resolution.notes,
    )


def plan_mosaic(
    inputs: Sequence[InputImage], options: BeamOptions, mosaic_options: MosaicOptions
) -> MosaicPlan:
    """Decide all that the headers can, and refuse what they rule out."""
    pointings = accept_all(inputs, options)
    check_same_quantity(pointings)
    check_same_channels(pointings)
    rescaling = rescale_to_one_frequency([each.setup for each in pointings], options)
    for pointing, factor in zip(pointings, rescaling.factors, strict=True):
        pointing.image.scale *= factor
    plan = lay_out_mosaic(pointings, mosaic_options, force=options.force)
    return replace(plan, stated_band=rescaling.band, notes=plan.notes + rescaling.notes)
