"""Everything about a mosaic that is decided before its pixels are summed."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np

from .._errors import PrimaryBeamError, merged_notes, overridable
from .._images.blocks import Box, Shape, box_shape, intersection, whole
from .._observation.sky import SkyAxes
from .._planning.options import BeamOptions
from .._types import Array
from .agreement import are_wide_planes, check_rest_frames, check_same_quantity
from .blank_planes import drop_idle_beams, lazily_with_data, planes_in_use, with_data
from .channels import JoinedChannels, join_channels
from .combiner import Combiner
from .gains import given_gains
from .given_noise import given_noise
from .grid import default_grid, default_grid_notes, target_grid
from .inputs import AcceptedImage, InputImage, accept_all
from .noise import (
    doubt_notes,
    noise_of_images,
    survey_images,
    with_zero_meanings,
)
from .noise_estimate import Doubt
from .placement import Placement
from .pointing_image import PointingImage
from .products import USUAL_PRODUCTS, Product, StatedBand
from .repeats import check_repeats
from .resolution import Resolution, match_resolution
from .wide_planes import rescale_to_one_frequency

if TYPE_CHECKING:
    from .._types import GainsLike, NoiseLike, RestoringBeamLike, TargetLike

Part = TypeVar("Part")


@dataclass(frozen=True, kw_only=True)
class MosaicOptions:
    """The user's arguments that only a mosaic has."""

    noise: NoiseLike | None = None
    target: TargetLike | None = None
    restoring_beam: RestoringBeamLike | None = None
    gains: GainsLike | None = None
    executor: Executor | None = None  # on which the noise is measured
    is_lazy: bool = False  # then the noise is measured as each chunk is computed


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
    """The pointings, the grid, the restoring beam and the noise."""

    pointings: list[AcceptedImage]
    sky: SkyAxes
    channels: JoinedChannels
    gains: Array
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
        return self.channels.ghz

    @property
    def shape(self) -> Shape:
        """The shape of each output."""
        return self.axes.rearrange(self.combiner.shape, filler=1)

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


def _place_on_grid(
    pointings: Sequence[AcceptedImage], target: TargetLike | None
) -> tuple[SkyAxes, list[Placement], list[str]]:
    """Return the mosaic's grid, each pointing's place on it, and any doubts."""
    sky = default_grid(pointings) if target is None else target_grid(target)
    placements = [Placement.of(pointing, sky) for pointing in pointings]
    whole_grid = whole(placements[0].target.grid.shape)
    if not any(intersection(placement.footprint, whole_grid) for placement in placements):
        raise PrimaryBeamError(
            "No pointing falls on the target's grid. Give another, or leave it out."
        )
    return sky, placements, default_grid_notes(pointings, placements) if target is None else []


def _survey(
    pointings: list[AcceptedImage], ghz: Array, options: MosaicOptions
) -> tuple[list[AcceptedImage], Array | None, list[str]]:
    """Return the pointings as their pixels show them, their surveys unless lazy, and any doubts."""
    surveys = None
    if options.is_lazy:
        has_data = [lazily_with_data(pointing, ghz) for pointing in pointings]
    else:
        surveys = survey_images([pointing.image for pointing in pointings], options.executor)
        has_data = []
        for pointing, survey in zip(pointings, surveys, strict=True):
            pointing.image = with_zero_meanings(pointing.image, survey)
            has_data.append(with_data(pointing, survey))
    kept, notes = drop_idle_beams(pointings, np.array(has_data), ghz, is_lazy=options.is_lazy)
    if surveys is not None and options.noise is None:
        for pointing, survey in zip(kept, surveys, strict=True):
            label = pointing.header.label
            doubts = np.where(planes_in_use(pointing), survey["doubt"], Doubt.NONE)
            notes += [(label, note) for note in doubt_notes(label, doubts)]
    return kept, surveys, merged_notes(notes)


def lay_out_mosaic(
    pointings: list[AcceptedImage], channels: JoinedChannels, options: MosaicOptions, *, force: bool
) -> MosaicPlan:
    """Put accepted pointings on one grid at one resolution, and weigh them."""
    notes = merged_notes(
        (each.header.label, note) for each in pointings for note in each.setup.notes
    )
    gains, gain_notes = given_gains(options.gains, [each.header.label for each in pointings])
    for pointing, gain in zip(pointings, gains, strict=True):
        pointing.image.scale /= gain
    given = given_noise(options.noise, pointings)
    sky, placements, grid_notes = _place_on_grid(pointings, options.target)

    pointings, surveys, survey_notes = _survey(pointings, channels.ghz, options)
    resolution = match_resolution(
        pointings, placements, channels.ghz, requested=options.restoring_beam, force=force
    )
    survey_notes += overridable(lambda: check_repeats(pointings, surveys), force=force)
    if surveys is None:
        noise = np.full((len(pointings), *pointings[0].image.shape), np.nan)
    else:
        noise = noise_of_images(resolution.images, given, surveys, options.executor)
        if np.isnan(noise).all():
            raise PrimaryBeamError("No plane has a noise to weight it by. Give --noise (noise=).")
    return MosaicPlan(
        pointings=pointings,
        sky=sky,
        channels=channels,
        gains=gains,
        resolution=resolution,
        given_noise=given,
        combiner=Combiner(resolution.images, placements, noise),
        axes=OutputAxes.like(pointings[0].image),
        notes=notes + gain_notes + grid_notes + survey_notes + resolution.notes,
    )


def plan_mosaic(
    inputs: Sequence[InputImage], options: BeamOptions, mosaic_options: MosaicOptions
) -> MosaicPlan:
    """Decide all that the headers and a sample of the pixels can, and refuse what they rule out."""
    pointings = accept_all(inputs, options)
    check_same_quantity(pointings)
    notes = check_rest_frames(pointings, force=options.force)
    rescaling = rescale_to_one_frequency([each.setup for each in pointings], options)
    for pointing, factor in zip(pointings, rescaling.factors, strict=True):
        pointing.image.scale *= factor
    channels = JoinedChannels(pointings[0].setup.ghz)
    if not are_wide_planes(pointings):
        pointings, channels = join_channels(pointings)
    plan = lay_out_mosaic(pointings, channels, mosaic_options, force=options.force)
    return replace(plan, stated_band=rescaling.band, notes=plan.notes + notes + rescaling.notes)
