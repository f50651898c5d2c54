"""A plane's noise as a covariance, which gives the error of any weighted sum of its pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.signal import fftconvolve

from .._pointings.blanks import blank_zeros
from .._pointings.noise_estimate import SEEMS_NOISELESS, Estimate, estimate_noise, robust_sigma
from .._pointings.restoring_beams import SIGMA2_PER_FWHM2
from .._types import Array
from .gaussians import beam_area

_EMISSION_SIGMAS = 4
_SMOOTHING_BEAMS = 3  # over which faint emission is sought
_MIN_SKY_BEAMS = 100  # restoring beams of blank sky, which give an error to about 15%
_MAX_EXCESS = 1.3  # of the blank sky's scatter over the estimate, or the reverse
# How far the correlation is followed. Each further lag adds noise to a large region's error.
_MAX_LAG_SIGMAS = 16  # of the restoring beam
_MIN_LAG_HALF_WIDTHS = 2.7  # of the correlation, within which a Gaussian has 99% of its sum
_SKY_WIDTHS_PER_LAG = 24
_LEAST_SHARE_OF_WHITE = 0.01


def _lags_in_sigmas(beam: Array, half_side: int) -> Array:
    """Return the length of each lag in a square, in sigmas of a restoring beam."""
    steps = np.arange(-half_side, half_side + 1)
    lags = np.array(np.meshgrid(steps, steps))
    return np.asarray(np.sqrt(np.einsum("i...,ij,j...", lags, np.linalg.inv(beam), lags)))


def _blank_sky(values: Array, sigma: float, beam_pixels: int) -> Array:
    """Return the pixels that are clear of bright emission, and of faint emission that is wide."""
    is_known = np.isfinite(values)
    is_bright = np.abs(values) > _EMISSION_SIGMAS * sigma
    faint = np.where(is_known & ~is_bright, values, 0)
    smoothed = ndimage.uniform_filter(faint, _SMOOTHING_BEAMS * beam_pixels)
    thinned = np.where(is_known, smoothed, np.nan)[::beam_pixels, ::beam_pixels]
    is_emission = is_bright | (np.abs(smoothed) > _EMISSION_SIGMAS * robust_sigma(thinned))
    return np.asarray(is_known & ~ndimage.maximum_filter(is_emission, 2 * beam_pixels + 1))


def _lagged_sums(values: Array, half_side: int) -> Array:
    """Return the sum of each pixel times the one at each lag in a square."""
    shape = [fft.next_fast_len(length + half_side, real=True) for length in values.shape]
    sums = fft.irfft2(np.abs(fft.rfft2(values, shape)) ** 2, shape)
    lags = np.arange(-half_side, half_side + 1)
    return np.asarray(sums[np.ix_(lags, lags)], float)


def _measured_covariance(values: Array, sigma: float, beam: Array, half_side: int) -> Array | None:
    """Return the blank sky's covariance at each lag, if there is enough of it."""
    beam_pixels = int(np.ceil(np.sqrt(beam.max() / SIGMA2_PER_FWHM2)))
    is_sky = _blank_sky(values, sigma, beam_pixels)
    n_beams = is_sky.sum() / beam_area(beam)
    if n_beams < _MIN_SKY_BEAMS:
        return None
    products = _lagged_sums(np.where(is_sky, values / sigma, 0).astype("f4"), half_side)
    lagged = products / np.maximum(_lagged_sums(is_sky.astype("f4"), half_side), 1)
    variance = lagged[half_side, half_side]
    if not _MAX_EXCESS**-2 < variance < _MAX_EXCESS**2:
        return None

    # These are in sigmas of the restoring beam.
    half_width = np.sqrt(2 * np.sum(lagged > variance / 2) / beam_area(beam))
    sky_width = np.sqrt(2 * np.pi * n_beams)
    last_lag = max(_MIN_LAG_HALF_WIDTHS * half_width, sky_width / _SKY_WIDTHS_PER_LAG)
    return np.where(_lags_in_sigmas(beam, half_side) <= last_lag, lagged * sigma**2, 0)


@dataclass(frozen=True)
class PlaneNoise:
    """The noise of a plane, which is the same at each of its pixels."""

    sigma: float
    correlation: Array  # by lag in rows and in columns, with no lag in the middle
    estimate: Estimate
    is_correlation_assumed: bool  # to be the restoring beam, though there is noise to measure

    @classmethod
    def of(cls, values: Array, beam: Array, given_sigma: float | None = None) -> PlaneNoise:
        """Measure it in some pixels, given their restoring beam as a covariance in pixels."""
        row_width = float(np.sqrt(np.linalg.det(beam) / beam[1, 1] / SIGMA2_PER_FWHM2))
        area = float(beam_area(beam))
        estimate = estimate_noise(values, beam_pixels=row_width, beam_area=area, row_step=1)
        values = np.where(blank_zeros(values, estimate.zero_meaning), np.nan, values)
        half_side = min(int(np.ceil(_MAX_LAG_SIGMAS * np.sqrt(beam.max()))), max(values.shape))

        measured = None
        if estimate.sigma > 0:
            measured = _measured_covariance(values, estimate.sigma, beam, half_side)
        if measured is None:
            restoring = np.exp(-(_lags_in_sigmas(beam, half_side) ** 2) / 2)
            has_noise = estimate.sigma > SEEMS_NOISELESS * np.fmax.reduce(np.abs(values), axis=None)
            return cls(given_sigma or estimate.sigma, restoring, estimate, has_noise)
        variance = measured[half_side, half_side]
        return cls(given_sigma or np.sqrt(variance), measured / variance, estimate, False)

    def covariance(self, weights: Array) -> Array:
        """Return the covariance of some sums, given each one's weights on the same box."""
        middle = len(self.correlation) // 2
        needed = [slice(max(middle - n + 1, 0), middle + n) for n in weights.shape[1:]]
        spread = fftconvolve(weights, self.correlation[np.newaxis, *needed], "full", axes=(1, 2))
        starts = (np.array(spread.shape) - weights.shape) // 2
        spread = spread[tuple(map(slice, starts, starts + weights.shape))]
        found = np.tensordot(weights, spread, axes=((1, 2), (1, 2)))
        # A correlation that is cut short could give a sum less than no variance.
        least = _LEAST_SHARE_OF_WHITE * np.sum(weights**2, axis=(1, 2))
        np.fill_diagonal(found, np.maximum(np.diag(found), least))
        return np.asarray(self.sigma**2 * found)
