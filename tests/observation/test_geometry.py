import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from astropy_vlapb import (
    CASAAiryBeam,
    Perley2000Beam,
    Perley2016Beam,
    PrimaryBeamError,
    VLAPrimaryBeam,
    beam_image,
    correct,
    response,
    sky_offsets,
)
from tests.helpers import (
    GHZ,
    POINTING,
    expected_beam,
    make_hdu,
    memo_power,
    pixel_coords,
)

CUSTOM = {"form": "direct", "coefficients": (1, -1e-3), "x_0": 2, "y_0": -5, "scale": 0.9}
GRIDS = {
    "near the pole": {"CRVAL2": 89.8},
    "across RA 0": {"CRVAL1": 0.1, "CRVAL2": -40.0},
    "negative CRVAL1": {"CRVAL1": -129.5},
    "CROTA2": {"CROTA2": 33.0, "CDELT1": -0.01},
    "PC": {"PC1_1": 0.6, "PC1_2": 0.8, "PC2_1": -0.8, "PC2_2": 0.6, "CDELT2": 0.04},
    "old PC": {"PC001001": 0.6, "PC001002": 0.8, "PC002001": -0.8, "PC002002": 0.6},
    "CD": {"CD1_1": -0.02, "CD1_2": 0.01, "CD2_2": 0.03, "CD3_3": 2e8, "CDELT1": None},
    "arcsec": {"CUNIT1": "arcsec", "CRVAL1": 540000.0, "CDELT1": -80.0},
    "galactic": {"CTYPE1": "GLON-CAR", "CTYPE2": "GLAT-CAR", "CRVAL2": 0.0},
    "TAN": {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 900.0},
    "at the pole": {"CRVAL2": 90.0},
    "LONPOLE": {"LONPOLE": 150.0},
    "NCP": {"CTYPE1": "RA---NCP", "CTYPE2": "DEC--NCP"},
    "slant SIN": {"PV2_1": 0.2, "PV2_2": -0.4},
    "B1950": {"RADESYS": None, "EQUINOX": None, "EPOCH": 1950.0},
    "J1975": {"EQUINOX": 1975.0},
    "CRPIX off the image": {"CRPIX1": -700.0, "CRPIX2": 900.0},
    "latitude first": {"CTYPE1": "DEC--SIN", "CTYPE2": "RA---SIN", "CRVAL1": 5.0, "CROTA1": 20.0},
}


@pytest.mark.parametrize("cards", GRIDS.values(), ids=GRIDS)
@pytest.mark.parametrize("pixel", [(17, 30), (0, 0)])
def test_grids(cards, pixel):
    hdu = make_hdu(**cards)
    # From the corner, 10 arcmin in some direction puts the pointing off most of these images.
    pointing = pixel_coords(hdu.header)[pixel].directional_offset_by(130 * u.deg, 10 * u.arcmin)
    expected = expected_beam(hdu.header, pointing=pointing)
    assert_allclose(beam_image(hdu, pointing=pointing).data, expected, rtol=1e-5)


@pytest.mark.parametrize(
    "projection", ["SIN", "TAN", "ARC", "STG", "ZEA", "CAR", "SFL", "AIT", "MOL", "HPX", "TSC"]
)
@settings(max_examples=8)
@given(ra=st.floats(0, 360), dec=st.floats(-89, 89), degrees=st.sampled_from([0.2, 1, 6]))
def test_wide_fields_in_any_projection(projection, ra, dec, degrees):
    hdu = make_hdu(
        (40, 48),
        CTYPE1=f"RA---{projection}",
        CTYPE2=f"DEC--{projection}",
        CRVAL1=ra,
        CRVAL2=dec,
        CDELT1=-degrees,
        CDELT2=degrees,
    )
    pointing = pixel_coords(hdu.header)[22, 21]
    beam = beam_image(hdu, pointing=pointing, frequency=60 * u.MHz, beam="napier-rots")
    assert_allclose(beam.data, expected_beam(hdu.header, 0.06, pointing), atol=1e-5)


def test_sip_distortion():
    sip = {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 1e-3, "B_1_1": -2e-3}
    hdu = make_hdu((40, 48), CTYPE1="RA---TAN-SIP", CTYPE2="DEC--TAN-SIP", **sip)
    assert_allclose(beam_image(hdu, frequency=1 * u.GHz).data, expected_beam(hdu.header, 1), 1e-5)


@pytest.mark.parametrize(
    "order", [(1, 2, 4, 3), (3, 1, 2, 4), (4, 3, 2, 1), (1, 3, 2, 4), (2, 4, 1, 3)]
)
def test_any_axis_order(order, monkeypatch):
    monkeypatch.setattr("astropy_vlapb._correcting.arithmetic.BLOCK_SIZE", 500)
    monkeypatch.setattr("astropy_vlapb._correcting.arithmetic.Arithmetic.piece_size", 70)
    hdu = make_hdu((2, 3, 40, 48), CRPIX1=11)
    axes = [4 - axis for axis in order[::-1]]
    header = hdu.header.copy()
    for new, old in enumerate(order, 1):
        for key in ("CTYPE", "CRVAL", "CDELT", "CRPIX", "CUNIT"):
            header[f"{key}{new}"] = hdu.header.get(f"{key}{old}", "")
    result = correct(fits.PrimaryHDU(hdu.data.transpose(axes), header))
    assert_allclose(result.data, (hdu.data / expected_beam(hdu.header)).transpose(axes), 1e-5)


@pytest.mark.parametrize(
    "model",
    [Perley2000Beam, Perley2016Beam, CASAAiryBeam, lambda f: VLAPrimaryBeam(f, **CUSTOM)],
)
def test_image_model_and_catalogue_agree(model):
    hdu = make_hdu(CRVAL3=1.7e9)  # crosses from L band to S
    frequencies = ([1.7, 1.9, 2.1] * u.GHz)[:, None, None]
    image = beam_image(hdu, beam=model(5 * u.GHz), cutoff=0).data
    assert_allclose(image, model(frequencies)(*sky_offsets(hdu)), atol=2e-6)
    listed = response(
        pixel_coords(hdu.header), pointing=POINTING, frequency=frequencies, beam=model(5 * u.GHz)
    )
    assert_allclose(image, listed, atol=2e-6)


@pytest.mark.parametrize("grid", ["near the pole", "galactic", "B1950"])
def test_offsets_are_east_and_north_in_icrs(grid):
    hdu = make_hdu(**GRIDS[grid])
    coords = pixel_coords(hdu.header).icrs
    pointing = coords[3, 4]
    length, bearing = pointing.separation(coords).arcmin, pointing.position_angle(coords).rad
    for where in (hdu, coords):
        x, y = sky_offsets(where, pointing=pointing)
        assert x.unit == u.arcmin
        assert_allclose(x.value, length * np.sin(bearing), atol=2e-4)
        assert_allclose(y.value, length * np.cos(bearing), atol=2e-4)


def test_a_models_centre_shifts_the_beam_east_and_north():
    hdu = make_hdu()
    beam = beam_image(hdu, beam=VLAPrimaryBeam(1 * u.GHz, x_0=6, y_0=3)).data[0]
    row, column = np.unravel_index(np.nanargmax(beam), beam.shape)
    peak = WCS(hdu.header).celestial.pixel_to_world(column, row)
    assert_allclose([a.arcmin for a in POINTING.spherical_offsets_to(peak)], [6, 3], atol=0.01)


def test_response_broadcasts():
    coords = pixel_coords(make_hdu().header)[20]
    pointings = SkyCoord([150, 150.2], [30, 30.1], unit="deg")[:, None]
    power = response(
        coords, pointing=pointings, frequency=GHZ[:, None, None] * u.GHz, beam="napier-rots"
    )
    distance = coords.icrs.separation(pointings).arcmin
    assert_allclose(power, memo_power(GHZ[:, None, None] * distance), atol=1e-12)
    one = response(coords[24], pointing=POINTING, frequency=21 * u.cm, beam="perley2016")
    assert one == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beam": "auto"}, "depends on an image's header"),
        ({"pointing": (150, 30)}, "must be a SkyCoord"),
        ({"frequency": 1.4}, "must have a unit"),
        ({"frequency": [1, 2] * u.GHz}, "do not broadcast"),
    ],
)
def test_response_refusals(options, message):
    usual = {"pointing": POINTING, "frequency": 1 * u.GHz, "beam": "perley2016"}
    with pytest.raises(PrimaryBeamError, match=message):
        response(SkyCoord([1, 2, 3], [1, 2, 3], unit="deg"), **usual | options)
