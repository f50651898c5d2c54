"""Convolving planes with Gaussians.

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
