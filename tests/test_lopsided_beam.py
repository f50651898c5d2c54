"""A beam that is not round, through everything that applies one.

It is a Gaussian that is narrower east to west, and stronger to the north. Its centre is off the
pointing, so that no swap or sign of the offsets can go unnoticed.
"""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.fitting import TRFLSQFitter
from astropy.table import Table
from numpy.testing import assert_allclose
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from astropy_vlapb._beams.laws import LAWS, Law
from astropy_vlapb._beams.profiles import Polynomial
from tests.helpers import GHZ, POINTING, make_hdu, make_header, pixel_coords, write
from tests.mosaic.skies import grid, sky

END_R = 60
X_0 = 3.0
Y_0 = -1.0
BAND_GHZ = np.array([1.0, 1.2, 1.5])
PLACES = sky([150.2, 149.8, 150.0, 150.0], [30.0, 30.0, 30.2, 29.8])


def lopsided(east_r, north_r):
    power = np.exp2(-((east_r / 18) ** 2) - (north_r / 26) ** 2) * (1 + north_r / 100)
    return np.where(np.hypot(east_r, north_r) < END_R, power, 0)


@pytest.fixture
def beam():
    class Lopsided(Law):
        kind = "lopsided"
        is_round = False

        def at(self, ghz):
            return Polynomial.from_terms([1, -1e-4], inverse=False, limit=END_R)

        def power(self, where, ghz):
            return lopsided(where.imag, where.real)

    model = pb.beam_model(make_hdu(), beam="lopsided", channel=0)
    model.x_0 = X_0 * u.arcmin
    model.y_0 = Y_0 * u.arcmin
    yield model
    del LAWS["lopsided"]


def offsets(coords, pointing=POINTING):
    separation = pointing.icrs.separation(coords.icrs).arcmin
    angle = pointing.icrs.position_angle(coords.icrs).rad
    return separation * np.sin(angle) - X_0, separation * np.cos(angle) - Y_0


def true_power(coords, ghz, pointing=POINTING):
    east, north = offsets(coords, pointing)
    return lopsided(np.multiply.outer(ghz, east), np.multiply.outer(ghz, north))


def above_cutoff(power):
    return np.where(power >= 0.05, power, np.nan)


def through_dask(hdu, tmp_path, **options):
    cube = SpectralCube.read(hdu, use_dask=True).rechunk((1, 15, 20))
    return pb.correct(cube, **options).unitless_filled_data[:]


def through_a_file(hdu, tmp_path, **options):
    pb.correct_file(write(tmp_path / "in.fits", hdu), tmp_path / "out.fits", **options)
    return fits.getdata(tmp_path / "out.fits")


def in_memory(hdu, tmp_path, **options):
    return pb.correct(hdu, **options).data


@pytest.mark.parametrize("route", [in_memory, through_dask, through_a_file])
def test_a_correction(beam, route, tmp_path):
    hdu = make_hdu()
    expected = hdu.data / above_cutoff(true_power(pixel_coords(hdu.header), GHZ))
    assert_allclose(route(hdu, tmp_path, beam=beam), expected, rtol=1e-5)


@pytest.mark.parametrize(
    "cards",
    [
        {"CDELT1": 0.025},
        {"CROTA2": 50.0},
        {
            "CTYPE1": "GLON-CAR",
            "CTYPE2": "GLAT-CAR",
            "CRVAL1": POINTING.galactic.l.deg,
            "CRVAL2": POINTING.galactic.b.deg,
        },
    ],
    ids=["flipped", "turned", "galactic"],
)
def test_it_lies_on_the_sky_whatever_the_grid(beam, cards):
    header = make_header(**cards)
    expected = true_power(pixel_coords(header), GHZ)
    assert_allclose(pb.beam_image(header, beam=beam, cutoff=0).data, expected, atol=1e-5)


def test_its_record_undoes_it(beam):
    hdu = make_hdu()
    undone = pb.attenuate(pb.correct(hdu, beam=beam)).data
    assert_allclose(undone[np.isfinite(undone)], hdu.data[np.isfinite(undone)], rtol=1e-5)


def test_its_mean_over_a_band(beam):
    header = make_header((1, 40, 48))
    band = {"frequencies": BAND_GHZ * u.GHz, "weights": [1, 2, 3], "cutoff": 0}
    expected = np.average(true_power(pixel_coords(header), BAND_GHZ), axis=0, weights=[1, 2, 3])
    assert_allclose(pb.beam_image(header, beam=beam, **band).data[0], expected, atol=1e-6)


def test_positions_and_catalogues(beam):
    options = {"beam": beam, "pointing": POINTING, "frequency": 1.2 * u.GHz}
    assert_allclose(pb.response(PLACES, **options), true_power(PLACES, 1.2))

    sources = Table({"at": PLACES, "flux": np.ones(4), "alpha": np.zeros(4)})
    corrected = pb.correct_catalogue(sources, image=make_hdu((1, 40, 48)), beam=beam)
    assert_allclose(corrected["flux_pbcor"], 1 / true_power(PLACES, 1.2))
    below, above = np.log(true_power(PLACES, 1.2 * np.exp([-0.01, 0.01])))
    assert_allclose(corrected["alpha_pbcor"], (below - above) / 0.02, rtol=0.01)


def test_a_pointing_error_follows_the_steepest_slope(beam):
    header = make_header((1, 12, 12), CDELT1=-0.04, CDELT2=0.04)
    coords = pixel_coords(header)
    east, north = 1.2 * np.array(offsets(coords))
    power = lopsided(east, north)
    slopes = (lopsided(east + 1e-6, north) - power, lopsided(east, north + 1e-6) - power)
    expected = 1.2 * np.hypot(*slopes) / 1e-6 / power

    options = {"beam": beam, "beam_error": 0, "pointing_error": 1 * u.arcmin, "cutoff": 0}
    assert_allclose(pb.flux_uncertainty(header, **options).data[0], expected, atol=1e-3)
    at_places = pb.flux_uncertainty(coords, pointing=POINTING, frequency=1.2 * u.GHz, **options)
    assert_allclose(at_places, expected, atol=1e-3)


def test_the_models_of_an_image(beam):
    hdu = make_hdu()
    expected = true_power(pixel_coords(hdu.header), GHZ[1])
    rows, columns = np.indices(expected.shape)
    assert_allclose(pb.PixelBeam(hdu, beam=beam, channel=1)(columns, rows), expected, atol=1e-7)
    assert_allclose(
        pb.beam_model(hdu, beam=beam, channel=1)(*pb.sky_offsets(hdu)), expected, atol=1e-7
    )
    assert_allclose(pb.SpectralBeam(hdu, PLACES[0], beam=beam)(GHZ), true_power(PLACES[0], GHZ))


def test_a_fit_finds_its_centre(beam):
    x, y = np.mgrid[-20:21:4, -20:21:4]
    start = beam.copy()
    start.x_0.fixed = False
    start.x_0 = 0 * u.arcmin
    fitted = TRFLSQFitter()(start, x, y, lopsided(1.2 * (x - X_0), 1.2 * (y - Y_0)))
    assert fitted.x_0.value == pytest.approx(X_0, abs=1e-5)


@pytest.mark.parametrize("use_dask", [False, True])
def test_a_mosaic(beam, use_dask):
    pointings = [POINTING, sky(150.2, 30.1)]
    cubes = []
    for at in pointings:
        header = grid(at, (3, 96, 96))
        hdu = fits.PrimaryHDU(true_power(pixel_coords(header), GHZ, at), header)
        cubes.append(SpectralCube.read(hdu, use_dask=use_dask))
    target = grid(sky(150.1, 30.05), (3, 40, 40))  # which both images cover
    image, noise = pb.mosaic(cubes, beam=beam, noise=1, target=target)

    assert_allclose(image.unitless_filled_data[:], 1, atol=1e-3)
    powers = np.array([true_power(pixel_coords(target), GHZ, at) for at in pointings])
    expected = np.nansum(above_cutoff(powers) ** 2, axis=0) ** -0.5
    assert_allclose(noise.unitless_filled_data[:], expected, rtol=1e-3)


def taylor_terms(at):
    """The imaged terms of a sky whose own are 2 and -1."""
    header = grid(at, (1, 64, 64))
    w = BAND_GHZ / 1.2 - 1
    spectra = (2 - w)[:, None, None] * true_power(pixel_coords(header), BAND_GHZ, at)
    terms = np.polynomial.polynomial.polyfit(w, spectra.reshape(len(w), -1), 1)
    return [fits.PrimaryHDU(term.reshape(1, 64, 64), header) for term in terms]


def test_taylor_terms_and_their_mosaic(beam):
    options = {"beam": beam, "frequencies": BAND_GHZ * u.GHz}
    corrected = pb.correct_taylor(taylor_terms(POINTING), **options).terms
    target = grid(sky(150.05, 30.02), (1, 30, 30))
    pointings = [corrected, taylor_terms(sky(150.1, 30.05))]
    joined = pb.mosaic_taylor(pointings, noise=1, target=target, **options).terms
    for tt0, tt1 in (corrected, joined):
        is_inside = np.isfinite(tt0.data)
        assert is_inside.mean() > 0.9
        assert_allclose(tt0.data[is_inside], 2, atol=1e-3)
        assert_allclose(tt1.data[is_inside], -1, atol=1e-3)
