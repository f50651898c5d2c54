"""Smoothing that is too wide for the images, or for the primary beam."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._errors import PrimaryBeamError, listing
from .._types import Array
from .inputs import AcceptedImage
from .pointing_image import PointingImage, reaches_of
from .restoring_beams import primary_beam_degrees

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


def check_kernels(
    pointings: Sequence[AcceptedImage],
    images: Sequence[PointingImage],
    kernel_degrees: Array,
    ghz: Array,
    restoring_beam: str,
) -> tuple[list[PointingImage], list[str]]:
    """Return the images without the planes that cannot be smoothed so far, and any doubts.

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

    notes = []
    is_lost = (has_weight & is_too_wide).any(axis=(1, 2))
    if lost := [pointings[number].header.label for number in np.flatnonzero(is_lost).tolist()]:
        notes.append(
            f"The restoring beam, {restoring_beam}, is too large for some or all planes of "
            f"{listing(lost)}, which are left out. {_CHOOSE_SMALLER}, or leave out the coarsest "
            "pointing."
        )
    widest_share = shares.max(where=is_kept, initial=0)
    if widest_share > _WORTH_A_WARNING:
        notes.append(
            f"The restoring beam, {restoring_beam}, needs smoothing over {widest_share:.0%} of the "
            "primary beam's width. The peaks of compact sources stay right, but extended emission "
            f"is off by {widest_share**2:.0%} or more. {_CHOOSE_SMALLER}, or smooth the finished "
            "mosaic instead."
        )
    pairs = zip(images, is_too_wide, strict=True)
    return [_without_planes(image, is_dropped) for image, is_dropped in pairs], notes
