import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from spectral_cube import SpectralCube

from astropy_vlapb import (
    PrimaryBeamError,
    PrimaryBeamWarning,
    attenuate,
    beam_image,
    correct,
    correct_taylor,
    response,
)
from astropy_vlapb._cli.main import main
from tests.helpers import (
    DATA,
    POINTING,
    ignoring_guesses,
    make_hdu,
    make_header,
    memo_power,
    pixel_coords,
    separations,
)

WIDE = {"CRVAL3": 1.5e9, "CDELT3": 1e9}
HEADER = make_header((1, 40, 48), **WIDE)
GHZ = np.linspace(1.05, 1.95, 10)
WEIGHTS = np.array([1, 2, 0, 1, 3, 1, 1, 2, 1, 0.5])
CASA_TERMS = [DATA / "casa" / f"evla_S_mtmfs.tt{n}.fits" for n in (0, 1)]
CASA_GHZ = np.arange(2.125, 4, 0.25)
# Column, row and spectral index of the sources of 1 Jy that CASA simulated.
CASA_SOURCES = [(64, 64, -0.7), (84, 72, 0.0), (40, 42, -0.7), (58, 106, -1.0)]


@pytest.mark.parametrize("index", [None, -2])
def test_band_average(index):
    ghz = np.linspace(1, 2, 4001)
    beams = memo_power(np.multiply.outer(ghz, separations(HEADER)))
    spectrum = ghz ** (index or 0)
    truth = np.trapezoid(beams.T * spectrum, ghz).T / np.trapezoid(spectrum, ghz)
    options = {"bandwidth": 1 * u.GHz, "spectral_index": index}
    hdu = make_hdu((1, 40, 48), **WIDE)
    assert_allclose(beam_image(hdu, cutoff=0, **options).data[0], truth, atol=1.5e-4)
    where = {"pointing": POINTING, "frequency": 1.5 * u.GHz, "beam": "napier-rots"}
    assert_allclose(response(pixel_coords(HEADER), **where, **options), truth, atol=1.5e-4)


def test_a_wide_plane_names_the_option():
    with pytest.warns(PrimaryBeamWarning, match="--bandwidth 0.16GHz"):
        correct(make_hdu((1, 40, 48), CRVAL3=1.5e9, CDELT3=-1.6e8))
    narrow = correct(make_hdu((1, 40, 48), CRVAL3=1.5e9, CDELT3=1.4e8))
    chosen = correct(make_hdu((1, 40, 48), **WIDE), bandwidth=0 * u.Hz)
    assert_array_equal(narrow.data, chosen.data)


def test_a_spectral_line_cube_takes_no_bandwidth():
    with pytest.raises(PrimaryBeamError, match="Leave it out"):
        correct(make_hdu((257, 4, 4), CDELT3=1e6), bandwidth=1 * u.MHz)


def imaged(sky):
    """Fit a polynomial to the attenuated spectrum at each pixel, as an imager does."""
    w = GHZ / 1.5 - 1
    beams = memo_power(np.multiply.outer(GHZ, separations(HEADER)))
    spectra = (np.polynomial.polynomial.polyval(w, sky)[:, None, None] * beams).reshape(len(w), -1)
    terms = np.polynomial.polynomial.polyfit(w, spectra, len(sky) - 1, w=np.sqrt(WEIGHTS))
    average = np.average(beams, axis=0, weights=WEIGHTS)
    return [fits.PrimaryHDU(term.reshape(1, 40, 48), HEADER) for term in terms], average


@pytest.mark.parametrize("sky", [(2, -1.4), (2, -1.4, 0.5), (1, 0.3, -0.2, 0.7)])
def test_a_polynomial_sky_comes_back_exactly(sky):
    terms, average = imaged(sky)
    result = correct_taylor(terms, frequencies=GHZ * u.GHz, weights=WEIGHTS, threshold=0)
    solved = np.isfinite(result.terms[0].data[0])
    assert solved[average > 0.15].all()
    assert not solved[average < 0.05].any()
    for term, truth in zip([*result.terms, result.alpha], [*sky, sky[1] / sky[0]], strict=True):
        assert_allclose(term.data[0][solved], truth, rtol=1e-6)
    assert (result.alpha.header["BUNIT"], result.terms[1].header["PBCORR"]) == ("", True)


def test_an_ill_conditioned_system_is_blanked():
    terms, average = imaged((2, -1.4, 0.5))
    result = correct_taylor(terms, frequencies=GHZ * u.GHz, weights=WEIGHTS, cutoff=0)
    tt0 = result.terms[0].data[0]
    assert np.isnan(tt0[average > 0]).any()
    assert_allclose(tt0[np.isfinite(tt0)], 2, rtol=1e-6)


def test_the_index_is_blank_in_the_noise():
    terms, _ = imaged((1, -1))
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 1, 40, 48))
    for term, own in zip(terms, noise, strict=True):
        term.data = own
    terms[0].data[0, 20, [20, 22]] = 0.04, 0.07
    options = {"frequencies": GHZ * u.GHz}
    assert np.argwhere(np.isfinite(correct_taylor(terms, **options).alpha.data[0])).tolist() == [
        [20, 22]
    ]
    assert np.isfinite(correct_taylor(terms, threshold=39 * u.mJy, **options).alpha.data).sum() == 2


@pytest.mark.parametrize("use_dask", [False, True])
@pytest.mark.filterwarnings("ignore::spectral_cube.utils.SpectralCubeWarning")
def test_cubes_as_terms(use_dask):
    cubes = [SpectralCube.read(term, use_dask=use_dask) for term in imaged((2, -1))[0]]
    terms, alpha = correct_taylor(cubes, frequencies=GHZ * u.GHz, weights=WEIGHTS)
    assert (type(alpha), alpha.unit, terms[1].unit) == (type(cubes[0]), u.one, u.Jy / u.beam)
    assert alpha[0].value[25, 30] == pytest.approx(-0.5)


@pytest.mark.parametrize("listed", [True, False])
def test_casas_simulation(tmp_path, capsys, listed):
    frequencies = ["--frequencies", ",".join(f"{f}GHz" for f in CASA_GHZ)] if listed else []
    prefix = tmp_path / "sky"
    arguments = ["taylor", *map(str, CASA_TERMS), "--output", str(prefix), "--beam", "casa"]
    assert main(arguments + frequencies) == 0
    assert ("sampled evenly" in capsys.readouterr().err) != listed
    tt0, alpha = (fits.getdata(f"{prefix}.{name}.fits")[0, 0] for name in ("tt0", "alpha"))
    for column, row, index in CASA_SOURCES:
        assert tt0[row, column] == pytest.approx(1, abs=0.045)
        assert alpha[row, column] == pytest.approx(index, abs=0.08)
    with fits.open(CASA_TERMS[0]) as first, fits.open(CASA_TERMS[1]) as second, ignoring_guesses():
        given = CASA_GHZ * u.GHz if listed else None
        in_memory = correct_taylor([first, second], frequencies=given, beam="casa")
    assert_array_equal(in_memory.terms[1][0].data, fits.getdata(f"{prefix}.tt1.fits"))


def test_terms_in_the_wrong_order_leave_no_files(tmp_path, capsys):
    assert main(["taylor", *map(str, CASA_TERMS[::-1]), "--output", str(tmp_path / "a")]) == 1
    assert "in order" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def term(**cards):
    return make_hdu(**{"shape": (1, 40, 48)} | WIDE | cards)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ([term()], {}, "Give 2 to"),
        ([term(HISTORY="nterms      = 3"), term()], {}, "nterms = 3"),
        ([term(), term(shape=(1, 40, 40))], {}, "same grid.*shape"),
        ([term(), term(CRPIX1=25.1)], {}, "same grid.*elsewhere"),
        ([term(), term(EQUINOX=1975.0)], {}, "same grid.*elsewhere"),
        ([term(), term(CRVAL3=1.6e9)], {}, "same grid.*GHz"),
        ([term(), term(PBCORR=True)], {}, "already corrected"),
        ([make_hdu(), make_hdu()], {}, "is a cube"),
        ([term(OBSDEC=40.0), term()], {}, "no pixel inside"),
        ([term(CDELT3=1.0), term()], {"frequencies": None}, "width"),
        ([term(), term()], {"frequencies": 1.5 * u.GHz}, "at least 2 different"),
        ([term(), term()], {"frequencies": GHZ * u.MHz}, "Check their unit"),
        ([term(), term()], {"weights": [1, 2]}, "each of the 10"),
        ([term(), term()], {"weights": -WEIGHTS}, "0 or more"),
        ([term(), term()], {"weights": "equal"}, "weights must be numbers"),
        ([term(), term()], {"weights": WEIGHTS, "frequencies": None}, "Weights need"),
        ([term(), term()], {"threshold": 1 * u.K}, "threshold"),
    ],
)
def test_refusals(terms, options, message):
    with pytest.raises(PrimaryBeamError, match=message):
        correct_taylor(terms, **{"frequencies": GHZ * u.GHz} | options)


def test_one_term_cannot_be_undone():
    result = correct_taylor([term(), term()], frequencies=GHZ * u.GHz)
    with pytest.raises(PrimaryBeamError, match="Taylor terms"):
        attenuate(result.terms[0])
