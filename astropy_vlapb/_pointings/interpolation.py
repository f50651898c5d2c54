"""Cubic O-MOMS interpolation (Blu, Thevenaz & Unser 2001, IEEE Trans. Image Process. 10, 1069).

It costs as much as a cubic spline, and loses less of a peak. Like a spline it filters the pixels
into coefficients, and then sums 4 x 4 of those for each position.

Along each axis, the exact filter weights a pixel n places away by z^|n|, where z is its pole. That
is, up to a constant, the product over steps s = 1, 2, 4, ... of short filters, each of which adds
to a pixel its two neighbours at distance s, times z^s / (1 + z^2s). After steps 1 and 2, the rest
is replaced by its first terms: z^4 at distance 4 and z^8 at distance 8. What is left out is 3e-6 of
a pixel.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from math import prod
from typing import ClassVar, NamedTuple

import numpy as np

from .._blocks import Shape, slices
from .._types import Array
from .filters import periodic_angle

MARGIN = 13  # pixels that a value depends on, to each side: 11 for the filter, and 2 for the sum

REACH = 2  # pixels to each side that have much weight; the next has under 0.06

_POLE = (np.sqrt(105) - 13) / 8
_TAPS = 4  # coefficients that are summed, along each axis
_PIECE_SIZE = 2**18  # pixels, which stay in the processor's cache
_POSITIONS_AT_ONCE = 2**17  # whose weights stay there too
_TRANSPOSED_AT_ONCE = 2**12
_EXACT_IN_SINGLE = 2**24


class _Stage(NamedTuple):
    """A short filter, which adds the neighbours at one step and perhaps at two."""

    step: int
    near_weight: float
    far_weight: float = 0.0


_STAGES = (
    _Stage(1, float(_POLE / (1 + _POLE**2))),
    _Stage(2, float(_POLE**2 / (1 + _POLE**4))),
    _Stage(4, float(_POLE**4), float(_POLE**8)),
)
# What the stages multiply a constant by, along one axis. The weights divide it out.
_GAIN = float(np.prod([1 + 2 * (stage.near_weight + stage.far_weight) for stage in _STAGES]))


def _apply_stage(values: Array, stage: _Stage, stride: int, filtered: Array) -> None:
    """Filter a flat array along the axis of a stride, with no temporary arrays."""
    step = stage.step * stride
    reach = 2 * step if stage.far_weight else step
    filtered[:reach] = 0
    filtered[-reach:] = 0
    inner = filtered[reach:-reach]
    np.add(values[2 * reach :], values[: -2 * reach], out=inner)  # the farthest neighbours
    if stage.far_weight:
        inner *= stage.far_weight / stage.near_weight
        inner += values[reach + step : -reach + step]
        inner += values[reach - step : -reach - step]
    inner *= stage.near_weight
    inner += values[reach:-reach]


def _filter(planes: Array, result: Array) -> None:
    """Filter planes into a flat array. Rows run into each other, but only within the margin."""
    values = planes.reshape(-1)
    spare = np.empty_like(values)
    row_stride = planes.shape[-1]
    # The passes write to the two arrays in turn. Their number is even, so the last fills `result`.
    for number, (stride, stage) in enumerate(product((1, row_stride), _STAGES)):
        filtered = result if number % 2 else spare
        _apply_stage(values, stage, stride, filtered)
        values = filtered


def coefficients(planes: Array) -> Array:
    """Return the filtered planes, which an interpolator takes."""
    plane_size = planes[0].size
    filtered = np.empty(planes.shape, planes.dtype)
    for some in slices(len(planes), max(1, _PIECE_SIZE // plane_size)):
        _filter(planes[some], filtered[some].reshape(-1))
    return filtered


def filter_transform(k: Array) -> Array:
    """Return what that filter does along one axis, at some cycles per pixel."""
    transform = np.ones_like(k)
    for stage in _STAGES:
        phase = 2 * np.pi * k * stage.step
        transform *= 1 + 2 * (
            stage.near_weight * np.cos(phase) + stage.far_weight * np.cos(2 * phase)
        )
    return transform


def _interpolator_transform(k: Array) -> Array:
    """Return what the filter and the sum do together along one axis, at some cycles per pixel."""
    basis_function = np.sinc(k) ** 4 * (1 - (2 * np.pi * k) ** 2 / 42)
    return np.asarray(basis_function * filter_transform(k) / _GAIN)


def _outer_weight(closeness: Array) -> Array:
    """Return (t^3 + t / 7) / 6, the basis function at a distance of 2 - t, over the gain."""
    weight = closeness * closeness
    weight += 1 / 7
    weight *= closeness
    weight *= 1 / 6 / _GAIN
    return weight


def _weights(fraction: Array) -> list[Array]:
    """Return the weights of the coefficients at -1, 0, 1 and 2, for positions from 0 to 1."""
    rest = 1 - fraction
    first = _outer_weight(rest)
    fourth = _outer_weight(fraction)
    # The inner two follow, since the weights give a slope and a constant exactly:
    #     -first + third + 2 fourth = fraction,  and  first + second + third + fourth = 1.
    third = fraction * (1 / _GAIN)
    third += first
    third -= fourth
    third -= fourth
    second = np.subtract(1 / _GAIN, third, out=rest)
    second -= first
    second -= fourth
    return [first, second, third, fourth]


class _Taps(NamedTuple):
    """Each position's first coefficient as a flat index, and its weights along each axis."""

    first: Array
    column_weights: list[Array]
    row_weights: list[Array]


class Interpolator(ABC):
    """A way from planes of one shape to their values at fixed positions, at least MARGIN inside."""

    takes_coefficients: ClassVar[bool] = True  # or else the pixels themselves

    def __init__(self, columns: Array, rows: Array, shape: Shape) -> None:
        self._columns = columns
        self._rows = rows
        self._width = shape[1]
        # Single precision is quicker, where it holds every flat index exactly.
        self._index_type = columns.dtype if prod(shape) < _EXACT_IN_SINGLE else np.dtype(float)

    @abstractmethod
    def __call__(self, planes: Array) -> Array:
        """Return the values, with the planes along the first axis."""

    def _flat_indices(self, columns: Array, rows: Array) -> Array:
        indices = np.multiply(rows, self._width, dtype=self._index_type)
        indices += columns
        return np.asarray(indices)

    @cached_property
    def _nearest_pixels(self) -> Array:
        return self._flat_indices(np.rint(self._columns), np.rint(self._rows)).astype(np.intp)

    def nearest(self, planes: Array) -> Array:
        """Return the values of the nearest pixels."""
        return planes.reshape(len(planes), -1).take(self._nearest_pixels, axis=1)

    def _taps(self, some: slice, index_type: type[np.integer]) -> _Taps:
        """Return the taps of the positions in some rows."""
        columns = self._columns[some]
        rows = self._rows[some]
        column = np.floor(columns)
        row = np.floor(rows)
        first = self._flat_indices(column, row)
        first -= self._width + 1  # one row and one column before
        return _Taps(first.astype(index_type), _weights(columns - column), _weights(rows - row))


class OnPixels(Interpolator):
    """The interpolator for positions that are the pixels' own centres."""

    takes_coefficients = False

    def __call__(self, planes: Array) -> Array:
        return self.nearest(planes)


class PlaneByPlane(Interpolator):
    """The interpolator for a few planes."""

    def __call__(self, planes: Array) -> Array:
        height, width = self._rows.shape
        values = np.zeros((len(planes), height, width), planes.dtype)
        for some in slices(height, max(1, _POSITIONS_AT_ONCE // width)):
            self._add_taps(planes, self._taps(some, np.intp), values[:, some])
        return values

    def _add_taps(self, planes: Array, taps: _Taps, values: Array) -> None:
        first, column_weights, row_weights = taps
        row_sum, term = np.empty((2, *first.shape), planes.dtype)

        def weighted(flat_plane: Array, column: int, out: Array) -> Array:
            # The indices are in range, and this mode spares numpy a checked copy.
            flat_plane[column:].take(first, out=out, mode="wrap")
            out *= column_weights[column]
            return out

        for flat_plane, total in zip(planes.reshape(len(planes), -1), values, strict=True):
            for row, row_weight in enumerate(row_weights):
                from_this_row = flat_plane[row * self._width :]
                weighted(from_this_row, 0, out=row_sum)
                for column in range(1, _TAPS):
                    row_sum += weighted(from_this_row, column, out=term)
                row_sum *= row_weight
                total += row_sum


class AllPlanesAtOnce(Interpolator):
    """The interpolator for many planes, which repay the making of a sparse matrix."""

    def __init__(self, columns: Array, rows: Array, shape: Shape) -> None:
        from scipy.sparse import csr_array

        super().__init__(columns, rows, shape)
        first, column_weights, row_weights = self._taps(slice(None), np.int32)
        # The matrix has a row for each position, which holds the weights of its 16 coefficients.
        per_position = _TAPS**2
        products = np.array(row_weights)[:, None] * np.array(column_weights)
        weights = products.reshape(per_position, -1).T
        from_first = (np.arange(_TAPS)[:, None] * self._width + np.arange(_TAPS)).astype(np.int32)
        indices = first.reshape(-1, 1) + from_first.ravel()
        row_starts = np.arange(0, indices.size + 1, per_position, dtype=np.int32)
        self._matrix = csr_array(
            (weights.ravel(), indices.ravel(), row_starts), shape=(first.size, prod(shape))
        )

    def __call__(self, planes: Array) -> Array:
        values = self._matrix @ _with_planes_last(planes).reshape(-1, len(planes))
        return _with_planes_first(values.reshape(*self._rows.shape, len(planes)))


def _cached_rows(height: int, width: int) -> Iterator[slice]:
    """Yield so few rows at a time that their transposing stays in the processor's cache."""
    return slices(height, max(1, _TRANSPOSED_AT_ONCE // width))


def _with_planes_last(planes: Array) -> Array:
    n_planes, height, width = planes.shape
    result = np.empty((height, width, n_planes), planes.dtype)
    for rows in _cached_rows(height, width):
        result[rows] = planes[:, rows].transpose(1, 2, 0)
    return result


def _with_planes_first(values: Array) -> Array:
    height, width, n_planes = values.shape
    result = np.empty((n_planes, height, width), values.dtype)
    for rows in _cached_rows(height, width):
        result[:, rows] = values[rows].transpose(2, 0, 1)
    return result


# --- How far to spread the pixels of an image in Jy/pixel, so that its sum holds on another grid.
#
# By Poisson's formula, the sum of a function's samples differs from its integral by its transform
# at the grid's own spatial frequencies. For one bright pixel, that function is the interpolator,
# smoothed by the kernel that is sought.

_MAX_FLUX_ERROR = 0.002
_TRIAL_SIGMAS = np.linspace(0, 2, 41)  # in the mosaic's pixels
# The interpolator has corners, so its transform falls slowly and many harmonics count.
_HARMONICS = np.array([pair for pair in product(range(-24, 25), repeat=2) if any(pair)])


def anti_aliasing_kernel(steps: Array) -> Array:
    """Return the least kernel that keeps a point's flux, as a covariance in the image's pixels.

    ``steps`` holds the image's columns and rows in a step of the mosaic's.
    """
    frequencies = _HARMONICS @ np.linalg.inv(steps)  # in cycles per pixel of the image
    leaks = np.abs(_interpolator_transform(frequencies).prod(axis=1))
    kernel_shape = steps @ steps.T
    (x, y), (x2, y2) = periodic_angle(frequencies.T, np.dtype(float))
    exponents = -2 * (
        kernel_shape[0, 0] * x2 + 2 * kernel_shape[0, 1] * x * y + kernel_shape[1, 1] * y2
    )
    errors = np.exp(np.outer(_TRIAL_SIGMAS**2, exponents)) @ leaks
    sigma = _TRIAL_SIGMAS[errors <= max(_MAX_FLUX_ERROR, errors[-1])][0]
    return np.asarray(sigma**2 * kernel_shape)
