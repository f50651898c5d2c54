"""Sets that only python-casacore reads, with that extra and without it."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.observation.sets import make_set, mean_beam, tables, wide_plane

GHZ = [1.2, 1.8]
WEIGHTS = [1, 9]
IMAGE = wide_plane()


def tiled_before_standard(folder):
    tiles = {"DEFAULTTILESHAPE": np.array([2, 4, 8], "i4")}
    manager = {"TYPE": "TiledShapeStMan", "NAME": "F", "SEQNR": 0, "SPEC": tiles}
    return make_set(folder / "a.ms", GHZ, WEIGHTS, managers={"*1": manager | {"COLUMNS": ["FLAG"]}})


def with_long_integers(folder):
    vis = make_set(folder / "a.ms", GHZ, WEIGHTS)
    with tables.table(vis, readonly=False, ack=False) as main:
        main.addcols(tables.makescacoldesc("EXTRA", 0, valuetype="int64"))
        main.addcols(tables.makearrcoldesc("WEIGHT_SPECTRUM", 0.0, ndim=2))  # which stays empty
    return vis


def multi_ms(folder):
    """One part for each window, joined as CASA's partition does, with the subtables beside them."""
    parts = [make_set(folder / f"{n}.ms", GHZ, np.eye(2)[n] * WEIGHTS) for n in range(2)]
    with tables.table(parts, ack=False) as joined:
        joined.rename(str(folder / "a.mms"))
    for subtable in Path(parts[0]).iterdir():
        if subtable.is_dir():
            shutil.copytree(subtable, folder / "a.mms" / subtable.name)
    return folder / "a.mms"


def reference_table(folder):
    """A selection of rows, which leaves out a window that would change the answer."""
    with tables.table(make_set(folder / "all.ms", [*GHZ, 1.3], [*WEIGHTS, 50]), ack=False) as main:
        main.query("DATA_DESC_ID < 2", name=str(folder / "a.ms")).close()
    return folder / "a.ms"


def all_files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.parametrize(
    "make", [tiled_before_standard, with_long_integers, multi_ms, reference_table]
)
def test_casacore_reads_it_without_a_lock_or_a_write(make, tmp_path):
    vis = make(tmp_path)
    for lock in tmp_path.rglob("table.lock"):
        lock.unlink()
    before = all_files(tmp_path)
    beam = pb.beam_image(IMAGE, vis=vis)
    assert_allclose(beam.data[0], mean_beam(IMAGE, GHZ, WEIGHTS), atol=1e-4)
    assert all_files(tmp_path) == before


@pytest.mark.parametrize("make", [tiled_before_standard, with_long_integers, multi_ms])
def test_without_casacore_the_warning_names_it(make, tmp_path, monkeypatch):
    vis = make(tmp_path)
    monkeypatch.setitem(sys.modules, "casacore", None)
    with pytest.warns(pb.PrimaryBeamWarning, match=r"weights are equal.*astropy-vlapb\[casacore\]"):
        beam = pb.beam_image(IMAGE, vis=vis)
    assert_allclose(beam.data[0], mean_beam(IMAGE, GHZ, [1, 1]), atol=1e-4)


def test_without_casacore_a_reference_table_is_refused(tmp_path, monkeypatch):
    vis = reference_table(tmp_path)
    monkeypatch.setitem(sys.modules, "casacore", None)
    with pytest.raises(pb.PrimaryBeamError, match=r"refers to the rows.*astropy-vlapb\[casacore\]"):
        pb.beam_image(IMAGE, vis=vis)
