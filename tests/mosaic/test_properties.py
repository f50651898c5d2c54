"""For random pointings, blanks, beams and grids: the sky comes back, however it is summed."""

from unittest.mock import patch

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import binary_erosion

import astropy_vlapb as pb
from astropy_vlapb._pointings.line_shifts import MAX_MISALIGNMENT
from tests.helpers import ignoring_guesses, pixel_coords
from tests.mosaic.skies import grid, sky, true_beam

FWHM_ARCMIN = 0.6
# The manual's accuracy, as parts of a source's peak: away from blanks, and right beside one.
ACCURACY = 0.004
ACCURACY_BESIDE_BLANKS = 0.15


def true_sky(header, sources, plane_shape):
    """A level of 0.2 K, and sources of 1 K at the finest resolution, seen with a header's beam."""
    coords = pixel_coords(header).icrs
    major, minor = 60 * header["BMAJ"], 60 * header["BMIN"]
    values = np.full(plane_shape, 0.2)
    for source in sources:
        arcmin = source.separation(coords).arcmin
        angle = source.position_angle(coords).rad - np.radians(header["BPA"])
        exponent = (2 * arcmin) ** 2 * ((np.cos(angle) / major) ** 2 + (np.sin(angle) / minor) ** 2)
        values += FWHM_ARCMIN**2 / (major * minor) * np.exp2(-exponent)
    return values


def random_place(random, centre, arcmin):
    return centre.directional_offset_by(
        random.uniform(0, 360) * u.deg, random.uniform(0, arcmin) * u.arcmin
    )


def random_pointing(random, centre, sources, n_channels, beam_scatter):
    at = random_place(random, centre, 3)
    shape = (n_channels, *random.integers(60, 90, 2).tolist())
    major, minor = np.sort(FWHM_ARCMIN * (1 + random.uniform(0, beam_scatter, 2)))[::-1] / 60
    cards = {"BMAJ": major, "BMIN": minor, "BPA": random.uniform(-90, 90), "BUNIT": "K"}
    cards |= {"CROTA2": random.choice([0, random.uniform(0, 360)]), "CDELT3": 1e6}
    header = grid(at, shape, cell=random.uniform(0.11, 0.15) / 60, **cards)
    data = true_sky(header, sources, shape[1:]) * true_beam(header, at)
    for _ in range(random.integers(0, 4)):
        row, column, height, width = *random.integers(0, 60, 2), *random.integers(1, 12, 2)
        channels = slice(None) if random.random() < 0.5 else random.integers(n_channels)
        data[channels, row : row + height, column : column + width] = np.nan
    return fits.PrimaryHDU(data.astype("f4"), header)


def assert_same_but_for_ties(first, second, **tolerance):
    """A pixel may fall on the very edge of a pointing, or of a blank, and round either way.

    Where two grids line up, so may the next few along that edge.
    """
    assert np.sum(~np.isclose(first, second, equal_nan=True, **tolerance)) <= 10 * len(first)


@pytest.mark.parametrize("may_shift_lines", [True, False])
@settings(max_examples=6, phases=[Phase.generate])  # a smaller seed is no simpler
@given(
    seed=st.integers(0, 10**6),
    n_channels=st.sampled_from([1, 5]),
    beam_scatter=st.sampled_from([0, 0.02, 0.5]),
)
def test_a_known_sky_comes_back_in_any_order_and_any_blocks(
    may_shift_lines, seed, n_channels, beam_scatter
):
    random = np.random.default_rng(seed)
    centre = sky(random.uniform(0, 360), random.uniform(-30, 60)).icrs
    sources = [random_place(random, centre, 6) for _ in range(5)]
    count = random.integers(2, 5)
    images = [
        random_pointing(random, centre, sources, n_channels, beam_scatter) for _ in range(count)
    ]
    noise = random.uniform(1, 3, count) * 1e-3
    target = grid(centre, (1, 120, 120), cell=0.13 / 60)

    limit = MAX_MISALIGNMENT if may_shift_lines else 0
    with ignoring_guesses(), patch("astropy_vlapb._mosaic.patches.MAX_MISALIGNMENT", limit):
        image, noise_map = pb.mosaic(images, noise=noise, target=target)
        backwards = pb.mosaic(images[::-1], noise=noise[::-1], target=target).image
        small = {"_MIN_ROWS": 37, "_MAX_ROWS": 37, "_MAX_COLUMNS_OF_A_PLANE": 53}
        with patch.multiple(
            "astropy_vlapb._mosaic.combining",
            CHANNELS_AT_ONCE=2,
            _MAX_COLUMNS_OF_A_CUBE=71,
            **small,
        ):
            in_small_blocks = pb.mosaic(images, noise=noise, target=target)
        alone = [pb.mosaic([each], noise=1e-3, target=target).image.data for each in images]

    is_finite = np.isfinite(image.data)
    is_inner = is_finite & binary_erosion(np.isfinite(alone), np.ones((1, 1, 9, 9))).any(axis=0)
    assert_allclose(backwards.data, image.data, atol=1e-5)
    # The error of line shifts depends on the blocks, and that of the general way does not.
    allowed = np.where(is_inner, ACCURACY / 10, ACCURACY) if may_shift_lines else 2e-5
    assert_same_but_for_ties(in_small_blocks.image.data, image.data, atol=allowed)
    assert_same_but_for_ties(in_small_blocks.noise.data, noise_map.data, rtol=1e-4, atol=0)

    errors = np.abs(image.data - true_sky(image.header, sources, image.shape[1:]))
    assert is_finite.mean() > 0.2
    assert errors[is_finite].max() < ACCURACY_BESIDE_BLANKS
    assert errors[is_inner].max() == pytest.approx(0, abs=ACCURACY)
