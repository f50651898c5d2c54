"""Everything about a mosaic that is decided before its pixels are summed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np

from .._blocks import Box, Shape, box_shape, intersection, whole
from .._correcting.options import Options
from .._errors import MergedWarnings, PrimaryBeamError, listing, overridable, warn
from .._io.image import Image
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
from .._pointings.inputs import AcceptedImage, accept_all
from .._pointings.noise import (
    given_noise,
    noise_of_images,
    survey_images,
    survey_planes,
    warn_of_measured_noise,
    with_zero_meanings,
)
from .._pointings.noise_estimate import Doubt
from .._pointings.placement import Placement, default_grid, target_grid, warn_of_wasteful_grid
from .._pointings.resolution import Resolution, match_resolution
from .._pointings.restoring_beams import ellipse, is_known, primary_beam_degrees
from .._pointings.wide_planes import StatedBand, rescale_to_one_frequency
from .._types import Array, DType
from .combining import Combiner
from .sums import USUAL_PRODUCTS, Product

if TYPE_CHECKING:
    from .._types import GainsLike, TargetLike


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


def _given_gains(gains: GainsLike | None, labels: Sequence[str]) -> Array:
    """Return each image's gain, from a list or from an `OverlapFit`."""
    if gains is None:
        return np.ones(len(labels))
    fitted = getattr(gains, "gains", gains)
    if isinstance(fitted, Mapping):
        by_place = _by_fitted_image(fitted, labels)
        fitted = [by_place.get(place, 1.0) for place in range(len(labels))]
        if missing := [label for place, label in enumerate(labels) if place not in by_place]:
            warn(f"The fit has no gain for {listing(missing)}, so it is taken to be 1.")
    try:
        values = np.atleast_1d(np.asarray(fitted, float))
        if values.shape != (len(labels),) or not np.all((values > 0) & np.isfinite(values)):
            raise ValueError("no gains")
    except (TypeError, ValueError):
        raise PrimaryBeamError(
            f"Give one positive gain for each of the {len(labels)} pointings, in their order, or "
            f"the fit of their overlaps; got {gains!r}."
        ) from None
    return values


# --- Keeping the restoring beams of blank or spoilt planes from setting the mosaic's resolution.

_ODD_AREA = 1.3  # times the cube's usual one, allowing for the frequency
_ODD_WIDTH = 3  # times the usual one


def _has_plane(pointing: AcceptedImage) -> Array:
    image = pointing.image
    has_channel = image.own_numbers(slice(0, image.n_channels)) != NO_CHANNEL
    return np.broadcast_to(has_channel, image.shape)


def _with_data(pointing: AcceptedImage, survey: Array) -> Array:
    """Return which planes of a surveyed image hold data. A model's zeros are data."""
    return _has_plane(pointing) if pointing.image.is_model else np.isfinite(survey["sigma"])


def _lazily_with_data(pointing: AcceptedImage, ghz: Array) -> Array:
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
        survey = survey_planes(pointing.image, Planes.single(channel, stokes))
        has_data[stokes, channel] = np.isfinite(survey["sigma"]).item()
    return has_data


def _planes_in_use(pointing: AcceptedImage) -> Array:
    """Return the planes that `_without_idle_beams` has not left out."""
    beams = pointing.restoring_beams
    return _has_plane(pointing) if beams is None else is_known(beams)


def _in_channels(planes: Array) -> str:
    return f" in channel {listing(np.flatnonzero(planes.any(axis=0)))}" if planes.size > 1 else ""


def _without_idle_beams(
    pointing: AcceptedImage, has_data: Array, ghz: Array, usual_degrees: float, *, is_lazy: bool
) -> AcceptedImage:
    label = pointing.header.label
    beams = pointing.restoring_beams
    if not has_data.any():
        warn(f"{label} has only blanks and zeros, and is left out.")
        return replace(pointing, restoring_beams=np.full((*has_data.shape, 2, 2), np.nan))
    if beams is None:
        return pointing

    major = ellipse(beams)[..., 0]
    widest = np.maximum(primary_beam_degrees(pointing.setup, ghz), _ODD_WIDTH * usual_degrees)
    is_usable = has_data & (major <= widest)
    is_lost = has_data & ~is_usable
    if is_lazy:  # where a plane without a beam is most likely blank
        is_lost &= is_known(beams)
    if is_lost.any():
        warn(
            f"{label} has data{_in_channels(is_lost)}, but its restoring beam there is missing or "
            "wider than the primary beam. That is left out. Mend the beam, or blank the plane."
        )
    kept = np.where(is_usable[..., None, None], beams, np.nan)
    return replace(pointing, restoring_beams=kept)


def _usual_major_degrees(pointings: Sequence[AcceptedImage], has_data: Sequence[Array]) -> float:
    """Return the median major axis of the restoring beams of the planes that hold data."""
    majors = [np.empty(0)]
    for pointing, own_has_data in zip(pointings, has_data, strict=True):
        if pointing.restoring_beams is not None:
            beams = pointing.restoring_beams
            majors.append(ellipse(beams[own_has_data & is_known(beams)])[..., 0])
    all_majors = np.concatenate(majors)
    return float(np.median(all_majors)) if all_majors.size else np.inf


# --- The plan itself.

Part = TypeVar("Part")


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
    doubts: Sequence[str] = ()  # the warnings of its planning, for the record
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

    @property
    def dtype(self) -> DType:
        return self.combiner.dtype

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
) -> tuple[SkyAxes, list[Placement]]:
    """Return the mosaic's grid, and each pointing's place on it."""
    sky = default_grid(pointings) if target is None else target_grid(target)
    placements = [Placement.of(pointing, sky) for pointing in pointings]
    whole_grid = whole(placements[0].target.grid.shape)
    if not any(intersection(placement.footprint, whole_grid) for placement in placements):
        raise PrimaryBeamError(
            "No pointing falls on the target's grid. Give another, or leave it out."
        )
    if target is None:
        warn_of_wasteful_grid(pointings, placements)
    return sky, placements


def _survey(
    pointings: list[AcceptedImage], ghz: Array, options: Options
) -> tuple[list[AcceptedImage], Array | None]:
    """Return the pointings as their pixels show them, and their surveys.

    Lazy cubes have none, since they are surveyed as each chunk is computed.
    """
    is_lazy = pointings[0].image.pixels.is_lazy
    surveys = None
    if is_lazy:
        has_data = [_lazily_with_data(pointing, ghz) for pointing in pointings]
    else:
        surveys = survey_images([pointing.image for pointing in pointings], options)
        has_data = []
        for pointing, survey in zip(pointings, surveys, strict=True):
            pointing.image = with_zero_meanings(pointing.image, survey)
            has_data.append(_with_data(pointing, survey))
    if not np.any(has_data):
        raise PrimaryBeamError(
            f"There are only blanks and zeros in {listing(each.header.label for each in pointings)}"
            ". Give images that hold data."
        )

    usual_degrees = _usual_major_degrees(pointings, has_data)
    kept = []
    merged = MergedWarnings()
    for number, pointing in enumerate(pointings):
        label = pointing.header.label
        with merged.about(label):
            own = _without_idle_beams(
                pointing, has_data[number], ghz, usual_degrees, is_lazy=is_lazy
            )
            if surveys is not None and options.noise is None:
                doubts = np.where(_planes_in_use(own), surveys[number]["doubt"], Doubt.NONE)
                warn_of_measured_noise(label, doubts)
        kept.append(own)
    merged.issue()
    return kept, surveys


def lay_out_mosaic(
    pointings: list[AcceptedImage], channels: JoinedChannels, options: Options
) -> MosaicPlan:
    """Put accepted pointings on one grid at one resolution, and weigh them."""
    gains = _given_gains(options.gains, [each.header.label for each in pointings])
    for pointing, gain in zip(pointings, gains, strict=True):
        pointing.image.scale /= gain
    given = given_noise(options.noise, pointings)
    sky, placements = _place_on_grid(pointings, options.target)

    pointings, surveys = _survey(pointings, channels.ghz, options)
    resolution = match_resolution(
        pointings, placements, channels.ghz, requested=options.restoring_beam, force=options.force
    )
    with overridable(force=options.force):
        check_repeats(pointings, surveys)
    if surveys is None:
        noise = np.full((len(pointings), *pointings[0].image.shape), np.nan)
    else:
        noise = noise_of_images(resolution.images, given, surveys, options)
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
    )


def plan_mosaic(images: Sequence[Image], options: Options) -> MosaicPlan:
    """Decide all that the headers and a sample of the pixels can, and refuse what they rule out."""
    pointings = accept_all(images, options)
    check_same_quantity(pointings)
    check_rest_frames(pointings, force=options.force)
    band = rescale_to_one_frequency(pointings, options)

    channels = JoinedChannels(pointings[0].setup.ghz)
    if not are_wide_planes(pointings):
        pointings, channels = join_channels(pointings)
    return replace(lay_out_mosaic(pointings, channels, options), stated_band=band)
