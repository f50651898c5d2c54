"""Where a pointing lies on the mosaic's grid.

The two grids may be in different frames. A direction passes between them as its *local parts*:
east, north and along the pointing, which are the same in both.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._images.blocks import Box
from .._observation.brightness import is_per_pixel
from .._observation.frames import ARCMIN_PER_RADIAN
from .._observation.grid import Grid
from .._observation.offsets import OffsetMap, east_and_north
from .._observation.sky import SkyAxes
from .._types import Array
from .inputs import AcceptedImage
from .pixel_geometry import steps_for_beams, steps_on_sky

_OUTLINE_POINTS = 1024
_N_TRIAL_OFFSETS = 4000
_ON_A_PIXEL = 1e-3
_N_ALIGNMENT_PROBES = 7  # along each side


def _reach(pointing: AcceptedImage) -> float:
    """Return the first offset, in arcmin, at which every channel is below the cutoff."""
    widest_channel = int(pointing.setup.ghz.argmin())  # the lowest frequency has the widest beam
    offsets = np.linspace(0, pointing.image.beam_end, _N_TRIAL_OFFSETS)
    power = pointing.image.own_power(offsets**2, np.array([widest_channel]))
    last_inside = np.flatnonzero(power).max(initial=0)
    return float(offsets[min(last_inside + 1, len(offsets) - 1)])


def _border_pixels(grid: Grid) -> Array:
    """Return the columns and rows of points along an image's four outer edges."""
    along = np.tile(np.linspace(0, 1, _OUTLINE_POINTS), 2)
    at_the_ends = np.repeat([0, 1], _OUTLINE_POINTS)
    bottom_and_top = [along, at_the_ends]
    left_and_right = [at_the_ends, along]
    height, width = grid.shape
    return np.hstack([bottom_and_top, left_and_right]) * [[width], [height]] - 0.5


@dataclass(frozen=True)
class Placement:
    """The way between one pointing's pixels and the mosaic's."""

    source: OffsetMap  # offsets from the pointing's beam, on its own grid
    target: OffsetMap  # the same on the mosaic's grid
    reach: float  # arcmin to the cutoff, in the widest channel
    is_per_pixel: bool = False  # the image is in Jy/pixel, so its values go with a pixel's area

    @classmethod
    def of(cls, pointing: AcceptedImage, sky: SkyAxes) -> Placement:
        """Place a pointing on the grid of some sky axes."""
        source = pointing.image.primary_beam.offsets
        target_axes = sky.frame.local_axes(pointing.setup.pointing.position)
        target = OffsetMap(sky.grid(), target_axes, source.centre)
        return cls(source, target, _reach(pointing), is_per_pixel(pointing.header))

    @property
    def into_source_frame(self) -> Array:
        """The matrix that turns a direction in the mosaic's frame into the pointing's frame."""
        return self.source.axes.T @ self.target.axes

    @property
    def into_target_frame(self) -> Array:
        """The reverse of `into_source_frame`."""
        return self.target.axes.T @ self.source.axes

    def locate(self, columns: Array, rows: Array) -> Array:
        """Return the pointing's column, its row and the squared offset at the mosaic's pixels."""
        directions = self.target.grid.directions(columns, rows)
        source_directions = np.tensordot(self.into_source_frame, directions, axes=1)
        source_columns, source_rows = self.source.grid.pixel_of(source_directions)
        east, north = east_and_north(directions, self.target.axes)
        centre_east, centre_north = self.source.centre
        offset2 = (east - centre_east) ** 2 + (north - centre_north) ** 2
        return np.array([source_columns, source_rows, offset2])

    def circle(self, arcmin: float, count: int = _OUTLINE_POINTS) -> Array:
        """Return the local parts of directions at one offset from the beam's centre."""
        position_angle = np.linspace(0, 2 * np.pi, count)
        centre_east, centre_north = self.source.centre
        east = (centre_east + arcmin * np.sin(position_angle)) / ARCMIN_PER_RADIAN
        north = (centre_north + arcmin * np.cos(position_angle)) / ARCMIN_PER_RADIAN
        separation = np.hypot(east, north)
        sine_per_angle = np.sinc(separation / np.pi)
        return np.array([east * sine_per_angle, north * sine_per_angle, np.cos(separation)])

    def on_mosaic(self, local_parts: Array) -> Array:
        """Return the mosaic's columns and rows of some directions."""
        return self.target.grid.pixel_of(self.target.axes.T @ local_parts)

    def _beams_edge_on_image(self) -> Array:
        grid = self.source.grid
        circle = self.circle(self.reach)
        height, width = grid.shape
        size = np.array([[width], [height]])
        from_middle = grid.pixel_of(self.source.axes.T @ circle) - (size - 1) / 2
        is_on_image = (np.abs(from_middle) <= size / 2).all(axis=0)
        return circle[:, is_on_image]

    def _images_edge_in_beam(self) -> Array:
        grid = self.source.grid
        border = _border_pixels(grid)
        spacing = max(grid.shape) * grid.pixel_arcmin / _OUTLINE_POINTS
        border = border[:, self.source.exact(*border) <= (self.reach + spacing) ** 2]
        if not border.size:
            return np.empty((3, 0))
        return self.source.axes @ grid.directions(*border)

    def outline(self) -> Array:
        """Return the mosaic's columns and rows around what both the image and the beam hold."""
        return self.on_mosaic(np.hstack([self._beams_edge_on_image(), self._images_edge_in_beam()]))

    @cached_property
    def footprint(self) -> Box:
        """The rows and columns of the mosaic that the pointing can reach."""
        columns, rows = self.outline()
        box = []
        for along_outline, length in zip((rows, columns), self.target.grid.shape, strict=True):
            # A pixel is added on each side, for the gaps between the outline's points.
            first = np.floor(np.fmin.reduce(along_outline, initial=np.inf)) - 1
            last = np.ceil(np.fmax.reduce(along_outline, initial=-np.inf)) + 1
            start, stop = np.clip([first, last + 1], 0, length).astype(int).tolist()
            box.append(slice(start, stop))
        return tuple(box)

    @cached_property
    def is_on_pixels(self) -> bool:
        """Whether the mosaic's pixels are the pointing's own, which then need no interpolation."""
        probes = []
        for part in self.footprint:
            spread = np.linspace(part.start, part.stop - 1, _N_ALIGNMENT_PROBES).round()
            probes.append(np.append(spread, part.start + 1))  # the others may skip a fraction
        rows, columns = probes
        positions = self.locate(columns, rows[:, None])[:2]
        return bool(np.all(np.abs(positions - np.rint(positions)) < _ON_A_PIXEL))

    @cached_property
    def pixels_per_pixel(self) -> Array:
        """The pointing's columns and rows in a step of the mosaic's, at the pointing."""
        steps = np.linalg.solve(steps_on_sky(self.source), steps_on_sky(self.target))
        return steps if np.isfinite(steps).all() else np.eye(2)  # then it is off the grid

    def rotation(self) -> Array:
        """Return what turns a restoring beam's east and north into those of the mosaic's beam."""
        turn = steps_for_beams(self.target) @ np.linalg.inv(self.pixels_per_pixel)
        return np.asarray(turn @ np.linalg.inv(steps_for_beams(self.source)))

    def relative_area(self, box: Box) -> Array:
        """Return how many of the pointing's pixels a box's hold, over that at the pointing."""
        rows, columns = (np.arange(part.start, part.stop + 1) - 0.5 for part in box)
        corners = self.locate(columns, rows[:, None])[:2]
        # A pixel's area is half the cross product of its diagonals.
        rising = corners[:, 1:, 1:] - corners[:, :-1, :-1]
        falling = corners[:, :-1, 1:] - corners[:, 1:, :-1]
        area = np.abs(rising[0] * falling[1] - rising[1] * falling[0]) / 2
        return np.asarray(np.nan_to_num(area) / abs(np.linalg.det(self.pixels_per_pixel)))
