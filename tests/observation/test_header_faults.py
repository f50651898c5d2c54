"""Headers that say less, or other, than they seem to."""

import json

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import POINTING, expected_beam, make_hdu, make_header, memo_power, write


def test_numpy_numbers_in_cards():
    hdu = make_hdu(CROTA2=np.float32(30), OBSDEC=np.float32(30.125), CRPIX1=np.int64(9))
    expected = hdu.data / expected_beam(
        hdu.header, pointing=SkyCoord(150, 30.125, unit="deg", frame="fk5")
    )
    hdu.scale("int16", "minmax")
    assert_allclose(pb.correct(hdu).data, expected, rtol=1e-4)


def test_projp():
    expected = expected_beam(make_header(PV2_1=0.5, PV2_2=6.0))
    assert_allclose(pb.beam_image(make_hdu(PROJP1=0.5, PROJP2=6.0)).data, expected, rtol=1e-5)


def test_an_ecliptic_equinox():
    hdu = make_hdu(CTYPE1="ELON-SIN", CTYPE2="ELAT-SIN", EQUINOX=1950.0)
    at = SkyCoord(150, 30, unit="deg", frame=BarycentricMeanEcliptic(equinox="J1950"))
    assert_allclose(pb.beam_image(hdu, pointing=at).data[:, 20, 24], memo_power(0), rtol=1e-6)


OLD, GALACTIC = POINTING.fk4, POINTING.galactic
IN_B1950 = {"CRVAL1": OLD.ra.deg, "CRVAL2": OLD.dec.deg, "RADESYS": "FK4", "EQUINOX": 1950.0}
IN_GALACTIC = {"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN", "RADESYS": None, "EQUINOX": None}
IN_GALACTIC |= {"CRVAL1": GALACTIC.l.deg, "CRVAL2": GALACTIC.b.deg}
L_AND_B = {"OBSRA": GALACTIC.l.deg, "OBSDEC": GALACTIC.b.deg}
REGRID = {"HISTORY": 'imregrid(imagename="a", template="b")'}


@pytest.mark.parametrize(
    "cards",
    [
        IN_B1950 | {"ORIGIN": "CASA 6.7"},
        IN_B1950 | REGRID | {"CRVAL2": OLD.dec.deg + 0.1},
        REGRID | {"OBSRA": OLD.ra.deg, "OBSDEC": OLD.dec.deg},
        REGRID | L_AND_B,
        IN_GALACTIC | L_AND_B | {"ORIGIN": "CASA 6.7"},
        IN_GALACTIC | REGRID,
    ],
)
def test_casa_leaves_its_pointing_in_the_first_frame(cards):
    assert pb.describe(make_header(**cards)).pointing.separation(POINTING.icrs).arcsec < 0.1


def test_a_cut_out_beyond_the_beam_is_not_blamed_on_the_frame():
    place = {"CRVAL1": 230.0, "CRVAL2": 5.0, "OBSRA": 230.0, "OBSDEC": 5.0}
    corner = make_hdu((1, 6, 6), CDELT1=-1 / 240, CDELT2=1 / 240, CRPIX1=139, CRPIX2=139, **place)
    with pytest.raises(pb.PrimaryBeamError, match="no pixel inside") as refusal:
        pb.correct(corner)
    assert "frame" not in str(refusal.value)


def test_evla_before_the_upgrade():
    with pytest.warns(pb.PrimaryBeamWarning, match="2004, before the upgrade.*--beam"):
        pb.correct(make_hdu(TELESCOP="EVLA", DATE_OBS="2004-07-05"))
    assert pb.describe(make_header(TELESCOP="EVLA", DATE_OBS="2010-04-26")).beam == "perley2016"


def test_a_moment_map_of_a_wide_cube():
    history = ["taskname=tclean", "nchan = 100", 'immoments(imagename="a", moments=[0])']
    with pytest.warns(pb.PrimaryBeamWarning, match="about 0.1 GHz wide.*Correct the cube"):
        pb.correct(wide := make_hdu((1, 40, 48), HISTORY=history))
    assert pb.correct(wide, frequency=1.25 * u.GHz).header["PBCORR"]
    assert pb.correct(make_hdu((1, 40, 48), HISTORY=history, CDELT3=2e4)).header["PBCORR"]


def test_frequencies_on_one_side_of_the_reference():
    terms = [make_hdu((1, 40, 48)) for _ in range(2)]
    with pytest.warns(pb.PrimaryBeamWarning, match="one side of the reference"):
        pb.correct_taylor(terms, frequencies=[1.4, 1.6, 1.8] * u.GHz)


def test_a_residual_among_image_terms():
    terms = [make_hdu((1, 40, 48)), make_hdu((1, 40, 48), BUNIT="")]
    with pytest.raises(pb.PrimaryBeamError, match="not a term of the same image"):
        pb.correct_taylor(terms, frequencies=[1, 1.4] * u.GHz)


def test_info_gives_what_was_applied(tmp_path, capsys):
    at, out = SkyCoord(150.1, 30.1, unit="deg"), tmp_path / "out.fits"
    pb.correct_file(write(tmp_path / "a.fits"), out, beam="casa-airy", pointing=at, cutoff=0.3)
    assert main(["info", str(out), "--json"]) == 0
    said = json.loads(capsys.readouterr().out)
    assert [said[key] for key in said if key.startswith("applied")] == [
        "casa-airy",
        150.1,
        30.1,
        0.3,
    ]
    assert said["beam"] == "napier-rots"
    assert main(["info", str(write(tmp_path / "tile.fits", OBSERVER="VLASS"))]) == 0
    assert "no one pointing" in capsys.readouterr().out
