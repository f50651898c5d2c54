"""The mosaic's grid on the sky: the user's target, or one that just holds the pointings."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from .._errors import PrimaryBeamError
from .._images.blocks import Shape, box_shape
from .._images.header import ImageHeader
from .._images.inputs import header_of
from .._limits import MAX_MOSAIC_SIDE
from .._observation.frames import Position, angles, vector
from .._observation.sky import SkyAxes
from .._quantities import ARCMIN_PER_DEGREE
from .._types import CardValue
from .inputs import AcceptedImage
from .pixel_geometry import steps_for_beams
from .placement import Placement

if TYPE_CHECKING:
    from .._types import TargetLike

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


def default_grid_notes(
    pointings: Sequence[AcceptedImage], placements: Sequence[Placement]
) -> list[str]:
    """Return notes if one image makes the default grid far larger than the others need."""
    height, width = placements[0].target.grid.shape
    size = f"{width:,} by {height:,} pixels"
    footprints = np.array([prod(box_shape(placement.footprint)) for placement in placements])
    areas = np.array([abs(np.linalg.det(placement.pixels_per_pixel)) for placement in placements])
    notes = []
    if footprints.sum() > _WASTEFUL * (footprints @ areas):
        notes.append(
            f"{min(pointings, key=_cell_degrees).header.label} has far smaller cells than the "
            f"other images, and they make the mosaic {size}. {_LEAVE_OUT_OR_GIVE_GRID}"
        )

    cell_area = abs(np.linalg.det(placements[0].target.grid.sky_steps))
    true_areas = [abs(np.linalg.det(steps_for_beams(each.target))) for each in placements]
    stretch = np.ptp(true_areas) / cell_area
    is_mostly_empty = height * width > _WASTEFUL * footprints.sum()
    if is_mostly_empty or stretch > _SAME_CELL:
        stretched = f", and stretches its pixels by {stretch:.0%}" if stretch > _SAME_CELL else ""
        notes.append(
            f"{_farthest_from_others(pointings).header.label} lies far from the other pointings, "
            f"which makes the mosaic {size}{stretched}. {_LEAVE_OUT_OR_GIVE_GRID}"
        )
    return notes
