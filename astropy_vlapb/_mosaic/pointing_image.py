"""One pointing's image, as planes of uncorrected brightness at the mosaic's resolution."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.arithmetic import BeamValues
from .._engine.calculation import Calculation
from .._images.blocks import Box, Shape
from .._images.pixels import Pixels, Reader
from .._observation.grid import Grid
from .._types import Array
from .smoothing import smooth

# Smoothing reads this many of its kernel's sigmas around a box, and these pixels more, since a
# kernel of under a pixel rings.
_MARGIN_SIGMAS = 4
_MARGIN_PIXELS = 8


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


@dataclass(frozen=True)
class Cutout:
    """Pixels that may reach past the image's edge, where they are mirrored.

    Where some are blank, ``values`` has zeros there and ``coverage`` is the beam with the same
    zeros. Treated alike, their ratio stays the sky, so a blank does not darken its neighbours.
    """

    values: Array
    coverage: Array | None = None
    is_valid: Array | None = None


class _Surroundings:
    """A box of a plane with a margin around it, some of which may lie off the image."""

    def __init__(self, box: Box, margin: int, shape: Shape) -> None:
        self._margin = margin
        on_image = []
        self._padding = [(0, 0)]  # none along the planes
        for part, length in zip(box, shape, strict=True):
            start = part.start - margin
            stop = part.stop + margin
            on_image.append(slice(max(start, 0), min(stop, length)))
            self._padding.append((max(-start, 0), max(stop - length, 0)))
        self.rows, self.columns = on_image

    def padded(self, planes: Array, **how: Any) -> Array:
        """Add what lies off the image to planes of the rest, with the options of `numpy.pad`."""
        return np.pad(planes, self._padding, **how) if np.any(self._padding) else planes

    def without_margin(self, planes: Array) -> Array:
        margin = self._margin
        return planes[:, margin:-margin, margin:-margin] if margin else planes


@dataclass(kw_only=True)
class PointingImage:
    """One pointing's pixels, primary beam and smoothing. Workers receive it, so it must pickle."""

    pixels: Pixels
    primary_beam: Calculation  # which writes the beam
    undo: Calculation | None  # which multiplies by the beam of a recorded correction
    stokes_axis: int | None
    shape: tuple[int, int]  # polarisations and channels
    # These are by polarisation and channel.
    scale: Array  # what to multiply the pixels by, for the mosaic's unit
    kernels: Array  # the covariance of the Gaussian to smooth with, in pixels squared
    noise_gain: Array  # of that smoothing, for noise that is correlated as the restoring beam is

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

    def power(self, offset2: Array, planes: Planes) -> Array:
        """Return the beam at squared offsets, with 0 below the cutoff."""
        with np.errstate(all="ignore"):
            return self._beam_values.power_or_zero(offset2, planes.numbers)

    def reader(self) -> AbstractContextManager[Reader]:
        """Open the pixels, for `cutout` to read."""
        return self.pixels.reader()

    def _box(self, planes: Planes, rows: slice, columns: slice) -> Box:
        """Return a box on the image's own axes."""
        box = [slice(0, 1)] * len(self.primary_beam.shape)
        row_axis, column_axis = self.grid.array_axes
        box[row_axis] = rows
        box[column_axis] = columns
        if self.primary_beam.channel_axis is not None:
            box[self.primary_beam.channel_axis] = planes.channels
        if self.stokes_axis is not None:
            box[self.stokes_axis] = slice(planes.stokes, planes.stokes + 1)
        return tuple(box)

    def _uncorrected(self, read: Reader, planes: Planes, rows: slice, columns: slice) -> Array:
        """Return pixels by channel, row and column, with any correction undone."""
        box = self._box(planes, rows, columns)
        values = read(box)
        if self.undo:
            undone = np.empty(values.shape, self.undo.dtype)
            self.undo.apply(box, self.undo.offset2_in(box), [values], [undone])
            values = undone
        return self._by_channel(values)

    def _by_channel(self, values: Array) -> Array:
        """Return a box of one polarisation with the axes channel, row and column."""
        sky_last = np.moveaxis(values, self.grid.array_axes, (-2, -1))
        by_channel = sky_last.reshape(-1, *sky_last.shape[-2:])
        return np.ascontiguousarray(by_channel, self.primary_beam.dtype)

    def cutout(
        self, read: Reader, planes: Planes, rows: slice, columns: slice, *, smoothed: bool = True
    ) -> Cutout:
        """Return a box that overlaps the image. It is yet to be multiplied by ``scale``."""
        kernels = self.kernels[planes.index]
        widest_sigma = np.sqrt(kernels.max()) if smoothed else 0
        margin = int(_MARGIN_SIGMAS * widest_sigma) + _MARGIN_PIXELS if widest_sigma else 0
        around = _Surroundings((rows, columns), margin, self.grid.shape)

        def finished(array: Array, reflect_type: str = "even") -> Array:
            padded = around.padded(array, mode="reflect", reflect_type=reflect_type)
            if not margin:
                return padded
            return np.ascontiguousarray(around.without_margin(smooth(padded, kernels)))

        values = self._uncorrected(read, planes, around.rows, around.columns)
        is_valid = np.isfinite(values)
        if is_valid.all():
            return Cutout(finished(values, reflect_type="odd"))  # which continues a slope

        with np.errstate(all="ignore"):
            offset2 = self.primary_beam.offsets.squared(around.rows, around.columns, values.dtype)
            power = self._beam_values.beams.power(offset2, planes.numbers)  # with no cutoff
        return Cutout(
            values=finished(np.where(is_valid, values, 0)),
            coverage=finished(power * is_valid),
            is_valid=around.without_margin(around.padded(is_valid, mode="edge")),
        )
