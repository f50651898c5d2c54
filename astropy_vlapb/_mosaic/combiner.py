"""Cutting a mosaic into blocks, and adding each pointing to the sums of each."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import prod
from typing import NamedTuple

import numpy as np

from .._engine.calculation import keep_freed_memory
from .._images.blocks import Blocks, Box, Shape, box_shape, ceil_divide, intersection, relative_to
from .._types import Array, DType
from .patches import Patch, patches
from .placement import Placement
from .pointing_image import Planes, PointingImage
from .sums import Sums, WeightedSums, resample

CHANNELS_AT_ONCE = 16

# A block is a strip of the sky, which is quick to write, in some channels of one polarisation.
_BLOCK_PIXELS = 2**20
_MIN_ROWS = 128
_MAX_ROWS = 256
_MAX_COLUMNS_OF_A_PLANE = 4096
_MAX_COLUMNS_OF_A_CUBE = 1024
# With smaller patches, threads spend their time handing over Python's lock.
_PATCH_PIXELS = 2**19  # in all its planes
_MIN_PATCH_PIXELS_PER_PLANE = 80_000  # a strip across 512 pixels, even if it is a little turned
_MAX_KEPT_PIXELS = 500_000  # of patches that are kept for the next channels, at 140 bytes each


class MosaicShape(NamedTuple):
    """The axes along which the combiner works, whatever those of the inputs and the output."""

    polarizations: int
    channels: int
    height: int
    width: int


def _sky_of(box: Box) -> Box:
    _, _, rows, columns = box
    return rows, columns


@dataclass
class Combiner:
    """What sums the pointings. Workers receive it, so it must pickle.

    Its blocks are boxes in polarisation, channel, row and column.
    """

    images: Sequence[PointingImage]
    placements: Sequence[Placement]
    noise: Array  # by pointing, polarisation and channel; NaN gives no weight

    @property
    def shape(self) -> MosaicShape:
        return MosaicShape(*self.images[0].shape, *self.placements[0].target.grid.shape)

    @property
    def dtype(self) -> DType:
        return self.images[0].primary_beam.dtype

    @property
    def _channels_per_block(self) -> int:
        return min(self.shape.channels, CHANNELS_AT_ONCE)

    @property
    def _planes_per_cutout(self) -> int:
        return self._channels_per_block

    @property
    def _pixels_per_block(self) -> int:
        return _BLOCK_PIXELS

    def _new_sums(self, shape: Shape) -> Sums:
        return WeightedSums(shape, self.dtype)

    def blocks(self) -> Blocks:
        """Return the blocks, with all those of one strip in a row."""
        channels = self._channels_per_block
        max_columns = _MAX_COLUMNS_OF_A_PLANE if channels == 1 else _MAX_COLUMNS_OF_A_CUBE
        columns = min(self.shape.width, max_columns, self._pixels_per_block // _MIN_ROWS)
        rows = int(np.clip(self._pixels_per_block // (channels * columns), _MIN_ROWS, _MAX_ROWS))
        return Blocks(self.shape, size=1, slow=(2, 3), tile=(1, channels, rows, columns))

    def blocks_per_strip(self) -> int:
        return self.shape.polarizations * ceil_divide(self.shape.channels, CHANNELS_AT_ONCE)

    def _overlaps(self, strip: Box) -> dict[int, Box]:
        """Return the part of a strip that each pointing reaches, by the pointing's number."""
        overlaps = {}
        for number, placement in enumerate(self.placements):
            if overlap := intersection(strip, placement.footprint):
                overlaps[number] = overlap
        return overlaps

    def _patches(self, number: int, overlap: Box) -> Iterator[Patch]:
        n_planes = self._planes_per_cutout
        max_pixels = max(_PATCH_PIXELS // n_planes, _MIN_PATCH_PIXELS_PER_PLANE)
        placement = self.placements[number]
        return patches(
            placement, overlap, max_pixels=max_pixels, n_planes=n_planes, dtype=self.dtype
        )

    def _patches_to_keep(self, overlaps: dict[int, Box]) -> dict[int, list[Patch]]:
        """Return the patches of as many pointings as fit in memory, for a strip's every block."""
        kept: dict[int, list[Patch]] = {}
        if self.blocks_per_strip() == 1:
            return kept
        n_pixels = 0
        for number, overlap in overlaps.items():
            n_pixels += prod(box_shape(overlap))
            if n_pixels > _MAX_KEPT_PIXELS:
                break
            kept[number] = list(self._patches(number, overlap))
        return kept

    def _combine_block(
        self, box: Box, overlaps: dict[int, Box], kept: dict[int, list[Patch]]
    ) -> Array:
        polarization, channels, *strip = box
        planes = Planes(polarization.start, channels)
        noise = self.noise[:, *planes.index]
        least_noise = np.fmin.reduce(noise, axis=0)
        sums = self._new_sums(box_shape((channels, *strip)))
        for number, overlap in overlaps.items():
            weights = np.nan_to_num((least_noise / noise[number]) ** 2)
            if not weights.any():
                continue
            image = self.images[number]
            scale = np.nan_to_num(image.scale[planes.index])
            own_patches = kept[number] if number in kept else self._patches(number, overlap)
            with image.reader() as read:
                for patch in own_patches:
                    if part := resample(image, read, patch, planes):
                        place = relative_to(patch.target, _sky_of(box))
                        sums.add(place, image, part, weights=weights, scale=scale)
        return sums.results(least_noise)[:, np.newaxis]  # the polarisation's axis

    def combine(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Array]]:
        """Yield each box with the sky, its noise and any other products, along a new first axis."""
        keep_freed_memory()
        for strip, boxes_of_strip in groupby(boxes, key=_sky_of):
            overlaps = self._overlaps(strip)
            kept = self._patches_to_keep(overlaps)
            for box in boxes_of_strip:
                yield box, self._combine_block(box, overlaps, kept)
