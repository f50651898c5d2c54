"""Every stored form gives any box."""

from itertools import product
from math import prod

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from astropy_vlapb._blocks import Blocks
from astropy_vlapb._io.casa_tiles import CasaPixels, TiledArray
from astropy_vlapb._io.image_file import ImageFile
from astropy_vlapb._io.pixels import ArrayPixels, Encoding, SharedFile


def tiled(path, array, tile):
    """Write an array tile by tile, as casacore's TiledStMan does."""
    full = np.pad(
        array, [(0, -length % step) for length, step in zip(array.shape, tile, strict=True)]
    )
    with path.open("wb") as stream:
        for corner in product(*map(range, [0] * len(tile), full.shape, tile)):
            part = full[
                tuple(slice(at, at + n) for at, n in zip(corner, tile, strict=True))
            ].ravel()
            stream.write(
                np.packbits(part, bitorder="little") if part.dtype == bool else part.copy()
            )
    return TiledArray(SharedFile(path, 16), array.shape, tile, array.dtype)


def stored(form, folder, values, tile):
    if form == "array":
        return ArrayPixels(values, Encoding(values.dtype))
    if form == "casa":
        mask = tiled(folder / "mask", np.isfinite(values), tile[::-1])
        return CasaPixels(tiled(folder / "values", np.nan_to_num(values), tile), mask)
    lossless = {"compression_type": "GZIP_2", "quantize_level": 0, "tile_shape": tile}
    hdu = fits.ImageHDU(values) if form == "fits" else fits.CompImageHDU(values, **lossless)
    hdu.writeto(folder / "a.fits")
    return ImageFile(folder / "a.fits").pixels


@pytest.mark.parametrize("form", ["array", "fits", "compressed", "casa"])
@given(data=st.data(), shape=st.lists(st.integers(1, 7), min_size=2, max_size=4).map(tuple))
def test_any_box_and_any_sample(form, tmp_path_factory, data, shape):
    values = np.arange(prod(shape), dtype="f4").reshape(shape)
    values[values % 5 == 3] = np.nan
    tile = tuple(data.draw(st.integers(1, length)) for length in shape)
    pixels = stored(form, tmp_path_factory.mktemp(form), values, tile)
    starts = [data.draw(st.integers(0, length - 1)) for length in shape]
    box = tuple(
        slice(a, data.draw(st.integers(a + 1, n))) for a, n in zip(starts, shape, strict=True)
    )
    with pixels.reader() as read:
        for each in (box, *Blocks(shape, 20, tile=pixels.tile)):
            assert_array_equal(read(each), values[each])
    view = (starts[0], *(slice(start, None, 2) for start in starts[1:]))
    assert_array_equal(pixels.sample(view), values[view])


@pytest.mark.parametrize("tile", [None, (2, 70, 90), (3, 9, 16)])
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        *(
            ("f4", {"compression_type": kind, "quantize_method": method})
            for kind in ("RICE_1", "GZIP_1", "GZIP_2")
            for method in (-1, 1, 2)
        ),
        ("f8", {"quantize_method": 1, "dither_seed": 9999}),
        ("f8", {"compression_type": "GZIP_2", "quantize_level": 0}),
        ("f4", {"compression_type": "GZIP_1", "quantize_level": 0}),
        ("i2", {}),
        ("i4", {"compression_type": "GZIP_2"}),
        ("u1", {}),
        ("f4", {"compression_type": "NOCOMPRESS"}),
    ],
)
def test_compressed_tiles_equal_astropys(tmp_path, dtype, options, tile):
    values = np.random.default_rng(0).normal(100, 9, (3, 70, 90)).astype(dtype)
    values[1, 3], values[2, 5, 5:9] = 7, 0
    if dtype[0] == "f":
        values[0, :2], values[1, 9, 9] = np.nan, np.nan
    fits.CompImageHDU(values, tile_shape=tile, **options).writeto(tmp_path / "a.fits")
    pixels = ImageFile(tmp_path / "a.fits").pixels
    assert_array_equal(pixels.sample([slice(None)] * 3), fits.getdata(tmp_path / "a.fits"))
