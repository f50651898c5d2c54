"""Blanks, borders and zeros, with smoothing and without it."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from tests.helpers import POINTING, ignoring_guesses, pixel_coords, separations
from tests.mosaic.skies import around, grid, observe, sky, value_at, with_beams

NORTH = sky(150, 30.27)
BETWEEN = sky(150, 30.13)
FINE = {"cell": 0.25 / 60, "fwhm": 1.0}


@pytest.mark.parametrize("beam", ["2arcmin", "5arcmin", "10arcmin"])
def test_a_distant_blank_or_a_correction_changes_no_flux(beam):
    plain = observe(POINTING, [POINTING], sigma=1e-6, shape=(1, 256, 256), **FINE)
    blanked = plain.copy()
    blanked.data[0, 126:130, 28:32] = np.nan
    crop = grid(POINTING, (1, 16, 16), cell=0.25 / 60)
    with ignoring_guesses():
        for image, target in ((blanked, None), (blanked, crop), (pb.correct(plain), None)):
            mosaic = pb.mosaic([image], restoring_beam=beam, target=target).image
            assert value_at(mosaic, POINTING) == pytest.approx(1, abs=5e-4)


@pytest.mark.parametrize("beam", ["1arcmin", "1.05arcmin", "1.5arcmin", "3arcmin"])
@pytest.mark.parametrize("rows_inside", [0, 1, 3])
def test_a_source_on_a_border_is_taken_from_the_pointing_that_sees_it_whole(beam, rows_inside):
    options = {"shape": (1, 100, 100), "sigma": 1e-5, **FINE}
    source = pixel_coords(grid(POINTING, (1, 100, 100), **FINE))[99 - rows_inside, 50]
    images = [observe(at, [source], seed=n, **options) for n, at in enumerate([POINTING, NORTH])]
    assert value_at(pb.mosaic(images, restoring_beam=beam).image, source) == pytest.approx(
        1, abs=2e-3
    )


def test_smoothed_noise_has_no_false_peaks_at_the_borders():
    places = around(POINTING, 14, 5)
    images = [observe(at, sigma=1e-3, seed=n, **FINE) for n, at in enumerate(places)]
    image, noise = pb.mosaic(images, restoring_beam="3arcmin")
    assert np.nanmax(np.abs(image.data / noise.data)) < 4.5
    assert np.nanstd(image.data / noise.data) == pytest.approx(1, abs=0.1)


def test_the_noise_beside_a_blank_is_the_usual_one():
    image = observe(POINTING, flat=1)
    target = grid(POINTING, CRPIX1=48.6, CRPIX2=48.7)
    whole = pb.mosaic([image], noise=1, target=target).noise.data
    image.data[0, 30:50, 40:45] = np.nan
    noise = pb.mosaic([image], noise=1, target=target).noise.data
    assert_allclose(noise, whole + 0 * noise, rtol=1e-5)


def test_a_lone_blank_on_a_source_does_not_spread_under_smoothing():
    image = observe(POINTING, [POINTING], sigma=1e-6)
    image.data[0, 48, 49] = np.nan
    mosaic = pb.mosaic([image], restoring_beam="4arcmin", target=image).image.data[0]
    assert np.isnan(mosaic[30:66, 30:66]).sum() == 1
    assert mosaic[48, 48] == pytest.approx(1, abs=0.003)


def test_smoothing_keeps_away_from_a_gap_that_may_hide_a_source():
    image = observe(POINTING, [POINTING], sigma=1e-6)
    image.data[0, 46:50, 46:50] = np.nan
    mosaic = pb.mosaic([image], restoring_beam="4arcmin", target=image).image
    truth = np.exp2(-((separations(mosaic.header) / 2) ** 2))
    assert_allclose(mosaic.data[0], truth + 0 * mosaic.data[0], atol=0.005)


def two_pointings(**options):
    return [observe(at, [BETWEEN], seed=n, **options) for n, at in enumerate([POINTING, NORTH])]


@pytest.mark.parametrize("noise", [None, 1e-4])
@pytest.mark.parametrize("step", [0, 2e-5], ids=["floats", "integers"])
@pytest.mark.parametrize("zeros", [np.s_[:], np.s_[:, 55:]], ids=["plane", "border"])
def test_zeros_are_blanks(zeros, step, noise):
    images = two_pointings(sigma=1e-4, shape=(2, 96, 96))
    if step:
        images[0].data = (images[0].data / step).round() * np.float32(step)
    images[0].data[:1][zeros] = 0
    assert value_at(pb.mosaic(images, noise=noise).image, BETWEEN) == pytest.approx(1, abs=0.003)


def test_a_zero_by_chance_is_no_blank():
    image = observe(POINTING, sigma=1e-3)
    image.data[0, 40, 40] = 0
    quantised = fits.PrimaryHDU((image.data / 5e-4).round() * np.float32(5e-4), image.header)
    for each in (image, quantised):
        assert np.isfinite(pb.mosaic([each]).image.data).all()


@pytest.mark.parametrize(
    ("name", "unit"), [("a.fits", "Jy/pixel"), ("a-model.fits", "Jy/beam"), ("a.model.fits", "K")]
)
def test_a_models_zeros_are_sky(tmp_path, name, unit):
    model = np.zeros((1, 96, 96), "f4")
    model[0, 48, 48] = 1
    fits.writeto(tmp_path / name, model, grid(POINTING, BUNIT=unit))
    mosaic = pb.mosaic([tmp_path / name], noise=1).image[0].data
    assert np.isfinite(mosaic).all()


def test_so_are_those_that_a_simulated_source_fades_into():
    image = observe(POINTING, [POINTING])
    assert (image.data == 0).mean() > 0.5
    assert np.isfinite(pb.mosaic([image]).image.data).all()


def with_a_flagged_channel(arcmin, value=np.nan, channels=3):
    cubes = two_pointings(sigma=1e-4, shape=(channels, 96, 96), CDELT3=1e5)
    cubes[1].data[1] = value
    widths = np.full(channels, 2.0)
    flagged_widths = np.where(np.arange(channels) == 1, arcmin, widths)
    return [with_beams(cubes[0], widths), with_beams(cubes[1], flagged_widths)]


@pytest.mark.parametrize("value", [np.nan, 0])
@pytest.mark.parametrize("arcmin", [0, 1e-38, 1e-6 / 60, 2.5, 500, 1e30, np.nan])
def test_a_blank_planes_beam_has_no_say(arcmin, value):
    (image,) = pb.mosaic(with_a_flagged_channel(arcmin, value), noise=1e-4).image
    assert image.header["BMAJ"] * 60 == pytest.approx(2)
    assert value_at(image, BETWEEN, plane=1) == pytest.approx(1, abs=0.003)


@pytest.mark.filterwarnings("ignore::spectral_cube.utils.SpectralCubeWarning")
def test_nor_does_it_in_a_lazy_cube():
    cubes = [SpectralCube.read(each, use_dask=True) for each in with_a_flagged_channel(20)]
    image = pb.mosaic(cubes).image
    assert_allclose(image.beams.major.to_value("arcmin"), 2, rtol=1e-5)


@pytest.mark.parametrize("arcmin", [0, 500])
def test_data_without_a_usable_beam_are_left_out_by_name(arcmin):
    cubes = with_a_flagged_channel(arcmin)
    cubes[1][0].data[1] = 5 * cubes[1][0].data[0]
    with pytest.warns(pb.PrimaryBeamWarning, match="Image 1 has data in channel 1.*left out"):
        (image,) = pb.mosaic(cubes).image
    assert value_at(image, BETWEEN, plane=1) == pytest.approx(1, abs=0.003)


@pytest.mark.parametrize("noise", [None, 1])
def test_inputs_that_are_all_blank(tmp_path, noise):
    images = two_pointings(sigma=1e-4)
    images[0].data[:] = np.nan
    images[0].header["BMAJ"] = 0
    with pytest.warns(pb.PrimaryBeamWarning, match="Image 0 has only blanks and zeros"):
        assert value_at(pb.mosaic(images, noise=noise).image, BETWEEN) == pytest.approx(
            1, abs=0.003
        )

    images[1].data[:] = 0
    paths = [tmp_path / "a.fits", tmp_path / "b.fits"]
    for path, image in zip(paths, images, strict=True):
        image.writeto(path)
    with pytest.raises(pb.PrimaryBeamError, match="only blanks and zeros in .*a.fits, .*b.fits"):
        pb.mosaic_files(paths, tmp_path / "out", noise=noise)
    assert sorted(tmp_path.iterdir()) == paths


@pytest.mark.parametrize("rotation", [0, 20])
@pytest.mark.parametrize("beam", [None, "2.5arcmin"])
def test_each_channel_has_its_own_blanks(rotation, beam):
    cube = observe(POINTING, flat=1, shape=(19, 48, 80), CDELT3=1e5, CROTA2=rotation)
    for channel, plane in enumerate(cube.data):
        plane[20:26, 10 + 3 * channel : 16 + 3 * channel] = np.nan
    target = grid(POINTING, (1, 40, 80), CRPIX1=40.3, CRPIX2=20.2)
    options = {"noise": 1, "target": target, "restoring_beam": beam}
    together = pb.mosaic([cube], **options).image.data
    for channel in (0, 7, 8, 15, 18):
        header = cube.header.copy()
        header["CRVAL3"] += channel * header["CDELT3"]
        alone = pb.mosaic([fits.PrimaryHDU(cube.data[[channel]], header)], **options).image.data
        assert np.isnan(alone[0, 4:-4, 6:-6]).sum() >= 30
        assert_allclose(together[channel], alone[0], atol=2e-4)


@pytest.mark.parametrize("line", [np.s_[0, 49, :], np.s_[0, :, 49]], ids=["row", "column"])
def test_a_blank_line_is_bridged_under_smoothing(line):
    image = observe(POINTING, [POINTING], sigma=1e-6)
    image.data[line] = np.nan
    mosaic = pb.mosaic([image], restoring_beam="4arcmin", target=image).image.data[0]
    assert np.isnan(mosaic[30:66, 30:66]).sum() == 36
    assert mosaic[48, 48] == pytest.approx(1, abs=0.01)
