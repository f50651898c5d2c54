"""The errors of a Taylor mosaic: python tests/benchmarks/wide_band_survey.py ../shared."""

import json
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from scipy.ndimage import map_coordinates

import astropy_vlapb as pb

MIN_FLUX_JY = 0.008


def unpack_set(survey, folder):
    with tarfile.open(survey / "survey.ms.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return Path(folder) / "survey.ms"


def bright_sources(survey):
    sources = json.loads((survey / "truth.json").read_text())["sources"]
    return [source for source in sources if source["flux_jy"] > MIN_FLUX_JY]


def pixels_of(header, sources):
    places = [(source["ra_deg"], source["dec_deg"]) for source in sources]
    return WCS(header, naxis=2, fix=False).world_to_pixel_values(*np.transpose(places))


def read_off(image, sources):
    """Return an image's values at the true positions, by spline."""
    columns, rows = pixels_of(image.header, sources)
    return map_coordinates(np.nan_to_num(image.data.squeeze()), [rows, columns], order=5)


def fitted(image, sources):
    """Return the height of the restoring beam that best fits each source above half power."""
    header = image.header
    plane = image.data.squeeze()
    y, x = np.indices(plane.shape)
    angle = np.radians(header["BPA"])
    heights = []
    for column, row in zip(*pixels_of(header, sources), strict=True):
        east = (x - column) * header["CDELT1"]
        north = (y - row) * header["CDELT2"]
        along = (east * np.sin(angle) + north * np.cos(angle)) / header["BMAJ"]
        across = (east * np.cos(angle) - north * np.sin(angle)) / header["BMIN"]
        shape = np.exp2(-4 * (along**2 + across**2))
        near = (shape > 0.5) & np.isfinite(plane)
        heights.append(shape[near] @ plane[near] / (shape[near] @ shape[near]))
    return np.array(heights)


def rms_errors(fluxes, indices, sources):
    flux_errors = fluxes / np.array([source["flux_jy"] for source in sources]) - 1
    index_errors = indices - np.array([source["index"] for source in sources])
    return np.sqrt(np.mean(flux_errors**2)), np.sqrt(np.mean(index_errors**2))


def mosaic_errors(survey, folder):
    """Return the r.m.s. errors in flux and in index, for each way to measure a source."""
    sources = bright_sources(survey)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The restoring beams differ")
        terms = sorted(survey.glob("p?.image.tt?.fits.gz"))
        pb.mosaic_files(terms, Path(folder) / "field", vis=unpack_set(survey, folder))
    tt0, tt1 = (
        fits.PrimaryHDU(*fits.getdata(Path(folder) / f"field.{name}.fits", header=True))
        for name in ("image", "tt1")
    )
    errors = {}
    for measure in (read_off, fitted):
        fluxes = measure(tt0, sources)
        errors[measure.__name__] = rms_errors(fluxes, measure(tt1, sources) / fluxes, sources)
    return errors


if __name__ == "__main__":
    survey = Path(sys.argv[1]) / "wide_band"
    with tempfile.TemporaryDirectory() as folder:
        errors = mosaic_errors(survey, folder)
    sources = bright_sources(survey)
    for route in ("casa_mvc", "casa_linearmosaic"):
        found = [(source[route]["flux_jy"], source[route]["index"]) for source in sources]
        errors[route] = rms_errors(*np.transpose(found), sources)
    for name, (flux, index) in errors.items():
        print(f"{name:20} flux {flux:.2%}  index {index:.3f}")
