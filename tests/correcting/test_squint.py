"""Each Stokes plane through its own beam, and the two-dimensional beam's other rules."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from spectral_cube import SpectralCube, StokesSpectralCube

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import DATA, assert_valid_fits, make_hdu, pixel_coords, read_csv, write
from tests.jansky import (
    JANSKY,
    TRACK,
    TRUE_SKY,
    assert_is_true_sky,
    beams_at,
    beams_on,
    east_and_north,
    observed,
    stokes_header,
)

BEAM = {"beam": "jansky-2d", "track": TRACK}
PLANES = ["IV", "IQUV", ("RR", "LL"), ("RR",), ("LL",), "QU"]
WIDE = {"CDELT1": -0.05, "CDELT2": 0.05}


def test_an_image_that_casa_simulated(unpack, tmp_path):
    source, out = DATA / "beam_2d" / "evla_l_north.fits", tmp_path / "out.fits"
    command = ["correct", source, out, "--beam", "jansky-2d", "--vis", unpack("evla_l_north")]
    assert main(list(map(str, command))) == 0
    i, v = fits.getdata(out).squeeze()
    for row in read_csv(source.with_suffix(".csv")):
        pixel = int(row["y"]), int(row["x"])
        assert v[pixel] / i[pixel] == pytest.approx(float(row["true_v_over_i"]), abs=0.008)


@pytest.mark.parametrize("names", PLANES, ids="".join)
def test_the_true_sky_comes_back_and_the_record_undoes_it(names, tmp_path):
    image = observed(names)
    corrected = pb.correct(image, **BEAM)
    assert_is_true_sky(corrected.data, names)
    pb.correct_file(write(tmp_path / "in.fits", image), tmp_path / "out.fits", **BEAM)
    assert_array_equal(fits.getdata(tmp_path / "out.fits"), corrected.data)

    undone = pb.attenuate(corrected).data
    is_kept = np.isfinite(corrected.data)
    assert_array_equal(np.isfinite(undone), is_kept)
    assert_allclose(undone[is_kept], image.data[is_kept], atol=1e-6)
    assert_valid_fits(tmp_path / "out.fits")


def test_stokes_before_the_channels():
    image = observed("IQUV")
    swapped = WCS(image.header).swapaxes(2, 3).to_header()
    image.header.update(swapped)
    corrected = pb.correct(fits.PrimaryHDU(image.data.swapaxes(0, 1), image.header), **BEAM)
    assert_is_true_sky(corrected.data.swapaxes(0, 1), "IQUV")


@pytest.mark.parametrize("use_dask", [False, True])
@pytest.mark.parametrize("names", ["IV", "IQUV", ("RR", "LL")], ids="".join)
def test_a_stokes_cube(names, use_dask, tmp_path):
    path = write(tmp_path / "in.fits", observed(names))
    corrected = pb.correct(StokesSpectralCube.read(path, use_dask=use_dask), **BEAM)
    planes = [getattr(corrected, name).unitless_filled_data[:] for name in corrected.components]
    assert_is_true_sky(planes, names)
    undone = pb.attenuate(corrected).Q.unitless_filled_data[:]
    assert np.nanmax(np.abs(undone - fits.getdata(path)[1])) < 1e-6


@pytest.mark.filterwarnings("ignore:Cube is a Stokes cube")
def test_a_spectral_cube_of_one_hand_or_of_an_unknown_plane():
    corrected = pb.correct(SpectralCube.read(observed(["LL"])), **BEAM)
    assert_is_true_sky([corrected.unitless_filled_data[:]], ["LL"])
    with pytest.warns(pb.PrimaryBeamWarning, match="one of the planes I, V of its file"):
        pb.correct(StokesSpectralCube.read(observed("IV")).Q, **BEAM)


def test_stokes_i_alone_is_divided_by_its_beam():
    image = make_hdu(**JANSKY)
    of_i = beams_on(image.header, end=2.3)[0]
    expected = image.data / np.where(of_i < 0.05, np.nan, of_i)
    assert_allclose(pb.correct(image, **BEAM).data, expected, rtol=1e-4)


def test_an_i_whose_v_is_blank_is_kept():
    image = observed("IV")
    image.data[1, :, 20, 30] = np.nan
    i, v = pb.correct(image, **BEAM).data[:, :, 20, 30]
    assert_allclose(i, TRUE_SKY["I"], rtol=0.005)
    assert np.isnan(v).all()


def test_an_uncertainty_is_divided_by_the_beam_of_i():
    image = observed("IV")
    errors = StdDevUncertainty(np.ones(image.shape))
    data = CCDData(image.data, errors, unit="Jy/beam", meta=image.header, wcs=WCS(image.header))
    corrected = pb.correct(data, **BEAM)
    assert_is_true_sky(corrected.data, "IV")
    of_i = beams_on(image.header)[0]
    assert_allclose(
        corrected.uncertainty.array[:, :, 20, 30], 1 / of_i[[[0, 1, 2]] * 2, 20, 30], 1e-5
    )


def test_a_wide_plane_takes_the_mean_of_its_beams():
    header = stokes_header("IV", (1, 40, 48), CRVAL3=1.5e9)
    ghz, weights = np.array([1.1, 1.5, 1.9]), np.array([3, 1, 2])
    image = observed("IV", header)
    planes = []
    for each in ghz:
        header["CRVAL3"] = each * 1e9
        planes.append(observed("IV", header).data)
    image.data = np.average(planes, axis=0, weights=weights)
    corrected = pb.correct(image, frequencies=ghz * u.GHz, weights=weights, **BEAM)
    assert_is_true_sky(corrected.data, "IV")


def test_only_a_correction_keeps_to_the_main_lobe():
    header = stokes_header("I", (1, 40, 48), CRVAL3=3e9, CDELT1=-0.02, CDELT2=0.02)
    ones = fits.PrimaryHDU(np.ones((1, 1, 40, 48)), header)
    snapshot = {"beam": "jansky-2d", "track": 0 * u.deg}
    whole = beams_on(header, angles=[0])[0]
    in_sidelobe = (beams_on(header, angles=[0], end=2.3)[0] == 0) & (whole > 0.04)
    assert in_sidelobe.sum() > 20

    for function in (pb.correct, pb.beam_image):
        assert np.isnan(function(ones, cutoff=0.03, **snapshot).data[0][in_sidelobe]).all()
    assert_allclose(pb.attenuate(ones, cutoff=0, **snapshot).data[0], whole, atol=1e-5)
    assert_allclose(pb.beam_image(ones, cutoff=0, **snapshot).data[0], whole, atol=1e-5)
    assert_allclose(pb.response(pixel_coords(header), image=ones, **snapshot), whole[0], atol=1e-6)


def test_attenuate_simulates_the_squint():
    true = fits.PrimaryHDU(np.ones((2, 3, 40, 48)), stokes_header("IV", **WIDE))
    true.data[0], true.data[1] = TRUE_SKY["I"], TRUE_SKY["V"]
    expected = observed("IV", true.header).data
    assert_allclose(pb.attenuate(true, cutoff=0, **BEAM).data, expected, atol=2e-5)


def test_the_beam_image_of_v_is_the_false_v():
    image = observed("IV")
    found = pb.beam_image(image, cutoff=0, **BEAM).data
    assert_allclose(found, beams_on(image.header), atol=1e-5)


def test_a_galactic_grid_takes_its_angles_from_icrs_north():
    image = make_hdu(**JANSKY)
    centre = pixel_coords(image.header)[20, 24].galactic
    image.header.update(CTYPE1="GLON-SIN", CTYPE2="GLAT-SIN")
    image.header.update(CRVAL1=centre.l.deg, CRVAL2=centre.b.deg)
    beam = pb.Jansky2DBeam(1 * u.GHz, stokes="RR")
    found = pb.beam_image(image, beam=beam, track=TRACK, cutoff=0, pointing=centre).data[0]
    offsets = east_and_north(pixel_coords(image.header))
    assert_allclose(found, beams_at(*offsets, 1.2).sum(axis=0), atol=2e-5)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (observed("V"), BEAM, "Stokes V without I"),
        (observed("IV"), {"beam": "jansky-2d"}, "needs the observation's track"),
        (observed("IV"), BEAM | {"track": 30}, "track"),
        (make_hdu(), BEAM, "old VLA"),
        (make_hdu((1, 40, 48), CRVAL3=3.3e8, **JANSKY), BEAM, "linear feeds"),
        (observed("IV"), {"beam": pb.Jansky2DBeam(1.4, stokes="RR")}, "Give the beam of Stokes I"),
        (
            observed("I"),
            {"beam": pb.Jansky2DBeam(1.4, stokes="V"), "track": TRACK},
            "beam is that of V",
        ),
        (
            observed(
                "IV", stokes_header("IV", HISTORY=["taskname=tclean", 'gridder = "awproject"'])
            ),
            BEAM,
            "awproject",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:This beam turns")
def test_refusals(image, options, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.correct(image, **options)


def test_a_round_beam_says_that_it_ignores_a_track():
    with pytest.warns(pb.PrimaryBeamWarning, match="track is not used"):
        pb.correct(make_hdu(), track=TRACK)


def test_a_model_without_an_angle_says_what_it_assumes():
    with pytest.warns(pb.PrimaryBeamWarning, match="an angle of 0 is used"):
        corrected = pb.correct(observed("IV", angles=[0]), beam=pb.Jansky2DBeam(1 * u.GHz))
    assert_is_true_sky(corrected.data, "IV")


def test_a_cut_out_of_a_correction_is_still_undone():
    image = observed("IV")
    corrected = pb.correct(image, **BEAM)
    part = np.s_[:, 1:, 12:30, 15:]
    corrected.header.update(WCS(corrected.header)[part].to_header())
    undone = pb.attenuate(fits.PrimaryHDU(corrected.data[part], corrected.header)).data
    assert np.nanmax(np.abs(undone - image.data[part])) < 1e-6


@pytest.mark.parametrize("cards", [{"CD4_4": -1.0}, {"CDELT4": 1.0, "PC4_4": -1.0}])
def test_a_stokes_axis_whose_step_is_in_a_matrix(cards):
    image = observed(["RR", "LL"])
    del image.header["CDELT4"]
    image.header.update(cards)
    assert_is_true_sky(pb.correct(image, beam="jansky-2d", track=TRACK).data, ["RR", "LL"])
