"""What is done to each pixel, given its place in the beam and its channel."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from .._beams.channels import ChannelBeams
from .._beams.places import type_for
from .._beams.uncertainty import BeamErrors
from .._blocks import Blocks, Box, Shape
from .._limits import MEBIBYTE
from .._observation.grid import OffsetMap
from .._types import Array, DType

Arrays = Sequence[Array]

# Elements handled at once. Larger blocks leave the processor's cache; with smaller ones, threads
# spend their time handing over the interpreter's lock.
BLOCK_SIZE = 2**19
_MIN_POWER = 1e-30  # which stands for zero, and can still be divided by in single precision


class Arithmetic(ABC):
    """Arithmetic on pixels that depends only on their place in the beam and their channel."""

    # Smaller for arithmetic that needs many temporary arrays.
    piece_size = BLOCK_SIZE
    reads_pixels = True
    n_outputs = 1

    @abstractmethod
    def __call__(self, where: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        """Fill the outputs. The places and the channel numbers broadcast to them."""

    def after_mixing(self, outputs: Arrays) -> None:  # noqa: B027
        """Mend any output that is not linear in the inputs, once the two hands' have been mixed."""


class Unchanged(Arithmetic):
    """An image as it is."""

    def __call__(self, where: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        outputs[0][...] = inputs[0]


class BeamValues(Arithmetic):
    """The beam itself, with NaN where it is below the cutoff. With none, it may be negative."""

    reads_pixels = False

    def __init__(self, beams: ChannelBeams, cutoff: float | None) -> None:
        self.beams = beams
        self.piece_size = min(self.piece_size, beams.piece_size)
        self._floor = -np.inf if cutoff is None else max(cutoff, _MIN_POWER)
        self._fill = np.nan if cutoff else 0.0  # zero is not below a cutoff of zero

    def power(self, where: Array, channels: Array) -> Array:
        return self.beams.power(where, channels, floor=self._floor, fill=self._fill)

    def power_or_zero(self, where: Array, channels: Array) -> Array:
        return self.beams.power(where, channels, floor=self._floor, fill=0)

    def __call__(self, where: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        outputs[0][...] = self.power(where, channels)


class BeamUncertainty(BeamValues):
    """The fractional error that the beam adds. The beams should be in double precision."""

    piece_size = 2**16

    def __init__(self, beams: ChannelBeams, cutoff: float, errors: BeamErrors) -> None:
        super().__init__(beams, cutoff)
        self._errors = errors

    def __call__(self, where: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        power_at = partial(self.power_or_zero, channels=channels)
        reach = np.sqrt(self.beams.reach2[channels])
        outputs[0][...] = self._errors.fractional(
            power_at, where.astype(type_for(where, np.dtype(float))), reach
        )


class ScaledUncertainty(Arithmetic):
    """An uncertainty, multiplied by a power of the factor that other arithmetic gives the image."""

    def __init__(self, of_image: Arithmetic, exponent: int) -> None:
        self._of_image = of_image
        self._exponent = exponent
        self.piece_size = of_image.piece_size

    def __call__(self, where: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        factor = np.empty(outputs[0].shape)
        self._of_image(where, channels, [np.ones(()), *inputs[1:]], [factor])
        outputs[0][...] = inputs[0] * factor**self._exponent


class TimesBeam(BeamValues):
    """An image multiplied by the beam."""

    reads_pixels = True

    def __call__(self, where: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        np.multiply(inputs[0], self.power(where, channels), out=outputs[0])


class OverBeam(BeamValues):
    """An image divided by the beam."""

    reads_pixels = True

    def __init__(self, beams: ChannelBeams, cutoff: float | None) -> None:
        super().__init__(beams, cutoff or 0)
        self._fill = np.nan  # nothing can be divided by zero

    def __call__(self, where: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        np.divide(inputs[0], self.power(where, channels), out=outputs[0])


class _PowerItself(ChannelBeams):
    """The beams of an imager's beam image, whose places are simply its pixels."""

    def power(self, where: Array, channels: Array, *, floor: float = 0, fill: float = 0) -> Array:
        power = self._power(where, channels)
        np.copyto(power, fill, where=~(power >= floor))
        return power

    def _power(self, where: Array, channels: Array) -> Array:
        return where.astype(where.dtype.newbyteorder("="))


class WithBeamAsInput(Arithmetic):
    """Arithmetic with a beam whose pixels are given, as the last of the inputs."""

    def __init__(self, arithmetic_class: type[BeamValues], cutoff: float) -> None:
        self._arithmetic = arithmetic_class(_PowerItself(), cutoff)

    def __call__(self, where: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        self._arithmetic(inputs[-1], channels, inputs[:-1], outputs)


# --- The one calculation on an image's pixels. Arrays, dask chunks and files all go through it.


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each block's temporaries to the system, to fault them in again.

    It keeps twice the largest allocation that it has seen freed. Elsewhere this does nothing.
    """
    np.empty(30 * MEBIBYTE, np.uint8)  # it heeds none above 32 MiB


@dataclass(frozen=True)
class Calculation:
    """Arithmetic bound to an image's axes. It pickles, and holds no changing state."""

    shape: Shape
    dtype: DType
    channel_axis: int | None
    offsets: OffsetMap
    arithmetic: Arithmetic
    # If this is set, the channels' numbers count on through the planes along it.
    stokes_axis: int | None = None

    @property
    def n_channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def sky_axes(self) -> tuple[int, int]:
        return self.offsets.grid.array_axes

    def blocks(self, tile: Shape | None = None) -> Blocks:
        """Return the image's blocks, ordered so that neighbours share their part of the sky."""
        return Blocks(self.shape, BLOCK_SIZE, slow=self.sky_axes, tile=tile)

    def sky_of(self, box: Box) -> Box:
        """Return a box's rows and columns."""
        return tuple(box[axis] for axis in self.sky_axes)

    def places_in(self, box: Box) -> Array:
        """Return the places in a box, with a length of 1 along the other axes."""
        keep_freed_memory()
        rows, columns = self.sky_of(box)
        other_axes = [axis for axis in range(len(self.shape)) if axis not in self.sky_axes]
        return np.expand_dims(self.offsets.in_box(rows, columns, self.dtype), other_axes)

    def with_places(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Array]]:
        """Pair each box with its places, computed once for a run on the same sky."""
        last_sky = None
        for box in boxes:
            if self.sky_of(box) != last_sky:
                last_sky = self.sky_of(box)
                where = self.places_in(box)
            yield box, where

    def _indices(self, axis: int | None, box: Box, piece: Box) -> Array:
        """Return a piece's indices along an axis, with a length of 1 along the others."""
        shape = [1] * len(self.shape)
        if axis is None:
            return np.zeros(shape, int)
        shape[axis] = -1
        return (np.arange(piece[axis].start, piece[axis].stop) + box[axis].start).reshape(shape)

    def _channel_numbers(self, box: Box, piece: Box) -> Array:
        channels = self._indices(self.channel_axis, box, piece)
        if self.stokes_axis is None:
            return channels
        return channels + self.n_channels * self._indices(self.stokes_axis, box, piece)

    def apply(self, box: Box, where: Array, inputs: Arrays, outputs: Arrays) -> None:
        """Fill the outputs, which like the inputs have the shape of the box."""
        pieces = Blocks(outputs[0].shape, self.arithmetic.piece_size, slow=self.sky_axes)
        # Far outside the beam the polynomials overflow; those pixels are blanked.
        with np.errstate(all="ignore"):
            for piece in pieces:
                on_sky = tuple(
                    part if axis in self.sky_axes else slice(None)
                    for axis, part in enumerate(piece)
                )
                self.arithmetic(
                    where[on_sky],
                    self._channel_numbers(box, piece),
                    [array[piece] for array in inputs],
                    [array[piece] for array in outputs],
                )
