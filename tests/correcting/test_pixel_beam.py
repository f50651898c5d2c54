"""`PixelBeam` gives a source's true flux from a fit in pixels."""

import copy
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import fitting
from astropy.modeling.models import Const2D, Gaussian2D
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from tests.helpers import expected_beam, make_hdu, make_header, memo_power, overriding, separations

HEADER = make_header((3, 80, 96), CDELT1=-0.01, CDELT2=0.01)
ROWS, COLUMNS = np.indices((80, 96))
NEAR = np.hypot(COLUMNS - 70, ROWS - 50) < 8
X, Y = COLUMNS[NEAR].astype(float), ROWS[NEAR].astype(float)
TRUE_BEAM = expected_beam(HEADER, cutoff=0)[1]
SKY = Gaussian2D(2, 70, 50, 2.5, 2)(COLUMNS, ROWS)
SEEN = SKY * TRUE_BEAM

FITTERS = ["TRFLSQFitter", "DogBoxLSQFitter", "LMLSQFitter", "LevMarLSQFitter"]
FORMS = {
    "source * beam": lambda source, beam, level: source * beam,
    "beam * source": lambda source, beam, level: beam * source,
    "beam * source + level": lambda source, beam, level: beam * source + level,
    "level + source * beam": lambda source, beam, level: level + source * beam,
    "beam * (source + level)": lambda source, beam, level: beam * (source + level),
}


def guess(flux_unit=1, pixel=1):
    shape = [value * pixel for value in (69.5, 50.4, 2.2, 1.8)]
    return Gaussian2D(1.5 * flux_unit, *shape, name="source")


@pytest.mark.filterwarnings("ignore:Using LMLSQFitter for models with bounds")  # Gaussian2D's own
@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("flux_unit", "pixel"), [(1, 1), (u.Jy, 1), (u.Jy, u.pix)])
def test_the_true_flux(fitter, form, flux_unit, pixel):
    beam = pb.PixelBeam(HEADER, channel=1)
    model = FORMS[form](guess(flux_unit, pixel), beam, Const2D(0.01 * flux_unit))
    fitted = getattr(fitting, fitter)()(model, X * pixel, Y * pixel, SEEN[NEAR] * flux_unit)
    assert fitted["source"].amplitude.value == pytest.approx(2, rel=1e-4)
    assert_allclose(fitted(X * pixel, Y * pixel), SEEN[NEAR] * flux_unit, atol=1e-4)


@pytest.mark.filterwarnings("ignore:The fit may be unsuccessful")
@pytest.mark.parametrize(
    ("fitter", "options"),
    [("SLSQPLSQFitter", {"verblevel": 0}), ("SimplexLSQFitter", {"maxiter": 2000})],
)
def test_fitters_without_derivatives(fitter, options):
    model = guess() * pb.PixelBeam(HEADER, channel=1)
    fitted = getattr(fitting, fitter)()(model, X, Y, SEEN[NEAR], **options)
    assert fitted.amplitude_0.value == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    "cards",
    [
        {},
        {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CROTA2": 30.0},
        {"CTYPE1": "RA---NCP", "CTYPE2": "DEC--NCP"},
        {
            "CTYPE1": "GLON-CAR",
            "CTYPE2": "GLAT-CAR",
            "CRVAL1": 198.3,
            "CRVAL2": 0.0,
            "CRPIX2": -2080,
        },
        {"CTYPE1": "DEC--SIN", "CTYPE2": "RA---SIN", "CRVAL1": 30.0, "CRVAL2": 150.0},
    ],
)
def test_the_power_on_any_grid(cards):
    header = make_header(**cards)
    rows, columns = np.indices((40, 48))
    expected = expected_beam(header, cutoff=0)[2]
    assert expected.max() > 0.5
    assert_allclose(pb.PixelBeam(header, channel=2)(columns, rows), expected, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"beam": "casa-airy"},
        {"beam": pb.Perley2016Beam(1 * u.GHz, x_0=2, scale=1.1)},
        {"pointing": "150.1 30.1"},
        {"frequency": 2 * u.GHz},
        {"bandwidth": 0.8 * u.GHz},
        {"bandwidth": 0.8 * u.GHz, "spectral_index": -2},
        {"frequencies": [1, 1.6] * u.GHz, "weights": [1, 3]},
    ],
    ids=str,
)
def test_it_equals_the_image_of_the_beam(options):
    header = make_header((1, 40, 48))
    rows, columns = np.indices((40, 48))
    power = pb.PixelBeam(header, **options)(columns, rows)
    assert_allclose(power, pb.beam_image(header, cutoff=0, **options).data[0], atol=2e-6)
    assert np.abs(power - pb.PixelBeam(header)(columns, rows)).max() > 0.01


@pytest.mark.parametrize("options", [{}, {"estimate_jacobian": True}])
def test_its_width_can_be_freed(options):
    seen = 3 * memo_power(1.4 * separations(HEADER) / 1.07)
    inside = seen > 0.3
    beam = pb.PixelBeam(HEADER, channel=1, fixed={"scale": False})
    fitter = fitting.TRFLSQFitter()
    fitted = fitter(Const2D(2) * beam, COLUMNS[inside], ROWS[inside], seen[inside], **options)
    assert_allclose(fitted.parameters, [3, 1.07], rtol=1e-5)
    assert beam.scale.value == 1


def test_it_copies_and_pickles_without_pixels():
    beam = pb.PixelBeam(make_header((1, 4000, 4000)), bandwidth=0.5 * u.GHz, scale=1.1)
    power = beam(COLUMNS + 1960, ROWS + 1960)
    stored = pickle.dumps(beam)
    assert len(stored) < 5000
    for twin in (pickle.loads(stored), copy.deepcopy(beam), beam.copy()):
        assert_array_equal(twin(COLUMNS + 1960, ROWS + 1960), power)
    assert "napier-rots" in repr(beam)


def test_arrays_that_are_changed_in_place_are_not_remembered():
    beam = pb.PixelBeam(HEADER, channel=1)
    x = X.copy()
    beam(x, Y)[:] = 0
    assert_allclose(beam(x, Y), TRUE_BEAM[NEAR], atol=1e-6)
    x -= 10
    assert_allclose(beam(x, Y), TRUE_BEAM[ROWS[NEAR], COLUMNS[NEAR] - 10], atol=1e-6)


def test_it_is_zero_off_the_sky_and_nan_at_nan():
    assert_array_equal(
        pb.PixelBeam(HEADER, channel=0)([1e3, 1e5, np.nan], [0, 0, 0]), [0, 0, np.nan]
    )


def test_the_pixels_of_a_cutout_are_its_own():
    cube = SpectralCube.read(make_hdu((3, 80, 96), CDELT1=-0.01, CDELT2=0.01))
    beam = pb.PixelBeam(cube[1:, 40:60, 60:80], channel=0)
    assert beam(10, 10) == pytest.approx(TRUE_BEAM[50, 70], abs=1e-6)


def test_psf_photometry():
    psf = pytest.importorskip("photutils.psf")
    source = Gaussian2D(1, 0, 0, 2.5, 2)
    model = psf.make_psf_model(
        source * pb.PixelBeam(HEADER, channel=1),
        x_name="x_mean_0",
        y_name="y_mean_0",
        flux_name="amplitude_0",
        normalize=False,
    )
    photometry = psf.PSFPhotometry(model, fit_shape=11)
    found = photometry(SEEN, init_params=Table({"x": [69.6], "y": [50.3], "flux": [1.0]}))
    assert found["flux_fit"][0] == pytest.approx(2, rel=1e-4)


def test_a_width_must_be_positive():
    with pytest.raises(pb.PrimaryBeamError, match="scale must be positive"):
        pb.PixelBeam(HEADER, channel=0, scale=0)


def test_a_cube_needs_a_channel():
    with pytest.raises(pb.PrimaryBeamError, match="channel="):
        pb.PixelBeam(HEADER)


def test_a_corrected_image_would_be_corrected_twice():
    corrected = pb.correct(make_hdu(), pointing="150.1 30")
    with pytest.raises(pb.PrimaryBeamError, match="twice"):
        pb.PixelBeam(corrected, channel=0)
    with overriding():
        forced = pb.PixelBeam(corrected, channel=0, force=True)
    assert forced(20, 20) == pytest.approx(pb.beam_image(corrected).data[0, 20, 20], abs=1e-6)


def test_angles_are_not_taken_for_pixels():
    model = guess(u.Jy, u.arcmin) * pb.PixelBeam(HEADER, channel=1)
    data = (X * u.arcmin, Y * u.arcmin, SEEN[NEAR] * u.Jy)
    with pytest.raises(u.UnitsError, match="required input units of pix"):
        fitting.TRFLSQFitter()(model, *data)
    with pytest.raises(pb.PrimaryBeamError, match="beam_model"):
        fitting.TRFLSQFitter()(model + Const2D(0 * u.Jy), *data)


def test_a_tied_width_is_left_to_numerical_derivatives():
    assert pb.PixelBeam(HEADER, channel=0).fit_deriv is not None
    assert pb.PixelBeam(HEADER, channel=0, tied={"scale": lambda model: 1}).fit_deriv is None
