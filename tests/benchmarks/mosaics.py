"""Mosaics beside SWarp and a copy of their inputs: python tests/benchmarks/mosaics.py [CASE ...].

SWarp (Debian's swarp) is handed corrected images and their weights, which are made beforehand.
With --against, the ratios are to another checkout of the package, run in the same rounds.
"""

import argparse
import compileall
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from files import VLAPB, compare

# Pointings, channels, pixels a side, and arcsec a pixel.
CASES = {
    "image": (7, 1, 2048, 1.5),
    "taylor": (7, 1, 2048, 1.5),
    "cube": (7, 128, 512, 6.0),
    "casa-cube": (7, 128, 512, 6.0),
    "7-pointings": (7, 1, 1024, 3.0),
    "70-pointings": (70, 1, 1024, 3.0),
}
COPY = """
import sys
from astropy.io import fits
for number, name in enumerate(sys.argv[2:]):
    fits.open(name).writeto(f"{sys.argv[1]}{number}.fits")
"""


def as_casa_writes_it(hdu, random):
    """Return a cube with NaN past a beam of 0.2, and a restoring beam for each channel.

    The beams differ by 1% and 2 degrees between pointings, and by 0.3% between channels.
    """
    import numpy as np
    from astropy.io import fits

    import astropy_vlapb as pb

    header = hdu.header.copy()
    channels = len(hdu.data)
    arcsec = 3600 * header["BMAJ"] * np.array([[1.25], [1]])
    axes = arcsec * random.normal(1, 0.01, (2, 1)) * random.normal(1, 0.003, (2, channels))
    angles = random.normal(20, 2) + random.normal(0, 0.2, channels)
    columns = [
        fits.Column("BMAJ", "E", "arcsec", array=axes[0]),
        fits.Column("BMIN", "E", "arcsec", array=axes[1]),
        fits.Column("BPA", "E", "deg", array=angles),
        fits.Column("CHAN", "J", array=np.arange(channels)),
        fits.Column("POL", "J", array=np.zeros(channels)),
    ]
    for key in ("BMAJ", "BMIN", "BPA"):
        del header[key]
    header["CASAMBM"] = True
    masked = hdu.data + 0 * pb.beam_image(hdu, cutoff=0.2).data
    beams = fits.BinTableHDU.from_columns(columns, name="BEAMS")
    return fits.HDUList([fits.PrimaryHDU(masked, header), beams])


def make_inputs(case, folder):
    import numpy as np
    from astropy.io import fits

    import astropy_vlapb as pb

    count, channels, side, cell = CASES[case]
    lattice = (
        complex(i + j / 2, j * 0.75**0.5) * 16 / 60 for i in range(-9, 10) for j in range(-9, 10)
    )
    random = np.random.default_rng(0)
    noise = random.normal(0, 1e-4, (channels, side, side)).astype("f4")
    for number, at in enumerate(sorted(lattice, key=abs)[:count]):
        ra, dec = 150 + at.real / np.cos(np.radians(30)), 30 + at.imag
        axes = (
            ("RA---SIN", ra, -cell / 3600, side / 2),
            ("DEC--SIN", dec, cell / 3600, side / 2),
            ("FREQ", 1.4e9, 1e5, 1.0),
        )
        header = fits.Header({"TELESCOP": "EVLA", "OBSRA": ra, "OBSDEC": dec, "EQUINOX": 2000.0})
        header.update(BUNIT="Jy/beam", BMAJ=cell / 900, BMIN=cell / 900, BPA=0.0)
        for axis, values in enumerate(axes, 1):
            header.update(
                zip(
                    (f"{key}{axis}" for key in ("CTYPE", "CRVAL", "CDELT", "CRPIX")),
                    values,
                    strict=True,
                )
            )
        hdu = fits.PrimaryHDU(noise, header)
        stored = as_casa_writes_it(hdu, random) if case == "casa-cube" else hdu
        stored.writeto(folder / f"in{number}.fits")
        if case == "taylor":
            for order in (0, 1):
                fits.writeto(folder / f"p{number}.tt{order}.fits", (1 + 4 * order) * noise, header)
        if case == "image":
            del header["C*3"]
            sky, weight = pb.correct(hdu).data[0], pb.beam_image(hdu).data[0] ** 2
            fits.writeto(folder / f"sky{number}.fits", np.nan_to_num(sky), header)
            fits.writeto(folder / f"sky{number}.weight.fits", np.nan_to_num(weight), header)


def contenders(case, folder):
    subprocess.run([sys.executable, __file__, case, "--make", folder], check=True)
    inputs = sorted(folder.glob("in*.fits"))
    if case == "taylor":
        mosaic = [*VLAPB, "mosaic", "--output", folder / "out"]
        return {
            "tt0 alone": [*mosaic, *sorted(folder.glob("p?.tt0.fits"))],
            "vlapb": [*mosaic, *sorted(folder.glob("p?.tt?.fits")), "--bandwidth", "1GHz"],
        }
    commands = {"copy": [sys.executable, "-c", COPY, folder / "out", *inputs]}
    if case == "image" and (swarp := shutil.which("SWarp") or shutil.which("swarp")):
        settings = {
            "IMAGEOUT_NAME": folder / "out.fits",
            "WEIGHTOUT_NAME": folder / "out.weight.fits",
            "RESAMPLE_DIR": folder,
        }
        settings |= {"WEIGHT_TYPE": "MAP_WEIGHT", "COMBINE_TYPE": "WEIGHTED", "SUBTRACT_BACK": "N"}
        settings |= {
            "RESAMPLING_TYPE": "LANCZOS3",
            "NTHREADS": "2",
            "WRITE_XML": "N",
            "RESCALE_WEIGHTS": "N",
        }
        options = [word for key, value in settings.items() for word in (f"-{key}", value)]
        commands = {"SWarp": [swarp, *sorted(folder.glob("sky?.fits")), *options]} | commands
    commands["vlapb"] = [*VLAPB, "mosaic", *inputs, "--output", folder / "out"]
    if "cube" in case:  # whose processes' memory is not summed in the row above
        commands["two threads"] = [*commands["vlapb"], "--threads", "2"]
    return commands


def beside_checkout(commands, checkout):
    """Return the commands, led by the same mosaic from another checkout."""
    compileall.compile_dir(checkout / "astropy_vlapb", quiet=1)
    python, *arguments = commands["vlapb"]
    return {"other vlapb": ["env", f"PYTHONPATH={checkout}", python, "-P", *arguments]} | commands


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)} (default: all)")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--make", type=Path, help="only write the case's inputs, in this folder")
    parser.add_argument("--against", type=Path, help="a checkout of another release")
    args = parser.parse_args()
    for case in args.cases or CASES:
        if args.make:
            make_inputs(case, args.make)
            continue
        with tempfile.TemporaryDirectory() as name:
            commands = contenders(case, Path(name))
            if args.against:
                commands = beside_checkout(commands, args.against)
            compare(case, commands, Path(name), args.rounds)
