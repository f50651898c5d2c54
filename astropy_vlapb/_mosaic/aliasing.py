"""How far to spread the pixels of an image in Jy/pixel, so that its sum holds on another grid.

By Poisson's formula, the sum of a function's samples differs from its integral by its transform at
the grid's own spatial frequencies. For one bright pixel, that function is the interpolator,
smoothed by the kernel that is sought.
"""

from itertools import product

import numpy as np

from .._types import Array
from .interpolation import interpolator_transform
from .smoothing import periodic_angle

_MAX_FLUX_ERROR = 0.002
_TRIAL_SIGMAS = np.linspace(0, 2, 41)  # in the mosaic's pixels
# The interpolator has corners, so its transform falls slowly and many harmonics count.
_HARMONICS = np.array([pair for pair in product(range(-24, 25), repeat=2) if any(pair)])


def anti_aliasing_kernel(steps: Array) -> Array:
    """Return the least kernel that keeps a point's flux, as a covariance in the image's pixels.

    ``steps`` holds the image's columns and rows in a step of the mosaic's.
    """
    frequencies = _HARMONICS @ np.linalg.inv(steps)  # in cycles per pixel of the image
    leaks = np.abs(interpolator_transform(frequencies).prod(axis=1))
    kernel_shape = steps @ steps.T
    (x, y), (x2, y2) = periodic_angle(frequencies.T, np.dtype(float))
    exponents = -2 * (
        kernel_shape[0, 0] * x2 + 2 * kernel_shape[0, 1] * x * y + kernel_shape[1, 1] * y2
    )
    errors = np.exp(np.outer(_TRIAL_SIGMAS**2, exponents)) @ leaks
    sigma = _TRIAL_SIGMAS[errors <= max(_MAX_FLUX_ERROR, errors[-1])][0]
    return np.asarray(sigma**2 * kernel_shape)
