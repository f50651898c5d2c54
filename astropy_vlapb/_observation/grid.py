"""From a plane's pixels to directions on the sky and offsets from the pointing."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from astropy.io import fits
from numpy.polynomial import chebyshev, polynomial

from .._beams.pattern import BeamPattern
from .._beams.places import squared_offset, type_for
from .._beams.profiles import horner
from .._blocks import Blocks
from .._quantities import ARCMIN_PER_DEGREE
from .._types import Array, CardValue, DType
from .frames import ARCMIN_PER_RADIAN, longitudes_and_latitudes, tangent_axes, vector

if TYPE_CHECKING:
    from astropy.wcs import WCS

Pair = TypeVar("Pair", Array, Sequence[float])

_USUAL_LONPOLE = 180


@dataclass(frozen=True)
class Grid:
    """A two-axis WCS in any projection. It holds cards, since pickling a WCS would round it."""

    values: dict[str, Any]  # the cards, with the pixel size as a CD matrix
    shape: tuple[int, int]  # rows, columns
    array_axes: tuple[int, int]  # where rows and columns lie among the data's axes
    longitude_first: bool

    @staticmethod
    def of(
        values: dict[str, Any],
        shape: tuple[int, int],
        array_axes: tuple[int, int],
        *,
        longitude_first: bool,
    ) -> Grid:
        """Return a grid of the quickest class that suits its cards."""
        is_tangent = TangentGrid.suits(values, longitude_first=longitude_first)
        return (TangentGrid if is_tangent else Grid)(values, shape, array_axes, longitude_first)

    def wcs(self) -> WCS:
        """Return a new WCS; one cannot be shared between threads."""
        from astropy.wcs import WCS

        wcs = WCS(fits.Header(self.values), fix=False)
        wcs.wcs.set()
        return wcs

    @property
    def degrees_per_pixel(self) -> Array:
        """The CD matrix."""
        return np.array([[self.values[f"CD{i}_{j}"] for j in (1, 2)] for i in (1, 2)])

    @property
    def sky_steps(self) -> Array:
        """The degrees east and north (by row) of a step in column and in row (by column)."""
        return self._in_sky_order(self.degrees_per_pixel)

    @property
    def pixel_arcmin(self) -> float:
        """The longer side of a pixel."""
        return ARCMIN_PER_DEGREE * float(np.hypot(*self.degrees_per_pixel).max())

    def holds(self, pixel: Array) -> bool:
        """Return whether a column and a row lie on the image."""
        height, width = self.shape
        column, row = pixel
        return bool(-0.5 <= column <= width - 0.5 and -0.5 <= row <= height - 0.5)

    def plane(self, ndim: int, row_step: int = 1, column_step: int = 1) -> list[int | slice]:
        """Return the index of the data's first plane, thinned by the steps."""
        view: list[int | slice] = [0] * ndim
        row_axis, column_axis = self.array_axes
        view[row_axis] = slice(None, None, row_step)
        view[column_axis] = slice(None, None, column_step)
        return view

    def _in_sky_order(self, pair: Pair) -> Pair:
        """Swap between the order of the FITS axes and that of longitude and latitude."""
        return pair if self.longitude_first else pair[::-1]

    def directions(self, columns: Array, rows: Array) -> Array:
        """Return the pixels' unit vectors in the grid's frame, along a new first axis."""
        world = self.wcs().all_pix2world(*np.broadcast_arrays(columns, rows), 0)
        return vector(*self._in_sky_order(world))

    def pixel_of(self, direction: Array) -> Array:
        """Return the columns and rows of unit vectors; NaN where the projection does not reach."""
        world = self._in_sky_order(longitudes_and_latitudes(direction))
        wcs = self.wcs()
        if wcs.sip is None:
            return np.array(wcs.wcs_world2pix(*world, 0))
        return np.array(wcs.all_world2pix(*world, 0, quiet=True))


class TangentGrid(Grid):
    """A plain SIN or TAN grid in closed form, which spares the slow import of astropy.wcs.

    With a direction's parts east, north and along the reference position, a pixel's place on the
    tangent plane is (east, north) for SIN and (east, north) / along for TAN.
    """

    @staticmethod
    def suits(values: Mapping[str, CardValue], *, longitude_first: bool) -> bool:
        """Return whether cards describe such a grid."""
        longitude_axis, latitude_axis = (1, 2) if longitude_first else (2, 1)
        projections = {str(values[key])[4:] for key in ("CTYPE1", "CTYPE2")}
        if projections not in ({"-SIN"}, {"-TAN"}):
            return False
        is_at_pole = values[f"CRVAL{latitude_axis}"] == 90
        default_lonpole = 0 if is_at_pole else _USUAL_LONPOLE
        if values.get("LONPOLE", default_lonpole) != _USUAL_LONPOLE:
            return False
        for key, value in values.items():
            # On the longitude axis even a parameter of zero changes the projection.
            if key.startswith(f"PV{longitude_axis}") or (key.startswith("PV") and value):
                return False
        return "A_ORDER" not in values

    @cached_property
    def _tangent_axes(self) -> Array:
        reference = (self.values["CRVAL1"], self.values["CRVAL2"])
        return tangent_axes(*self._in_sky_order(reference))

    @cached_property
    def _radians_per_pixel(self) -> Array:
        return np.radians(self.sky_steps)

    @cached_property
    def _reference_pixel(self) -> Array:
        """The column and row of the tangent point, counted from 0."""
        return np.array([self.values["CRPIX1"], self.values["CRPIX2"]]) - 1

    @property
    def _is_sin(self) -> bool:
        return str(self.values["CTYPE1"]).endswith("SIN")

    def directions(self, columns: Array, rows: Array) -> Array:
        across = columns - self._reference_pixel[0]
        down = rows - self._reference_pixel[1]
        east_steps, north_steps = self._radians_per_pixel
        east = east_steps[0] * across + east_steps[1] * down
        north = north_steps[0] * across + north_steps[1] * down
        radius2 = east**2 + north**2
        if self._is_sin:
            along = np.sqrt(np.where(radius2 <= 1, 1 - radius2, np.nan))
        else:
            along = 1 / np.sqrt(1 + radius2)
            east = east * along
            north = north * along
        # Each of x, y and z is the sum of the three parts' shares.
        shares = self._tangent_axes.T
        return np.array([share[0] * east + share[1] * north + share[2] * along for share in shares])

    def pixel_of(self, direction: Array) -> Array:
        east, north, along = np.tensordot(self._tangent_axes, direction, axes=1)
        # Neither projection reaches the far side of the sky.
        divisor = np.where(along > 0, 1 if self._is_sin else along, np.nan)
        column_steps, row_steps = np.linalg.inv(self._radians_per_pixel)
        across = (column_steps[0] * east + column_steps[1] * north) / divisor
        down = (row_steps[0] * east + row_steps[1] * north) / divisor
        return np.array([across + self._reference_pixel[0], down + self._reference_pixel[1]])


# --- Offsets from the pointing.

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


def directions_of(offsets: Array, axes: Array) -> Array:
    """Return the reverse of `east_and_north`, for offsets as the complex numbers north + i east."""
    radians = offsets / ARCMIN_PER_RADIAN
    separation = np.abs(radians)
    across = radians * np.sinc(separation / np.pi)
    return np.tensordot(axes.T, [across.imag, across.real, np.cos(separation)], axes=1)


def _component(directions: Array, axis: Array) -> Array:
    # Not a matrix product, whose last bit depends on how the array is split.
    return axis[0] * directions[0] + axis[1] * directions[1] + axis[2] * directions[2]


def _spread_over(length: int) -> Array:
    """Return some pixels along an axis, from its first to its last."""
    return np.unique(np.linspace(0, length - 1, min(length, _N_EDGE_PROBES)).round())


def simplest_polynomial(
    on_mesh: Callable[[Array], Array],
    probes: Array,
    truth: Array,
    degrees: Sequence[int],
    tolerance: Array | float,
) -> Array | None:
    """Return the terms, by power of the row and of the column, that follow a smooth function.

    ``on_mesh`` gives the function on a square mesh from -1 to 1, along its last two axes, and
    ``truth`` is what it gives for the ``probes``. It is None if no degree is within the tolerance.
    """
    if not np.isfinite(truth).all():
        return None
    for degree in degrees:
        # Interpolate through Chebyshev's nodes, along the rows and then along the columns.
        nodes = chebyshev.chebpts1(degree + 1)
        powers = polynomial.polyvander(nodes, degree)
        by_row_power = np.linalg.solve(powers, on_mesh(nodes))
        terms = np.linalg.solve(powers, by_row_power.mT).mT
        at_probes = polynomial.polyvander(probes, degree)
        if np.all(np.abs(at_probes @ terms @ at_probes.T - truth) <= tolerance):
            return terms
    return None


@dataclass
class OffsetMap:
    """Each pixel's place in a beam, in the form that the beam needs.

    That is smooth even at the centre, so a low-order polynomial usually replaces the per-pixel WCS
    calls. One is used only if it passes a check against them. Its variables run from -1 to 1
    between the image's edges.
    """

    grid: Grid
    axes: Array  # in the grid's frame: east and north at the pointing, and towards it
    pattern: BeamPattern
    _fit: Array | None = None  # the polynomial's terms, by power of the row and of the column

    @property
    def towards_pointing(self) -> Array:
        """The pointing's unit vector in the grid's frame."""
        return np.asarray(self.axes[2])

    def locate(self, directions: Array) -> Array:
        """Return the places of unit vectors in the grid's frame."""
        return self.pattern.locate(*east_and_north(directions, self.axes))

    def exact(self, columns: Array, rows: Array) -> Array:
        """Return the places of pixels, from the WCS itself."""
        return self.locate(self.grid.directions(columns, rows))

    def distance(self, columns: Array, rows: Array) -> Array:
        """Return how many arcmin pixels are from the beam's centre."""
        return np.sqrt(squared_offset(self.exact(columns, rows)))

    def _exact_on_mesh(self, fractions: Array) -> Array:
        """Return the places on a square mesh, where -1 and 1 are the image's edges."""
        height, width = self.grid.shape
        rows = (fractions + 1) * height / 2 - 0.5
        columns = (fractions + 1) * width / 2 - 0.5
        return self.exact(columns, rows[:, None])

    def approximate(self, tolerance: float) -> None:
        """Use the simplest polynomial that is within a tolerance of the places, if any is."""
        probes = np.linspace(-1, 1, _N_PROBES)
        truth = self._exact_on_mesh(probes)
        self._fit = simplest_polynomial(
            self._exact_on_mesh, probes, truth, _POLYNOMIAL_DEGREES, tolerance
        )

    def in_box(self, rows: slice, columns: slice, precision: DType) -> Array:
        """Return the places in a box. A pixel's value does not depend on the box."""
        y = np.arange(rows.start, rows.stop)
        x = np.arange(columns.start, columns.stop)
        where = np.empty((len(y), len(x)), type_for(self.pattern.around(0), precision))
        pieces = Blocks(where.shape, _PIECE_SIZE)
        if self._fit is None:
            for down, across in pieces:
                where[down, across] = self.exact(x[across], y[down, None])
            return where

        height, width = self.grid.shape
        row_fractions = (2 * y + 1) / height - 1
        column_fractions = (2 * x + 1) / width - 1
        terms_by_column = horner(self._fit.T[..., None], column_fractions)
        for down, across in pieces:
            where[down, across] = horner(terms_by_column[:, across], row_fractions[down, None])
        return where

    def _centre_pixel(self) -> Array:
        """Return the column and row of the beam's centre."""
        east, north = np.array([self.pattern.x_0, self.pattern.y_0]) / ARCMIN_PER_RADIAN
        return self.grid.pixel_of(np.array([east, north, 1]) @ self.axes)

    def farthest(self) -> float:
        """Return about the largest distance of a pixel from the beam's centre, in arcmin."""
        offset2 = squared_offset(self._exact_on_mesh(np.linspace(-1, 1, _N_ROUGH_PROBES)))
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
            distances = self.distance(mesh_columns, mesh_rows[:, None])
            least = np.fmin.reduce(distances, axis=None, initial=least)
        return float(least)
