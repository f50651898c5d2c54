import astropy.units as u
import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose

from astropy_vlapb import PrimaryBeamError, VLAPrimaryBeam
from tests.helpers import DIRECT, INVERSE, TABLE_1_P, TABLE_1_R, memo_power

AT_1_GHZ = VLAPrimaryBeam(1 * u.GHz)


def test_table_2():
    assert AT_1_GHZ.coefficients == INVERSE
    assert VLAPrimaryBeam(1 * u.GHz, form="direct").coefficients == DIRECT


def test_both_forms_follow_their_formula_to_their_limit():
    r = np.linspace(0, 60, 601)
    assert_allclose(AT_1_GHZ(r[:443], 0), memo_power(r[:443]), rtol=1e-12)
    direct = VLAPrimaryBeam(1 * u.GHz, form="direct")
    assert_allclose(direct(r, 0), np.where(r <= 40, polyval(r**2, DIRECT), 0), rtol=1e-12)


def test_half_power_point():
    assert AT_1_GHZ.radius(0.5).to_value(u.arcmin) == pytest.approx(22.133, abs=5e-4)


@pytest.mark.parametrize(
    ("mhz", "printed"),
    [
        (1400, "31.6"),
        (1420, "31.2"),
        (1465, "30.2"),
        (1665, "26.6"),
        (4885, "9.06"),
        (15035, "2.94"),
        (22485, "1.97"),
    ],
)
def test_table_3(mhz, printed):
    assert f"{VLAPrimaryBeam(mhz * u.MHz).fwhm.to_value(u.arcmin):.3g}" == printed


def test_rms_from_table_1():
    squares = np.sum((AT_1_GHZ(TABLE_1_R, 0) - TABLE_1_P) ** 2)
    assert round(100 * np.sqrt(squares / 4), 1) == 0.6
    assert round(100 * np.sqrt(squares / 9), 2) == 0.37


def test_the_two_slips():
    assert AT_1_GHZ.fwhm.value == pytest.approx(44.266, abs=1e-3)
    assert AT_1_GHZ(44.3, 0) == pytest.approx(0.027, abs=5e-4)
    assert AT_1_GHZ.radius(0.05).value == pytest.approx(41.0, abs=0.05)
    assert AT_1_GHZ.max_radius == 44.3 * u.arcmin


@pytest.mark.parametrize(("form", "peak"), [("inverse", 1 / INVERSE[0]), ("direct", DIRECT[0])])
def test_normalized_is_a_rescaled_copy(form, peak):
    beam = VLAPrimaryBeam(1 * u.GHz, form=form)
    assert_allclose(beam.normalized()(TABLE_1_R, 0), beam(TABLE_1_R, 0) / peak)
    assert beam(0, 0) == pytest.approx(peak)


@pytest.mark.parametrize(
    ("form", "coefficients", "end"),
    [
        ("direct", (1, -1 / 900), 30),  # zero
        ("direct", (1, -1e-3, 1e-3 / 1800), 30),  # minimum
        ("inverse", (1, 1e-2, -1e-2 / 1800), 30),  # minimum, with a pole beyond
        ("direct", (1, 0, -1 / 30**4), 30),  # flat top
        ("direct", (1, -1e-4), 70),  # limit
    ],
)
def test_custom_polynomial_ends_and_never_comes_back(form, coefficients, end):
    beam = VLAPrimaryBeam(1 * u.GHz, form=form, coefficients=coefficients, limit=70)
    assert beam.coefficients == pytest.approx(coefficients, rel=1e-14)
    assert beam.max_radius.value == pytest.approx(end)
    assert beam(end - 0.01, 0) > 0
    assert not beam(np.linspace(end + 0.01, 500), 0).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": "straight"}, "'inverse' or 'direct'"),
        ({"coefficients": (1,) * 6}, "up to five"),
        ({"coefficients": (1, np.nan)}, "finite"),
        ({"coefficients": DIRECT[1:]}, "start with a0"),
        ({"coefficients": (1, -1e-3)}, "pole.*form='direct'"),
        ({"limit": 0}, "limit must be"),
        ({"limit": 30 * u.arcmin}, "limit must be numbers of"),
        ({"scale": -1}, "scale must be positive"),
        ({"x_0": 1 * u.m}, "x_0 must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(PrimaryBeamError, match=message):
        VLAPrimaryBeam(1 * u.GHz, **options)
