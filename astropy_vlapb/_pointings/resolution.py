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
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._correcting.checks import FORCE
from .._errors import PrimaryBeamError, listing, refuse, warn
from .._observation.instrument import brightness_unit
from .._types import Array
from .image import PointingImage, reaches_of
from .inputs import AcceptedImage
from .interpolation import anti_aliasing_kernel
from .placement import Placement
from .restoring_beams import (
    SAME_BEAM,
    SIGMA2_PER_FWHM2,
    beam_in_words,
    common_beams,
    ellipse,
    given_beam,
    growth_to_hold,
    is_known,
    primary_beam_degrees,
    steps_for_beams,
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
    common = common_beams(beams)
    # A plane that has no beam in any pointing is blank, but a file needs some beam for it.
    has_beam = is_known(common)
    common[~has_beam] = common[has_beam][0]
    return common


def _requested_beams(beams: Array, requested: RestoringBeamLike) -> Array:
    """Return the user's beam for each plane, or refuse one that is too small."""
    target = given_beam(requested)
    known = beams[is_known(beams)]
    if growth_to_hold(known, target).max() > 1 + SAME_BEAM:
        enough = beam_in_words(common_beams(known) * (1 + SAME_BEAM))
        raise PrimaryBeamError(
            f"The restoring beam {beam_in_words(target)} is too small: a pointing cannot be "
            f'sharpened. Use --restoring-beam "{enough}" (restoring_beam=) or more, or '
            "leave it out."
        )
    return np.broadcast_to(target, beams.shape[1:])


def _pixels_across(beams: Array, steps: Array) -> float:
    """Return the fewest pixels across any of some beams, given a pixel's steps on the sky."""
    to_pixels = np.linalg.inv(steps)
    minor_axes = ellipse(to_pixels @ beams @ to_pixels.T)[..., 1]
    return float(np.fmin.reduce(minor_axes, axis=None, initial=np.inf))


def _warn_of_coarse_pixels(
    pointings: Sequence[AcceptedImage], placements: Sequence[Placement], target: Array
) -> None:
    """Warn if any grid's pixels are too coarse for its beam to be resampled well."""
    pixels_across = {}
    for pointing, placement in zip(pointings, placements, strict=True):
        assert pointing.restoring_beams is not None
        count = _pixels_across(pointing.restoring_beams, steps_for_beams(placement.source))
        pixels_across[pointing.header.label] = count
    on_mosaic = [_pixels_across(target, steps_for_beams(each.target)) for each in placements]
    pixels_across["the mosaic's grid"] = float(np.median(on_mosaic))
    coarse = [label for label, count in pixels_across.items() if count < _MIN_PIXELS_ACROSS_BEAM]
    if coarse:
        warn(
            f"There are only {min(pixels_across.values()):.2g} pixels across the restoring beam of "
            f"{listing(coarse)}. Below 3, resampling can lower a peak by a percent or more. Use "
            "smaller cells."
        )


def _anti_aliasing_kernel(placement: Placement) -> Array:
    """Return the kernel that spreads a pixel's flux over the mosaic's, in pixels squared."""
    if not placement.is_per_pixel:
        return np.zeros((2, 2))
    return anti_aliasing_kernel(placement.pixels_per_pixel)


def _in_mosaics_pixels(image: PointingImage, placement: Placement) -> PointingImage:
    """Return an image that is set to keep its sum on the mosaic's grid, if it is in Jy/pixel."""
    if not placement.is_per_pixel:
        return image
    kernel = _anti_aliasing_kernel(placement)
    # Without a restoring beam, each pixel's noise is its own.
    noise_gain = np.linalg.det(np.eye(2) + 4 * np.pi * kernel) ** -0.25
    return replace(
        image,
        scale=image.scale * abs(np.linalg.det(placement.pixels_per_pixel)),
        kernels=image.kernels + kernel,
        noise_gain=image.noise_gain * noise_gain,
    )


def _has_some_beam(pointing: AcceptedImage) -> bool:
    return pointing.restoring_beams is not None and bool(is_known(pointing.restoring_beams).any())


def _check_missing_beams(
    pointings: Sequence[AcceptedImage], unit: str, *, is_requested: bool, force: bool
) -> None:
    """Refuse or doubt pointings of which some have no restoring beam."""
    lacking = [each.header.label for each in pointings if each.restoring_beams is None]
    problem = f"There is no restoring beam in {listing(lacking)}, so none can be matched."
    if is_requested:
        raise PrimaryBeamError(
            f"{problem} Set BMAJ, BMIN and BPA, or leave out the restoring beam."
        )
    if any(_has_some_beam(each) for each in pointings):
        advice = f"Set BMAJ, BMIN and BPA, or use {FORCE} to join them as they are."
        refuse(PrimaryBeamError(f"{problem} {advice}"), force=force)
    elif "beam" in unit and len(pointings) > 1 and not force:
        warn(f"{problem} If they differ, the fluxes are wrong. Set BMAJ, BMIN and BPA.")


class _Smoothing:
    """What takes one pointing from its restoring beams to the mosaic's.

    Angles are measured as the mosaic's are. `to` sets the attributes that depend on the target.
    """

    def __init__(self, pointing: AcceptedImage, placement: Placement) -> None:
        rotation = _rotation_onto_mosaic(placement)
        self._beams = rotation @ pointing.restoring_beams @ rotation.T
        from_pixels = rotation @ steps_for_beams(placement.source)
        self._to_pixels = np.linalg.inv(from_pixels)
        spreading = from_pixels @ _anti_aliasing_kernel(placement) @ from_pixels.T
        # The least that the mosaic's beams can be, which is more if Jy/pixel needs spreading.
        self.least_beams: Array = self._beams + spreading / SIGMA2_PER_FWHM2

    def to(self, target: Array, image: PointingImage, *, is_per_beam: bool) -> PointingImage:
        """Return the pointing's image, set to be smoothed to some beams."""
        has_beam = is_known(self._beams)
        beams = np.where(has_beam[..., None, None], self._beams, target)
        differs = growth_to_hold(target, beams) > 1 + SAME_BEAM
        on_sky = np.where(differs[..., None, None], target - beams, 0.0)
        kernels = self._to_pixels @ on_sky @ self._to_pixels.T * SIGMA2_PER_FWHM2
        noise_gain = (np.linalg.det(beams) / np.linalg.det(2 * target - beams)) ** 0.25

        self.is_needed = bool(differs.any())
        self.kernel_degrees = ellipse(on_sky)[..., 0]  # the full width of each kernel
        self.area_ratios = np.where(
            differs, np.sqrt(np.linalg.det(target) / np.linalg.det(beams)), 1
        )
        # A plane without a beam gets no weight.
        factors = np.where(has_beam, self.area_ratios if is_per_beam else 1, np.nan)
        return replace(image, scale=image.scale * factors, kernels=kernels, noise_gain=noise_gain)


def _origin(n_smoothed: int, *, is_requested: bool) -> str:
    if not n_smoothed:
        return "user" if is_requested else "that of all pointings"
    chosen_by = "user" if is_requested else "the smallest common one"
    return f"{chosen_by}; {n_smoothed} smoothed to it"


def match_resolution(
    pointings: Sequence[AcceptedImage],
    placements: Sequence[Placement],
    ghz: Array,
    *,
    requested: RestoringBeamLike | None = None,
    force: bool = False,
) -> Resolution:
    """Return the mosaic's resolution, with each pointing's image set to be smoothed and scaled."""
    unit = str(brightness_unit(pointings[0].header)).lower()
    is_per_beam = "beam" in unit or not unit  # CASA's residuals are, and have no unit
    is_requested = requested is not None
    pairs = zip(pointings, placements, strict=True)
    images = [_in_mosaics_pixels(pointing.image, placement) for pointing, placement in pairs]
    if any(pointing.restoring_beams is None for pointing in pointings):
        _check_missing_beams(pointings, unit, is_requested=is_requested, force=force)
        return Resolution(images=images)

    smoothings = [_Smoothing(*pair) for pair in zip(pointings, placements, strict=True)]
    least = np.array([each.least_beams for each in smoothings])
    if not is_known(least).any():
        raise PrimaryBeamError("No plane that has data has a restoring beam. Mend the beams.")
    target = _common_beams(least) if requested is None else _requested_beams(least, requested)
    images = [
        smoothing.to(target, image, is_per_beam=is_per_beam)
        for smoothing, image in zip(smoothings, images, strict=True)
    ]

    labels = [pointing.header.label for pointing in pointings]
    smoothed = [label for label, each in zip(labels, smoothings, strict=True) if each.is_needed]
    origin = _origin(len(smoothed), is_requested=is_requested)
    resolution = Resolution(images=images, beams=target, origin=origin)
    kernel_degrees = np.array([each.kernel_degrees for each in smoothings])
    resolution.images = _check_kernels(
        pointings, resolution.images, kernel_degrees, ghz, str(resolution)
    )
    if not placements[0].is_per_pixel:  # whose sum is kept however coarse the pixels are
        _warn_of_coarse_pixels(pointings, placements, target)
    growth = max(each.area_ratios.max() for each in smoothings)
    if not is_requested and growth > _GROWTH_WORTH_A_WARNING:
        warn(
            f"The restoring beams differ, by up to {growth - 1:.0%} in area, so these are "
            f"smoothed: {listing(smoothed)}. The mosaic's is {resolution}. To choose "
            "another, use --restoring-beam (restoring_beam=)."
        )
    return resolution


# --- Smoothing that is too wide for the images, or for the primary beam.

# As a part of the primary beam's width. With this, a flat sky is 1.5% low at a pointing's centre.
_WORTH_A_WARNING = 0.12
_CHOOSE_SMALLER = "Give a smaller one with --restoring-beam (restoring_beam=), and check its unit"


def _is_all_border(image: PointingImage) -> Array:
    """Return the planes in which every pixel is too near the image's edge to be smoothed."""
    reaches = reaches_of(image.kernels)
    return np.asarray((2 * reaches >= image.grid.shape).any(axis=-1))


def _without_planes(image: PointingImage, is_dropped: Array) -> PointingImage:
    kernels = np.where(is_dropped[..., None, None], 0.0, image.kernels)
    return replace(image, kernels=kernels, scale=np.where(is_dropped, np.nan, image.scale))


def _check_kernels(
    pointings: Sequence[AcceptedImage],
    images: Sequence[PointingImage],
    kernel_degrees: Array,
    ghz: Array,
    restoring_beam: str,
) -> list[PointingImage]:
    """Return the images without the planes that cannot be smoothed so far.

    ``kernel_degrees`` are the kernels' full widths, by pointing, polarisation and channel.
    """
    widths = np.array([primary_beam_degrees(pointing.setup, ghz) for pointing in pointings])
    shares = kernel_degrees / widths[:, None]
    has_weight = np.array([np.isfinite(image.scale) for image in images])
    is_too_wide = (shares > 1) | np.array([_is_all_border(image) for image in images])
    is_kept = has_weight & ~is_too_wide
    if has_weight.any() and not is_kept.any():
        raise PrimaryBeamError(
            f"The restoring beam, {restoring_beam}, is too large: smoothing to it reaches across "
            f"the images or the primary beam. {_CHOOSE_SMALLER}."
        )

    is_lost = (has_weight & is_too_wide).any(axis=(1, 2))
    if lost := [pointings[number].header.label for number in np.flatnonzero(is_lost).tolist()]:
        warn(
            f"The restoring beam, {restoring_beam}, is too large for some or all planes of "
            f"{listing(lost)}, which are left out. {_CHOOSE_SMALLER}, or leave out the coarsest "
            "pointing."
        )
    widest_share = shares.max(where=is_kept, initial=0)
    if widest_share > _WORTH_A_WARNING:
        warn(
            f"The restoring beam, {restoring_beam}, needs smoothing over {widest_share:.0%} of the "
            "primary beam's width. The peaks of compact sources stay right, but extended emission "
            f"is off by {widest_share**2:.0%} or more. {_CHOOSE_SMALLER}, or smooth the finished "
            "mosaic instead."
        )
    pairs = zip(images, is_too_wide, strict=True)
    return [_without_planes(image, is_dropped) for image, is_dropped in pairs]
