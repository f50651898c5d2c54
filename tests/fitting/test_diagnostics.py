"""A fit says when it is worse than it looks."""

import re

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import memo_power


def todays_beam():
    """Perley's (2016) polynomial for 1488 MHz."""
    r = np.linspace(0, 40, 41)
    power = 1 - 1.455e-3 * r**2 + 7.92e-7 * r**4 - 1.63e-10 * r**6
    power += np.random.default_rng(0).normal(0, 0.002, 41)
    return QTable({"offset": r / 1.5 * u.arcmin, "frequency": [1.5] * 41 * u.GHz, "power": power})


def test_the_better_form_is_named_and_then_draws_no_warning():
    with pytest.warns(pb.PrimaryBeamWarning, match="--form direct"):
        assert pb.fit_beam(todays_beam()).beam.form == "inverse"
    assert pb.fit_beam(todays_beam(), form="direct").rms < 0.002


def image_of_beam(ripple, noise):
    x, y = np.reshape(np.meshgrid(*[np.linspace(-25, 25, 70)] * 2), (2, -1))
    r = np.hypot(x, y)
    power = (
        memo_power(r) + ripple * np.sin(r / 4) + np.random.default_rng(1).normal(0, noise, r.size)
    )
    return QTable({"x": x * u.arcmin, "y": y * u.arcmin, "power": power})


@pytest.mark.parametrize(("ripple", "noise"), [(0.003, 0), (0.003, 0.002), (0, 0.002)])
def test_residuals_that_are_not_noise_widen_the_errors(ripple, noise):
    fit = pb.fit_beam(image_of_beam(ripple, noise), beam="napier-rots", frequency=1 * u.GHz)
    assert fit.residuals_are_noise == (not ripple) == ("not noise" not in repr(fit))
    assert abs(fit.parameters["scale"] - 1) < 3 * fit.errors["scale"] < (0.01 if ripple else 3e-4)


def test_what_is_shown(tmp_path, capsys):
    todays_beam().write(tmp_path / "a.ecsv")
    assert main(["fit", str(tmp_path / "a.ecsv"), "--form", "direct"]) == 0
    (fwhm,) = re.findall(r"FWHM +([\d.]+) arcmin at 1.5 GHz", capsys.readouterr().out)
    assert float(fwhm) == pytest.approx(2 * 20.95 / 1.5, abs=0.05)
    fit = pb.fit_beam(todays_beam(), form="direct")
    assert repr(fit).count("+/-") == 4
    above, below = fit.plot().axes
    assert "direct" in above.get_title()
    # At the centre, the curve's error is that of the constant term.
    assert abs(below.collections[0].get_paths()[0].vertices[0, 1]) == pytest.approx(
        fit.errors["a0"]
    )


def test_a_smooth_image_of_the_real_antennas(shared):
    samples = pb.read_samples(shared / "measured" / "evla_S_2948MHz_I.fits")
    fit = pb.fit_beam(samples, beam="perley2016")
    with pytest.warns(pb.PrimaryBeamWarning, match="--form direct"):
        inverse = pb.fit_beam(samples)
    assert not fit.residuals_are_noise
    assert fit.half_power_r == pytest.approx(inverse.half_power_r, rel=3 * fit.errors["scale"])


def test_the_plot_of_a_width_shows_the_published_beam():
    r = np.linspace(0, 35, 30)
    samples = Table({"R": r * u.arcmin * u.GHz, "power": memo_power(r / 1.05)})
    figure = pb.fit_beam(samples, beam="napier-rots").plot(figure=Figure())
    (line,) = [each for each in figure.axes[0].lines if "napier-rots" in each.get_label()]
    is_inside = line.get_xdata() < 40
    assert_allclose(line.get_ydata()[is_inside], memo_power(line.get_xdata()[is_inside]), rtol=1e-6)
