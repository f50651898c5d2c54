"""Writing a catalogue as text that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from .._errors import PrimaryBeamError
from .._images.blocks import slices
from .cells import mask_of, values_of

if TYPE_CHECKING:
    from .._types import TableColumn

_ROWS_AT_ONCE = 20_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# A sign alone, a number with an exponent, or a decimal or sexagesimal number.
_SIGNED_VALUE = re.compile(
    r"[+-](?:[\d.]+[eE][+-]?\d+"
    r"""|[\d.][\d.,:\sdms\N{DEGREE SIGN}\N{PRIME}\N{DOUBLE PRIME}'"]*)?"""
)


def _not_a_formula(cell: str) -> str:
    """Return a cell with a leading apostrophe, if a spreadsheet would otherwise run it."""
    start = cell.lstrip(" ")
    if start.startswith(_FORMULA_STARTS) and not _SIGNED_VALUE.fullmatch(start):
        return f"'{cell}"
    return cell


def _text_of(cell: object) -> str:
    return cell.decode("utf-8", "replace") if isinstance(cell, bytes) else str(cell)


def _column_text(column: TableColumn, rows: slice) -> list[str]:
    """Return some cells of a column, which are empty where it is masked."""
    values = values_of(column)[rows]
    if values.dtype.kind == "f" and values.dtype.itemsize != np.dtype(float).itemsize:
        texts = values.astype(str).tolist()  # as a Python float, 0.1 would gain digits
    elif values.dtype.kind in "iubf":
        texts = [str(value) for value in values.tolist()]
    else:
        texts = [_not_a_formula(_text_of(cell)) for cell in values.tolist()]
    is_masked = np.broadcast_to(mask_of(column), len(column))[rows]
    for row in np.flatnonzero(is_masked):
        texts[row] = ""
    return texts


def _rows(table: Table) -> Iterator[Sequence[str]]:
    for rows in slices(len(table), _ROWS_AT_ONCE):
        columns = [_column_text(column, rows) for column in table.itercols()]
        yield from zip(*columns, strict=True)


def _write(
    table: Table, path: Path, rows: Iterable[Sequence[str]], delimiter: str, start: str
) -> None:
    for name in table.colnames:
        if table[name].ndim > 1:
            raise PrimaryBeamError(
                f"The column {name!r} holds arrays, which text cannot. End the name in .fits or "
                ".ecsv."
            )
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write(start)
        writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
        writer.writerow(_not_a_formula(name) for name in table.colnames)
        writer.writerows(rows)


def write_delimited(table: Table, path: Path, delimiter: str) -> None:
    """Write CSV or TSV."""
    _write(table, path, _rows(table), delimiter, start="")


def write_spaced(table: Table, path: Path) -> None:
    """Write PyBDSF's form: cells between spaces, with the names and the record in comments."""
    lines = (*table.meta.get("comments", ()), *table.meta.get("HISTORY", ()))
    comments = "".join(f"# {line}\n" for line in lines)
    rows = ([cell or "nan" for cell in row] for row in _rows(table))
    _write(table, path, rows, delimiter=" ", start=f"{comments}# ")
