import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from astropy_vlapb import (
    CASAAiryBeam,
    Perley2016Beam,
    PrimaryBeamError,
    PrimaryBeamWarning,
    VLAPrimaryBeam,
    __version__,
    attenuate,
    beam_image,
    correct,
    describe,
)
from tests.helpers import DATA, expected_beam, make_hdu, memo_power, overriding, separations

HDU = make_hdu()
CUSTOM = VLAPrimaryBeam(
    1,
    form="direct",
    coefficients=(1, -1.3e-3, 6e-7),
    limit=31,
    x_0=1,
    name="faisceau \u00e9\n'" * 20,
)


def restores(result):
    inside = np.isfinite(result.data)
    assert inside.any()
    assert_allclose(result.data[inside], HDU.data[inside], rtol=3e-7)
    return True


def test_cards():
    header = correct(make_hdu(DATAMAX=2.0, DATAMIN=1.0), cutoff=0.2).header
    assert (header["PBCORR"], header["PBMODEL"], header["PBCUTOFF"]) == (True, "napier-rots", 0.2)
    assert_allclose([header["PBRA"], header["PBDEC"]], [150, 30], atol=2e-5)
    assert f"astropy_vlapb {__version__}" in header["HISTORY"][0]
    assert "DATAMAX" not in header


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"beam": "casa", "cutoff": 0},
        {"beam": "perley2000", "pointing": SkyCoord(150.1, 30.1, unit="deg", frame="fk5")},
        {"beam": CUSTOM, "frequency": [21, 22, 23] * u.cm},
        {"beam": VLAPrimaryBeam(1, coefficients=[1])},
        {"beam": Perley2016Beam(1, interpolation="nearest", scale=1.1)},
        {"beam": CASAAiryBeam(1), "bandwidth": 0.2 * u.GHz, "spectral_index": -1},
    ],
)
def test_attenuate_undoes_whatever_was_done(options):
    corrected = correct(HDU, **options)
    corrected.header = fits.Header.fromstring(corrected.header.tostring())
    assert_array_equal(beam_image(corrected).data, beam_image(HDU, **options).data)
    undone = attenuate(corrected)
    assert restores(undone)
    assert describe(undone).state == "unknown"
    assert correct(undone).header["PBCORR"]


def test_corrections_are_undone_last_first():
    with overriding():
        twice = correct(correct(HDU, beam="perley2016"), force=True)
    once = attenuate(twice)
    assert (once.header["PBCORR"], once.header["PBMODEL"]) == (True, "perley2016")
    assert restores(attenuate(once))


def test_cards_serve_if_the_history_is_lost():
    named, custom = correct(HDU, beam="perley2016"), correct(HDU, beam=CUSTOM)
    del named.header["HISTORY"], custom.header["HISTORY"]
    with pytest.warns(PrimaryBeamWarning, match="lost the HISTORY"):
        assert restores(attenuate(named))
    with pytest.raises(PrimaryBeamError, match="lost the record"):
        attenuate(custom)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("record 1", "record 9", "Upgrade"), ("law = poly", "law = mono", "damaged")],
)
def test_unreadable_record(old, new, message):
    corrected = correct(HDU)
    corrected.header = fits.Header.fromstring(corrected.header.tostring().replace(old, new))
    with pytest.raises(PrimaryBeamError, match=message):
        attenuate(corrected)


def test_undoing_another_programs_correction():
    foreign = make_hdu(HISTORY="impbcor(imagename='a')")
    with pytest.warns(PrimaryBeamWarning, match="another program"):
        undone = attenuate(foreign)
    assert_allclose(undone.data, HDU.data * expected_beam(HDU.header), rtol=1e-5)
    assert describe(undone).state == "unknown"


def test_a_format_1_record_still_reads():
    header = fits.Header.fromtextfile(DATA / "record_1.hdr")
    r = np.multiply.outer([1.1, 1.2, 1.3], separations(header, SkyCoord(150.1, 30, unit="deg")))
    power = memo_power(r / 1.05)
    undone = attenuate(fits.PrimaryHDU(np.ones((3, 40, 48)), header))
    assert_allclose(undone.data, np.where(power < 0.2, np.nan, power), rtol=1e-8)


@pytest.mark.parametrize("line", ["cutoff = T", "scale = 1 2", "coefficients = nan", "limit = -1"])
def test_a_record_with_impossible_values(line):
    hdu = correct(HDU)
    hdu.header["HISTORY"] = f"vlapb {line}"
    with pytest.raises(PrimaryBeamError, match="damaged"):
        attenuate(hdu)
