"""Cubic O-MOMS interpolation (Blu, Thevenaz & Unser 2001, IEEE Trans. Image Process. 10, 1069).

It costs as much as a cubic spline, and loses less of a peak. Like a spline it filters the pixels
into coefficients, and then sums 4 x 4 of those for each position.
"""

from abc import ABC, abstractmethod

import numpy as np

from .._types import Array

_POLE = (np.sqrt(105) - 13) / 8
# The recursive filter is a product of short ones, each a step and the weights of its multiples.
# What is left out is 3e-6 of a pixel.
_STAGES = [(step, [float(_POLE**step / (1 + _POLE ** (2 * step)))]) for step in (1, 2)]
_STAGES.append((4, [float(_POLE**4), float(_POLE**8)]))
_GAIN = float(np.prod([1 + 2 * sum(weights) for _, weights in _STAGES]))
_CACHE_SIZED = 1 << 18
MARGIN = 13  # pixels that a value depends on, to each side


def _coefficients(planes: Array) -> Array:
    """Return the filtered planes, flattened."""
    together = max(1, _CACHE_SIZED // planes[0].size)
    filtered = np.empty((len(planes), planes[0].size), planes.dtype)
    for start in range(0, len(planes), together):
        _filter(planes[start : start + together], filtered[start : start + together].reshape(-1))
    return filtered


def _filter(planes: Array, result: Array) -> None:
    """Rows run into each other here, but only within the margin."""
    values = planes.reshape(-1)
    buffers = [np.empty_like(values), result]
    stages = [
        (stride * step, weights) for stride in (1, planes.shape[-1]) for step, weights in _STAGES
    ]
    for turn, (step, weights) in enumerate(stages):
        filtered, reach = buffers[turn % 2], step * len(weights)
        inner = filtered[reach:-reach]
        filtered[:reach] = filtered[-reach:] = 0
        np.add(values[2 * reach :], values[: -2 * reach], out=inner)
        if len(weights) == 2:
            inner *= weights[1] / weights[0]
            inner += values[3 * step : -step]
            inner += values[step : -3 * step]
        inner *= weights[0]
        inner += values[reach:-reach]
        values = filtered


def _weights(fraction: Array) -> list[Array]:
    """Return the weights of the coefficients from one before a position to two after it."""
    rest = 1 - fraction
    outer = []
    for near in (rest, fraction):
        weight = near * near
        weight += 1 / 7
        weight *= near
        weight *= 1 / 6 / _GAIN
        outer.append(weight)
    # The inner two follow, since the weights give a constant and a slope exactly.
    after = fraction * (1 / _GAIN)
    after += outer[0]
    after -= outer[1]
    after -= outer[1]
    before = np.subtract(1 / _GAIN, after, out=rest)
    before -= outer[0]
    before -= outer[1]
    return [outer[0], before, after, outer[1]]


class Interpolator(ABC):
    """Takes planes of one shape to their values at fixed positions, at least MARGIN inside."""

    def __init__(self, columns: Array, rows: Array, shape: tuple[int, int]) -> None:
        self._columns, self._rows, self._shape = columns, rows, shape

    @abstractmethod
    def __call__(self, planes: Array) -> Array:
        """Return the values, with the planes along the first axis."""

    def nearest(self, planes: Array) -> Array:
        index = np.rint(self._rows).astype(np.intp) * self._shape[1] + np.rint(
            self._columns
        ).astype(np.intp)
        return planes.reshape(len(planes), -1).take(index, axis=1)

    def _taps(self) -> tuple[Array, list[Array], list[Array]]:
        """Return the flat index of each position's first coefficient, and the weights."""
        left, top = np.floor(self._columns), np.floor(self._rows)
        first = top.astype(np.int32) * self._shape[1] + left.astype(np.int32)
        first -= self._shape[1] + 1
        return first, _weights(self._columns - left), _weights(self._rows - top)


class OnPixels(Interpolator):
    """For positions that are the pixels' own centres."""

    def __call__(self, planes: Array) -> Array:
        return self.nearest(planes)


class PlaneByPlane(Interpolator):
    """For a few planes."""

    def __call__(self, planes: Array) -> Array:
        first, across, down = self._taps()
        first = first.astype(np.intp)
        values = np.zeros((len(planes), *first.shape), planes.dtype)
        line, term = np.empty((2, *first.shape), planes.dtype)
        for coefficients, total in zip(_coefficients(planes), values, strict=True):
            for row, row_weight in enumerate(down):
                for column, weight in enumerate(across):
                    into = term if column else line
                    coefficients[row * self._shape[1] + column :].take(first, out=into, mode="wrap")
                    into *= weight
                    if column:
                        line += term
                line *= row_weight
                total += line
        return values


class AllPlanesAtOnce(Interpolator):
    """For many planes, which repay the making of a sparse matrix."""

    def __init__(self, columns: Array, rows: Array, shape: tuple[int, int]) -> None:
        from scipy.sparse import csr_array

        super().__init__(columns, rows, shape)
        first, across, down = self._taps()
        steps = (np.arange(4)[:, None] * shape[1] + np.arange(4)).astype(np.int32)
        weights = (np.array(down)[:, None] * np.array(across)).reshape(16, -1).T
        indices = first.reshape(-1, 1) + steps.ravel()
        starts = np.arange(0, indices.size + 1, 16, dtype=np.int32)
        self._matrix = csr_array(
            (weights.ravel(), indices.ravel(), starts), (first.size, shape[0] * shape[1])
        )

    def __call__(self, planes: Array) -> Array:
        values = self._matrix @ _transposed(_coefficients(planes))
        return _transposed(values).reshape(len(planes), *self._rows.shape)


def _transposed(array: Array) -> Array:
    """Transpose a long, thin array in pieces that stay in the processor's cache."""
    result, step = np.empty(array.shape[::-1], array.dtype), 1 << 12
    for start in range(0, max(array.shape), step):
        if len(array) < len(result):
            result[start : start + step] = array[:, start : start + step].T
        else:
            result[:, start : start + step] = array[start : start + step].T
    return result
