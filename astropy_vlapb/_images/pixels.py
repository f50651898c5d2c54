"""The one way to read pixels, wherever they are kept."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from .blocks import Blocks, Box, Shape, box_shape, shifted
from .encoding import Encoding

if TYPE_CHECKING:
    from .._types import PixelArray

Reader = Callable[[Box], Array]

_SAMPLED_AT_ONCE = 2**21  # pixels


class Pixels(ABC):
    """An image's pixels. They pickle, so any thread or worker can read them."""

    shape: Shape
    encoding: Encoding

    @property
    def tile(self) -> Shape:
        """The shape of the tiles in which the pixels are cheap to read."""
        return (1,) * len(self.shape)

    @abstractmethod
    def reader(self) -> AbstractContextManager[Reader]:
        """Open the pixels. The reader returns any box as floats, with NaN for blanks.

        The floats may be in either byte order, and are not to be written to.
        """

    def sample(self, view: Sequence[int | slice]) -> Array:
        """Return a part that is thinned by the slices' steps, in little more memory than it."""
        wanted = []  # along each axis, the indices to take
        for length, part in zip(self.shape, view, strict=True):
            wanted.append(np.atleast_1d(np.arange(length)[part]))
        region = tuple(slice(int(indices[0]), int(indices[-1]) + 1) for indices in wanted)

        sample = np.empty([len(indices) for indices in wanted], self.encoding.floats)
        with self.reader() as read:
            for block in Blocks(box_shape(region), _SAMPLED_AT_ONCE, tile=self.tile):
                box = shifted(block, region)
                in_sample, in_box = _wanted_in_box(wanted, box)
                if sample[in_sample].size:
                    sample[in_sample] = read(box)[np.ix_(*in_box)]
        # As in numpy, an axis that was given a single index is dropped.
        return sample[tuple(slice(None) if isinstance(part, slice) else 0 for part in view)]


def _wanted_in_box(wanted: list[Array], box: Box) -> tuple[Box, list[Array]]:
    """Return which of each axis's sorted indices fall in a box, and their places within it."""
    among_wanted = []
    within_box = []
    for indices, part in zip(wanted, box, strict=True):
        first, stop = indices.searchsorted([part.start, part.stop])
        among_wanted.append(slice(first, stop))
        within_box.append(indices[first:stop] - part.start)
    return tuple(among_wanted), within_box


@dataclass
class ArrayPixels(Pixels):
    """Pixels in a numpy or dask array."""

    array: PixelArray
    encoding: Encoding

    def __post_init__(self) -> None:
        self.shape = self.array.shape

    @property
    def is_lazy(self) -> bool:
        return hasattr(self.array, "dask")

    @property
    def tile(self) -> Shape:
        return getattr(self.array, "chunksize", super().tile)

    def read(self, box: Box) -> Array:
        return self.encoding.decode(np.asarray(self.array[box]))

    def reader(self) -> AbstractContextManager[Reader]:
        return nullcontext(self.read)
