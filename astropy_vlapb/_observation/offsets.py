"""Offsets from the pointing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._images.blocks import Blocks
from .._models.polynomials import horner
from .._types import Array
from .frames import ARCMIN_PER_RADIAN
from .grid import Grid

_CACHE_SIZED = 1 << 18


def east_and_north(directions: Array, axes: Array) -> tuple[Array, Array]:
    """Return offsets in arcmin whose length is the great-circle angle from the pointing."""
    # Not a matrix product, whose last bit depends on how the array is split.
    east, north, along = (
        sum(a * d for a, d in zip(axis, directions, strict=True)) for axis in axes
    )
    angle = np.arctan2(np.hypot(east, north), along) * ARCMIN_PER_RADIAN
    bearing = np.arctan2(east, north)
    return angle * np.sin(bearing), angle * np.cos(bearing)


@dataclass
class OffsetMap:
    """Each pixel's squared distance, in arcmin^2, from the beam's centre.

    The field is smooth even at the centre, so a low-order polynomial usually replaces the
    per-pixel WCS calls. One is used only if it passes a check against them.
    """

    grid: Grid
    axes: Array
    centre: tuple[float, float] = (0.0, 0.0)
    _fit: Array | None = None

    def offsets(self, columns: Array, rows: Array) -> tuple[Array, Array]:
        east, north = east_and_north(self.grid.directions(columns, rows), self.axes)
        return east - self.centre[0], north - self.centre[1]

    def exact(self, columns: Array, rows: Array) -> Array:
        east, north = self.offsets(columns, rows)
        return east**2 + north**2

    def _exact_at(self, fractions: Array) -> Array:
        """Return the field on a square mesh, where -1 and 1 are the image's edges."""
        rows, columns = ((fractions + 1) * length / 2 - 0.5 for length in self.grid.shape)
        return self.exact(columns, rows[:, None])

    def approximate(self, tolerance: float) -> None:
        """Use the simplest polynomial that is within a tolerance (arcmin^2), if any is."""
        probes = np.linspace(-1, 1, 65)
        truth = self._exact_at(probes)
        if not np.isfinite(truth).all():
            return
        for degree in (2, 4, 6, 8, 12, 16):
            nodes = chebyshev.chebpts1(degree + 1)
            powers = polynomial.polyvander(nodes, degree)
            fit = np.linalg.solve(powers, np.linalg.solve(powers, self._exact_at(nodes)).T).T
            if np.abs(polynomial.polygrid2d(probes, probes, fit) - truth).max() <= tolerance:
                self._fit = fit
                return

    def squared(self, rows: slice, columns: slice, dtype: np.dtype[Any]) -> Array:
        """Return the field in a box. A pixel's value does not depend on the box."""
        y, x = np.arange(rows.start, rows.stop), np.arange(columns.start, columns.stop)
        field = np.empty((len(y), len(x)), dtype)
        if self._fit is not None:
            y = (2 * y + 1) / self.grid.shape[0] - 1
            terms = horner(self._fit.T[..., None], (2 * x + 1) / self.grid.shape[1] - 1)
        for down, across in Blocks(field.shape, _CACHE_SIZED):
            if self._fit is None:
                field[down, across] = self.exact(x[across], y[down, None])
            else:
                field[down, across] = horner(terms[:, across], y[down, None])
        return field

    def _centre_pixel(self) -> Array:
        """Return the column and row of the beam's centre."""
        east, north = np.array(self.centre) / ARCMIN_PER_RADIAN
        return self.grid.pixel_of(np.array([east, north, 1]) @ self.axes)

    def farthest(self) -> float:
        """Return about the largest distance of a pixel from the beam's centre, in arcmin."""
        return float(np.sqrt(np.fmax.reduce(self._exact_at(np.linspace(-1, 1, 9)), axis=None)))

    def nearest(self) -> float:
        """Return the distance in arcmin from the beam's centre to the nearest pixel."""
        height, width = self.grid.shape
        x, y = (np.unique(np.linspace(0, n - 1, min(n, 512)).round()) for n in (width, height))
        column, row = np.nan_to_num(self._centre_pixel()).round()
        around = np.arange(-1, 2)
        candidates = [
            (np.clip(column + around, 0, width - 1), np.clip(row + around, 0, height - 1)[:, None]),
            (x, y[[0, -1], None]),
            (x[[0, -1]], y[:, None]),
            (x[::16], y[::16, None]),
        ]
        nearest = (np.fmin.reduce(self.exact(*at), axis=None, initial=np.inf) for at in candidates)
        return float(np.sqrt(min(nearest)))
