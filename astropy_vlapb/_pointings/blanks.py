"""Blank pixels: finding them, keeping away from them, and filling those beside the data.

Resampling and smoothing draw on a pixel's neighbours, so the blanks beside the data are filled by
continuing it. That is only a guess where a source meets a blank. So the pixels next to one are
used only where no other pointing does better, and those that a smoothing kernel fills much from
blanks are not used at all. What lies off an image is blank too.

The masks of several planes may be *packed*, as one plane of integers with a bit for each. Then one
pass over the pixels serves them all.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._blocks import Box, Shape, box_shape
from .._types import Array

# What exact zeros mean in a plane. A number above these is the radius of the least square of zeros
# that is blank, in a plane whose quantised pixels are often zero by chance.
ZEROS_ARE_SKY = -1
ZEROS_ARE_BLANK = 0

FILLED_LAYERS = 5  # the next lies where interpolation gives it a weight of 0.0003
_FRAME = 2  # pixels at the edge of an array, which lack the neighbours to be filled from


def _widened_along(mask: Array, radius: int, axis: int) -> Array:
    """Widen a mask by doubling steps, which takes few passes for any radius."""
    before = (slice(None),) * axis
    reached = 0
    while reached < min(radius, mask.shape[axis]):
        step = min(reached + 1, radius - reached)
        earlier = (*before, slice(None, -step))
        later = (*before, slice(step, None))
        wider = mask.copy()
        wider[later] |= mask[earlier]
        wider[earlier] |= mask[later]
        mask = wider
        reached += step
    return mask


def _widened(mask: Array, rows: int, columns: int) -> Array:
    """Return where a mask is true within so many rows and columns, along its last two axes."""
    taller = _widened_along(mask, rows, axis=mask.ndim - 2)
    return _widened_along(taller, columns, axis=mask.ndim - 1)


def _beside(mask: Array) -> Array:
    """Return where a mask is true in one of the four next pixels."""
    beside = np.zeros_like(mask)
    beside[..., 1:, :] |= mask[..., :-1, :]
    beside[..., :-1, :] |= mask[..., 1:, :]
    beside[..., 1:] |= mask[..., :-1]
    beside[..., :-1] |= mask[..., 1:]
    return beside


def blank_zeros(plane: Array, meaning: int) -> Array:
    """Return the zeros that stand for missing data, as imagers write it."""
    is_zero = plane == 0
    if meaning == ZEROS_ARE_SKY or not is_zero.any():
        return np.zeros(plane.shape, bool)
    is_empty = is_zero | np.isnan(plane)
    if meaning == ZEROS_ARE_BLANK:  # but a lone zero is chance, about once in ten million pixels
        return np.asarray(is_zero & _beside(is_empty))
    is_amid_zeros = ~_widened(~is_empty, meaning, meaning)
    return np.asarray(is_zero & _widened(is_amid_zeros, meaning, meaning))


def bits_of(n_planes: int) -> Array:
    """Return the bit of each plane in a packed mask."""
    return np.array([1 << plane for plane in range(n_planes)], np.min_scalar_type(2**n_planes - 1))


def packed(masks: Array, n_planes: int) -> Array:
    """Return a packed mask, from one for each plane or one for all."""
    bits = bits_of(n_planes)
    if len(masks) == 1:
        bits = np.bitwise_or.reduce(bits, keepdims=True)
    return np.asarray(np.einsum("pyx,p->yx", masks.view(np.uint8), bits))


def unpacked(mask: Array, bits: Array) -> Array:
    """Return the masks of the planes that have some bits."""
    return np.asarray(mask & bits[:, None, None] != 0)


def unbridged(is_blank: Array) -> Array:
    """Return the blanks but those between two good pixels, which can be filled well."""
    is_gap = is_blank.copy()
    is_gap[1:-1] &= is_blank[:-2] | is_blank[2:]
    is_gap[:, 1:-1] &= is_blank[:, :-2] | is_blank[:, 2:]
    return is_gap


def within_reach(is_blank: Array, reaches: Array) -> Array:
    """Return a packed mask, widened by each plane's own reach in rows and in columns."""
    bits = bits_of(len(reaches))
    is_near = np.zeros_like(is_blank)
    for reach in set(map(tuple, reaches.tolist())):
        of_planes = np.bitwise_or.reduce(bits[(reaches == reach).all(axis=1)])
        is_near |= _widened(is_blank, *reach) & of_planes
    return is_near


def box_of_data(is_blank: Array, margin: int) -> Box:
    """Return the box around the pixels that are not blank in all planes, with a margin."""
    is_empty = np.asarray(is_blank.all(axis=0))
    box = []
    for other_axis in (1, 0):
        places = np.flatnonzero(~is_empty.all(axis=other_axis))
        first, last = places[[0, -1]].tolist()
        box.append(slice(max(first - margin, 0), last + 1 + margin))
    return tuple(box)


def _claim(neighbours: Array, is_waiting: Array) -> Array:
    """Return the waiting pixels among those in each direction, once each, and mark them taken."""
    claimed = []
    for in_one_direction in neighbours:
        claimed.append(in_one_direction[is_waiting.take(in_one_direction)])
        is_waiting[claimed[-1]] = False
    return np.concatenate(claimed)


class _Layer(NamedTuple):
    """Some blank pixels, and the weights of the others that fill them. All go by flat indices."""

    pixels: Array
    sources: Array
    weights: Array


def _layers(is_blank: Array) -> Iterator[_Layer]:
    is_known = ~is_blank
    is_waiting = np.zeros_like(is_blank)
    inner = np.s_[:, _FRAME:-_FRAME, _FRAME:-_FRAME]
    is_waiting[inner] = is_blank[inner]
    pixels = np.flatnonzero(is_waiting & _beside(is_known))

    is_known = is_known.ravel()
    is_waiting = is_waiting.ravel()
    is_waiting[pixels] = False
    width = is_blank.shape[-1]
    directions = np.array([[-width], [-1], [1], [width]])
    for _ in range(FILLED_LAYERS):
        # A pixel gets the mean of what its known neighbours suggest, each with its own slope.
        sources = pixels + np.array([directions, 2 * directions])
        has_neighbour, has_slope = is_known.take(sources)
        is_bridge = has_neighbour & has_neighbour[::-1]
        shares = (is_bridge | has_neighbour & ~is_bridge.any(axis=0)).astype("f4")
        shares /= shares.sum(axis=0)
        # Between two known pixels, a third of each slope gives the cubic through all four.
        slope_shares = shares * has_slope
        np.divide(slope_shares, 3, out=slope_shares, where=is_bridge)
        yield _Layer(pixels, sources, np.array([shares + slope_shares, -slope_shares]))
        is_known[pixels] = True
        pixels = _claim(sources[0], is_waiting)


@lru_cache(maxsize=32)
def _layers_around(shape: Shape, first: Shape, size: Shape) -> list[_Layer]:
    """Return the layers around a box of data, which all channels of a cube share."""
    is_blank = np.ones(shape, bool)
    is_blank[:, first[0] :, first[1] :][:, : size[0], : size[1]] = False
    return list(_layers(is_blank))


def fill_beside_data(planes: Array, is_blank: Array, on_image: Box) -> None:
    """Continue the data into the nearest blanks, a layer at a time, and make the rest zero.

    The planes are contiguous, and are changed in place. One mask may stand for them all.
    """
    np.copyto(planes, 0, where=is_blank)
    layers: Iterable[_Layer] = _layers(is_blank)
    if not is_blank[:, *on_image].any():
        rows, columns = on_image
        layers = _layers_around(is_blank.shape, (rows.start, columns.start), box_shape(on_image))
    values = planes.reshape(-1, is_blank.size)
    for pixels, sources, weights in layers:
        values[:, pixels] = np.einsum("psdn,sdn->pn", values.take(sources, axis=1), weights)
