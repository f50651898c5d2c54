"""Convolving planes with Gaussians.

A Gaussian of covariance C has the Fourier transform exp(-2 pi^2 k'Ck), for k in cycles per pixel.
In that form even a kernel smaller than a pixel is exact. But the transform has a kink at k = 1/2,
which makes the kernel ring far across the image. So k and k^2 are replaced by the first terms of
their series in sin^2(pi k), which are periodic and differ only where an image holds no signal.
"""

from itertools import count
from math import comb

import numpy as np
from numpy import fft  # scipy's takes long to import, and copies more
from numpy.polynomial.polynomial import polyval

from .._types import Array, DType

SERIES_TERMS = 8  # which is also how many pixels a small kernel reaches

# With s = sin^2(x): the series of x^2, and of x / (sin x cos x).
_SQUARE_SERIES = [0] + [4**n / (2 * n**2 * comb(2 * n, n)) for n in range(1, SERIES_TERMS + 1)]
_ANGLE_SERIES = [4**n / ((2 * n + 1) * comb(2 * n, n)) for n in range(SERIES_TERMS)]


def periodic_angle(k: Array, dtype: DType) -> tuple[Array, Array]:
    """Return what stands for pi k, and for its square."""
    sine2 = np.sin(np.pi * k) ** 2
    angle = np.sin(2 * np.pi * k) / 2 * polyval(sine2, _ANGLE_SERIES)
    return angle.astype(dtype), polyval(sine2, _SQUARE_SERIES).astype(dtype)


def _quick_length(least: int) -> int:
    """Return the next length that has no prime factors but 2, 3 and 5."""
    return next(length for length in count(least) if (2 * 3 * 5) ** 32 % length == 0)


def smooth(planes: Array, kernels: Array) -> None:
    """Convolve each plane in place with a Gaussian of unit sum and a covariance in pixels squared.

    The results are right except within the kernel's reach of the edges, which wrap around.
    """
    height, width = planes.shape[1:]
    n_rows = _quick_length(height)
    n_columns = _quick_length(width)
    k_y = fft.fftfreq(n_rows)[:, None]
    k_x = fft.rfftfreq(n_columns)
    x, x2 = periodic_angle(k_x, planes.dtype)
    y, y2 = periodic_angle(k_y, planes.dtype)

    cross = 2 * x * y
    kernels = np.broadcast_to(kernels, (len(planes), 2, 2))
    exponents = (-2 * kernels).tolist()  # plain floats keep single precision single
    padded = np.empty((height, n_columns), planes.dtype)
    spectrum = np.empty(cross.shape, np.result_type(planes, 1j))
    # A plane at a time stays in the processor's cache.
    for plane, ((xx, xy), (_, yy)) in zip(planes, exponents, strict=True):
        transform = xy * cross
        transform += xx * x2
        transform += yy * y2
        np.exp(transform, out=transform)

        padded[:, :width] = plane
        padded[:, width:] = 0
        # With the default norm, numpy would transform in double precision.
        fft.rfft(padded, norm="ortho", out=spectrum[:height])
        spectrum[height:] = 0
        fft.fft(spectrum, axis=0, norm="ortho", out=spectrum)
        spectrum *= transform
        fft.ifft(spectrum, axis=0, norm="ortho", out=spectrum)
        fft.irfft(spectrum[:height], n_columns, norm="ortho", out=padded)
        plane[...] = padded[:, :width]
