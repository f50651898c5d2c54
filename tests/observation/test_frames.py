import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from astropy_vlapb._observation.frames import Frame


@pytest.mark.parametrize("frame", [Frame("icrs"), Frame("fk5", 2000.0), Frame("galactic")])
@given(longitude=st.floats(0, 360), latitude=st.floats(-90, 90))
def test_frames_agree_with_astropy(frame, longitude, latitude):
    truth = SkyCoord(longitude, latitude, unit="deg", frame=frame.name)
    position = frame.position(longitude, latitude)
    assert position.sky_coord().separation(truth.icrs).arcsec < 1e-7
    assert_allclose(frame.direction(position), truth.cartesian.xyz.value, atol=1e-12)
