"""Reading a CASA table with whichever reader can, and saying why if none can."""

import struct
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._errors import PrimaryBeamError
from .casa_columns import Column, IncrementalColumn, StandardColumn, TiledColumn
from .casa_image import CasaRecord
from .casacore_process import INSTALL_CASACORE, CasacoreTable, has_casacore, read_in_own_process
from .pixels import FileShrankError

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


# --- Reading a table of a measurement set with whichever reader can, and saying why if none can.

Result = TypeVar("Result")
AnyTable = CasaTable | CasacoreTable

_WITHOUT_THE_SET = "give --pointing and --frequencies in its place"


class UnknownLayoutError(PrimaryBeamError):
    """A table seems sound, but no reader that is installed knows its layout."""


def advice_for_unknown_layout() -> str:
    if has_casacore():
        return "Make a plain set with CASA's split"
    return f"Either {INSTALL_CASACORE}, make a plain set with CASA's split"


def _damaged(set_path: Path, error: Exception) -> PrimaryBeamError:
    reason = f"{type(error).__name__}: {error}"
    advice = f"Copy it again, or {_WITHOUT_THE_SET}."
    if isinstance(error, FileShrankError):
        reason = "a file ends early"
    elif not has_casacore():
        advice += f" If CASA can open it, its layout is a rare one: {INSTALL_CASACORE}."
    return PrimaryBeamError(
        f"The measurement set {set_path} is damaged or cannot be read ({reason}). {advice}"
    )


@contextmanager
def _with_files_closed_quietly() -> Iterator[None]:
    """Silence casa-formats-io's remarks on byte orders, and on the files that it leaves open."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # which would keep those files open
            raise


def read_with_casacore(
    set_path: Path, folder: Path, read: Callable[[CasacoreTable], Result], *, layout: str
) -> Result:
    """Return what a function takes from a table whose ``layout`` only python-casacore knows."""
    if has_casacore():
        try:
            return read_in_own_process(folder, read)
        except RuntimeError as error:
            first_line, _, _ = str(error).partition("\n")
            layout += f"; python-casacore says: {first_line}"
    raise UnknownLayoutError(
        f"The measurement set {set_path} has a layout that cannot be read ({layout}). "
        f"{advice_for_unknown_layout()}, or {_WITHOUT_THE_SET}."
    )


def read_table(set_path: Path, folder: Path, read: Callable[[AnyTable], Result]) -> Result:
    """Return what a function, which must pickle, takes from one of a set's tables."""
    try:
        with _with_files_closed_quietly():
            return read(CasaTable(folder))
    except NotImplementedError as error:
        layout = str(error)
    except (OSError, FileShrankError) as error:
        raise _damaged(set_path, error) from error
    except Exception as error:  # from damage, or from a layout that only looks like it
        if has_casacore():
            with suppress(RuntimeError):
                return read_in_own_process(folder, read)
        raise _damaged(set_path, error) from error
    return read_with_casacore(set_path, folder, read, layout=layout)
