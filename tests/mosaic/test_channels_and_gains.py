"""Cubes that cover different channels of one grid, and the pointings' gains."""

import re

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import POINTING, ignoring_guesses
from tests.mosaic.skies import around, observe, sky, value_at, with_beams

NORTH = sky(150, 30.2)
SOURCE = sky(150, 30.1)
STEP = 1e7


def cube(at, first, count, direction=1, **options):
    """A source whose flux is 1 more than the number of its channel on a grid from 1.2 GHz."""
    axis = {"CRVAL3": 1.2e9 + first * STEP, "CDELT3": direction * STEP}
    hdu = observe(at, [SOURCE], shape=(count, 64, 64), **axis | options)
    hdu.data *= 1 + first + direction * np.arange(count)[:, None, None]
    return hdu


def assert_holds_channels(image, numbers):
    hz = WCS(image.header, fix=False).spectral.pixel_to_world_values(np.arange(image.shape[0]))
    assert_allclose(hz, 1.2e9 + STEP * np.array(numbers))
    fluxes = [value_at(image, SOURCE, plane) for plane in range(len(numbers))]
    assert_allclose(fluxes, 1 + np.array(numbers), rtol=0.003)


@pytest.mark.parametrize(
    ("first", "second", "numbers"),
    [
        ((0, 4), (1, 3), range(4)),
        ((3, 20), (0, 19), range(23)),
        ((0, 4), (3, 4, -1), range(4)),
        ((5, 3, -1), (0, 8), range(7, -1, -1)),
        ((0, 2), (2, 1), range(3)),
    ],
)
def test_cubes_are_joined_over_all_their_channels(first, second, numbers):
    cubes = [cube(POINTING, *first), pb.correct(cube(NORTH, *second))]
    assert_holds_channels(pb.mosaic(cubes, noise=1).image, numbers)


@pytest.mark.filterwarnings("ignore::spectral_cube.utils.SpectralCubeWarning")
def test_lazy_cubes_too():
    hdus = [cube(POINTING, 3, 20), cube(NORTH, 18, 19, -1)]
    image = pb.mosaic([SpectralCube.read(hdu, use_dask=True) for hdu in hdus], noise=1).image
    assert_holds_channels(fits.PrimaryHDU(np.asarray(image.hdu.data), image.header), range(23))


def test_each_channel_keeps_its_own_noise_and_beam():
    cubes = [
        with_beams(cube(POINTING, 0, 2), [2, 2]),
        with_beams(cube(NORTH, 3, 2, -1), [2.2, 2.1]),
    ]
    (noise, beams) = pb.mosaic(cubes, noise=[[1, 2], [4, 3]]).noise
    assert_allclose(np.nanmin(noise.data, axis=(1, 2)), [1, 2, 3, 4], rtol=0.01)
    assert_allclose(beams.data["BMAJ"] / 60, [2, 2, 2.1, 2.2], rtol=1e-6)


def test_a_short_gap_is_blank():
    image = pb.mosaic([cube(POINTING, 0, 2), cube(NORTH, 3, 2)], noise=1).image
    assert np.isfinite(image.data).any(axis=(1, 2)).tolist() == [True, True, False, True, True]


@pytest.mark.parametrize(
    ("other", "advice"),
    [
        (cube(NORTH, 0.5, 4), "imregrid"),
        (cube(NORTH, 0, 2, CDELT3=2 * STEP), "imregrid"),
        (cube(NORTH, 1, 1, CDELT3=STEP / 5), "imregrid"),
        (cube(NORTH, 40, 4), "each line's cubes apart"),
    ],
)
def test_other_grids_are_refused(other, advice):
    with pytest.raises(pb.PrimaryBeamError, match=f"Image 1 has the channels.*{advice}"):
        pb.mosaic([cube(POINTING, 0, 4), other], noise=1)


GAINS = np.array([1.06, 0.97, 1 / 1.06 / 0.97])
SOURCES = [*around(POINTING, 4, 3), *around(sky(150.01, 30), 12, 8)]


def miscalibrated():
    images = [
        observe(at, SOURCES, sigma=1e-4, seed=n) for n, at in enumerate(around(POINTING, 9, 3))
    ]
    for image, gain in zip(images, GAINS, strict=True):
        image.data *= gain
    return images


def assert_is_calibrated(image):
    assert_allclose([value_at(image, source) for source in SOURCES], 1, atol=0.003)


def test_gains_from_a_list_or_from_a_fit():
    images = miscalibrated()
    fit = pb.fit_beam(pb.overlap_samples(images), beam="auto")
    for gains in (GAINS, fit):
        assert_is_calibrated(pb.mosaic(images, gains=gains).image)
    halved = pb.mosaic(images[:1], gains=[2], noise=1)
    assert_allclose(halved.noise.data, pb.mosaic(images[:1], noise=0.5).noise.data)
    assert "vlapb in0_gain = 2.0" in halved.image.header["HISTORY"]

    with pytest.raises(pb.PrimaryBeamError, match="gains for the images 0, 1, 2.*has 2 images"):
        pb.mosaic(images[:2], gains=fit)
    with pytest.warns(pb.PrimaryBeamWarning, match="no gain for Image 3"):
        pb.mosaic([*images, observe(NORTH, sigma=1e-4)], gains=fit)


@pytest.mark.parametrize("gains", [[1, 1], [1, 1, 0], [1, 1, np.nan], "high", 1.02])
def test_what_are_no_gains(gains):
    with pytest.raises(pb.PrimaryBeamError, match="one positive gain for each of the 3"):
        pb.mosaic(miscalibrated(), gains=gains)


def test_the_fit_prints_gains_that_the_mosaic_takes(tmp_path, capsys):
    paths = [str(tmp_path / f"p{number}.fits") for number in range(3)]
    for path, image in zip(paths, miscalibrated(), strict=True):
        image.writeto(path)
    with ignoring_guesses():
        assert main(["fit", *paths, "--beam", "auto"]) == 0
    option = re.search(r"--gains \S+", capsys.readouterr().out)[0]
    assert main(["mosaic", *paths, *option.split(), "--output", str(tmp_path / "m")]) == 0
    assert_is_calibrated(fits.PrimaryHDU(*fits.getdata(tmp_path / "m.image.fits", header=True)))
