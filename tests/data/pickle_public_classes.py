"""Pickle an object of each public class, and save some beams, with the release that is installed.

    python tests/data/pickle_public_classes.py tests/data/release_VERSION

Run it once for each release, in the environment of ``.ci/floors``: what the oldest astropy and
spectral-cube pickle, the later ones can load too.
"""

import copy
import io
import pickle
import sys
import warnings
from pathlib import Path

import asdf
import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.modeling.models import Const2D, Gaussian2D
from astropy.table import Table
from spectral_cube import SpectralCube

import astropy_vlapb as pb

SHAPE = (1, 8, 10)
GHZ = np.array([1.0, 1.2, 1.4])
SKY_TERMS = (2.0, -1.4)


def image(values, ra=150.0):
    header = fits.Header({"TELESCOP": "VLA", "DATE-OBS": "1995-04-13", "BUNIT": "Jy/beam"})
    header.update(CTYPE1="RA---SIN", CRVAL1=ra, CRPIX1=5, CDELT1=-0.04, OBSRA=ra)
    header.update(CTYPE2="DEC--SIN", CRVAL2=30.0, CRPIX2=4, CDELT2=0.04, OBSDEC=30.0)
    header.update(CTYPE3="FREQ", CRVAL3=1.2e9, CRPIX3=1, CDELT3=1e6, CUNIT3="Hz")
    header.update(BMAJ=0.16, BMIN=0.16, BPA=0.0)
    return fits.PrimaryHDU(np.full(SHAPE, values, float), header)


def taylor_terms():
    w = GHZ / 1.2 - 1
    beams = np.array([pb.beam_image(image(0), frequency=ghz * u.GHz).data.ravel() for ghz in GHZ])
    spectra = beams * np.polynomial.polynomial.polyval(w, SKY_TERMS)[:, None]
    return [image(term.reshape(SHAPE)) for term in np.polynomial.polynomial.polyfit(w, spectra, 1)]


def overlaps():
    random = np.random.RandomState(0)
    offsets = random.uniform(0, 25, 90)
    flux = pb.VLAPrimaryBeam(1.2 * u.GHz, scale=1.03)(offsets, 0) + random.normal(0, 1e-3, 90)
    source, pointing = np.divmod(np.arange(90), 3)
    columns = {"source": source, "image": pointing, "R": 1.2 * offsets, "flux": flux}
    return Table(columns | {"sigma": np.full(90, 1e-3)})


def as_cubes(hdus, use_dask=False):
    return [SpectralCube.read(hdu, use_dask=use_dask) for hdu in hdus]


def measures_noise(task):
    return "Measure" in type(getattr(task, "work", task)).__name__


def first_task(lazy_result, is_wanted=callable):
    """Return the package's own part of a lazy result. The rest of its pickle is dask's."""
    tasks = []

    class Finder(pickle.Pickler):
        def persistent_id(self, found):
            is_ours = callable(found) and type(found).__module__.startswith("astropy_vlapb.")
            if is_ours and is_wanted(found):
                tasks.append(found)

    Finder(io.BytesIO()).dump(lazy_result)
    return copy.copy(tasks[0])


def rarer_parts():
    """Return the parts of results whose beam is off the pointing, or is averaged over a band."""
    (cube,) = as_cubes([image(2)], use_dask=True)
    moved = {"beam": pb.VLAPrimaryBeam(1 * u.GHz, x_0=3, y_0=-2)}
    band = {"frequencies": GHZ * u.GHz, "weights": [1, 0, 3]}
    on_ncp = image(2)
    on_ncp.header.update(CTYPE1="RA---NCP", CTYPE2="DEC--NCP")
    spectral_beam = pb.SpectralBeam(image(0), "150 30.16", bandwidth=1 * u.kHz, **moved)
    lazy_mosaic = pb.mosaic([cube], noise=1, target=cube, **moved)
    return {
        "task with a moved beam": first_task(pb.correct(cube, **moved)),
        "task with a band": first_task(pb.correct(cube, **band)),
        "task of an uncertainty": first_task(pb.flux_uncertainty(cube, **moved)),
        "task of a moved mosaic": first_task(lazy_mosaic.image),
        "part of a PixelBeam": pb.PixelBeam(on_ncp, **moved)._plane,
        "part of a SpectralBeam": spectral_beam._place,
    }


def models_since_0_4():
    if pb.__version__ == "0.3.0":
        return {}
    oval = Gaussian2D(1, 0, 0, 12, 14)
    return {
        "Jansky2DBeam": pb.Jansky2DBeam(3 * u.GHz, parallactic_angle=30 * u.deg),
        "CustomBeam": pb.CustomBeam(oval, 1.4 * u.GHz, parallactic_angle=90 * u.deg),
        "ObservedSource": pb.ObservedSource(image(0), flux=2, x_0=4, y_0=7),
    }


def public_objects():
    band = {"frequencies": GHZ * u.GHz, "threshold": 0}
    lazy_terms = pb.correct_taylor(as_cubes(taylor_terms(), use_dask=True), **band).terms
    objects = {
        "VLAPrimaryBeam": pb.VLAPrimaryBeam(1.4 * u.GHz, form="direct", x_0=1, name="own"),
        "Perley2000Beam": pb.Perley2000Beam(5 * u.GHz, scale=1.1),
        "Perley2016Beam": pb.Perley2016Beam(1.45 * u.GHz, interpolation="nearest"),
        "CASAAiryBeam": pb.CASAAiryBeam(1.5 * u.GHz, y_0=2),
        "BeamFit": pb.fit_beam(pb.memo_samples(), form="direct"),
        "Observation": pb.describe(pb.correct(image(1), cutoff=0.2)),
        "PrimaryBeamError": pb.PrimaryBeamError("refused"),
        "PrimaryBeamWarning": pb.PrimaryBeamWarning("guessed"),
        "TaylorResult": pb.correct_taylor(taylor_terms(), **band),
        "TaylorResult of cubes": pb.correct_taylor(as_cubes(taylor_terms()), **band),
        "task of a lazy TaylorResult": (
            first_task(lazy_terms[0]),
            [term.data for term in taylor_terms()],
        ),
    }
    for function in (pb.correct, pb.attenuate, pb.beam_image):
        lazy_cube = function(as_cubes([image(2)], use_dask=True)[0])
        objects[f"task of a lazy cube from {function.__name__}"] = first_task(lazy_cube)
    if pb.__version__ == "0.1.0":
        return objects

    flat_sky = [pb.beam_image(image(0, ra)).data for ra in (149.95, 150.05)]
    pointings = [image(flat_sky[0], 149.95), pb.correct(image(flat_sky[1], 150.05))]
    lazy_mosaic = pb.mosaic(as_cubes(pointings, use_dask=True), noise=1)
    objects |= {
        "MeasurementSet": pb.MeasurementSet("survey.ms", field="3C286", spw="0~3"),
        "OverlapFit": pb.fit_beam(overlaps(), beam="napier-rots"),
        "MosaicResult": pb.mosaic(pointings, noise=1),
        "MosaicResult of cubes": pb.mosaic(as_cubes(pointings), noise=1),
        "task of a lazy MosaicResult": (
            first_task(lazy_mosaic.image),
            [pointing.data for pointing in pointings],
        ),
    }
    if pb.__version__ == "0.2.0":
        return objects

    noisy = pb.correct(image(np.resize([-1, 1], SHAPE)))
    lazy_noise = pb.noise_image(as_cubes([noisy], use_dask=True)[0])
    objects |= models_since_0_4()
    return (
        objects
        | rarer_parts()
        | {
            "PixelBeam": pb.PixelBeam(image(0), scale=1.1),
            "SpectralBeam": pb.SpectralBeam(image(0), "150 30.25"),
            "TaylorMosaicResult": pb.mosaic_taylor(
                [taylor_terms()], frequencies=GHZ * u.GHz, noise=1e-3
            ),
            "task of a lazy noise": (first_task(lazy_noise, measures_noise), noisy.data),
        }
    )


def save_beams(objects, path):
    beams = {"polynomial": objects["VLAPrimaryBeam"], "table": objects["Perley2016Beam"]}
    beams["product"] = Const2D(2) * objects["CASAAiryBeam"]
    beams |= models_since_0_4()
    asdf.AsdfFile(beams).write_to(path)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1]) / "pickles"
    folder.mkdir(parents=True)
    objects = public_objects()
    save_beams(objects, folder.parent / "beams.asdf")
    for name, value in objects.items():
        (folder / f"{name.replace(' ', '_')}.pickle").write_bytes(pickle.dumps(value))
