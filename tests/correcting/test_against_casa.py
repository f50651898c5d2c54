import json

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from numpy.testing import assert_allclose
from scipy.special import j1

from astropy_vlapb import beam_image, correct
from tests.helpers import DATA, make_hdu, read_csv, separations

SETS = ["evla_L_wide", "evla_C_offset_dec82", "vla_L_hi", "evla_P_wide", "evla_X_points"]


def assert_matches(image, pb, **options):
    with fits.open(image) as hdus:
        ours = beam_image(hdus, beam="casa", **options)[0].data
    casa = fits.getdata(pb)
    assert_allclose(ours[casa > 0.1], casa[casa > 0.1], atol=1e-3)


def true_pointing(shared, name):
    sets = json.loads((shared / "reference" / "sets.json").read_text())
    return SkyCoord(*sets[name]["pointings"][0], unit="deg", frame="fk5")


def test_the_shipped_airy_cube():
    assert_matches(DATA / "casa" / "vla_L_hi.image.fits", DATA / "casa" / "vla_L_hi.pb.fits")


@pytest.mark.parametrize("name", SETS)
def test_simulated_beams(shared, name):
    image, pb = (shared / "reference" / f"{name}.{kind}.fits" for kind in ("image", "pb"))
    assert_matches(image, pb, pointing=true_pointing(shared, name))


@pytest.mark.parametrize("name", ["casa67_ngc5921_cube", "casa67_j1008_ka", "casa_simulated_sband"])
def test_real_beams(shared, name):
    assert_matches(*(shared / "real" / f"{name}.{kind}.fits" for kind in ("image", "pb")))


def test_point_source_fluxes(shared):
    with fits.open(shared / "reference" / "evla_X_points.image.fits") as hdus:
        cube = correct(hdus, beam="casa")[0].data[0]
    for source in read_csv(shared / "reference" / "evla_X_points.sources.csv"):
        assert_allclose(cube[:, int(source["y"]), int(source["x"])], float(source["flux_jy"]), 3e-3)


def test_the_first_channel_picks_the_airy_pattern():
    # 1 GHz is just outside CASA's L band, so the whole cube gets the unblocked 24.5 m pattern.
    hdu = make_hdu(CRVAL3=1e9, CDELT3=5e8)
    x = np.maximum(separations(hdu.header) * 1.5 * 7.016 / 93.96, 1e-9)
    beam = beam_image(hdu, beam="casa").data[1]
    assert_allclose(beam[x < 2.8], (2 * j1(x) / x)[x < 2.8] ** 2, atol=1e-6)
