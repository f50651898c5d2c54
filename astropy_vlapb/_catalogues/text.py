"""Catalogues as text, with every row and column as it was saved."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Column, MaskedColumn, Table

from .._blocks import slices
from .._errors import PrimaryBeamError, listing, warn
from .._io.columns import Origin, as_stated, mask_of, text_of, values_of
from .._io.text_columns import ColumnReader
from .._io.text_tables import (
    COMMENT,
    TextTable,
    find_table,
)
from .._limits import MEBIBYTE
from .._observation.frames import ICRS, J2000
from .._types import Array
from .format_limits import MAX_CELL_LENGTH, check_size
from .request import bare
from .sky_models import SkyModel
from .statements import declared_frame, frame_meta, meta_lines

if TYPE_CHECKING:
    from .._types import TableColumn

_MAX_INTEGER_DIGITS = 18  # that 64 bits always hold
BYTES_PER_CHARACTER = 4  # in an array of fixed width
_BYTES_PER_OBJECT = 64  # beside its characters
_NEGLIGIBLE_BYTES = 16 * MEBIBYTE
_SOUNDS_LIKE_A_LABEL = re.compile(
    r"(?:.*(?:name|label)|(?:source|src|obj|object)?(?:id)?|designation)"
)


class Catalogue(NamedTuple):
    """A table, with what its file showed besides."""

    table: Table
    origin: Origin
    sky_model: SkyModel | None = None


def _has_labels(cells: Array) -> bool:
    """Return whether reading cells as numbers would lose something, such as a leading zero."""
    lengths = np.strings.str_len(cells)
    has_leading_zero = np.strings.startswith(cells, "0") & (lengths > 1)
    is_label = np.strings.isdigit(cells) & (has_leading_zero | (lengths > _MAX_INTEGER_DIGITS))
    has_underscore = np.strings.find(cells, "_") >= 0  # Python would read 1_2 as 12
    return bool(is_label.any() or has_underscore.any())


def _are_labels(cells: Array, values: Array, name: str) -> bool:
    """Return whether floats are names such as 1.10: by their heading, or since two would merge."""
    if values.dtype.kind != "f":
        return False
    if _SOUNDS_LIKE_A_LABEL.fullmatch(bare(name)):
        return True
    first_cells = cells[:_CELLS_AT_ONCE]
    merges = len(np.unique(values[: len(first_cells)], equal_nan=False)) < len(first_cells)
    return merges and len(set(first_cells.tolist()) - {""}) == len(first_cells)


def _numbers(cells: Array) -> Array | None:
    """Return cells as integers or else as floats, or None if any is neither."""
    with suppress(ValueError, OverflowError):
        integers = cells.astype(np.int64)
        # The sign of -00 degrees needs a float.
        if not np.strings.startswith(cells[integers == 0], "-").any():
            return integers
    with suppress(ValueError):
        return cells.astype(float)
    return None


def _compact_text(cells: Array) -> Array:
    """Return text of a fixed width, unless some long cells would make that wasteful."""
    lengths = np.strings.str_len(cells)
    width = int(lengths.max(initial=1))
    padded_bytes = BYTES_PER_CHARACTER * width * len(cells)
    object_bytes = _BYTES_PER_OBJECT * len(cells) + int(lengths.sum())
    is_wasteful = padded_bytes > max(object_bytes, _NEGLIGIBLE_BYTES)
    return cells.astype(object if is_wasteful else f"U{width}")


def _typed_column(cells: Array, name: str) -> Column:
    """Return integers or floats if every cell is one or is blank, and otherwise text."""
    is_blank = cells == ""
    values = None
    if not is_blank.all():
        values = _numbers(np.where(is_blank, "0", cells) if is_blank.any() else cells)
    if values is None or _has_labels(cells) or _are_labels(cells, values, name):
        return Column(_compact_text(cells), name, copy=False)
    if is_blank.any():
        return MaskedColumn(values, name, mask=is_blank, copy=False)
    return Column(values, name, copy=False)


# --- Reading.

_CELLS_AT_ONCE = 200_000
_ADVICE = (
    'Add a line of names, with RA and DEC; or name those with --columns "ra=NAME,dec=NAME,FLUX".'
)


def _as_table(text: TextTable, reader: ColumnReader) -> tuple[Table, Origin]:
    columns = {}
    decimal_points: dict[str, tuple[int, str]] = {}
    for number, heading in enumerate(text.headings):
        cells = reader.pop(number)
        if not heading and not np.any(cells != ""):  # as a delimiter at each line's end leaves
            continue
        name = heading or f"column{number + 1}"
        if name in columns:
            raise PrimaryBeamError(
                f"Line {text.header_index + 1} names a column twice. Rename one of them."
            )
        columns[name] = _typed_column(cells, name)
        if columns[name].dtype.kind == "f":
            row = next((row for row, cell in enumerate(cells) if "." in cell), None)
            decimal_points |= {} if row is None else {name: (row, cells[row])}
        unit = as_stated(reader.units[number])
        columns[name].unit = None if unit == u.one else unit
    return Table(list(columns.values()), copy=False), Origin(reader.line_numbers(), decimal_points)


def _check_line_lengths(text: TextTable) -> None:
    longest = max(text.lines, key=len)
    if len(longest) > MAX_CELL_LENGTH:
        raise PrimaryBeamError(
            f"Line {text.lines.index(longest) + 1} has {len(longest):,} characters, and the limit "
            f"is {MAX_CELL_LENGTH:,}. Shorten it, or close its quotation marks."
        )


def _warn_of_commented_rows(numbers: list[int]) -> None:
    if numbers:
        warn(
            f"{len(numbers)} row(s) are left out because they start with a comment mark, on line "
            f"{listing(numbers)}. To keep one, remove the mark, or put its first cell in quotation "
            "marks."
        )


def read_text_catalogue(lines: list[str], has_positions: Callable[[list[str]], bool]) -> Catalogue:
    """Return every row and column. The lines are used up."""
    text = find_table(lines, has_positions, _ADVICE)
    check_size(sum(map(bool, islice(lines, text.body.start, None))), len(text.headings))
    _check_line_lengths(text)
    remarks = lines[: text.header_index]
    whole_text = None
    if text.is_sky_model:  # whose format must come first, and so its comments are below
        whole_text = replace(text, lines=list(lines))
        remarks += takewhile(COMMENT.match, lines[text.body])

    reader = ColumnReader(text, labels=range(len(text.headings)), names_have_marks=True)
    table, origin = _as_table(text, reader)
    _warn_of_commented_rows(reader.commented_out)
    if comments := [line.lstrip("# ") for line in remarks if line.strip("# ,;\t")]:
        table.meta["comments"] = comments
    sky_model = SkyModel(whole_text, reader.line_numbers()) if whole_text else None
    return Catalogue(table, origin, sky_model)


# --- Writing a catalogue as text that is safe to open in a spreadsheet.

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


def write_delimited(table: Table, path: Path, delimiter: str) -> None:
    """Write CSV or TSV."""
    _write(table, path, _rows(table), delimiter, start="")
    frame = declared_frame(table)
    if frame in (None, ICRS, J2000):
        return
    warn(
        f"This format cannot say that the positions are in {frame}. To keep that, end the output's "
        "name in .fits, .vot, .ecsv or .txt."
    )


def write_spaced(table: Table, path: Path) -> None:
    """Write PyBDSF's form: cells between spaces, with the names and the record in comments."""
    lines = meta_lines(table, "comments")
    if frame := declared_frame(table):
        lines += [f"{key} = {value!r}" for key, value in frame_meta(frame).items()]
    lines += meta_lines(table, "HISTORY")
    comments = "".join(f"# {part}\n" for line in lines for part in line.splitlines())
    rows = ([cell or "nan" for cell in row] for row in _rows(table))
    _write(table, path, rows, delimiter=" ", start=f"{comments}# ")
