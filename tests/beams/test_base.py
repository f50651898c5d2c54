import copy
import pickle
from functools import partial

import astropy.units as u
import numpy as np
import pytest
from astropy.convolution import discretize_model
from astropy.coordinates import SkyCoord
from astropy.modeling import Fittable2DModel, fix_inputs
from astropy.modeling.models import Const2D
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from regions import Regions

from astropy_vlapb import (
    CASAAiryBeam,
    Perley2000Beam,
    Perley2016Beam,
    PrimaryBeamError,
    VLAPrimaryBeam,
)
from tests.helpers import memo_power

MODELS = {
    "inverse": VLAPrimaryBeam,
    "direct": partial(VLAPrimaryBeam, form="direct", limit=39),
    "perley2000": Perley2000Beam,
    "perley2016": Perley2016Beam,
    "nearest": partial(Perley2016Beam, interpolation="nearest"),
    "airy": CASAAiryBeam,
}
X = np.linspace(-40, 40, 23)


@pytest.fixture(params=MODELS)
def model(request):
    return MODELS[request.param]


@given(
    st.floats(-60, 60),
    st.floats(-60, 60),
    st.floats(0.05, 50),
    st.sampled_from([u.deg, u.rad, u.arcsec]),
    st.sampled_from([u.Hz, u.MHz, u.cm]),
)
def test_any_units(x, y, ghz, angle, spectral):
    beam = VLAPrimaryBeam((ghz * u.GHz).to(spectral, u.spectral()), x_0=(2 * u.arcmin).to(angle))
    power = beam((x / ghz * u.arcmin).to(angle), y / ghz * u.arcmin)
    assert power == pytest.approx(memo_power(np.hypot(x - 2 * ghz, y)), rel=1e-9)


def test_shapes_and_special_values(model):
    beam = model(1.4 * u.GHz)
    assert isinstance(beam, Fittable2DModel)
    assert all(beam.fixed.values())
    assert isinstance(beam(1, 2), float)
    assert beam(X[:, None], X[:5]).shape == (23, 5)
    assert_array_equal(beam([np.nan, np.inf, 1e30], 0), [np.nan, 0, 0])


def test_large_arrays_equal_small_ones(model):
    beam = model(1.4 * u.GHz)
    y, x = np.mgrid[-30:30:211j, -30:30:203j]
    x[3, 4:6] = np.nan, np.inf
    by_row = [beam(*row) for row in zip(x, y, strict=True)]
    assert_allclose(beam(x.T, y.T).T, by_row, rtol=0, atol=1e-12)


def test_array_of_frequencies(model):
    frequencies = [1.1, 3.0, 9.0] * u.GHz
    beams = model(frequencies[:, None])
    assert_allclose(beams(X / 4, 1), [model(f)(X / 4, 1) for f in frequencies])
    assert_allclose(beams.fwhm.value[:, 0], [model(f).fwhm.value for f in frequencies])


def test_follows_a_new_frequency(model):
    beam = model(1.4 * u.GHz)
    beam.frequency = 6 * u.cm
    assert_allclose(beam(X / 5, 0), model(4.99654097 * u.GHz)(X / 5, 0), atol=1e-8)


@pytest.mark.parametrize(
    "bad", [0 * u.GHz, -1 * u.GHz, np.nan * u.Hz, np.inf * u.Hz, 0 * u.cm, 1 * u.kg]
)
def test_bad_frequency(model, bad):
    with pytest.raises(PrimaryBeamError, match="frequency"):
        model(bad)
    beam = model(1.4 * u.GHz)
    with pytest.raises(PrimaryBeamError, match="frequency"):
        beam.frequency = bad
    with pytest.raises(PrimaryBeamError, match="frequency"):
        (Const2D() * beam).frequency_1 = bad
    assert beam.frequency == 1.4 * u.GHz


def test_bare_frequency_means_gigahertz_and_hertz_is_caught():
    assert VLAPrimaryBeam(1.4).frequency == 1.4 * u.GHz
    with pytest.raises(PrimaryBeamError, match="Give it a unit"):
        VLAPrimaryBeam(1.4e9)


def test_frequency_spoilt_behind_the_checks_is_refused_on_use():
    beam = VLAPrimaryBeam(1.4 * u.GHz)
    beam.frequency.value = 0
    with pytest.raises(PrimaryBeamError, match="positive"):
        beam(0, 0)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_copy_and_pickle(model, clone):
    beam = model(1.4 * u.GHz, x_0=1, name="b", fixed={"x_0": False}, bounds={"x_0": (0, 2)})
    twin = clone(beam)
    assert repr(twin) == repr(beam)
    assert (twin.x_0.fixed, twin.y_0.fixed, twin.x_0.bounds) == (False, True, (0, 2))
    assert_array_equal(twin(X, X), beam(X, X))


def test_repr_and_str_show_settings():
    assert "form='direct', limit=39.0" in repr(MODELS["direct"](1 * u.GHz))
    assert "interpolation: nearest" in str(MODELS["nearest"](1 * u.GHz))


def test_astropy_tools():
    beam = VLAPrimaryBeam(2 * u.GHz)
    y, x = np.mgrid[:9, :7]
    expected = memo_power(2 * np.hypot(x, y))
    assert_allclose(beam.render(np.zeros((9, 7))), expected)
    assert_allclose(beam.render(coords=np.array([y, x])), expected)
    assert_allclose(discretize_model(beam, (0, 7), (0, 9)), expected)
    assert_allclose(fix_inputs(beam, {"y": 3 * u.arcmin})(x[0] * u.arcmin), expected[3])


@pytest.mark.parametrize("ghz", [1.41, 3.0])
def test_derivatives_match_finite_differences(model, ghz):
    beam = model(ghz * u.GHz, x_0=0.4, y_0=-0.3, scale=1.03)
    values = beam.parameters.copy()
    values[2] += 0.01  # off the tie between two rows
    x, y = np.append(X / ghz, 0.4), np.append(X[::-1] / 3, -0.3)
    for index, analytic in enumerate(beam.fit_deriv(x, y, *values)):
        step = 1e-6 * np.eye(len(values))[index]
        above, below = (beam.evaluate(x, y, *(values + sign * step)) for sign in (1, -1))
        assert_allclose(analytic, (above - below) / 2e-6, atol=1e-6)


def test_radius_inverts_the_model(model):
    beam = model(5 * u.GHz, scale=1.1)
    levels = np.array([0.9, 0.5, 0.1])
    assert_allclose(beam(beam.radius(levels), 0), levels)
    assert beam(beam.max_radius * 1.0001, 0) == 0
    assert beam.normalized()(0, 0) == pytest.approx(1)


@pytest.mark.parametrize("level", [1.1, 0.01, -1, np.nan])
def test_radius_of_a_level_never_reached(level):
    with pytest.raises(PrimaryBeamError, match="no radius"):
        VLAPrimaryBeam(1 * u.GHz).radius(level)


@pytest.mark.parametrize("format", ["ds9", "crtf"])
@pytest.mark.parametrize("frame", ["icrs", "fk4", "galactic"])
def test_region_round_trips(format, frame):
    pointing = SkyCoord(200, -20, unit="deg", frame=frame)
    region = VLAPrimaryBeam(2 * u.GHz).region(pointing)
    (back,) = Regions.parse(region.serialize(format=format), format=format)
    assert back.center.separation(pointing.icrs) < 0.01 * u.arcsec
    assert back.radius.to_value(u.arcmin) == pytest.approx(22.133 / 2, abs=1e-3)


def test_region_follows_the_centre_and_is_one_circle():
    pointing = SkyCoord(0, 0, unit="deg")
    centre = VLAPrimaryBeam(1 * u.GHz, x_0=3, y_0=-6).region(pointing).center
    assert_allclose([centre.ra.deg, centre.dec.deg], [0.05, -0.1], atol=1e-6)
    with pytest.raises(PrimaryBeamError, match="one frequency"):
        VLAPrimaryBeam([1, 2] * u.GHz).region(pointing)


def test_the_solid_angle_is_the_integral_of_the_power(model):
    beam = model([1.4, 3] * u.GHz, relative_width=1.1)
    for ghz, solid_angle in zip([1.4, 3], beam.solid_angle, strict=True):
        y, x = np.mgrid[-60:60:601j, -60:60:601j] / ghz
        total = model(ghz * u.GHz, relative_width=1.1)(x, y).sum() * (0.2 / ghz) ** 2
        assert solid_angle.to_value(u.arcmin**2) == pytest.approx(total, rel=5e-4)
