"""A tt0 is a fit's value at the reference frequency, and not the band's mean."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import DATA, POINTING, memo_power, pixel_coords
from tests.wide_bands import (
    EVEN,
    GHZ,
    HIGH_FLAGGED,
    LOW_FLAGGED,
    band_words,
    image_terms,
    power_law,
)

FLAT = power_law(0)
MTMFS = ["taskname=tclean", 'deconvolver = "mtmfs"']
BAND = {"frequencies": GHZ * u.GHz, "weights": LOW_FLAGGED}


def tt0(weights=LOW_FLAGGED, spectrum=FLAT, n_terms=2, **cards):
    return image_terms(POINTING, weights, spectrum, n_terms, **cards)[0]


@pytest.mark.parametrize("weights", [LOW_FLAGGED, HIGH_FLAGGED])
@pytest.mark.parametrize(
    ("name", "history", "n_terms"),
    [
        ("a.image.tt0.fits", [], 2),
        ("a.fits", [*MTMFS, "nterms = 2"], 2),
        ("a_tt0.fits", [*MTMFS, "nterms = 3"], 3),
        ("a.tt0.fits", [*MTMFS, "nterms = 1"], 1),
        ("a.fits", ["taskname=tclean", 'deconvolver = "hogbom"', "nterms = 2"], 1),
        ("a.fits", ["taskname=clean", "nterms = 2"], 2),
        ("cut.fits", ['imsubimage(imagename="a.image.tt0", outfile="cut")'], 2),
        ("watt0.fits", [], 1),
    ],
)
def test_a_flat_sky_comes_back(tmp_path, weights, name, history, n_terms, capsys):
    tt0(weights, n_terms=n_terms, HISTORY=history).writeto(tmp_path / name)
    paths = [str(tmp_path / name), str(tmp_path / "out.fits")]
    assert main(["correct", *paths, *band_words(weights)]) == 0
    corrected, header = fits.getdata(paths[1], header=True)
    assert_allclose(corrected, 1, rtol=1e-5)

    out, err = capsys.readouterr()
    assert (f"as the tt0 of {n_terms} terms" in out, err) == (n_terms > 1, "")
    # An earlier release would undo it as a mean, so it is told that it cannot.
    assert ("record 3" in str(header)) == (n_terms > 1)
    assert_allclose(pb.attenuate(paths[1])[0].data, fits.getdata(paths[0]), rtol=1e-5)


def test_a_source_of_the_given_index_gets_the_tt0_that_it_has_on_axis():
    hdu = tt0(spectrum=power_law(-1.2), HISTORY=MTMFS)
    assert_allclose(
        pb.correct(hdu, spectral_index=-1.2, **BAND).data,
        hdu.data[0, 24, 24] / memo_power(0),
        rtol=1e-4,
    )


def test_three_terms_in_an_even_band():
    hdu = tt0(EVEN, n_terms=3, HISTORY=[*MTMFS, "nterms = 3"])
    assert_allclose(pb.correct(hdu, bandwidth=1 * u.GHz).data, 1, rtol=2e-3)


def test_the_beam_and_its_model_are_those_of_the_tt0():
    hdu = tt0(HISTORY=MTMFS)
    assert_allclose(pb.beam_image(hdu, **BAND).data, hdu.data, rtol=1e-5)
    assert pb.PixelBeam(hdu, **BAND)(3, 5) == pytest.approx(hdu.data[0, 5, 3], rel=1e-5)


def test_a_catalogue():
    hdu = tt0(HISTORY=MTMFS)
    place = pixel_coords(hdu.header)[5, 3]
    table = Table({"RA": [place.ra.deg], "DEC": [place.dec.deg], "flux": [hdu.data[0, 5, 3]]})
    assert pb.correct_catalogue(table, image=hdu, **BAND)["flux_pbcor"] == pytest.approx(1, 1e-4)

    table.meta["INIMAGE"] = "a.image.tt0.fits"
    without_image = {"pointing": POINTING, "beam": "napier-rots", "frequency": 1.5 * u.GHz}
    corrected = pb.correct_catalogue(table, **without_image, **BAND)
    assert corrected["flux_pbcor"] == pytest.approx(1, rel=1e-4)


def test_far_out_the_beam_is_never_negative():
    hdu = tt0(HIGH_FLAGGED, ghz=1.9, cell=0.03, HISTORY=MTMFS)
    assert hdu.data.min() < -0.02
    beam = pb.beam_image(hdu, frequencies=GHZ * u.GHz, weights=HIGH_FLAGGED, cutoff=0)
    assert beam.data.min() == 0


def as_release_2_corrected_it():
    """A tt0 that was divided by its band's mean beam, with the record of that."""
    corrected = pb.correct(tt0(), **BAND)
    assert "record 2" in str(corrected.header)
    corrected.header.extend([("HISTORY", line) for line in MTMFS])
    return corrected


def test_what_an_earlier_release_did_is_undone_as_it_was_done():
    corrected = as_release_2_corrected_it()
    assert np.abs(corrected.data - 1).max() > 0.1
    assert_allclose(pb.attenuate(corrected).data, tt0().data, rtol=1e-5)
    assert_allclose(pb.attenuate(corrected, **BAND).data, tt0().data, rtol=1e-5)


def test_a_mosaic_mends_such_a_correction():
    for image, band in ((tt0(HISTORY=MTMFS), BAND), (as_release_2_corrected_it(), {})):
        assert_allclose(pb.mosaic([image], noise=1, **band).image.data, 1, rtol=1e-4)


def test_a_format_3_record_still_reads():
    header = fits.Header.fromtextfile(DATA / "record_3.hdr")
    undone = pb.attenuate(fits.PrimaryHDU(np.ones((1, 48, 48)), header))
    assert_allclose(undone.data, tt0().data, rtol=1e-5)
