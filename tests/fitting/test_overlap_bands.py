"""Overlaps in wide planes, where each pointing has a band of its own."""

import json

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import POINTING
from tests.mosaic.skies import around
from tests.wide_bands import EVEN, GHZ, HIGH_FLAGGED, LOW_FLAGGED, image_terms, power_law

PLACES = around(POINTING, 8, 3)
SOURCES = [POINTING, *around(POINTING, 6, 5), *around(POINTING, 12, 7)]
WEIGHTS = [LOW_FLAGGED, EVEN, HIGH_FLAGGED]
MTMFS = ["taskname=tclean", 'deconvolver = "mtmfs"']


def survey(n_terms, index, scale=1.0):
    images = []
    for seed, (at, weights) in enumerate(zip(PLACES, WEIGHTS, strict=True)):
        options = {"sources": SOURCES, "scale": scale, "sigma": 1e-3, "seed": seed}
        options |= {"shape": (1, 128, 128), "cell": 0.35 / 60, "fwhm": 1.3}
        history = MTMFS if n_terms > 1 else []
        tt0, *_ = image_terms(at, weights, power_law(index), n_terms, HISTORY=history, **options)
        images.append(tt0)
    return images


def table_of(images, order=slice(None), **options):
    return pb.overlap_samples(
        images[order], frequencies=GHZ * u.GHz, weights=WEIGHTS[order], **options
    )


@pytest.mark.parametrize("n_terms", [1, 2])
def test_the_width_and_the_gains_are_true_in_any_order(n_terms):
    images = survey(n_terms, index=-0.7, scale=1.04)
    forwards, backwards = (
        pb.fit_beam(table_of(images, slice(None, None, step), spectral_index=-0.7), beam="auto")
        for step in (1, -1)
    )
    assert forwards.parameters["scale"] == pytest.approx(1.04, abs=0.002)
    assert backwards.parameters["scale"] == pytest.approx(forwards.parameters["scale"], abs=1e-4)
    assert_allclose(list(forwards.gains.values()), 1, atol=0.003)
    assert forwards.is_better


@pytest.mark.filterwarnings("ignore:The fitted beam is uncertain")  # at its very edge
def test_a_polynomial_is_that_of_one_frequency():
    fit = pb.fit_beam(table_of(survey(2, index=0), spectral_index=0))
    assert fit.half_power_r == pytest.approx(22.0, rel=0.01)


@pytest.mark.parametrize("index", [0, -0.8])
def test_an_unknown_index_does_not_pass_for_a_width(index):
    fit = pb.fit_beam(table_of(survey(2, index)), beam="auto")
    assert abs(fit.parameters["scale"] - 1) < min(0.015, 2 * fit.errors["scale"])
    assert fit.errors["scale"] > 0.004
    assert fit.is_better is False


def test_without_the_band_there_is_no_verdict(tmp_path, capsys):
    names = [str(tmp_path / f"{number}.fits") for number in range(3)]
    for name, image in zip(names, survey(1, index=0), strict=True):
        image.writeto(name)
    assert main(["fit", *names, "--beam", "auto"]) == 0
    out, err = capsys.readouterr()
    assert "none, since the images' band is not known" in out
    assert err.count("warning") == 1
    assert main(["fit", *names, "--beam", "auto", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["is_better"] is None


def test_a_saved_table_keeps_its_bands_or_says_that_it_lost_them(tmp_path):
    table = table_of(survey(1, index=-0.7), spectral_index=-0.7)
    for name in ("t.ecsv", "t.fits"):
        table.write(tmp_path / name)
        fit = pb.fit_beam(pb.read_samples(tmp_path / name), beam="auto")
        assert fit.parameters["scale"] == pytest.approx(1, abs=0.002)

    table.meta["band1"] = "1.5"
    with pytest.raises(pb.PrimaryBeamError, match="band1.*Make the table again"):
        pb.fit_beam(table, beam="auto")
    table.meta.clear()
    with pytest.warns(pb.PrimaryBeamWarning, match="not its images' bands"):
        assert pb.fit_beam(table, beam="napier-rots").is_better is None


def test_a_source_that_is_seen_once_is_not_outside_the_main_lobe():
    table = table_of(survey(1, index=0))
    whole = pb.fit_beam(table, beam="auto")
    central = table["source"][np.hypot(table["x"], table["y"]).argmin()]
    is_dropped = (table["source"] == central) & (np.hypot(table["x"], table["y"]) > 5 * u.arcmin)
    fit = pb.fit_beam(table[~is_dropped], beam="auto")
    assert (fit.n_sources, fit.n_excluded) == (whole.n_sources - 1, whole.n_excluded)
