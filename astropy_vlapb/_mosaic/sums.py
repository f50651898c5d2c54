"""The weighted sums of the pointings, in one block of the mosaic.

With I a pointing's uncorrected image, B its primary beam and s its noise, the best estimate of the
sky, and the noise of that, are

    sky = sum(B I / s^2) / sum(B^2 / s^2),    noise = 1 / sqrt(sum(B^2 / s^2)).

The sums use the relative weights w = (least s / s)^2, which cannot overflow.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._images.blocks import Box, Shape
from .._images.pixels import Reader
from .._types import Array, DType
from .interpolation import Interpolator
from .patches import Patch
from .pointing_image import Cutout, Planes, PointingImage

# Beside a blank, a pointing's weight is multiplied by this, so that it counts only if it is alone.
_LAST_RESORT = 1e-12


class Resampled(NamedTuple):
    """A pointing at the pixels of a patch. Its masks are as those of a `Cutout`."""

    values: Array
    power: Array  # of its beam, and 0 below the cutoff
    offset2: Array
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


def resample(image: PointingImage, read: Reader, patch: Patch, planes: Planes) -> Resampled | None:
    """Return a pointing at a patch's pixels, or None if it is all blank there."""
    interpolator = patch.interpolator
    to_interpolate = interpolator.takes_coefficients
    cutout = image.cutout(read, planes, patch.source, to_interpolate=to_interpolate)
    if cutout.is_empty:
        return None
    values = interpolator(cutout.values)
    if patch.relative_area is not None:
        values *= patch.relative_area
    power = image.power(patch.offset2, planes)
    return Resampled(values, power, patch.offset2, *_masks_at_positions(cutout, interpolator))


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
