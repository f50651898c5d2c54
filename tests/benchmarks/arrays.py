"""Speed and memory of the functions on arrays: python tests/benchmarks/arrays.py."""

import tempfile
import tracemalloc
import warnings
from pathlib import Path
from timeit import repeat

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.modeling.models import Gaussian2D
from files import make_image
from spectral_cube import SpectralCube

import astropy_vlapb as pb


def report(name, function):
    print(f"{name:48} {np.median(repeat(function, number=1, repeat=5)):.3f} s")


warnings.simplefilter("ignore")
y, x = np.mgrid[-30:30:2048j, -30:30:2048j]
report("Gaussian2D, 2048 x 2048", lambda: Gaussian2D(1, 0, 0, 13, 13)(x, y))
for model in (pb.VLAPrimaryBeam, pb.Perley2000Beam, pb.Perley2016Beam, pb.CASAAiryBeam):
    report(f"{model.__name__}, 2048 x 2048", lambda model=model: model(1.4 * u.GHz)(x, y))

positions = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 10**6))
where = {"pointing": SkyCoord(0, 0, unit="deg"), "frequency": 1.4 * u.GHz, "beam": "perley2016"}
report(
    "response, a million FK5 positions",
    lambda: pb.response(SkyCoord(*positions, unit="deg", frame="fk5"), **where),
)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "cube.fits"
    make_image(path, (256, 1024, 1024))
    lazy = SpectralCube.read(path, use_dask=True)
    report("correct, dask cube of 1 GiB", lambda: pb.correct(lazy))
    report("the same, and reading one channel", lambda: pb.correct(lazy)[100].value)
    cube = SpectralCube.read(path)
    report("correct, numpy cube of 1 GiB", lambda: pb.correct(cube))
    tracemalloc.start()
    pb.correct(cube)
    print(
        "its peak beyond the output: "
        f"{tracemalloc.get_traced_memory()[1] / 4 / 1024**2 - 256:.1f} planes"
    )
