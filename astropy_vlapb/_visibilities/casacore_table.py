"""A CASA table through python-casacore, the optional reader of what `CasaTable` cannot read."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._images.stored.casa_coordinates import CasaRecord
from .._types import Array
from .storage_managers import Cells

if TYPE_CHECKING:
    from casacore.tables import table as Table


_SUBTABLE_MARK = "Table: "  # before the path, in a keyword's value


class CasacoreColumn:
    """A numeric column of a measurement set's main table."""

    def __init__(self, table: Table, name: str) -> None:
        self._table = table
        self._name = name
        self.n_rows = int(table.nrows())

    def values(self, start: int, stop: int) -> Array:
        """Return a column of single numbers."""
        return np.asarray(self._table.getcol(self._name, start, stop - start))

    def cells(self, start: int, stop: int) -> Cells:
        """Yield the rows of each DATA_DESC_ID, whose cells have one shape, if all are filled."""
        description_ids = self._table.getcol("DATA_DESC_ID", start, stop - start)
        for number in np.unique(description_ids):
            rows = np.flatnonzero(description_ids == number)
            with self._table.selectrows(start + rows) as selected:
                try:
                    yield rows, selected.getcol(self._name)
                except RuntimeError:
                    if all(selected.iscelldefined(self._name, row) for row in range(len(rows))):
                        raise


class CasacoreTable:
    """A table that is open for reading. Open one only through `read_in_own_process`."""

    def __init__(self, folder: Path) -> None:
        from casacore.tables import table

        self._table = table(str(folder), readonly=True, ack=False)
        self.names: list[str] = self._table.colnames()

    def subtable_folders(self) -> dict[str, Path]:
        """Return where the subtables are. A reference table has those of the set it selects."""
        folders = {}
        for name, value in self._table.getkeywords().items():
            if isinstance(value, str) and value.startswith(_SUBTABLE_MARK):
                folders[name] = Path(value.removeprefix(_SUBTABLE_MARK))
        return folders

    def keywords(self, name: str) -> CasaRecord:
        """Return the keywords of a column."""
        return dict(self._table.getcolkeywords(name))

    def column(self, name: str) -> CasacoreColumn:
        return CasacoreColumn(self._table, name)

    def all_cells(self, name: str) -> list[Any]:
        """Return every cell of a small table's column."""
        cells = []
        for row in range(self._table.nrows()):
            is_filled = self._table.iscelldefined(name, row)
            cells.append(self._table.getcell(name, row) if is_filled else np.empty(0))
        return cells
