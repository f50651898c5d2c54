"""CASA tables through python-casacore, the optional reader of rare layouts."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._types import Array
from .casa_columns import Cells
from .casa_image import CasaRecord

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


# --- Running python-casacore in a process of its own.
#
# casacore makes and marks a lock file in every table that it opens, even to read. Only a setting
# for the whole process stops that, and it must not reach any casacore that the user is writing
# with.

Result = TypeVar("Result")

INSTALL_CASACORE = "install python-casacore, which reads every layout (astropy-vlapb[casacore])"

_REQUEST = "request.pickle"
_ANSWER = "answer.pickle"


def has_casacore() -> bool:
    """Return whether it is installed, without loading libraries that can clash with CASA's."""
    try:
        import_module("casacore")
        return find_spec("casacore.tables") is not None
    except ImportError:
        return False


def answer_request(exchange_folder: str) -> None:
    """Do what `read_in_own_process` asks. This is all that the other process does."""
    exchange = Path(exchange_folder)
    folder, read = pickle.loads((exchange / _REQUEST).read_bytes())
    try:
        answer = read(CasacoreTable(folder))
    except Exception as error:  # a damaged table fails in many ways
        answer = RuntimeError(str(error))
    (exchange / _ANSWER).write_bytes(pickle.dumps(answer))


def read_in_own_process(folder: Path, read: Callable[[CasacoreTable], Result]) -> Result:
    """Return what a function, which must pickle, takes from a table; or raise RuntimeError."""
    with TemporaryDirectory() as name:
        exchange = Path(name)
        (exchange / _REQUEST).write_bytes(pickle.dumps((folder, read)))
        settings = exchange / "casarc"
        settings.write_text("table.nolocking: true\n")
        environment = os.environ | {
            "CASARCFILES": str(settings),
            "PYTHONPATH": os.pathsep.join(sys.path),
        }
        program = f"import sys, {__name__} as own; own.answer_request(sys.argv[1])"
        status = subprocess.call([sys.executable, "-P", "-c", program, name], env=environment)
        if status:
            raise RuntimeError(f"python-casacore stopped with the status {status}")
        answer: Result | RuntimeError = pickle.loads((exchange / _ANSWER).read_bytes())
    if isinstance(answer, RuntimeError):
        raise answer
    return answer
