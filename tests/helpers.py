"""Small images, and expected values worked out without the package."""

import csv
import re
import shutil
import subprocess
import warnings
from contextlib import contextmanager
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from numpy.polynomial.polynomial import polyval

from astropy_vlapb import PrimaryBeamWarning, VLAPrimaryBeam

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
EXAMPLE = ROOT / "astropy_vlapb" / "data" / "ngc5921.fits"

# Napier & Rots 1982, Tables 1 and 2.
TABLE_1_R = np.arange(0.0, 41, 5)
TABLE_1_P = np.array([1.00, 0.98, 0.89, 0.73, 0.57, 0.41, 0.27, 0.14, 0.06])
DIRECT = (1.007139, -0.1338562e-2, 0.6969709e-6, -0.1444383e-9)
INVERSE = (0.9920378, 0.9956885e-3, 0.3814573e-5, -0.5311695e-8, 0.3980963e-11)

POINTING = SkyCoord(150, 30, unit="deg", frame="fk5")
GHZ = np.array([1.2, 1.4, 1.6])


def memo_power(r):
    return np.where(r <= 44.3, 1 / polyval(np.square(r), INVERSE), 0)


def make_header(shape=(3, 40, 48), **cards):
    """A 1995 VLA cube's header with 1.5 arcmin pixels. A card set to None is left out."""
    defaults = {
        **{"CTYPE1": "RA---SIN", "CRVAL1": 150.0, "CDELT1": -0.025, "CRPIX1": shape[-1] // 2 + 1},
        **{"CTYPE2": "DEC--SIN", "CRVAL2": 30.0, "CDELT2": 0.025, "CRPIX2": shape[-2] // 2 + 1},
        **{"CUNIT1": "deg", "CUNIT2": "deg", "RADESYS": "FK5", "EQUINOX": 2000.0},
        **{"TELESCOP": "VLA", "DATE-OBS": "1995-04-13", "OBSRA": 150.0, "OBSDEC": 30.0},
        **{"BUNIT": "Jy/beam", "BMAJ": 0.05, "BMIN": 0.04, "BPA": 10.0},
    }
    if len(shape) > 2:
        step = 2e8 if shape[-3] > 1 else 1e6
        defaults |= {"CTYPE3": "FREQ", "CRVAL3": 1.2e9, "CDELT3": step, "CRPIX3": 1, "CUNIT3": "Hz"}
    if len(shape) > 3:
        defaults |= {"CTYPE4": "STOKES", "CRVAL4": 1, "CDELT4": 1, "CRPIX4": 1}
    header = fits.PrimaryHDU(np.broadcast_to(np.float32(0), shape)).header
    for key, value in (
        defaults | {key.replace("DATE_", "DATE-"): cards[key] for key in cards}
    ).items():
        for item in value if isinstance(value, list) else [value]:
            if item is not None:
                header[key] = item
    return header


def make_hdu(shape=(3, 40, 48), dtype="f4", **cards):
    data = np.random.default_rng(1).uniform(1, 2, shape).astype(dtype)
    return fits.PrimaryHDU(data, make_header(shape, **cards))


def write(path, hdu=None, **cards):
    (make_hdu(**cards) if hdu is None else hdu).writeto(path)
    return path


def pixel_coords(header):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wcs = WCS(header).celestial
    y, x = np.indices((header["NAXIS2"], header["NAXIS1"]))
    return wcs.pixel_to_world(x, y)


def separations(header, pointing=POINTING):
    return pixel_coords(header).icrs.separation(pointing.icrs).arcmin


def expected_beam(header, ghz=GHZ, pointing=POINTING, cutoff=0.05):
    power = memo_power(np.multiply.outer(ghz, separations(header, pointing)))
    return np.where(power >= cutoff, power, np.nan)


def read_csv(path):
    return list(csv.DictReader(r for r in path.read_text().splitlines() if not r.startswith("#")))


def read_position(text):
    """Return the position, in ICRS, that the package reads in a text."""
    return VLAPrimaryBeam(1 * u.GHz).region(text).center


def recorded_numbers(header, key):
    """Return the numbers of an entry in the header's record, which may run over several lines."""
    start = f"vlapb {key} = "
    lines = [line.removeprefix(start) for line in header["HISTORY"] if line.startswith(start)]
    return np.array(" ".join(lines).split(), float)


def fitsverify_complaints(path):
    """Return the numbers of fitsverify's warnings and errors.

    Without that program the test is skipped from here on, so make this a test's last check.
    """
    if not shutil.which("fitsverify"):
        pytest.skip("needs fitsverify")
    report = subprocess.run(["fitsverify", path], capture_output=True, text=True).stdout
    counts = re.search(r"found (\d+) warning\(s\) and (\d+) error", report)
    return np.array(counts.groups(), int)


def assert_valid_fits(path):
    with fits.open(path, checksum=True) as hdus:
        hdus.verify("exception")
    assert not fitsverify_complaints(path).any()


@contextmanager
def ignoring_guesses():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PrimaryBeamWarning)
        yield


def overriding():
    """Expect the warning that force has overridden a refusal."""
    return pytest.warns(PrimaryBeamWarning, match="overrides this refusal")


def at_sources(image, plane=0):
    """Return the pixels at the three simulated sources of CASA's products."""
    data, header = (
        (image.data, image.header) if hasattr(image, "data") else fits.getdata(image, header=True)
    )
    sources = SkyCoord(
        [150, 149.8073879, 150.128], [30, 30.0831933, 29.8055], unit="deg", frame="fk5"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows, columns = WCS(header).celestial.world_to_array_index(sources)
    return data.reshape(-1, *data.shape[-2:])[plane, rows, columns]
