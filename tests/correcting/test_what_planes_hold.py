"""Which frequencies a plane holds, and whether it is a brightness at all."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.helpers import ignoring_guesses, make_hdu, memo_power, separations, write


def mean_beam(hdu, ghz, weights=None):
    return np.average(memo_power(np.multiply.outer(ghz, separations(hdu.header))), 0, weights)


def assert_has_beam(corrected, hdu, beam, rtol=1e-3):
    inner = beam > 0.4
    assert_allclose(corrected.data[:, inner], hdu.data[:, inner] / beam[inner], rtol)


@pytest.mark.parametrize("code", [6, 7, 8, 9, 10, 130])
def test_stokes_codes_of_other_quantities_are_refused(code):
    hdu = make_hdu((1, 3, 40, 48), CTYPE4="STOKES", CRVAL4=code, CRPIX4=1, CDELT4=1)
    with pytest.raises(pb.PrimaryBeamError, match="by its Stokes code"):
        pb.correct(hdu)


def test_faraday_depths_share_one_band():
    hdu = make_hdu(CTYPE3="FDEP", CUNIT3="rad/m^2", CRVAL3=-10.0, CDELT3=10.0)
    ghz = [1.0, 1.1, 1.9]
    with ignoring_guesses():
        corrected = pb.correct(hdu, frequencies=ghz * u.GHz)
    assert_has_beam(corrected, hdu, mean_beam(hdu, ghz))


def test_one_frequency_draws_a_warning_only_for_a_wide_cube():
    pb.correct(make_hdu(CRVAL3=1.4e9, CDELT3=1e6), frequency=1.4 * u.GHz)
    hdu = make_hdu(CRVAL3=1e9, CDELT3=5e8)
    with pytest.warns(pb.PrimaryBeamWarning, match="from 1 to 2 GHz, but all get the beam of 1.4"):
        corrected = pb.correct(hdu, frequency=1.4 * u.GHz)
    assert_has_beam(corrected, hdu, mean_beam(hdu, [1.4]))


def test_the_width_that_pybdsf_makes_up_is_no_band():
    stokes = {"CTYPE3": "STOKES", "CRVAL3": 1, "CDELT3": 1, "CUNIT3": None}
    spectrum = {"CTYPE4": "FREQ", "CRVAL4": 1.4e9, "CRPIX4": 1, "CDELT4": 3e8, "CUNIT4": "HZ"}
    pb.correct(make_hdu((1, 1, 40, 48), **stokes, **spectrum, RESTFRQ=1.4e9))
    with pytest.warns(pb.PrimaryBeamWarning, match="bandwidth"):
        pb.correct(make_hdu((1, 1, 40, 48), **stokes, **spectrum))


def test_wscleans_channel_images_weight_their_mfs_image(tmp_path):
    def save(name, ghz, width, weight):
        cards = {"ORIGIN": "WSClean", "CRVAL3": ghz * 1e9, "CDELT3": width * 1e9}
        hdu = make_hdu((1, 40, 48), WSCIMGWG=weight, **cards)
        hdu.header["HISTORY"] = "wsclean -channels-out 2 -join-channels a.ms"
        return hdu, write(tmp_path / f"a-{name}-image.fits", hdu)

    hdu, path = save("MFS", 1.5, 1.0, 10.0)
    save("0000", 1.25, 0.5, 9.0)
    with pytest.warns(pb.PrimaryBeamWarning, match="bandwidth"):  # one channel is missing
        pb.correct(path)
    save("0001", 1.75, 0.5, 1.0)
    ghz = np.linspace(1.005, 1.995, 100)
    beam = mean_beam(hdu, ghz, np.where(ghz < 1.5, 9, 1))
    assert_has_beam(pb.correct(path)[0], hdu, beam, rtol=3e-3)
    with fits.open(tmp_path / "a-0001-image.fits", "update") as hdus:
        del hdus[0].header["HISTORY"]
        hdus[0].header["HISTORY"] = "wsclean -channels-out 2 another.ms"
    with pytest.warns(pb.PrimaryBeamWarning, match="bandwidth"):
        pb.correct(path)
