"""An image as ``beam=``: an imager's own, or a pattern from elsewhere on the sky."""

import gzip
import json

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.beams.test_custom import OVAL, lopsided, pattern_image
from tests.helpers import DATA, GHZ, make_hdu, make_header, pixel_coords, write
from tests.jansky import east_and_north

TCLEAN_MOSAIC = ["taskname=tclean", 'gridder = "mosaic"']


def own_beam(shape=(3, 40, 48), **cards):
    """A beam that no model gives: it is off the centre, and widens with frequency."""
    header = make_header(shape, **{"BUNIT": None} | cards)
    east, north = east_and_north(pixel_coords(header))
    widths = np.array([15, 17, 19])[: header.get("NAXIS3", 1), None, None]
    power = np.exp2(-((east - 2) ** 2 + 1.3 * north**2) / widths**2)
    return fits.PrimaryHDU(np.resize(power, shape).astype("f4"), header)


def opened(path):
    return fits.PrimaryHDU(*fits.getdata(path, header=True))


def divided(image, beam, cutoff=0.05):
    return image.data / np.where(beam.data >= cutoff, beam.data, np.nan)


@pytest.mark.parametrize(
    "name", ["evla_C_offset_dec82", "evla_L_wide", "evla_P_wide", "evla_X_points", "vla_L_hi"]
)
def test_it_equals_casas_own_correction(shared, name, tmp_path):
    folder = shared / "reference"
    cutoff = json.loads((folder / "sets.json").read_text())[name]["cutoff"]
    options = {"beam": folder / f"{name}.pb.fits", "cutoff": cutoff}
    pb.correct_file(folder / f"{name}.image.fits", tmp_path / "out.fits", **options)
    expected = fits.getdata(folder / f"{name}.pbcor.fits")
    assert_array_equal(fits.getdata(tmp_path / "out.fits"), expected)


def test_tcleans_image_and_beam_through_the_command(tmp_path, capsys):
    image, beam = (DATA / "casa" / f"vla_L_hi.{kind}.fits" for kind in ("image", "pb"))
    out, back = str(tmp_path / "out.fits"), str(tmp_path / "back.fits")
    assert main(["correct", str(image), out, "--beam", str(beam), "--cutoff", "0.3"]) == 0
    assert "used as it is" in capsys.readouterr().out
    expected = divided(opened(image), opened(beam), 0.3)
    assert_array_equal(fits.getdata(out), expected)

    assert main(["attenuate", out, back]) == 1
    assert "Give that beam again" in capsys.readouterr().err
    assert main(["attenuate", out, back, "--beam", str(beam)]) == 0
    assert_allclose(fits.getdata(back), expected * fits.getdata(beam), rtol=1e-6)


def test_undoing_refuses_another_beam_and_takes_a_renamed_one(tmp_path):
    beam = own_beam()
    corrected = pb.correct(make_hdu(), beam=write(tmp_path / "a.pb.fits", beam))
    with gzip.open(tmp_path / "b.fits.gz", "wb") as file:
        file.write((tmp_path / "a.pb.fits").read_bytes())
    undone = pb.attenuate(corrected, beam=tmp_path / "b.fits.gz")
    assert np.nanmax(np.abs(undone.data - make_hdu().data)) < 1e-6
    beam.data[1] **= 1.01
    for other in (beam, "napier-rots"):
        with pytest.raises(pb.PrimaryBeamError, match="this is another"):
            pb.attenuate(corrected, beam=other)


def test_a_lazy_cube_and_a_beam_that_is_one():
    image, beam = make_hdu(), own_beam()
    cube, beam_cube = (SpectralCube.read(each, use_dask=True) for each in (image, beam))
    corrected = pb.correct(cube.rechunk((1, 15, 20)), beam=beam_cube)
    assert_array_equal(corrected.unitless_filled_data[:], divided(image, beam))


def test_a_cut_out_with_reversed_channels_finds_its_own_pixels():
    image, beam = make_hdu(), own_beam()
    header = image.header.copy()
    header.update(WCS(header)[:, 5:30, 9:].to_header(), CRVAL3=1.6e9, CDELT3=-4e8)
    part = np.s_[::-2, 5:30, 9:]
    corrected = pb.correct(fits.PrimaryHDU(image.data[part], header), beam=beam)
    assert_array_equal(corrected.data, divided(image, beam)[part])


def test_a_regridded_image_gets_the_beam_between_its_pixels():
    cards = {"CDELT1": -0.011, "CDELT2": 0.011, "CROTA2": 20.0}
    image = make_hdu(**cards)
    found = pb.correct(image, beam=own_beam()).data
    assert_allclose(found, divided(image, own_beam(**cards)), rtol=0.006)


def test_one_stokes_plane_of_beam_serves_all():
    image, beam = make_hdu((4, 3, 40, 48)), own_beam((1, 3, 40, 48))
    assert_array_equal(pb.correct(image, beam=beam).data, divided(image, beam))


def test_an_imagers_mosaic_takes_its_own_beam():
    image, beam = make_hdu(HISTORY=TCLEAN_MOSAIC), own_beam(HISTORY=TCLEAN_MOSAIC)
    with pytest.raises(pb.PrimaryBeamError, match="mosaic"):
        pb.correct(image)
    assert_array_equal(pb.correct(image, beam=beam).data, divided(image, beam))


def test_it_is_never_turned_or_scaled():
    image, beam = make_hdu(), own_beam()
    with pytest.warns(pb.PrimaryBeamWarning, match="track is not used"):
        assert_array_equal(pb.correct(image, beam=beam, track=9 * u.deg).data, divided(image, beam))
    one_plane = own_beam((1, 40, 48))
    with pytest.warns(pb.PrimaryBeamWarning, match="never scaled"):
        assert_array_equal(pb.correct(image, beam=one_plane).data, divided(image, one_plane))


def test_everything_else_that_takes_it():
    image, beam = make_hdu(BMAJ=0.1, BMIN=0.1), own_beam()
    power = np.where(beam.data >= 0.05, beam.data, np.nan)
    assert_allclose(pb.beam_image(image, beam=beam).data, power, rtol=1e-5)
    assert_allclose(pb.noise_image(image, beam=beam, noise=2).data, 2 / power, rtol=1e-5)
    assert_allclose(pb.PixelBeam(image, beam=beam, channel=1)(30, 22), power[1, 22, 30], rtol=1e-5)
    place = pixel_coords(image.header)[22, 30]
    assert_allclose(pb.response(place, image=image, beam=beam), power[:, 22, 30], rtol=1e-5)
    assert_allclose(pb.SpectralBeam(image, place, beam=beam)(GHZ), power[:, 22, 30], rtol=1e-5)
    joined = pb.mosaic([image], beam=beam, noise=1, target=image).image
    assert_allclose(joined.data, image.data / power, rtol=1e-5)

    table = Table({"RA": [place.ra.deg], "DEC": [place.dec.deg], "flux": [1.0]})
    planes = {"image": make_hdu((1, 40, 48)), "beam": own_beam((1, 40, 48))}
    assert pb.correct_catalogue(table, **planes)["flux_pbcor"][0] == pytest.approx(
        1 / power[0, 22, 30], rel=1e-5
    )


@pytest.mark.parametrize(
    ("beam", "options", "message"),
    [
        (make_hdu(), {}, "in Jy/beam"),
        (fits.PrimaryHDU(100 * own_beam().data, own_beam().header), {}, "runs from"),
        (own_beam(CRVAL3=1.3e9), {}, "has no plane at 1.2 GHz"),
        (own_beam(), {"pointing": "150.1 30"}, "Leave out the pointing"),
        (own_beam(CRVAL4=4, shape=(1, 3, 40, 48)), {}, "holds Stokes V"),
    ],
)
def test_refusals(beam, options, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.correct(make_hdu(), beam=beam, **options)


@pytest.mark.parametrize("degrees", [None, 90])
def test_an_image_from_elsewhere_is_a_pattern(degrees, tmp_path, capsys):
    image = make_hdu()
    paths = write(tmp_path / "in.fits", image), tmp_path / "out.fits"
    flags = ["--beam", write(tmp_path / "pattern.fits", pattern_image())]
    flags += ["--track", f"{degrees}deg"] if degrees else []
    assert main(list(map(str, ["correct", *paths, *flags]))) == 0
    assert "taken as a pattern of the antenna" in " ".join(capsys.readouterr().out.split())

    east, north = np.multiply.outer(GHZ / 1.4, east_and_north(pixel_coords(image.header))).swapaxes(
        0, 1
    )
    power = lopsided(-north, east) if degrees else lopsided(east, north)
    corrected = opened(paths[1])
    is_kept = np.isfinite(corrected.data)
    assert_array_equal(
        is_kept[np.abs(power - 0.05) > 1e-4], power[np.abs(power - 0.05) > 1e-4] > 0.05
    )
    assert_allclose((image.data / corrected.data)[is_kept], power[is_kept], atol=1e-4)

    (tmp_path / "pattern.fits").unlink()
    assert_allclose(pb.attenuate(corrected).data[is_kept], image.data[is_kept], rtol=1e-6)


def test_a_bare_model_has_no_frequency_and_is_sent_to_custom_beam():
    with pytest.raises(pb.PrimaryBeamError, match="CustomBeam"):
        pb.correct(make_hdu(), beam=OVAL)
