"""Our reading of columns, against casacore's writing. It is skipped without python-casacore."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from astropy_vlapb._io.casa_tables import CasaTable
from astropy_vlapb._observation.ms_tables import Flagging, MainTable, Subtables
from tests.helpers import POINTING

tables = pytest.importorskip("casacore.tables")


@pytest.mark.filterwarnings("ignore:Endianness")
@pytest.mark.parametrize("endian", ["little", "big"])
@pytest.mark.parametrize(
    "manager", ["StandardStMan", "IncrementalStMan", "TiledColumnStMan", "TiledShapeStMan"]
)
@pytest.mark.parametrize("kind", ["boolean", "int", "float"])
def test_columns(tmp_path, manager, kind, endian):
    values = (
        np.random.default_rng(0)
        .integers(0, 2 if kind == "boolean" else 9, (900, 3, 2))
        .repeat(10, 0)
    )
    values = values.astype({"boolean": bool, "int": "i4", "float": "f4"}[kind])
    storage = {"datamanagertype": manager, "valuetype": kind}
    columns = {
        "fixed": (
            tables.makearrcoldesc(
                "fixed", 0, shape=[3, 2], options=5, datamanagergroup="a", **storage
            ),
            values,
        ),
    }
    if manager != "TiledColumnStMan":
        columns["free"] = (
            tables.makearrcoldesc("free", 0, ndim=2, datamanagergroup="b", **storage),
            values,
        )
    if "Tiled" not in manager:
        columns["one"] = (
            tables.makescacoldesc("one", 0, datamanagergroup="a", **storage),
            values[:, 0, 0].copy(),
        )
    description = tables.maketabdesc([column for column, _ in columns.values()])
    with tables.table(
        str(tmp_path / "t"), description, nrow=len(values), endian=endian, ack=False
    ) as table:
        for name, (_, cells) in columns.items():
            table.putcol(name, cells)
    for name, (_, cells) in columns.items():
        assert_array_equal(CasaTable(tmp_path / "t").all_cells(name), cells)
        assert_array_equal(
            CasaTable(tmp_path / "t").column(name).values(4001, 8995), cells[4001:8995]
        )


def test_a_weight_spectrum_overrides_the_weight(unpack):
    with tables.table(str(vis := unpack("phaseshift")), readonly=False, ack=False) as table:
        table.addcols(tables.makearrcoldesc("WEIGHT_SPECTRUM", 0.0, ndim=2, valuetype="float"))
        table.putcol("WEIGHT_SPECTRUM", np.full((455, 1, 2), 3, "f4"))
        table.putcell("FLAG_ROW", 7, True)
    assert_allclose(
        MainTable(Subtables(vis)).sums(
            [0], [0], Flagging.BOTH_HANDS, with_track=False, progress=False
        )[0][0],
        454 * 6,
    )


def test_a_frame_for_each_row(unpack):
    places = [POINTING.fk4.spherical, POINTING.galactic.spherical, POINTING.spherical]
    with tables.table(
        str((vis := unpack("three_fields")) / "FIELD"), readonly=False, ack=False
    ) as field:
        field.addcols(tables.makescacoldesc("Ref", 0))
        field.putcol("Ref", np.array([7, 3, 5], "i4"))
        field.putcol(
            "DELAY_DIR", np.array([[[at.lon.rad - 2 * np.pi, at.lat.rad]] for at in places])
        )
        frames = {
            "TabRefTypes": ["GALACTIC", "AZEL", "B1950"],
            "TabRefCodes": np.array([3, 5, 7], "u4"),
        }
        field.putcolkeyword(
            "DELAY_DIR", "MEASINFO", {"type": "direction", "VarRefCol": "Ref", **frames}
        )
    *fixed, moving = Subtables(vis).fields
    assert [
        field.pointing.sky_coord().separation(POINTING.icrs).arcsec < 0.01 for field in fixed
    ] == [True] * 2
    assert moving.pointing is None
