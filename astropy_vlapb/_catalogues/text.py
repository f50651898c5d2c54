"""Catalogues as text, with every row and column as it was saved."""

from __future__ import annotations

import csv
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from .._blocks import slices
from .._errors import PrimaryBeamError, listing, warn
from .._io.columns import as_stated, mask_of, text_of, values_of
from .._io.text_cells import is_value, split_delimited, under_nearest_headings
from .._io.text_tables import (
    COMMENT,
    NO_CONTENT,
    RowReader,
    TextTable,
    find_table,
    has_comment_marks,
    with_whole_rows,
)
from .._limits import MEBIBYTE
from .._observation.frames import ICRS, J2000
from .._quantities import parse_unit
from .._types import Array
from .format_limits import MAX_CELL_LENGTH, check_size
from .statements import declared_frame, frame_meta, meta_lines

if TYPE_CHECKING:
    from .._types import TableColumn

TEXT = np.dtypes.StringDType()  # in which each cell takes only its own room

_MAX_INTEGER_DIGITS = 18  # that 64 bits always hold
_BYTES_PER_CHARACTER = 4  # in an array of fixed width
_BYTES_PER_OBJECT = 64  # beside its characters
_NEGLIGIBLE_BYTES = 16 * MEBIBYTE


def _has_labels(cells: Array) -> bool:
    """Return whether reading cells as numbers would lose something, such as a leading zero."""
    lengths = np.strings.str_len(cells)
    has_leading_zero = np.strings.startswith(cells, "0") & (lengths > 1)
    is_label = np.strings.isdigit(cells) & (has_leading_zero | (lengths > _MAX_INTEGER_DIGITS))
    has_underscore = np.strings.find(cells, "_") >= 0  # Python would read 1_2 as 12
    return bool(is_label.any() or has_underscore.any())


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
    padded_bytes = _BYTES_PER_CHARACTER * width * len(cells)
    object_bytes = _BYTES_PER_OBJECT * len(cells) + int(lengths.sum())
    is_wasteful = padded_bytes > max(object_bytes, _NEGLIGIBLE_BYTES)
    return cells.astype(object if is_wasteful else f"U{width}")


def typed_column(cells: Array, name: str) -> Column:
    """Return integers or floats if every cell is one or is blank, and otherwise text."""
    is_blank = cells == ""
    values = None
    if not is_blank.all():
        values = _numbers(np.where(is_blank, "0", cells) if is_blank.any() else cells)
    if values is None or _has_labels(cells):
        return Column(_compact_text(cells), name, copy=False)
    if is_blank.any():
        return MaskedColumn(values, name, mask=is_blank, copy=False)
    return Column(values, name, copy=False)


# --- Reading a catalogue from text, with every row and column as it was saved.
#
# numpy's parser reads the ordinary parts of a file. A part with anything unusual goes line by line.

_CELLS_AT_ONCE = 200_000
_MAX_LINES_TO_UNITS = 3  # below the header
_STARTS_AS_A_NUMBER = re.compile(r"[<>+-]?\.?\d")
_RULED_LINE_CHARACTERS = " \t-=+_:|'"
_ADVICE = (
    'Add a line of names, with RA and DEC; or name those with --columns "ra=NAME,dec=NAME,FLUX".'
)


def _unit_cells(text: TextTable, line: str) -> list[str] | None:
    """Return a line's cells without their brackets, if each can be told its heading."""
    if mark := COMMENT.match(line):
        line = " " * mark.end() + line[mark.end() :]
    n_columns = len(text.headings)
    cells: list[str] | None
    if text.delimiter and text.delimiter in line:
        cells = split_delimited(line, text.delimiter)
    elif len(line.split()) == n_columns:
        cells = line.split()
    else:
        cells = under_nearest_headings(line, text.lines[text.header_index], n_columns)
    if cells is None:
        return None
    unbracketed = [cell.strip(" ()[]") for cell in cells]
    return [cell if cell.strip("-") else "" for cell in unbracketed]


def _row_of_units(text: TextTable) -> tuple[list[str], int]:
    """Return the units, if a line just below the header holds those, and where the data start."""
    start = text.body.start
    for index in range(start, min(start + _MAX_LINES_TO_UNITS, len(text.lines))):
        line = text.lines[index]
        if NO_CONTENT.fullmatch(line.lstrip("# ")):
            continue
        cells = _unit_cells(text, line[:MAX_CELL_LENGTH]) or []
        stated = [cell for cell in cells if cell]
        if any(_STARTS_AS_A_NUMBER.match(cell) and cell != "1" for cell in stated):
            break
        n_known = sum(parse_unit(cell) is not None for cell in stated if cell != "1")
        n_needed = len(stated) // 2 + 1 if COMMENT.match(line) else 1  # a comment may be prose
        if n_known >= n_needed:
            return cells, index + 1
        if not COMMENT.match(line):
            break
    return [], start


def _plain_cells(text: TextTable, part: slice) -> Array | None:
    """Return the cells of some lines by numpy's parser, or None if any line is unusual."""
    lines = text.lines[part]
    joined = "\n".join(lines)
    has_quote_after_space = text.delimiter is not None and f'{text.delimiter} "' in joined
    has_stray_quote = '"' in joined and any(line.count('"') % 2 for line in lines)
    if text.is_sky_model or has_comment_marks(joined) or has_quote_after_space or has_stray_quote:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            cells = np.loadtxt(
                lines, object, comments=None, delimiter=text.delimiter, quotechar='"', ndmin=2
            )
    except (ValueError, UserWarning):
        return None
    first_cells = {cell.strip(_RULED_LINE_CHARACTERS) for cell in cells[:, 0].tolist()}
    # An empty row, a ruled line and a repeated header start in these ways.
    has_other_lines = "" in first_cells or text.headings[0] in first_cells
    return None if has_other_lines or cells.shape[1] != len(text.headings) else cells


def _cells_by_column(text: TextTable, start: int, reader: RowReader) -> list[list[Array]]:
    """Return each column's cells, in parts."""
    n_columns = len(text.headings)
    parts: list[list[Array]] = [[np.empty(0, TEXT)] for _ in text.headings]
    for lines in slices(len(text.lines), _CELLS_AT_ONCE // n_columns + 1, start):
        cells = _plain_cells(text, lines)
        if cells is None:
            rows = [row.cells for row in reader.rows(lines)]
            cells = np.array(rows, object).reshape(-1, n_columns)
        for column_parts, column in zip(parts, cells.T, strict=True):
            column_parts.append(np.strings.strip(column.astype(TEXT)))
    return parts


def _as_table(text: TextTable, reader: RowReader) -> Table:
    units, start = _row_of_units(text)
    parts = _cells_by_column(text, start, reader)
    text.lines.clear()  # which frees their memory for the columns

    columns = {}
    for number, heading in enumerate(text.headings):
        cells = np.concatenate(parts[number])
        parts[number].clear()
        if not heading and not np.any(cells != ""):  # as a delimiter at each line's end leaves
            continue
        name = heading or f"column{number + 1}"
        if name in columns:
            raise PrimaryBeamError(
                f"Line {text.header_index + 1} names a column twice. Rename one of them."
            )
        columns[name] = typed_column(cells, name)
        if number < len(units):
            columns[name].unit = as_stated(units[number])
    return Table(list(columns.values()), copy=False)


def _check_line_lengths(text: TextTable) -> None:
    longest = max(text.lines, key=len)
    if len(longest) > MAX_CELL_LENGTH:
        raise PrimaryBeamError(
            f"Line {text.lines.index(longest) + 1} has {len(longest):,} characters, and the limit "
            f"is {MAX_CELL_LENGTH:,}. Shorten it, or close its quotation marks."
        )


def _warn_of_swallowed_rows(text: TextTable) -> None:
    """Warn if a quoted cell seems to hold whole rows, as after a stray quotation mark."""
    numbers = []
    for number, line in enumerate(text.lines, start=1):
        if "\n" not in line:
            continue
        cells = line.partition("\n")[0].split(text.delimiter)
        if len(cells) >= len(text.headings) and is_value(cells[-1].strip()):
            numbers.append(number)
    if numbers:
        warn(
            f"A quotation mark on line {listing(numbers)} joins the following lines into one cell. "
            "If they are rows of their own, close or remove that mark."
        )


def _warn_of_commented_rows(numbers: list[int]) -> None:
    if numbers:
        warn(
            f"{len(numbers)} row(s) are left out because they start with a comment mark, on line "
            f"{listing(numbers)}. To keep one, remove the mark, or put its first cell in quotation "
            "marks."
        )


def read_text_catalogue(lines: list[str], has_positions: Callable[[list[str]], bool]) -> Table:
    """Return every row and column. The lines are used up."""
    text = find_table(lines, has_positions, _ADVICE)
    n_rows = sum(map(bool, islice(lines, text.body.start, None)))
    check_size(n_rows, len(text.headings))
    above_header = lines[: text.header_index]
    text = with_whole_rows(text)
    lines.clear()
    _check_line_lengths(text)
    _warn_of_swallowed_rows(text)

    reader = RowReader(text, names_have_marks=True)
    table = _as_table(text, reader)
    if comments := [line.lstrip("# ") for line in above_header if line.strip("# ,;\t")]:
        table.meta["comments"] = comments
    _warn_of_commented_rows(reader.commented_out)
    return table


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
