"""The flux in a region: the sum of the corrected pixels over the restoring beam's area.

Where several images cover a pixel, each has the share that it would have in their mosaic.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._blocks import Box
from .._types import Array
from .fields import Field, Patch, box_around
from .gaussians import beam_area
from .rows import Picture, Row

if TYPE_CHECKING:
    from regions import PixelRegion

_MAX_PIXELS = 2**25  # in a region's bounding box


class Aperture(NamedTuple):
    """A region on one image's grid, which it may overhang."""

    box: Box
    is_inside: Array  # for the pixels whose centres are
    pixels_in_images: list[Array]  # the columns and rows of those, on each image's grid

    @classmethod
    def of(
        cls, region: PixelRegion, holes: Sequence[PixelRegion], own: Field, fields: Sequence[Field]
    ) -> Aperture | None:
        """Return a region without some holes, unless it is far too large or is off the sky."""
        from regions import PixCoord

        try:
            x_min, x_max, y_min, y_max = region.bounding_box.extent
        except (ValueError, OverflowError):
            return None
        if (x_max - x_min) * (y_max - y_min) > _MAX_PIXELS:
            return None
        box = box_around(np.array([x_min, x_max]), np.array([y_min, y_max]))
        rows, columns = np.mgrid[box]
        is_inside = np.array(region.contains(PixCoord(columns, rows)))
        for hole in holes:
            is_inside &= ~hole.contains(PixCoord(columns, rows))
        pixels = np.array([columns[is_inside], rows[is_inside]])
        in_images = [
            pixels if other is own else _on_grid_of(other, own, pixels) for other in fields
        ]
        return cls(box, is_inside, in_images)


def _on_grid_of(other: Field, own: Field, pixels: Array) -> Array:
    directions = own.setup.grid.directions(*pixels)
    frame, other_frame = own.setup.axes.frame, other.setup.axes.frame
    anywhere = own.setup.axes.reference()
    turn = other_frame.local_axes(anywhere).T @ frame.local_axes(anywhere)
    return other.setup.grid.pixel_of(turn @ directions)


def _weight_at(field: Field, patch: Patch | None, pixels: Array) -> Array:
    """Return an image's inverse variance at some of its pixels, and 0 where it has no data."""
    weight = np.zeros(pixels.shape[1])
    if patch is not None and field.noise is not None:
        is_usable = patch.is_usable_at(*pixels)
        weight[is_usable] = (patch.power_at(*pixels[:, is_usable]) / field.noise.sigma) ** 2
    return weight


def sum_region(fields: Sequence[Field], apertures: Sequence[Aperture | None]) -> Row:
    """Return the flux in a region, given on each field's grid, in their current plane."""
    patches = [
        each and field.patch(each.box) for field, each in zip(fields, apertures, strict=True)
    ]
    row = Row(flux=0, beam_error=0, blank_fraction=1)
    variance = 0.0
    greatest_share = 0.0
    for number, (field, aperture, patch) in enumerate(zip(fields, apertures, patches, strict=True)):
        if not (aperture and patch and field.noise and aperture.is_inside.any()):
            continue
        weights = np.array(list(map(_weight_at, fields, patches, aperture.pixels_in_images)))
        row.blank_fraction = float(np.mean(weights.sum(axis=0) == 0))
        is_used = weights[number] > 0
        shares = weights[number, is_used] / weights[:, is_used].sum(axis=0)
        columns, rows = aperture.pixels_in_images[number][:, is_used]
        index = (rows - patch.box[0].start, columns - patch.box[1].start)

        power = patch.power_at(columns, rows)
        factors = np.zeros((1, *patch.values.shape))
        factors[0][index] = shares / power / beam_area(field.restoring_beam)
        fluxes = factors[0][index] * patch.values[index]
        row.flux += fluxes.sum()
        variance += field.noise.covariance(factors).item()
        if is_used.any():  # one beam is wrong in all the pixels, so their errors add up
            row.beam_error += fluxes @ field.beam_error(patch, columns, rows)
        if shares.sum() > greatest_share:
            greatest_share = shares.sum()
            corrected = np.full(patch.values.shape, np.nan)
            corrected[index] = patch.values[index] / power
            row.picture = Picture(field.setup.header.label, patch.box, corrected, None)

    if not greatest_share:
        if not any(apertures):
            return Row(reason="too large, or off the sky")
        has_pixels = any(each.is_inside.any() for each in apertures if each)
        reason = "blank, or outside the image or the beam" if has_pixels else "holds no pixel"
        return Row(reason=reason, blank_fraction=1)
    row.noise_error = np.sqrt(variance)
    row.beam_error = abs(row.beam_error)
    return row
