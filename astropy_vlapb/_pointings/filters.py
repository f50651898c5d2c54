"""Convolving planes with Gaussians, and filling the blanks that a filter would draw on.

A Gaussian of covariance C has the Fourier transform exp(-2 pi^2 k'Ck), for k in cycles per pixel.
In that form even a kernel smaller than a pixel is exact. But the transform has a kink at k = 1/2,
which makes the kernel ring far across the image. So k and k^2 are replaced by the first terms of
their series in sin^2(pi k), which are periodic and differ only where an image holds no signal.
"""

from collections.abc import Callable
from math import comb

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._types import Array, DType

# The Fourier transform of a filter along one axis, as a function of k.
Filter = Callable[[Array], Array]

SERIES_TERMS = 8  # which is also how many pixels a small kernel reaches

# With s = sin^2(x): the series of x^2, and of x / (sin x cos x).
_SQUARE_SERIES = [0] + [4**n / (2 * n**2 * comb(2 * n, n)) for n in range(1, SERIES_TERMS + 1)]
_ANGLE_SERIES = [4**n / ((2 * n + 1) * comb(2 * n, n)) for n in range(SERIES_TERMS)]


def periodic_angle(k: Array, dtype: DType) -> tuple[Array, Array]:
    """Return what stands for pi k, and for its square."""
    sine2 = np.sin(np.pi * k) ** 2
    angle = np.sin(2 * np.pi * k) / 2 * polyval(sine2, _ANGLE_SERIES)
    return angle.astype(dtype), polyval(sine2, _SQUARE_SERIES).astype(dtype)


def _smooth_whole(planes: Array, kernels: Array, also: Filter) -> None:
    from scipy import fft

    height, width = planes.shape[1:]
    padded = np.zeros(
        [fft.next_fast_len(length, real=True) for length in (height, width)], planes.dtype
    )
    k_y = fft.fftfreq(padded.shape[0])[:, None]
    k_x = fft.rfftfreq(padded.shape[1])
    x, x2 = periodic_angle(k_x, planes.dtype)
    y, y2 = periodic_angle(k_y, planes.dtype)
    other_filter = (also(k_y) * also(k_x)).astype(planes.dtype)

    kernels = np.broadcast_to(kernels, (len(planes), 2, 2))
    exponents = (-2 * kernels).tolist()  # plain floats keep single precision single
    # A plane at a time stays in the processor's cache.
    for plane, ((xx, xy), (_, yy)) in zip(planes, exponents, strict=True):
        transform = (2 * xy * y) * x
        transform += xx * x2
        transform += yy * y2
        np.exp(transform, out=transform)
        transform *= other_filter
        padded[:height, :width] = plane
        spectrum = fft.rfft2(padded)
        spectrum *= transform
        plane[...] = fft.irfft2(spectrum, padded.shape, overwrite_x=True)[:height, :width]


def smooth(planes: Array, kernels: Array, *, margin: int, also: Filter = np.ones_like) -> None:
    """Convolve each plane in place with a Gaussian of unit sum and a covariance in pixels squared.

    ``also`` is a filter to apply along both axes at no more cost. The results are right except
    within the ``margin``, past which neither has any weight, since the edges wrap around.
    """
    # A masked image has wide borders of zeros, which need no work.
    has_data = np.asarray(planes.any(axis=0))
    box = []
    for other_axis in (1, 0):
        places = np.flatnonzero(has_data.any(axis=other_axis))
        if not places.size:
            return
        box.append(slice(max(places[0] - margin, 0), places[-1] + 1 + margin))
    _smooth_whole(planes[:, *box], kernels, also)


# --- Blank pixels: finding them, keeping away from them, and filling those beside the data.
#
# Resampling and smoothing draw on a pixel's neighbours, so the blanks beside the data are filled by
# continuing it. That is only a guess where a source meets a blank. So the pixels next to one are
# used only where no other pointing does better, and those that a smoothing kernel fills much from
# blanks are not used at all. What lies off an image is blank too.

# What exact zeros mean in a plane. A number above these is the radius of the least square of zeros
# that is blank, in a plane whose quantised pixels are often zero by chance.
ZEROS_ARE_SKY = -1
ZEROS_ARE_BLANK = 0

_FILLED_LAYERS = 5  # the next lies where interpolation gives it a weight of 0.0003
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


def unbridged(is_blank: Array) -> Array:
    """Return the blanks but those between two good pixels, which can be filled well."""
    is_gap = is_blank.copy()
    is_gap[..., 1:-1, :] &= is_blank[..., :-2, :] | is_blank[..., 2:, :]
    is_gap[..., 1:-1] &= is_blank[..., :-2] | is_blank[..., 2:]
    return is_gap


def away_from(is_blank: Array, reaches: Array) -> Array:
    """Return the pixels with no blank within each plane's reach, in rows and in columns.

    One mask may stand for all the planes, and so may the result.
    """
    distinct, kind_of_plane = np.unique(reaches, axis=0, return_inverse=True)
    if len(distinct) == 1:
        return ~_widened(is_blank, *distinct[0])
    is_clear = np.empty((len(reaches), *is_blank.shape[1:]), bool)
    for kind, reach in enumerate(distinct):
        planes = kind_of_plane.ravel() == kind
        is_clear[planes] = ~_widened(is_blank if len(is_blank) == 1 else is_blank[planes], *reach)
    return is_clear


def _claim(neighbours: Array, is_waiting: Array) -> Array:
    """Return the waiting pixels among those in each direction, once each, and mark them taken."""
    claimed = []
    for in_one_direction in neighbours:
        claimed.append(in_one_direction[is_waiting.take(in_one_direction)])
        is_waiting[claimed[-1]] = False
    return np.concatenate(claimed)


def fill_beside_data(planes: Array, is_blank: Array) -> None:
    """Continue the data into the nearest blanks, a layer at a time, and make the rest zero.

    The planes are contiguous, and are changed in place. One mask may stand for them all.
    """
    np.copyto(planes, 0, where=is_blank)
    is_known = ~is_blank
    is_waiting = np.zeros_like(is_blank)
    inner = np.s_[:, _FRAME:-_FRAME, _FRAME:-_FRAME]
    is_waiting[inner] = is_blank[inner]
    layer = np.flatnonzero(is_waiting & _beside(is_known))

    # From here on, pixels go by their flat index in the mask.
    values = planes.reshape(-1, is_blank.size)
    is_known = is_known.ravel()
    is_waiting = is_waiting.ravel()
    is_waiting[layer] = False
    width = planes.shape[-1]
    directions = np.array([[-width], [-1], [1], [width]])
    for _ in range(_FILLED_LAYERS):
        # A pixel gets the mean of what its known neighbours suggest. The others are still zero.
        neighbours = layer + directions
        has_neighbour = is_known.take(neighbours)
        suggested = values.take(neighbours, axis=1)
        counts = has_neighbour.astype(values.dtype)  # of each direction's suggestion
        beyond = neighbours + directions
        # Between two known pixels, a third of each slope gives the cubic through all four.
        is_bridge = has_neighbour & has_neighbour[::-1]
        slope_shares = np.where(is_bridge, values.dtype.type(1 / 3), counts)
        slope_shares *= is_known.take(beyond)
        suggested += (suggested - values.take(beyond, axis=1)) * slope_shares
        counts *= is_bridge | ~is_bridge.any(axis=0)
        suggested *= counts
        values[:, layer] = suggested.sum(axis=1) / counts.sum(axis=0)
        is_known[layer] = True
        layer = _claim(neighbours, is_waiting)
