"""What does not belong in one mosaic is refused or warned of, by name."""

import shutil

import numpy as np
import pytest
from astropy.io import fits
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from tests.helpers import POINTING, ignoring_guesses
from tests.mosaic.skies import grid, observe, sky

NORTH = sky(150, 30.2)


def noisy(at=POINTING, seed=0, **options):
    return observe(at, sigma=1e-3, seed=seed, **options)


def cut_out(source, destination):
    data, header = fits.getdata(source, header=True)
    header["CRPIX1"] -= 10
    fits.writeto(destination, data[..., 10:70], header)


def compressed_with_loss(source, destination):
    fits.HDUList(
        [fits.PrimaryHDU(), fits.CompImageHDU(*fits.getdata(source, header=True))]
    ).writeto(destination)


@pytest.mark.parametrize(
    ("name", "copy"),
    [
        ("copy.fits", shutil.copy),
        ("a.fits.gz", lambda source, name: fits.writeto(name, *fits.getdata(source, header=True))),
        ("a.pbcor.fits", pb.correct_file),
        ("part.fits", cut_out),
        ("a.fits.fz", compressed_with_loss),
    ],
)
def test_one_image_twice(tmp_path, name, copy):
    paths = [tmp_path / "a.fits", tmp_path / "north.fits", tmp_path / name]
    noisy().writeto(paths[0])
    noisy(NORTH).writeto(paths[1])  # with the same noise, but another pointing
    copy(paths[0], paths[2])
    with pytest.raises(pb.PrimaryBeamError, match=f"{name} has the same pixels as .*a.fits"):
        pb.mosaic_files(paths, tmp_path / "out", noise=1e-3)


def test_two_observations_of_one_pointing_among_others_are_ordinary():
    images = [noisy(), noisy(seed=1), noisy(NORTH)]
    with_both = np.nanmin(pb.mosaic(images, noise=1).noise.data)
    assert with_both < 0.87 * np.nanmin(pb.mosaic(images[1:], noise=1).noise.data)


@pytest.mark.filterwarnings("ignore::spectral_cube.utils.SpectralCubeWarning")
def test_a_lazy_cube_twice_is_a_doubt():
    cubes = [SpectralCube.read(each, use_dask=True) for each in (noisy(), noisy(NORTH), noisy())]
    with pytest.warns(
        pb.PrimaryBeamWarning, match="Image 2 has the pointing and the date of Image 0"
    ):
        pb.mosaic(cubes)


def test_pointings_that_all_coincide():
    images = [noisy(), noisy(seed=1)]
    with pytest.warns(pb.PrimaryBeamWarning, match="one pointing: Image 0, Image 1.*--pointing"):
        pb.mosaic(images)
    pb.mosaic(images, pointings=[POINTING, POINTING])
    pb.mosaic(images, force=True)


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        (noisy(sky(157, 35), cell=1 / 60, fwhm=4), "Image 1 lies far from the other pointings"),
        (noisy(sky(150, 48)), "Image 1 lies far.*stretches its pixels by 2%"),
        (noisy(sky(150.1, 30), cell=0.1 / 60), "Image 1 has far smaller cells"),
    ],
)
def test_an_image_that_blows_up_the_grid(odd, message):
    options = {"cell": 1 / 60, "fwhm": 4}
    images = [noisy(**options), odd, noisy(NORTH, **options)]
    odd.header["BMAJ"] = odd.header["BMIN"] = 4 / 60
    with pytest.warns(pb.PrimaryBeamWarning, match=f"{message}.*--target"):
        pb.mosaic(images, noise=1)
    pb.mosaic(images, noise=1, target=images[0])


def test_a_target_past_the_limit():
    with pytest.raises(pb.PrimaryBeamError, match="600,000 by 1 pixels, and the limit is 500,000"):
        pb.mosaic([noisy()], target=grid(POINTING, (1, 1, 600_000), cell=1e-6))
    with pytest.raises(pb.PrimaryBeamError, match="does not fit in memory.*mosaic_files"):
        pb.mosaic(
            [noisy(shape=(8, 96, 96), CDELT3=1e5)],
            target=grid(POINTING, (1, 499_000, 499_000), cell=1e-6),
        )


def line_cubes(first, second):
    line = {"shape": (2, 48, 48), "CTYPE3": "VRAD", "CRVAL3": 0, "CDELT3": 2e3, "CUNIT3": "m/s"}
    line |= {"RESTFRQ": 1.42e9}
    return [noisy(**line | first), noisy(NORTH, **line | second)]


@pytest.mark.parametrize(
    ("first", "second", "differ"),
    [
        ({"SPECSYS": "LSRK"}, {"SPECSYS": "BARYCENT"}, True),
        ({"CTYPE3": "VELO-LSR"}, {"CTYPE3": "VELO-HEL"}, True),
        ({"VELREF": 257}, {"VELREF": 258}, True),
        ({"SPECSYS": "LSRK"}, {"CTYPE3": "VELO-OBS"}, True),
        ({"SPECSYS": "LSRK"}, {"CTYPE3": "VELO-LSR", "VELREF": 257}, False),
        ({"SPECSYS": "HELIOCEN"}, {"SPECSYS": "BARYCENT"}, False),
    ],
)
def test_frames_of_rest(first, second, differ):
    if not differ:
        assert pb.mosaic(line_cubes(first, second)).image.shape[0] == 2
        return
    with pytest.raises(pb.PrimaryBeamError, match="Image 1 has the channels.*imreframe"):
        pb.mosaic(line_cubes(first, second))


def test_topocentric_channels_of_different_seasons():
    may = {"SPECSYS": "TOPOCENT", "DATE_OBS": "1995-05-15"}
    # astropy's ephemeris gives the Earth -28.3 and +28.8 km/s towards this field on those days.
    with pytest.warns(pb.PrimaryBeamWarning, match="Image 0 and Image 1.*moves a line by 57 km/s"):
        pb.mosaic(line_cubes(may, may | {"DATE_OBS": "15/11/95"}))
    pb.mosaic(line_cubes(may, may | {"DATE_OBS": "1997-05-15"}))
    pb.mosaic(line_cubes(may | {"SPECSYS": "LSRK"}, {"SPECSYS": "LSRK", "DATE_OBS": "1995-11-15"}))
    with ignoring_guesses():
        pb.mosaic(line_cubes(may, may | {"DATE_OBS": "sometime"}))
