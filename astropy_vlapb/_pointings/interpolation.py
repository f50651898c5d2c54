"""Cubic O-MOMS interpolation (Blu, Thevenaz & Unser 2001, IEEE Trans. Image Process. 10, 1069).

It costs as much as a cubic spline, and loses less of a peak. Like a spline it filters the pixels
into coefficients, and then sums 4 x 4 of those for each position.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from math import factorial, prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.polynomial.polynomial import polyvander

from .._blocks import Box, Shape, slices
from .._types import Array, DType
from .smoothing import periodic_angle

FILTER_REACH = 8  # pixels to each side; the next would have a weight of 1e-4
MARGIN = FILTER_REACH + 2  # pixels that a value depends on, to each side
REACH = 2  # pixels to each side that have much weight; the next has under 0.06
TAPS = 4  # coefficients that are summed, along each axis

_BLOCK = 8  # coefficients that one small matrix makes
ROWS_AT_ONCE = 1280  # for more, the matrix product would start threads of its own beside ours
_DRIFT_TERMS = 4
_FREQUENCIES = np.fft.rfftfreq(64)
_POSITIONS_AT_ONCE = 2**17  # whose weights stay in the processor's cache
_TRANSPOSED_AT_ONCE = 2**12
_EXACT_IN_SINGLE = 2**24


def _filter_transform(k: Array) -> Array:
    """Return what the filter does along one axis, at some cycles per pixel."""
    return np.asarray(21 / (13 + 8 * np.cos(2 * np.pi * k)))  # undoing the weights 4, 13 and 4


@cache
def _filter_series() -> Array:
    """Return the filter's weights as a Taylor series in a drift, for a few powers of that."""
    angle, _ = periodic_angle(_FREQUENCIES, np.dtype(float))
    terms = [(2j * angle) ** power / factorial(power) for power in range(_DRIFT_TERMS)]
    kernels = np.fft.irfft(terms * _filter_transform(_FREQUENCIES))
    centred = np.fft.fftshift(kernels, axes=1)[:, :0:-1]
    # The two last weights take in those beyond them, which keeps a smooth sky right.
    starts = centred.shape[1] // 2 + np.arange(-FILTER_REACH, FILTER_REACH + 1)
    starts[0] = 0
    return np.asarray(np.add.reduceat(centred, starts, axis=1))


def pixels_for(first: int, last: int) -> slice:
    """Return the pixels from which a `RowFilter` makes some coefficients, and perhaps more."""
    start = _BLOCK * (first // _BLOCK)
    stop = _BLOCK * (last // _BLOCK + 1)
    return slice(start - FILTER_REACH, stop + FILTER_REACH)


def windows(planes: Array, length: int, step: int = 1) -> Array:
    """Return a view by plane, by window of some rows, by row in that window, and by column."""
    # sliding_window_view is slow enough to hold up the other threads.
    n_planes, height, width = planes.shape
    to_plane, to_row, to_column = planes.strides
    shape = (n_planes, (height - length) // step + 1, length, width)
    return as_strided(planes, shape, (to_plane, step * to_row, to_row, to_column))


class RowFilter:
    """The filter along rows, as a matrix for each block of coefficients.

    Each coefficient may drift from its pixel's centre, by a small fraction of a pixel.
    """

    def __init__(self, drifts: Array, dtype: DType) -> None:
        weights = np.einsum("cp,pw->cw", polyvander(drifts, _DRIFT_TERMS - 1), _filter_series())
        weights = weights.reshape(-1, _BLOCK, 2 * FILTER_REACH + 1)
        # Stored by column, they take up to a third less time in OpenBLAS.
        self._matrices = np.zeros((len(weights), _BLOCK + 2 * FILTER_REACH, _BLOCK), dtype).mT
        for row in range(_BLOCK):
            self._matrices[:, row, row : row + weights.shape[-1]] = weights[:, row]

    def write(self, planes: Array, coefficients: Array, start: int = 0) -> None:
        """Write the coefficients of some rows, with rows and columns exchanged.

        The rows may hold only the `pixels_for` some coefficients, from the pixel ``start`` on.
        """
        pixels = windows(planes.mT, self._matrices.shape[-1], step=_BLOCK)
        n_planes, n_blocks, _, height = pixels.shape
        by_block = coefficients[:, : n_blocks * _BLOCK].reshape(n_planes, n_blocks, _BLOCK, height)
        np.matmul(self._matrices[start // _BLOCK :][:n_blocks], pixels, out=by_block)


def _coefficients(planes: Array) -> Array:
    """Return planes that are filtered along both axes, and smaller by the filter's reach."""
    for _ in ("rows", "columns"):
        n_planes, height, width = planes.shape
        n_coefficients = width - 2 * FILTER_REACH
        along_rows = RowFilter(np.zeros(n_coefficients), planes.dtype)
        filtered = np.empty((n_planes, n_coefficients, height), planes.dtype)
        for rows in slices(height, ROWS_AT_ONCE):
            along_rows.write(planes[:, rows], filtered[..., rows])
        planes = filtered
    return planes


def _outer_weight(closeness: Array) -> Array:
    """Return (t^3 + t / 7) / 6, the basis function at a distance of 2 - t."""
    weight = closeness * closeness
    weight += 1 / 7
    weight *= closeness
    weight *= 1 / 6
    return weight


def tap_weights(fraction: Array) -> list[Array]:
    """Return the weights of the coefficients at -1, 0, 1 and 2, for positions from 0 to 1."""
    rest = 1 - fraction
    first = _outer_weight(rest)
    fourth = _outer_weight(fraction)
    # The inner two follow, since the weights give a slope and a constant exactly:
    #     -first + third + 2 fourth = fraction,  and  first + second + third + fourth = 1.
    third = fraction + first
    third -= fourth
    third -= fourth
    second = np.subtract(1, third, out=rest)
    second -= first
    second -= fourth
    return [first, second, third, fourth]


def _flat_indices(columns: Array, rows: Array, shape: Shape) -> Array:
    """Return the places of some whole columns and rows in a flattened plane."""
    # Single precision is quicker, where it holds every index exactly.
    indices = np.multiply(rows, shape[1], dtype=None if prod(shape) < _EXACT_IN_SINGLE else float)
    indices += columns
    return np.asarray(indices.astype(np.intp))


class Interpolator(ABC):
    """A way from planes of one shape to their values at fixed positions, at least MARGIN inside."""

    BYTES_PER_POSITION = 24  # which it and its patch hold once it has been used

    @abstractmethod
    def in_groups(self, planes: Array, count: int, part: Box) -> Iterable[Array]:
        """Return the values at a part of the positions, for so many groups of the planes."""

    @abstractmethod
    def nearest(self, planes: Array) -> Array:
        """Return the values of the nearest pixels."""


@dataclass
class PlaneByPlane(Interpolator):
    """The interpolator for any positions in a few planes."""

    columns: Array
    rows: Array
    shape: Shape

    @cached_property
    def _nearest_pixels(self) -> Array:
        return _flat_indices(np.rint(self.columns), np.rint(self.rows), self.shape)

    def nearest(self, planes: Array) -> Array:
        # The indices are in range, and this mode spares numpy its checks.
        return planes.reshape(len(planes), -1).take(self._nearest_pixels, axis=1, mode="wrap")

    def _taps(self, some: slice, filtered: Shape) -> tuple[Array, list[Array], list[Array]]:
        """Return for some rows of positions the first coefficient, and the weights on each axis."""
        column = np.floor(self.columns[some])
        row = np.floor(self.rows[some])
        first = _flat_indices(column, row, filtered)
        first -= (FILTER_REACH + 1) * (filtered[1] + 1)  # so many rows and columns before
        return first, tap_weights(self.columns[some] - column), tap_weights(self.rows[some] - row)

    def in_groups(self, planes: Array, count: int, part: Box) -> Iterable[Array]:
        return np.array_split(self._values(planes)[:, *part], count)

    def _values(self, planes: Array) -> Array:
        height, width = self.rows.shape
        coefficients = _coefficients(planes)
        values = np.zeros((len(planes), height, width), planes.dtype)
        for some in slices(height, max(1, _POSITIONS_AT_ONCE // width)):
            first, column_weights, row_weights = self._taps(some, coefficients.shape[1:])
            for plane, total in zip(coefficients, values[:, some], strict=True):
                for row, row_weight in enumerate(row_weights):
                    along_row = _sum_of_taps(plane[row:].ravel(), first, column_weights)
                    along_row *= row_weight
                    total += along_row
        return values


def _sum_of_taps(coefficients: Array, first: Array, weights: list[Array]) -> Array:
    total = coefficients.take(first, mode="wrap")
    total *= weights[0]
    for tap in range(1, TAPS):
        term = coefficients[tap:].take(first, mode="wrap")
        term *= weights[tap]
        total += term
    return total


class OnPixels(PlaneByPlane):
    """The same for positions that are the pixels' own centres."""

    def _values(self, planes: Array) -> Array:
        return self.nearest(planes)


class AllPlanesAtOnce(PlaneByPlane):
    """The same for many planes, which repay the making of a sparse matrix."""

    BYTES_PER_POSITION = 150

    @cached_property
    def _matrix(self) -> Any:
        """The matrix with a row for each position, which holds the weights of 16 coefficients."""
        from scipy.sparse import csr_array

        filtered = tuple(length - 2 * FILTER_REACH for length in self.shape)
        first, column_weights, row_weights = self._taps(slice(None), filtered)
        products = np.array(row_weights)[:, None] * np.array(column_weights)
        weights = products.reshape(TAPS**2, -1).T
        from_first = np.arange(TAPS)[:, None] * filtered[1] + np.arange(TAPS)
        indices = np.add(first.reshape(-1, 1), from_first.ravel(), dtype=np.int32)
        row_starts = np.arange(0, indices.size + 1, TAPS**2, dtype=np.int32)
        return csr_array(
            (weights.ravel(), indices.ravel(), row_starts), shape=(first.size, prod(filtered))
        )

    def _values(self, planes: Array) -> Array:
        values = self._matrix @ _with_planes_last(_coefficients(planes)).reshape(-1, len(planes))
        return _with_planes_first(values.reshape(*self.rows.shape, len(planes)))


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
    basis_function = np.sinc(frequencies) ** 4 * (1 - (2 * np.pi * frequencies) ** 2 / 42)
    leaks = np.abs((basis_function * _filter_transform(frequencies)).prod(axis=1))
    kernel_shape = steps @ steps.T
    (x, y), (x2, y2) = periodic_angle(frequencies.T, np.dtype(float))
    exponents = -2 * (
        kernel_shape[0, 0] * x2 + 2 * kernel_shape[0, 1] * x * y + kernel_shape[1, 1] * y2
    )
    errors = np.exp(np.outer(_TRIAL_SIGMAS**2, exponents)) @ leaks
    sigma = _TRIAL_SIGMAS[errors <= max(_MAX_FLUX_ERROR, errors[-1])][0]
    return np.asarray(sigma**2 * kernel_shape)
