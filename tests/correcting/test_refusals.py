import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.modeling.models import Const2D
from numpy.testing import assert_allclose

from astropy_vlapb import (
    PrimaryBeamError,
    PrimaryBeamWarning,
    VLAPrimaryBeam,
    attenuate,
    beam_image,
    correct,
)
from tests.helpers import POINTING, expected_beam, make_hdu, overriding


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"PBCORR": True}, "already corrected"),
        ({"HISTORY": "PBCOR RELEASE ='31DEC05 '"}, "already corrected"),
        ({"USEWEIGH": True}, "is a mosaic"),
    ],
)
def test_force_overrides(cards, message):
    hdu = make_hdu(**cards)
    with pytest.raises(PrimaryBeamError, match=f"{message}.*--force"):
        correct(hdu)
    with overriding():
        assert_allclose(correct(hdu, force=True).data, hdu.data / expected_beam(hdu.header), 1e-5)


def test_another_telescope_needs_a_named_beam():
    hdu = make_hdu(TELESCOP="WSRT")
    with pytest.raises(PrimaryBeamError, match="WSRT is not the VLA.*--beam"):
        correct(hdu, force=True)
    assert_allclose(beam_image(hdu, beam="napier-rots").data, expected_beam(hdu.header), 1e-5)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"CTYPE3": "SPECLNMF"}, "Obit spectral terms"),
        ({"CTYPE3": "VRAD", "CUNIT3": "m/s", "CRVAL3": 0.0}, "needs a rest frequency"),
        ({"CTYPE3": None}, "no spectral axis"),
        ({"CDELT3": None}, "CDELT3"),
        ({"CRVAL3": 0.0}, "gives 0 Hz"),
        ({"CRVAL3": 1.4, "CDELT3": 0.1, "CUNIT3": None}, "gives 1.4 Hz"),
        ({"CUNIT3": "km/s"}, "CUNIT3"),
        ({"CTYPE3": "FREQ-TAB"}, "in a table"),
        ({"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN"}, "no sky coordinates"),
        ({"CTYPE1": "RA---XYZ", "CTYPE2": "DEC--XYZ"}, "invalid sky coordinates"),
        ({"CDELT1": None}, "CDELT1"),
        ({"CDELT1": 0.0}, "pixel size is zero"),
        ({"CDELT1": 0.0, "PC1_1": 1.0}, "pixel size is zero"),
        ({"CDELT1": None, "PC1_1": 1.0}, "CDELT1"),
        ({"CRPIX2": "middle"}, "CRPIX2"),
        ({"CUNIT1": "parsec"}, "CUNIT1"),
        ({"PC1_3": 0.1}, "mixes its sky axes"),
        ({"RADESYS": "GAPPT"}, "RADESYS"),
        ({"OBSDEC": 35.0}, r"no pixel inside.*300\.0 arcmin"),
    ],
)
def test_headers(cards, message):
    with pytest.raises(PrimaryBeamError, match=message):
        correct(make_hdu(**cards), force=True)


def test_a_pointing_in_the_wrong_frame_gets_a_suggestion():
    b1950 = POINTING.fk4
    hdu = make_hdu(OBSRA=b1950.ra.deg, OBSDEC=b1950.dec.deg, CDELT1=-1e-3, CDELT2=1e-3)
    with pytest.raises(PrimaryBeamError, match=f'--pointing "B1950 {b1950.ra.deg:.6f}'):
        correct(hdu)


def test_one_pixel_inside_the_beam_is_enough():
    hdu = make_hdu((1, 1500, 1500), CDELT1=-0.02, CDELT2=0.02, CRVAL3=40e9, CRPIX1=333)
    assert np.isfinite(correct(hdu).data).sum() == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoff": -0.1}, "between 0 and 1"),
        ({"cutoff": 5}, "between 0 and 1"),
        ({"cutoff": np.nan}, "between 0 and 1"),
        ({"frequency": [1, 2] * u.GHz}, r"3 channel\(s\), but 2"),
        ({"frequency": 1.4}, "must have a unit"),
        ({"frequency": -1 * u.GHz}, "positive"),
        ({"pointing": "here"}, "SkyCoord"),
        ({"pointing": SkyCoord([1, 2], [1, 2], unit="deg")}, "one finite position"),
        ({"beam": "perley"}, "perley2016"),
        ({"beam": Const2D() * VLAPrimaryBeam(1)}, "not a compound"),
        ({"beam": VLAPrimaryBeam(1, x_0=[1, 2])}, "arrays"),
        ({"spectral_index": -0.7}, "bandwidth"),
        ({"bandwidth": 3 * u.GHz}, "below zero"),
        ({"bandwidth": 3 * u.cm}, "one frequency"),
    ],
)
@pytest.mark.parametrize("function", [correct, attenuate, beam_image])
def test_options(function, options, message):
    with pytest.raises(PrimaryBeamError, match=message):
        function(make_hdu(), **options)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"TELESCOP": None}, "the VLA is assumed"),
        ({"OBSRA": None, "OBSDEC": None}, r"\(CRVAL\) is taken"),
        ({"HISTORY": 'phasecenter = "J2000 10h +30d"'}, "phase centre.*--pointing"),
        ({"TELESCOP": "EVLA", "DATE_OBS": "2020", "CRVAL3": 6e8, "CDELT3": 1e7}, "outside every"),
        ({"CELLSCAL": "1/F"}, "CELLSCAL"),
        ({"DATE_OBS": "spring"}, "DATE-OBS"),
    ],
)
def test_a_guess_is_warned_of_once_and_recorded(cards, message):
    with pytest.warns(PrimaryBeamWarning, match=message) as caught:
        header = correct(make_hdu(**cards)).header
    assert [warning.filename for warning in caught] == [__file__]
    assert "vlapb warnings = " in str(header["HISTORY"])
