"""The weighted sums of the pointings, a block of the mosaic at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from math import prod
from typing import NamedTuple

import numpy as np

from .._blocks import Blocks, Box, Shape, box_shape, ceil_divide, intersection, relative_to
from .._correcting.arithmetic import keep_freed_memory
from .._io.pixels import Reader
from .._pointings.image import Cutout, Planes, PointingImage
from .._pointings.interpolation import Interpolator
from .._pointings.placement import Placement
from .._types import Array, DType
from .patches import Patch, patches


@dataclass(frozen=True)
class Product:
    """One output, which is written to ``PREFIX.suffix.fits``."""

    suffix: str
    entries: dict[str, str] = field(default_factory=dict)  # which its record adds
    quantity: str | None = None  # the BTYPE of an output that has no unit


SKY = Product("image")
NOISE_OF_SKY = Product("noise")
USUAL_PRODUCTS = (SKY, NOISE_OF_SKY)


# --- The weighted sums of the pointings, in one block of the mosaic.
#
# With I a pointing's uncorrected image, B its primary beam and s its noise, the best estimate of
# the sky, and the noise of that, are
#
#     sky = sum(B I / s^2) / sum(B^2 / s^2),    noise = 1 / sqrt(sum(B^2 / s^2)).
#
# The sums use the relative weights w = (least s / s)^2, which cannot overflow.

# Beside a blank, a pointing's weight is multiplied by this, so that it counts only if it is alone.
_LAST_RESORT = 1e-12


class Resampled(NamedTuple):
    """A pointing at the pixels of a patch. Its masks are as those of a `Cutout`."""

    values: Array
    power: Array  # of its beam, and 0 below the cutoff
    where: Array
    is_usable: Array | None
    is_clear: Array | None

    def trust(self, plane: int) -> Array | float:
        """Return the factor on a plane's weights, which is 1 away from blanks."""
        if self.is_usable is None or self.is_clear is None:
            return 1.0
        plane %= len(self.is_clear)
        trust = self.is_usable[plane] * self.power.dtype.type(_LAST_RESORT)
        trust += self.is_clear[plane]
        return np.asarray(trust)


def _masks_at_positions(cutout: Cutout, interpolator: Interpolator) -> list[Array | None]:
    if cutout.is_usable is None or cutout.is_clear is None:
        return [None, None]
    levels = interpolator.nearest(np.add(cutout.is_usable, cutout.is_clear, dtype=np.uint8))
    return [levels > 0, levels > 1]


def _resample(image: PointingImage, read: Reader, patch: Patch, planes: Planes) -> Resampled | None:
    """Return a pointing at a patch's pixels, or None if it is all blank there."""
    interpolator = patch.interpolator
    to_interpolate = interpolator.takes_coefficients
    cutout = image.cutout(read, planes, patch.source, to_interpolate=to_interpolate)
    if cutout.is_empty:
        return None
    values = interpolator(cutout.values)
    if patch.relative_area is not None:
        values *= patch.relative_area
    power = image.power(patch.where, planes)
    return Resampled(values, power, patch.where, *_masks_at_positions(cutout, interpolator))


class Sums(ABC):
    """What the pointings are added to. Its shape is in channels, rows and columns."""

    def __init__(self, shape: Shape, dtype: DType) -> None:
        self._dtype = dtype
        self._has_clear_value = np.zeros(shape, bool)

    @abstractmethod
    def _add(
        self, place: Box, image: PointingImage, part: Resampled, weights: Array, scale: Array
    ) -> None:
        """Add to the sums themselves."""

    @abstractmethod
    def _results(self, unit_noise: Array) -> Array:
        """Return the products, given the noise that has a weight of 1 at each pixel."""

    def add(
        self, place: Box, image: PointingImage, part: Resampled, *, weights: Array, scale: Array
    ) -> None:
        """Add a part of one pointing, which it may spoil. Each plane has a weight and a scale."""
        self._add(place, image, part, weights, scale)
        is_clear = part.power > 0
        is_clear[weights == 0] = False
        if part.is_clear is not None:
            is_clear &= part.is_clear
        self._has_clear_value[:, *place] |= is_clear

    def results(self, least_noise: Array) -> Array:
        """Return the products along a first axis, given each plane's noise for a weight of 1."""
        plain = least_noise.astype(self._dtype)[:, None, None]
        # Where every pointing is a last resort, their equal factors must not raise the noise.
        lowered = plain * self._dtype.type(_LAST_RESORT**0.5)
        return self._results(np.asarray(np.where(self._has_clear_value, plain, lowered)))


class WeightedSums(Sums):
    """The two sums of w B I, and of w B^2. The sky and its noise take their places."""

    def __init__(self, shape: Shape, dtype: DType) -> None:
        super().__init__(shape, dtype)
        self._both = np.zeros((2, *shape), dtype)

    def _add(
        self, place: Box, image: PointingImage, part: Resampled, weights: Array, scale: Array
    ) -> None:
        sums = self._both[:, :, *place]
        # A plane at a time stays in the processor's cache.
        for plane in np.flatnonzero(weights).tolist():
            of_images, of_beams = sums[:, plane]
            power = part.power[plane]
            weighted_power = power * (part.trust(plane) * float(weights[plane]))
            values = part.values[plane]
            values *= weighted_power
            if scale[plane] != 1:
                values *= float(scale[plane])
            of_images += values
            weighted_power *= power
            of_beams += weighted_power

    def _results(self, unit_noise: Array) -> Array:
        of_images, of_beams = self._both
        np.copyto(of_beams, np.nan, where=of_beams == 0)
        of_images /= of_beams
        np.sqrt(of_beams, out=of_beams)
        np.divide(unit_noise, of_beams, out=of_beams)
        return self._both


# --- Cutting a mosaic into blocks, and adding each pointing to the sums of each.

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
                    if part := _resample(image, read, patch, planes):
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
