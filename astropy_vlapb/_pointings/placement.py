"""The mosaic's grid on the sky, and where a pointing lies on it.

The two grids may be in different frames. A direction passes between them as its *local parts*:
east, north and along the pointing, which are the same in both.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from .._blocks import Box, Shape, box_shape
from .._errors import PrimaryBeamError, warn
from .._io.header import ImageHeader
from .._io.inputs import header_of
from .._limits import MAX_MOSAIC_SIDE
from .._observation.frames import ARCMIN_PER_RADIAN, Position, angles, vector
from .._observation.grid import Grid, OffsetMap
from .._observation.instrument import is_per_pixel
from .._observation.sky import SkyAxes
from .._quantities import ARCMIN_PER_DEGREE
from .._types import Array, CardValue
from .inputs import AcceptedImage
from .restoring_beams import steps_for_beams, steps_on_sky

if TYPE_CHECKING:
    from .._types import TargetLike

_OUTLINE_POINTS = 1024
_N_TRIAL_OFFSETS = 4000
_N_TRIAL_DIRECTIONS = 128
_ON_A_PIXEL = 1e-3
_N_ALIGNMENT_PROBES = 7  # along each side


def _reach(pointing: AcceptedImage) -> float:
    """Return the first offset, in arcmin, at which every channel is below the cutoff."""
    image = pointing.image
    if pointing.setup.imagers_beam:  # which may have any shape
        return image.beam_end
    # The lowest frequency need not have the widest beam, since each receiver has its own feed.
    channels = np.arange(image.own_shape[1])[:, None]

    def is_past_beam(offset: float) -> bool:
        ring = pointing.setup.applied.pattern.around(offset, _N_TRIAL_DIRECTIONS)
        return not image.own_power(ring, channels).any()

    offsets = np.linspace(0, image.beam_end, _N_TRIAL_OFFSETS)
    first_past = bisect_left(offsets, True, lo=1, hi=len(offsets) - 1, key=is_past_beam)
    return float(offsets[first_past])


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

    source: OffsetMap  # places in the pointing's beam, on its own grid
    target: OffsetMap  # the same on the mosaic's grid
    reach: float  # arcmin to the cutoff, in the widest channel
    is_per_pixel: bool = False  # the image is in Jy/pixel, so its values go with a pixel's area

    @classmethod
    def of(cls, pointing: AcceptedImage, sky: SkyAxes) -> Placement:
        """Place a pointing on the grid of some sky axes."""
        source = pointing.image.primary_beam.offsets
        target_axes = sky.frame.local_axes(pointing.setup.pointing.position)
        target = OffsetMap(sky.grid(), target_axes, source.pattern)
        return cls(source, target, _reach(pointing), is_per_pixel(pointing.header))

    @property
    def into_source_frame(self) -> Array:
        """The matrix that turns a direction in the mosaic's frame into the pointing's frame."""
        return self.source.axes.T @ self.target.axes

    @property
    def into_target_frame(self) -> Array:
        """The reverse of `into_source_frame`."""
        return self.target.axes.T @ self.source.axes

    def source_pixels(self, columns: Array, rows: Array) -> Array:
        """Return the pointing's columns and rows at the mosaic's."""
        directions = self.target.grid.directions(columns, rows)
        return self.source.grid.pixel_of(np.tensordot(self.into_source_frame, directions, axes=1))

    def circle(self, arcmin: float, count: int = _OUTLINE_POINTS) -> Array:
        """Return the local parts of directions at one offset from the beam's centre."""
        position_angle = np.linspace(0, 2 * np.pi, count)
        pattern = self.source.pattern
        east = (pattern.x_0 + arcmin * np.sin(position_angle)) / ARCMIN_PER_RADIAN
        north = (pattern.y_0 + arcmin * np.cos(position_angle)) / ARCMIN_PER_RADIAN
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
        border = border[:, self.source.distance(*border) <= self.reach + spacing]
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
        positions = self.source_pixels(columns, rows[:, None])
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
        corners = self.source_pixels(columns, rows[:, None])
        # A pixel's area is half the cross product of its diagonals.
        rising = corners[:, 1:, 1:] - corners[:, :-1, :-1]
        falling = corners[:, :-1, 1:] - corners[:, 1:, :-1]
        area = np.abs(rising[0] * falling[1] - rising[1] * falling[0]) / 2
        return np.asarray(np.nan_to_num(area) / abs(np.linalg.det(self.pixels_per_pixel)))


# --- The mosaic's grid on the sky: the user's target, or one that just holds the pointings.

MAX_DEGREES_FROM_MIDDLE = 45
_SAME_REFERENCE_ARCMIN = 1e-6
_SAME_CELL = 0.01  # as a fraction
_WASTEFUL = 10  # times the pixels that the pointings need
_LEAVE_OUT_OR_GIVE_GRID = (
    "Leave out any image that does not belong, or give a grid with --target (target=)."
)
_CRVAL_DECIMALS = 11  # which drops the rounding errors of a change of frame


def sky_cards(sky: SkyAxes) -> dict[str, CardValue]:
    """Return a grid as the cards of FITS axes 1 and 2, in the form that most programs read."""
    grid = sky.grid()
    matrix = grid.degrees_per_pixel
    steps = np.hypot(*matrix.T) * np.where(np.diag(matrix) < 0, -1, 1)
    cards = {key: value for key, value in grid.values.items() if not key.startswith("CD")}
    cards |= {"CDELT1": steps[0], "CDELT2": steps[1], "CUNIT1": "deg", "CUNIT2": "deg"}
    is_rotated = matrix[0, 1] or matrix[1, 0]
    if is_rotated:
        for (row, column), value in np.ndenumerate(matrix / steps[:, None]):
            cards[f"PC{row + 1}_{column + 1}"] = value
    return cards | sky.frame.cards()


def _sky_axes(cards: dict[str, CardValue], shape: Shape) -> SkyAxes:
    return SkyAxes.find(ImageHeader(fits.Header(cards), shape=shape))


def _header_of_target(target: Any) -> ImageHeader:
    if isinstance(target, tuple) and len(target) == 2:
        wcs, shape = target
    else:
        wcs = target
        shape = getattr(target, "array_shape", None)
    if hasattr(wcs, "to_header"):  # which tells a WCS without importing its class
        return ImageHeader(wcs.to_header(relax=True), shape=tuple(shape or ()))
    return header_of(target)


def _check_size(width: int, height: int, advice: str) -> None:
    if max(width, height) > MAX_MOSAIC_SIDE:
        raise PrimaryBeamError(
            f"The mosaic would be {width:,} by {height:,} pixels, and the limit is "
            f"{MAX_MOSAIC_SIDE:,} a side. {advice}"
        )


def target_grid(target: TargetLike) -> SkyAxes:
    """Return the sky axes of an image, a header, a path, a WCS, or a WCS and a shape."""
    header = _header_of_target(target)
    header.alias = "The target"
    sky = SkyAxes.find(header)
    height, width = sky.grid().shape
    _check_size(width, height, "Give a smaller target.")
    return _sky_axes(sky_cards(sky), (height, width))


def _share_reference(pointings: Sequence[AcceptedImage]) -> bool:
    references = [each.setup.axes.reference() for each in pointings]
    return all(each.arcmin_to(references[0]) < _SAME_REFERENCE_ARCMIN for each in references)


def _cell_degrees(pointing: AcceptedImage, *, as_stated: bool = False) -> float:
    """Return the shorter side of a pixel at the pointing, which is CDELT unless it differs."""
    stated = float(np.hypot(*pointing.setup.grid.degrees_per_pixel).min())
    at_pointing = float(np.hypot(*steps_for_beams(pointing.image.primary_beam.offsets)).min())
    return stated if as_stated or abs(at_pointing / stated - 1) < _SAME_CELL else at_pointing


def _farthest_from_others(pointings: Sequence[AcceptedImage]) -> AcceptedImage:
    directions = np.array([vector(*each.setup.pointing.position) for each in pointings])
    distances = np.linalg.norm(directions - np.median(directions, axis=0), axis=1).round(12)
    return pointings[len(pointings) - 1 - int(distances[::-1].argmax())]  # of two, the later


def _centre(pointings: Sequence[AcceptedImage]) -> Position:
    """Return the images' one reference position, or else the middle of their pointings."""
    if _share_reference(pointings):
        return pointings[0].setup.axes.reference()  # so that pixels can stay where they are
    positions = [each.setup.pointing.position for each in pointings]
    centre = Position(*angles(np.sum([vector(*position) for position in positions], axis=0)))
    stray = _farthest_from_others(pointings)
    if (
        stray.setup.pointing.position.arcmin_to(centre)
        > ARCMIN_PER_DEGREE * MAX_DEGREES_FROM_MIDDLE
    ):
        raise PrimaryBeamError(
            f"The pointings lie more than {MAX_DEGREES_FROM_MIDDLE} degrees from their middle, and "
            f"{stray.header.label} is the farthest. {_LEAVE_OUT_OR_GIVE_GRID}"
        )
    return centre


def _unbounded_cards(pointings: Sequence[AcceptedImage]) -> dict[str, Any]:
    """Return a north-up grid in the first image's frame and projection, with the finest cell."""
    first = pointings[0].setup
    first_cards = first.grid.values
    longitude_axis, latitude_axis = (1, 2) if first.grid.longitude_first else (2, 1)
    keeps_reference = _share_reference(pointings)
    cell = min(_cell_degrees(each, as_stated=keeps_reference) for each in pointings)
    longitude, latitude = angles(first.axes.frame.direction(_centre(pointings)))
    without_distortion = slice(len("RA---SIN"))
    cards = {
        "CTYPE1": first_cards[f"CTYPE{longitude_axis}"][without_distortion],
        "CTYPE2": first_cards[f"CTYPE{latitude_axis}"][without_distortion],
        "CUNIT1": "deg",
        "CUNIT2": "deg",
        "CRVAL1": round(longitude, _CRVAL_DECIMALS),
        "CRVAL2": round(latitude, _CRVAL_DECIMALS),
        "CDELT1": -cell,
        "CDELT2": cell,
        # The same fraction of a pixel, so that the pixels of one pointing can stay where they are.
        "CRPIX1": first_cards[f"CRPIX{longitude_axis}"] % 1,
        "CRPIX2": first_cards[f"CRPIX{latitude_axis}"] % 1,
    }
    for key, value in first_cards.items():
        if key.startswith(f"PV{latitude_axis}_"):
            cards[f"PV2_{key.partition('_')[2]}"] = value
    return cards | first.axes.frame.cards()


def default_grid(pointings: Sequence[AcceptedImage]) -> SkyAxes:
    """Return a north-up grid that just holds the pointings, with their finest cell."""
    cards = _unbounded_cards(pointings)
    unbounded = _sky_axes(cards, shape=(1, 1))
    outlines = np.hstack([Placement.of(each, unbounded).outline() for each in pointings])
    first_pixel = np.ceil(np.nanmin(outlines, axis=1))
    last_pixel = np.floor(np.nanmax(outlines, axis=1))
    width, height = np.maximum(last_pixel - first_pixel + 1, 1).astype(int).tolist()
    finest = min(pointings, key=_cell_degrees).header.label
    stray = _farthest_from_others(pointings).header.label
    causes = f"The finest cell is that of {finest}, and {stray} lies farthest from the others."
    _check_size(width, height, f"{causes} {_LEAVE_OUT_OR_GIVE_GRID}")
    cards["CRPIX1"] -= first_pixel[0]
    cards["CRPIX2"] -= first_pixel[1]
    return _sky_axes(cards, shape=(height, width))


def warn_of_wasteful_grid(
    pointings: Sequence[AcceptedImage], placements: Sequence[Placement]
) -> None:
    """Warn if one image makes the default grid far larger than the others need."""
    height, width = placements[0].target.grid.shape
    size = f"{width:,} by {height:,} pixels"
    footprints = np.array([prod(box_shape(placement.footprint)) for placement in placements])
    areas = np.array([abs(np.linalg.det(placement.pixels_per_pixel)) for placement in placements])
    if footprints.sum() > _WASTEFUL * (footprints @ areas):
        warn(
            f"{min(pointings, key=_cell_degrees).header.label} has far smaller cells than the "
            f"other images, and they make the mosaic {size}. {_LEAVE_OUT_OR_GIVE_GRID}"
        )

    cell_area = abs(np.linalg.det(placements[0].target.grid.sky_steps))
    true_areas = [abs(np.linalg.det(steps_for_beams(each.target))) for each in placements]
    stretch = np.ptp(true_areas) / cell_area
    is_mostly_empty = height * width > _WASTEFUL * footprints.sum()
    if is_mostly_empty or stretch > _SAME_CELL:
        stretched = f", and stretches its pixels by {stretch:.0%}" if stretch > _SAME_CELL else ""
        warn(
            f"{_farthest_from_others(pointings).header.label} lies far from the other pointings, "
            f"which makes the mosaic {size}{stretched}. {_LEAVE_OUT_OR_GIVE_GRID}"
        )
