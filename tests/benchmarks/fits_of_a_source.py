"""The time of a fit through a beam: python tests/benchmarks/fits_of_a_source.py.

Each fits 200 points with TRFLSQFitter, through a fixed beam or through a fixed Gaussian in its
place. The source moves between fits, as it does in a survey. The table gives medians.
"""

import time
from statistics import median

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.modeling.fitting import TRFLSQFitter
from astropy.modeling.models import Gaussian1D, Gaussian2D, PowerLaw1D

import astropy_vlapb as pb

FITS = 60
ROWS, COLUMNS = np.indices((10, 20)).reshape(2, -1)
GHZ = np.linspace(1, 2, 200)


def header(projection="SIN"):
    cards = {"NAXIS1": 100, "NAXIS2": 100, "NAXIS3": 1, "TELESCOP": "EVLA"}
    cards |= {"CTYPE1": f"RA---{projection}", "CRVAL1": 150, "CRPIX1": 1, "CDELT1": -1 / 60}
    cards |= {"CTYPE2": f"DEC--{projection}", "CRVAL2": 30, "CRPIX2": 1, "CDELT2": 1 / 60}
    return fits.Header(cards | {"CTYPE3": "FREQ", "CRVAL3": 1.5e9, "OBSRA": 150, "OBSDEC": 30})


def all_fixed(model):
    for name in model.param_names:
        getattr(model, name).fixed = True
    return model


def seconds_to_fit(guess, truth, beam, *points):
    data = truth(*points) * beam.copy()(*points)
    beam(*(axis + 0.1 for axis in points))  # so that it remembers nothing of these points
    start = time.perf_counter()
    TRFLSQFitter()(guess * beam, *points, data)
    return time.perf_counter() - start


def fit_in_a_plane(beam, number):
    shift = number / FITS
    truth = Gaussian2D(1, 10 + shift, 5, 2, 1.5, 0.3)
    guess = Gaussian2D(0.7, 9.7 + shift, 5.2, 2.2, 1.3, 0.2)
    return seconds_to_fit(guess, truth, beam, COLUMNS + shift, ROWS + 0.0)


def fit_of_a_spectrum(beam, number):
    truth = PowerLaw1D(1, 1.5, 0.7 + number / FITS)
    return seconds_to_fit(PowerLaw1D(0.7, 1.5, 0, fixed={"x_0": True}), truth, beam, GHZ)


def compare(fit, stand_in, beams):
    for name, beam in beams.items():
        pairs = [(fit(beam, number), fit(stand_in, number)) for number in range(FITS)]
        ours, gaussian = (median(times) for times in zip(*pairs, strict=True))
        print(f"{name:28} {1000 * ours:5.1f} ms, {ours / gaussian:.2f} times the Gaussian's")


if __name__ == "__main__":
    classes = (pb.VLAPrimaryBeam, pb.Perley2000Beam, pb.Perley2016Beam, pb.CASAAiryBeam)
    in_a_plane = {model_class.__name__: model_class(1.5 * u.GHz) for model_class in classes}
    in_a_plane["PixelBeam"] = pb.PixelBeam(header())
    in_a_plane["PixelBeam, NCP"] = pb.PixelBeam(header("NCP"))
    in_a_plane["PixelBeam, wide band"] = pb.PixelBeam(header(), bandwidth=1 * u.GHz)
    compare(fit_in_a_plane, all_fixed(Gaussian2D(1, 0, 0, 12, 12)), in_a_plane)

    along_a_spectrum = {
        f"SpectralBeam, {name}": pb.SpectralBeam(header(), "150 30.2", beam=name)
        for name in ("napier-rots", "perley2016")
    }
    compare(fit_of_a_spectrum, all_fixed(Gaussian1D(1, 0, 1.8)), along_a_spectrum)
