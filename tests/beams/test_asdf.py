import pickle
import sys

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from astropy.modeling.models import Const2D, Gaussian2D
from numpy.testing import assert_allclose, assert_array_equal

from astropy_vlapb import (
    CASAAiryBeam,
    Perley2000Beam,
    Perley2016Beam,
    PixelBeam,
    PrimaryBeamError,
    SpectralBeam,
    VLAPrimaryBeam,
    beam_image,
    beam_model,
)
from tests.helpers import DATA, expected_beam, make_hdu, make_header, memo_power

X = np.linspace(-30, 30, 41) * u.arcmin
# tests/data/beams_1.0.0 holds these as the first format saved them. Never rewrite those files.
MODELS = {
    "napier_rots": VLAPrimaryBeam(1.4 * u.GHz),
    "polynomial": VLAPrimaryBeam(
        21 * u.cm,
        form="direct",
        coefficients=(1, -1.3e-3, 6e-7),
        limit=31,
        x_0=0.01 * u.deg,
        name="refit",
        fixed={"c2": False, "x_0": False},
        bounds={"c2": (-2, None)},
    ),
    "perley2000": Perley2000Beam(5 * u.GHz, scale=1.1),
    "perley2016": Perley2016Beam(1450 * u.MHz, interpolation="nearest"),
    "casa_airy": CASAAiryBeam(1.5 * u.GHz, y_0=2),
    "compound": Gaussian2D(2 * u.Jy, *[1, 2, 9, 8] * u.arcmin) * VLAPrimaryBeam(1.4 * u.GHz)
    + Const2D(1 * u.Jy),
}


def save(path, **tree):
    asdf.AsdfFile(tree).write_to(path)
    return path


def load(path):
    with asdf.open(path, lazy_load=False) as file:
        return file["beam"]


def assert_same(loaded, model):
    assert repr(loaded) == repr(model)
    assert_array_equal(loaded(X, X / 3), model(X, X / 3))
    assert dict(loaded.fixed) == dict(model.fixed)
    assert {k: tuple(v) for k, v in loaded.bounds.items()} == dict(model.bounds)
    assert getattr(loaded, "coefficients", None) == getattr(model, "coefficients", None)


@pytest.mark.parametrize("name", MODELS)
def test_round_trip(tmp_path, name):
    assert_same(load(save(tmp_path / "b.asdf", beam=MODELS[name])), MODELS[name])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore::asdf.exceptions.AsdfPackageVersionWarning")
def test_files_of_format_1_still_open(name):
    assert_same(load(DATA / "beams_1.0.0" / f"{name}.asdf"), MODELS[name])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_models_pickled_by_the_first_release_still_load(name):
    models = pickle.loads((DATA / "release_0.1.0" / "models.pickle").read_bytes())
    assert_same(models[name], MODELS[name])


def test_all_free_and_many_frequencies(tmp_path):
    beam = Perley2016Beam(
        [[1.1], [3]] * u.GHz, fixed=dict.fromkeys(Perley2016Beam.param_names, False)
    )
    assert_same(load(save(tmp_path / "b.asdf", beam=beam)), beam)


def test_a_beam_fitted_to_bare_numbers(tmp_path):
    start = VLAPrimaryBeam(1 * u.GHz, fixed={"scale": False})
    fitted = TRFLSQFitter()(start, X.value, 0 * X.value, memo_power(X.value / 1.1))
    assert load(save(tmp_path / "b.asdf", beam=fitted)).fwhm.value == pytest.approx(
        48.693, abs=1e-3
    )


def test_a_tie_is_not_dropped_silently(tmp_path):
    with pytest.raises(PrimaryBeamError, match="tie"):
        save(tmp_path / "b.asdf", beam=VLAPrimaryBeam(1, tied={"y_0": lambda model: model.x_0}))


def test_a_file_as_the_beam(tmp_path):
    hdu, path = make_hdu(), save(tmp_path / "b.asdf", mine=MODELS["napier_rots"])
    assert_allclose(beam_image(hdu, beam=path).data, expected_beam(hdu.header), rtol=1e-5)


def test_files_that_hold_no_beam(tmp_path):
    with pytest.raises(PrimaryBeamError, match="holds 0 beams"):
        beam_image(make_hdu(), beam=save(tmp_path / "b.asdf", beam=MODELS["compound"]))
    path = save(tmp_path / "b.asdf", beam=MODELS["polynomial"])
    path.write_bytes(path.read_bytes().replace(b"form: direct", b"form: spline"))
    with pytest.raises(PrimaryBeamError, match="cannot be read as a saved beam"):
        beam_image(make_hdu(), beam=path)


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "asdf_astropy", None)
    with pytest.raises(PrimaryBeamError, match=r"astropy-vlapb\[asdf\]"):
        beam_image(make_hdu(), beam=DATA / "beams_1.0.0" / "perley2000.asdf")


@pytest.mark.parametrize(
    "name", ["napier-rots", "napier-rots-direct", "perley2000", "perley2016", "casa-airy"]
)
def test_a_name_means_one_beam_as_a_model_and_in_a_correction(name):
    assert (
        beam_image(make_hdu(), beam=beam_model(make_hdu(), beam=name, channel=0)).header["PBMODEL"]
        == name
    )


@pytest.mark.parametrize(
    "options",
    [
        {"beam": "casa", "bandwidth": 0.4 * u.GHz, "spectral_index": -1},
        {"beam": MODELS["polynomial"], "pointing": "150.1 30.1"},
        {"beam": MODELS["perley2016"], "frequencies": [1.1, 1.5] * u.GHz, "weights": [1, 3]},
    ],
    ids=["band", "moved", "weights"],
)
def test_a_model_in_pixels_keeps_its_grid_and_options(tmp_path, options):
    model = PixelBeam(make_header((1, 40, 48), CTYPE1="RA---NCP", CTYPE2="DEC--NCP"), **options)
    rows, columns = np.indices((40, 48))
    with asdf.open(save(tmp_path / "b.asdf", beam=model)) as file:
        loaded = file["beam"]
    assert_array_equal(loaded(columns, rows), model(columns, rows))


def test_a_model_of_a_spectrum_keeps_its_velocities_and_band(tmp_path):
    header = make_header(CTYPE3="VOPT", CUNIT3="m/s", CRVAL3=0.0, CDELT3=1e4, RESTFRQ=1.42e9)
    model = SpectralBeam(header, "150 30.25", bandwidth=0.4 * u.GHz)
    loaded = load(save(tmp_path / "b.asdf", beam=model))
    assert loaded(9000 * u.km / u.s) == model(9000 * u.km / u.s)


def test_a_negative_scale_from_an_earlier_release_opens_as_it_was_used(tmp_path):
    path = save(tmp_path / "b.asdf", beam=MODELS["perley2000"])
    stored = path.read_bytes()
    assert stored.count(b"value: 1.1") == 1
    path.write_bytes(stored.replace(b"value: 1.1", b"value: -1.1"))
    assert_same(load(path), MODELS["perley2000"])
