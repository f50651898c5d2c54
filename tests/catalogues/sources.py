"""One source 12 arcmin north of the pointing, and ways to correct tables of it."""

import warnings

import numpy as np
from astropy.table import Table

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import make_hdu, memo_power, write

IMAGE = make_hdu((1, 40, 48))  # at 1.2 GHz
CUBE = make_hdu((3, 40, 48), CRVAL3=1.2e9, CDELT3=3e8)
POWER = memo_power(12 * 1.2)


def one_source(meta=None, **columns):
    return Table([{"RA": 150.0, "DEC": 30.2} | columns], meta=meta)


def corrected_text(tmp_path, text, image=IMAGE, **options):
    path = tmp_path / "sources.txt"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return pb.correct_catalogue(path, image=image, **options)


def through_command(tmp_path, source, name):
    """Return the path of the output, or None if it was refused."""
    image = tmp_path / "image.fits"
    if not image.exists():
        write(image, IMAGE)
    words = ["catalogue", source, tmp_path / name, "--image", image, "--quiet", "--overwrite"]
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        status = main([str(word) for word in words])
    return None if status else tmp_path / name


def beam_slope(arcmin, low, high):
    return np.log(memo_power(arcmin * high) / memo_power(arcmin * low)) / np.log(high / low)
