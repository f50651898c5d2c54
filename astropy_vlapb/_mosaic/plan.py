"""Everything about a mosaic that is decided before its pixels are summed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np

from .._blocks import Box, Shape, box_shape, intersection, whole
from .._correcting.options import BeamOptions
from .._errors import PrimaryBeamError, listing, merged_notes, overridable
from .._observation.sky import SkyAxes
from .._pointings.agreement import (
    JoinedChannels,
    are_wide_planes,
    check_repeats,
    check_rest_frames,
    check_same_quantity,
    join_channels,
)
from .._pointings.image import NO_CHANNEL, Planes, PointingImage
from .._pointings.inputs import AcceptedImage, InputImage, accept_all
from .._pointings.noise import (
    NoiseTask,
    doubt_notes,
    given_noise,
    noise_of_images,
    survey_images,
    survey_planes,
    with_zero_meanings,
)
from .._pointings.noise_estimate import Doubt
from .._pointings.placement import Placement, default_grid, default_grid_notes, target_grid
from .._pointings.resolution import Resolution, match_resolution
from .._pointings.restoring_beams import ellipse, is_known, primary_beam_degrees
from .._pointings.wide_planes import StatedBand, rescale_to_one_frequency
from .._types import Array
from .sums import USUAL_PRODUCTS, Combiner, Product

if TYPE_CHECKING:
    from .._types import GainsLike, NoiseLike, RestoringBeamLike, TargetLike


def _by_fitted_image(fitted: Mapping[int | str, float], labels: Sequence[str]) -> dict[int, float]:
    """Return a fit's gains by the places of their images, which it knows by number or by name."""
    places: dict[object, int] = {}
    for place, label in enumerate(labels):
        places |= dict.fromkeys((place, str(place), label, Path(label).name), place)
    if not fitted or any(image not in places for image in fitted):
        has = f"gains for the images {listing(fitted)}" if fitted else "no gains"
        raise PrimaryBeamError(
            f"The fit has {has}, and the mosaic has {len(labels)} images, counted from 0. Give the "
            "images that were fitted in the same order, or a list with a gain for each."
        )
    return {places[image]: gain for image, gain in fitted.items()}


def given_gains(gains: GainsLike | None, labels: Sequence[str]) -> tuple[Array, list[str]]:
    """Return each image's gain, from a list or from an `OverlapFit`, and any doubt."""
    if gains is None:
        return np.ones(len(labels)), []
    fitted = getattr(gains, "gains", gains)
    notes = []
    if isinstance(fitted, Mapping):
        by_place = _by_fitted_image(fitted, labels)
        fitted = [by_place.get(place, 1.0) for place in range(len(labels))]
        if missing := [label for place, label in enumerate(labels) if place not in by_place]:
            notes.append(f"The fit has no gain for {listing(missing)}, so it is taken to be 1.")
    try:
        values = np.atleast_1d(np.asarray(fitted, float))
        if values.shape != (len(labels),) or not np.all((values > 0) & np.isfinite(values)):
            raise ValueError("no gains")
    except (TypeError, ValueError):
        raise PrimaryBeamError(
            f"Give one positive gain for each of the {len(labels)} pointings, in their order, or "
            f"the fit of their overlaps; got {gains!r}."
        ) from None
    return values, notes


# --- Keeping the restoring beams of blank or spoilt planes from setting the mosaic's resolution.

_ODD_AREA = 1.3  # times the cube's usual one, allowing for the frequency
_ODD_WIDTH = 3  # times the usual one


def _has_plane(pointing: AcceptedImage) -> Array:
    image = pointing.image
    has_channel = image.own_numbers(slice(0, image.n_channels)) != NO_CHANNEL
    return np.broadcast_to(has_channel, image.shape)


def with_data(pointing: AcceptedImage, survey: Array) -> Array:
    """Return which planes of a surveyed image hold data. A model's zeros are data."""
    return _has_plane(pointing) if pointing.image.is_model else np.isfinite(survey["sigma"])


def lazily_with_data(pointing: AcceptedImage, ghz: Array) -> Array:
    """Return the same for a lazy cube. Only the planes whose beams stand out are read."""
    has_data = _has_plane(pointing).copy()
    beams = pointing.restoring_beams
    if beams is None or pointing.image.is_model:
        return has_data
    with np.errstate(invalid="ignore"):
        areas = np.sqrt(np.linalg.det(beams))
    usual_area = np.nanmedian(areas * ghz**2) / ghz**2
    is_odd = (areas > _ODD_AREA * usual_area) & (areas > _ODD_AREA * np.nanmedian(areas))
    for stokes, channel in np.argwhere(is_odd).tolist():
        survey = survey_planes(NoiseTask(0, pointing.image, Planes.single(channel, stokes)))
        has_data[stokes, channel] = np.isfinite(survey["sigma"]).item()
    return has_data


def planes_in_use(pointing: AcceptedImage) -> Array:
    """Return the planes that `drop_idle_beams` has not left out."""
    beams = pointing.restoring_beams
    return _has_plane(pointing) if beams is None else is_known(beams)


def _in_channels(planes: Array) -> str:
    return f" in channel {listing(np.flatnonzero(planes.any(axis=0)))}" if planes.size > 1 else ""


def _without_idle_beams(
    pointing: AcceptedImage, has_data: Array, ghz: Array, usual_degrees: float, *, is_lazy: bool
) -> tuple[AcceptedImage, list[str]]:
    label = pointing.header.label
    beams = pointing.restoring_beams
    if not has_data.any():
        blank = replace(pointing, restoring_beams=np.full((*has_data.shape, 2, 2), np.nan))
        return blank, [f"{label} has only blanks and zeros, and is left out."]
    if beams is None:
        return pointing, []

    major = ellipse(beams)[..., 0]
    widest = np.maximum(primary_beam_degrees(pointing.setup, ghz), _ODD_WIDTH * usual_degrees)
    is_usable = has_data & (major <= widest)
    is_lost = has_data & ~is_usable
    if is_lazy:  # where a plane without a beam is most likely blank
        is_lost &= is_known(beams)
    notes = []
    if is_lost.any():
        notes.append(
            f"{label} has data{_in_channels(is_lost)}, but its restoring beam there is missing or "
            "wider than the primary beam. That is left out. Mend the beam, or blank the plane."
        )
    kept = np.where(is_usable[..., None, None], beams, np.nan)
    return replace(pointing, restoring_beams=kept), notes


def drop_idle_beams(
    pointings: Sequence[AcceptedImage], has_data: Array, ghz: Array, *, is_lazy: bool
) -> tuple[list[AcceptedImage], list[tuple[str, str]]]:
    """Return the pointings with no beam for a plane that is not to count, and labelled notes."""
    if not has_data.any():
        raise PrimaryBeamError(
            f"There are only blanks and zeros in {listing(each.header.label for each in pointings)}"
            ". Give images that hold data."
        )
    majors = [np.empty(0)]
    for pointing, own_has_data in zip(pointings, has_data, strict=True):
        if pointing.restoring_beams is not None:
            beams = pointing.restoring_beams
            majors.append(ellipse(beams[own_has_data & is_known(beams)])[..., 0])
    all_majors = np.concatenate(majors)
    usual_degrees = float(np.median(all_majors)) if all_majors.size else np.inf

    kept = []
    notes = []
    for pointing, own_has_data in zip(pointings, has_data, strict=True):
        own, own_notes = _without_idle_beams(
            pointing, own_has_data, ghz, usual_degrees, is_lazy=is_lazy
        )
        kept.append(own)
        notes += [(pointing.header.label, note) for note in own_notes]
    return kept, notes


# --- Everything about a mosaic that is decided before its pixels are summed.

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
