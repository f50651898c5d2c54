import numpy as np
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from astropy_vlapb._blocks import Blocks, first_index
from astropy_vlapb._io.image_file import PlainFits
from astropy_vlapb._io.output import create_fits_file


@given(st.lists(st.integers(1, 6), min_size=2, max_size=5), st.integers(1, 200), st.integers(0, 3))
def test_blocks_are_contiguous_and_cover_the_array_once(shape, size, slow):
    numbers = np.arange(np.prod(shape)).reshape(shape)
    seen = []
    for box in Blocks(tuple(shape), size, slow=(slow,)):
        block = numbers[box].ravel()
        assert block.size <= size
        assert_array_equal(block, first_index(box, tuple(shape)) + np.arange(block.size))
        seen += block.tolist()
    assert sorted(seen) == numbers.ravel().tolist()


def test_writing_a_box_that_is_not_contiguous(tmp_path):
    expected, box = np.zeros((3, 4, 5), ">f4"), (slice(1, 3), slice(0, 4), slice(2, 4))
    expected[box] = np.arange(16).reshape(2, 4, 2)
    (path := tmp_path / "a.fits").touch()
    file = create_fits_file(
        path, PlainFits(fits.PrimaryHDU(expected).header), expected.shape, expected.dtype
    )
    with file.file.open("r+b") as stream:
        file.write(stream, box, expected[box])
        stream.seek(0)
        stream.write(b"SIMPLE")  # as when the file is finished
    assert_array_equal(fits.getdata(path), expected)
