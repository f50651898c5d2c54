"""Single wide planes of different bands are brought to one frequency."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.mosaic.skies import grid, sky, true_beam
from tests.wide_bands import GHZ, HIGH_FLAGGED, LOW_FLAGGED, image_terms, power_law

PLACES = [sky(150, 30), sky(150, 30.15)]
AT_ONE_FREQUENCY = {"bandwidth": 0 * u.Hz, "noise": 1}


def planes(ghz, index=-0.7, width=5e8):
    """What two pointings see, each at its own frequency, of a sky that is 1 at 1.5 GHz."""
    images = []
    for at, own_ghz in zip(PLACES, ghz, strict=True):
        header = grid(at, (1, 48, 48), CRVAL3=own_ghz * 1e9, CDELT3=width)
        images.append(fits.PrimaryHDU(true_beam(header, at) * (own_ghz / 1.5) ** index, header))
    return images


def assert_is_the_sky_at_its_stated_frequency(image, ghz, index=-0.7):
    assert image.header["CRVAL3"] == image.header["REFFREQ"] == pytest.approx(ghz * 1e9)
    assert np.isfinite(image.data).sum() > 2500
    assert_allclose(image.data[np.isfinite(image.data)], (ghz / 1.5) ** index, rtol=2e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_with_an_index(order):
    image, _ = pb.mosaic(planes([1.5, 1.63])[::order], spectral_index=-0.7, **AT_ONE_FREQUENCY)
    assert_is_the_sky_at_its_stated_frequency(image, 1.565)
    assert image.header["CDELT3"] == pytest.approx(6.3e8)


def test_the_index_needs_no_band():
    images = planes([1.5, 1.63], width=1e8)
    image, _ = pb.mosaic(images, spectral_index=-0.7, noise=1)
    assert_is_the_sky_at_its_stated_frequency(image, 1.565)
    image, _ = pb.mosaic([pb.correct(each) for each in images], spectral_index=-0.7, noise=1)
    assert_is_the_sky_at_its_stated_frequency(image, 1.565)


@pytest.mark.parametrize("ghz", [[1.5, 1.52], [1.5, 1.63]])
def test_without_an_index_it_warns(ghz):
    with pytest.warns(pb.PrimaryBeamWarning, match="Image 0 at 1.5 GHz.*--spectral-index"):
        image, _ = pb.mosaic(planes(ghz, index=0), **AT_ONE_FREQUENCY)
    assert_is_the_sky_at_its_stated_frequency(image, np.mean(ghz), index=0)


def test_flags_move_a_band_whatever_the_header_says():
    weights = [LOW_FLAGGED, HIGH_FLAGGED]
    pairs = zip(PLACES, weights, strict=True)
    images = [image_terms(at, own, power_law(-0.7), n_terms=1)[0] for at, own in pairs]
    band = {"frequencies": GHZ * u.GHz, "weights": weights, "noise": 1}
    image, _ = pb.mosaic(images, spectral_index=-0.7, **band)
    assert_is_the_sky_at_its_stated_frequency(image, 1.5)
    with pytest.warns(pb.PrimaryBeamWarning, match="different bands"):
        pb.mosaic(images, **band)


@pytest.mark.parametrize(
    ("images", "options", "message"),
    [
        (planes([1.5, 3]), {}, "different bands.*--spectral-index"),
        (planes([1.5, 1.63], width=1e6), {}, "channels"),
        (planes([1.5, 1.5], width=1e6), {"spectral_index": -0.7}, "only weights the average"),
    ],
)
def test_refusals(images, options, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.mosaic(images, noise=1, **options)
