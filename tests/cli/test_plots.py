import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import QTable
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from astropy_vlapb import (
    Perley2016Beam,
    PrimaryBeamError,
    VLAPrimaryBeam,
    fit_beam,
    memo_samples,
    plot_beam,
)
from astropy_vlapb._cli.main import main
from tests.helpers import TABLE_1_P, expected_beam, make_hdu, memo_power, write


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_profiles():
    ax = plot_beam(VLAPrimaryBeam(2 * u.GHz, x_0=5), Perley2016Beam([1, 3] * u.GHz, name="new"))
    assert [line.get_label() for line in ax.lines[1:]] == ["new, 1 GHz", "new, 3 GHz"]
    offset, power = ax.lines[0].get_data()
    assert_allclose(power, memo_power(2 * offset))
    with pytest.raises(PrimaryBeamError, match="models"):
        plot_beam("perley2016")


def test_fit():
    fit = fit_beam(memo_samples())
    above, below = fit.plot().axes
    assert_allclose(above.lines[0].get_ydata().astype(float), TABLE_1_P)
    assert_allclose(
        above.lines[-1].get_ydata(), memo_power(above.lines[-1].get_xdata()), atol=0.006
    )
    assert_allclose(below.lines[-1].get_ydata().astype(float), fit.residuals)


@pytest.mark.parametrize("blank", [False, True])
def test_correction_shows_the_middle_channel(tmp_path, monkeypatch, blank):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: figures.append(f) or save(f, *a, **k))
    hdu = make_hdu((2, 3, 40, 48), CRPIX1=20)
    hdu.data[0, 1] *= np.nan if blank else 1
    paths = [write(tmp_path / "in.fits", hdu), tmp_path / "out.fits", "--plot", tmp_path / "p.png"]
    assert main(["correct", *map(str, paths)]) == 0
    panels = [ax for ax in figures[0].axes if ax.images]
    before, beam, after = (ax.images[0].get_array().filled(np.nan) for ax in panels)
    assert_allclose(before, hdu.data[0, 1])
    assert_allclose(beam, expected_beam(hdu.header)[1], rtol=1e-5)
    assert_allclose(after, before / beam, rtol=1e-5)
    assert_allclose(panels[0].lines[0].get_xydata(), [[19, 20]], atol=1e-6)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("count", "has_bars"), [(50, True), (2000, False)])
def test_error_bars_are_drawn_only_for_few_samples(count, has_bars):
    r = np.linspace(0, 38, count)
    samples = {"r": r * u.arcmin * u.GHz, "power": memo_power(r), "sigma": np.full(count, 0.01)}
    above, _ = fit_beam(QTable(samples)).plot().axes
    assert above.containers[0].has_yerr == has_bars
