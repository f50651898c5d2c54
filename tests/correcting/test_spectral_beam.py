"""`SpectralBeam` gives a source's true spectrum from a fit to an uncorrected one."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import fitting
from astropy.modeling.models import Const1D, Gaussian1D, PowerLaw1D
from numpy.testing import assert_allclose
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from tests.helpers import make_hdu, make_header, memo_power, overriding

HEADER = make_header()
PLACE = "J2000 150 30.25"  # 15 arcmin from the pointing
GHZ = np.linspace(1, 2, 64)
SEEN = 2 * (GHZ / 1.5) ** -0.7 * memo_power(15 * GHZ)


def power_law(unit):
    reference = (1.5 * u.GHz).to(unit)
    return PowerLaw1D(1 * u.Jy, reference, 0, fixed={"x_0": True}, name="source")


@pytest.mark.parametrize("fitter", ["TRFLSQFitter", "LMLSQFitter", "LevMarLSQFitter"])
@pytest.mark.parametrize("beam_first", [False, True])
@pytest.mark.parametrize("source_unit", [u.GHz, u.MHz, u.Hz])
@pytest.mark.parametrize("data_unit", [u.GHz, u.Hz])
def test_the_true_flux_and_index(fitter, beam_first, source_unit, data_unit):
    beam = pb.SpectralBeam(HEADER, PLACE)
    model = beam * power_law(source_unit) if beam_first else power_law(source_unit) * beam
    frequencies = (GHZ * u.GHz).to(data_unit)
    fitted = getattr(fitting, fitter)()(model, frequencies, SEEN * u.Jy)
    assert fitted["source"].amplitude.quantity.to_value(u.Jy) == pytest.approx(2, rel=1e-5)
    assert fitted["source"].alpha.value == pytest.approx(0.7, abs=1e-5)
    assert_allclose(fitted(frequencies), SEEN * u.Jy, rtol=1e-5)


@pytest.mark.parametrize("form", ["sum * beam", "beam * sum", "product + level"])
def test_a_line_in_megahertz(form):
    seen = Gaussian1D(3, 1.7, 0.05)(GHZ) * memo_power(15 * GHZ)
    line = Gaussian1D(1 * u.Jy, 1690 * u.MHz, 40 * u.MHz, name="line")
    level = Const1D(0.1 * u.Jy)
    beam = pb.SpectralBeam(HEADER, PLACE)
    model = {
        "sum * beam": (line + level) * beam,
        "beam * sum": beam * (line + level),
        "product + level": line * beam + level,
    }[form]
    fitted = fitting.TRFLSQFitter()(model, GHZ * 1000 * u.MHz, seen * u.Jy)
    assert fitted["line"].amplitude.value == pytest.approx(3, rel=1e-5)


def test_bare_numbers_are_gigahertz():
    beam = pb.SpectralBeam(HEADER, PLACE)
    model = PowerLaw1D(1, 1.5, 0, fixed={"x_0": True}) * beam
    fitted = fitting.TRFLSQFitter()(model, GHZ, SEEN)
    assert_allclose([fitted.amplitude_0.value, fitted.alpha_0.value], [2, 0.7], rtol=1e-5)
    assert_allclose(fitted[1](GHZ * 1000 * u.MHz), memo_power(15 * GHZ), rtol=1e-5)
    with pytest.raises(pb.PrimaryBeamError, match="Bare frequencies mean GHz"):
        beam(GHZ * 1e9)


def test_its_width_can_be_freed():
    beam = pb.SpectralBeam(HEADER, PLACE, fixed={"scale": False})
    fitted = fitting.TRFLSQFitter()(Const1D(1) * beam, GHZ, 2 * memo_power(15 * GHZ / 1.05))
    assert_allclose(fitted.parameters, [2, 1.05, 1], rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"beam": "perley2016"},
        {"beam": pb.VLAPrimaryBeam(1 * u.GHz, y_0=3, scale=0.9)},
        {"pointing": "150.1 30.1"},
        {"bandwidth": 0.6 * u.GHz, "spectral_index": -1},
    ],
    ids=str,
)
def test_it_equals_the_image_of_the_beam(options):
    beam = pickle.loads(pickle.dumps(pb.SpectralBeam(HEADER, PLACE, **options)))
    power = beam([1.2, 1.4, 1.6] * u.GHz)
    assert_allclose(power, pb.beam_image(HEADER, **options).data[:, 30, 24], atol=1e-5)
    assert abs(power[1] - memo_power(21)) > 0.002


def test_a_position_outside_the_beam():
    with pytest.raises(pb.PrimaryBeamError, match="60.0 arcmin from the pointing"):
        pb.SpectralBeam(HEADER, "150 31")


def test_a_corrected_cube_would_be_corrected_twice():
    corrected = pb.correct(make_hdu())
    with pytest.raises(pb.PrimaryBeamError, match="twice"):
        pb.SpectralBeam(corrected, PLACE)
    with overriding():
        assert pb.SpectralBeam(corrected, PLACE, force=True)(1) == pytest.approx(memo_power(15))


def test_velocities_are_not_taken_for_frequencies():
    kms = u.km / u.s
    model = Gaussian1D(1 * u.Jy, 1.5 * kms, 1 * kms) * pb.SpectralBeam(HEADER, PLACE)
    with pytest.raises(u.UnitsError, match="required input units of GHz"):
        fitting.TRFLSQFitter()(model, GHZ * kms, SEEN * u.Jy)
    with pytest.raises(pb.PrimaryBeamError, match="with_spectral_unit"):
        fitting.TRFLSQFitter()(model + Const1D(0 * u.Jy), GHZ * kms, SEEN * u.Jy)


@pytest.mark.parametrize("convention", ["radio", "optical", "relativistic"])
@pytest.mark.parametrize("has_level", [False, True])
def test_a_line_on_its_cubes_own_velocity_axis(convention, has_level):
    ghz = np.linspace(1.2, 1.3, 41)
    cube = SpectralCube.read(make_hdu((41, 8, 8), CDELT3=2.5e6, RESTFRQ=1.42e9))
    cube = cube.with_spectral_unit(u.km / u.s, velocity_convention=convention)
    velocities = cube.spectral_axis
    beam = pb.SpectralBeam(cube, PLACE)
    assert_allclose(beam(velocities), memo_power(15 * ghz), atol=1e-5)
    assert_allclose(beam((ghz * u.GHz).to(u.cm, u.spectral())), beam(velocities))

    centre = velocities[20]
    seen = Gaussian1D(3 * u.Jy, centre, 2000 * u.km / u.s)(velocities) * memo_power(15 * ghz)
    model = Gaussian1D(1 * u.Jy, 1.01 * centre, 1500 * u.km / u.s) * beam
    if has_level:
        model += Const1D(0.1 * u.Jy)
    fitted = fitting.TRFLSQFitter()(model, velocities, seen)
    assert fitted.amplitude_0.value == pytest.approx(3, rel=1e-4)
    assert_allclose(fitted(velocities), seen, atol=1e-4)
    assert fitted[1](1.2) == pytest.approx(memo_power(18), abs=1e-5)


def test_a_wider_beam_over_a_band():
    beam = pb.SpectralBeam(HEADER, PLACE, bandwidth=1 * u.GHz, scale=1.2)
    assert beam(1.5) == pytest.approx(
        memo_power(15 * np.linspace(1, 2, 999) / 1.2).mean(), abs=2e-4
    )
    assert "scale=1.2" in repr(beam)


def test_evaluate_takes_any_unit():
    power = pb.SpectralBeam(HEADER, PLACE).evaluate(1400 * u.MHz, 1, 1 * u.GHz)
    assert power == pytest.approx(memo_power(21), abs=1e-5)


def test_an_image_without_a_frequency_is_given_one():
    header = make_header((40, 48))
    with pytest.raises(pb.PrimaryBeamError, match="no usable frequency"):
        pb.SpectralBeam(header, PLACE)
    beam = pb.SpectralBeam(header, PLACE, frequency=1.4 * u.GHz)
    assert beam(1.2) == pytest.approx(memo_power(18), abs=1e-5)


def test_one_wide_plane_draws_no_warning():
    beam = pb.SpectralBeam(make_header((1, 40, 48), CDELT3=6e8), PLACE)
    assert beam(1.2) == pytest.approx(memo_power(18), abs=1e-5)


def test_a_tied_width_is_left_to_numerical_derivatives():
    assert pb.SpectralBeam(HEADER, PLACE).fit_deriv is not None
    assert pb.SpectralBeam(HEADER, PLACE, tied={"scale": lambda model: 1}).fit_deriv is None
