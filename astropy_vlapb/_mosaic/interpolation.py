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
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from .._images.blocks import Shape, slices
from .._types import Array

MARGIN = 13  # pixels that a value depends on, to each side: 11 for the filter, and 2 for the sum

_POLE = (np.sqrt(105) - 13) / 8
_TAPS = 4  # coefficients that are summed, along each axis
_PIECE_SIZE = 2**18  # pixels, which stay in the processor's cache
_TRANSPOSED_AT_ONCE = 2**12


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


def _coefficients(planes: Array) -> Array:
    """Return the filtered planes, each flattened."""
    plane_size = planes[0].size
    coefficients = np.empty((len(planes), plane_size), planes.dtype)
    for some in slices(len(planes), max(1, _PIECE_SIZE // plane_size)):
        _filter(planes[some], coefficients[some].reshape(-1))
    return coefficients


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


class Interpolator(ABC):
    """A way from planes of one shape to their values at fixed positions, at least MARGIN inside."""

    def __init__(self, columns: Array, rows: Array, shape: Shape) -> None:
        self._columns = columns
        self._rows = rows
        self._width = shape[1]

    @abstractmethod
    def __call__(self, planes: Array) -> Array:
        """Return the values, with the planes along the first axis."""

    def nearest(self, planes: Array) -> Array:
        """Return the values of the nearest pixels."""
        rows = np.rint(self._rows).astype(np.intp)
        columns = np.rint(self._columns).astype(np.intp)
        return planes.reshape(len(planes), -1).take(rows * self._width + columns, axis=1)

    def _taps(self) -> tuple[Array, list[Array], list[Array]]:
        """Return each position's first coefficient as a flat index, and its weights by axis."""
        column = np.floor(self._columns)
        row = np.floor(self._rows)
        first = row.astype(np.int32) * self._width + column.astype(np.int32)
        first -= self._width + 1  # one row and one column before
        return first, _weights(self._columns - column), _weights(self._rows - row)


class OnPixels(Interpolator):
    """The interpolator for positions that are the pixels' own centres."""

    def __call__(self, planes: Array) -> Array:
        return self.nearest(planes)


class PlaneByPlane(Interpolator):
    """The interpolator for a few planes."""

    def __call__(self, planes: Array) -> Array:
        first, column_weights, row_weights = self._taps()
        first = first.astype(np.intp)
        values = np.zeros((len(planes), *first.shape), planes.dtype)
        row_sum, term = np.empty((2, *first.shape), planes.dtype)

        def weighted(coefficients: Array, column: int, out: Array) -> Array:
            # The indices are in range, and this mode spares numpy a checked copy.
            coefficients[column:].take(first, out=out, mode="wrap")
            out *= column_weights[column]
            return out

        for coefficients, total in zip(_coefficients(planes), values, strict=True):
            for row, row_weight in enumerate(row_weights):
                from_this_row = coefficients[row * self._width :]
                weighted(from_this_row, 0, out=row_sum)
                for column in range(1, _TAPS):
                    row_sum += weighted(from_this_row, column, out=term)
                row_sum *= row_weight
                total += row_sum
        return values


class AllPlanesAtOnce(Interpolator):
    """The interpolator for many planes, which repay the making of a sparse matrix."""

    def __init__(self, columns: Array, rows: Array, shape: Shape) -> None:
        from scipy.sparse import csr_array

        super().__init__(columns, rows, shape)
        first, column_weights, row_weights = self._taps()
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
        values = self._matrix @ _transposed(_coefficients(planes))
        return _transposed(values).reshape(len(planes), *self._rows.shape)


def _transposed(array: Array) -> Array:
    """Transpose a long, thin array in pieces that stay in the processor's cache."""
    n_rows, n_columns = array.shape
    result = np.empty((n_columns, n_rows), array.dtype)
    for piece in slices(max(array.shape), _TRANSPOSED_AT_ONCE):
        if n_rows < n_columns:
            result[piece] = array[:, piece].T
        else:
            result[:, piece] = array[piece].T
    return result
