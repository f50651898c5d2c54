"""Every function that takes an image takes a path, and what is no image gets advice."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import Cutout2D
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from tests.helpers import EXAMPLE, GHZ, expected_beam, make_hdu, make_header, write


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
@pytest.mark.parametrize(
    "function", [pb.correct, pb.attenuate, pb.beam_image, pb.flux_uncertainty, pb.noise_image]
)
def test_a_path_is_like_its_hdu_list(function, name, tmp_path):
    hdu = make_hdu()
    hdu.data[:] = np.random.default_rng(0).normal(size=hdu.shape)
    result = function(str(write(tmp_path / name, hdu)))
    assert isinstance(result, fits.HDUList)
    assert_array_equal(result[0].data, function(hdu).data)


def test_a_path_keeps_its_restoring_beams(tmp_path):
    pb.correct(EXAMPLE).writeto(tmp_path / "a.fits")
    assert_array_equal(fits.getdata(tmp_path / "a.fits", "BEAMS"), fits.getdata(EXAMPLE, "BEAMS"))


def test_a_path_to_a_compressed_extension(tmp_path):
    hdu = make_hdu(dtype="i2")
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(hdu.data, hdu.header)]).writeto(
        tmp_path / "a.fits"
    )
    result = pb.correct(tmp_path / "a.fits")
    assert_allclose(result[1].data, hdu.data / expected_beam(hdu.header), rtol=1e-5)


def test_a_paths_name_is_evidence(tmp_path):
    with pytest.raises(pb.PrimaryBeamError, match="already corrected"):
        pb.correct(write(tmp_path / "a.image.pbcor.fits"))


def test_a_mosaic_of_paths(tmp_path):
    hdus = [make_hdu(OBSDEC=dec, BMAJ=0.1, BMIN=0.1) for dec in (29.9, 30.1)]
    paths = [write(tmp_path / f"{number}.fits", hdu) for number, hdu in enumerate(hdus)]
    assert_array_equal(pb.mosaic(paths, noise=1).image[0].data, pb.mosaic(hdus, noise=1).image.data)
    with pytest.raises(pb.PrimaryBeamError, match="twice"):
        pb.mosaic([paths[0], paths[0]], noise=1)


def test_taylor_terms_by_their_paths(tmp_path):
    hdus = [make_hdu((1, 40, 48), CDELT3=4e8) for _ in range(2)]
    hdus[1].data *= -0.5
    paths = [write(tmp_path / f"a.tt{order}.fits", hdu) for order, hdu in enumerate(hdus)]
    options = {"frequencies": [1, 1.2, 1.4] * u.GHz, "threshold": 0}
    alpha = pb.correct_taylor(paths, **options).alpha
    assert_array_equal(alpha[0].data, pb.correct_taylor(hdus, **options).alpha.data)


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        (np.ones((4, 4)), "PrimaryHDU"),
        (make_header(), "A header has no pixels"),
        ([make_hdu()], "one image at a time"),
        (Cutout2D(np.ones((4, 4)), (2, 2), 2), "NDData.cutout.data"),
        (Table({"a": [1]}), "correct_catalogue"),
        (SpectralCube.read(make_hdu())[:, 2, 2], "SpectralBeam"),
    ],
)
def test_what_is_no_image_is_told_how_to_become_one(given, advice):
    with pytest.raises(pb.PrimaryBeamError, match=advice):
        pb.correct(given)


@pytest.mark.filterwarnings("ignore:The image is one plane 0.2 GHz wide")
@pytest.mark.parametrize("saved", [False, True])
def test_a_channel_is_advised_its_own_frequency(saved):
    hdu = make_hdu(RESTFRQ=GHZ[0] * 1e9)
    cube = SpectralCube.read(hdu).with_spectral_unit(u.km / u.s, velocity_convention="radio")
    plane = cube[2].hdu if saved else cube[2]
    with pytest.raises(pb.PrimaryBeamError, match=r"describe\(cube\).frequencies\[k\]") as refusal:
        pb.correct(plane)
    assert "1.2GHz" not in str(refusal.value)
    expected = (hdu.data / expected_beam(hdu.header))[2]
    assert_allclose(
        pb.correct(plane, frequency=pb.describe(cube).frequencies[2]).data, expected, 1e-5
    )
    assert_allclose(pb.correct(cube[2:3]).unitless_filled_data[0], expected, 1e-5)


def test_a_moment_is_still_offered_the_rest_frequency():
    cube = SpectralCube.read(make_hdu(RESTFRQ=1.42e9))
    with pytest.raises(pb.PrimaryBeamError, match="--frequency 1.42GHz"):
        pb.correct(cube[1:].moment0())
