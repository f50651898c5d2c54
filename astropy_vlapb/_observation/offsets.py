"""Offsets from the pointing."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._images.blocks import Blocks
from .._models.polynomials import horner
from .._types import Array, DType
from .frames import ARCMIN_PER_RADIAN
from .grid import Grid

_PIECE_SIZE = 2**18  # pixels, which stay in the processor's cache
_POLYNOMIAL_DEGREES = (2, 4, 6, 8, 12, 16)
# Points along each side of the image:
_N_PROBES = 65  # at which a polynomial is checked
_N_ROUGH_PROBES = 9  # among which the farthest pixel is sought
_N_EDGE_PROBES = 512  # among which the nearest pixel is sought
_EDGE_PROBES_PER_INNER = 16


def east_and_north(directions: Array, axes: Array) -> tuple[Array, Array]:
    """Return offsets in arcmin whose length is the great-circle angle from the pointing.

    ``axes`` are the unit vectors east and north at the pointing, and towards it.
    """
    east, north, along = (_component(directions, axis) for axis in axes)
    separation = np.arctan2(np.hypot(east, north), along) * ARCMIN_PER_RADIAN
    position_angle = np.arctan2(east, north)
    return separation * np.sin(position_angle), separation * np.cos(position_angle)


def _component(directions: Array, axis: Array) -> Array:
    # Not a matrix product, whose last bit depends on how the array is split.
    return axis[0] * directions[0] + axis[1] * directions[1] + axis[2] * directions[2]


def _spread_over(length: int) -> Array:
    """Return some pixels along an axis, from its first to its last."""
    return np.unique(np.linspace(0, length - 1, min(length, _N_EDGE_PROBES)).round())


@dataclass
class OffsetMap:
    """Each pixel's squared distance, in arcmin^2, from the beam's centre.

    That is smooth even at the centre, so a low-order polynomial usually replaces the per-pixel WCS
    calls. One is used only if it passes a check against them. Its variables run from -1 to 1
    between the image's edges.
    """

    grid: Grid
    axes: Array  # in the grid's frame: east and north at the pointing, and towards it
    centre: tuple[float, float] = (0.0, 0.0)  # of the beam, in arcmin east and north
    _fit: Array | None = None  # the polynomial's terms, by power of the row and of the column

    @property
    def towards_pointing(self) -> Array:
        """The pointing's unit vector in the grid's frame."""
        return np.asarray(self.axes[2])

    def east_and_north(self, columns: Array, rows: Array) -> tuple[Array, Array]:
        """Return the offsets of pixels from the beam's centre, in arcmin."""
        east, north = east_and_north(self.grid.directions(columns, rows), self.axes)
        return east - self.centre[0], north - self.centre[1]

    def exact(self, columns: Array, rows: Array) -> Array:
        """Return the squared offsets of pixels, from the WCS itself."""
        east, north = self.east_and_north(columns, rows)
        return east**2 + north**2

    def _exact_on_mesh(self, fractions: Array) -> Array:
        """Return the squared offsets on a square mesh, where -1 and 1 are the image's edges."""
        height, width = self.grid.shape
        rows = (fractions + 1) * height / 2 - 0.5
        columns = (fractions + 1) * width / 2 - 0.5
        return self.exact(columns, rows[:, None])

    def approximate(self, tolerance: float) -> None:
        """Use the simplest polynomial that is within a tolerance (arcmin^2), if any is."""
        probes = np.linspace(-1, 1, _N_PROBES)
        truth = self._exact_on_mesh(probes)
        if not np.isfinite(truth).all():
            return
        for degree in _POLYNOMIAL_DEGREES:
            # Interpolate through Chebyshev's nodes, along the rows and then along the columns.
            nodes = chebyshev.chebpts1(degree + 1)
            powers = polynomial.polyvander(nodes, degree)
            by_row_power = np.linalg.solve(powers, self._exact_on_mesh(nodes))
            fit = np.linalg.solve(powers, by_row_power.T).T
            error = np.abs(polynomial.polygrid2d(probes, probes, fit) - truth).max()
            if error <= tolerance:
                self._fit = fit
                return

    def squared(self, rows: slice, columns: slice, dtype: DType) -> Array:
        """Return the squared offsets in a box. A pixel's value does not depend on the box."""
        y = np.arange(rows.start, rows.stop)
        x = np.arange(columns.start, columns.stop)
        offset2 = np.empty((len(y), len(x)), dtype)
        pieces = Blocks(offset2.shape, _PIECE_SIZE)
        if self._fit is None:
            for down, across in pieces:
                offset2[down, across] = self.exact(x[across], y[down, None])
            return offset2

        height, width = self.grid.shape
        row_fractions = (2 * y + 1) / height - 1
        column_fractions = (2 * x + 1) / width - 1
        terms_by_column = horner(self._fit.T[..., None], column_fractions)
        for down, across in pieces:
            offset2[down, across] = horner(terms_by_column[:, across], row_fractions[down, None])
        return offset2

    def _centre_pixel(self) -> Array:
        """Return the column and row of the beam's centre."""
        east, north = np.array(self.centre) / ARCMIN_PER_RADIAN
        return self.grid.pixel_of(np.array([east, north, 1]) @ self.axes)

    def farthest(self) -> float:
        """Return about the largest distance of a pixel from the beam's centre, in arcmin."""
        offset2 = self._exact_on_mesh(np.linspace(-1, 1, _N_ROUGH_PROBES))
        return float(np.sqrt(np.fmax.reduce(offset2, axis=None)))

    def nearest(self) -> float:
        """Return the distance in arcmin from the beam's centre to the nearest pixel."""
        height, width = self.grid.shape
        centre_column, centre_row = np.nan_to_num(self._centre_pixel()).round()
        around = np.array([-1, 0, 1])
        columns = _spread_over(width)
        rows = _spread_over(height)
        ends = [0, -1]
        meshes = [
            # The pixels around the centre, or as near to it as the image goes.
            (
                np.clip(centre_column + around, 0, width - 1),
                np.clip(centre_row + around, 0, height - 1),
            ),
            # The edges.
            (columns, rows[ends]),
            (columns[ends], rows),
            # The inside, for a projection whose edges are off the sky.
            (columns[::_EDGE_PROBES_PER_INNER], rows[::_EDGE_PROBES_PER_INNER]),
        ]
        least = np.inf
        for mesh_columns, mesh_rows in meshes:
            offset2 = self.exact(mesh_columns, mesh_rows[:, None])
            least = np.fmin.reduce(offset2, axis=None, initial=least)
        return float(np.sqrt(least))
