"""The weighted sum of the pointings, a block of the mosaic at a time.

With I a pointing's uncorrected image, B its primary beam and s its noise, the best estimate of the
sky, and the noise of that, are

    sky = sum(B I / s^2) / sum(B^2 / s^2),    noise = 1 / sqrt(sum(B^2 / s^2)).

The sums use the relative weights w = (least s / s)^2, which cannot overflow.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import prod
from typing import NamedTuple

import numpy as np

from .._engine.calculation import keep_freed_memory
from .._images.blocks import Blocks, Box, Shape, box_shape, ceil_divide, intersection, relative_to
from .._images.pixels import Reader
from .._types import Array, DType
from .patches import Patch, patches
from .placement import Placement
from .pointing_image import Planes, PointingImage

CHANNELS_AT_ONCE = 16

# A block is a strip of the sky, which is quick to write, in some channels of one polarisation.
_BLOCK_PIXELS = 2**20
_MIN_ROWS = 128
_MAX_ROWS = 256
_MAX_COLUMNS_OF_A_PLANE = 4096
_MAX_COLUMNS_OF_A_CUBE = 1024
# With smaller patches, threads spend their time handing over Python's lock.
_PATCH_PIXELS = 2**19  # in all its planes
_MIN_PATCH_PIXELS_PER_PLANE = 2**16
_MAX_KEPT_PIXELS = 500_000  # of patches that are kept for the next channels, at 140 bytes each
# Beside blanks, a value is used if at least this much of what it draws on is not blank.
_MIN_COVERAGE = 0.2


class MosaicShape(NamedTuple):
    """The axes along which the combiner works, whatever those of the inputs and the output."""

    polarizations: int
    channels: int
    height: int
    width: int


class Resampled(NamedTuple):
    """A pointing at the pixels of a patch."""

    values: Array
    power: Array  # of its beam, and 0 wherever it is not to be used
    offset2: Array


class Sums(ABC):
    """What the pointings are added to, in one block."""

    @abstractmethod
    def add(self, place: Box, image: PointingImage, part: Resampled, weights: Array) -> None:
        """Add a part of one pointing, with a weight for each plane. It may spoil the values."""

    @abstractmethod
    def results(self, least_noise: Array) -> Array:
        """Return the products along a first axis, given the noise that has a weight of 1."""


class _WeightedSums(Sums):
    """The two sums of w B I, and of w B^2. The sky and its noise take their places."""

    def __init__(self, shape: Shape, dtype: DType) -> None:
        self._both = np.zeros((2, *shape), dtype)

    def add(self, place: Box, image: PointingImage, part: Resampled, weights: Array) -> None:
        of_images, of_beams = self._both[:, :, *place]
        values, power, _ = part
        weighted_power = power * weights.astype(power.dtype)[:, None, None]
        values *= weighted_power
        of_images += values
        weighted_power *= power
        of_beams += weighted_power

    def results(self, least_noise: Array) -> Array:
        of_images, of_beams = self._both
        np.copyto(of_beams, np.nan, where=of_beams == 0)
        of_images /= of_beams
        np.sqrt(of_beams, out=of_beams)
        np.divide(least_noise.astype(of_beams.dtype)[:, None, None], of_beams, out=of_beams)
        return self._both


def _resampled(image: PointingImage, read: Reader, patch: Patch, planes: Planes) -> Resampled:
    cutout = image.cutout(read, planes, *patch.source)
    power = image.power(patch.offset2, planes)
    values = patch.interpolator(cutout.values)
    if cutout.coverage is not None and cutout.is_valid is not None:
        with np.errstate(all="ignore"):
            covered = patch.interpolator(cutout.coverage) / power
            is_usable = patch.interpolator.nearest(cutout.is_valid)
            is_usable &= (covered > _MIN_COVERAGE) & (power > 0)
            values = np.where(is_usable, values / covered, 0)
        power = power * is_usable
    scale = np.nan_to_num(image.scale[planes.index]).astype(power.dtype)
    if np.any(scale != 1):
        values *= scale[:, None, None]
    return Resampled(values, power, patch.offset2)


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
        return _WeightedSums(shape, self.dtype)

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
            own_patches = kept[number] if number in kept else self._patches(number, overlap)
            with image.reader() as read:
                for patch in own_patches:
                    part = _resampled(image, read, patch, planes)
                    sums.add(relative_to(patch.target, _sky_of(box)), image, part, weights)
        return sums.results(least_noise)[:, np.newaxis]  # the polarisation's axis

    def combine(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Array]]:
        """Yield each box with the sky, its noise and any other products, along a new first axis."""
        keep_freed_memory()
        for strip, boxes_of_strip in groupby(boxes, key=_sky_of):
            overlaps = self._overlaps(strip)
            kept = self._patches_to_keep(overlaps)
            for box in boxes_of_strip:
                yield box, self._combine_block(box, overlaps, kept)
