import astropy.units as u
import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose

from astropy_vlapb import (
    CASAAiryBeam,
    Perley2000Beam,
    Perley2016Beam,
    PrimaryBeamError,
    PrimaryBeamWarning,
)
from tests.helpers import DATA, ignoring_guesses, read_csv

R = np.array([0, 10, 22, 30, 35.0])
ROWS_2016 = {
    1040: (1, -1.529e-3, 8.69e-7, -1.88e-10),
    1424: (1, -1.462e-3, 8.23e-7, -1.83e-10),
    1488: (1, -1.455e-3, 7.92e-7, -1.63e-10),
    2000: (1, -1.508e-3, 8.31e-7, -1.68e-10),
    2052: (1, -1.429e-3, 7.52e-7, -1.47e-10),
    3948: (1, -1.516e-3, 8.30e-7, -1.66e-10),
    10052: (1, -1.421e-3, 7.46e-7, -1.45e-10),
    19052: (1, -1.419e-3, 7.56e-7, -1.53e-10),
    43948: (1, -1.452e-3, 7.68e-7, -1.47e-10),
}


def at_r(beam):
    return beam(R / beam.frequency.value, 0)


def row(mhz):
    return polyval(R**2, ROWS_2016[mhz])


def test_interpolates_within_a_band():
    assert_allclose(at_r(Perley2016Beam(1440 * u.MHz)), 0.75 * row(1424) + 0.25 * row(1488))


@pytest.mark.parametrize(
    ("mhz", "held"),
    [(950, 1040), (2002, 2000), (2010, 2052), (4000, 3948), (18200, 19052), (49000, 43948)],
)
def test_holds_the_end_row_out_to_the_band_edge(mhz, held):
    assert_allclose(at_r(Perley2016Beam(mhz * u.MHz)), row(held))


@pytest.mark.parametrize(("mhz", "nearest"), [(1455, 1424), (1456, 1488), (10052, 10052)])
def test_nearest_row_with_ties_going_up(mhz, nearest):
    assert_allclose(at_r(Perley2016Beam(mhz * u.MHz, interpolation="nearest")), row(nearest))


def test_warns_once_outside_every_band():
    with pytest.warns(PrimaryBeamWarning, match="outside every VLA receiver band") as caught:
        power = Perley2016Beam([[0.8], [0.85]] * u.GHz)(R / 0.8, 0)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert_allclose(power[0], row(1040))


def test_unknown_interpolation():
    with pytest.raises(PrimaryBeamError, match="'linear' or 'nearest'"):
        Perley2016Beam(1 * u.GHz, interpolation="cubic")


@pytest.mark.parametrize("model", [Perley2000Beam, Perley2016Beam, CASAAiryBeam])
def test_never_rises_and_never_comes_back(model):
    ghz = np.geomspace(0.06, 50, 700)[:, None]
    with ignoring_guesses():
        power = model(ghz * u.GHz)(np.linspace(0, 200, 801) / ghz, 0)
    # CASA's Airy pattern ends just past its null.
    assert np.diff(power).max() <= (2e-4 if model is CASAAiryBeam else 0)
    assert power.min() == 0
    assert not power[:, -1].any()


def test_p_band_ends_at_its_minimum():
    beam = Perley2016Beam(344 * u.MHz)
    r = np.linspace(40, 70, 3001)
    power = polyval(r**2, (1, -0.974e-3, 4.09e-7, -0.76e-10, 0.53e-14))
    assert beam.max_radius.value * 0.344 == pytest.approx(r[power.argmin()], abs=0.01)


@pytest.mark.parametrize(
    ("ghz", "hwhm"),
    [(0.074, 26.34), (0.33, 26.14), (1.05, 26.14), (1.1, 21.73), (3, 21.53), (22, 21.17)],
)
def test_perley2000_takes_the_band_aips_does(ghz, hwhm):
    assert Perley2000Beam(ghz * u.GHz).radius(0.5).value * ghz == pytest.approx(hwhm, abs=0.006)


def test_perley2000_ends_where_aips_blanks():
    assert Perley2000Beam(1.5 * u.GHz).max_radius.value * 1.5 == pytest.approx(1800**0.5)


def test_casa_samples():
    rows = [r for r in read_csv(DATA / "casa" / "casa_pb_samples.csv") if float(r["casa_pb"]) > 0.1]
    hz, offset, casa = (
        np.array([float(r[key]) for r in rows])
        for key in ("frequency_hz", "offset_arcmin", "casa_pb")
    )
    with ignoring_guesses():
        jansky = Perley2016Beam(hz * u.Hz, interpolation="nearest")(offset, 0)
        airy = CASAAiryBeam(hz * u.Hz)(offset, 0)
    ours = np.where([r["telescope"] == "EVLA" for r in rows], jansky, airy)
    casa_is_right = np.abs(hz - 10052e6) > 64e6
    assert_allclose(ours[casa_is_right], casa[casa_is_right], atol=3e-4)


def test_every_2016_row_has_its_tabulated_width(shared):
    rows = read_csv(shared / "beams" / "perley2016_jvla.csv")
    ghz = np.array([float(r["frequency_mhz"]) for r in rows]) / 1000
    widths = Perley2016Beam(ghz * u.GHz).radius(0.5).value * ghz
    assert_allclose(widths, [float(r["hwhm"]) for r in rows], atol=0.0051)
