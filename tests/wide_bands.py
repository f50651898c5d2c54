"""Wide-band images as an imager would fit them, made without the package."""

import numpy as np
from astropy.io import fits
from scipy.ndimage import gaussian_filter

from tests.helpers import memo_power, pixel_coords
from tests.mosaic.skies import grid

GHZ = np.linspace(1.05, 1.95, 10)
EVEN = np.ones(10)
LOW_FLAGGED = np.array([0, 0, 0, 1, 1, 2, 2, 1, 1, 1.0])
HIGH_FLAGGED = np.array([2, 1, 1, 1, 2, 1, 1, 0, 0, 0.0])


def power_law(index):
    return (GHZ / 1.5) ** index


def linear(tt0, tt1):
    return tt0 + tt1 * (GHZ / 1.5 - 1)


def channels(header, at, spectrum, sources=(), scale=1.0):
    """What each frequency shows of a flat sky, or else of point sources."""
    coords = pixel_coords(header).icrs
    if not sources:
        beams = memo_power(np.multiply.outer(GHZ, coords.separation(at.icrs).arcmin) / scale)
        return spectrum[:, None, None] * beams
    planes = np.zeros((len(GHZ), *coords.shape))
    for source in sources:
        shape = np.exp2(-((2 * coords.separation(source.icrs).deg / header["BMAJ"]) ** 2))
        seen = spectrum * memo_power(GHZ * source.icrs.separation(at.icrs).arcmin / scale)
        planes += np.multiply.outer(seen, shape)
    return planes


def channel_noise(header, weights, seed):
    """Noise that is as smooth as the beam, and whose weighted mean has a sigma of 1."""
    width = header["BMAJ"] / header["CDELT2"] / 2.355 / 2**0.5
    white = np.random.default_rng(seed).normal(size=(len(GHZ), header["NAXIS2"], header["NAXIS1"]))
    smooth = gaussian_filter(white, (0, width, width), mode="wrap")
    sigma = np.sqrt(weights.sum() / np.where(weights > 0, weights, np.inf))
    return smooth / smooth.std() * sigma[:, None, None]


def image_terms(
    at, weights, spectrum, n_terms=2, ghz=1.5, sources=(), scale=1.0, sigma=0, seed=0, **options
):
    """The terms of a weighted polynomial fit about a frequency. One term is the plain mean."""
    options = {"shape": (1, 48, 48), "CRVAL3": ghz * 1e9, "CDELT3": 1e9} | options
    header = grid(at, **options)
    planes = channels(header, at, spectrum, sources, scale)
    if sigma:
        planes += sigma * channel_noise(header, weights, seed)
    flat = planes.reshape(len(GHZ), -1)
    terms = np.polynomial.polynomial.polyfit(GHZ / ghz - 1, flat, n_terms - 1, w=np.sqrt(weights))
    return [fits.PrimaryHDU(term.reshape(options["shape"]).astype("f4"), header) for term in terms]


def band_words(weights):
    frequencies = ",".join(f"{ghz:.2f}GHz" for ghz in GHZ)
    return ["--frequencies", frequencies, "--weights", ",".join(map(str, weights))]
