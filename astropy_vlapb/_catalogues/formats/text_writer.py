"""Writing a catalogue as text that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from ..._errors import PrimaryBeamError
from ..._images.blocks import slices
from ..._observation.frames import ICRS, J2000
from ..._text.tables import COMMENT
from ..cells import mask_of, text_of, values_of
from ..statements import declared_frame, frame_meta, meta_lines

if TYPE_CHECKING:
    from ..._types import TableColumn

_CELLS_AT_ONCE = 200_000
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


def _column_text(column: TableColumn, rows: slice) -> list[str]:
    """Return some cells of a column, which are empty where it is masked."""
    values = values_of(column)[rows]
    if values.dtype.kind == "f" and values.dtype.itemsize != np.dtype(float).itemsize:
        texts = values.astype(str).tolist()  # as a Python float, 0.1 would gain digits
    elif values.dtype.kind in "iubf":
        texts = list(map(repr, values.tolist()))
    else:
        texts = [_not_a_formula(text_of(cell)) for cell in values.tolist()]
    is_masked = np.broadcast_to(mask_of(column), len(column))[rows]
    for row in np.flatnonzero(is_masked):
        texts[row] = ""
    return texts


def _rows(table: Table) -> Iterator[Sequence[str]]:
    for rows in slices(len(table), _CELLS_AT_ONCE // len(table.columns) + 1):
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
        plain = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
        quoted = csv.writer(stream, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)

        def write_row(row: Sequence[str]) -> None:
            line = delimiter.join(row)
            has_odd_spaces = not line.replace(delimiter, "").isprintable()
            if COMMENT.match(line) or "#" in line or has_odd_spaces:  # or it is cut when it is read
                quoted.writerow(row)
            elif line.count(delimiter) >= len(row) or '"' in line:
                plain.writerow(row)
            else:  # which is much quicker
                stream.write(line + "\n")

        write_row([_not_a_formula(name) for name in table.colnames])
        for row in rows:
            write_row(row)


def write_delimited(table: Table, path: Path, delimiter: str) -> list[str]:
    """Write CSV or TSV."""
    _write(table, path, _rows(table), delimiter, start="")
    frame = declared_frame(table)
    if frame in (None, ICRS, J2000):
        return []
    return [
        f"This format cannot say that the positions are in {frame}. To keep that, end the output's "
        "name in .fits, .vot, .ecsv or .txt."
    ]


def write_spaced(table: Table, path: Path) -> list[str]:
    """Write PyBDSF's form: cells between spaces, with the names and the record in comments."""
    lines = meta_lines(table, "comments")
    if frame := declared_frame(table):
        lines += [f"{key} = {value!r}" for key, value in frame_meta(frame).items()]
    lines += meta_lines(table, "HISTORY")
    comments = "".join(f"# {part}\n" for line in lines for part in line.splitlines())
    rows = ([cell or "nan" for cell in row] for row in _rows(table))
    _write(table, path, rows, delimiter=" ", start=f"{comments}# ")
    return []
