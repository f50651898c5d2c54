"""An imager's beam on an image's own sky, which is never turned or scaled.

As a law it gives the power anywhere, between its pixels. On the image's very grid, `AlignedBeam`
gives the pixels themselves, which is exact and much quicker.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._beams.laws import Law
from .._beams.pattern import MAIN_LOBE_END_R
from .._beams.profiles import Polynomial
from .._blocks import Box, box_shape, ceil_divide, intersection, whole
from .._io.pixels import Encoding, Pixels, Reader
from .._observation.grid import directions_of
from .._observation.instrument import stokes_axis_of_data, stokes_planes
from .._observation.sky import SkyAxes
from .._types import Array
from .beam_images import ImageOfBeam

_TILE_SIDE = 1024


@dataclass(frozen=True)
class ImageLaw(Law):
    """An imager's beam, on the sky where it lies. A record holds only its checksum."""

    kind = "image"
    is_round = False

    checksum: str
    image: ImageOfBeam | None = field(default=None, compare=False, repr=False)
    axes: Array | None = field(default=None, compare=False, repr=False)  # at the pointing
    stokes: int = field(default=0, compare=False, repr=False)

    @classmethod
    def published(cls) -> dict[str, Law]:
        return {}

    def at(self, ghz: Array) -> Polynomial:
        end = np.full(np.shape(ghz), float(MAIN_LOBE_END_R))
        if self.image is not None and self.axes is not None:
            middle, radius = self.image.axes.extent()
            from_pointing = np.linalg.norm(self.image.axes.frame.direction(middle) - self.axes[2])
            end = (radius + 60 * np.degrees(from_pointing)) * np.asarray(ghz)
        return Polynomial(np.eye(5)[0], inverse=False, end=end)

    def warn_outside_bands(self, ghz: Array) -> None:
        assert self.image is not None
        self.image.check_frequencies(np.ravel(ghz))

    def power(self, where: Array, ghz: Array) -> Array:
        assert self.image is not None
        assert self.axes is not None
        where, ghz = np.broadcast_arrays(where, ghz)
        with np.errstate(invalid="ignore"):
            columns, rows = self.image.grid.pixel_of(directions_of(where / ghz, self.axes))
        power = _interpolated(self.image, self.stokes, self.image.channels_at(ghz), rows, columns)
        return np.where(np.isnan(where), np.nan, power)


def _interpolated(
    image: ImageOfBeam, stokes: int, channels: Array, rows: Array, columns: Array
) -> Array:
    """Return a beam between its pixels, and 0 where it is blank. It is read a tile at a time."""
    from scipy import ndimage

    height, width = image.grid.shape
    is_inside = (np.abs(rows - (height - 1) / 2) <= height / 2) & (
        np.abs(columns - (width - 1) / 2) <= width / 2
    )
    pixels = np.array([rows[is_inside].clip(0, height - 1), columns[is_inside].clip(0, width - 1)])
    counts = (
        channels.max(initial=0) + 1,
        ceil_divide(height, _TILE_SIDE),
        ceil_divide(width, _TILE_SIDE),
    )
    tiles = np.ravel_multi_index((channels[is_inside], *(pixels // _TILE_SIDE).astype(int)), counts)

    inside = np.empty(len(tiles))
    for tile in np.unique(tiles):
        own = pixels[:, tiles == tile]
        corner = own.min(axis=1).astype(int)
        view = image.view(stokes, int(np.unravel_index(tile, counts)[0]))
        for axis, first, last in zip(image.grid.array_axes, corner, own.max(axis=1), strict=True):
            view[axis] = slice(first, int(last) + 2)
        plane = np.nan_to_num(image.pixels.sample(view).astype(float))
        total, weight = (
            ndimage.map_coordinates(values, own - corner[:, None], order=1, mode="nearest")
            for values in (plane, (plane != 0).astype(float))
        )
        inside[tiles == tile] = np.where(weight > 0.5, total / np.maximum(weight, 0.5), 0)
    power = np.zeros(rows.shape)
    power[is_inside] = inside
    return power


class _Planes(NamedTuple):
    """One of an image's axes, or None if it has none such, and the beam's plane for each index."""

    axis: int | None
    numbers: list[int]

    def within(self, box: Box) -> list[int]:
        return self.numbers if self.axis is None else self.numbers[box[self.axis]]


@dataclass
class AlignedBeam(Pixels):
    """An imager's beam as pixels with the axes of an image that lies on its grid."""

    beam: ImageOfBeam
    shape: tuple[int, ...]
    sky_axes: tuple[int, int]
    shift: tuple[int, int]  # of the image's first row and column on the beam's grid
    stokes: _Planes
    channels: _Planes

    def __post_init__(self) -> None:
        self.encoding = Encoding(self.beam.pixels.encoding.floats)

    @classmethod
    def of(
        cls, beam: ImageOfBeam, axes: SkyAxes, channel_axis: int | None, ghz: Array
    ) -> AlignedBeam | None:
        """Return a beam on the axes of an image, if its own pixels cover that image's."""
        shift = beam.shift_from(axes)
        if shift is None:
            return None
        header = axes.header
        grid = axes.grid()
        covered = tuple(slice(start, start + n) for start, n in zip(shift, grid.shape, strict=True))
        if intersection(covered, whole(beam.grid.shape)) != covered:
            return None
        stokes = _Planes(stokes_axis_of_data(header), beam.stokes_for(stokes_planes(header)))
        channels = _Planes(channel_axis, beam.channels_at(ghz).tolist())
        return cls(beam, header.shape, grid.array_axes, shift, stokes, channels)

    def _by_channel(self, read: Reader, stokes: int, channels: list[int], sky: Box) -> Array:
        """Return some of the beam's planes of one Stokes parameter, by channel, row and column."""
        first = min(channels)
        starts = self.beam.view(stokes, first)
        ends = self.beam.view(stokes, max(channels))
        box = [
            slice(start, end + 1) if isinstance(end, int) else end
            for start, end in zip(starts, ends, strict=True)
        ]
        for axis, part in zip(self.beam.grid.array_axes, sky, strict=True):
            box[axis] = part
        sky_last = np.moveaxis(read(tuple(box)), self.beam.grid.array_axes, (-2, -1))
        planes = sky_last.reshape(-1, *box_shape(sky))
        is_in_order = channels == list(range(first, first + len(planes)))
        return planes if is_in_order else planes[np.subtract(channels, first)]

    def _read(self, read: Reader, box: Box) -> Array:
        parts = zip(self.sky_axes, self.shift, strict=True)
        sky = tuple(slice(box[axis].start + shift, box[axis].stop + shift) for axis, shift in parts)
        channels = self.channels.within(box)
        planes = [
            self._by_channel(read, stokes, channels, sky) for stokes in self.stokes.within(box)
        ]
        values = planes[0][np.newaxis] if len(planes) == 1 else np.stack(planes)

        axes = (self.stokes.axis, self.channels.axis, *self.sky_axes)
        in_images_order = values.transpose(
            np.argsort([-1 if axis is None else axis for axis in axes])
        )
        shape = [length if axis in axes else 1 for axis, length in enumerate(box_shape(box))]
        return np.broadcast_to(in_images_order.reshape(shape), box_shape(box))

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        with self.beam.pixels.reader() as read:
            yield lambda box: self._read(read, box)
