"""The two-dimensional beam, worked out angle by angle from its tables, and images seen with it.

Only the round beam comes from the package, and other tests hold that to its memo.
"""

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from astropy_vlapb import Perley2016Beam
from tests.helpers import EXAMPLE, POINTING, make_header, pixel_coords

JANSKY = {"TELESCOP": "EVLA", "DATE_OBS": "2020-03-01"}
ANGLES = np.array([20.0, 35.0, 80.0])
TRACK = ANGLES * u.deg
R_HAND_DEG = {"L": -95.9, "S": 78.4, "C": 14.8}
STOKES_CODES = {"I": 1, "Q": 2, "U": 3, "V": 4, "RR": -1, "LL": -2}
_SHAPE = Table.read(EXAMPLE.parent / "beam_shape.csv", format="ascii.csv", comment="#")


def _tabulated(name, band, rho, ghz):
    if band == "C":
        return 0 * rho
    rows = _SHAPE[_SHAPE["band"] == band]
    low_mhz, high_mhz = np.unique(rows["frequency_mhz"])
    low, high = (rows[rows["frequency_mhz"] == mhz] for mhz in (low_mhz, high_mhz))
    weight = np.clip((1000 * ghz - low_mhz) / (high_mhz - low_mhz), 0, 1)
    return np.interp(rho, low["rho"], (1 - weight) * low[name] + weight * high[name])


def beams_at(east, north, ghz, angles=ANGLES, end=4.2):
    """The beams of I and V at one frequency, out to some half-power radii."""
    band = "L" if ghz < 2 else "S" if ghz < 4 else "C"
    round_beam = Perley2016Beam(ghz * u.GHz)
    r = np.hypot(east, north) * ghz
    half_r = round_beam.radius(0.5).value * ghz
    rho = r / half_r
    a0, a0_slope, a2, b2, a4, b4 = (
        _tabulated(name, band, rho, ghz) for name in ("a0", "a0_slope", "a2", "b2", "a4", "b4")
    )
    blend = np.clip((rho - 1.6) / 0.2, 0, 1) * (band != "C")
    slope = (round_beam((r + 1e-5) / ghz, 0) - round_beam((r - 1e-5) / ghz, 0)) / 2e-5
    mean = (1 - blend) * round_beam(r / ghz, 0) + blend * a0
    slope = (1 - blend) * slope + blend * a0_slope / half_r

    phi = np.add.outer(-np.radians(angles), np.arctan2(east, north))
    of_i = mean + a2 * np.cos(2 * phi) + b2 * np.sin(2 * phi)
    of_i += a4 * np.cos(4 * phi) + b4 * np.sin(4 * phi)
    of_v = -1.2 * slope * np.cos(phi - np.radians(R_HAND_DEG[band]))
    return np.array([of_i.mean(axis=0).clip(0), of_v.mean(axis=0)]) * (rho <= end)


def east_and_north(coords, pointing=POINTING):
    separation = pointing.icrs.separation(coords.icrs).arcmin
    angle = pointing.icrs.position_angle(coords.icrs).rad
    return separation * np.sin(angle), separation * np.cos(angle)


def channel_ghz(header):
    return (header["CRVAL3"] + header["CDELT3"] * np.arange(header["NAXIS3"])) / 1e9


def beams_on(header, pointing=POINTING, **options):
    """The beams of I and V on an image's pixels, each with a first axis for the channels."""
    offsets = east_and_north(pixel_coords(header), pointing)
    return np.stack([beams_at(*offsets, ghz, **options) for ghz in channel_ghz(header)], axis=1)


def stokes_header(names, shape=(3, 40, 48), **cards):
    codes = [STOKES_CODES[name] for name in names]
    step = codes[1] - codes[0] if len(codes) > 1 else 1
    return make_header((len(names), *shape), CRVAL4=codes[0], CDELT4=step, **JANSKY | cards)


TRUE_SKY = {"I": 2.0, "Q": 0.3, "U": -0.2, "V": 0.1, "RR": 2.1, "LL": 1.9}


def observed(names, header=None, pointing=POINTING, **options):
    """The flat, polarised `TRUE_SKY` as an image shows it."""
    header = stokes_header(names) if header is None else header
    of_i, of_v = beams_on(header, pointing, **options)
    seen = {name: TRUE_SKY[name] * of_i for name in "QU"}
    seen["RR"] = TRUE_SKY["RR"] * (of_i + of_v)
    seen["LL"] = TRUE_SKY["LL"] * (of_i - of_v)
    seen["I"] = (seen["RR"] + seen["LL"]) / 2
    seen["V"] = (seen["RR"] - seen["LL"]) / 2
    return fits.PrimaryHDU(np.array([seen[name] for name in names], "f4"), header)


def assert_is_true_sky(data, names, tolerance=2e-4):
    for name, plane in zip(names, np.asarray(data), strict=True):
        assert np.isfinite(plane).sum() > 100
        assert np.nanmax(np.abs(plane - TRUE_SKY[name])) < tolerance, name
