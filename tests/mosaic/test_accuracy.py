"""Mosaics against true fluxes and the formula."""

import json

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose
from scipy.ndimage import map_coordinates

import astropy_vlapb as pb
from tests.helpers import ignoring_guesses, pixel_coords, read_csv
from tests.mosaic.skies import around, fitted_peak, grid, observe, sky, true_beam

CENTRE = sky(150, 30)
THREE = around(CENTRE, 9, 3)
SOURCES = [CENTRE, *around(sky(150.013, 30.007), 11, 5)]


def peaks(image, sources=SOURCES, plane=0):
    width = image.header["BMAJ"] / abs(image.header["CDELT2"])
    return [fitted_peak(image.data[plane], image.header, source, width) for source in sources]


@pytest.mark.parametrize(("second", "tolerance"), [("p2", 0.005), ("p2_smallbeam", 0.007)])
def test_casas_seven_pointings(shared, tmp_path, second, tolerance):
    folder = shared / "mosaic"
    paths = [
        folder / f"open_{name}.image.fits" for name in ("p0", "p1", second, "p3", "p4", "p5", "p6")
    ]
    with ignoring_guesses():
        result = pb.mosaic_files(paths, tmp_path / "m", beam="casa")
    data, header = fits.getdata(result.image, header=True)
    assert header["BMAJ"] * 3600 == pytest.approx(132)
    for row in read_csv(folder / "sources.csv"):
        at = sky(float(row["ra_deg"]), float(row["dec_deg"]))
        place = np.array(WCS(header, naxis=2, fix=False).world_to_pixel(at))[::-1, None]
        (peak,) = map_coordinates(np.nan_to_num(data[0, int(row["channel"])]), place, order=5)
        assert peak == pytest.approx(float(row["true_jy"]), rel=tolerance), row


def test_casas_noise(shared):
    about = json.loads((shared / "mosaic" / "sets.json").read_text())
    for pointing in about["pointings"][:3]:
        with fits.open(shared / "mosaic" / pointing["file"]) as hdus:
            noise = pb.mosaic([hdus]).noise[0].data[0]
        assert_allclose(np.nanmin(noise, axis=(1, 2)), pointing["measured_rms_jy"], rtol=0.1)


@pytest.mark.parametrize("channels", [1, 18])
def test_the_formula(channels):
    """Pointings that disagree show how they are weighted."""
    levels, sigmas = np.array([1.0, 2, 4]), np.array([1.0, 2, 3])
    shape = {"shape": (channels, 150, 150), "CDELT3": 1e7}
    result = pb.mosaic(
        [observe(at, flat=level, **shape) for at, level in zip(THREE, levels, strict=True)],
        noise=sigmas * u.mJy,
        cutoff=0.1,
    )
    beams = np.array([true_beam(result.image.header, at) for at in THREE])
    weights = np.where(beams >= 0.1, beams**2, 0) / (sigmas[:, None, None, None] / 1000) ** 2
    total = np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    clear = (np.abs(beams - 0.1) > 1e-5).all(axis=0)
    assert_allclose(
        result.image.data[clear], (np.tensordot(levels, weights, 1) / total)[clear], rtol=2e-4
    )
    assert_allclose(result.noise.data[clear], total[clear] ** -0.5, rtol=1e-4)
    covered = np.isfinite(total[0])
    assert all(edge.any() for edge in (covered[:2], covered[-2:], covered[:, :2], covered[:, -2:]))


@pytest.mark.parametrize("centre", [CENTRE, sky(0, -10), sky(40, 89.95), sky(0, 90)])
def test_peaks_anywhere_on_the_sky(centre):
    sources = [centre, *around(centre, 10.3, 5)]
    image = pb.mosaic([observe(at, sources) for at in around(centre, 9, 3)], noise=1).image
    assert_allclose(peaks(image, sources), 1, atol=0.002)


def test_each_on_its_own_grid_and_frame():
    old, galactic = THREE[1].fk4, THREE[2].galactic
    images = [
        observe(THREE[0], SOURCES, CROTA2=30.0),
        observe(
            THREE[1],
            SOURCES,
            cell=0.4 / 60,
            RADESYS="FK4",
            EQUINOX=1950.0,
            CRVAL1=old.ra.deg,
            CRVAL2=old.dec.deg,
            OBSRA=old.ra.deg,
            OBSDEC=old.dec.deg,
            CTYPE1="RA---NCP",
            CTYPE2="DEC--NCP",
        ),
        observe(
            THREE[2],
            SOURCES,
            CTYPE1="GLON-TAN",
            CTYPE2="GLAT-TAN",
            CRVAL1=galactic.l.deg,
            CRVAL2=galactic.b.deg,
        ),
    ]
    image = pb.mosaic(images, noise=1).image
    assert (image.header["CTYPE1"], image.header["CDELT2"]) == ("RA---SIN", pytest.approx(0.4 / 60))
    assert_allclose(peaks(image), 1, atol=0.002)
    on_target = pb.mosaic(images, noise=1, target=images[2].header).image
    assert (
        pixel_coords(on_target.header).separation(pixel_coords(images[2].header)).arcsec.max()
        < 1e-6
    )
    assert_allclose(peaks(on_target, SOURCES[:1]), 1, atol=0.002)


@pytest.mark.parametrize("given", [None, "3arcmin 3arcmin 0deg"])
def test_one_resolution(given):
    images = [
        observe(at, SOURCES, fwhm=fwhm) for at, fwhm in zip(THREE, (2, 2.5, 1.8), strict=True)
    ]
    with (
        pytest.warns(pb.PrimaryBeamWarning, match="smoothed")
        if given is None
        else ignoring_guesses()
    ):
        image = pb.mosaic(images, noise=1, restoring_beam=given).image
    assert image.header["BMAJ"] * 60 == pytest.approx(3 if given else 2.5)
    assert_allclose(peaks(image), 1, atol=0.005)


def test_crossed_beams_and_a_turned_grid():
    """A source's shape in the mosaic is the beam that its header states."""
    galactic, images = CENTRE.galactic, []
    turned = {
        "CTYPE1": "GLON-SIN",
        "CTYPE2": "GLAT-SIN",
        "CRVAL1": galactic.l.deg,
        "CRVAL2": galactic.b.deg,
    }

    def source(header):
        y, x = np.indices((header["NAXIS2"], header["NAXIS1"])) + 1
        east, north = (
            (x - header["CRPIX1"]) * header["CDELT1"],
            (y - header["CRPIX2"]) * header["CDELT2"],
        )
        sine, cosine = np.sin(np.radians(header["BPA"])), np.cos(np.radians(header["BPA"]))
        along, across = east * sine + north * cosine, east * cosine - north * sine
        return np.exp2(-4 * ((along / header["BMAJ"]) ** 2 + (across / header["BMIN"]) ** 2))[None]

    for cards in ({"BPA": 20.0}, {"BPA": 50.0, **turned}):
        header = grid(CENTRE, BMAJ=3 / 60, **cards)
        images.append(fits.PrimaryHDU(source(header) * true_beam(header, CENTRE, CENTRE), header))
    with ignoring_guesses():
        image = pb.mosaic(images, noise=1).image
    assert_allclose(image.data, source(image.header) + 0 * image.data, atol=0.004)
    assert image.header["BMAJ"] < 3.3 / 60


@pytest.mark.parametrize(("unit", "factor"), [("K", 1), ("Jy/beam", 2.25), ("Jy/pixel", 0.25)])
def test_a_flat_sky_in_each_unit(unit, factor):
    images = [observe(at, flat=1, BUNIT=unit) for at in THREE]
    image = pb.mosaic(
        images,
        noise=1,
        restoring_beam=3 * u.arcmin,
        target=grid(CENTRE, (1, 40, 40), cell=0.25 / 60),
    ).image
    assert_allclose(image.data, factor, rtol=0.006)


@pytest.mark.parametrize(("fwhm", "given"), [(2, False), (1.6, False), (1.6, True)])
def test_the_scatter_of_pure_noise_is_the_noise_image(fwhm, given):
    sigmas = [1e-3, 2e-3, 1.5e-3]
    images = [
        observe(at, sigma=sigma, seed=seed, shape=(6, 96, 96), CDELT3=1e6, fwhm=2 if seed else fwhm)
        for seed, (at, sigma) in enumerate(zip(THREE, sigmas, strict=True))
    ]
    with ignoring_guesses():
        result = pb.mosaic(images, noise=sigmas if given else None)
    assert np.nanstd(result.image.data / result.noise.data) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("channels", [2, 5])
def test_blanks_neither_spread_nor_darken(channels):
    images = [observe(at, flat=1, shape=(channels, 96, 96), CDELT3=1e6) for at in THREE]
    images[0].data[0, 30:50, 40:45] = images[0].data[0, 70, 70] = images[1].data[1] = np.nan
    whole = pb.mosaic(
        [observe(at, flat=1, shape=(channels, 96, 96), CDELT3=1e6) for at in THREE], noise=1
    )
    result = pb.mosaic(images, noise=1)
    assert_allclose(result.image.data[np.isfinite(result.image.data)], 1, rtol=2e-3)
    assert np.sum(np.isnan(result.image.data[0]) != np.isnan(whole.image.data[0])) <= 101
    alone = pb.mosaic(
        images[:1], noise=1, target=grid(THREE[0], CRPIX1=48.6, CRPIX2=48.7)
    ).image.data[0]
    assert np.isnan(alone[20:80, 20:80]).sum() == 101


def test_a_flagged_channel_of_zeros_has_no_weight():
    images = [observe(at, [CENTRE], sigma=1e-4, shape=(2, 96, 96)) for at in THREE]
    images[0].data[1] = 0
    assert_allclose(peaks(pb.mosaic(images).image, [CENTRE], plane=1), 1, atol=0.003)


def test_our_own_corrections_are_undone():
    images = [observe(at, SOURCES, sigma=1e-4, seed=seed) for seed, at in enumerate(THREE)]
    corrected = [pb.correct(images[0]), pb.correct(images[1], beam="perley2016"), images[2]]
    plain, again = (pb.mosaic(each, beam="napier-rots") for each in (images, corrected))
    assert_allclose(peaks(again.image), peaks(plain.image), atol=1e-3)
    assert np.nanmin(again.noise.data) == pytest.approx(np.nanmin(plain.noise.data), rel=0.02)


def test_one_pointing_is_its_correction():
    hdu = observe(CENTRE, SOURCES, sigma=1e-3)
    assert_allclose(pb.mosaic([hdu]).image.data, pb.correct(hdu).data, rtol=1e-4)


def test_coarse_pixels_draw_a_warning():
    with pytest.warns(pb.PrimaryBeamWarning, match="only 2 pixels across"):
        pb.mosaic([observe(at, flat=1, fwhm=1) for at in THREE])
