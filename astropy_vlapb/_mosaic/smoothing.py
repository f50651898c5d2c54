"""Convolving planes with Gaussians."""

import numpy as np

from .._types import Array


def smooth(planes: Array, kernels: Array) -> Array:
    """Convolve each plane with a Gaussian of unit sum, whose covariance is in pixels squared.

    A Gaussian of covariance C has the Fourier transform exp(-2 pi^2 k'Ck), for k in cycles per
    pixel. In that form even a kernel smaller than a pixel is exact. The edges wrap around.
    """
    from scipy import fft

    height, width = planes.shape[1:]
    padded_shape = [fft.next_fast_len(length, real=True) for length in (height, width)]
    k_y = fft.fftfreq(padded_shape[0]).astype(planes.dtype)[:, None]
    k_x = fft.rfftfreq(padded_shape[1]).astype(planes.dtype)
    spectra = fft.rfft2(planes, padded_shape)
    kernels = np.broadcast_to(kernels, (len(planes), 2, 2))
    exponents = (-2 * np.pi**2 * kernels).tolist()  # plain floats keep single precision single
    for spectrum, ((xx, xy), (_, yy)) in zip(spectra, exponents, strict=True):
        spectrum *= np.exp(xx * k_x**2 + (2 * xy * k_x + yy * k_y) * k_y)
    smoothed = fft.irfft2(spectra, padded_shape, overwrite_x=True)
    return np.asarray(smoothed[:, :height, :width])
