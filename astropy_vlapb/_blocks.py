"""Cutting an array into boxes that are cheap to read and write."""

from collections.abc import Iterator
from math import prod

# A part of an array: a slice on each axis, with its start and stop given and no step.
Box = tuple[slice, ...]
Shape = tuple[int, ...]


def ceil_divide(length: int, step: int) -> int:
    """Return how many steps it takes to cover a length."""
    return -(-length // step)


def tile_counts(shape: Shape, tile: Shape) -> Shape:
    """Return how many tiles cover an array along each axis."""
    return tuple(ceil_divide(length, step) for length, step in zip(shape, tile, strict=True))


def slices(total: int, step: int, start: int = 0) -> Iterator[slice]:
    """Cut the numbers from ``start`` up to ``total`` into slices of at most a step."""
    for first in range(start, total, step):
        yield slice(first, min(first + step, total))


def box_shape(box: Box) -> Shape:
    return tuple(part.stop - part.start for part in box)


def whole(shape: Shape) -> Box:
    """Return the box that holds all of an array."""
    return tuple(slice(0, length) for length in shape)


def shifted(inner: Box, outer: Box) -> Box:
    """Return the place in the whole array of a box given relative to another."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(base.start + part.start, base.start + part.stop) for part, base in pairs)


def relative_to(inner: Box, outer: Box) -> Box:
    """Return the place of a box within another, which is the reverse of `shifted`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(part.start - base.start, part.stop - base.start) for part, base in pairs)


def intersection(first: Box, second: Box) -> Box | None:
    """Return what two boxes share, or None if that is nothing."""
    shared = []
    for one, other in zip(first, second, strict=True):
        start = max(one.start, other.start)
        stop = min(one.stop, other.stop)
        if start >= stop:
            return None
        shared.append(slice(start, stop))
    return tuple(shared)


def first_index(box: Box, shape: Shape) -> int:
    """Return the flat index of a box's first element."""
    return sum(part.start * prod(shape[axis + 1 :]) for axis, part in enumerate(box))


def run_length(lengths: Shape, shape: Shape) -> int:
    """Return how many elements of a box of these lengths follow one another in the array."""
    cut_axes = [axis for axis, length in enumerate(shape) if lengths[axis] != length]
    last_cut_axis = max(cut_axes, default=0)
    return prod(lengths[last_cut_axis:])


def _block_shape(shape: Shape, size: int, tile: Shape) -> Shape:
    """Return the shape of as many whole tiles as fit in ``size`` elements, and at least one."""
    block = [max(1, min(step, length)) for step, length in zip(tile, shape, strict=True)]
    # Growing along the last axis first keeps a block as contiguous as it can be.
    for axis in reversed(range(len(shape))):
        times = max(1, size // prod(block))
        block[axis] = max(1, min(shape[axis], block[axis] * times))
        if block[axis] < shape[axis]:
            break
    return tuple(block)


class Blocks:
    """The blocks of an array, numbered so that the ``slow`` axes change last.

    A block is one ``tile``, or as many as fit in ``size`` elements. Without tiles it is contiguous.
    """

    def __init__(
        self, shape: Shape, size: int, *, slow: tuple[int, ...] = (), tile: Shape | None = None
    ) -> None:
        self.shape = shape
        self._block_shape = _block_shape(shape, size, tile or (1,) * len(shape))
        self._counts = tile_counts(shape, self._block_shape)
        self._fastest_first = sorted(range(len(shape)), key=lambda axis: (axis in slow, -axis))

    def __len__(self) -> int:
        return prod(self._counts)

    def __getitem__(self, number: int) -> Box:
        box = list(whole(self.shape))
        for axis in self._fastest_first:
            number, position = divmod(number, self._counts[axis])
            step = self._block_shape[axis]
            start = position * step
            box[axis] = slice(start, min(start + step, self.shape[axis]))
        return tuple(box)

    def __iter__(self) -> Iterator[Box]:
        return (self[number] for number in range(len(self)))
