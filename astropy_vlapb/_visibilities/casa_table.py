"""A CASA table, whose columns are read by their storage managers."""

import struct
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._images.stored.casa_coordinates import CasaRecord
from .storage_managers import Column, IncrementalColumn, StandardColumn, TiledColumn

_COLUMN_CLASSES: dict[str, Callable[..., Column]] = {
    "StandardStMan": StandardColumn,
    "IncrementalStMan": IncrementalColumn,
    "TiledShapeStMan": TiledColumn,
    "TiledColumnStMan": TiledColumn,
}
# table.dat starts with a magic number, and the big-endian length of all that follows it.
_MAGIC = slice(0, 4)
_LENGTH = slice(4, 8)


def _is_beyond_the_library(folder: Path, error: Exception) -> bool:
    """Return whether casa-formats-io failed on a sound table, and not on a damaged one.

    It fails on columns that share their tiles, on 64-bit integers, and on some descriptions.
    """
    stored = (folder / "table.dat").read_bytes()
    if "Expected ncols" in str(error):
        return True
    is_whole = int.from_bytes(stored[_LENGTH], "big") == len(stored) - _MAGIC.stop
    functions = [frame.name for frame in traceback.extract_tb(error.__traceback__)]
    return is_whole and "read_fileobj" in functions


def _as_text(cell: object) -> object:
    return cell.decode("ascii", "replace") if isinstance(cell, bytes) else cell


class CasaTable:
    """A CASA table. What cannot be read for its kind, not for damage, is NotImplementedError."""

    def __init__(self, folder: Path) -> None:
        from casa_formats_io.casa_low_level_io.table import CASATable

        self._folder = folder
        try:
            self._table = CASATable.read(str(folder))
        except (ValueError, IndexError, struct.error) as error:
            if _is_beyond_the_library(folder, error):
                raise NotImplementedError("a layout that casa-formats-io does not know") from error
            raise
        self.names = [column.name for column in self._table.desc.column_description]

    def keywords(self, name: str) -> CasaRecord:
        """Return the keywords of a column."""
        description = self._table.desc.column_description[self.names.index(name)]
        return dict(description.keywords.values)

    def column(self, name: str) -> Column:
        """Return a numeric column, of which nothing is read yet."""
        index = self.names.index(name)
        column_set = self._table.column_set
        manager = column_set.data_managers[column_set.columns[index].data.seqnr]
        kind = type(manager).__name__
        if kind not in _COLUMN_CLASSES:
            raise NotImplementedError(f"{name} in {kind}")
        if not hasattr(manager, "big_endian"):  # which the library reads from that file
            raise FileNotFoundError(f"the file of its {name} column is missing")
        return _COLUMN_CLASSES[kind](self._folder, self._table, index)

    def all_cells(self, name: str) -> list[Any]:
        """Return every cell of a small table's column."""
        try:
            column = self.column(name)
        except (KeyError, NotImplementedError):  # text, or an old storage manager
            return [
                _as_text(cell)
                for cell in self._table.as_astropy_table(include_columns=[name])[name]
            ]
        cells = [np.empty(0)] * column.n_rows
        if column.n_rows:
            for rows, values in column.cells(0, column.n_rows):
                for row, cell in zip(rows, values, strict=True):
                    cells[row] = cell
        return cells
