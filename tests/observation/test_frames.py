import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.helpers import ignoring_guesses, make_header

CARDS = {
    "icrs": {"RADESYS": "ICRS", "EQUINOX": None},
    "fk5": {},
    "galactic": {"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN"},
}


@pytest.mark.parametrize("frame", CARDS)
@given(longitude=st.floats(0, 360), latitude=st.floats(-90, 90))
def test_frames_agree_with_astropy(frame, longitude, latitude):
    place = {"CRVAL1": longitude, "CRVAL2": latitude, "OBSRA": None, "OBSDEC": None}
    header = make_header((1, 1, 1), **place, **CARDS[frame])
    truth = SkyCoord(longitude, latitude, unit="deg", frame=frame)
    with ignoring_guesses():
        assert pb.describe(header).pointing.separation(truth.icrs).arcsec < 1e-7
    assert_allclose(
        [offset.value for offset in pb.sky_offsets(header, pointing=truth)], 0, atol=1e-8
    )
