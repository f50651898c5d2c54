"""The part of one pointing that falls in a box of the mosaic.

Each pixel of the box is *located*: it gets a column and a row on the pointing's image, and a
place in its beam. Those three are smooth, so polynomials usually stand in for the WCS.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.polynomial import polynomial

from .._beams.places import squared_offset, type_for
from .._beams.profiles import horner
from .._blocks import Box, box_shape
from .._observation.grid import Grid, simplest_polynomial
from .._pointings.interpolation import MARGIN, AllPlanesAtOnce, Interpolator, OnPixels, PlaneByPlane
from .._pointings.placement import Placement
from .._types import Array, DType

_PIXEL_TOLERANCE = 2e-4
_PLACE_TOLERANCE = 1e-6  # of a place at the beam's reach
_POLYNOMIAL_DEGREES = (2, 3, 5)
_PROBES = np.linspace(-1, 1, 7)  # across a box, where a polynomial is checked
_OFF_THE_SKY = 1e9  # in place of NaN: far outside any image and any beam
_MAX_PLANES_ONE_BY_ONE = 3


@dataclass(frozen=True)
class Patch:
    """A box of the mosaic, and how to fill it from a box of a pointing."""

    target: Box
    source: Box
    interpolator: Interpolator
    where: Array  # in the beam; infinite where the pointing's image does not reach
    relative_area: Array | None  # of each pixel, for an image in Jy/pixel


def _locate_mesh(placement: Placement, box: Box, fractions: Array) -> Array:
    """Locate a square mesh, on which -1 and 1 are a box's first and last pixels."""
    rows, columns = (
        part.start + (fractions + 1) / 2 * max(part.stop - part.start - 1, 1) for part in box
    )
    return placement.locate(columns, rows[:, None])


def _fractions(length: int) -> Array:
    """Return the places on a mesh of all the pixels along a box's side."""
    return np.arange(length) * 2 / max(length - 1, 1) - 1


def _in_precision(located: Array, dtype: DType) -> list[Array]:
    """Part the columns and rows from the places, which may be complex."""
    columns, rows, where = located
    return [
        columns.real.astype(dtype),
        rows.real.astype(dtype),
        where.astype(type_for(where, dtype)),
    ]


def _locate_pixels(
    placement: Placement, box: Box, probed: Array, source: Box, dtype: DType
) -> list[Array]:
    """Locate every pixel of a box, with columns and rows counted from the corner of ``source``."""
    source_rows, source_columns = source
    origin = np.array([source_columns.start, source_rows.start, 0])[:, None, None]
    at_reach = np.abs(placement.source.pattern.around(placement.reach)).max()
    tolerance = np.reshape(
        [_PIXEL_TOLERANCE, _PIXEL_TOLERANCE, _PLACE_TOLERANCE * at_reach], (3, 1, 1)
    )

    def on_mesh(fractions: Array) -> Array:
        return _locate_mesh(placement, box, fractions) - origin

    polynomials = simplest_polynomial(
        on_mesh, _PROBES, probed - origin, _POLYNOMIAL_DEGREES, tolerance
    )
    if polynomials is None:
        rows, columns = (np.arange(part.start, part.stop) for part in box)
        located = placement.locate(columns, rows[:, None]) - origin
        return _in_precision(np.nan_to_num(located, nan=_OFF_THE_SKY), dtype)

    height, width = box_shape(box)
    degree = polynomials.shape[-1] - 1
    by_column = polynomials @ polynomial.polyvander(_fractions(width), degree).T
    row_fractions = _fractions(height).astype(dtype)[:, None]
    return [horner(terms, row_fractions) for terms in _in_precision(by_column, dtype)]


def _needed_pixels(probed: Array, grid: Grid) -> tuple[Array, Array]:
    """Return the lowest and the highest row and column of the image that a box can need."""
    lowest = np.zeros(2)
    highest = np.array(grid.shape) - 1.0
    if not np.isfinite(probed).all():  # part of the box is off the sky, so the probes tell nothing
        return lowest, highest
    columns, rows, _ = probed.real
    # A pixel is added on each side, for the gaps between the probes.
    lowest = np.maximum([rows.min() - 1, columns.min() - 1], lowest)
    highest = np.minimum([rows.max() + 1, columns.max() + 1], highest)
    return lowest, highest


def _with_margin(lowest: Array, highest: Array) -> Box:
    """Return the box that interpolation reads. It may reach past the image."""
    first = np.floor(lowest).astype(int) - MARGIN - 1
    last = np.ceil(highest).astype(int) + MARGIN + 1
    return tuple(slice(int(start), int(end) + 1) for start, end in zip(first, last, strict=True))


def _keep_within(positions: Array, source: slice, length: int, where: Array) -> None:
    """Mark positions that are off the image along one axis, and move them onto its edge."""
    if source.start < 0 or source.stop > length:
        low_edge = -0.5 - source.start
        high_edge = length - 0.5 - source.start
        where[(positions < low_edge) | (positions > high_edge)] = np.inf
    last = source.stop - source.start - 1
    np.clip(positions, MARGIN, last - MARGIN, out=positions)


def _halves(box: Box) -> list[Box]:
    """Cut a box across its longer side."""
    rows, columns = box
    height, width = box_shape(box)
    if height > width:
        middle = rows.start + height // 2
        return [(slice(rows.start, middle), columns), (slice(middle, rows.stop), columns)]
    middle = columns.start + width // 2
    return [(rows, slice(columns.start, middle)), (rows, slice(middle, columns.stop))]


def _patch(
    placement: Placement, box: Box, probed: Array, source: Box, n_planes: int, dtype: DType
) -> Patch | None:
    """Return the patch that fills a box from a box of the pointing, or None outside its beam."""
    columns, rows, where = _locate_pixels(placement, box, probed, source, dtype)
    height, width = placement.source.grid.shape
    _keep_within(rows, source[0], height, where)
    _keep_within(columns, source[1], width, where)
    if squared_offset(where).min() > placement.reach**2:
        return None

    interpolator: type[Interpolator]
    if placement.is_on_pixels:
        interpolator = OnPixels
    elif n_planes <= _MAX_PLANES_ONE_BY_ONE:
        interpolator = PlaneByPlane
    else:
        interpolator = AllPlanesAtOnce
    relative_area = placement.relative_area(box).astype(dtype) if placement.is_per_pixel else None
    return Patch(box, source, interpolator(columns, rows, box_shape(source)), where, relative_area)


def patches(
    placement: Placement, box: Box, *, max_pixels: int, n_planes: int, dtype: DType
) -> Iterator[Patch]:
    """Cover a box with patches that each read and fill at most about so many pixels of a plane."""
    probed = _locate_mesh(placement, box, _PROBES)
    lowest, highest = _needed_pixels(probed, placement.source.grid)
    if np.any(lowest > highest):
        return
    pixels_filled = prod(box_shape(box))
    pixels_read = np.prod(highest - lowest)
    if pixels_filled > 1 and max(pixels_read, pixels_filled) > max_pixels:
        for half in _halves(box):
            yield from patches(
                placement, half, max_pixels=max_pixels, n_planes=n_planes, dtype=dtype
            )
    elif patch := _patch(placement, box, probed, _with_margin(lowest, highest), n_planes, dtype):
        yield patch
