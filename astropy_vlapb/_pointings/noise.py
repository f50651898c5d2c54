"""Surveying each plane of a pointing for its noise and its blanks, before and after smoothing."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from numbers import Real
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from .._blocks import Box, slices
from .._correcting.arithmetic import keep_freed_memory
from .._correcting.options import Options
from .._correcting.running import run_tasks
from .._errors import PrimaryBeamError, listing, warn
from .._io.header import ImageHeader
from .._observation.grid import Grid
from .._observation.instrument import in_image_unit
from .._types import Array
from .blanks import ZEROS_ARE_SKY
from .image import NO_CHANNEL, Planes, PointingImage
from .inputs import AcceptedImage
from .noise_estimate import Doubt, Estimate, estimate_noise
from .restoring_beams import SIGMA2_PER_FWHM2

if TYPE_CHECKING:
    from .._types import NoiseLike

# A survey is an array with the fields of `Estimate`, by polarisation and channel.
_SURVEY = np.dtype(list(Estimate.__annotations__.items()))

# The noise is measured in some strips across each plane, which are quick to read.
_STRIP_ROWS = 32
_STRIP_COLUMNS = 2048
_MIN_STRIPS = 4
_PIXELS_READ_OF_A_PLANE = 2**19
_PIXELS_READ_OF_A_CHANNEL = 2**17  # in a cube
MIN_CHANNELS_OF_A_CUBE = 8
# Neighbouring pixels share their noise, so a large plane needs only every third row.
_THINNING = 3
_MAX_UNTHINNED_PIXELS = 2**16
_MIN_SAMPLES = 200
_CHANNELS_AT_ONCE = 32
_PROCESSES = 2
_UNKNOWN_BEAM_PIXELS = 8  # wider than most, so that pixels a beam apart are independent

# An image that shows under this part of its given noise has too little to measure.
_MIN_SHARE_OF_GIVEN = 1 / 3
# A cube is not measured again after smoothing that lowers a beam's noise by less than this.
_MIN_FALL_TO_MEASURE = 0.1
_SIGNIFICANT_SIGMAS = 3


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
        return [(slice(0, height), columns)]
    chosen = ((np.arange(count) + 0.5) * len(strips) / count).astype(int)
    return [strips[number] for number in chosen]


def _rows_in(
    image: PointingImage, planes: Planes, strips: list[Box], *, row_step: int, smoothed: bool
) -> Iterator[Array]:
    """Yield the rows of each strip by plane, with NaN for blanks. Of Taylor terms, it is tt0's."""
    with image.reader() as read:
        for strip in strips:
            if smoothed:
                values = image.cutout(read, planes, strip).with_blanks()
            else:
                values = image.uncorrected(read, planes, strip)
            yield values[: len(planes.numbers), ::row_step].astype(image.primary_beam.dtype)


def _rows_with_data(image: PointingImage, plane: Planes, *, smoothed: bool) -> Array:
    """Return the rows of a whole plane that hold something, or as many as a sample needs."""
    found = []
    for rows in _rows_in(image, plane, _all_strips(image.grid), row_step=1, smoothed=smoothed):
        found.append(rows[0][(np.abs(rows[0]) > 0).any(axis=1)])
        if sum(part.size for part in found) > _PIXELS_READ_OF_A_PLANE:
            break
    return np.vstack(found)


def _beam_sizes(image: PointingImage, planes: Planes, *, smoothed: bool) -> tuple[Array, Array]:
    """Return each restoring beam's full width along a row, and its area, in pixels."""
    covariances = np.eye(2) * _UNKNOWN_BEAM_PIXELS**2 * SIGMA2_PER_FWHM2
    covariances = np.broadcast_to(covariances, image.kernels[planes.index].shape)
    if image.beams_in_pixels is not None:
        known = image.beams_in_pixels[planes.index]
        covariances = np.where(np.isfinite(known), known, covariances)
    if smoothed:
        covariances = covariances + image.kernels[planes.index]
    determinants = np.linalg.det(covariances)
    widths = np.sqrt(determinants / covariances[:, 1, 1] / SIGMA2_PER_FWHM2)
    return widths, 2 * np.pi * np.sqrt(determinants)


def _is_cube(image: PointingImage) -> bool:
    return image.own_shape[1] >= MIN_CHANNELS_OF_A_CUBE


def _measure(image: PointingImage, planes: Planes, *, smoothed: bool) -> Array:
    """Return the survey of some planes, before or after smoothing."""
    keep_freed_memory()
    grid = image.grid
    n_pixels = _PIXELS_READ_OF_A_CHANNEL if _is_cube(image) else _PIXELS_READ_OF_A_PLANE
    usual_step = _THINNING if prod(grid.shape) > _MAX_UNTHINNED_PIXELS else 1
    strips = _some_strips(grid, n_pixels)
    parts = _rows_in(image, planes, strips, row_step=usual_step, smoothed=smoothed)
    rows_by_plane = np.concatenate(list(parts), axis=1)
    widths, areas = _beam_sizes(image, planes, smoothed=smoothed)

    estimates = []
    for place, own_number in enumerate(image.own_numbers(planes.channels)):
        rows = rows_by_plane[place]
        row_step = usual_step
        if own_number != NO_CHANNEL and np.count_nonzero(np.abs(rows) > 0) < _MIN_SAMPLES:
            # What the plane has may lie between the strips.
            plane = Planes.single(planes.channels.start + place, planes.stokes)
            rows = _rows_with_data(image, plane, smoothed=smoothed)
            row_step = 1
        estimates.append(
            estimate_noise(
                rows, beam_pixels=widths[place], beam_area=areas[place], row_step=row_step
            )
        )
    return np.array(estimates, _SURVEY)


def unsurveyed(shape: tuple[int, int]) -> Array:
    return np.full(shape, np.array(Estimate(), _SURVEY))


def survey_planes(image: PointingImage, planes: Planes) -> Array:
    """Return the survey of some planes as they are in the image."""
    survey = _measure(image, planes, smoothed=False)
    if image.is_model:
        survey["zero_meaning"] = ZEROS_ARE_SKY
    return survey


def _plane_groups(image: PointingImage) -> Iterator[Planes]:
    n_polarizations, n_channels = image.shape
    for stokes in range(n_polarizations):
        for channels in slices(n_channels, _CHANNELS_AT_ONCE):
            if np.any(image.own_numbers(channels) != NO_CHANNEL):
                yield Planes(stokes, channels)


def _fill_by_planes(
    results: Array,
    images: Sequence[PointingImage],
    task_for: Callable[[int, Planes], Callable[[], Array]],
    options: Options,
) -> Array:
    """Fill an array by pointing, polarisation and channel, from a task for each group of planes."""
    places = {
        task_for(number, planes): (number, *planes.index)
        for number, image in enumerate(images)
        for planes in _plane_groups(image)
    }

    def store(task: Callable[[], Array], values: Array) -> None:
        results[places[task]] = values

    # The arrays are small, so several threads would only queue for Python's lock.
    fork = options.may_fork and _is_cube(images[0])
    run_tasks(
        operator.call,
        list(places),
        executor=options.executor,
        finish=store,
        max_threads=_PROCESSES if fork else 1,
        fork=fork,
    )
    return results


def survey_images(images: Sequence[PointingImage], options: Options) -> Array:
    """Return the survey of every plane, by pointing, polarisation and channel."""

    def task_for(number: int, planes: Planes) -> Callable[[], Array]:
        return partial(survey_planes, images[number], planes)

    surveys = np.array([unsurveyed(image.shape) for image in images])
    return _fill_by_planes(surveys, images, task_for, options)


def _smoothing_gain(image: PointingImage, planes: Planes, before: Array, sigma: Array) -> Array:
    """Return the factor by which smoothing lowers the noise of some surveyed planes.

    Theory gives it for noise that is correlated as the restoring beam is. It is measured too, and
    that holds where it clearly differs, unless emission may have raised it.
    """

    in_theory = image.noise_gain[planes.index]
    is_slight = _is_cube(image) and in_theory.min() > 1 - _MIN_FALL_TO_MEASURE
    if is_slight or not image.kernels[planes.index].any():
        return in_theory
    after = _measure(image, planes, smoothed=True)
    with np.errstate(all="ignore"):
        measured = after["sigma"] / before["sigma"]
        error = np.sqrt(1 / (2 * after["n_independent"]))
        is_clear = np.abs(np.log(measured / in_theory)) > _SIGNIFICANT_SIGMAS * error
    has_noise = before["sigma"] > _MIN_SHARE_OF_GIVEN * sigma
    is_sure = (before["doubt"] == Doubt.NONE) & (after["doubt"] == Doubt.NONE)
    may_be_emission = (before["has_emission"] | after["has_emission"]) & (measured > in_theory)
    return np.where(is_clear & has_noise & is_sure & ~may_be_emission, measured, in_theory)


def entering_noise(
    image: PointingImage, planes: Planes, given: Array | None, survey: Array
) -> Array:
    """Return the noise of surveyed planes as they enter the mosaic, and NaN for blank ones.

    The user's ``given`` noise is by polarisation and channel, and the survey is of these planes.
    """
    sigma = survey["sigma"] if given is None else given[planes.index]
    if not image.is_model:
        sigma = np.where(np.isnan(survey["sigma"]), np.nan, sigma)
    return np.asarray(
        image.scale[planes.index] * sigma * _smoothing_gain(image, planes, survey, sigma)
    )


def noise_of_images(
    images: Sequence[PointingImage],
    given: Sequence[Array | None],
    surveys: Array,
    options: Options,
) -> Array:
    """Return `entering_noise` by pointing, polarisation and channel."""

    def task_for(number: int, planes: Planes) -> Callable[[], Array]:
        survey = surveys[number, *planes.index]
        return partial(entering_noise, images[number], planes, given[number], survey)

    return _fill_by_planes(np.full(surveys.shape, np.nan), images, task_for, options)


def with_zero_meanings(image: PointingImage, survey: Array) -> PointingImage:
    """Return an image that knows which of its zeros are blanks."""
    return replace(image, zero_meanings=survey["zero_meaning"].copy())


def warn_of_measured_noise(label: str, doubts: Array) -> None:
    """Warn where an image's measured noise is in doubt, given each plane's `Doubt`."""
    reasons = {
        Doubt.LITTLE_SKY: "has too little blank sky",
        Doubt.QUANTISED: "has pixels that are too coarsely quantised",
    }
    for doubt, reason in reasons.items():
        channels = np.flatnonzero((doubts == doubt).any(axis=0))
        if channels.size:
            where = f" in channel {listing(channels)}" if doubts.shape[1] > 1 else ""
            warn(
                f"{label} {reason}{where} for its noise to be measured well. Give the noise with "
                "--noise (noise=)."
            )


# --- The noise that the user gives.


def _check_units_on_all_or_none(noise: Any) -> None:
    items = noise if isinstance(noise, list | tuple) else []
    has_bare = any(isinstance(item, Real) for item in items)
    if has_bare and any(isinstance(item, u.Quantity) for item in items):
        raise PrimaryBeamError(f"Only some of the noises {noise!r} have a unit. Give each its own.")


def _noise_for_each(noise: Any, count: int) -> list[Any]:
    """Return the user's noise for each image, where one may stand for all."""
    if not isinstance(noise, list | tuple) and np.ndim(noise) == 0:
        return [noise] * count
    if len(noise) == 1:
        return list(noise) * count
    _check_units_on_all_or_none(noise)
    return list(noise)


def noise_by_plane(noise: Any, header: ImageHeader, shape: tuple[int, int]) -> Array:
    """Return one image's given noise in its unit, by polarisation and channel.

    It raises ValueError unless that is positive. NaN may stand for a plane that has no weight.
    """
    _check_units_on_all_or_none(noise)
    if isinstance(noise, list | tuple) and isinstance(noise[0], u.Quantity):
        noise = u.Quantity(noise)
    sigma = np.broadcast_to(in_image_unit(noise, header, "noise"), shape)
    if np.any(sigma <= 0) or not np.isfinite(sigma).any():
        raise ValueError("not positive")
    return sigma


def given_noise(noise: NoiseLike | None, pointings: Sequence[AcceptedImage]) -> list[Array | None]:
    """Return each image's noise on the mosaic's channels, from one for all or one for each."""
    if noise is None:
        return [None] * len(pointings)
    sigmas: list[Array | None] = []
    try:
        for own, pointing in zip(_noise_for_each(noise, len(pointings)), pointings, strict=True):
            image = pointing.image
            sigmas.append(image.spread(noise_by_plane(own, pointing.header, image.own_shape)))
    except PrimaryBeamError:
        raise
    except (TypeError, ValueError, IndexError):
        raise PrimaryBeamError(
            f"Give one positive noise, or one for each of the {len(pointings)} images, which may "
            f"itself be one for each channel; got {noise!r}."
        ) from None
    return sigmas
