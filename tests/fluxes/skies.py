"""Sources as an image shows them, by brute force: fine samples, times the beam, then smoothed."""

import astropy.units as u
import numpy as np
from astropy.io import fits
from scipy.ndimage import gaussian_filter

from tests.helpers import POINTING, memo_power, pixel_coords
from tests.mosaic.skies import grid

FWHM_PER_SIGMA = 2.354820045
_SIGMAS = np.arange(-4.5, 4.6, 0.25)


def at(arcmin, degrees=90, pointing=POINTING):
    return pointing.icrs.directional_offset_by(degrees * u.deg, arcmin * u.arcmin)


def _offsets(origin, coords):
    separation = origin.separation(coords.icrs).arcmin
    angle = origin.position_angle(coords.icrs).rad
    return separation * np.sin(angle), separation * np.cos(angle)


def _along_axes(east, north, degrees):
    sine, cosine = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    return east * sine + north * cosine, east * cosine - north * sine


def seen(header, place, pointing=POINTING, major=0.0, minor=0.0, angle=0.0):
    """The planes of a source of 1 Jy, whose own widths are in arcmin."""
    along, across = np.meshgrid(*(_SIGMAS if width else [0.0] for width in (major, minor)))
    shares = np.exp(-(along**2 + across**2) / 2).ravel()
    east, north = _along_axes(along * major, across * minor, angle) / np.array(FWHM_PER_SIGMA)
    samples = place.directional_offset_by(
        np.arctan2(east, north).ravel() * u.rad, np.hypot(east, north).ravel() * u.arcmin
    )
    ghz = (header["CRVAL3"] + header["CDELT3"] * np.arange(header["NAXIS3"])) / 1e9
    fluxes = memo_power(np.outer(ghz, samples.separation(pointing.icrs).arcmin)) * shares

    x, y = _offsets(place, pixel_coords(header))
    planes = np.zeros((len(ghz), *x.shape))
    for flux, x_0, y_0 in zip(fluxes.T / shares.sum(), east.ravel(), north.ravel(), strict=True):
        long, short = _along_axes(x - x_0, y - y_0, header["BPA"])
        squared = (long / header["BMAJ"]) ** 2 + (short / header["BMIN"]) ** 2
        planes += np.multiply.outer(flux, np.exp2(-4 * squared / 60**2))
    return planes


def noise(header, seed, wider=1.0):
    """Noise of sigma 1, which is correlated over some multiple of the restoring beam."""
    shape = (header["NAXIS3"], header["NAXIS2"], header["NAXIS1"])
    sigma = wider * header["BMAJ"] / abs(header["CDELT2"]) / FWHM_PER_SIGMA / 2**0.5
    white = np.random.default_rng(seed).normal(size=shape)
    return gaussian_filter(white, (0, sigma, sigma), mode="wrap") * 2 * np.pi**0.5 * sigma


def image(places, pointing=POINTING, sigma=0.0, seed=0, size=(), **options):
    header = grid(pointing, **{"shape": (1, 128, 128)} | options)
    data = sum(seen(header, place, pointing, *size) for place in places)
    return fits.PrimaryHDU(data + sigma * noise(header, seed), header)
