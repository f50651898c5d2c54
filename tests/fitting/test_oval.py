"""Fits of the oval, the fourfold term and the squint."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import QTable
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import make_hdu, pixel_coords
from tests.jansky import JANSKY, east_and_north

GHZ = 3.0
ROUND = Polynomial([1, 0, -1.498e-3, 0, 9.127e-7, 0, -2.866e-10, 0, 4.119e-14])
TERMS = {"e_c": -0.02, "e_s": 0.01, "d_c": -0.008, "d_s": 0.004, "s_c": 0.3, "s_s": 1.1}
# The fits of the holography that came with it: e_c, e_s, d_c, s_c and s_s, and the centre in R.
HOLOGRAPHY = {
    2564: (-0.0049, 0.0010, -0.0035, 0.261, 1.197, -0.188, -0.194),
    2948: (-0.0084, 0.0012, -0.0037, 0.237, 1.228, -0.034, -0.020),
    3972: (-0.0067, 0.0030, -0.0041, 0.251, 1.098, 0.294, -0.134),
}


def form(east, north, degrees=0, ghz=GHZ):
    r = np.hypot(east, north) * ghz
    phi = np.arctan2(east, north) - np.radians(degrees)
    e_c, e_s, d_c, d_s, s_c, s_s = TERMS.values()
    stretch = e_c * np.cos(2 * phi) + e_s * np.sin(2 * phi)
    stretch += (r / 30) ** 2 * (d_c * np.cos(4 * phi) + d_s * np.sin(4 * phi))
    slope = ROUND.deriv()(r)
    return ROUND(r) - r * slope * stretch, -slope * (s_c * np.cos(phi) + s_s * np.sin(phi))


def samples(degrees=None, noise=0.0, seed=0):
    north, east = np.mgrid[-8:9:2.0, -8:9:2.0].reshape(2, -1)
    powers = form(east, north, 0 if degrees is None else degrees)
    of_i, of_v = powers + np.random.default_rng(seed).normal(0, noise, (2, east.size))
    table = QTable({"x": east * u.arcmin, "y": north * u.arcmin, "power": of_i, "power_v": of_v})
    table["frequency"] = GHZ * u.GHz
    if degrees is not None:
        table["parallactic_angle"] = degrees * u.deg
    return table


def terms_of(values):
    return np.array([values[name] for name in TERMS])


@pytest.mark.parametrize("degrees", [None, 40, np.linspace(-50, 70, 81)], ids=np.size)
def test_the_terms_come_back(degrees):
    fit = pb.fit_beam(samples(degrees), oval=True, squint=True)
    assert_allclose(terms_of(fit.parameters), terms_of(TERMS), atol=1e-6)


def test_a_track_serves_all_samples():
    table = samples(40)
    del table["parallactic_angle"]
    fit = pb.fit_beam(table, oval=True, squint=True, track=40 * u.deg)
    assert_allclose(terms_of(fit.parameters), terms_of(TERMS), atol=1e-6)


def test_each_option_adds_only_its_own_terms():
    assert set(pb.fit_beam(samples(), oval=True).parameters) & set(TERMS) == set(list(TERMS)[:4])
    assert set(pb.fit_beam(samples(), squint=True).parameters) & set(TERMS) == {"s_c", "s_s"}


def test_the_errors_are_the_scatter():
    pulls = []
    for seed in range(40):
        fit = pb.fit_beam(samples(noise=0.005, seed=seed), oval=True, squint=True)
        pulls.append((terms_of(fit.parameters) - terms_of(TERMS)) / terms_of(fit.errors))
    assert np.std(pulls) == pytest.approx(1, abs=0.15)
    assert abs(np.mean(pulls)) < 0.2


def test_the_beam_is_saved_and_applied_with_a_track(tmp_path):
    samples().write(tmp_path / "samples.ecsv")
    saved = tmp_path / "beam.asdf"
    command = ["fit", tmp_path / "samples.ecsv", "--oval", "--squint", "--output", saved]
    assert main(list(map(str, command))) == 0
    image = make_hdu((2, 1, 40, 48), CDELT4=3, CRVAL3=3e9, CDELT1=-0.004, CDELT2=0.004, **JANSKY)
    found = pb.beam_image(image, beam=saved, track=25 * u.deg).data[:, 0]
    assert_allclose(found, form(*east_and_north(pixel_coords(image.header)), 25), atol=2e-5)


def test_the_picture_maps_the_residuals():
    figure = pb.fit_beam(samples(noise=0.005), oval=True, squint=True).plot()
    titles = {axes.get_title() for axes in figure.axes}
    plt.close(figure)
    assert {"Residual in I", "Residual in V"} <= titles


def along_one_line():
    table = samples()
    table["x"] = np.linspace(-10, 10, len(table)) * u.arcmin
    table["y"] = table["x"] / 3
    table["power"] = form(table["x"].value, table["y"].value)[0]
    return table


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (samples()["x", "y", "frequency", "power"], {"squint": True}, "without Stokes V"),
        (samples(), {"oval": True, "track": [0, 90] * u.deg}, "cannot fix e_c, e_s:"),
        (samples(), {"squint": True, "track": [0, 180] * u.deg}, "cannot fix s_c, s_s:"),
        (along_one_line(), {"oval": True}, "cannot fix e_c, e_s, d_c, d_s"),
        (pb.memo_samples(), {"oval": True}, "only a distance"),
        (samples(40), {"oval": True, "track": 1 * u.deg}, "their own parallactic angles"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.fit_beam(table, **options)


@pytest.mark.filterwarnings("ignore:The fitted polynomial turns up")
def test_samples_that_do_not_peak_at_one_are_doubted():
    table = samples()
    table["power"] *= 0.9
    with pytest.warns(pb.PrimaryBeamWarning, match="Normalise them"):
        pb.fit_beam(table, oval=True)


@pytest.mark.parametrize("mhz", HOLOGRAPHY)
def test_the_holography(shared, mhz):
    of_i, of_v = (
        pb.read_samples(shared / "measured" / f"evla_S_{mhz}MHz_{stokes}.fits") for stokes in "IV"
    )
    of_i["power_v"] = of_v["power"]
    found = pb.fit_beam(of_i, oval=True, squint=True, fit_pointing=True).parameters
    expected = HOLOGRAPHY[mhz]
    assert_allclose([found[name] for name in ("e_c", "e_s", "d_c")], expected[:3], atol=1e-4)
    assert_allclose([found["s_c"], found["s_s"]], expected[3:5], atol=1e-3)
    assert_allclose(np.array([found["y_0"], found["x_0"]]) * mhz / 1000, expected[5:], atol=5e-3)
