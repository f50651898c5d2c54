"""The common beam, the beams in a header, and how they lie on a grid."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import astropy_vlapb as pb
from astropy_vlapb._pointings.restoring_beams import common_beams, covariance
from tests.helpers import POINTING, ignoring_guesses, pixel_coords
from tests.mosaic.skies import grid, observe, sky, value_at

SOURCE = sky(150, 30.1)


def growth(beams, outer):
    return np.linalg.eigvals(np.linalg.solve(outer, beams)).real.max()


def least_area(beams):
    """Search over all shapes, each of which is grown until it holds the beams."""

    def area(shape):
        lower = np.array([[np.exp(shape[0]), 0], [shape[1], np.exp(-shape[0])]])
        return growth(beams, lower @ lower.T)

    shape = np.zeros(2)
    for _ in range(3):  # since the search stalls on the ridges between beams
        simplex = shape + np.array([[0, 0], [0.03, 0], [0, 0.03]])
        options = {"xatol": 1e-7, "fatol": 1e-9, "initial_simplex": simplex}
        shape = minimize(area, shape, method="Nelder-Mead", options=options).x
    return area(shape)


@pytest.mark.parametrize(
    ("count", "scatter"), [(2, 0.3), (3, 0.1), (7, 0.01), (7, 0.2), (60, 0.02)]
)
def test_the_common_beam_is_the_smallest_that_holds_all(count, scatter):
    random = np.random.default_rng(count)
    shape = (count, 6)
    axes = [size * np.exp(random.normal(0, scatter, shape)) for size in (1.25, 1)]
    beams = covariance(np.stack([*axes, random.normal(20, 200 * scatter, shape)], axis=-1))
    for plane, common in enumerate(common_beams(beams)):
        assert growth(beams[:, plane], common) < 1.0005
        assert np.linalg.det(common) ** 0.5 == pytest.approx(least_area(beams[:, plane]), rel=6e-4)


def test_beams_along_the_same_axes_and_unknown_ones():
    beams = covariance(np.array([[3, 1, 0], [2, 1.5, 90], [np.nan] * 3, [2.5, 1.2, 0.0]]))
    assert_allclose(common_beams(beams), np.diag([4, 9]), atol=1e-9)
    assert np.isnan(common_beams(beams[2:3])).all()


def numbered(at, widths, first=1):
    planes = [observe(at, [SOURCE], fwhm=width).data[0] for width in widths]
    header = grid(at, (len(widths), 96, 96), CDELT3=1e5)
    for number, width in enumerate(widths, start=first):
        header.update({f"BMAJ{number}": width / 60, f"BMIN{number}": width / 60, f"BPA{number}": 0})
    return fits.HDUList([fits.PrimaryHDU(np.array(planes), header)])


@pytest.mark.parametrize("first", [0, 1])
def test_numbered_cards(first):
    cubes = [numbered(POINTING, [2, 2, 2], first), numbered(sky(150, 30.2), [2, 2.2, 2.6], first)]
    with ignoring_guesses():
        image, beams = pb.mosaic(cubes, noise=1).image
    assert_allclose(beams.data["BMAJ"] / 60, [2, 2.2, 2.6], rtol=1e-5)
    near = pixel_coords(image.header).separation(SOURCE).arcmin < 6
    fluxes = image.data[:, near].sum(axis=1) * 0.5**2 / (1.1331 * np.array([2, 2.2, 2.6]) ** 2)
    assert_allclose(fluxes, 1, atol=0.006)


def test_numbered_cards_that_no_longer_fit():
    cube = numbered(POINTING, [2, 2.2, 2.6])
    cube[0].header["BMAJ"] = cube[0].header["BMIN"] = 3 / 60
    with pytest.warns(pb.PrimaryBeamWarning, match="BMAJ above all of BMAJ1"):
        assert pb.mosaic([cube], noise=1).image[0].header["BMAJ"] == pytest.approx(3 / 60)
    cut = numbered(POINTING, [2, 2.2, 2.6])
    cut[0].data = cut[0].data[1:]
    with pytest.raises(pb.PrimaryBeamError, match="up to BMAJ3, but 2 channel"):
        pb.mosaic([cut], noise=1)


def elongated_source(**cards):
    header = grid(
        POINTING, (1, 128, 128), cell=10 / 3600, BMAJ=80 / 3600, BMIN=40 / 3600, BPA=25.0, **cards
    )
    coords = pixel_coords(header)
    arcsec = POINTING.separation(coords).arcsec
    angle = POINTING.position_angle(coords).rad - np.radians(25)
    exponent = (2 * arcsec) ** 2 * ((np.cos(angle) / 80) ** 2 + (np.sin(angle) / 40) ** 2)
    return fits.PrimaryHDU(np.exp2(-exponent)[None] / 0.9920378, header)


CARTESIAN = {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CRVAL2": 0.0, "CRPIX2": 65 - 30 * 360.0}


@pytest.mark.parametrize("cards", [{"LONPOLE": 140.0}, CARTESIAN], ids=["turned", "stretched"])
@pytest.mark.parametrize("target", [None, grid(POINTING, cell=10 / 3600)], ids=["own", "plain"])
def test_a_beam_lies_on_the_pixels_as_the_sky_does(cards, target):
    image = elongated_source(**cards)
    assert pb.mosaic([image], noise=1, target=target).image.header["BPA"] == pytest.approx(
        25, abs=0.1
    )
    beam = "100arcsec 90arcsec -40deg"
    smoothed = pb.mosaic([image], noise=1, target=target, restoring_beam=beam).image
    assert value_at(smoothed, POINTING) == pytest.approx(1, abs=0.002)


def model_of_one_jansky(column, **cards):
    model = np.zeros((1, 128, 128))
    model[0, 64, column] = 1 / 0.9920378
    return fits.PrimaryHDU(
        model, grid(POINTING, model.shape, cell=2 / 3600, BUNIT="Jy/pixel", **cards)
    )


@pytest.mark.parametrize("column", [64, 65])
@pytest.mark.parametrize("beam", [None, 8 / 3600], ids=["no beam", "beam"])
@pytest.mark.parametrize("arcsec", [0.9, 2, 2.3, 3, 4, 8])
def test_a_model_keeps_its_flux_on_any_cell(column, beam, arcsec):
    model = model_of_one_jansky(column, BMAJ=beam, BMIN=beam)
    target = grid(POINTING, (1, 48, 48), cell=arcsec / 3600, CROTA2=20.0)
    with ignoring_guesses():
        assert np.nansum(pb.mosaic([model], noise=1, target=target).image.data) == pytest.approx(
            1, abs=0.003
        )


def test_a_pixels_area_is_that_at_its_own_place():
    at = sky(150, 70)
    source = sky(150, 70.3)
    image = observe(at, [source], BUNIT="Jy/pixel", BMAJ=0.02)
    image.header["BMAJ"] = image.header["BMIN"] = 0
    cartesian = grid(at, (1, 160, 200), **CARTESIAN | {"CRPIX2": 81 - 70 * 120.0})
    mosaic = pb.mosaic([image], noise=1, target=cartesian).image
    assert np.nansum(mosaic.data) == pytest.approx(np.nansum(pb.correct(image).data), rel=0.002)


def test_a_restoring_beam_that_is_too_large():
    image = observe(POINTING, flat=1, BUNIT="K")
    small_field = observe(POINTING, flat=1, cell=0.01 / 60, fwhm=0.04)
    for each, beam in ((image, "120arcmin"), (image, "25arcmin"), (small_field, 1 * u.arcmin)):
        with pytest.raises(pb.PrimaryBeamError, match="restoring beam.*too large.*its unit"):
            pb.mosaic([each], noise=1, restoring_beam=beam)
    with pytest.warns(pb.PrimaryBeamWarning, match="extended emission is off by 3%"):
        sky_map = pb.mosaic([image], noise=1, restoring_beam="6.5arcmin").image
    assert value_at(sky_map, POINTING) == pytest.approx(0.97, abs=0.01)
