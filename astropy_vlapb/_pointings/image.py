"""One pointing's image, as planes of uncorrected brightness at the mosaic's resolution."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._blocks import Box, box_shape, intersection, relative_to, whole
from .._correcting.arithmetic import BeamValues, Calculation
from .._io.pixels import Pixels, Reader
from .._observation.grid import Grid
from .._types import Array
from .blanks import (
    FILLED_LAYERS,
    bits_of,
    blank_zeros,
    box_of_data,
    fill_beside_data,
    packed,
    unbridged,
    unpacked,
    within_reach,
)
from .interpolation import REACH
from .smoothing import SERIES_TERMS, smooth

# In sigmas of the smoothing kernel:
_KERNEL_REACH = 3  # a pixel with a gap in the data this near is not used
_MARGIN_SIGMAS = 4.5  # how far around a box is read

NO_CHANNEL = -1


@dataclass(frozen=True)
class Planes:
    """Some channels of one polarisation."""

    stokes: int
    channels: slice

    @classmethod
    def single(cls, channel: int, stokes: int = 0) -> Planes:
        return cls(stokes, slice(channel, channel + 1))

    @property
    def index(self) -> tuple[int, slice]:
        """The place of these planes in an array by polarisation and channel."""
        return self.stokes, self.channels

    @property
    def numbers(self) -> Array:
        """The channels, along the first of three axes."""
        return np.arange(self.channels.start, self.channels.stop)[:, None, None]


class Cutout(NamedTuple):
    """Pixels, and how far they can be trusted, in masks that are packed by channel.

    Every value is finite, unless all are unusable.
    """

    values: Array
    bits: Array  # of the channels
    is_unusable: Array
    is_unclear: Array  # unusable, or with a blank next to it that its value draws on

    def with_blanks(self) -> Array:
        """Return the values, with NaN for those that are not usable."""
        return np.where(unpacked(self.is_unusable, self.bits), np.nan, self.values)


def _enlarged(box: Box, margin: int) -> Box:
    return tuple(slice(part.start - margin, part.stop + margin) for part in box)


def reaches_of(kernels: Array) -> Array:
    """Return for each kernel how many rows and columns around a pixel must hold data."""
    sigmas = np.sqrt(np.abs(kernels[..., [1, 0], [1, 0]]))
    return np.asarray((_KERNEL_REACH * sigmas).astype(int))


def _untrusted(is_blank: Array, kernels: Array, to_interpolate: bool) -> tuple[Array, Array]:
    """Return which pixels are unusable and which are unclear, from and as packed masks."""
    is_unusable = is_blank
    reaches = reaches_of(kernels)
    if reaches.any():
        is_unusable = is_blank | within_reach(unbridged(is_blank), reaches)
    # A small kernel draws on the next pixels as interpolation does.
    draws_on_next = kernels.any(axis=(1, 2)) | to_interpolate
    is_beside_blank = within_reach(is_blank, REACH * np.outer(draws_on_next, [1, 1]))
    return is_unusable, is_unusable | is_beside_blank


@dataclass(kw_only=True)
class PointingImage:
    """One pointing's pixels, primary beam and smoothing. Workers receive it, so it must pickle.

    Its channels are the mosaic's, of which the image itself may have only some.
    """

    pixels: Pixels
    primary_beam: Calculation  # which writes the beam
    undo: Calculation | None  # which multiplies by the beam of a recorded correction
    stokes_axis: int | None
    shape: tuple[int, int]  # polarisations and channels
    own_channels: Array | None = None  # the image's number for each, unless they are the same
    is_model: bool = False  # of the sky, in which a zero is no blank
    # These are by polarisation and channel.
    scale: Array  # what to multiply the pixels by, for the mosaic's unit
    kernels: Array  # the covariance of the Gaussian to smooth with, in pixels squared
    noise_gain: Array  # of that smoothing, for noise that is correlated as the restoring beam is
    beams_in_pixels: Array | None = None  # the restoring beam, in the same form as the kernels
    zero_meanings: Array | None = None  # as in `blanks`, once the planes have been surveyed

    @property
    def grid(self) -> Grid:
        return self.primary_beam.offsets.grid

    @property
    def n_channels(self) -> int:
        return self.shape[1]

    @property
    def _beam_values(self) -> BeamValues:
        assert isinstance(self.primary_beam.arithmetic, BeamValues)
        return self.primary_beam.arithmetic

    @property
    def beam_end(self) -> float:
        """The offset in arcmin past which no channel has a beam."""
        return self._beam_values.beams.widest_reach

    @property
    def own_shape(self) -> tuple[int, int]:
        """The polarisations and channels that the image itself has."""
        return self.shape[0], len(self._beam_values.beams.reach2)

    def own_numbers(self, channels: slice) -> Array:
        """Return the image's own numbers for some channels, with NO_CHANNEL where it has none."""
        if self.own_channels is None:
            return np.arange(channels.start, channels.stop)
        return self.own_channels[channels]

    def spread(self, by_own_channel: Array, fill: float = np.nan) -> Array:
        """Return an array by polarisation and own channel as one on the mosaic's channels."""
        numbers = self.own_numbers(slice(0, self.n_channels))
        values = by_own_channel[:, numbers].astype(float)
        values[:, numbers == NO_CHANNEL] = fill
        return values

    def own_power(self, where: Array, own_numbers: Array) -> Array:
        """Return the beam of the image's own channels at some places, 0 below the cutoff."""
        with np.errstate(all="ignore"):
            return self._beam_values.power_or_zero(where, own_numbers)

    def power(self, where: Array, planes: Planes) -> Array:
        """Return the same for some planes. Those that the image lacks get any beam."""
        return self.own_power(where, self.own_numbers(planes.channels)[:, None, None])

    def reader(self) -> AbstractContextManager[Reader]:
        """Open the pixels, for `uncorrected` and `cutout` to read."""
        return self.pixels.reader()

    def _box(self, own_planes: Planes, sky: Box) -> Box:
        """Return a box on the image's own axes."""
        box = [slice(0, 1)] * len(self.primary_beam.shape)
        for axis, part in zip(self.grid.array_axes, sky, strict=True):
            box[axis] = part
        if self.primary_beam.channel_axis is not None:
            box[self.primary_beam.channel_axis] = own_planes.channels
        if self.stokes_axis is not None:
            box[self.stokes_axis] = slice(own_planes.stokes, own_planes.stokes + 1)
        return tuple(box)

    def _by_channel(self, values: Array) -> Array:
        """Return a box of one polarisation with the axes channel, row and column."""
        sky_last = np.moveaxis(values, self.grid.array_axes, (-2, -1))
        return sky_last.reshape(-1, *sky_last.shape[-2:])

    def _read_own(self, read: Reader, own_planes: Planes, sky: Box) -> Array:
        box = self._box(own_planes, sky)
        values = read(box)
        if self.undo:
            undone = np.empty(values.shape, self.undo.dtype)
            self.undo.apply(box, self.undo.places_in(box), [values], [undone])
            values = undone
        return self._by_channel(values)

    def uncorrected(self, read: Reader, planes: Planes, sky: Box) -> Array:
        """Return pixels by channel, row and column, with any correction undone.

        Like a reader's, they may be in either byte order, and are not to be written to.
        """
        if self.own_channels is None:
            return self._read_own(read, planes, sky)
        numbers = self.own_numbers(planes.channels)
        values = np.full((len(numbers), *box_shape(sky)), np.nan, self.primary_beam.dtype)
        is_present = numbers != NO_CHANNEL
        if is_present.any():
            present = numbers[is_present]
            own_planes = Planes(planes.stokes, slice(present.min(), present.max() + 1))
            values[is_present] = self._read_own(read, own_planes, sky)[present - present.min()]
        return values

    def _with_surroundings(self, read: Reader, planes: Planes, sky: Box) -> tuple[Array, Box]:
        """Return a copy of a box with NaN for what lies off the image, and the part on that."""
        on_image = intersection(sky, whole(self.grid.shape))
        assert on_image is not None
        values = self.uncorrected(read, planes, on_image)
        padded = np.empty((len(values), *box_shape(sky)), self.primary_beam.dtype)
        rows, columns = relative_to(on_image, sky)
        padded[:, rows, columns] = values
        padded[:, : rows.start] = padded[:, rows.stop :] = np.nan
        padded[..., : columns.start] = padded[..., columns.stop :] = np.nan
        return padded, (rows, columns)

    def _blanks(self, values: Array, planes: Planes) -> Array:
        """Return which pixels are blank, in one mask if that is the same in all the planes."""
        is_blank = ~np.isfinite(values)
        if self.zero_meanings is not None and (values == 0).any():
            meanings = self.zero_meanings[planes.index]
            for mask, plane, meaning in zip(is_blank, values, meanings, strict=True):
                mask |= blank_zeros(plane, meaning)
        return is_blank[:1] if (is_blank == is_blank[0]).all() else is_blank

    def _kernel_margin(self, planes: Planes) -> int:
        widest_variance = self.kernels[planes.index].max()
        return int(np.ceil(_MARGIN_SIGMAS * np.sqrt(widest_variance)))

    def _margin(self, planes: Planes, *, to_interpolate: bool) -> int:
        """Return how far around a box the pixels are that decide its own."""
        margin = self._kernel_margin(planes)
        if margin and not to_interpolate:  # or the box has a margin of its own
            margin += SERIES_TERMS
        if self.zero_meanings is not None:
            margin += 2 * max(self.zero_meanings[planes.index].max(), 0)
        return margin

    def cutout(
        self, read: Reader, planes: Planes, sky: Box, *, to_interpolate: bool = False
    ) -> Cutout:
        """Return a box that overlaps the image, smoothed but yet to be multiplied by ``scale``.

        With ``to_interpolate``, the box has an interpolator's margin, and its masks allow for that.
        """
        margin = self._margin(planes, to_interpolate=to_interpolate)
        around = _enlarged(sky, margin)
        inner = relative_to(sky, around)
        values, on_image = self._with_surroundings(read, planes, around)
        kernels = self.kernels[planes.index]

        is_blank = self._blanks(values, planes)
        is_unusable = packed(is_blank, len(kernels))
        is_unclear = is_unusable
        if not is_blank.all():
            if is_blank.any():
                fill_beside_data(values, is_blank, on_image)
                is_unusable, is_unclear = _untrusted(is_unusable, kernels, to_interpolate)
            if kernels.any():
                # A masked image has wide borders of zeros, which need no work.
                reach = FILLED_LAYERS + self._kernel_margin(planes) + SERIES_TERMS
                smooth(values[:, *box_of_data(is_blank, reach)], kernels)
        bits = bits_of(len(kernels))
        return Cutout(values[:, *inner], bits, is_unusable[inner], is_unclear[inner])
