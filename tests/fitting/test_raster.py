from itertools import combinations

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose

from astropy_vlapb import (
    PrimaryBeamError,
    PrimaryBeamWarning,
    fit_beam,
    raster_offsets,
    reduce_raster,
)
from tests.helpers import ignoring_guesses, memo_power


def test_offsets():
    table = raster_offsets(4860 * u.MHz)
    steps = {
        (round(x, 9), round(y, 9)) for x, y in zip(table["x"].value, table["y"].value, strict=True)
    }
    assert steps == {(2 * m, 2 * n) for m in range(-4, 5) for n in range(-4, 5)}
    assert (len(table), table["x"].unit) == (81, u.arcmin)


def observe(antennas=8, noise=0.0):
    """A raster with drifting gains. Antenna 0 stays on the source; one row in 20 is flagged."""
    rng = np.random.default_rng(3)
    points = [(row["x"].value, row["y"].value) for row in raster_offsets(1.5 * u.GHz)]
    rows = []
    for first, second in combinations(range(antennas), 2):
        for correlator in ("AA", "CC"):
            level, drift = rng.uniform(5, 20), rng.uniform(-0.3, 0.3) / 83
            for time, (x, y) in enumerate([(0, 0), *points, (0, 0)]):
                power = memo_power(1.5 * np.hypot(x, y)) ** (0.5 if first == 0 else 1)
                amplitude = level * (1 + drift * time) * (power + rng.normal(0, noise))
                flag = 0 < time < 82 and rng.random() < 0.05
                rows.append(
                    (time, first, second, correlator, x, y, 1e3 if flag else amplitude, flag)
                )
    names = ("time", "antenna1", "antenna2", "correlator", "x", "y", "amplitude", "flag")
    table = QTable(rows=rows, names=names, units={"x": u.arcmin, "y": u.arcmin})
    table["frequency"] = 1.5 * u.GHz
    return table[rng.permutation(len(table))]


CLEAN = observe()


def truth(samples):
    return memo_power(1.5 * np.hypot(samples["x"].value, samples["y"].value)) / memo_power(0)


def test_drifts_flags_and_the_reference_drop_out():
    samples = reduce_raster(CLEAN, reference_antenna=0)
    assert len(samples) == 81
    assert_allclose(samples["power"], truth(samples), atol=1e-9)
    assert set(samples["n_antennas"]) == {7}


@pytest.mark.parametrize("antennas", [3, 4, 8])
def test_the_reference_is_recognised(antennas):
    table = observe(antennas, noise=0.01)
    with pytest.warns(PrimaryBeamWarning, match="Antenna 0 is taken as the reference"):
        samples = reduce_raster(table)
    assert_allclose(samples["power"], truth(samples), atol=0.04)


def test_raster_to_beam():
    # The memo's beam is at half its peak of 1.008 at R = 22.02.
    samples = reduce_raster(observe(noise=0.01), reference_antenna=0)
    assert fit_beam(samples, fit_pointing=True).half_power_r == pytest.approx(22.02, abs=0.1)


def test_error_bars_are_the_memos():
    rows = []
    for baseline, power in (("a-b", 0.5), ("a-c", 0.6), ("c&b", 0.7)):
        rows += [(0, baseline, "AA", 0, 0, 1), (1, baseline, "AA", 0, 0, 3)]
        rows += [(2, baseline, "AA", 9, 0, 2 * power)]
    table = QTable(rows=rows, names=("time", "baseline", "correlator", "x", "y", "amplitude"))
    with pytest.warns(PrimaryBeamWarning, match="no unit"):
        samples = reduce_raster(table)
    assert_allclose(samples["power"], [1, 0.6])
    assert_allclose(samples["sigma"], 0.1 / np.sqrt(3))


def test_rows_that_cannot_be_used_are_reported():
    table = CLEAN.copy()
    table["flag"] |= (table["antenna1"] == 2) & (table["antenna2"] == 3) & (table["x"] == 0)
    with pytest.warns(PrimaryBeamWarning, match="no on-axis scan: 2-3 AA, 2-3 CC"):
        reduce_raster(table, reference_antenna=0)
    table = CLEAN.copy()
    table["correlator"][table["correlator"] == "CC"] = "AC"
    with pytest.warns(PrimaryBeamWarning, match="cross-hand"):
        reduce_raster(table, reference_antenna=0)


@pytest.mark.parametrize(
    ("table", "reference", "message"),
    [
        (CLEAN["time", "x", "y"], 0, "lacks antenna1"),
        (CLEAN[CLEAN["x"] != 0], 0, "no on-axis scan"),
        (CLEAN, 9, "not among"),
        (CLEAN, 1, "Antenna 0 also behaves"),
        (CLEAN[CLEAN["antenna2"] == 1], [0, 1], "No baseline has a scanning antenna"),
    ],
)
def test_refusals(table, reference, message):
    with pytest.raises(PrimaryBeamError, match=message), ignoring_guesses():
        reduce_raster(table, reference_antenna=reference)


def test_only_reference_baselines_give_the_power():
    table = CLEAN[CLEAN["antenna1"] == 0]
    named = reduce_raster(table, reference_antenna=0)
    assert_allclose(named["power"], truth(named), atol=1e-9)
    with pytest.warns(PrimaryBeamWarning, match="Antenna 0 is taken as the reference.*squared"):
        assert_allclose(reduce_raster(table)["power"], named["power"])
    table.remove_column("frequency")
    with pytest.warns(PrimaryBeamWarning, match="Every baseline has antenna 0"):
        reduce_raster(table)


def test_the_errors_of_squared_voltages():
    table = observe(antennas=20, noise=0.01)
    samples = reduce_raster(table[table["antenna1"] == 0], reference_antenna=0)
    is_inside = (truth(samples) > 0.05) & (truth(samples) < 0.99)
    deviations = ((samples["power"] - truth(samples)) / samples["sigma"])[is_inside]
    assert 0.5 < deviations.std() < 1.3  # the memo divides by antennas, and not by correlators


def test_baselines_to_one_scanning_antenna_still_give_the_power():
    samples = reduce_raster(CLEAN[CLEAN["antenna1"] == 1])
    assert_allclose(samples["power"], truth(samples), atol=1e-9)
