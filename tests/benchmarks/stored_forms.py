"""Each stored form beside its baseline: python tests/benchmarks/stored_forms.py [CASE ...].

The CASA cases need python-casacore, to make their folders.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from files import BASELINE, VLAPB, compare, make_image

CUBE = (256, 1024, 1024)
# Shapes and tiles are in numpy's order: channels, Stokes planes, rows, columns.
CASA = {
    "casa": ((256, 1, 1024, 1024), (16, 1, 32, 64), False),
    "casa-mask-stokes": ((64, 4, 1024, 1024), (8, 4, 32, 32), True),
    "casa-deep-tiles": ((256, 1, 1024, 1024), (256, 1, 8, 8), True),
    "casa-odd-tiles": ((256, 1, 1024, 1024), (7, 1, 75, 45), True),
    "casa-x10": ((2560, 1, 1024, 1024), (16, 1, 32, 64), True),
}
MAKE_FOLDER = """
import numpy as np
from casacore.images import image
shape, tile, masked, folder = {}
system = image(folder + "/small.fits").coordinates()
layout = dict(shape=shape, coordsys=system, tileshape=tile, maskname="mask0" * masked)
made = image(folder + "/in.image", **layout)
outside = np.hypot(*np.indices(shape[2:]) - 512) > 500
noise = np.random.default_rng(0).normal(size=(tile[0], *shape[1:])).astype("f4")
for start in range(0, shape[0], tile[0]):
    part = noise[: shape[0] - start]
    made.putdata(part, blc=(start, 0, 0, 0))
    if masked:
        made.putmask(np.broadcast_to(outside, part.shape), blc=(start, 0, 0, 0))
"""
COMPRESS = """
from astropy.io import fits
data, header = fits.getdata({0!r} + "/in.fits", header=True)
fits.CompImageHDU(data, header).writeto({0!r} + "/in.fits.fz")
"""
UNPACK = """
import sys
from astropy.io import fits
hdu = fits.open(sys.argv[1])[1]
fits.writeto(sys.argv[2], hdu.data, hdu.header)
"""
DASK = (
    "import sys, astropy_vlapb as pb; from spectral_cube import SpectralCube;"
    "cube = SpectralCube.read(sys.argv[1], use_dask=True); {}.write(sys.argv[2])"
)


def python(code, *arguments):
    return [sys.executable, "-c", code, *arguments]


def casa(case, folder):
    import numpy as np
    from astropy.io import fits

    shape, tile, masked = CASA[case]
    make_image(folder / "in.fits", (shape[0] * shape[1], *shape[2:]))
    header = fits.getheader(folder / "in.fits")
    for key, stokes in (("CTYPE", "STOKES"), ("CRVAL", 1), ("CDELT", 1), ("CRPIX", 1)):
        header[f"{key}4"], header[f"{key}3"] = header[f"{key}3"], stokes
    fits.writeto(folder / "small.fits", np.zeros((2, shape[1], 2, 2), "f4"), header)
    subprocess.run(
        python(MAKE_FOLDER.format((shape, tile, masked, str(folder)))),
        check=True,
        capture_output=True,
    )
    return {
        "baseline": python(BASELINE, folder / "in.fits", folder / "out.fits"),
        "vlapb": [*VLAPB, "correct", folder / "in.image", folder / "out.fits", "--force"],
    }


def compressed(case, folder):
    make_image(folder / "in.fits", (640 if case.endswith("x10") else 64, *CUBE[1:]))
    subprocess.run(python(COMPRESS.format(str(folder))), check=True)
    paths = folder / "in.fits.fz", folder / "out.fits"
    return {"baseline": python(UNPACK, *paths), "vlapb": [*VLAPB, "correct", *paths]}


def dask(case, folder):
    make_image(folder / "in.fits", CUBE)
    paths = folder / "in.fits", folder / "out.fits"
    return {
        "baseline": python(DASK.format("cube"), *paths),
        "vlapb": python(DASK.format("pb.correct(cube)"), *paths),
    }


def samples(case, folder):
    rows = (f"{n % 2999 / 100},1.4,{1 - n % 2999 / 4000:.5f}\n" for n in range(10**6))
    with (path := folder / "in.csv").open("w") as stream:
        stream.write("offset (arcmin),frequency (GHz),power\n")
        stream.writelines(rows)
    return {
        "baseline": python(
            "import sys; from astropy.table import Table; Table.read(sys.argv[1])", path
        ),
        "vlapb": python("import sys, astropy_vlapb as pb; pb.read_samples(sys.argv[1])", path),
    }


def many(case, folder):
    for path in (paths := [folder / f"ch{number:02}.fits" for number in range(40)]):
        make_image(path, (1, 256, 256))
    options = ["--output-dir", folder / "results", "--overwrite"]
    return {
        "baseline": [*VLAPB, "correct", paths[0], *options],
        "vlapb": [*VLAPB, "correct", *paths, *options],
    }


CASES = dict.fromkeys(CASA, casa) | {"compressed": compressed, "compressed-x10": compressed}
CASES |= {"dask": dask, "samples": samples, "forty-files": many}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)} (default: all)")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    for case in args.cases or CASES:
        with tempfile.TemporaryDirectory() as name:
            compare(case, CASES[case](case, Path(name)), Path(name), args.rounds)
