"""The correlation of a plane's noise, against that of the filter that made it."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from astropy_vlapb._fluxes.noise import PlaneNoise

BEAM_SIGMA = 3.0  # in pixels


@pytest.mark.parametrize("wider", [1, 1.5])
def test_the_correlation_is_followed_as_far_as_it_goes_and_little_further(wider):
    sigma = wider * BEAM_SIGMA
    white = np.random.default_rng(0).normal(size=(400, 400))
    values = gaussian_filter(white, sigma / 2**0.5, mode="wrap")
    correlation = PlaneNoise.of(values, np.eye(2) * BEAM_SIGMA**2).correlation
    assert correlation.sum() == pytest.approx(2 * np.pi * sigma**2, rel=0.15)
    last_lag = np.sqrt(np.count_nonzero(correlation) / np.pi)
    assert 2.5 * sigma < last_lag < 7 * BEAM_SIGMA
