"""Each pointing's noise in each plane."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import prod
from typing import TYPE_CHECKING, Any, NamedTuple

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._images.blocks import Box, slices
from .._images.header import ImageHeader
from .._observation.brightness import in_image_unit
from .._observation.grid import Grid
from .._types import Array
from .combiner import CHANNELS_AT_ONCE
from .inputs import AcceptedImage
from .pointing_image import Planes, PointingImage

if TYPE_CHECKING:
    from .._types import NoiseLike

# An image with no noise gets this part of its peak, which keeps the weights finite.
_NOISELESS = 1e-6
_QUARTILE_RANGE_PER_SIGMA = 1.349  # of a Gaussian
_CLIP_SIGMAS = 3.0
_CLIPPING_ROUNDS = 4
_CLIPPED_SIGMA = 0.9848  # what repeated clipping leaves of Gaussian noise

# The noise is measured in some strips across each plane, which are quick to read.
_STRIP_ROWS = 32
_STRIP_COLUMNS = 2048
_MIN_STRIPS = 4
_PIXELS_READ_OF_A_PLANE = 2**20
_PIXELS_READ_OF_A_CHANNEL = 2**17  # in a cube
_MIN_CHANNELS_OF_A_CUBE = 8
# Neighbouring pixels share their noise, so a large plane needs only every third row and column.
_THINNING = 3
_MAX_UNTHINNED_PIXELS = 2**16
_MIN_SAMPLES = 200
_CHANNELS_AT_ONCE = 2 * CHANNELS_AT_ONCE
# An image that shows under this part of its given noise has too little to measure.
_MIN_SHARE_OF_GIVEN = 1 / 3


def robust_sigma(values: Array) -> float:
    """Return the scatter of the values that are not sources, or NaN if there are none.

    Exact zeros are left out. They are how imagers write a flagged channel, or what lies outside
    their beam.
    """
    ordered = np.sort(values[np.isfinite(values) & (values != 0)])
    if not ordered.size:
        return np.nan
    lower_quartile, centre, upper_quartile = (
        float(ordered[quarters * ordered.size // 4]) for quarters in (1, 2, 3)
    )
    sigma = (upper_quartile - lower_quartile) / _QUARTILE_RANGE_PER_SIGMA
    for _ in range(_CLIPPING_ROUNDS):
        limits = np.array([centre - _CLIP_SIGMAS * sigma, centre + _CLIP_SIGMAS * sigma])
        first, stop = ordered.searchsorted(limits.astype(ordered.dtype))
        if stop - first < 2:
            break
        deviations = ordered[first:stop] - centre
        centre += float(deviations.mean())
        sigma = float(deviations.std()) / _CLIPPED_SIGMA
    peak = float(max(-ordered[0], ordered[-1]))
    return max(sigma, _NOISELESS * peak)


def _all_strips(grid: Grid) -> list[Box]:
    height, width = grid.shape
    return [(rows, slice(0, width)) for rows in slices(height, _STRIP_ROWS)]


def _some_strips(grid: Grid, n_pixels: int) -> list[Box]:
    """Return strips that are evenly spread down a plane's middle, with about so many pixels."""
    height, width = grid.shape
    side = max(width - _STRIP_COLUMNS, 0) // 2
    columns = slice(side, width - side)
    strips: list[Box] = [(rows, columns) for rows in slices(height, _STRIP_ROWS)]
    count = max(n_pixels // (_STRIP_ROWS * (width - 2 * side)), _MIN_STRIPS)
    if count >= len(strips):
        return strips
    chosen = ((np.arange(count) + 0.5) * len(strips) / count).astype(int)
    return [strips[number] for number in chosen]


def _pixels_in(
    image: PointingImage, planes: Planes, strips: list[Box], *, step: int, smoothed: bool
) -> Array:
    """Return the pixels of some strips, thinned by a step, in one row for each plane."""
    thinned = np.s_[:, ::step, ::step]
    parts = []
    with image.reader() as read:
        for rows, columns in strips:
            cutout = image.cutout(read, planes, rows, columns, smoothed=smoothed)
            values = cutout.values[thinned]
            if cutout.is_valid is not None:
                values = np.where(cutout.is_valid[thinned], values, np.nan)
            n_planes = len(planes.numbers)  # of Taylor terms, only tt0 is measured
            parts.append(values[:n_planes].reshape(n_planes, -1))
    return np.hstack(parts)


def _measure(image: PointingImage, planes: Planes, *, smoothed: bool) -> Array:
    """Return the noise of each of some planes, before or after smoothing."""
    grid = image.grid
    is_cube = image.n_channels >= _MIN_CHANNELS_OF_A_CUBE
    strips = _some_strips(grid, _PIXELS_READ_OF_A_CHANNEL if is_cube else _PIXELS_READ_OF_A_PLANE)
    step = _THINNING if prod(grid.shape) > _MAX_UNTHINNED_PIXELS else 1
    samples_by_plane = _pixels_in(image, planes, strips, step=step, smoothed=smoothed)

    sigmas = []
    for channel, samples in enumerate(samples_by_plane, start=planes.channels.start):
        if np.count_nonzero(np.abs(samples) > 0) < _MIN_SAMPLES:
            # What the plane has may lie between the strips.
            plane = Planes.single(channel, planes.stokes)
            samples = _pixels_in(image, plane, _all_strips(grid), step=1, smoothed=smoothed)
        sigmas.append(robust_sigma(samples))
    return np.array(sigmas)


class NoiseTask(NamedTuple):
    """Some planes of one pointing whose noise is wanted, and any noise that the user gave."""

    number: int
    image: PointingImage
    planes: Planes
    given: Array | None  # by polarisation and channel


def noise_tasks(number: int, image: PointingImage, given: Array | None) -> Iterator[NoiseTask]:
    """Yield tasks that cover all planes of one pointing."""
    n_polarizations, n_channels = image.shape
    for stokes in range(n_polarizations):
        for channels in slices(n_channels, _CHANNELS_AT_ONCE):
            yield NoiseTask(number, image, Planes(stokes, channels), given)


def plane_noise(task: NoiseTask) -> Array:
    """Return the noise of planes as they enter the mosaic. Any given noise is before smoothing."""
    _, image, planes, given = task
    scale = image.scale[planes.index]
    if given is None:
        return np.asarray(scale * _measure(image, planes, smoothed=True))
    sigma = given[planes.index]
    if not image.kernels[planes.index].any():
        return np.asarray(scale * sigma)
    # How smoothing lowers noise depends on its correlation, so it is measured where there is any.
    before = _measure(image, planes, smoothed=False)
    after = _measure(image, planes, smoothed=True)
    has_noise = before > _MIN_SHARE_OF_GIVEN * sigma
    gain = np.where(has_noise, after / before, image.noise_gain[planes.index])
    return np.asarray(scale * sigma * gain)


def _noise_for_each(noise: Any, count: int) -> list[Any]:
    """Return the user's noise for each image, where one may stand for all."""
    if not isinstance(noise, list | tuple) and np.ndim(noise) == 0:
        return [noise] * count
    if len(noise) == 1:
        return list(noise) * count
    return list(noise)


def noise_by_plane(noise: Any, header: ImageHeader, shape: tuple[int, int]) -> Array:
    """Return one image's given noise in its unit, by polarisation and channel."""
    if isinstance(noise, list | tuple) and isinstance(noise[0], u.Quantity):
        noise = u.Quantity(noise)
    return np.broadcast_to(in_image_unit(noise, header, "noise"), shape)


def is_usable(sigma: Array) -> bool:
    """Return whether noises are positive. NaN may stand for a plane that is to have no weight."""
    return bool(not np.any(sigma <= 0) and np.isfinite(sigma).any())


def given_noise(noise: NoiseLike | None, pointings: Sequence[AcceptedImage]) -> list[Array | None]:
    """Return each image's noise by polarisation and channel, from one for all or one for each."""
    if noise is None:
        return [None] * len(pointings)
    try:
        pairs = zip(_noise_for_each(noise, len(pointings)), pointings, strict=True)
        sigmas = [
            noise_by_plane(each, pointing.header, pointing.image.shape) for each, pointing in pairs
        ]
        if not all(is_usable(sigma) for sigma in sigmas):
            raise ValueError("not positive")
    except PrimaryBeamError:
        raise
    except (TypeError, ValueError, IndexError):
        raise PrimaryBeamError(
            f"Give one positive noise, or one for each of the {len(pointings)} images, which may "
            f"itself be one for each channel; got {noise!r}."
        ) from None
    return list(sigmas)
