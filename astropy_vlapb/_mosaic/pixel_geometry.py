"""The size and orientation of a grid's pixels at a pointing.

CDELT gives them only at the reference point, and not even there if LONPOLE turns the grid.
"""

import numpy as np

from .._observation.frames import angles, tangent_axes
from .._observation.grid import Grid
from .._observation.offsets import OffsetMap
from .._types import Array

_SMALL_STEP_RADIANS = 1e-5
# Imagers use these projections, and measure a restoring beam's angle at the reference point.
_ZENITHAL = ("AZP", "SZP", "TAN", "STG", "SIN", "NCP", "ARC", "ZPN", "ZEA", "AIR")


def _pixels_per_degree(grid: Grid, axes: Array) -> Array:
    """Return the columns and rows that steps east and north make, at the last of three axes."""
    east, north, towards = axes
    steps = _SMALL_STEP_RADIANS * np.array([east, north]).T
    forwards, backwards = (towards[:, None] + sign * steps for sign in (1, -1))
    change = grid.pixel_of(forwards) - grid.pixel_of(backwards)
    return np.asarray(change / np.degrees(2 * _SMALL_STEP_RADIANS))


def _north_in_pixels(grid: Grid) -> Array:
    """Return the direction on a grid from which the angle of its restoring beam is measured."""
    if str(grid.values["CTYPE1"])[5:8] in _ZENITHAL:
        reference = (grid.values["CRVAL1"], grid.values["CRVAL2"])
        place = reference if grid.longitude_first else reference[::-1]
    else:
        height, width = grid.shape
        place = angles(grid.directions(np.array((width - 1) / 2), np.array((height - 1) / 2)))
    return _pixels_per_degree(grid, tangent_axes(*place))[:, 1]


def steps_on_sky(offsets: OffsetMap) -> Array:
    """Return the degrees east and north in ICRS (by row) of a step in column and in row."""
    return np.linalg.inv(_pixels_per_degree(offsets.grid, offsets.axes))


def steps_for_beams(offsets: OffsetMap) -> Array:
    """Return the same, with north where the grid's own restoring beams have an angle of 0."""
    grid = offsets.grid
    steps = steps_on_sky(offsets)
    east, north = steps @ _north_in_pixels(grid)
    turned = np.array([[north, -east], [east, north]]) / np.hypot(east, north) @ steps
    # The projection may not reach a pointing that does not reach the grid either.
    return turned if np.isfinite(turned).all() else grid.sky_steps
