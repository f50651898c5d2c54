"""Bringing the pointings to one restoring beam, and to the mosaic's unit.

To go from a beam of covariance A to one of B, an image is convolved with a Gaussian of unit sum
and covariance B - A. In Jy/beam it is then multiplied by the ratio of the beams' areas,
sqrt(det B / det A).

An interferometer's noise has the restoring beam as its autocorrelation. Smoothing adds twice the
kernel's covariance to that, giving 2B - A. The variance falls as the autocorrelation's area grows,
by sqrt(det A / det(2B - A)), and so the noise falls by the fourth root of that ratio.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._errors import PrimaryBeamError, listing
from .._observation.brightness import brightness_unit
from .._observation.grid import Grid
from .._planning.refusals import FORCE
from .._quantities import ARCMIN_PER_DEGREE
from .._types import Array
from .inputs import AcceptedImage
from .placement import Placement
from .pointing_image import PointingImage
from .restoring_beams import (
    SAME_BEAM,
    SIGMA2_PER_FWHM2,
    beam_in_words,
    common_beam,
    ellipse,
    given_beam,
    growth_to_hold,
    is_known,
)

if TYPE_CHECKING:
    from .._types import RestoringBeamLike

_MIN_PIXELS_ACROSS_BEAM = 2.95  # 3, less what rounding in a header can take off
_SMALL_TURN_COSINE = np.cos(np.radians(2))
_GROWTH_WORTH_A_WARNING = 1.02  # in area


@dataclass(kw_only=True)
class Resolution:
    """The mosaic's restoring beams, how they came about, and the images that are set to them."""

    images: list[PointingImage]
    beams: Array | None = None  # by polarisation and channel
    origin: str = "none is given"
    notes: list[str] = field(default_factory=list)

    @property
    def is_uniform(self) -> bool:
        """Whether every plane has the same beam."""
        return self.beams is None or bool(np.all(self.beams == self.beams[0, 0]))

    def __str__(self) -> str:
        if self.beams is None:
            return self.origin
        words = beam_in_words(self.beams[0, self.beams.shape[1] // 2])
        if not self.is_uniform:
            words += " in the middle channel"
        return f"{words} ({self.origin})"


def _rotation_onto_mosaic(placement: Placement) -> Array:
    """Return the rotation from a pointing's east and north to the mosaic's.

    Neighbouring tangent planes turn a little, which is no reason to smooth equal beams.
    """
    rotation = placement.rotation()
    return np.eye(2) if np.diag(rotation).min() > _SMALL_TURN_COSINE else rotation


def _common_beams(beams: Array) -> Array:
    """Return the common beam of each plane, from those by pointing, polarisation and channel."""
    by_plane = np.moveaxis(beams, 0, 2).reshape(-1, len(beams), 2, 2)
    common = np.array([common_beam(of_pointings) for of_pointings in by_plane])
    # A plane that has no beam in any pointing is blank, but a file needs some beam for it.
    has_beam = is_known(common)
    common[~has_beam] = common[has_beam][0]
    return common.reshape(beams.shape[1:])


def _requested_beams(beams: Array, requested: RestoringBeamLike) -> Array:
    """Return the user's beam for each plane, or refuse one that is too small."""
    target = given_beam(requested)
    known = beams[is_known(beams)]
    if growth_to_hold(known, target).max() > 1 + SAME_BEAM:
        enough = beam_in_words(common_beam(known) * (1 + SAME_BEAM))
        raise PrimaryBeamError(
            f"The restoring beam {beam_in_words(target)} is too small: a pointing cannot be "
            f'sharpened. Use --restoring-beam "{enough}" (restoring_beam=) or more, or '
            "leave it out."
        )
    return np.broadcast_to(target, beams.shape[1:])


def _pixels_across(beams: Array, grid: Grid) -> float:
    minor_degrees = np.nanmin(ellipse(beams)[..., 1])
    return float(ARCMIN_PER_DEGREE * minor_degrees / grid.pixel_arcmin)


def _sampling_notes(pointings: Sequence[AcceptedImage], grid: Grid, target: Array) -> list[str]:
    """Return a note if any grid's pixels are too coarse for its beam to be resampled well."""
    pixels_across = {}
    for pointing in pointings:
        assert pointing.restoring_beams is not None
        count = _pixels_across(pointing.restoring_beams, pointing.setup.grid)
        pixels_across[pointing.header.label] = count
    pixels_across["the mosaic's grid"] = _pixels_across(target, grid)
    coarse = [label for label, count in pixels_across.items() if count < _MIN_PIXELS_ACROSS_BEAM]
    if not coarse:
        return []
    return [
        f"There are only {min(pixels_across.values()):.2g} pixels across the restoring beam of "
        f"{listing(coarse)}. Below 3, resampling can lower a peak by a percent or more. Use "
        "smaller cells."
    ]


def _in_pixels_of(grid: Grid, image: PointingImage) -> PointingImage:
    """Return an image in Jy/pixel, scaled to another grid's pixels."""
    area_ratio = abs(np.linalg.det(grid.sky_steps) / np.linalg.det(image.grid.sky_steps))
    return replace(image, scale=image.scale * area_ratio)


def _notes_without_beams(
    pointings: Sequence[AcceptedImage], unit: str, *, is_requested: bool, force: bool
) -> list[str]:
    """Refuse or doubt pointings of which some have no restoring beam."""
    lacking = [each.header.label for each in pointings if each.restoring_beams is None]
    problem = f"There is no restoring beam in {listing(lacking)}, so none can be matched."
    if is_requested:
        raise PrimaryBeamError(
            f"{problem} Set BMAJ, BMIN and BPA, or leave out the restoring beam."
        )
    if force:
        return []
    if len(lacking) < len(pointings):
        raise PrimaryBeamError(
            f"{problem} Set BMAJ, BMIN and BPA, or use {FORCE} to join them as they are."
        )
    if "beam" in unit and len(pointings) > 1:
        return [f"{problem} If they differ, the fluxes are wrong. Set BMAJ, BMIN and BPA."]
    return []


class _Smoothing(NamedTuple):
    """An image that is set to be smoothed, with each plane's ratio of beam areas."""

    image: PointingImage
    is_needed: bool
    area_ratios: Array


def _smoothing(
    image: PointingImage, beams: Array, target: Array, rotation: Array, *, is_per_beam: bool
) -> _Smoothing:
    """Return how to take an image from its beams, on the mosaic's axes, to the target's."""
    has_beam = is_known(beams)
    beams = np.where(has_beam[..., None, None], beams, target)
    differs = growth_to_hold(target, beams) > 1 + SAME_BEAM

    to_pixels = np.linalg.inv(image.grid.sky_steps) @ rotation.T
    kernels = to_pixels @ (target - beams) @ to_pixels.T * SIGMA2_PER_FWHM2
    kernels = np.where(differs[..., None, None], kernels, 0.0)
    noise_gain = (np.linalg.det(beams) / np.linalg.det(2 * target - beams)) ** 0.25

    area_ratios = np.where(differs, np.sqrt(np.linalg.det(target) / np.linalg.det(beams)), 1)
    # A plane without a beam gets no weight.
    factors = np.where(has_beam, area_ratios if is_per_beam else 1, np.nan)
    smoothed = replace(image, scale=image.scale * factors, kernels=kernels, noise_gain=noise_gain)
    return _Smoothing(smoothed, bool(differs.any()), area_ratios)


def _origin(n_smoothed: int, *, is_requested: bool) -> str:
    if not n_smoothed:
        return "user" if is_requested else "that of all pointings"
    chosen_by = "user" if is_requested else "the smallest common one"
    return f"{chosen_by}; {n_smoothed} smoothed to it"


def match_resolution(
    pointings: Sequence[AcceptedImage],
    placements: Sequence[Placement],
    *,
    requested: RestoringBeamLike | None = None,
    force: bool = False,
) -> Resolution:
    """Return the mosaic's resolution, with each pointing's image set to be smoothed and scaled."""
    grid = placements[0].target.grid
    unit = str(brightness_unit(pointings[0].header)).lower()
    is_per_beam = "beam" in unit or not unit  # CASA's residuals are, and have no unit
    is_requested = requested is not None
    images = [pointing.image for pointing in pointings]
    if "pix" in unit:
        images = [_in_pixels_of(grid, image) for image in images]
    if any(pointing.restoring_beams is None for pointing in pointings):
        notes = _notes_without_beams(pointings, unit, is_requested=is_requested, force=force)
        return Resolution(images=images, notes=notes)

    rotations = [_rotation_onto_mosaic(placement) for placement in placements]
    pairs = zip(pointings, rotations, strict=True)
    beams = np.array([rotation @ each.restoring_beams @ rotation.T for each, rotation in pairs])
    target = _common_beams(beams) if requested is None else _requested_beams(beams, requested)

    smoothed_labels = []
    growth = 1.0
    for number, pointing in enumerate(pointings):
        smoothing = _smoothing(
            images[number], beams[number], target, rotations[number], is_per_beam=is_per_beam
        )
        images[number] = smoothing.image
        growth = max(growth, smoothing.area_ratios.max())
        if smoothing.is_needed:
            smoothed_labels.append(pointing.header.label)

    resolution = Resolution(
        images=images,
        beams=target,
        origin=_origin(len(smoothed_labels), is_requested=is_requested),
        notes=_sampling_notes(pointings, grid, target),
    )
    if not is_requested and growth > _GROWTH_WORTH_A_WARNING:
        resolution.notes.append(
            f"The restoring beams differ, by up to {growth - 1:.0%} in area, so these are "
            f"smoothed: {listing(smoothed_labels)}. The mosaic's is {resolution}. To choose "
            "another, use --restoring-beam (restoring_beam=)."
        )
    return resolution
