"""From a plane's pixels to directions on the sky, and back."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from .._types import Array
from .frames import tangent_axes, vector

if TYPE_CHECKING:
    from astropy.wcs import WCS


@dataclass(frozen=True)
class Grid:
    """A two-axis WCS in any projection. It holds cards, since pickling a WCS would round it."""

    values: dict[str, Any]
    shape: tuple[int, int]  # rows, columns
    array_axes: tuple[int, int]  # where rows and columns lie among the data's axes
    longitude_first: bool

    def wcs(self) -> "WCS":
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
    def pixel_arcmin(self) -> float:
        """The longer side of a pixel."""
        return 60 * float(np.hypot(*self.degrees_per_pixel).max())

    def plane(self, ndim: int, row_step: int = 1, column_step: int = 1) -> list[int | slice]:
        """Return the index of the data's first plane, thinned by the steps."""
        view: list[int | slice] = [0] * ndim
        for axis, step in zip(self.array_axes, (row_step, column_step), strict=True):
            view[axis] = slice(None, None, step)
        return view

    def _sky_order(self, pair: Any) -> Any:
        return pair if self.longitude_first else pair[::-1]

    def directions(self, columns: Array, rows: Array) -> Array:
        """Return the pixels' unit vectors in the grid's frame, along a new first axis."""
        world = self.wcs().all_pix2world(*np.broadcast_arrays(columns, rows), 0)
        return vector(*self._sky_order(world))

    def pixel_of(self, direction: Array) -> Array:
        """Return the columns and rows of unit vectors; NaN where the projection does not reach."""
        x, y, z = direction
        wcs, world = self.wcs(), np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        if wcs.sip is None:
            return np.array(wcs.wcs_world2pix(*self._sky_order(world), 0))
        return np.array(wcs.all_world2pix(*self._sky_order(world), 0, quiet=True))


class TangentGrid(Grid):
    """A plain SIN or TAN grid in closed form, which spares the slow import of astropy.wcs."""

    @staticmethod
    def suits(values: dict[str, Any], longitude: int) -> bool:
        projections = {values["CTYPE1"][4:], values["CTYPE2"][4:]}
        # At the pole itself, LONPOLE's default is not 180.
        at_pole = values[f"CRVAL{3 - longitude}"] == 90
        return (
            projections in ({"-SIN"}, {"-TAN"})
            and values.get("LONPOLE", 0 if at_pole else 180) == 180
            and not any(values[key] for key in values if key.startswith("PV"))
            # On the longitude axis even a parameter of zero changes the projection.
            and not any(key.startswith(f"PV{longitude}") for key in values)
            and "A_ORDER" not in values
        )

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array]:
        """Return the tangent point's axes, radians east and north per pixel, and its pixel."""
        values = self.values
        axes = tangent_axes(*self._sky_order((values["CRVAL1"], values["CRVAL2"])))
        steps = np.radians(self.degrees_per_pixel)
        return axes, self._sky_order(steps), np.array([values["CRPIX1"], values["CRPIX2"]]) - 1

    @property
    def _is_sin(self) -> bool:
        return str(self.values["CTYPE1"]).endswith("SIN")

    def directions(self, columns: Array, rows: Array) -> Array:
        axes, steps, origin = self._parts
        east, north = (x * (columns - origin[0]) + y * (rows - origin[1]) for x, y in steps)
        radius2 = east**2 + north**2
        if self._is_sin:
            along = np.sqrt(np.where(radius2 <= 1, 1 - radius2, np.nan))
        else:
            along = 1 / np.sqrt(1 + radius2)
            east, north = east * along, north * along
        return np.array([e * east + n * north + a * along for e, n, a in axes.T])

    def pixel_of(self, direction: Array) -> Array:
        axes, steps, origin = self._parts
        east, north, along = np.tensordot(axes, direction, 1)
        divisor = np.where(along > 0, 1 if self._is_sin else along, np.nan)
        pairs = zip(np.linalg.inv(steps), origin, strict=True)
        return np.array([(a * east + b * north) / divisor + first for (a, b), first in pairs])
