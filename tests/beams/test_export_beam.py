"""Exported beams, evaluated as CASA's and AIPS's documentation say that they are."""

import re
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import asdf
import astropy.units as u
import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import DIRECT, INVERSE, ignoring_guesses, memo_power

R = np.linspace(0, 38, 381)
PERLEY_L_BAND = (1, -1.343e-3, 6.579e-7, -1.186e-10)  # as the help of AIPS's PBCOR gives it


def pbparm(text):
    assert re.fullmatch(r"PBPARM = [^,\n]+(, [^,\n]+){6}", text)
    return np.array(text.removeprefix("PBPARM = ").split(","), float)


def aips_power(text):
    return polyval(R**2, [1, *(pbparm(text)[2:] / [1e3, 1e7, 1e10, 1e13, 1e16])])


@pytest.fixture
def run_in_casa(monkeypatch):
    """Run a text with a stand-in for vpmanager, and return the method and arguments for EVLA."""

    def run(text):
        manager = Mock(spec=["reset", "setpbpoly", "setpbinvpoly", "setpbairy", "saveastable"])
        monkeypatch.setitem(sys.modules, "casatools", SimpleNamespace(vpmanager=lambda: manager))
        exec(text, {})
        _, old_vla, evla, saving = manager.method_calls
        assert evla.kwargs == old_vla.kwargs | {"telescope": "EVLA"}
        assert (old_vla.kwargs["telescope"], saving.args) == ("VLA", ("beam.tab",))
        assert (evla.kwargs.get("isthispb", "PB"), evla.kwargs["reffreq"]) == ("PB", "1.0GHz")
        return evla[0], evla.kwargs

    return run


def stated_error(warning):
    return float(re.search(r"off by up to (\d\.\d+)", str(warning.message))[1])


def test_perleys_fit_is_the_one_in_aips():
    text = pb.export_beam("perley2000", to="aips", frequency=1.5 * u.GHz)
    assert_allclose(pbparm(text), [0.05, 1, -1.343, 6.579, -1.186, 0, 0])


def test_the_frequency_chooses_the_band():
    text = pb.export_beam(pb.Perley2000Beam(1.5 * u.GHz), to="AIPS", frequency=6 * u.cm)
    assert_allclose(pbparm(text)[2:5], [-1.372, 6.940, -1.309])


def test_a_refitted_width_is_folded_in(run_in_casa):
    beam = pb.Perley2000Beam(1.5 * u.GHz, scale=1.05)
    expected = polyval((R / 1.05) ** 2, PERLEY_L_BAND)
    assert_allclose(aips_power(pb.export_beam(beam, to="aips")), expected, atol=1e-6)
    method, arguments = run_in_casa(pb.export_beam(beam, to="casa"))
    assert method == "setpbpoly"
    assert_allclose(polyval(R**2, arguments["coeff"]), expected, atol=1e-9)
    assert u.isclose(u.Quantity(arguments["maxrad"]), 1.5 * beam.max_radius)


@pytest.mark.parametrize(
    ("name", "method", "coefficients", "maxrad"),
    [
        ("napier-rots", "setpbinvpoly", INVERSE, 44.3),
        ("napier-rots-direct", "setpbpoly", DIRECT, 40),
    ],
)
def test_casa_holds_the_memos_fits_but_for_their_peak(
    run_in_casa, name, method, coefficients, maxrad
):
    with pytest.warns(
        pb.PrimaryBeamWarning, match=r"its peak of 1\.00[78]\d becomes 1\. "
    ) as caught:
        used, arguments = run_in_casa(pb.export_beam(name, to="casa"))
    assert used == method
    assert_allclose(arguments["coeff"], coefficients)
    assert u.Quantity(arguments["maxrad"]) == maxrad * u.arcmin
    assert stated_error(caught[0]) == pytest.approx(abs(coefficients[0] - 1), abs=2e-4)


def test_an_inverse_fit_in_aips_is_as_far_off_as_is_said():
    beam = pb.VLAPrimaryBeam(1 * u.GHz).normalized()
    with pytest.warns(pb.PrimaryBeamWarning, match="nearest polynomial") as caught:
        text = pb.export_beam(beam, to="aips")
    error = np.abs(aips_power(text) - memo_power(R) / memo_power(0)).max()
    assert stated_error(caught[0]) == pytest.approx(error, abs=1e-4)
    assert error < 0.01


def test_an_airy_pattern_is_a_dish_in_casa(run_in_casa):
    beam = pb.CASAAiryBeam(1.5 * u.GHz, scale=1.25)
    method, arguments = run_in_casa(pb.export_beam(beam, to="casa"))
    assert (method, arguments["dishdiam"], arguments["blockagediam"]) == (
        "setpbairy",
        "20m",
        "1.888m",
    )
    assert u.isclose(u.Quantity(arguments["maxrad"]), 1.25 * 0.8564 * u.deg)


@pytest.mark.parametrize(
    ("frequency", "ghz", "where"),
    [(1.5, np.linspace(0.9, 2.003, 200), "across L band"), ([1.4, 1.6], [1.4, 1.6], "from 1.4 to")],
)
def test_a_shape_that_changes_with_frequency(frequency, ghz, where):
    with pytest.warns(pb.PrimaryBeamWarning, match=f"changes with frequency.*{where}") as caught:
        text = pb.export_beam("perley2016", to="aips", frequency=frequency * u.GHz)
    assert_allclose(aips_power(text), pb.Perley2016Beam(1.5 * u.GHz)(R / 1.5, 0), atol=1e-6)
    true = pb.Perley2016Beam(ghz * u.GHz)(R[:, None] / ghz, 0)
    error = np.abs(aips_power(text)[:, None] - true).max()
    assert stated_error(caught[0]) == pytest.approx(error, rel=0.1)


def test_a_centre_that_is_off_the_pointing():
    beam = pb.Perley2000Beam(1.5 * u.GHz, x_0=0.6, y_0=0.8)
    with pytest.warns(pb.PrimaryBeamWarning, match="1 arcmin off") as caught:
        text = pb.export_beam(beam, to="aips")
    error = np.abs(aips_power(text) - polyval((R - 1.5) ** 2, PERLEY_L_BAND)).max()
    assert stated_error(caught[0]) == pytest.approx(error, abs=1e-3)


def test_a_beam_that_ends_early_sets_the_cutoff_in_aips():
    beam = pb.VLAPrimaryBeam(1 * u.GHz, form="direct", coefficients=[1, -1e-3], limit=20)
    assert pbparm(pb.export_beam(beam, to="aips"))[0] == 0.6


@pytest.mark.parametrize(
    ("beam", "to", "message"),
    [
        ("perley2016", "casa", "--frequency"),
        ("auto", "casa", "header"),
        ("napier-rots", "x", "aips"),
    ],
)
def test_refusals(beam, to, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.export_beam(beam, to=to)


def test_the_command_prints_one_line_for_a_saved_beam(tmp_path, capsys):
    path = tmp_path / "beam.asdf"
    asdf.AsdfFile({"beam": pb.Perley2000Beam(1.5 * u.GHz, x_0=1)}).write_to(path)
    assert main(["export", str(path), "--to", "aips", "--frequency", "5GHz"]) == 0
    printed = capsys.readouterr()
    assert printed.out == "PBPARM = 0.05, 1, -1.372, 6.94, -1.309, 0, 0\n"
    assert "off by up to" in printed.err


@pytest.mark.parametrize(
    ("name", "ghz"),
    [("napier-rots", 1.5), ("casa-airy", 1.5), ("perley2016", 0.074), ("perley2000", 0.074)],
)
def test_a_polynomial_for_aips_stays_below_its_cutoff(name, ghz):
    with ignoring_guesses():
        cutoff, _, *terms = pbparm(pb.export_beam(name, to="aips", frequency=ghz * u.GHz))
    r = np.arange(0, 5000, 0.05)
    is_kept = polyval(r**2, [1, *np.divide(terms, [1e3, 1e7, 1e10, 1e13, 1e16])]) >= cutoff
    assert np.count_nonzero(np.diff(is_kept)) == 1
