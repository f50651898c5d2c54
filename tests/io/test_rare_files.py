"""CASA images and compressed files of kinds that other libraries misread."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.helpers import expected_beam, make_hdu, write


def add_region(table):
    table.putkeyword("regions", {"box": {"oneRel": np.array([True, False]), "name": "box"}})
    table.putkeyword("flags", np.ones(20, bool))


def tabulate_one_channel(table):
    key = "coords." + next(name for name in table.getkeyword("coords") if "spectral" in name)
    table.removekeyword(f"{key}.wcs")
    zero, hertz = np.zeros(1), np.array([1.2e9])
    values = {
        "crval": hertz,
        "worldvalues": hertz,
        "crpix": zero,
        "cdelt": zero,
        "pixelvalues": zero,
    }
    names = {"pc": np.ones((1, 1)), "axes": ["Frequency"], "units": ["Hz"]}
    table.putkeyword(f"{key}.tabular", values | names)


@pytest.mark.parametrize(
    ("edit", "cards"),
    [
        (add_region, {}),
        (tabulate_one_channel, {}),
        (None, {"CTYPE1": "RA---AZP", "CTYPE2": "DEC--AZP", "PV2_1": 2.0, "PV2_2": 30.0}),
    ],
)
def test_casa_images(tmp_path, edit, cards):
    images = pytest.importorskip("casacore.images")
    tables = pytest.importorskip("casacore.tables")
    hdu = make_hdu((1, 40, 48), SPECSYS="LSRK", RESTFRQ=1.2e9, CDELT3=1e5, **cards)
    images.image(str(write(tmp_path / "a.fits", hdu))).saveas(str(tmp_path / "a.im"))
    if edit:
        with tables.table(str(tmp_path / "a.im"), readonly=False, ack=False) as table:
            edit(table)
    beam = pb.beam_image(tmp_path / "a.im")[0].data
    assert_allclose(beam, expected_beam(hdu.header, ghz=[1.2]), atol=1e-5)


def test_dithering_without_its_seed_starts_at_one(tmp_path):
    hdu = make_hdu((1, 40, 48))
    packed = fits.CompImageHDU(
        hdu.data, hdu.header, quantize_level=4, quantize_method=1, dither_seed=1
    )
    packed.writeto(tmp_path / "seeded.fits")
    with fits.open(tmp_path / "seeded.fits", disable_image_compression=True) as hdus:
        del hdus[1].header["ZDITHER0"]
        hdus.writeto(tmp_path / "unseeded.fits")
    right = fits.getdata(tmp_path / "seeded.fits") / expected_beam(hdu.header, ghz=[1.2])
    assert_allclose(pb.correct(tmp_path / "unseeded.fits")[1].data, right, rtol=1e-4)
    with (
        fits.open(tmp_path / "unseeded.fits") as hdus,
        pytest.raises(pb.PrimaryBeamError, match="funpack"),
    ):
        pb.correct(hdus)


def test_unsigned_integers_in_plio(tmp_path):
    hdu = make_hdu((1, 40, 48))
    fits.CompImageHDU(np.full(hdu.shape, 100, "i2"), hdu.header, compression_type="PLIO_1").writeto(
        tmp_path / "a.fits"
    )
    with fits.open(tmp_path / "a.fits", "update", disable_image_compression=True) as hdus:
        hdus[1].header["BZERO"] = 32768
    with pytest.raises(pb.PrimaryBeamError, match="unsigned integers in PLIO.*funpack"):
        pb.correct(tmp_path / "a.fits")
