"""The part of one pointing that falls in a box of the mosaic.

Each pixel of the box is *located*: it gets a column and a row on the pointing's image, and a
place in its beam. Those three are smooth, so polynomials usually stand in for the WCS. Where the
two grids nearly line up, the shifts of whole lines stand in for the column and the row.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.polynomial import polynomial

from .._beams.places import squared_offset, type_for
from .._blocks import Box, box_shape, shifted
from .._observation.grid import Grid, simplest_polynomial
from .._pointings.blanks import box_of_data
from .._pointings.interpolation import (
    MARGIN,
    AllPlanesAtOnce,
    Interpolator,
    OnPixels,
    PlaneByPlane,
    pixels_for,
)
from .._pointings.line_shifts import MAX_MISALIGNMENT, line_shifts_for
from .._pointings.placement import Placement
from .._types import Array, DType

_PIXEL_TOLERANCE = 2e-4
_PLACE_TOLERANCE = 1e-6  # of a place at the beam's reach
_POLYNOMIAL_DEGREES = (2, 3, 5)
_PROBES = np.linspace(-1, 1, 7)  # across a box, where a polynomial is checked
_MAX_PLANES_ONE_BY_ONE = 3
_OFF_THE_SKY = 1e9  # in place of NaN: far outside any image and any beam


@dataclass(frozen=True)
class Patch:
    """A box of the mosaic, and how to fill it from a box of a pointing."""

    target: Box
    source: Box
    interpolator: Interpolator
    where: Array  # in the beam
    relative_area: Array | None  # of each pixel, for an image in Jy/pixel


def _mesh(box: Box, fractions: Array) -> tuple[Array, Array]:
    """Return the columns and rows of a mesh, on which a box's pixels run from -1 to 1."""
    rows, columns = (
        part.start + (fractions + 1) / 2 * max(part.stop - part.start - 1, 1) for part in box
    )
    return columns, rows[:, None]


def _fractions(length: int) -> Array:
    """Return the places on a mesh of all the pixels along a box's side."""
    return np.arange(length) * 2 / max(length - 1, 1) - 1


def _on_pixels(
    function: Callable[[Array, Array], Array],
    box: Box,
    probed: Array,
    tolerance: float,
    dtype: DType,
) -> Array:
    """Return a smooth function of the column and the row, at every pixel of a box."""

    def on_mesh(fractions: Array) -> Array:
        return function(*_mesh(box, fractions))

    terms = simplest_polynomial(on_mesh, _PROBES, probed, _POLYNOMIAL_DEGREES, tolerance)
    if terms is None:
        rows, columns = (np.arange(part.start, part.stop) for part in box)
        return np.nan_to_num(function(columns, rows[:, None]), nan=_OFF_THE_SKY).astype(dtype)

    degree = terms.shape[-1] - 1
    row_powers, column_powers = (
        polynomial.polyvander(_fractions(length), degree) for length in box_shape(box)
    )
    by_column = terms @ column_powers.T
    # A matrix product would start threads of its own, beside ours.
    return np.asarray(
        np.einsum("rp,...pc->...rc", row_powers.astype(dtype), by_column.astype(dtype))
    )


def _needed_pixels(probed: Array, grid: Grid) -> tuple[Array, Array]:
    """Return the lowest and the highest row and column of the image that a box can need."""
    lowest = np.zeros(2)
    highest = np.array(grid.shape) - 1.0
    if not np.isfinite(probed).all():  # part of the box is off the sky, so the probes tell nothing
        return lowest, highest
    columns, rows = probed
    # A pixel is added on each side, for the gaps between the probes.
    lowest = np.maximum([rows.min() - 1, columns.min() - 1], lowest)
    highest = np.minimum([rows.max() + 1, columns.max() + 1], highest)
    return lowest, highest


def _count_needed(probed: Array, grid: Grid) -> float:
    """Return about how many pixels of the image a box needs, and 0 if it lies off the image."""
    lowest, highest = _needed_pixels(probed, grid)
    return 0 if np.any(lowest > highest) else float(np.prod(highest - lowest + 1))


def _halves(box: Box) -> list[Box]:
    """Cut a box across its longer side."""
    rows, columns = box
    height, width = box_shape(box)
    if height > width:
        middle = rows.start + height // 2
        return [(slice(rows.start, middle), columns), (slice(middle, rows.stop), columns)]
    middle = columns.start + width // 2
    return [(rows, slice(columns.start, middle)), (rows, slice(middle, columns.stop))]


def may_shift_lines(placement: Placement) -> bool:
    """Return whether the quick interpolator is worth trying for a pointing."""
    is_aligned = np.abs(placement.pixels_per_pixel - np.eye(2)).max() < MAX_MISALIGNMENT
    # The smoothing that keeps the flux of an image in Jy/pixel is worked out for the others.
    return bool(is_aligned) and not placement.is_per_pixel


def _interpolation(
    placement: Placement, box: Box, probed: Array, n_planes: int, dtype: DType
) -> tuple[Box, Interpolator]:
    """Return the box of the pointing that fills a box of the mosaic, and the way to do so."""
    if may_shift_lines(placement) and not placement.is_on_pixels:
        shifts = line_shifts_for(placement.source_pixels, box, dtype)
        if shifts and shifts.follows(*_mesh(box, _PROBES), probed, _PIXEL_TOLERANCE):
            return shifts.source, shifts

    lowest, highest = _needed_pixels(probed, placement.source.grid)
    # The taps reach two pixels further, and a third leaves room for a blank beside the image.
    ends = zip(np.floor(lowest).astype(int) - 3, np.ceil(highest).astype(int) + 3, strict=True)
    source = tuple(pixels_for(int(first), int(last)) for first, last in ends)
    origin = np.array([source[1].start, source[0].start])[:, None, None]

    def in_source(columns: Array, rows: Array) -> Array:
        return np.asarray(placement.source_pixels(columns, rows) - origin)

    columns, rows = _on_pixels(in_source, box, probed - origin, _PIXEL_TOLERANCE, dtype)
    shape = box_shape(source)
    for positions, length in zip((rows, columns), shape, strict=True):
        np.clip(positions, MARGIN, length - 1 - MARGIN, out=positions)  # onto those blanks
    if placement.is_on_pixels:
        return source, OnPixels(columns, rows, shape)
    if n_planes <= _MAX_PLANES_ONE_BY_ONE:
        return source, PlaneByPlane(columns, rows, shape)
    return source, AllPlanesAtOnce(columns, rows, shape)


def _patch(placement: Placement, box: Box, n_planes: int, dtype: DType) -> Patch | None:
    """Return the patch for the part of a box that the pointing's beam and image reach, if any."""
    tolerance = _PLACE_TOLERANCE * np.abs(placement.source.pattern.around(placement.reach)).max()
    places = placement.target.exact(*_mesh(box, _PROBES))
    where = _on_pixels(placement.target.exact, box, places, tolerance, type_for(places, dtype))
    is_outside = squared_offset(where) > placement.reach**2
    if is_outside.all():
        return None
    in_beam = box_of_data(is_outside[np.newaxis], margin=0)
    box = shifted(in_beam, box)
    probed = placement.source_pixels(*_mesh(box, _PROBES))
    if not _count_needed(probed, placement.source.grid):
        return None
    source, interpolator = _interpolation(placement, box, probed, n_planes, dtype)
    relative_area = placement.relative_area(box).astype(dtype) if placement.is_per_pixel else None
    return Patch(box, source, interpolator, np.ascontiguousarray(where[in_beam]), relative_area)


def patches(
    placement: Placement, box: Box, *, max_pixels: int, n_planes: int, dtype: DType
) -> Iterator[Patch]:
    """Cover a box with patches that each read and fill at most about so many pixels of a plane."""
    probed = placement.source_pixels(*_mesh(box, _PROBES))
    pixels_read = _count_needed(probed, placement.source.grid)
    if not pixels_read:
        return
    pixels_filled = prod(box_shape(box))
    if pixels_filled > 1 and max(pixels_read, pixels_filled) > max_pixels:
        for half in _halves(box):
            yield from patches(
                placement, half, max_pixels=max_pixels, n_planes=n_planes, dtype=dtype
            )
    elif patch := _patch(placement, box, n_planes, dtype):
        yield patch
