"""The one numerical kernel. Arrays, dask chunks and files all go through it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np

from .._images.blocks import Blocks, Box
from .._models.uncertainty import BeamErrors
from .._observation.offsets import OffsetMap
from .._types import Array
from .channel_beams import ChannelBeams

Arrays = Sequence[Array]

# Elements handled at once. Larger blocks leave the processor's cache; with smaller ones, threads
# spend their time handing over the interpreter's lock.
BLOCK_SIZE = 1 << 19


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each block's temporaries to the system, to fault them in again.

    It keeps twice the largest allocation that it has seen freed. Elsewhere this does nothing.
    """
    np.empty(16 << 20, np.uint8)


class Arithmetic(ABC):
    """Arithmetic on pixels that depends only on their offset and channel."""

    # Smaller for arithmetic that needs many temporary arrays.
    piece_size: ClassVar[int] = BLOCK_SIZE
    reads_pixels = True
    n_outputs = 1

    @abstractmethod
    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        """Fill the outputs."""


class BeamValues(Arithmetic):
    """The beam itself, with NaN where it is below the cutoff."""

    reads_pixels = False

    def __init__(self, beams: ChannelBeams, cutoff: float) -> None:
        self.beams, self._floor = beams, max(cutoff, 1e-30)
        self._fill = np.nan if cutoff else 0.0  # zero is not below a cutoff of zero

    def power(self, offset2: Array, channels: Array) -> Array:
        return self.beams.power(offset2, channels, self._floor, self._fill)

    def power_or_zero(self, offset2: Array, channels: Array) -> Array:
        return self.beams.power(offset2, channels, self._floor)

    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        outputs[0][...] = self.power(offset2, channels)


class BeamUncertainty(BeamValues):
    """The fractional error that the beam adds. The beams should be in double precision."""

    piece_size = 1 << 16

    def __init__(self, beams: ChannelBeams, cutoff: float, errors: BeamErrors) -> None:
        super().__init__(beams, cutoff)
        self._errors = errors

    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        power, reach = (
            partial(self.power_or_zero, channels=channels),
            np.sqrt(self.beams.reach2[channels]),
        )
        outputs[0][...] = self._errors.fractional(power, offset2.astype(float), reach)


class TimesBeam(BeamValues):
    reads_pixels = True
    _combine: np.ufunc = np.multiply

    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        self._combine(inputs[0], self.power(offset2, channels), out=outputs[0])


class OverBeam(TimesBeam):
    _combine = np.divide

    def __init__(self, beams: ChannelBeams, cutoff: float) -> None:
        super().__init__(beams, cutoff)
        self._fill = np.nan  # nothing can be divided by zero


@dataclass(frozen=True)
class Calculation:
    """Arithmetic bound to an image's axes. It pickles, and holds no changing state."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    channel_axis: int | None
    offsets: OffsetMap
    arithmetic: Arithmetic

    @property
    def sky_axes(self) -> tuple[int, int]:
        return self.offsets.grid.array_axes

    def blocks(self, tile: tuple[int, ...] | None = None) -> Blocks:
        """Return the image's blocks, ordered so that neighbours share their part of the sky."""
        return Blocks(self.shape, BLOCK_SIZE, slow=self.sky_axes, tile=tile)

    def with_offsets(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Array]]:
        """Pair each box with its squared offsets, computed once for a run on the same sky."""
        others = [axis for axis in range(len(self.shape)) if axis not in self.sky_axes]
        keep_freed_memory()
        last = None
        for box in boxes:
            rows, columns = (box[axis] for axis in self.sky_axes)
            if (rows, columns) != last:
                last = rows, columns
                offset2 = np.expand_dims(self.offsets.squared(rows, columns, self.dtype), others)
            yield box, offset2

    def apply(self, box: Box, offset2: Array, inputs: Arrays, outputs: Arrays) -> None:
        """Fill the outputs, which like the inputs have the shape of the box."""
        axes = range(len(self.shape))
        # Far outside the beam the polynomials overflow; those pixels are blanked.
        with np.errstate(all="ignore"):
            for piece in Blocks(outputs[0].shape, self.arithmetic.piece_size, slow=self.sky_axes):
                sky = tuple(piece[axis] if axis in self.sky_axes else slice(None) for axis in axes)
                channels = np.zeros(1, int)
                if self.channel_axis is not None:
                    part = piece[self.channel_axis]
                    channels = np.arange(part.start, part.stop) + box[self.channel_axis].start
                self.arithmetic(
                    offset2[sky],
                    channels.reshape([-1 if axis == self.channel_axis else 1 for axis in axes]),
                    [array[piece] for array in inputs],
                    [array[piece] for array in outputs],
                )
