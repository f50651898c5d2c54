"""The weighted sum of the pointings, a block of the mosaic at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from .._engine.calculation import keep_freed_memory
from .._images.blocks import Blocks, Box, box_shape
from .._images.pixels import Reader
from .._types import Array
from .grid import Placement
from .patches import Patch, SkyBox, patches
from .pointing_image import Planes, PointingImage

CHANNELS_AT_ONCE = 16
_BLOCK_SIZE = 1 << 20
# Pixels of a plane. With smaller patches, threads spend their time handing over Python's lock.
_PATCH_SIZE, _CUBE_PATCH_SIZE = 1 << 19, 1 << 16
_MIN_ROWS, _MAX_ROWS = 128, 256
_KEPT_PIXELS = 500_000  # of patches that are kept for the next channels, at 140 bytes each
_LEAST_COVERAGE = 0.2


@dataclass
class Combiner:
    """Blocks are boxes in polarisation, channel, row and column. It pickles, for workers."""

    images: Sequence[PointingImage]
    placements: Sequence[Placement]
    noise: Array  # by pointing, polarisation and channel; NaN gives no weight

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.images[0].shape, *self.placements[0].target.grid.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.images[0].primary_beam.dtype

    @cached_property
    def footprints(self) -> Array:
        """Each pointing's first row and column on the mosaic, and those after its last."""
        corners = []
        for placement in self.placements:
            outline = placement.outline()[::-1]
            low, high = (
                np.fmin.reduce(outline, 1, initial=np.inf),
                np.fmax.reduce(outline, 1, initial=-np.inf),
            )
            corners.append(np.clip([np.floor(low) - 1, np.ceil(high) + 2], 0, self.shape[2:]))
        return np.array(corners, int)

    def blocks(self) -> Blocks:
        """Return strips, which are quick to write, with all planes of one strip in a row."""
        channels = min(self.shape[1], CHANNELS_AT_ONCE)
        columns = min(self.shape[3], 4096 if channels == 1 else 1024)
        rows = int(np.clip(_BLOCK_SIZE // (channels * columns), _MIN_ROWS, _MAX_ROWS))
        return Blocks(self.shape, 1, slow=(2, 3), tile=(1, channels, rows, columns))

    def blocks_per_strip(self) -> int:
        return self.shape[0] * -(-self.shape[1] // CHANNELS_AT_ONCE)

    def _patches(self, number: int, strip: SkyBox) -> Iterator[Patch]:
        low, high = self.footprints[number].tolist()
        rows, columns = (
            slice(max(part.start, a), min(part.stop, b))
            for part, a, b in zip(strip, low, high, strict=True)
        )
        planes = min(self.shape[1], CHANNELS_AT_ONCE)
        return patches(
            self.placements[number],
            (rows, columns),
            max(_PATCH_SIZE // planes, _CUBE_PATCH_SIZE),
            planes,
            self.dtype,
        )

    def combine(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Array]]:
        """Yield each box with the sky and its noise, along a new first axis."""
        keep_freed_memory()
        for strip, group in groupby(boxes, lambda box: (box[2], box[3])):
            starts, stops = [part.start for part in strip], [part.stop for part in strip]
            overlap = np.minimum(self.footprints[:, 1], stops) - np.maximum(
                self.footprints[:, 0], starts
            )
            present = np.flatnonzero((overlap > 0).all(axis=1)).tolist()
            fitting = np.cumsum(overlap[present].prod(axis=1)) <= _KEPT_PIXELS * (
                self.blocks_per_strip() > 1
            )
            kept = {
                n: list(self._patches(n, strip))
                for n, fits in zip(present, fitting, strict=True)
                if fits
            }
            for box in group:
                planes = Planes(box[0].start, box[1])
                sums = np.zeros((2, *box_shape(box)[1:]), self.dtype)
                noise = self.noise[:, *planes.index]
                least = np.fmin.reduce(noise, axis=0)  # relative weights cannot overflow
                for number in present:
                    weight = np.nan_to_num((least / noise[number]) ** 2)
                    with self.images[number].pixels.reader() as read:
                        for patch in (
                            (kept[number] if number in kept else self._patches(number, strip))
                            if weight.any()
                            else ()
                        ):
                            place = (
                                slice(p.start - at, p.stop - at)
                                for p, at in zip(patch.target, starts, strict=True)
                            )
                            _add(
                                sums[:, :, *place], self.images[number], read, patch, planes, weight
                            )
                yield box, _finished(sums, least)[:, None]


def _add(
    sums: Array, image: PointingImage, read: Reader, patch: Patch, planes: Planes, weight: Array
) -> None:
    """Add a patch to sum(w B I) and sum(w B^2)."""
    cutout, power = image.cutout(read, planes, *patch.source), image.power(patch.offset2, planes)
    seen = patch.interpolator(cutout.values)
    if cutout.coverage is not None and cutout.is_valid is not None:
        with np.errstate(all="ignore"):
            covered = patch.interpolator(cutout.coverage) / power
            usable = (
                patch.interpolator.nearest(cutout.is_valid)
                & (covered > _LEAST_COVERAGE)
                & (power > 0)
            )
            seen = np.where(usable, seen / covered, 0)
        power *= usable
    scale = np.nan_to_num(image.scale[planes.index]).astype(power.dtype)[:, None, None]
    weighted = power * weight.astype(power.dtype)[:, None, None]
    if np.any(scale != 1):
        seen *= scale
    seen *= weighted
    sums[0] += seen
    weighted *= power
    sums[1] += weighted


def _finished(sums: Array, least: Array) -> Array:
    total, weight = sums
    np.copyto(weight, np.nan, where=weight == 0)
    total /= weight
    np.divide(least.astype(sums.dtype)[:, None, None], np.sqrt(weight, out=weight), out=weight)
    return sums
