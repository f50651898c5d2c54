"""Samples and rasters as people head, save and leave them."""

import json

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose, assert_array_equal

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import memo_power

CUT = [0.0, -24, -18, -12, -6, 4, 9, 15, 21, 0]
ROW = np.arange(60)


def raster():
    rows = [
        (20 * n, a, b, "RR", x, 0.0, 1.4, 10 * memo_power(1.4 * abs(x)) ** (0.5 if a == 1 else 1))
        for a in range(1, 5)
        for b in range(a + 1, 5)
        for n, x in enumerate(CUT)
    ]
    names = ["time", "antenna1", "antenna2", "correlator", "x", "y", "frequency", "amplitude"]
    return Table(rows=rows, names=names, units={"x": "arcmin", "y": "arcmin", "frequency": "GHz"})


@pytest.mark.parametrize(
    "changes",
    [
        {"flag": MaskedColumn(np.ones(60, int), mask=ROW != 33)},
        {"flag": ["False"] * 59 + ["TRUE"]},
        {"frequency": MaskedColumn(np.full(60, 1.4), mask=ROW == 35, unit="GHz")},
        {"antenna2": MaskedColumn(raster()["antenna2"], mask=ROW == 35)},
        {"time": [f"2020-01-01T00:{n % 10:02}:00" for n in ROW]},
        {"time": [f"0/12:{n % 10:02}:00" for n in ROW]},
        {"antenna1": raster()["antenna1"] * 1.0},
    ],
)
def test_rasters(changes):
    table = raster()
    table.update(changes)
    samples = pb.reduce_raster(table, reference_antenna=1)
    assert len(samples) == 9
    assert_allclose(samples["power"], memo_power(1.4 * abs(samples["x"].value)) / memo_power(0))


def test_the_command_takes_a_raster(tmp_path, capsys):
    table = raster()
    table.rename_columns(["x", "y", "frequency"], ["az (arcmin)", "El_arcmin", "Freq [GHz]"])
    table.write(path := tmp_path / "raster.csv")
    assert (
        main(
            [
                "fit",
                str(path),
                "--reference-antenna",
                "1",
                "--beam",
                "napier-rots",
                "--hold-peak",
                "--json",
            ]
        )
        == 0
    )
    out, err = capsys.readouterr()
    assert (json.loads(out)["coefficients"], err) == ([pytest.approx(1)], "")


@pytest.mark.parametrize(
    ("headings", "read"),
    [
        ("az (deg),el (deg),gain", {"x": 60, "y": 120, "power": 0.5}),
        ("Az offset [arcmin],El offset [arcmin],power", {"x": 1, "y": 2, "power": 0.5}),
        ("radius_arcmin,gain,power", {"offset": 1, "power": 0.5}),
        ("R,el,response", {"R": 1, "power": 0.5}),
    ],
)
def test_headings(tmp_path, headings, read):
    (tmp_path / "s.csv").write_text(f"{headings}\n1,2,0.5\n")
    (row,) = pb.read_samples(tmp_path / "s.csv")
    assert {name: u.Quantity(row[name]).value for name in row.colnames} == read


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), (" ", ".")])
def test_long_files_read_as_short_ones_do(tmp_path, monkeypatch, delimiter, mark):
    monkeypatch.setattr("astropy_vlapb._io.text_columns._CELLS_AT_ONCE", 40)
    lines = [delimiter.join([f"s{n}", f"{n}{mark}5", f"0{mark}{n:02}"]) for n in range(100)]
    lines[30], lines[70] = "# left out", lines[70].replace(f"0{mark}70", "nan")
    (tmp_path / "s.csv").write_text("\n".join([delimiter.join(["name", "R", "power"]), *lines]))
    with pytest.warns(pb.PrimaryBeamWarning, match="line 72"):
        table = pb.read_samples(tmp_path / "s.csv")
    kept = np.delete(np.arange(100), [30, 70])
    assert_allclose([table["R"].value, table["power"]], [kept + 0.5, kept / 100])


def test_too_many_lines_are_refused_unread(tmp_path):
    (tmp_path / "s.csv").write_text("R,power\n" + "1,x\n" * 6_000_000)
    with pytest.raises(pb.PrimaryBeamError, match="6,000,000 samples.*5,000,000"):
        pb.read_samples(tmp_path / "s.csv")


@pytest.mark.parametrize(
    "masked", [np.ma.array, Masked, lambda x, mask: Masked(x * u.arcmin, mask)]
)
def test_a_model_keeps_a_mask(masked):
    power = pb.VLAPrimaryBeam(1 * u.GHz)(masked(np.array([10.0, 3.0]), mask=[False, True]), 0)
    assert_array_equal(power.mask, [False, True])
    assert_allclose(np.asarray(power)[0], memo_power(10))


def test_names_are_drawn_as_typed():
    ax = pb.plot_beam(*(pb.VLAPrimaryBeam(1.4, name=name) for name in ("$RUN_a_b/$X", "_refit")))
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().texts] == [
        "$RUN_a_b/$X, 1.4 GHz",
        "_refit, 1.4 GHz",
    ]
