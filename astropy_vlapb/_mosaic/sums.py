"""The weighted sums of the pointings, a block of the mosaic at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._blocks import Box, Shape, ceil_divide, relative_to
from .._pointings.blanks import unpacked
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
_CACHED_PIXELS = 2**18  # whose sums stay in the processor's cache


class Resampled(NamedTuple):
    """A pointing at some pixels of a block, by channel, row and column."""

    place: Box
    values: Array  # which are yet to be multiplied by the scale of their channel
    scale: Array
    power: Array  # of its beam, and 0 below the cutoff
    where: Array
    weights: Array
    is_clear: Array  # of blanks, and with some weight


class _Trust:
    """How far the pixels of a patch can be trusted, in masks that are packed by channel."""

    def __init__(self, cutout: Cutout, patch: Patch) -> None:
        is_unusable = is_unclear = np.zeros((1, 1), cutout.bits.dtype)
        if cutout.is_unclear.any():
            masks = np.array([cutout.is_unusable, cutout.is_unclear])
            is_unusable, is_unclear = patch.interpolator.nearest(masks)
        self._is_clear = ~is_unclear
        is_last_resort = is_unclear & ~is_unusable
        # Those lie along the edges of the data, so they are few and go by their indices.
        self._edges = np.unravel_index(np.flatnonzero(is_last_resort != 0), is_last_resort.shape)
        self._is_last_resort = is_last_resort[np.newaxis, *self._edges]

    def of_channels(self, bits: Array, weights: Array) -> tuple[Array, Array]:
        """Return the pixels' weights and which are clear, given some channels' bits and weights."""
        bits = bits * (weights > 0)
        weights = weights[:, None, None]
        is_clear = unpacked(self._is_clear, bits)
        pixel_weights = is_clear * weights
        is_last_resort = unpacked(self._is_last_resort, bits)
        pixel_weights[:, np.newaxis, *self._edges] += is_last_resort * weights * _LAST_RESORT
        return pixel_weights, is_clear


def resample(
    image: PointingImage, cutout: Cutout, patch: Patch, planes: Planes, weights: Array
) -> Iterator[Resampled]:
    """Yield a pointing at a patch's pixels, in so few channels at a time as stay in the cache."""
    trust = _Trust(cutout, patch)
    weights = weights.astype(cutout.values.dtype)
    scale = np.nan_to_num(image.scale[planes.index])
    own_numbers = image.own_numbers(planes.channels)[:, None, None]

    n_channels = len(weights)
    n_groups = min(n_channels, ceil_divide(n_channels * patch.where.size, _CACHED_PIXELS))
    groups = np.array_split(np.arange(n_channels), n_groups)
    all_values = patch.interpolator.in_groups(cutout.values, n_groups)
    for group, values in zip(groups, all_values, strict=True):
        if patch.relative_area is not None:
            values *= patch.relative_area
        power = image.own_power(patch.where, own_numbers[group])
        pixel_weights, is_clear = trust.of_channels(cutout.bits[group], weights[group])
        place = (slice(group[0], group[-1] + 1), *patch.target)
        yield Resampled(place, values, scale[group], power, patch.where, pixel_weights, is_clear)


class Sums(ABC):
    """What the pointings are added to. Its shape is in channels, rows and columns."""

    def __init__(self, shape: Shape, dtype: DType) -> None:
        self._dtype = dtype
        self._has_clear_value = np.zeros(shape, bool)

    @abstractmethod
    def _add(self, place: Box, image: PointingImage, part: Resampled) -> None:
        """Add to the sums themselves."""

    @abstractmethod
    def _results(self, unit_noise: Array) -> Array:
        """Return the products, given the noise that has a weight of 1 at each pixel."""

    def add(self, strip: Box, image: PointingImage, part: Resampled) -> None:
        """Add a part of one pointing, which it may spoil."""
        channels, *sky = part.place
        place = (channels, *relative_to(tuple(sky), strip))
        self._add(place, image, part)
        is_clear = part.power > 0
        is_clear &= part.is_clear
        self._has_clear_value[place] |= is_clear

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

    def _add(self, place: Box, image: PointingImage, part: Resampled) -> None:
        of_images, of_beams = self._both[:, *place]
        weighted_power = part.power * part.weights
        values = part.values
        values *= weighted_power
        if np.any(part.scale != 1):
            values *= part.scale[:, None, None].astype(values.dtype)
        of_images += values
        weighted_power *= part.power
        of_beams += weighted_power

    def _results(self, unit_noise: Array) -> Array:
        of_images, of_beams = self._both
        np.copyto(of_beams, np.nan, where=of_beams == 0)
        of_images /= of_beams
        np.sqrt(of_beams, out=of_beams)
        np.divide(unit_noise, of_beams, out=of_beams)
        return self._both
