"""The noise of a corrected image is each plane's flat noise over the beam."""

import astropy.units as u
import dask
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from spectral_cube import SpectralCube, StokesSpectralCube

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import (
    DATA,
    POINTING,
    assert_valid_fits,
    expected_beam,
    make_header,
    overriding,
    write,
)
from tests.mosaic.skies import grid

SHAPE = (3, 120, 128)
HEADER = make_header(SHAPE, CDELT1=-0.008, CDELT2=0.008)
BEAM = expected_beam(HEADER)
SIGMA = np.array([1e-3, 2e-3, 4e-3])
EXPECTED = SIGMA[:, None, None] / BEAM
MEASURED = 0.03  # the tolerance of a noise that is measured in some thousands of pixels


def noisy(**cards):
    data = np.random.default_rng(3).normal(size=SHAPE) * SIGMA[:, None, None]
    data[:, 50:56, 60:66] += 1  # a bright source, which is not noise
    header = HEADER.copy()
    header.update(cards)
    return fits.PrimaryHDU(data.astype("f4"), header)


def test_it_is_measured_in_each_channel():
    noise = pb.noise_image(noisy())
    assert_allclose(noise.data, EXPECTED, rtol=MEASURED)
    assert (noise.header["BUNIT"], noise.header["BTYPE"]) == ("Jy/beam", "Noise")


@pytest.mark.parametrize("given", [SIGMA, list(SIGMA * 1000 * u.mJy), SIGMA * u.Jy / u.beam])
def test_it_is_given_for_each_channel(given):
    assert_allclose(pb.noise_image(HEADER, noise=given).data, EXPECTED, rtol=1e-5)


@pytest.mark.parametrize("given", [0, -1, [1, 2], "much", [], np.nan])
def test_a_noise_that_cannot_be_used(given):
    with pytest.raises(pb.PrimaryBeamError, match="noise"):
        pb.noise_image(noisy(), noise=given)


def test_a_header_has_nothing_to_measure():
    with pytest.raises(pb.PrimaryBeamError, match="noise="):
        pb.noise_image(HEADER)


@pytest.mark.parametrize(
    "options",
    [
        {"beam": "perley2016"},
        {"pointing": "150.1 30.1"},
        {"frequency": 1 * u.GHz},
        {"cutoff": 0.4},
        {"bandwidth": 0.6 * u.GHz, "spectral_index": -1},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*but all get the beam of")
def test_a_corrected_image_has_the_noise_of_its_correction(options):
    hdu = noisy()
    corrected = pb.correct(hdu, **options)
    expected = SIGMA[:, None, None] * corrected.data / hdu.data
    assert_allclose(pb.noise_image(hdu, **options).data, expected, rtol=MEASURED)
    assert_allclose(pb.noise_image(corrected).data, expected, rtol=2 * MEASURED)


def test_an_image_that_another_program_corrected():
    hdu = noisy(HISTORY="impbcor(imagename='a')")
    with overriding():
        assert_allclose(pb.noise_image(hdu, force=True).data, EXPECTED, rtol=MEASURED)
    hdu.data /= BEAM
    assert_allclose(pb.noise_image(hdu, beam="napier-rots").data, EXPECTED, rtol=2 * MEASURED)
    with pytest.warns(pb.PrimaryBeamWarning, match="name its beam"):
        pb.noise_image(hdu)


@pytest.mark.parametrize("stokes_first", [True, False])
def test_each_stokes_plane_has_its_own(stokes_first):
    header = make_header((2, *SHAPE), CDELT1=-0.008, CDELT2=0.008)
    data = np.stack([noisy().data, 3 * noisy().data])
    expected = np.stack([EXPECTED, 3 * EXPECTED])
    if not stokes_first:
        for key in ("CTYPE", "CRVAL", "CDELT", "CRPIX"):
            header[f"{key}3"], header[f"{key}4"] = header[f"{key}4"], header[f"{key}3"]
        header.rename_keyword("CUNIT3", "CUNIT4")
        data, expected = data.swapaxes(0, 1), expected.swapaxes(0, 1)
    assert_allclose(pb.noise_image(fits.PrimaryHDU(data, header)).data, expected, rtol=MEASURED)


def test_a_flagged_channel_has_no_noise():
    hdu = noisy()
    hdu.data[1] = 0
    noise = pb.noise_image(hdu).data
    assert np.isnan(noise[1]).all()
    assert_allclose(noise[::2], EXPECTED[::2], rtol=MEASURED)


@pytest.mark.parametrize("use_dask", [False, True])
def test_masked_emission_is_not_measured_but_gets_a_noise(use_dask):
    hdu = noisy()
    hdu.data[:, :70] *= 10
    is_quiet = np.indices(SHAPE)[1] >= 70
    cube = SpectralCube.read(hdu, use_dask=use_dask).with_mask(is_quiet)
    noise = pb.noise_image(cube)
    assert (type(noise), noise.unit) == (type(cube), cube.unit)
    assert_allclose(noise.unitless_filled_data[:], EXPECTED, rtol=2 * MEASURED)


@pytest.mark.parametrize("given", [None, SIGMA])
@pytest.mark.parametrize("corrected", [False, True])
def test_a_dask_cube_stays_lazy(given, corrected, tmp_path):
    def refuse(*_, **__):
        raise AssertionError("It was computed.")

    cube = SpectralCube.read(write(tmp_path / "a.fits", noisy()), use_dask=True)
    with dask.config.set(scheduler=refuse):
        noise = pb.noise_image(pb.correct(cube) if corrected else cube, noise=given)
    assert_allclose(noise.unitless_filled_data[:], EXPECTED, rtol=2 * MEASURED)


def test_ccddata_keeps_its_unit_and_gets_no_uncertainty():
    errors = StdDevUncertainty(np.ones(SHAPE))
    noise = pb.noise_image(CCDData(noisy().data, unit="Jy/beam", meta=HEADER, uncertainty=errors))
    assert (noise.unit, noise.uncertainty) == (u.Jy / u.beam, None)
    assert_allclose(noise.data, EXPECTED, rtol=MEASURED)


def test_the_noise_is_not_taken_for_the_sky():
    noise = pb.noise_image(HEADER, noise=SIGMA)
    with pytest.raises(pb.PrimaryBeamError, match="already corrected"):
        pb.correct(noise)
    with pytest.raises(pb.PrimaryBeamError, match="map of the noise"):
        pb.mosaic([noise], noise=1)
    assert_allclose(pb.attenuate(noise).data[:, 60, 90], SIGMA, rtol=1e-6)


def test_each_component_of_a_stokes_cube_has_its_own():
    cube = SpectralCube.read(noisy())
    noise = pb.noise_image(StokesSpectralCube({"I": cube, "Q": cube * 2}))
    assert_allclose(noise.Q.unitless_filled_data[:], 2 * EXPECTED, rtol=MEASURED)


def test_a_corrected_taylor_term_is_warned_of():
    paths = [DATA / "casa" / f"evla_S_mtmfs.tt{order}.fits" for order in (0, 1)]
    terms = pb.correct_taylor(paths, frequencies=np.linspace(2.125, 3.875, 8) * u.GHz).terms
    with pytest.warns(pb.PrimaryBeamWarning, match="only rough"):
        warned_of = pb.noise_image(terms[0])
    assert_array_equal(pb.noise_image(terms[0], force=True)[0].data, warned_of[0].data)


def test_a_mosaic_is_sent_to_its_own_noise():
    with pytest.raises(pb.PrimaryBeamError, match="vlapb mosaic writes"):
        pb.noise_image(noisy(PBMOSAIC=2))


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "a.fits", noisy())
    assert main(["noise", "a.fits", "given.fits", "--noise", "1mJy,2mJy,4mJy"]) == 0
    assert_allclose(fits.getdata("given.fits"), EXPECTED, rtol=1e-5)
    assert main(["correct", "a.fits", "b.fits"]) == 0
    assert main(["noise", "b.fits", "noise.fits"]) == 0
    assert_allclose(fits.getdata("noise.fits"), EXPECTED, rtol=2 * MEASURED)
    assert main(["noise", "a.fits", "noise.fits", "--overwrite"]) == 0
    assert_array_equal(fits.getdata("noise.fits"), pb.noise_image(noisy()).data)
    assert_valid_fits("noise.fits")


def smooth_field(sigma, seed):
    values = gaussian_filter(
        np.random.default_rng(seed).normal(size=(128, 128)), sigma, mode="wrap"
    )
    return values / values.std()


@pytest.mark.parametrize(
    "emission",
    [5 * np.exp(smooth_field(3, 1)), 10 * np.abs(smooth_field(2.5, 2)), 1.6 * smooth_field(5, 3)],
    ids=["clumps", "ridges", "of both signs"],
)
def test_emission_that_hides_the_noise_is_reported(emission):
    hdu = fits.PrimaryHDU((emission + smooth_field(1.2, 0))[None], grid(POINTING, (1, 128, 128)))
    with pytest.warns(pb.PrimaryBeamWarning, match="too little blank sky"):
        pb.noise_image(hdu)


def test_a_moment_keeps_its_frequency_and_a_masked_one_has_no_noise_to_measure():
    header = grid(POINTING, (4, 128, 128), CDELT3=1e5)
    y, x = np.indices((128, 128)) - 64
    noise = np.array([smooth_field(1.2, seed) for seed in range(4)])
    seen = fits.PrimaryHDU(noise + 20 * np.exp(-(x**2 + y**2) / 600), header)
    cube = pb.correct(SpectralCube.read(seen))
    found = pb.noise_image(cube.moment0(), noise=1).value
    assert_allclose(found, 1 / expected_beam(header, [1.20015])[0], rtol=1e-4)
    with pytest.warns(pb.PrimaryBeamWarning, match="too little blank sky"):
        pb.noise_image(
            cube.with_mask(cube > 3 * pb.noise_image(cube, noise=1).filled_data[:]).moment0()
        )
