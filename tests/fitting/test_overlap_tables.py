"""Fits to tables of sources that several pointings see."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.fitting.surveys import HEXAGON, survey
from tests.helpers import memo_power


def width(table, **options):
    return pb.fit_beam(table, beam="napier-rots", **options)


def test_exact_fluxes_give_the_width_and_the_gains():
    table = survey(0, noise=0, variables=0, gain_error=0.1, ghz=(1.2, 1.8))
    fit = width(table)
    assert fit.parameters["scale"] == pytest.approx(1.03, abs=1e-4)
    assert_allclose(list(fit.gains.values()), table.meta["gains"], rtol=5e-4)
    assert (fit.is_better, fit.published, fit.variable_sources) == (True, "napier-rots", [])


def test_the_interval_holds_the_truth():
    fits = [width(survey(seed)) for seed in range(80)]
    pulls = np.array([(fit.parameters["scale"] - 1.03) / fit.errors["scale"] for fit in fits])
    assert np.mean(np.abs(pulls) < 1) == pytest.approx(0.68, abs=0.12)
    assert abs(pulls.mean()) < 0.3
    assert np.mean([len({0, 1, 2}.intersection(fit.variable_sources)) for fit in fits]) > 2.8
    assert np.mean([len(set(fit.variable_sources) - {0, 1, 2}) for fit in fits]) < 0.3


def test_the_published_beam_is_not_beaten_by_chance():
    fits = [width(survey(seed, scale=1)) for seed in range(10)]
    assert not any(fit.is_better for fit in fits)
    assert "width of napier-rots: scale=" in repr(fits[0])
    assert "not significantly better than napier-rots" in repr(fits[0])


def test_faint_sources_do_not_bias_the_width():
    fit = width(survey(0, 6000, faintest=3, variables=0))
    assert fit.parameters["scale"] == pytest.approx(1.03, abs=3 * fit.errors["scale"])
    assert fit.errors["scale"] < 1e-3


@pytest.mark.parametrize("change", ["no sigma", "small sigma", "pointing errors"])
def test_errors_follow_the_scatter(change):
    table = survey(1, 200, pointing_error=0.2 * (change == "pointing errors"))
    if change == "no sigma":
        del table["sigma"]
    elif change == "small sigma":
        table["sigma"] /= 5
    fit = width(table)
    assert fit.parameters["scale"] == pytest.approx(1.03, abs=3 * fit.errors["scale"])
    assert len(fit.variable_sources) < 10
    assert (fit.excess_scatter > 0) == (change == "pointing errors")


def test_a_polynomial_has_its_peak_at_one():
    fit = pb.fit_beam(survey(2, 400, ghz=(1.3, 1.7)))
    r = np.array([0, 10, 20, 30])
    assert fit.parameters["a0"] == 1
    assert_allclose(
        fit.beam(r / fit.beam.frequency.value, 0), memo_power(r / 1.03) / memo_power(0), atol=0.002
    )


def test_without_images_there_are_no_gains():
    table = survey(0, gain_error=0)
    del table["image"]
    with pytest.warns(pb.PrimaryBeamWarning, match="no image column"):
        fit = width(table)
    assert (fit.gains, fit.parameters["scale"]) == ({}, pytest.approx(1.03, abs=0.004))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pointings": 0 * HEXAGON}, "do not differ"),
        ({"pointings": HEXAGON / 30, "faintest": 1, "count": 20}, "cannot fix"),
        ({"count": 1, "pointings": HEXAGON[:2] / 2}, "cannot fix"),
        ({"pointings": HEXAGON[:1]}, "seen twice"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(pb.PrimaryBeamError, match=words):
        width(survey(3, variables=0, **options))


def test_the_centre_is_not_fitted():
    with pytest.raises(pb.PrimaryBeamError, match="cannot fix the beam's centre"):
        width(survey(0), fit_pointing=True)


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits"])
def test_a_users_own_table(tmp_path, suffix):
    table = survey(4)
    own = Table(
        {
            "Source": [f"J{number:04}" for number in table["source"]],
            "Pointing": [f"field {number}" for number in table["image"]],
            "offset (deg)": np.hypot(table["x"], table["y"]).to_value(u.deg),
            "freq_MHz": 1500 + 1e-3 * table["image"],
            "flux (mJy)": table["flux"].to_value(u.mJy),
            "sigma (uJy)": table["sigma"].to_value(u.uJy),
        }
    )
    if suffix == "fits":
        own.rename_columns(own.colnames[2::2] + own.colnames[5:], ["offset", "flux", "sigma"])
        own["offset"].unit, own["flux"].unit, own["sigma"].unit = "deg", "mJy", "uJy"
    own.write(path := tmp_path / f"own.{suffix}")
    fit = width(pb.read_samples(path))
    assert fit.parameters["scale"] == pytest.approx(1.03, abs=3 * fit.errors["scale"])
    assert fit.errors["scale"] == pytest.approx(width(table).errors["scale"], rel=0.01)
    assert fit.variable_sources[:3] == ["J0000", "J0001", "J0002"]
    assert fit.gains["field 2"] == pytest.approx(table.meta["gains"][2], abs=0.004)


def test_a_miscalibrated_pointing_is_named():
    table = survey(0)
    table["flux"][table["image"] == 2] *= 1.6
    with pytest.warns(pb.PrimaryBeamWarning, match="from the mean: 2"):
        assert width(table).parameters["scale"] == pytest.approx(1.03, abs=0.005)


def test_corrected_fluxes_are_refused():
    with pytest.raises(pb.PrimaryBeamError, match="check that they are uncorrected"):
        width(survey(0, scale=1e3))
