"""Cutting a mosaic into blocks, and adding each pointing to the sums of each."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._blocks import Blocks, Box, Shape, box_shape, ceil_divide, intersection
from .._correcting.arithmetic import keep_freed_memory
from .._pointings.image import Planes, PointingImage
from .._pointings.interpolation import OnPixels
from .._pointings.placement import Placement
from .._types import Array, DType
from .patches import Patch, may_shift_lines, patches
from .sums import Sums, WeightedSums, resample

CHANNELS_AT_ONCE = 16

# A block is a strip of the sky, which is quick to write, in some channels of one polarisation.
_BLOCK_PIXELS = 2**21
_MIN_ROWS = 128
_MAX_ROWS = 280
_MAX_COLUMNS_OF_A_PLANE = 4096
_MAX_COLUMNS_OF_A_CUBE = 1024
# Line shifts gain nothing from many channels at once, and taller strips have less margin.
_CHANNELS_FOR_LINE_SHIFTS = 8
# With smaller patches, threads spend their time handing over Python's lock.
_PATCH_PIXELS = 1_400_000  # in all its planes
_PATCH_PIXELS_PER_PLANE = 600_000
_MIN_TASKS = 6  # so that the threads end together
_MAX_BLOCKS_PER_TASK = 32
_MAX_KEPT_BYTES = 75e6  # of patches that are kept for the next channels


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

    @cached_property
    def _channels_per_block(self) -> int:
        if all(may_shift_lines(placement) for placement in self.placements):
            return min(self.shape.channels, CHANNELS_AT_ONCE, _CHANNELS_FOR_LINE_SHIFTS)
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
        max_rows = np.clip(self._pixels_per_block // (channels * columns), _MIN_ROWS, _MAX_ROWS)
        rows = ceil_divide(self.shape.height, ceil_divide(self.shape.height, int(max_rows)))
        return Blocks(self.shape, size=1, slow=(2, 3), tile=(1, channels, rows, columns))

    @property
    def _blocks_per_strip(self) -> int:
        return self.shape.polarizations * ceil_divide(self.shape.channels, self._channels_per_block)

    def blocks_per_task(self) -> int:
        """Return how many blocks to combine in one go, which is a strip or an even part of one."""
        n_strips = len(self.blocks()) // self._blocks_per_strip
        n_parts = ceil_divide(_MIN_TASKS, n_strips)
        return min(ceil_divide(self._blocks_per_strip, n_parts), _MAX_BLOCKS_PER_TASK)

    def _overlaps(self, strip: Box) -> dict[int, Box]:
        """Return the part of a strip that each pointing reaches, by the pointing's number."""
        overlaps = {}
        for number, placement in enumerate(self.placements):
            if overlap := intersection(strip, placement.footprint):
                overlaps[number] = overlap
        return overlaps

    def _patches(self, number: int, overlap: Box) -> Iterator[Patch]:
        n_planes = self._planes_per_cutout
        max_pixels = min(_PATCH_PIXELS // n_planes, _PATCH_PIXELS_PER_PLANE)
        placement = self.placements[number]
        return patches(
            placement, overlap, max_pixels=max_pixels, n_planes=n_planes, dtype=self.dtype
        )

    def _patches_to_keep(self, overlaps: dict[int, Box]) -> dict[int, list[Patch]]:
        """Return the patches of as many pointings as fit in memory, for a strip's every block."""
        kept: dict[int, list[Patch]] = {}
        if self._blocks_per_strip == 1:
            return kept
        n_bytes = 0
        for number, overlap in overlaps.items():
            own_patches = list(self._patches(number, overlap))
            for patch in own_patches:
                n_bytes += patch.where.size * patch.interpolator.BYTES_PER_POSITION
            if n_bytes > _MAX_KEPT_BYTES:
                break
            kept[number] = own_patches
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
            own_patches = kept[number] if number in kept else self._patches(number, overlap)
            with image.reader() as read:
                for patch in own_patches:
                    to_interpolate = not isinstance(patch.interpolator, OnPixels)
                    cutout = image.cutout(read, planes, patch.source, to_interpolate=to_interpolate)
                    for part in resample(image, cutout, patch, planes, weights):
                        sums.add(_sky_of(box), image, part)
        return sums.results(least_noise)[:, np.newaxis]  # the polarisation's axis

    def combine(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Array]]:
        """Yield each box with the sky, its noise and any other products, along a new first axis."""
        keep_freed_memory()
        for strip, boxes_of_strip in groupby(boxes, key=_sky_of):
            overlaps = self._overlaps(strip)
            kept = self._patches_to_keep(overlaps)
            for box in boxes_of_strip:
                yield box, self._combine_block(box, overlaps, kept)
