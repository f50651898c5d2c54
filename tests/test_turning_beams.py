"""The beams that turn, through everything besides a plain correction."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import DATA, GHZ, POINTING, make_hdu, pixel_coords, write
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
from tests.mosaic.skies import sky

BEAM = {"beam": "jansky-2d", "track": TRACK}
IMAGE = make_hdu(**JANSKY)
OF_I = beams_on(IMAGE.header, end=2.3)[0]
ROW, COLUMN = 28, 33
PLACE = pixel_coords(IMAGE.header)[ROW, COLUMN]
BAND_GHZ = np.linspace(1.1, 1.9, 5)


def test_the_noise_and_the_beams_error():
    power = np.where(OF_I < 0.05, np.nan, OF_I)
    assert_allclose(pb.noise_image(IMAGE, noise=2, **BEAM).data, 2 / power, rtol=1e-4)
    assert_allclose(pb.flux_uncertainty(IMAGE, **BEAM).data, 0.01 / power, rtol=1e-4)


def test_the_noise_of_each_hand():
    image = observed(["RR", "LL"])
    of_i, of_v = beams_on(image.header)[:, :, ROW, COLUMN]
    found = pb.noise_image(image, noise=1, **BEAM).data[:, :, ROW, COLUMN]
    assert_allclose(found, [1 / (of_i + of_v), 1 / (of_i - of_v)], rtol=1e-4)


def test_the_models_of_an_image():
    expected = OF_I[:, ROW, COLUMN]
    assert pb.PixelBeam(IMAGE, channel=1, **BEAM)(COLUMN, ROW) == pytest.approx(expected[1], 1e-5)
    assert_allclose(pb.SpectralBeam(IMAGE, PLACE, **BEAM)(GHZ), expected, rtol=1e-5)
    model = pb.beam_model(pb.correct(IMAGE, **BEAM))
    assert type(model) is pb.Jansky2DBeam
    assert_allclose(model(*east_and_north(PLACE)), expected, rtol=1e-5)


def test_a_catalogue_keeps_to_the_main_lobe():
    places = POINTING.icrs.directional_offset_by(135 * u.deg, [5, 21] * u.arcmin)
    table = Table({"RA": places.ra.deg, "DEC": places.dec.deg, "flux": [1.0, 1.0]})
    facts = {"pointing": POINTING, "frequency": 3 * u.GHz, "cutoff": 0.02}
    power = beams_at(*east_and_north(places), 3)[0]
    assert power[1] > 0.02
    for given in (facts, {"image": make_hdu((1, 40, 48), **JANSKY)} | facts):
        with pytest.warns(pb.PrimaryBeamWarning, match="1 of 2 rows are masked"):
            found = pb.correct_catalogue(table, **given, **BEAM)["flux_pbcor"]
        assert_allclose(np.ma.filled(found, np.nan), [1 / power[0], np.nan], rtol=1e-4)


@pytest.mark.parametrize("names", ["Q", "IV", ("RR", "LL")], ids="".join)
@pytest.mark.parametrize("is_corrected", [False, True])
def test_a_mosaic(names, is_corrected):
    images = []
    for ra in (149.85, 150.15):
        header = stokes_header(names, OBSRA=ra, BMAJ=0.1, BMIN=0.1)
        images.append(observed(names, header, sky(ra, 30)))
    if is_corrected:
        images = [pb.correct(image, **BEAM) for image in images]
    found = pb.mosaic(images, noise=1, target=images[0], **({} if is_corrected else BEAM))
    assert_is_true_sky(found.image.data, names)


def taylor_terms(names):
    """The terms of `TRUE_SKY` times (1 - 0.7 w), as an imager fits them."""
    header = stokes_header(names, (5, 40, 48), CRVAL3=1.1e9, CDELT3=2e8)
    w = BAND_GHZ / 1.5 - 1
    cube = observed(names, header).data * (1 - 0.7 * w)[:, None, None]
    terms = np.polynomial.polynomial.polyfit(w, cube.swapaxes(0, 1).reshape(5, -1), 1)
    header = stokes_header(names, (1, 40, 48), CRVAL3=1.5e9, CDELT3=1e9, BMAJ=0.1, BMIN=0.1)
    return [fits.PrimaryHDU(term.reshape(len(names), 1, 40, 48), header) for term in terms]


@pytest.mark.parametrize("names", ["Q", "IV", ("RR", "LL")], ids="".join)
def test_taylor_terms(names):
    band = {"frequencies": BAND_GHZ * u.GHz, "threshold": 0}
    result = pb.correct_taylor(taylor_terms(names), **band, **BEAM)
    assert_is_true_sky(result.terms[0].data, names, tolerance=0.002)
    assert np.nanmax(np.abs(result.alpha.data + 0.7)) < 0.01


def test_a_mosaic_of_taylor_terms():
    options = {"frequencies": BAND_GHZ * u.GHz, "noise": 1e-3} | BEAM
    result = pb.mosaic_taylor([taylor_terms("Q")], **options)
    assert np.nanmedian(result.terms[0].data) == pytest.approx(TRUE_SKY["Q"], rel=1e-3)
    with pytest.raises(pb.PrimaryBeamError, match="vlapb taylor first"):
        pb.mosaic_taylor([taylor_terms("IV")], **options)


def test_the_command_and_its_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("in.fits", observed("IV", angles=[-30]))
    flags = "--beam jansky-2d --track=-30deg"
    assert main(f"correct in.fits out.fits {flags} --plot out.png".split()) == 0
    assert_is_true_sky(fits.getdata("out.fits"), "IV")
    assert (tmp_path / "out.png").stat().st_size > 10_000


def test_a_format_4_record_still_reads():
    header = fits.Header.fromtextfile(DATA / "record_4.hdr")
    true = np.ones((2, 3, 40, 48)) * np.reshape([TRUE_SKY["I"], TRUE_SKY["V"]], (2, 1, 1, 1))
    undone = pb.attenuate(fits.PrimaryHDU(true, header))
    assert np.nanmax(np.abs(undone.data - observed("IV").data)) < 2e-5
