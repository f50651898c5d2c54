"""How often the noise shows a correction: python -m tests.benchmarks.hidden_corrections ../shared.

Each image is judged as it is, and again after a correction that leaves no sign in its header.
"""

import sys
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.signal import fftconvolve

import astropy_vlapb as pb
from astropy_vlapb._correcting.describe import verdict_on
from astropy_vlapb._correcting.options import Options
from tests.helpers import POINTING, memo_power, separations
from tests.mosaic.skies import observe

SIDE = 256
N_SIMULATIONS = 100


def real_images(folder):
    """Yield the FITS images that `correct` accepts."""
    for path in sorted(Path(folder).rglob("*.fits")):
        try:
            if not verdict_on(path, Options()).refusals:
                pb.beam_image(path, cutoff=0.2)  # which refuses a field that lies farther out
                yield path.name, next(hdu for hdu in fits.open(path) if hdu.is_image and hdu.size)
        except (pb.PrimaryBeamError, StopIteration):
            continue


def dirty_beam(random):
    """Return the response of 351 baselines in a snapshot, with sidelobes all over the image."""
    antennas = random.normal(0, 0.05, (2, 27))
    rows, columns = np.ogrid[-SIDE:SIDE, -SIDE:SIDE]
    voltage = sum(np.exp(2j * np.pi * (u * columns + v * rows)) for u, v in antennas.T)
    return (np.abs(voltage) ** 2 - 27) / (27 * 26)


def simulation(kind, seed):
    random = np.random.default_rng(seed)
    image = observe(POINTING, sigma=1e-3, seed=seed, shape=(1, SIDE, SIDE), cell=0.2 / 60, fwhm=0.8)
    rows, columns = np.indices((SIDE, SIDE))
    row, column = SIDE // 2 + random.choice([-1, 1], 2) * random.integers(40, 90, 2)
    distance = np.hypot(rows - row, columns - column)
    power = memo_power(1.2 * separations(image.header))
    if kind == "bright off-axis source":  # whose artefacts fade with distance
        image.data *= (1 + random.uniform(5, 100) / (1 + (distance / 15) ** 2)).astype("f4")
    if kind == "extended emission":
        clumps = 1 + 200 * observe(POINTING, sigma=1e-3, seed=seed + 99, shape=image.shape).data
        image.data += 0.1 * np.exp2(-((distance / 50) ** 2)) * clumps * power
    if kind == "dirty image":
        sources = (random.random((SIDE, SIDE)) < 1e-4) * 0.05 + (distance == 0)
        image.data += fftconvolve(sources * power, dirty_beam(random), "same")
    return image


def outcome(image):
    rise = verdict_on(image, Options()).noise_rise
    return "cannot tell" if rise is None else "warned" if rise.shows_correction else "silent"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = {"files": list(real_images(sys.argv[1]))}
    for kind in ("noise", "bright off-axis source", "extended emission", "dirty image"):
        cases[kind] = [(seed, simulation(kind, seed)) for seed in range(N_SIMULATIONS)]
    for kind, images in cases.items():
        counts = defaultdict(Counter)
        for name, image in images:
            hidden = fits.PrimaryHDU(
                image.data / pb.beam_image(image, cutoff=0.2).data, image.header
            )
            counts["as it is"][outcome(image)] += 1
            counts["corrected"][outcome(hidden)] += 1
            if outcome(image) == "warned":
                print("  warned of", name, verdict_on(image, Options()).noise_rise)
        print(kind, {state: dict(count) for state, count in counts.items()})
