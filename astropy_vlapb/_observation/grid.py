"""From a plane's pixels to directions on the sky, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from astropy.io import fits

from .._quantities import ARCMIN_PER_DEGREE
from .._types import Array, CardValue
from .frames import tangent_axes, vector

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
        x, y, z = direction
        longitude = np.arctan2(y, x)
        latitude = np.arctan2(z, np.hypot(x, y))
        world = self._in_sky_order(np.degrees([longitude, latitude]))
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
