"""Each pointing's noise in each plane."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._images.header import ImageHeader
from .._observation.brightness import in_image_unit
from .._types import Array
from .pointing_image import Planes, PointingImage

_STRIP_ROWS, _STRIP_COLUMNS = 32, 2048
_MIN_SAMPLES = 200
_CLIP = 3.0
_CLIPPED_SIGMA = 0.9848  # what repeated clipping leaves of Gaussian noise
# An image with no noise gets this part of its peak, which keeps the weights finite.
NOISELESS = 1e-6


def robust_sigma(values: Array) -> float:
    """Return the scatter of the values that are not sources, or NaN if there are none.

    Exact zeros are how imagers write a flagged channel, or what lies outside their beam.
    """
    ordered = np.sort(values[np.isfinite(values) & (values != 0)])
    if not ordered.size:
        return np.nan
    low, centre, high = (float(ordered[quarter * ordered.size // 4]) for quarter in (1, 2, 3))
    sigma, floor = (high - low) / 1.349, NOISELESS * float(max(-ordered[0], ordered[-1]))
    for _ in range(4):
        first, last = ordered.searchsorted(
            np.array([centre - _CLIP * sigma, centre + _CLIP * sigma], ordered.dtype)
        )
        if last - first < 2:
            break
        kept = ordered[first:last] - centre
        centre, sigma = centre + float(kept.mean()), float(kept.std()) / _CLIPPED_SIGMA
    return max(sigma, floor)


def _samples(image: PointingImage, planes: Planes, pixels: int | None, smoothed: bool) -> Array:
    """Return about a ninth of some pixels from strips across each plane, or of them all."""
    height, width = image.grid.shape
    tops = np.arange(0, height, _STRIP_ROWS)
    left = max(width - _STRIP_COLUMNS, 0) // 2 if pixels else 0
    if pixels and (count := max(pixels // (_STRIP_ROWS * (width - 2 * left)), 4)) < len(tops):
        tops = tops[((np.arange(count) + 0.5) * len(tops) / count).astype(int)]
    step, parts = 3 if height * width > 1 << 16 and pixels else 1, []
    with image.pixels.reader() as read:
        for top in tops.tolist():
            rows = slice(top, min(top + _STRIP_ROWS, height))
            cutout = image.cutout(read, planes, rows, slice(left, width - left), smoothed)
            values = cutout.values[:, ::step, ::step]
            if cutout.is_valid is not None:
                values = np.where(cutout.is_valid[:, ::step, ::step], values, np.nan)
            parts.append(values.reshape(len(values), -1))
    return np.hstack(parts)


def _measure(image: PointingImage, planes: Planes, smoothed: bool) -> Array:
    samples = _samples(image, planes, 1 << 20 if image.shape[1] < 8 else 1 << 17, smoothed)
    sigmas = np.array([robust_sigma(plane) for plane in samples])
    for plane in np.flatnonzero((np.abs(samples) > 0).sum(axis=1) < _MIN_SAMPLES).tolist():
        channel = planes.channels.start + plane  # what it has may lie between the strips
        sigmas[plane] = robust_sigma(
            _samples(image, Planes(planes.stokes, slice(channel, channel + 1)), None, smoothed)
        )
    return sigmas


class NoiseTask(NamedTuple):
    number: int
    image: PointingImage
    planes: Planes
    given: Array | None


def plane_noise(task: NoiseTask) -> Array:
    """Return the noise of planes as they enter the mosaic. Any given noise is before smoothing."""
    _, image, planes, given = task
    scale, kernels = image.scale[planes.index], image.kernels[planes.index]
    if given is None:
        return np.asarray(scale * _measure(image, planes, True))
    sigma = given[planes.index]
    if not kernels.any():
        return np.asarray(scale * sigma)
    # How smoothing lowers noise depends on its correlation, so it is measured where there is any.
    before, after = (_measure(image, planes, smoothed) for smoothed in (False, True))
    return np.asarray(
        scale * sigma * np.where(before > sigma / 3, after / before, image.noise_gain[planes.index])
    )


def given_noise(
    noise: Any, images: list[tuple[ImageHeader, tuple[int, int]]]
) -> list[Array | None]:
    """Return each image's noise by polarisation and channel, from one for all or one for each."""
    if noise is None:
        return [None] * len(images)
    try:
        is_one = not isinstance(noise, list | tuple) and np.ndim(noise) == 0
        each = (
            [noise] * len(images)
            if is_one
            else list(noise) * (len(images) if len(noise) == 1 else 1)
        )
        values = [
            np.broadcast_to(
                in_image_unit(
                    u.Quantity(one)
                    if isinstance(one, list | tuple) and isinstance(one[0], u.Quantity)
                    else one,
                    cards,
                    "noise",
                ),
                shape,
            )
            for one, (cards, shape) in zip(each, images, strict=True)
        ]
        if not all(np.all(~(sigma <= 0)) and np.isfinite(sigma).any() for sigma in values):
            raise ValueError("not positive")
    except PrimaryBeamError:
        raise
    except (TypeError, ValueError, IndexError):
        raise PrimaryBeamError(
            f"Give one positive noise, or one for each of the {len(images)} images, which may "
            f"itself be one for each channel; got {noise!r}."
        ) from None
    return list(values)
