"""Fits to a pointing that CASA simulated and imaged, against its sources' true fluxes.

``pytest -s`` prints the errors that the manual's validation page quotes.
"""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.modeling.fitting import TRFLSQFitter
from astropy.modeling.models import Gaussian2D, PowerLaw1D
from astropy.wcs import WCS

import astropy_vlapb as pb
from tests.helpers import read_csv

SIGMA_PIXELS = 132 / 22 / 2.3548  # of the restoring beam
FREQUENCIES = [1168, 1488, 1808] * u.MHz
MIN_POWER = 0.2


@pytest.fixture
def sources(shared):
    """The pointing, and each source's position, pixel, true fluxes, index and power."""
    image = fits.PrimaryHDU(*fits.getdata(shared / "mosaic" / "open_p1.image.fits", header=True))
    rows = read_csv(shared / "mosaic" / "sources.csv")
    found = []
    for number in sorted({row["source"] for row in rows}, key=int):
        own = [row for row in rows if row["source"] == number]
        place = SkyCoord(float(own[0]["ra_deg"]), float(own[0]["dec_deg"]), unit="deg", frame="fk5")
        pixel = WCS(image.header, fix=False).celestial.world_to_pixel(place)
        power = np.array([pb.PixelBeam(image, channel=channel)(*pixel) for channel in range(3)])
        true = np.array([float(row["true_jy"]) for row in own])
        found.append((place, pixel, true, float(own[0]["spectral_index"]), power))
    return image, found


def fit_gaussian(plane, pixel, beam=None, fixed=()):
    """Return the amplitude, column and row of a source, fitted through a beam if one is given."""
    y, x = np.indices(plane.shape)
    near = np.hypot(x - pixel[0], y - pixel[1]) < 3 * SIGMA_PIXELS
    source = Gaussian2D(
        0.1, *pixel, SIGMA_PIXELS, 1.01 * SIGMA_PIXELS, fixed=dict.fromkeys(fixed, True)
    )
    model = source if beam is None else source * beam
    return TRFLSQFitter()(model, x[near], y[near], plane[near]).parameters[:3]


def at_a_fixed_position(plane, pixel, beam):
    return fit_gaussian(plane, pixel, beam, fixed=("x_mean", "y_mean"))[0]


def at_a_free_position(plane, pixel, beam):
    return fit_gaussian(plane, pixel, beam)[0]


def divided_after_the_fit(plane, pixel, beam):
    amplitude, x, y = fit_gaussian(plane, pixel)
    return amplitude / beam(x, y)


@pytest.mark.parametrize(
    ("flux_of", "tolerance"),
    [(at_a_fixed_position, 0.005), (divided_after_the_fit, 0.005), (at_a_free_position, 0.025)],
)
def test_fluxes_from_fits_in_pixels(sources, flux_of, tolerance):
    image, found = sources
    errors = []
    for _, pixel, true, _, power in found:
        if power.min() > MIN_POWER:
            for channel, plane in enumerate(image.data.squeeze()):
                beam = pb.PixelBeam(image, channel=channel)
                errors.append(flux_of(plane, pixel, beam) / true[channel] - 1)
    print(f"{flux_of.__name__}: {np.round(errors, 4)}")
    assert len(errors) == 12
    assert np.abs(errors).max() < tolerance


def test_fluxes_and_indices_from_fits_along_the_spectrum(sources):
    image, found = sources
    flux_errors = []
    index_errors = []
    for place, pixel, true, index, power in found:
        if power.min() > MIN_POWER:
            seen = [fit_gaussian(plane, pixel)[0] for plane in image.data.squeeze()] * u.Jy
            source = PowerLaw1D(0.1 * u.Jy, FREQUENCIES[1], 0, fixed={"x_0": True})
            fitted = TRFLSQFitter()(source * pb.SpectralBeam(image, place), FREQUENCIES, seen)
            flux_errors.append(fitted.amplitude_0.value / true[1] - 1)
            index_errors.append(-fitted.alpha_0.value - index)
    print(f"fluxes {np.round(flux_errors, 4)}, indices {np.round(index_errors, 4)}")
    assert len(flux_errors) > 2
    assert np.abs(flux_errors).max() < 0.01
    assert np.abs(index_errors).max() < 0.02
