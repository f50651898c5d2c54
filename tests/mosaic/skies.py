"""Simulated pointings, made without the package."""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.optimize import least_squares

from tests.helpers import make_header, memo_power, pixel_coords

CELL = 0.5 / 60


def grid(at, shape=(1, 96, 96), fwhm=2.0, cell=CELL, **cards):
    """A header centred on a pointing, with a round restoring beam of some arcmin."""
    ra, dec = at.fk5.ra.deg, at.fk5.dec.deg
    place = {
        "CRVAL1": ra,
        "CRVAL2": dec,
        "OBSRA": ra,
        "OBSDEC": dec,
        "CDELT1": -cell,
        "CDELT2": cell,
    }
    return make_header(shape, **place | {"BMAJ": fwhm / 60, "BMIN": fwhm / 60, "BPA": 0.0} | cards)


def true_beam(header, at, coords=None, scale=1.0):
    ghz = (header["CRVAL3"] + header["CDELT3"] * np.arange(header["NAXIS3"])) / 1e9
    coords = pixel_coords(header) if coords is None else coords
    return memo_power(np.multiply.outer(ghz, coords.icrs.separation(at.icrs).arcmin) / scale)


def observe(at, sources=(), flat=0.0, sigma=0.0, seed=0, scale=1.0, **options):
    """An image of 1 Jy point sources and a flat sky, with noise that is smooth as the beam is."""
    header = grid(at, **options)
    coords, fwhm = pixel_coords(header).icrs, 60 * header["BMAJ"]
    data = flat * true_beam(header, at)
    for source in sources:
        shape = np.exp2(-((2 * coords.separation(source.icrs).arcmin / fwhm) ** 2))
        data += true_beam(header, at, source, scale)[:, None, None] * shape
    if sigma:
        width = header["BMAJ"] / abs(header["CDELT2"]) / 2.355 / 2**0.5
        noise = gaussian_filter(
            np.random.default_rng(seed).normal(size=data.shape), (0, width, width), mode="wrap"
        )
        data += sigma * noise / noise.std(axis=(1, 2), keepdims=True)
    return fits.PrimaryHDU(data.astype("f4"), header)


def with_beams(hdu, arcmin):
    """An image with a round restoring beam for each channel, in a table as CASA exports it."""
    header = hdu.header.copy()
    for key in ("BMAJ", "BMIN", "BPA"):
        del header[key]
    header["CASAMBM"] = True
    count = len(arcmin)
    columns = [
        fits.Column(key, "E", "arcsec", array=np.multiply(60, arcmin)) for key in ("BMAJ", "BMIN")
    ]
    columns.append(fits.Column("BPA", "E", "deg", array=np.zeros(count)))
    columns.append(fits.Column("CHAN", "J", array=np.arange(count)))
    columns.append(fits.Column("POL", "J", array=np.zeros(count)))
    table = fits.BinTableHDU.from_columns(columns, name="BEAMS")
    return fits.HDUList([fits.PrimaryHDU(hdu.data, header), table])


def around(centre, arcmin, count):
    return list(
        centre.directional_offset_by(np.arange(count) * 360 / count * u.deg, arcmin * u.arcmin)
    )


def fitted_peak(plane, header, source, fwhm_pixels):
    """The peak of a free elliptical Gaussian, fitted near a position."""
    x0, y0 = WCS(header, naxis=2, fix=False).world_to_pixel(source)
    y, x = np.indices(plane.shape)
    near = (np.hypot(x - x0, y - y0) < 1.3 * fwhm_pixels) & np.isfinite(plane)
    x, y, values = x[near] - x0, y[near] - y0, plane[near].astype(float)

    def misfit(p):
        dx, dy = x - p[1], y - p[2]
        return (
            p[0] * np.exp2(-4 * (p[3] * dx**2 + p[4] * dy**2 + p[5] * dx * dy) / fwhm_pixels**2)
            - values
        )

    return least_squares(misfit, [values.max(), 0, 0, 1, 1, 0]).x[0]


def value_at(image, source, plane=0):
    """The image at a position, by a spline through the pixels around it."""
    x, y = WCS(image.header, naxis=2, fix=False).world_to_pixel(source)
    planes = image.data.reshape(-1, *image.data.shape[-2:]).astype(float)
    return map_coordinates(np.nan_to_num(planes[plane]), [[y], [x]], order=5).item()


def sky(ra, dec):
    return SkyCoord(ra, dec, unit="deg", frame="fk5")
