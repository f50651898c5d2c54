import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, vstack
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose
from scipy.special import j1

from astropy_vlapb import (
    CASAAiryBeam,
    Perley2016Beam,
    PrimaryBeamError,
    PrimaryBeamWarning,
    fit_beam,
    memo_samples,
    raster_offsets,
    read_samples,
)
from tests.helpers import DATA, DIRECT, INVERSE, TABLE_1_P, TABLE_1_R, ignoring_guesses, memo_power


def of_r(r, power, **more):
    return QTable({"R": np.asarray(r, float) * u.arcmin * u.GHz, "power": power, **more})


def raster(ghz=1.5, x_0=0, y_0=0, power=memo_power):
    table = raster_offsets(ghz * u.GHz)
    table["power"] = power(ghz * np.hypot(table["x"].value - x_0, table["y"].value - y_0))
    return table


def test_table_1():
    assert_allclose(memo_samples()["R"].to_value("arcmin GHz"), TABLE_1_R)
    assert_allclose(memo_samples()["power"], TABLE_1_P)


def test_direct_fit_gives_table_2():
    fit = fit_beam(memo_samples(), form="direct")
    assert_allclose(fit.beam.coefficients, DIRECT, rtol=1e-4)
    assert_allclose(fit.residuals, TABLE_1_P - polyval(TABLE_1_R**2, DIRECT), atol=2e-5)
    design = np.vander((TABLE_1_R / 40) ** 2, 4, increasing=True)
    scales = 40.0 ** -np.arange(0, 8, 2)
    textbook = np.linalg.inv(design.T @ design) * np.sum(fit.residuals**2) / 5
    assert_allclose(fit.covariance, textbook * np.outer(scales, scales), rtol=1e-8)


def test_inverse_fit_is_near_the_memos_and_no_worse():
    fit, r = fit_beam(memo_samples()), np.linspace(0, 40, 401)
    assert np.abs(fit.beam(r, 0) - memo_power(r)).max() < 0.006
    assert fit.rms <= np.sqrt(np.mean((memo_power(TABLE_1_R) - TABLE_1_P) ** 2))
    assert fit.beam.max_radius.value == pytest.approx(40)


@pytest.mark.parametrize("form", ["direct", "inverse"])
@pytest.mark.parametrize("degree", [2, 4, 6, 8])
def test_every_form_and_degree_falls_steadily(form, degree):
    with ignoring_guesses():
        fit = fit_beam(memo_samples(), form=form, degree=degree, hold_peak=True)
    assert len(fit.beam.coefficients) == len(fit.covariance) == degree // 2 + 1
    assert (fit.beam(0, 0), fit.errors["a0"]) == (1, 0)
    assert np.diff(fit.beam(np.linspace(0, 60, 601), 0)).max() <= 0
    assert fit.half_power_r == pytest.approx(22, abs=4 if degree == 2 else 1)


def test_several_frequencies_and_the_pointing():
    fit = fit_beam(vstack([raster(ghz, 0.4, -0.7) for ghz in (1.2, 1.5, 5)]), fit_pointing=True)
    assert_allclose(list(fit.parameters.values()), [*INVERSE, 0.4, -0.7], rtol=1e-6)
    assert_allclose(fit.beam(0.4, 5), memo_power(1.5 * 5.7))


def test_pointing_from_a_signed_cut():
    offset = np.linspace(-20, 20, 21)
    cut = QTable({"offset": offset / 60 * u.deg, "voltage": memo_power(2 * (offset - 0.5)) ** 0.5})
    fit = fit_beam(cut, frequency=2 * u.GHz, fit_pointing=True)
    assert fit.parameters["x_0"] == pytest.approx(0.5)
    assert "y_0" not in fit.parameters


def test_samples_past_the_main_lobe_are_counted():
    def airy(r):
        x = np.maximum(0.07467 * r, 1e-9)
        return (2 * j1(x) / x) ** 2

    table = raster(power=airy)
    r = 9.72 * np.hypot(table["m"], table["n"])
    table["power"][r > 50] = 0.3  # would wreck the fit
    fit = fit_beam(table, form="direct", degree=8)
    assert (fit.n_samples, fit.n_excluded) == (np.sum(r < 43.3), np.sum(r > 43.3))
    assert fit.half_power_r == pytest.approx(1.61634 / 0.07467, abs=0.01)
    assert fit.beam.limit == pytest.approx(r[r < 43.3].max())


def test_weights():
    r = np.linspace(0, 40, 30)
    power, sigma = memo_power(r), np.full(30, 0.01)
    power[9], sigma[9] = 0.5, 1e4
    assert_allclose(fit_beam(of_r(r, power, sigma=sigma)).beam.coefficients, INVERSE, rtol=1e-6)


@pytest.mark.parametrize(
    ("beam", "model"), [("perley2016", Perley2016Beam), ("casa-airy", CASAAiryBeam)]
)
def test_width_only(beam, model):
    table = vstack([raster(1.1), raster(3.0)])
    table["power"] = model(table["frequency"], scale=0.93, x_0=0.2)(table["x"], table["y"])
    fit = fit_beam(table, beam=beam, fit_pointing=True)
    assert type(fit.beam) is model
    assert_allclose(list(fit.parameters.values()), [0.93, 0.2, 0], atol=1e-7)
    assert fit.beam.scale.value == pytest.approx(0.93)


@pytest.mark.parametrize(
    ("count", "trials", "form", "with_sigma"),
    [
        (81, 300, "inverse", True),
        (81, 300, "direct", False),
        (40_000, 60, "inverse", False),
    ],
)
def test_errors_cover_the_truth(count, trials, form, with_sigma):
    rng = np.random.default_rng(134)
    truth = INVERSE if form == "inverse" else DIRECT
    side = np.linspace(-1, 1, round(count**0.5)) * (38.88 if form == "inverse" else 28)
    x, y = (grid.ravel() for grid in np.meshgrid(side, side))
    r = np.hypot(x - 0.3, y)
    clean = memo_power(r) if form == "inverse" else polyval(r**2, DIRECT)
    covered = []
    for _ in range(trials):
        table = QTable({"x": x * u.arcmin, "y": y * u.arcmin})
        table["power"] = clean + rng.normal(0, 0.005, count)
        if with_sigma:
            table["sigma"] = 0.005
        with ignoring_guesses():
            fit = fit_beam(table, form=form, frequency=1 * u.GHz, fit_pointing=True)
        miss = np.array(list(fit.parameters.values())) - [*truth, 0.3, 0]
        covered.append(np.abs(miss) < list(fit.errors.values()))
    assert_allclose(np.mean(covered, axis=0), 0.683, atol=3 * np.sqrt(0.683 * 0.317 / trials))


def test_a_channel_of_casas_2016_beam(shared):
    samples = read_samples(shared / "reference" / "evla_L_wide.pb.fits", channel=2)
    assert fit_beam(samples, form="direct").half_power_r == pytest.approx(20.99, abs=0.02)


def test_a_cube_of_casas_airy_beam():
    fit = fit_beam(read_samples(DATA / "casa" / "vla_L_hi.pb.fits"), beam="casa-airy")
    assert fit.parameters["scale"] == pytest.approx(1, abs=3e-4)


def test_an_upturn_ends_the_beam():
    r = np.linspace(0, 40, 41)
    with pytest.warns(PrimaryBeamWarning, match="turns up at R = 35"):
        fit = fit_beam(of_r(r, polyval(r**2, (1, -1.4e-3, 1.4e-3 / 2450))), form="direct", degree=4)
    assert fit.beam.max_radius.value == pytest.approx(35)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (of_r(TABLE_1_R / 60, TABLE_1_P), "Check the units"),
        (of_r(TABLE_1_R, TABLE_1_P * 0.8), "peaks at 0.8"),
        (of_r(TABLE_1_R, TABLE_1_P, sigma=[1e-4] * 9), "times the error bars"),
        (of_r([*TABLE_1_R, 7], [*TABLE_1_P, np.nan]), "Left out 1 row.*row 9"),
    ],
)
def test_doubts(samples, message):
    with pytest.warns(PrimaryBeamWarning, match=message):
        fit_beam(samples)


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (memo_samples()[:0], {}, "no numbers under R, power"),
        (memo_samples()[:2], {}, "Too few"),
        (memo_samples()[::2], {}, "too few"),
        (vstack([memo_samples()[::3]] * 5), {}, "degenerate"),
        (of_r([10] * 9, [0.9] * 9), {}, "degenerate"),
        (of_r(TABLE_1_R, [1.0] * 9), {}, "do not fall"),
        (of_r(TABLE_1_R, 1 + TABLE_1_R / 50), {}, "do not fall"),
        (of_r(TABLE_1_R, np.zeros(9)), {}, "degenerate|peak near"),
        (of_r(TABLE_1_R, TABLE_1_P * 100), {}, "peak near 10"),
        (of_r(TABLE_1_R, [0.7, 0.8, 0.95, *TABLE_1_P[3:]]), {}, "rises away"),
        (of_r(TABLE_1_R, TABLE_1_P, sigma=[0] * 9), {}, "sigma must be positive"),
        (memo_samples(), {"degree": 5}, "2, 4, 6 or 8"),
        (memo_samples(), {"form": "spline"}, "'inverse' or 'direct'"),
        (memo_samples(), {"fit_pointing": True}, "both sides"),
        (memo_samples(), {"beam": "perley2016"}, "--frequency"),
        (memo_samples(), {"beam": "napier-rots", "degree": 4}, "width-only"),
        (raster()["x", "y", "power"], {}, "need a frequency"),
        (raster(), {"frequency": 2 * u.GHz}, "their own frequencies"),
        (raster()["x", "power"], {}, "x and y"),
        ("samples.csv", {}, "read_samples"),
    ],
)
def test_refusals(samples, options, message):
    with pytest.raises(PrimaryBeamError, match=message):
        fit_beam(samples, **options)


def test_a_fit_that_does_not_converge(monkeypatch):
    from functools import partial

    from astropy_vlapb._fitting import solver

    monkeypatch.setattr(solver, "least_squares", partial(solver.least_squares, max_nfev=1))
    with pytest.raises(PrimaryBeamError, match="did not converge"):
        fit_beam(memo_samples())
