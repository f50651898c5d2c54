"""The one numerical kernel. Arrays, dask chunks and files all go through it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np

from .._images.blocks import Blocks, Box
from .._observation.geometry import OffsetField
from .._quantities import Array
from .channels import ChannelBeams

# Elements handled at once. Larger blocks leave the processor's cache; with smaller ones, threads
# spend their time handing over the interpreter's lock.
BLOCK_SIZE = 1 << 19


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from returning each block's temporaries to the system, to fault them in again.

    It keeps twice the largest allocation that it has seen freed. Elsewhere this does nothing.
    """
    np.empty(16 << 20, np.uint8)


class Operation(ABC):
    """Arithmetic on pixels that depends only on their offset and channel."""

    # Smaller for an operation that needs many temporary arrays.
    piece_size: ClassVar[int] = BLOCK_SIZE
    reads_pixels = True
    n_outputs = 1

    @abstractmethod
    def __call__(
        self, offset2: Array, channels: Array, inputs: Sequence[Array], outputs: Sequence[Array]
    ) -> None:
        """Fill the outputs."""


class BeamOperation(Operation):
    """Divide by the beam ("correct"), multiply by it ("attenuate"), or write it ("beam")."""

    def __init__(self, action: str, beams: ChannelBeams, cutoff: float) -> None:
        self._action, self._beams = action, beams
        self.reads_pixels = action != "beam"
        self._floor = max(cutoff, 1e-30)
        # Zero is not below a cutoff of zero, but nothing can be divided by it.
        self._fill = np.nan if cutoff or action == "correct" else 0.0

    def power(self, offset2: Array, channels: Array) -> Array:
        """Return the beam, blanked as the action needs."""
        return self._beams.power(offset2, channels, self._floor, self._fill)

    def __call__(
        self, offset2: Array, channels: Array, inputs: Sequence[Array], outputs: Sequence[Array]
    ) -> None:
        power = self.power(offset2, channels)
        if self._action == "beam":
            outputs[0][...] = power
        else:
            apply = np.divide if self._action == "correct" else np.multiply
            apply(inputs[0], power, out=outputs[0])


@dataclass(frozen=True)
class Kernel:
    """An operation bound to an image's axes. It pickles, and holds no changing state."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    channel_axis: int | None
    field: OffsetField
    operation: Operation

    @property
    def sky_axes(self) -> tuple[int, int]:
        return self.field.grid.array_axes

    def blocks(self) -> Blocks:
        """Return the image's blocks, ordered so that neighbours share their part of the sky."""
        return Blocks(self.shape, BLOCK_SIZE, slow=self.sky_axes)

    def with_offsets(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Array]]:
        """Pair each box with its squared offsets, computed once for a run on the same sky."""
        others = [axis for axis in range(len(self.shape)) if axis not in self.sky_axes]
        _keep_freed_memory()
        last = None
        for box in boxes:
            rows, columns = (box[axis] for axis in self.sky_axes)
            if (rows, columns) != last:
                last = rows, columns
                offset2 = np.expand_dims(self.field.squared(rows, columns, self.dtype), others)
            yield box, offset2

    def apply(
        self, box: Box, offset2: Array, inputs: Sequence[Array], outputs: Sequence[Array]
    ) -> None:
        """Fill the outputs, which like the inputs have the shape of the box."""
        axes = range(len(self.shape))
        # Far outside the beam the polynomials overflow; those pixels are blanked.
        with np.errstate(all="ignore"):
            for piece in Blocks(outputs[0].shape, self.operation.piece_size, slow=self.sky_axes):
                sky = tuple(piece[axis] if axis in self.sky_axes else slice(None) for axis in axes)
                channels = np.zeros(1, int)
                if self.channel_axis is not None:
                    part = piece[self.channel_axis]
                    channels = np.arange(part.start, part.stop) + box[self.channel_axis].start
                self.operation(
                    offset2[sky],
                    channels.reshape([-1 if axis == self.channel_axis else 1 for axis in axes]),
                    [array[piece] for array in inputs],
                    [array[piece] for array in outputs],
                )
