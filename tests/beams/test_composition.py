import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import LevMarLSQFitter, LMLSQFitter, TRFLSQFitter
from astropy.modeling.models import Const2D, Gaussian2D, Shift
from numpy.testing import assert_allclose

from astropy_vlapb import (
    CASAAiryBeam,
    Perley2000Beam,
    Perley2016Beam,
    PrimaryBeamError,
    VLAPrimaryBeam,
)
from tests.helpers import INVERSE, memo_power

Y, X = (grid.ravel() for grid in np.mgrid[-18:18:31j, -18:18:31j])
BEAM = memo_power(1.4 * np.hypot(X, Y))
SOURCE = 2 * np.exp(-((X - 9) ** 2) / 18 - (Y + 5) ** 2 / 8)
SHIFTED = memo_power(1.4 * np.hypot(X - 1, Y - 1) / 1.05)

FORMS = {
    "b*G": lambda b, g, c: b * g,
    "G*b": lambda b, g, c: g * b,
    "b*G+C": lambda b, g, c: b * g + c,
    "G*b+C": lambda b, g, c: g * b + c,
    "C+b*G": lambda b, g, c: c + b * g,
    "b*(G+C)": lambda b, g, c: b * (g + c),
    "C*b": lambda b, g, c: c * b,
}
fitters = pytest.mark.parametrize("fitter", [TRFLSQFitter, LMLSQFitter, LevMarLSQFitter])


def gaussian(unit):
    angles = ([8.5, -4.5, 2.7, 2.2] * u.arcmin).to(unit)
    unbounded = dict.fromkeys(["x_stddev", "y_stddev"], (None, None))  # as LMLSQFitter demands
    return Gaussian2D(1.5 * u.Jy, *angles, fixed={"theta": True}, bounds=unbounded)


def fit(model, data, unit, fitter=TRFLSQFitter):
    return fitter()(model, (X * u.arcmin).to(unit), (Y * u.arcmin).to(unit), data, maxiter=500)


def fluxes(model):
    return [getattr(model, n).quantity.to_value(u.Jy) for n in model.param_names if "ampl" in n]


@fitters
@pytest.mark.parametrize("unit", [u.deg, u.arcmin, u.arcsec])
@pytest.mark.parametrize("form", FORMS)
def test_recovers_the_true_flux(form, unit, fitter):
    data = FORMS[form](BEAM, SOURCE, 0.3) * u.Jy
    start = FORMS[form](VLAPrimaryBeam(1.4 * u.GHz), gaussian(unit), Const2D(0.1 * u.Jy))
    fitted = fit(start, data, unit, fitter)
    truth = [{"G": 2, "C": 0.3}[letter] for letter in form if letter in "GC"]
    assert_allclose(fluxes(fitted), truth, rtol=1e-5)
    assert_allclose(fitted(X * u.arcmin, Y * u.arcmin).value, data.value, atol=1e-5)


@pytest.mark.parametrize("model", [Perley2000Beam, Perley2016Beam, CASAAiryBeam])
def test_published_beams_fit_too(model):
    data = model(1.4 * u.GHz)(X, Y) * SOURCE * u.Jy
    fitted = fit(gaussian(u.deg) * model(1.4 * u.GHz) + Const2D(0.1 * u.Jy), data, u.deg)
    assert_allclose(fluxes(fitted), [2, 0], atol=1e-5)


@fitters
def test_freed_coefficients(fitter):
    free = dict.fromkeys(["c0", "c2", "c4", "c6", "c8"], False)
    start = VLAPrimaryBeam(1.4 * u.GHz, coefficients=(1, 1e-3, 2e-6), fixed=free)
    assert_allclose(fit(start, BEAM, u.deg, fitter).coefficients, INVERSE, rtol=1e-4)


def free_beam(**options):
    return VLAPrimaryBeam(
        1.4 * u.GHz, fixed={"x_0": False, "y_0": False, "scale": False}, **options
    )


def test_a_tie_is_honoured():
    tied = free_beam(x_0=0.1, tied={"y_0": lambda model: model.x_0.value})
    assert tied.fit_deriv is None
    assert_allclose(fit(tied, SHIFTED, u.arcmin).parameters[:4], [1, 1, 1.4, 1.05], rtol=1e-5)


def test_bounds_keep_their_unit_in_a_product():
    model = Const2D(1 * u.Jy) * free_beam(bounds={"x_0": (-0.5, 0.5)})
    fitted = fit(model, SHIFTED * u.Jy, u.deg)
    assert fitted.x_0_1.quantity.to_value(u.arcmin) == pytest.approx(0.5, abs=1e-3)


def test_bounds_keep_their_unit_in_a_sum():
    model = Const2D(1 * u.Jy) * free_beam(bounds={"x_0": (-0.5, 0.5)}) + Const2D(0 * u.Jy)
    fitted = fit(model, SHIFTED * u.Jy, u.deg)
    assert fitted.x_0_1.quantity.to_value(u.arcmin) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("fitter", [TRFLSQFitter, LevMarLSQFitter])
@pytest.mark.parametrize(
    ("frequency", "bounds"),
    [
        (1400 * u.MHz, (1300, 1450)),
        (1.4, (1300 * u.MHz, 1450 * u.MHz)),
        (21.4 * u.cm, (20.6753, 23)),
        (1.4 * u.GHz, (20.6753 * u.cm, None)),
    ],
)
def test_bounds_of_the_frequency_keep_their_unit(fitter, frequency, bounds):
    beam = VLAPrimaryBeam(frequency, bounds={"frequency": bounds}, fixed={"frequency": False})
    for true_ghz, expected in ((1.42, 1.42), (1.6, 1.45)):
        fitted = fit(beam, memo_power(true_ghz * np.hypot(X, Y)), u.deg, fitter)
        assert fitted.frequency.quantity.to_value(u.GHz) == pytest.approx(expected, rel=1e-4)


def test_bounds_follow_a_new_unit_and_bare_ones_in_megahertz_are_caught():
    beam = free_beam()
    beam.x_0.bounds = (-30 * u.arcsec, 0.1 * u.deg)
    assert beam.x_0.bounds == (-0.5, 6)
    beam.x_0 = 1 * u.arcsec
    assert_allclose(beam.x_0.bounds, (-30, 360))
    with pytest.raises(PrimaryBeamError, match="Give those a unit"):
        beam.frequency.bounds = (1300, 1500)
    with pytest.raises(PrimaryBeamError, match="bounds of y_0"):
        beam.y_0.min = 1 * u.kg


def test_a_coefficient_keeps_its_unit_and_the_peak_stays_positive():
    assert VLAPrimaryBeam(1, form="direct", c0=90 * u.percent)(0, 0) == pytest.approx(0.9)
    with pytest.raises(PrimaryBeamError, match="c2 must be finite and a plain number"):
        VLAPrimaryBeam(1, c2=1 * u.deg)
    start = VLAPrimaryBeam(1.4, form="direct", fixed={"c0": False})
    assert fit(start, -BEAM, u.arcmin).c0.value > 0


@fitters
def test_a_beam_fitted_to_bare_numbers_is_right_later(fitter):
    beam = fitter()(free_beam(), X, Y, SHIFTED)
    assert beam.fwhm.to_value(u.arcmin) == pytest.approx(1.05 * 44.266 / 1.4, rel=1e-4)
    data = SHIFTED * SOURCE * u.Jy
    assert_allclose(fluxes(fit(gaussian(u.deg) * beam, data, u.deg)), [2], rtol=1e-5)
    total = beam * gaussian(u.deg) + Const2D(0.1 * u.Jy)
    assert_allclose(fluxes(fit(total, data, u.deg)), [2, 0], atol=1e-5)
    total = gaussian(u.deg) * beam + Const2D(0.1 * u.Jy)
    assert_allclose(fluxes(fit(total, data, u.deg)), [2, 0], atol=1e-5)


def test_a_stripped_beam_refuses_angles():
    stripped = free_beam().without_units_for_data(x=1 * u.deg, y=1 * u.deg, z=1)
    assert stripped(0.2, 0) == pytest.approx(memo_power(12 * 1.4))
    with pytest.raises(PrimaryBeamError, match="stripped"):
        stripped(0.2 * u.deg, 0 * u.deg)


def test_x_and_y_in_different_units_are_refused():
    with pytest.raises(PrimaryBeamError, match="same unit"):
        TRFLSQFitter()(Const2D(1 * u.Jy) * free_beam(), X / 60 * u.deg, Y * u.arcmin, BEAM * u.Jy)


def test_units_behind_a_transform_are_refused():
    model = Shift(0 * u.arcmin) & Shift(0 * u.arcmin) | VLAPrimaryBeam(1.4)
    with pytest.raises(PrimaryBeamError, match="through a transform"):
        fit(model, BEAM, u.arcmin)
