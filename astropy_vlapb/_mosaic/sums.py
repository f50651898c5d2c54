"""The weighted sums of the pointings, a block of the mosaic at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._blocks import Box, Shape, ceil_divide, relative_to, shifted
from .._pointings.blanks import box_of_data, unpacked
from .._pointings.image import Cutout, Planes, PointingImage
from .._types import Array, DType
from .patches import Patch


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
_CACHED_PIXELS = 400_000  # whose sums stay in the processor's cache


class Resampled(NamedTuple):
    """A pointing at some pixels of a block, by channel, row and column."""

    place: Box
    values: Array
    power: Array  # of its beam, and 0 below the cutoff
    where: Array
    weights: Array
    is_clear: Array  # of blanks, and with some weight


class _PixelWeights:
    """The weights of a pointing's pixels, from masks that are packed by channel."""

    def __init__(self, is_unusable: Array, is_unclear: Array, bits: Array, weights: Array) -> None:
        self._bits = bits * (weights > 0)
        self._weights = weights[:, None, None]
        self._is_clear = ~is_unclear
        # The last resorts lie along the edges of the data, so they are few and go by their indices.
        is_last_resort = is_unclear & ~is_unusable
        self._edges = np.flatnonzero(is_last_resort != 0)
        at_edges = self._edges[np.newaxis]
        shares = unpacked(is_last_resort.take(at_edges), bits) * _LAST_RESORT
        shares += unpacked(self._is_clear.take(at_edges), bits)
        self._edge_weights = (shares * self._weights)[:, 0].astype(weights.dtype)

    def of(self, channels: slice) -> tuple[Array, Array]:
        """Return the weights in some channels, and which pixels are clear."""
        is_clear = unpacked(self._is_clear, self._bits[channels])
        weights = is_clear * self._weights[channels]
        weights.reshape(len(weights), -1)[:, self._edges] = self._edge_weights[channels]
        return weights, is_clear


def resample(
    image: PointingImage, cutout: Cutout, patch: Patch, planes: Planes, weights: Array
) -> Iterator[Resampled]:
    """Yield a pointing at a patch's pixels, in so few channels at a time as stay in the cache."""
    masks = np.zeros((2, *patch.where.shape), cutout.bits.dtype)
    if cutout.is_unclear.any():
        masks = patch.interpolator.nearest(np.array([cutout.is_unusable, cutout.is_unclear]))
    is_unusable_in_all = masks[:1] == cutout.bits.sum(dtype=masks.dtype)
    if is_unusable_in_all.all():
        return
    part = box_of_data(is_unusable_in_all, margin=0)
    is_unusable, is_unclear = masks[:, *part]
    dtype = cutout.values.dtype
    pixel_weights = _PixelWeights(is_unusable, is_unclear, cutout.bits, weights.astype(dtype))
    where = np.ascontiguousarray(patch.where[part])
    target = shifted(part, patch.target)
    scale = np.nan_to_num(image.scale[planes.index]).astype(dtype)[:, None, None]
    needs_scaling = np.any(scale != 1)
    own_numbers = image.own_numbers(planes.channels)[:, None, None]

    n_channels = len(weights)
    n_groups = min(n_channels, ceil_divide(n_channels * where.size, _CACHED_PIXELS))
    groups = np.array_split(np.arange(n_channels), n_groups)
    all_values = patch.interpolator.in_groups(cutout.values, n_groups, part)
    for group, values in zip(groups, all_values, strict=True):
        channels = slice(group[0], group[-1] + 1)
        if needs_scaling:
            values *= scale[channels]
        if patch.relative_area is not None:
            values *= patch.relative_area[part]
        power = image.own_power(where, own_numbers[channels])
        yield Resampled((channels, *target), values, power, where, *pixel_weights.of(channels))


class Sums(ABC):
    """What the pointings are added to: so many totals, each by channel, row and column."""

    def __init__(self, count: int, shape: Shape, dtype: DType) -> None:
        self._totals = np.zeros((count, *shape), dtype)
        self._has_clear_value = np.zeros(shape, bool)

    @abstractmethod
    def _add(self, totals: Array, image: PointingImage, part: Resampled) -> None:
        """Add to the totals at the part's place."""

    @abstractmethod
    def _results(self, unit_noise: Array) -> Array:
        """Return the products, given the noise that has a weight of 1 in each channel."""

    def add(self, strip: Box, image: PointingImage, part: Resampled) -> None:
        """Add a part of one pointing, which it may spoil."""
        channels, *sky = part.place
        place = (channels, *relative_to(tuple(sky), strip))
        self._add(self._totals[:, *place], image, part)
        is_clear = part.power > 0
        is_clear &= part.is_clear
        self._has_clear_value[place] |= is_clear

    def results(self, least_noise: Array) -> Array:
        """Return the products along a first axis, given each plane's noise for a weight of 1."""
        # Where every pointing is a last resort, their equal factors must not raise the noise.
        np.multiply(self._totals, 1 / _LAST_RESORT, out=self._totals, where=~self._has_clear_value)
        return self._results(least_noise.astype(self._totals.dtype)[:, None, None])


class WeightedSums(Sums):
    """The two sums of w B I, and of w B^2. The sky and its noise take their places."""

    def __init__(self, shape: Shape, dtype: DType) -> None:
        super().__init__(2, shape, dtype)

    def _add(self, totals: Array, image: PointingImage, part: Resampled) -> None:
        of_images, of_beams = totals
        weighted_power = part.power * part.weights
        values = part.values
        values *= weighted_power
        of_images += values
        weighted_power *= part.power
        of_beams += weighted_power

    def _results(self, unit_noise: Array) -> Array:
        of_images, of_beams = self._totals
        np.copyto(of_beams, np.nan, where=of_beams == 0)
        of_images /= of_beams
        np.sqrt(of_beams, out=of_beams)
        np.divide(unit_noise, of_beams, out=of_beams)
        return self._totals
