"""`CustomBeam`, from models and from images of a pattern."""

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling import models
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.helpers import make_header, pixel_coords
from tests.jansky import STOKES_CODES, beams_at, east_and_north

NORTH, EAST = np.mgrid[-24:25:4.0, -23:25:4.0]
OVAL = models.Gaussian2D(1, 0, 0, 11, 14, 0.4)


def lopsided(east, north):
    return OVAL(east, north) * (1 + east * north**2 / 30000)


def pattern_image(pattern=lopsided, names=("I",), **cards):
    """An image of a pattern at 1.4 GHz, somewhere else on the sky."""
    codes = [STOKES_CODES[name] for name in names]
    place = {"CRVAL1": 20.0, "CRVAL2": -10.0, "OBSRA": None, "OBSDEC": None, "RADESYS": "ICRS"}
    axes = {"CRVAL3": 1.4e9, "CRVAL4": codes[0], "CDELT4": codes[-1] - codes[0] or 1}
    header = make_header((len(names), 1, 71, 75), BUNIT=None, **place | axes | cards)
    offsets = east_and_north(pixel_coords(header), pixel_coords(header)[35, 37])
    data = np.reshape(pattern(*offsets), (len(names), 1, 71, 75))
    return fits.PrimaryHDU(data, header)


def turned(pattern, degrees):
    """A pattern at the test's offsets, when its top points to a position angle."""
    on_antenna = (NORTH + 1j * EAST) * np.exp(-1j * np.radians(degrees))
    return pattern(on_antenna.imag, on_antenna.real)


def test_a_model_is_followed_and_scaled():
    assert_allclose(pb.CustomBeam(OVAL, 1.4 * u.GHz)(EAST, NORTH), OVAL(EAST, NORTH), atol=1e-5)
    beam = pb.CustomBeam(OVAL, 1.54 * u.GHz, pattern_frequency=1.4 * u.GHz)
    assert_allclose(beam(EAST, NORTH), OVAL(1.1 * EAST, 1.1 * NORTH), atol=1e-5)


def test_a_model_with_units():
    in_degrees = models.Gaussian2D(1, 0 * u.deg, 0 * u.deg, 0.2 * u.deg, 0.25 * u.deg)
    expected = np.exp(-((EAST / 12) ** 2 + (NORTH / 15) ** 2) / 2)
    assert_allclose(pb.CustomBeam(in_degrees, 21 * u.cm)(EAST, NORTH), expected, atol=1e-5)


def test_it_turns_only_by_the_angles_that_are_given():
    beam = pb.CustomBeam(pattern_image(), 1.4 * u.GHz, parallactic_angle=[30, 100] * u.deg)
    expected = (turned(lopsided, 30) + turned(lopsided, 100)) / 2
    assert_allclose(beam(EAST, NORTH), expected, atol=1e-4)


@pytest.mark.parametrize(
    "cards",
    [{}, {"CDELT1": 0.025}, {"CDELT2": -0.03}, {"CROTA2": 35.0}, {"PC1_2": 0.3, "PC2_1": -0.1}],
    ids=str,
)
def test_an_image_on_any_grid(cards, tmp_path):
    pattern_image(**cards).writeto(tmp_path / "pattern.fits")
    beam = pb.CustomBeam(tmp_path / "pattern.fits", 1.5 * u.GHz)
    assert_allclose(beam(EAST, NORTH), lopsided(EAST * 1.5 / 1.4, NORTH * 1.5 / 1.4), atol=1e-4)


@pytest.mark.parametrize("names", [("I", "V"), ("RR", "LL")])
def test_an_image_with_a_squint(names):
    def planes(east, north):
        of_i, of_v = beams_at(east, north, 1.4, [0])
        return (of_i, of_v) if "V" in names else (of_i + of_v, of_i - of_v)

    image = pattern_image(planes, names)
    beam = pb.CustomBeam(image, 1.4 * u.GHz, parallactic_angle=50 * u.deg, stokes="V")
    assert_allclose(beam(EAST, NORTH), beams_at(EAST, NORTH, 1.4, [50])[1], atol=1e-3)


def test_it_is_saved_without_its_pattern(tmp_path):
    beam = pb.CustomBeam(pattern_image(), 1.4 * u.GHz, parallactic_angle=30 * u.deg, x_0=1)
    asdf.AsdfFile({"beam": beam}).write_to(tmp_path / "beam.asdf")
    with asdf.open(tmp_path / "beam.asdf") as file:
        assert_allclose(file["beam"](EAST + 1, NORTH), turned(lopsided, 30), atol=1e-4)


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        (models.Gaussian1D(), "two angles"),
        (models.Const2D(1), "does not fall"),
        (models.Gaussian2D(100, 0, 0, 12, 12), "100 at its centre"),
        (models.Gaussian2D(1 * u.Jy, 0, 0, 12, 12), "in Jy"),
        (models.RickerWavelet2D(1, 0, 0, 20), "as a voltage or a PSF does"),
        (pattern_image(BTYPE="Primary beam uncertainty"), "BTYPE"),
        (pattern_image(lambda *offsets: 10 * np.log10(OVAL(*offsets))), "cannot be a power beam"),
        (pattern_image(lambda *offsets: np.nan * OVAL(*offsets)), "is blank"),
        (pattern_image(names=("V",)), "Stokes V without I"),
        (fits.PrimaryHDU(np.ones((40, 48)), make_header((40, 48))), "in Jy/beam"),
        (fits.PrimaryHDU(np.ones((40, 48))), "which way azimuth runs"),
    ],
)
def test_what_cannot_be_a_power_beam(pattern, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.CustomBeam(pattern, 1.4 * u.GHz)


@pytest.mark.parametrize(
    ("pattern", "ghz", "message"),
    [
        (pattern_image(), 1.9, "holds at 1.4 GHz, but is used far from that"),
        (models.Gaussian2D(0.8, 0, 0, 12, 12), 1.4, "peaks at 0.8"),
        (models.Gaussian2D(1, 5, 0, 12, 12), 1.4, "of its peak at its centre"),
        (models.Gaussian2D(1, 0, 0, 0.2, 0.2), 1.4, "unit of its offsets"),
        (OVAL + models.Gaussian2D(0.05, 20, 5, 1, 1), 1.4, "finer detail"),
    ],
)
def test_doubts(pattern, ghz, message):
    with pytest.warns(pb.PrimaryBeamWarning, match=message):
        pb.CustomBeam(pattern, ghz * u.GHz)


def test_the_holography_is_followed_through_its_sidelobe(shared):
    path = shared / "measured" / "evla_S_2948MHz_I.fits"
    data, header = fits.getdata(path, header=True)
    coords = pixel_coords(header)
    east, north = east_and_north(coords, coords[90, 90])
    is_inside = np.hypot(east, north) * 2.948 < 85
    found = pb.CustomBeam(path, 2.948 * u.GHz)(east, north)
    assert_allclose(found[is_inside], data.squeeze()[is_inside], atol=1e-4)
