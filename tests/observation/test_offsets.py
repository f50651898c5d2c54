"""The distance from the beam's centre to an image."""

import astropy.units as u
import pytest

import astropy_vlapb as pb
from tests.helpers import make_header, memo_power


def test_a_narrow_beam_that_is_off_the_pointing_is_found_in_a_large_image():
    """It is 2 arcmin across, and lies between the pixels that are probed in any image."""
    header = make_header((1, 800, 800), CDELT1=-1 / 120, CDELT2=1 / 120, CRVAL3=4.4e10)
    beam = pb.VLAPrimaryBeam(1 * u.GHz, y_0=6)
    assert pb.beam_image(header, beam=beam).data[0, 412, 400] == pytest.approx(memo_power(0), 1e-3)
