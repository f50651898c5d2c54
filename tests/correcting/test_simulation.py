"""What `attenuate` makes of a sky model, the other functions take back exactly."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import GHZ, expected_beam, make_hdu, memo_power, write

ASIDE = SkyCoord(150.15, 30.1, unit="deg")


def flat_sky(shape=(3, 40, 48), **cards):
    hdu = make_hdu(shape, **cards)
    hdu.data[:] = 1
    return hdu


def assert_flat(pixels, rtol=1e-6):
    assert np.isfinite(pixels).sum() > 500
    assert_allclose(pixels[np.isfinite(pixels)], 1, rtol=rtol)


@pytest.mark.parametrize(
    "options",
    [
        {"pointing": ASIDE},
        {"beam": "perley2016"},
        {"beam": pb.Perley2000Beam(1 * u.GHz, scale=1.1, x_0=1)},
        {"frequency": 1.1 * u.GHz},
        {"bandwidth": 0.5 * u.GHz, "spectral_index": -1},
    ],
    ids=lambda options: next(iter(options)),
)
@pytest.mark.filterwarnings("ignore:.*but all get the beam of")
def test_the_round_trip(options, tmp_path):
    seen = pb.attenuate(flat_sky(), **options)
    assert_flat(pb.correct(seen).data)
    pb.correct_file(write(tmp_path / "seen.fits", seen), tmp_path / "back.fits")
    assert_flat(fits.getdata(tmp_path / "back.fits"))
    cube = pb.attenuate(SpectralCube.read(flat_sky()), **options)
    assert_flat(pb.correct(cube[:, 2:, 3:]).unitless_filled_data[:])


def test_the_user_overrides_the_record():
    sky = flat_sky()
    back = pb.correct(pb.attenuate(sky, pointing=ASIDE), pointing="J2000 150 30").data
    ratio = expected_beam(sky.header, pointing=ASIDE) / expected_beam(sky.header)
    assert_allclose(back, ratio, rtol=1e-5)


def test_the_cutoff_is_not_inherited(tmp_path):
    sky = flat_sky()
    seen = write(tmp_path / "seen.fits", pb.attenuate(sky, cutoff=0))
    main(["correct", str(seen), str(tmp_path / "back.fits"), "--quiet"])
    assert_allclose(fits.getdata(tmp_path / "back.fits"), expected_beam(sky.header) * 0 + 1, 1e-6)


def test_every_function_takes_the_simulated_pointing():
    seen = pb.attenuate(flat_sky((1, 40, 48)), pointing=ASIDE, beam="napier-rots-direct")
    observation = pb.describe(seen)
    assert observation.pointing.separation(ASIDE).arcsec < 1e-6
    assert (observation.beam, observation.beam_source) == ("napier-rots-direct", "record")
    assert_allclose(pb.beam_model(seen)(*pb.sky_offsets(seen))[20, 24], seen.data[0, 20, 24], 1e-6)
    table = Table({"ra": [150.0], "dec": [30.0], "flux": [seen.data[0, 20, 24]]})
    assert pb.correct_catalogue(table, image=seen)["flux_pbcor"][0] == pytest.approx(1, rel=1e-4)


def test_simulated_pointings_make_a_flat_mosaic():
    pointings = ["149.85 30", "150.15 30", "150 30.15"]
    seen = [pb.attenuate(flat_sky(BMAJ=0.1, BMIN=0.1), pointing=pointing) for pointing in pointings]
    assert_flat(pb.mosaic(seen, noise=1e-3).image.data, rtol=0.01)


@pytest.mark.parametrize(
    "cards", [{"PBMOSAIC": 7, "PBCORR": True}, {"SURVEY": "NVSS"}, {"HISTORY": "LINMOS: Miriad"}]
)
def test_a_mosaic_is_a_sky_model_if_the_pointing_is_given(cards):
    sky = flat_sky(**cards)
    with pytest.raises(pb.PrimaryBeamError, match="model of the sky.*--pointing"):
        pb.attenuate(sky)
    seen = pb.attenuate(sky, pointing=ASIDE)
    assert_allclose(seen.data, expected_beam(sky.header, pointing=ASIDE), rtol=1e-5)
    assert_flat(pb.correct(seen).data)

    seen.header["HISTORY"] = "LINMOS: a later mosaic"
    with pytest.raises(pb.PrimaryBeamError, match="is a mosaic"):
        pb.correct(seen)


def test_a_corrected_image_is_a_sky_model_for_another_pointing():
    corrected = pb.correct(pb.attenuate(flat_sky()))
    assert_flat(pb.correct(pb.attenuate(corrected, pointing=ASIDE)).data)


def test_an_undone_correction_leaves_the_header_to_choose_again():
    hdu = make_hdu()
    undone = pb.attenuate(pb.correct(hdu, beam="perley2016", pointing=ASIDE))
    assert pb.correct(undone).data[0, 20, 30] == pytest.approx(
        hdu.data[0, 20, 30] / memo_power(9 * GHZ[0]), rel=1e-5
    )


def test_so_does_the_undoing_of_another_programs_correction():
    undone = pb.attenuate(make_hdu(HISTORY="impbcor(imagename='a')"), beam="casa")
    assert pb.correct(undone).header["PBMODEL"] == "napier-rots"


def test_a_simulation_by_an_earlier_release():
    seen = pb.attenuate(flat_sky(), pointing=ASIDE)
    lines = [line for line in seen.header["HISTORY"] if "sky_model" not in line]
    del seen.header["HISTORY"]
    seen.header.extend([("HISTORY", line) for line in lines], end=True)
    assert_flat(pb.correct(seen).data)


def test_one_planes_frequency_is_not_taken_for_a_stack_of_planes():
    plane = pb.attenuate(flat_sky((1, 40, 48)), frequency=1.2 * u.GHz)
    stack = fits.PrimaryHDU(np.ones((3, 40, 48)), plane.header)
    with pytest.raises(pb.PrimaryBeamError, match="3 channel.*given for 1.*--frequency"):
        pb.correct(stack)
    assert_allclose(
        pb.correct(stack, frequency=GHZ * u.GHz).data, 1 / expected_beam(stack.header), 1e-5
    )


def test_a_mere_doubt_of_a_correction_does_not_make_it_an_undoing():
    sky = flat_sky(HISTORY="Corrected for the primary beam")
    assert_flat(pb.correct(pb.attenuate(sky, beam="perley2016")).data)


def test_a_wide_plane_is_warned_of_only_when_it_is_simulated():
    with pytest.warns(pb.PrimaryBeamWarning, match="one plane 0.6 GHz wide"):
        seen = pb.attenuate(flat_sky((1, 40, 48), CDELT3=6e8))
    assert_flat(pb.correct(seen).data)
