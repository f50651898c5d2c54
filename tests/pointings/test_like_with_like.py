"""A mosaic joins only images of one kind, whichever program made or corrected them."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import ignoring_guesses, make_hdu, memo_power, separations, write
from tests.mosaic.skies import sky

DECLINATIONS = (30.0, 30.2)
FINE_PIXELS = {"BMAJ": 0.1, "BMIN": 0.1}


def flat_sky(dec=30.0, ghz=1.2, n_planes=1, **cards):
    """A sky of 1 Jy/beam, seen through the memo's beam."""
    cards = {"CRVAL2": dec, "OBSDEC": dec, "CRVAL3": ghz * 1e9, "CDELT3": 1e6} | cards
    hdu = make_hdu((n_planes, 40, 48), **FINE_PIXELS | cards)
    hdu.data[:] = memo_power(ghz * separations(hdu.header, sky(150, dec)))
    return hdu


def assert_is_one(pixels):
    assert np.nanmedian(pixels) == pytest.approx(1, abs=1e-3)
    assert np.nanpercentile(np.abs(pixels - 1), 90) < 0.01


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (("a.image.fits", "b.residual.fits"), "residual"),
        (("a-MFS-image.fits", "a-MFS-dirty.fits"), "dirty"),
        (("a-MFS-image.fits", "a-0000-image.fits"), "mean of channels"),
    ],
)
def test_different_products_are_refused(tmp_path, names, cause):
    paths = [write(tmp_path / name, flat_sky(ORIGIN="WSClean")) for name in names]
    with pytest.raises(pb.PrimaryBeamError, match=cause):
        pb.mosaic_files(paths, tmp_path / "out", noise=1e-3)


@pytest.mark.parametrize("kind", ["FDEP", "TIME"])
def test_other_axes_must_agree(kind):
    def cubes(*starts):
        pairs = zip(DECLINATIONS, starts, strict=True)
        axis = {"CTYPE3": kind, "CDELT3": 10.0, "CUNIT3": None}
        return [flat_sky(dec, n_planes=3, CRVAL3=start, **axis) for dec, start in pairs]

    options = {"noise": 1e-3, "frequency": 1.2 * u.GHz}
    assert_is_one(pb.mosaic(cubes(-10, -10), **options)[0].data)
    with pytest.raises(pb.PrimaryBeamError, match=f"axis {kind} from 0 to 20"):
        pb.mosaic(cubes(-10, 0), **options)


@pytest.mark.parametrize("channels", [(1.2, 1.4, 1.6), (1.2, 1.3, 1.6)])
def test_wscleans_channels_are_sorted_into_a_cube(tmp_path, channels):
    paths = []
    for dec in DECLINATIONS:
        for number, ghz in enumerate(channels):
            hdu = flat_sky(dec, ghz, ORIGIN="WSClean")
            hdu.data *= ghz
            paths.append(write(tmp_path / f"dec{dec}-{number:04d}-image.fits", hdu))
    with ignoring_guesses():
        pb.mosaic_files(paths[::-1], tmp_path / "out", noise=1e-3)
    assert_allclose(np.nanmedian(fits.getdata(tmp_path / "out.image.fits"), (1, 2)), channels, 1e-3)


def test_the_advice_for_corrected_pointings_works(tmp_path, capsys):
    paths = []
    for dec in DECLINATIONS:
        hdu = flat_sky(dec)
        hdu.data = np.where(hdu.data > 0.2, 1, np.nan).astype("f4")
        paths.append(str(write(tmp_path / f"{dec}.image.pbcor.fits", hdu)))
    command = ["mosaic", *paths, "-o", str(tmp_path / "out"), "--noise", "1mJy"]
    assert main(command) != 0
    assert "--corrected" in capsys.readouterr().err
    assert main([*command, "--corrected", "--beam", "napier-rots"]) == 0
    assert_is_one(fits.getdata(tmp_path / "out.image.fits"))


def test_corrected_is_not_said_of_a_mixture(tmp_path):
    paths = [write(tmp_path / name, flat_sky()) for name in ("a.image.pbcor.fits", "b.image.fits")]
    with pytest.raises(pb.PrimaryBeamError, match=r"b\.image\.fits shows no sign"):
        pb.mosaic_files(paths, tmp_path / "out", corrected=True, beam="casa")


def test_a_flux_in_another_programs_corrected_image():
    hdu = flat_sky()
    place = sky(150, 30.25)
    hdu.data[0] = 2 * np.exp2(-4 * (separations(hdu.header, place) / 6) ** 2)
    with ignoring_guesses():
        table = pb.measure_flux(hdu, place, corrected=True, beam="napier-rots", noise=1e-3)
    assert u.Quantity(table["flux"]).to_value("Jy") == pytest.approx(2, rel=0.01)


def test_corrected_without_its_beam_draws_a_warning():
    with pytest.warns(pb.PrimaryBeamWarning, match="Name the one that was used"):
        pb.mosaic([flat_sky()], noise=1e-3, corrected=True)


def test_channels_of_one_run_must_share_a_grid(tmp_path):
    first = write(tmp_path / "a-0000-image.fits", flat_sky(30.0, 1.2, ORIGIN="WSClean"))
    second = write(tmp_path / "a-0001-image.fits", flat_sky(30.2, 1.4, ORIGIN="WSClean"))
    with pytest.raises(pb.PrimaryBeamError, match="on another grid"):
        pb.mosaic_files([first, second], tmp_path / "out", noise=1e-3)


def test_pointings_may_differ_in_their_one_time():
    images = [
        flat_sky(dec, CTYPE3="TIME", CUNIT3="s", CRVAL3=seconds)
        for dec, seconds in zip(DECLINATIONS, (0.0, 600.0), strict=True)
    ]
    assert_is_one(pb.mosaic(images, noise=1e-3, frequency=1.2 * u.GHz)[0].data)


def test_an_axis_that_only_one_cube_has_is_refused():
    depths = flat_sky(30.0, n_planes=3, CTYPE3="FDEP", CUNIT3=None)
    times = flat_sky(30.2, n_planes=3, CTYPE3="TIME", CUNIT3=None)
    with pytest.raises(pb.PrimaryBeamError, match="axis TIME"):
        pb.mosaic([depths, times], noise=1e-3, frequency=1.2 * u.GHz)
