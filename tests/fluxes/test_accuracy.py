"""Fluxes against the truth, and errors against the scatter."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.modeling.fitting import TRFLSQFitter
from astropy.modeling.models import Const2D
from astropy.table import Table
from astropy.wcs import WCS
from numpy.testing import assert_allclose
from regions import CircleSkyRegion

import astropy_vlapb as pb
from tests.fluxes.skies import at, image, noise, seen
from tests.helpers import POINTING, memo_power
from tests.mosaic.skies import grid

# The primary beam is 36.9 arcmin wide at 1.2 GHz, and is 0.2 at 27 arcmin.
LOW_RESOLUTION = {"fwhm": 3.7, "cell": 0.8 / 60, "BMIN": 3.0 / 60, "BPA": 25.0}
LARGE = (9.2, 6.0, 60.0)
N_TRIALS = 300


def pixel_of(hdu, place):
    return np.array(WCS(hdu.header, fix=False).celestial.world_to_pixel(place))


@pytest.mark.parametrize("arcmin", [0, 18, 27])
@pytest.mark.parametrize("size", [(0, 0, 0), (2.0, 1.0, -30.0), LARGE])
def test_the_model_is_what_the_image_shows(arcmin, size):
    place = at(arcmin, 50)
    hdu = image([place], size=size, CROTA2=15.0, **LOW_RESOLUTION)
    x_0, y_0 = pixel_of(hdu, place)
    shape = {"major": size[0] * u.arcmin, "minor": 60 * size[1], "angle": size[2]}
    model = pb.ObservedSource(hdu, flux=1, x_0=x_0, y_0=y_0, **shape)
    y, x = np.indices(hdu.shape[1:])
    assert_allclose(model(x, y), hdu.data[0], atol=1.5e-3 * hdu.data.max())


@pytest.mark.parametrize("arcmin", [0, 18, 27])
@pytest.mark.parametrize("free", [(), ["position"], ["size"], ["position", "size"]], ids=str)
def test_a_point_without_noise(arcmin, free):
    place = at(arcmin, 200)
    start = place.directional_offset_by(0 * u.deg, 1 * u.arcmin) if "position" in free else place
    (row,) = pb.measure_flux(image([place], **LOW_RESOLUTION), start, free=free)
    assert row["flux"].to_value(u.Jy) == pytest.approx(1, abs=2e-4)
    assert SkyCoord(row["ra"], row["dec"]).separation(place).arcsec < 0.1
    assert row["beam_error"].value == pytest.approx(0.01 / memo_power(1.2 * arcmin), rel=1e-3)


@pytest.mark.parametrize("arcmin", [0, 18, 27])
@pytest.mark.parametrize("fwhm", [1.8, 3.7])
def test_a_large_source_without_noise(arcmin, fwhm):
    place = at(arcmin, 120)
    hdu = image([place], size=LARGE, fwhm=fwhm, cell=0.7 / 60)
    (row,) = pb.measure_flux(hdu, place, free=["position", "size"])
    assert row["flux"].value == pytest.approx(1, abs=0.003)
    found = [row["major"].to_value(u.arcmin), row["minor"].to_value(u.arcmin), row["angle"].value]
    assert_allclose(found, LARGE, rtol=0.005)

    size = {"major": LARGE[0] * u.arcmin, "minor": LARGE[1] * u.arcmin, "angle": LARGE[2]}
    assert pb.measure_flux(hdu, place, **size)["flux"].value == pytest.approx([1], abs=0.003)


@pytest.mark.parametrize("unit", [None, u.Jy / u.beam, u.mJy / u.beam])
def test_the_model_is_fitted_with_a_neighbour_and_a_background(unit):
    places = [at(20), at(22, 85)]
    hdu = image(places, **LOW_RESOLUTION)
    one = 1 if unit is None else u.Jy
    model = Const2D(0 * one / (1 if unit is None else u.beam))
    for x_0, y_0 in (pixel_of(hdu, place) for place in places):
        model += pb.ObservedSource(hdu, flux=0.3 * one, x_0=x_0, y_0=y_0)
    y, x = np.indices(hdu.shape[1:])
    data = hdu.data[0] + 0.01
    fitted = TRFLSQFitter()(model, x, y, data if unit is None else (data * u.Jy / u.beam).to(unit))
    assert_allclose([fitted[n].flux.quantity.to_value(u.Jy) for n in (1, 2)], 1, atol=2e-4)
    assert_allclose(u.Quantity(fitted(x, y), u.Jy / u.beam).value, data, atol=1e-3)


def test_a_freed_size_leaves_zero():
    hdu = image([at(15)], size=(2.0, 2.0, 0))
    x_0, y_0 = pixel_of(hdu, at(15))
    model = pb.ObservedSource(hdu, flux=500 * u.mJy, x_0=x_0, y_0=y_0)
    assert [name for name, is_fixed in model.fixed.items() if not is_fixed] == ["flux"]
    model.major.fixed = model.minor.fixed = False
    y, x = np.indices(hdu.shape[1:])
    fitted = TRFLSQFitter()(model, x, y, hdu.data[0] * u.Jy / u.beam)
    assert fitted.flux.quantity.to_value(u.Jy) == pytest.approx(1, abs=1e-3)
    assert_allclose([fitted.major.value, fitted.minor.value], 120, rtol=2e-3)


def trials(place, pointing=POINTING, sigma=0.01, wider=1.0, seed=0, size=(), **options):
    """A cube whose planes are all of one frequency and one sky, each with its own noise."""
    header = grid(pointing, shape=(1, 96, 96), **options)
    sky = seen(header, place, pointing, *size)
    header = grid(pointing, shape=(N_TRIALS, 96, 96), CDELT3=1e-3, **options)
    return fits.PrimaryHDU(sky + sigma * noise(header, seed, wider), header)


def assert_honest(found, truth, errors):
    pulls = u.Quantity((found - truth) / errors, u.one).value
    assert 0.88 < pulls.std() < 1.12
    assert abs(pulls.mean()) < 0.25


@pytest.mark.parametrize("wider", [1, 1.5])
def test_the_errors_of_a_point_and_of_a_region(wider):
    region = CircleSkyRegion(at(15), 4 * u.arcmin)
    table = pb.measure_flux(trials(at(15), wider=wider), [at(15), region])
    for place, truth in ((0, 1), (1, 1.005)):  # a sum is a little high on the beam's slope
        rows = table[table["place"] == place]
        assert_honest(rows["flux"], truth * u.Jy, rows["noise_error"])


def test_the_errors_of_a_free_position_and_size():
    cube = trials(at(15), sigma=0.004, wider=1.4, size=(3.0, 2.0, 30))
    table = pb.measure_flux(cube, at(15), free=["position", "size"])
    assert_honest(table["flux"], 1 * u.Jy, table["noise_error"])
    assert_honest(table["dec"], at(15).dec, table["dec_error"])
    assert_honest(table["major"], 3 * u.arcmin, table["major_error"])
    assert_honest(table["angle"], 30 * u.deg, table["angle_error"])


def test_the_errors_of_a_joint_fit_and_a_joint_region():
    cubes = [trials(at(10)), trials(at(10), at(22).fk5, sigma=0.02, wider=1.4, seed=1, fwhm=1.6)]
    table = pb.measure_flux(cubes, [at(10), CircleSkyRegion(at(10), 3.5 * u.arcmin)])
    for place in (0, 1):
        rows = table[table["place"] == place]
        assert_honest(rows["flux"], 1 * u.Jy, rows["noise_error"])
    alone = pb.measure_flux(cubes[0], at(10), channel=0)
    assert np.median(table["noise_error"][:N_TRIALS]) < alone["noise_error"][0]


@pytest.mark.filterwarnings("ignore::astropy_vlapb.PrimaryBeamWarning")
@pytest.mark.parametrize("from_mosaic", [False, True])
def test_the_pointings_that_casa_simulated(shared, from_mosaic, tmp_path):
    truth = Table.read(shared / "mosaic" / "sources.csv")
    places = SkyCoord(truth["ra_deg"][::3], truth["dec_deg"][::3], unit="deg", frame="fk5")
    images = sorted((shared / "mosaic").glob("open_p?.image.fits"))
    if from_mosaic:
        images = pb.mosaic_files(images, tmp_path / "field").image
    table = pb.measure_flux(images, places)
    assert np.all(np.abs(table["flux"].value - truth["true_jy"]) < 3 * table["flux_error"].value)
    assert_allclose(table["flux"].value, truth["true_jy"], rtol=0.015)
