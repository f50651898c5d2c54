"""The measured noise, against the noise that was put in."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import gaussian_filter

import astropy_vlapb as pb
from tests.helpers import POINTING, memo_power, separations
from tests.mosaic.skies import observe, sky

OPTIONS = {"shape": (1, 160, 160), "cell": 0.25 / 60, "fwhm": 1.0}


def noise_alone():
    return observe(POINTING, sigma=1e-3, **OPTIONS)


def ripples(sigma_pixels, seed=5):
    white = np.random.default_rng(seed).normal(size=OPTIONS["shape"][1:])
    smooth = gaussian_filter(white, sigma_pixels, mode="wrap")
    return smooth / smooth.std()


def galaxy(at, arcmin):
    return np.exp2(-((2 * separations(noise_alone().header, at) / arcmin) ** 2))


def measured(image, **options):
    return np.nanmin(pb.mosaic([image], **options).noise.data) * memo_power(0)


@pytest.mark.parametrize(
    "emission",
    [
        galaxy(POINTING, 12),
        galaxy(sky(150.2, 30.1), 15),
        0.01 * galaxy(POINTING, 15),
        -0.1 * galaxy(POINTING, 12),
        0.01 * ripples(25) * (ripples(25) > 0),
        0.03 * np.abs(ripples(1.5)) * (ripples(12, seed=6) > -0.1),
    ],
    ids=["galaxy", "off centre", "faint", "absorption", "ripples", "rough"],
)
def test_emission_does_not_count(emission):
    image = noise_alone()
    image.data += emission.astype("f4")
    assert measured(image) == pytest.approx(1e-3, rel=0.12)
    assert np.nanmin(pb.noise_image(image).data) == pytest.approx(1e-3, rel=0.12)


def test_emission_of_both_signs_that_leaves_no_sky():
    image = noise_alone()
    image.data += (0.01 * ripples(25)).astype("f4")
    with pytest.warns(pb.PrimaryBeamWarning, match="too little blank sky"):
        assert measured(image) == pytest.approx(1e-3, rel=0.05)


def test_noise_on_large_scales_does_count():
    image = noise_alone()
    image.data += (1e-3 * ripples(4)).astype("f4")
    assert measured(image) == pytest.approx(2**0.5 * 1e-3, rel=0.07)


@pytest.mark.parametrize("emission", [0, 0.01], ids=["alone", "with emission"])
def test_smoothing_scales_a_given_noise_whatever_the_emission(emission):
    image = noise_alone()
    image.data += (emission * ripples(25)).astype("f4")
    # In Jy/beam the area grows 9 times, and the noise's own 17 times.
    expected = 1e-3 * 9 / 17**0.5
    assert measured(image, noise=1e-3, restoring_beam="3arcmin") == pytest.approx(
        expected, rel=0.02
    )


def test_smoothing_lowers_white_noise_by_more():
    image = noise_alone()
    image.data = np.random.default_rng(0).normal(0, 1e-3, image.shape).astype("f4")
    mosaic, noise = pb.mosaic([image], noise=1e-3, restoring_beam="1.5arcmin")
    assert np.nanstd(mosaic.data / noise.data) == pytest.approx(1, abs=0.07)


def masked_to_a_source():
    image = observe(POINTING, [POINTING], sigma=1e-3, **OPTIONS)
    image.data[0, separations(image.header) > 1.3] = np.nan
    return image


def filled_with_rough_emission():
    return fits.PrimaryHDU(np.exp(ripples(1.5))[None].astype("f4") + 3, noise_alone().header)


@pytest.mark.parametrize("make", [masked_to_a_source, filled_with_rough_emission])
@pytest.mark.parametrize(
    "function", [lambda image, **more: pb.mosaic([image], **more), pb.noise_image]
)
def test_too_little_sky_draws_a_warning(make, function):
    with pytest.warns(pb.PrimaryBeamWarning, match="too little blank sky.*--noise"):
        function(make())
    function(make(), noise=1e-3)


def quantised(sigmas):
    image = noise_alone()
    step = np.float32(sigmas * 1e-3)
    image.data = (image.data / step).round() * step
    return image


@pytest.mark.parametrize("sigmas", [0.02, 0.2, 0.6])
def test_a_quantised_images_zeros_are_part_of_its_noise(sigmas):
    image = quantised(sigmas)
    assert measured(image) == pytest.approx(image.data.std(), rel=0.03)


@pytest.mark.parametrize("sigmas", [1, 3])
def test_coarse_steps_draw_a_warning(sigmas):
    image = quantised(sigmas)
    with pytest.warns(pb.PrimaryBeamWarning, match="coarsely quantised.*--noise"):
        assert measured(image) == pytest.approx(image.data.std(), rel=0.05)
