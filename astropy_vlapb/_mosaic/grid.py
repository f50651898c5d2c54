"""The mosaic's grid, and where each pointing lies on it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from .._errors import PrimaryBeamError
from .._images.header import ImageHeader
from .._images.inputs import header_of
from .._limits import MAX_MOSAIC_SIDE
from .._observation.frames import ARCMIN_PER_RADIAN, Frame, Position, angles, vector
from .._observation.grid import Grid
from .._observation.offsets import OffsetMap, east_and_north
from .._observation.sky import SkyAxes
from .._types import Array
from .inputs import Accepted
from .pointing_image import Planes

_OUTLINE_POINTS = 1024
_WIDEST_DEGREES = 45


@dataclass(frozen=True)
class Placement:
    """From the mosaic's pixels to one pointing's."""

    source: OffsetMap  # on the pointing's grid
    target: OffsetMap  # on the mosaic's
    reach: float  # arcmin to the cutoff, in the widest channel

    @classmethod
    def of(cls, pointing: Accepted, sky: SkyAxes) -> "Placement":
        own, planes = (
            pointing.image.primary_beam.offsets,
            Planes(0, slice(*(int(pointing.setup.ghz.argmin()) + n for n in (0, 1)))),
        )
        offset = np.linspace(0, pointing.image.beam_end, 4000)
        inside = np.flatnonzero(pointing.image.power(offset**2, planes))
        there = OffsetMap(
            sky.grid(), sky.frame.local_axes(pointing.setup.pointing.position), own.centre
        )
        return cls(own, there, float(offset[min(inside.max(initial=0) + 1, len(offset) - 1)]))

    def locate(self, columns: Array, rows: Array) -> Array:
        """Return the pointing's columns and rows, and the squared offsets from its beam."""
        directions = self.target.grid.directions(columns, rows)
        turned = np.tensordot(self.source.axes.T @ self.target.axes, directions, 1)
        east, north = np.subtract(
            east_and_north(directions, self.target.axes), np.reshape(self.source.centre, (2, 1, 1))
        )
        return np.array([*self.source.grid.pixel_of(turned), east**2 + north**2])

    def circle(self, arcmin: float, count: int = _OUTLINE_POINTS) -> Array:
        """Return directions around the beam, as parts east, north and along the pointing."""
        turn = np.linspace(0, 2 * np.pi, count)
        east, north = (
            np.array(self.source.centre)[:, None] + arcmin * np.array([np.sin(turn), np.cos(turn)])
        ) / ARCMIN_PER_RADIAN
        angle = np.hypot(east, north)
        return np.array(
            [east * np.sinc(angle / np.pi), north * np.sinc(angle / np.pi), np.cos(angle)]
        )

    def on_mosaic(self, parts: Array) -> Array:
        return self.target.grid.pixel_of(self.target.axes.T @ parts)

    def outline(self) -> Array:
        """Return the mosaic's columns and rows around what both the image and the beam hold."""
        grid, circle = self.source.grid, self.circle(self.reach)
        size = np.array(grid.shape[::-1])[:, None]
        on_image = (
            np.abs(grid.pixel_of(self.source.axes.T @ circle) - (size - 1) / 2) <= size / 2
        ).all(axis=0)
        ramp, ends = np.linspace(0, 1, _OUTLINE_POINTS), np.repeat([0, 1], _OUTLINE_POINTS)
        border = np.hstack([[np.tile(ramp, 2), ends], [ends, np.tile(ramp, 2)]]) * size - 0.5
        step = size.max() * grid.pixel_arcmin / _OUTLINE_POINTS
        border = border[:, self.source.exact(*border) <= (self.reach + step) ** 2]
        edge = self.source.axes @ grid.directions(*border) if border.size else np.empty((3, 0))
        return self.on_mosaic(np.hstack([circle[:, on_image], edge]))

    def rotation(self) -> Array:
        """Return what turns east and north on the pointing's grid into those on the mosaic's."""
        steps = np.array([[0, 1e-5, 0], [0, 0, 1e-5], [1, 1, 1]])
        own, there = (
            _on_tangent_plane(field.grid, field.axes.T @ steps)
            for field in (self.source, self.target)
        )
        left, _, right = np.linalg.svd(there @ np.linalg.inv(own))
        return np.asarray(left @ right)


def _on_tangent_plane(grid: Grid, directions: Array) -> Array:
    pixels = grid.pixel_of(directions / np.linalg.norm(directions, axis=0))
    return np.asarray(sky_steps(grid) @ (pixels[:, 1:] - pixels[:, :1]))


def sky_steps(grid: Grid) -> Array:
    """Return the degrees east and north of a step in column and in row."""
    return grid.degrees_per_pixel if grid.longitude_first else grid.degrees_per_pixel[::-1]


def _frame_cards(frame: Frame) -> dict[str, Any]:
    system = {"icrs": "ICRS", "fk5": "FK5", "fk4": "FK4", "fk4noeterms": "FK4-NO-E"}.get(frame.name)
    return {key: value for key, value in (("RADESYS", system), ("EQUINOX", frame.year)) if value}


def sky_cards(sky: SkyAxes) -> dict[str, Any]:
    """Return a grid as the cards of FITS axes 1 and 2, in the form that most programs read."""
    grid = sky.grid()
    matrix = grid.degrees_per_pixel
    steps = np.hypot(*matrix.T) * np.where(np.diag(matrix) < 0, -1, 1)
    cards = {key: value for key, value in grid.values.items() if not key.startswith("CD")}
    cards |= {"CDELT1": steps[0], "CDELT2": steps[1], "CUNIT1": "deg", "CUNIT2": "deg"}
    if matrix[0, 1] or matrix[1, 0]:
        cards |= {
            f"PC{i + 1}_{j + 1}": value for (i, j), value in np.ndenumerate(matrix / steps[:, None])
        }
    return cards | _frame_cards(sky.frame)


def _sky(cards: dict[str, Any], shape: tuple[int, ...]) -> SkyAxes:
    return SkyAxes.find(ImageHeader(fits.Header(cards), shape=shape))


def target_grid(target: Any) -> SkyAxes:
    """Return the sky axes of an image, a header, a path, a WCS, or a WCS and a shape."""
    wcs, shape = (
        target
        if isinstance(target, tuple) and len(target) == 2
        else (target, getattr(target, "array_shape", None))
    )
    cards = (
        ImageHeader(wcs.to_header(relax=True), shape=tuple(shape or ()))
        if hasattr(wcs, "to_header")
        else header_of(target)
    )
    cards.alias = "The target"
    sky = SkyAxes.find(cards)
    return _sky(sky_cards(sky), sky.grid().shape)


def _centre(pointings: Sequence[Accepted]) -> Position:
    references = [each.setup.axes.reference() for each in pointings]
    if all(place.arcmin_to(references[0]) < 1e-6 for place in references):
        return references[0]  # so that pixels can stay where they are
    places = [each.setup.pointing.position for each in pointings]
    centre = Position(*angles(np.sum([vector(*place) for place in places], axis=0)))
    if max(place.arcmin_to(centre) for place in places) > 60 * _WIDEST_DEGREES:
        raise PrimaryBeamError(
            f"The pointings lie more than {_WIDEST_DEGREES} degrees from their middle. Leave out "
            "those of other fields, or give a grid with --target (target=)."
        )
    return centre


def default_grid(pointings: Sequence[Accepted]) -> SkyAxes:
    """Return a north-up grid that just holds the pointings, with their finest cell."""
    first = pointings[0].setup
    cell = min(np.hypot(*each.setup.grid.degrees_per_pixel).min() for each in pointings)
    longitude, latitude = angles(first.axes.frame.direction(_centre(pointings)))
    values, (lon, lat) = first.grid.values, (1, 2) if first.grid.longitude_first else (2, 1)
    cards = {
        "CTYPE1": values[f"CTYPE{lon}"][:8],
        "CTYPE2": values[f"CTYPE{lat}"][:8],
        "CUNIT1": "deg",
        "CUNIT2": "deg",
    }
    cards |= {
        "CRVAL1": round(longitude, 11),
        "CRVAL2": round(latitude, 11),
        "CDELT1": -cell,
        "CDELT2": cell,
    }
    cards |= {
        f"PV2_{key[4:]}": value for key, value in values.items() if re.match(f"PV{lat}_", key)
    }
    cards |= {
        "CRPIX1": values[f"CRPIX{lon}"] % 1,
        "CRPIX2": values[f"CRPIX{lat}"] % 1,
        **_frame_cards(first.axes.frame),
    }
    unbounded = _sky(cards, (1, 1))
    outlines = np.hstack([Placement.of(each, unbounded).outline() for each in pointings])
    low, high = np.ceil(np.nanmin(outlines, axis=1)), np.floor(np.nanmax(outlines, axis=1))
    width, height = np.maximum(high - low + 1, 1).astype(int).tolist()
    if max(width, height) > MAX_MOSAIC_SIDE:
        raise PrimaryBeamError(
            f"The mosaic would be {width:,} by {height:,} pixels, and the limit is "
            f"{MAX_MOSAIC_SIDE:,} a side. Leave out the pointings of other fields, or give a grid "
            "with --target (target=)."
        )
    return _sky(
        cards | {"CRPIX1": cards["CRPIX1"] - low[0], "CRPIX2": cards["CRPIX2"] - low[1]},
        (height, width),
    )
