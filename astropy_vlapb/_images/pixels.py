"""The one way to read pixels, wherever they are kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._quantities import Array
from .blocks import Blocks, Box, box_shape, shifted
from .encoding import Encoding

Reader = Callable[[Box], Array]

_SAMPLED_AT_ONCE = 1 << 21


class Pixels(ABC):
    """An image's pixels. It pickles, so any thread or worker can read from it."""

    shape: tuple[int, ...]
    encoding: Encoding

    @property
    def tile(self) -> tuple[int, ...]:
        """Boxes made of whole tiles of this shape are cheap."""
        return (1,) * len(self.shape)

    @abstractmethod
    def reader(self) -> AbstractContextManager[Reader]:
        """Open the pixels. The reader returns any box as floats, with NaN for blanks.

        The floats may be in either byte order, and are not to be written to.
        """

    def sample(self, view: Sequence[int | slice]) -> Array:
        """Return a part that is thinned by the slices' steps, in little more memory than it."""
        wanted = [
            np.atleast_1d(np.arange(n)[part]) for n, part in zip(self.shape, view, strict=True)
        ]
        region = tuple(slice(int(at[0]), int(at[-1]) + 1) for at in wanted)
        sample = np.empty([len(at) for at in wanted], self.encoding.floats)
        with self.reader() as read:
            for block in Blocks(box_shape(region), _SAMPLED_AT_ONCE, tile=self.tile):
                pairs = list(zip(wanted, shifted(block, region), strict=True))
                place = tuple(slice(*at.searchsorted([p.start, p.stop])) for at, p in pairs)
                inside = (at[i] - p.start for (at, p), i in zip(pairs, place, strict=True))
                if sample[place].size:
                    sample[place] = read(shifted(block, region))[np.ix_(*inside)]
        return sample[tuple(slice(None) if isinstance(part, slice) else 0 for part in view)]


@dataclass
class ArrayPixels(Pixels):
    """A numpy or dask array."""

    array: Any
    encoding: Encoding

    def __post_init__(self) -> None:
        self.shape = self.array.shape

    @property
    def is_lazy(self) -> bool:
        return hasattr(self.array, "dask")

    @property
    def tile(self) -> tuple[int, ...]:
        return self.array.chunksize if self.is_lazy else super().tile

    def read(self, box: Box) -> Array:
        return self.encoding.decode(np.asarray(self.array[box]))

    def reader(self) -> AbstractContextManager[Reader]:
        return nullcontext(self.read)
