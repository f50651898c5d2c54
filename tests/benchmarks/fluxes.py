"""Time `measure_flux` on many sources and on a large cube, and compare its errors with the scatter.

Run it with ``python -m tests.benchmarks.fluxes``.
"""

import tempfile
import time
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from regions import CircleSkyRegion

import astropy_vlapb as pb
from tests.benchmarks.files import SHAPES, VLAPB, make_image, measure
from tests.fluxes.skies import at, noise
from tests.fluxes.test_accuracy import trials
from tests.helpers import POINTING
from tests.mosaic.skies import grid

N_SEEDS = 4  # each of which gives 300 trials


def many_sources(folder):
    header = grid(POINTING, (1, 4096, 4096), fwhm=0.05, cell=0.01 / 60)
    data = 1e-3 * noise(header, seed=0).astype("f4")
    columns, rows = np.random.default_rng(0).uniform(20, 4076, (2, 1000))
    y, x = np.indices((25, 25)) - 12
    for column, row in zip(columns, rows, strict=True):
        squared = (x - column % 1) ** 2 + (y - row % 1) ** 2
        data[0, y + int(row), x + int(column)] += 0.1 * np.exp2(-4 * squared / 5**2)
    fits.writeto(folder / "sources.fits", data, header)
    places = WCS(header, fix=False).celestial.pixel_to_world(columns, rows)
    for free in ((), ("position",), ("position", "size")):
        start = time.perf_counter()
        pb.measure_flux(folder / "sources.fits", places, free=free)
        print(f"1000 sources, with {free} free: {time.perf_counter() - start:.1f} s", flush=True)


def spectrum(folder):
    make_image(folder / "cube.fits", SHAPES["cube"])
    with fits.open(folder / "cube.fits", "update") as hdus:
        hdus[0].header.update(BMAJ=0.004, BMIN=0.004, BPA=0.0)
    seconds, peak = measure([*VLAPB, "flux", folder / "cube.fits", "--at", "150.1 30.1"], folder)
    print(f"A spectrum from 1 GiB: {seconds:.1f} s, {peak:.0f} MB", flush=True)


def scatter_over_error(wider):
    place = at(15)
    cases = {
        "point": (place, (), ()),
        "free position": (place, ["position"], ()),
        "free size": (place, ["position", "size"], (3.0, 2.0, 30)),
        "region": (CircleSkyRegion(place, 5 * u.arcmin), (), ()),
        "joint": (place, (), ()),
    }
    for name, (where, free, size) in cases.items():
        pulls = []
        for seed in range(N_SEEDS):
            cubes = [trials(place, wider=wider, seed=seed, size=size)]
            if name == "joint":
                cubes.append(trials(place, at(22).fk5, 0.02, wider, N_SEEDS + seed, fwhm=1.6))
            table = pb.measure_flux(cubes, where, free=free)
            pulls += list((table["flux"].value - 1) / table["noise_error"].value)
        print(f"{name}, noise {wider} times as wide: {np.std(pulls):.2f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        spectrum(Path(name))  # first, since a child's peak memory starts at its parent's
        many_sources(Path(name))
    for wider in (1, 1.4):
        scatter_over_error(wider)
