"""One pointing's image, as planes of uncorrected brightness at the mosaic's resolution."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._engine.arithmetic import BeamValues
from .._engine.calculation import Calculation
from .._images.blocks import Box
from .._images.pixels import Pixels, Reader
from .._observation.grid import Grid
from .._types import Array
from .restoring_beams import smooth


@dataclass(frozen=True)
class Planes:
    """Some channels of one polarisation."""

    stokes: int
    channels: slice

    @property
    def index(self) -> tuple[int, slice]:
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


@dataclass
class PointingImage:
    """It pickles, for workers."""

    pixels: Pixels
    primary_beam: Calculation  # writes the beam
    undo: Calculation | None  # multiplies by the beam of a recorded correction
    stokes_axis: int | None
    shape: tuple[int, int]  # polarisations and channels
    # By polarisation and channel: what to multiply by, and to smooth with, in pixels squared.
    scale: Array = field(init=False)
    kernels: Array = field(init=False)
    noise_gain: Array = field(init=False)  # of that smoothing, for noise correlated as the beam is

    def __post_init__(self) -> None:
        self.scale, self.kernels = np.ones(self.shape), np.zeros((*self.shape, 2, 2))
        self.noise_gain = np.ones(self.shape)

    @property
    def grid(self) -> Grid:
        return self.primary_beam.offsets.grid

    @property
    def beam_end(self) -> float:
        """The offset in arcmin past which no channel has a beam."""
        return float(np.sqrt(self._beam_values.beams.reach2.max()))

    @property
    def _beam_values(self) -> BeamValues:
        assert isinstance(self.primary_beam.arithmetic, BeamValues)
        return self.primary_beam.arithmetic

    def power(self, offset2: Array, planes: Planes) -> Array:
        """Return the beam at squared offsets, with 0 below the cutoff."""
        with np.errstate(all="ignore"):
            return self._beam_values.power_or_zero(offset2, planes.numbers)

    def _box(self, planes: Planes, rows: slice, columns: slice) -> Box:
        parts: dict[Any, slice] = dict(zip(self.grid.array_axes, (rows, columns), strict=True))
        parts |= {
            self.primary_beam.channel_axis: planes.channels,
            self.stokes_axis: slice(planes.stokes, planes.stokes + 1),
        }
        return tuple(parts.get(axis, slice(0, 1)) for axis in range(len(self.primary_beam.shape)))

    def _uncorrected(self, read: Reader, planes: Planes, rows: slice, columns: slice) -> Array:
        box = self._box(planes, rows, columns)
        values = read(box)
        if self.undo:
            corrected, values = values, np.empty(values.shape, self.undo.dtype)
            self.undo.apply(*next(self.undo.with_offsets([box])), [corrected], [values])
        values = np.moveaxis(values, self.grid.array_axes, (-2, -1))
        return np.ascontiguousarray(values.reshape(-1, *values.shape[-2:]), self.primary_beam.dtype)

    def cutout(
        self, read: Reader, planes: Planes, rows: slice, columns: slice, smoothed: bool = True
    ) -> Cutout:
        """Return a box that overlaps the image. It is yet to be multiplied by ``scale``."""
        kernels = self.kernels[planes.index]
        widest = np.sqrt(kernels.max()) if smoothed else 0
        margin = int(4 * widest) + 8 if widest else 0
        wanted = [
            (part.start - margin, part.stop + margin, n)
            for part, n in zip((rows, columns), self.grid.shape, strict=True)
        ]
        inside = [slice(max(low, 0), min(high, length)) for low, high, length in wanted]
        padding = [(0, 0), *((max(-low, 0), max(high - length, 0)) for low, high, length in wanted)]
        is_padded, kept = (
            np.any(padding),
            np.s_[:, margin : -margin or None, margin : -margin or None],
        )

        def finished(array: Array, **mirror: Any) -> Array:
            array = np.pad(array, padding, "reflect", **mirror) if is_padded else array
            return np.ascontiguousarray(smooth(array, kernels)[kept]) if margin else array

        values = self._uncorrected(read, planes, *inside)
        is_valid = np.isfinite(values)
        if is_valid.all():
            return Cutout(finished(values, reflect_type="odd"))  # which continues a slope
        with np.errstate(all="ignore"):
            power = self._beam_values.beams.power(
                self.primary_beam.offsets.squared(inside[0], inside[1], values.dtype),
                planes.numbers,
            )
        return Cutout(
            finished(np.where(is_valid, values, 0)),
            finished(power * is_valid),
            np.pad(is_valid, padding, "edge")[kept],
        )
