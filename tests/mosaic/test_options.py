"""A mosaic's own options, and what it must notice in its inputs."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.polynomial.polynomial import polyfit
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import ignoring_guesses, memo_power, overriding, pixel_coords, separations, write
from tests.mosaic.skies import around, grid, observe, sky, true_beam

CENTRE = sky(150, 30)
TWO = around(CENTRE, 8, 2)


def assert_flat(data, level=1, rtol=2e-3):
    covered = np.isfinite(data)
    assert covered.mean() > 0.3
    assert_allclose(data[covered], level, rtol=rtol)


def test_pointings_replace_the_headers_in_order(tmp_path):
    images = [observe(at, flat=1) for at in TWO]
    images[1].header.update(OBSRA=150.0, OBSDEC=30.0)
    assert_flat(pb.mosaic(images, pointings=[None, TWO[1]], noise=1).image.data)

    images[0].header.update(OBSRA=150.0, OBSDEC=30.0)
    paths = [str(write(tmp_path / f"p{n}.fits", image)) for n, image in enumerate(images)]
    flags = [f"--pointing=J2000 {at.ra.deg} {at.dec.deg}" for at in TWO]
    assert main(["mosaic", *paths, "--output", str(tmp_path / "m"), "--noise", "1", *flags]) == 0
    assert_flat(fits.getdata(tmp_path / "m.image.fits"))


def test_a_field_of_the_set_for_each_image(tmp_path, unpack):
    fields = [sky(150.1543205, 30.2308442), CENTRE]  # the set's third and first
    images = [observe(at, flat=1, CRVAL3=1.488e9, OBSRA=150.1, OBSDEC=30.1) for at in fields]
    paths = [str(write(tmp_path / f"p{n}.fits", image)) for n, image in enumerate(images)]
    flags = f"--vis {unpack('three_fields')} --field 2,0 --beam napier-rots --noise 1".split()
    assert main(["mosaic", *paths, "--output", str(tmp_path / "m"), *flags]) == 0
    assert_flat(fits.getdata(tmp_path / "m.image.fits"))


def test_a_term_that_taylor_corrected_keeps_its_band():
    """Its noise rises with the band's mean beam, not with that at the reference frequency."""
    ghz = np.array([1.0, 1.3, 2.0])
    weights = np.array([1.0, 1, 4])
    header = grid(CENTRE, (1, 64, 64), CRVAL3=1.5e9, CDELT3=1e9)
    beams = memo_power(np.outer(ghz, separations(header)))
    terms = polyfit(ghz / 1.5 - 1, beams, 1, w=np.sqrt(weights)).reshape(2, 1, 64, 64)
    hdus = [fits.PrimaryHDU(term, header) for term in terms]
    tt0 = pb.correct_taylor(hdus, frequencies=ghz * u.GHz, weights=weights).terms[0]

    result = pb.mosaic([tt0], noise=1, target=header)
    mean_beam = np.average(beams, axis=0, weights=weights).reshape(1, 64, 64)
    inner = mean_beam > 0.3
    assert_allclose(result.image.data[inner], 1, rtol=1e-4)
    assert_allclose(result.noise.data[inner], 1 / mean_beam[inner], rtol=1e-3)


@pytest.mark.parametrize(("channel_hz", "is_refused"), [(1e5, True), (1e8, False)])
def test_another_velocity_frame_matters_to_narrow_channels(channel_hz, is_refused):
    images = [
        observe(at, flat=1, CDELT3=channel_hz, SPECSYS=frame)
        for at, frame in zip(TWO, ("LSRK", "BARYCENT"), strict=True)
    ]
    if is_refused:
        with pytest.raises(pb.PrimaryBeamError, match="BARYCENT, but Image 0 has .* LSRK"):
            pb.mosaic(images, noise=1)
    else:
        assert_flat(pb.mosaic(images, noise=1).image.data)


@pytest.mark.parametrize(("unit", "scale"), [("K", 1), ("Jy/beam", 4)])
def test_smoothing_lowers_a_given_noise(unit, scale):
    """Noise that is smooth as a beam of width b falls by b / sqrt(2 B^2 - b^2) on the way to B."""
    image = observe(CENTRE, [CENTRE], fwhm=2, BUNIT=unit)
    noise = pb.mosaic([image], noise=0.1, restoring_beam=4 * u.arcmin).noise.data
    expected = 0.1 * scale * 2 / np.sqrt(2 * 4**2 - 2**2) / memo_power(0)
    assert np.nanmin(noise) == pytest.approx(expected, rel=1e-3)


def test_a_noise_for_each_channel():
    image = observe(CENTRE, flat=1, shape=(2, 48, 48))
    noise = pb.mosaic([image], noise=[[1 * u.mJy, 3 * u.mJy]], target=image).noise.data
    expected = np.array([1e-3, 3e-3])[:, None, None] / true_beam(image.header, CENTRE)
    assert_allclose(noise, expected, rtol=1e-4)


@pytest.mark.parametrize("form", ["WCS", "WCS and shape"])
def test_a_wcs_as_the_target(form):
    header = grid(TWO[0], (1, 30, 40), cell=0.4 / 60, CROTA2=20.0)
    wcs = WCS(header, naxis=2, fix=False)
    wcs.array_shape = (30, 40)
    target = wcs if form == "WCS" else (wcs, (30, 40))
    image = pb.mosaic([observe(at, flat=1) for at in TWO], noise=1, target=target).image
    assert pixel_coords(image.header).separation(pixel_coords(header)).arcsec.max() < 1e-6
    assert_flat(image.data)


def test_without_restoring_beams_only_force_joins_unlike_images():
    images = [observe(at, flat=1) for at in TWO]
    for image in images:
        del image.header["BMAJ"]
    with pytest.warns(pb.PrimaryBeamWarning, match="none can be matched"):
        assert_flat(pb.mosaic(images, noise=1).image.data)
    images[0].header["BMAJ"] = 0.05
    with overriding():
        assert_flat(pb.mosaic(images, noise=1, force=True).image.data)


def test_a_restoring_beam_in_aips_history():
    image = observe(CENTRE, flat=1)
    del image.header["BM*"]
    image.header["HISTORY"] = "AIPS   CLEAN BMAJ=  5.0000E-02 BMIN=  4.0000E-02 BPA=  30.00"
    header = pb.mosaic([image], noise=1).image.header
    assert_allclose([header["BMAJ"], header["BMIN"], header["BPA"]], [0.05, 0.04, 30])


def rippled_sky(coords):
    return 2 + np.sin(50 * coords.fk5.ra.deg) * np.cos(70 * coords.fk5.dec.deg)


@pytest.mark.parametrize(
    ("shape", "target_shape"),
    [((1, 800, 800), (1, 150, 100)), ((1, 800, 800), (1, 100, 150)), ((8, 300, 300), (1, 90, 90))],
)
def test_large_patches_are_split_without_seams(shape, target_shape):
    """One strip of this coarse target draws on more of the pointing than is read at once."""
    field_degrees = 0.5
    header = grid(CENTRE, shape, cell=field_degrees / shape[-1], CDELT3=1e6)
    coords = pixel_coords(header)
    image = fits.PrimaryHDU(rippled_sky(coords) * true_beam(header, CENTRE, coords), header)
    target = grid(CENTRE, target_shape, cell=0.97 * field_degrees / min(target_shape[1:]))
    with ignoring_guesses():
        mosaic = pb.mosaic([image], noise=1, target=target).image.data
    places = pixel_coords(target)
    on_image = places.separation(CENTRE).deg < 0.48 * field_degrees
    for plane in mosaic:
        assert_allclose(plane[on_image], rippled_sky(places)[on_image], rtol=2e-4)


def test_a_target_that_reaches_past_the_horizon():
    target = grid(CENTRE, (1, 101, 1501), cell=0.1, CRPIX1=751.3, CRPIX2=51.2)
    with ignoring_guesses():
        mosaic = pb.mosaic([observe(CENTRE, flat=1)], noise=1, target=target).image.data
    assert_allclose(mosaic[0, 47:54, 747:754], 1, rtol=2e-3)
    assert np.isfinite(mosaic).sum() == 8 * 8  # the image is 0.8 degrees wide


def test_only_cards_on_which_all_pointings_agree_are_kept():
    images = [observe(at, flat=1, OBJECT=f"F{n}", INSTRUME="VLA") for n, at in enumerate(TWO)]
    header = pb.mosaic(images, noise=1).image.header
    assert (header.get("OBJECT"), header["INSTRUME"]) == (None, "VLA")


def test_a_beam_that_is_off_the_pointing():
    """On a flat sky, the mosaic is flat only if the beam's centre is where it is said to be."""
    beam = pb.VLAPrimaryBeam(1 * u.GHz, x_0=4 * u.arcmin, y_0=-2 * u.arcmin)
    images = []
    for at in (sky(150, 30), sky(150.2, 30.1)):
        centre = at.directional_offset_by(np.arctan2(4, -2) * u.rad, np.hypot(4, 2) * u.arcmin)
        header = grid(at)
        images.append(fits.PrimaryHDU(true_beam(header, centre), header))
    flat = pb.mosaic(images, beam=beam, noise=1).image.data
    assert_allclose(flat[np.isfinite(flat)], 1, atol=0.01)


def test_the_grid_holds_all_of_a_beam_that_is_off_the_pointing():
    header = grid(CENTRE, (1, 200, 200))
    east, north = 15, -6
    beam = pb.VLAPrimaryBeam(1 * u.GHz, x_0=east, y_0=north)
    centre = CENTRE.directional_offset_by(
        np.arctan2(east, north) * u.rad, np.hypot(east, north) * u.arcmin
    )
    power = true_beam(header, centre)
    image, _ = pb.mosaic([fits.PrimaryHDU(power, header)], beam=beam, noise=1)
    assert_flat(image.data)
    assert np.isfinite(image.data).sum() == pytest.approx(np.sum(power >= 0.05), rel=0.002)
