"""The one parser of units, which options, FITS cards and tables share."""

import astropy.units as u
import pytest

from astropy_vlapb._quantities import common_unit, parse_unit, spectral_unit


@pytest.mark.parametrize(
    ("text", "unit"),
    [("mhz", u.MHz), ("MHZ", u.MHz), (" GHz ", u.GHz), ("MM", u.mm), ("KM/SEC", u.km / u.s)],
)
def test_spectral_units_ignore_case(text, unit):
    assert spectral_unit(text) == unit


def test_an_angle_is_no_spectral_unit():
    assert spectral_unit("deg") is None


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Degrees", u.deg),
        ("arc min", u.arcmin),
        ("'", u.arcmin),
        ("''", u.arcsec),
        ("arcmin*GHz", u.arcmin * u.GHz),
        ("arcmin x MHz", u.arcmin * u.MHz),
        ("%", u.percent),
        ("normalised", u.one),
    ],
)
def test_common_spellings(text, unit):
    assert common_unit(text) == unit


def test_other_units_are_left_to_astropy():
    assert common_unit("mJy") is None
    assert parse_unit("mJy") == u.mJy
    assert parse_unit("MJy") == u.MJy
    assert parse_unit("measured") is None
