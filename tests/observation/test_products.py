"""Real products of CASA and WSClean, against the true fluxes of the simulated sources."""

import tarfile
import warnings

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import at_sources, ignoring_guesses

BAND = ["--frequencies", "1168MHz,1328MHz,1488MHz,1648MHz,1808MHz"]


@pytest.fixture
def product(shared, tmp_path):
    def find(name):
        (path,) = {
            p
            for suffix in ("", ".tar.gz")
            for p in sorted((shared / "cases").glob(f"products/*/{name}{suffix}"))[:1]
        }
        if path.suffix == ".fits":
            return path
        with tarfile.open(path) as archive:
            archive.extractall(tmp_path, filter="data")
        return tmp_path / name

    return find


@pytest.fixture(params=["", ".fits"])
def form(request):
    return request.param


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("fromcor.image", "already corrected"),
        ("divided.image", "already corrected"),
        ("mom1.image", "velocity"),
        ("mt.alpha", "spectral index"),
        ("cube.pb", "a beam"),
        ("cube.sumwt", "weights"),
        ("mt.image.tt1", "vlapb taylor"),
    ],
)
def test_refused(product, tmp_path, name, form, why):
    with pytest.raises(pb.PrimaryBeamError, match=why):
        pb.correct_file(product(name + form), tmp_path / "out.fits")


@pytest.mark.parametrize(
    ("name", "why"),
    [("linmos.image", "linearmosaic"), ("widemom0.image", "moment map of a cube about 0.8 GHz")],
)
def test_doubted(product, tmp_path, name, form, why):
    with pytest.warns(pb.PrimaryBeamWarning) as said:
        pb.correct_file(product(name + form), tmp_path / "out.fits")
    assert any(why in str(each.message) for each in said)


@pytest.mark.parametrize(
    ("name", "doubt", "fluxes"),
    [
        ("undone.image", None, [1, 1, 1]),
        ("undone.image.fits", None, [1, 1, 1]),
        ("b1950.image", None, [0.999, 0.986, 0.985]),  # regridding lowered the peaks
        ("b1950.image.fits", None, [0.999, 0.986, 0.985]),
        ("impopt.image", "optical velocity", [1, 1, 1]),
        ("uneven.image", "unevenly", [1, 1, 0.873]),
    ],
)
def test_fluxes(product, tmp_path, name, doubt, fluxes):
    with pytest.warns(pb.PrimaryBeamWarning, match=doubt) if doubt else warnings.catch_warnings():
        pb.correct_file(product(name), tmp_path / "out.fits", beam="casa")
    assert_allclose(at_sources(tmp_path / "out.fits", plane=2), fluxes, atol=0.004)


def test_an_export_of_a_concatenation_is_doubted(product):
    with pytest.warns(pb.PrimaryBeamWarning, match="imageconcat"):
        pb.describe(product("uneven.image.fits"))


def test_a_galactic_image_from_tclean(product, form):
    with ignoring_guesses():
        at = pb.describe(product("galclean.image" + form)).pointing.galactic
    assert_allclose([at.l.deg, at.b.deg], [198.15, 52.6], atol=1e-5)


@pytest.mark.parametrize(
    ("terms", "why"),
    [
        ("mvc.image.tt0 mvc.image.tt1", "mvc"),
        ("mt.image.tt0.fits mt.alpha.fits", "spectral index"),
        ("mt.image.tt0.fits mt.residual.tt1.fits", "name says residual"),
    ],
)
def test_terms_that_do_not_belong(product, tmp_path, capsys, terms, why):
    paths = [str(product(name)) for name in terms.split()]
    assert main(["taylor", *paths, *BAND, "--output", str(tmp_path / "out")]) == 1
    assert why in capsys.readouterr().err


@pytest.mark.filterwarnings(
    "ignore::spectral_cube.utils.SpectralCubeWarning", "ignore::ResourceWarning"
)
@pytest.mark.parametrize("name", ["ncp.image", "uneven.image", "impopt.image", "b1950.image"])
def test_a_folder_through_spectral_cube(product, tmp_path, name):
    with ignoring_guesses():
        pb.correct_file(folder := product(name), tmp_path / "out.fits")
        cube = pb.correct(SpectralCube.read(folder, format="casa_image"))
    expected = np.squeeze(fits.getdata(tmp_path / "out.fits"))
    assert_allclose(cube.unitless_filled_data[:].squeeze(), expected, rtol=2e-5)
