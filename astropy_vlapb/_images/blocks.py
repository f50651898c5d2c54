"""Cutting an array into boxes that are cheap to read and write."""

from collections.abc import Iterator
from math import prod

Box = tuple[slice, ...]


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, length) for length in shape)


def shifted(inner: Box, outer: Box) -> Box:
    """Return the place in the whole array of a box given relative to another."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(base.start + part.start, base.start + part.stop) for part, base in pairs)


def first_index(box: Box, shape: tuple[int, ...]) -> int:
    """Return the flat index of a box's first element."""
    return sum(part.start * prod(shape[axis + 1 :]) for axis, part in enumerate(box))


def is_contiguous(box: Box, shape: tuple[int, ...]) -> bool:
    lengths = box_shape(box)
    return run_length(lengths, shape) == prod(lengths)


def run_length(lengths: tuple[int, ...], shape: tuple[int, ...]) -> int:
    """Return how many elements of a box of these lengths follow one another in the array."""
    cut = [axis for axis, length in enumerate(shape) if lengths[axis] != length]
    return prod(lengths[max(cut, default=0) :])


class Blocks:
    """The blocks of an array, numbered so that the ``slow`` axes change last.

    A block is one ``tile``, or as many as fit in ``size`` elements. Without tiles it is contiguous.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        size: int,
        slow: tuple[int, ...] = (),
        tile: tuple[int, ...] | None = None,
    ) -> None:
        self.shape = shape
        steps = self._steps = [
            max(1, min(pair)) for pair in zip(tile or [1] * len(shape), shape, strict=True)
        ]
        for axis in reversed(range(len(shape))):
            steps[axis] = max(1, min(shape[axis], steps[axis] * max(1, size // prod(steps))))
            if steps[axis] < shape[axis]:
                break
        self._counts = [-(-length // step) for length, step in zip(shape, steps, strict=True)]
        self._fastest_first = sorted(range(len(shape)), key=lambda axis: (axis in slow, -axis))

    def __len__(self) -> int:
        return prod(self._counts)

    def __getitem__(self, number: int) -> Box:
        box = list(whole(self.shape))
        for axis in self._fastest_first:
            number, position = divmod(number, self._counts[axis])
            start = position * self._steps[axis]
            box[axis] = slice(start, min(start + self._steps[axis], self.shape[axis]))
        return tuple(box)

    def __iter__(self) -> Iterator[Box]:
        return map(self.__getitem__, range(len(self)))
