"""Reading a catalogue from text, with every column as it was saved."""

import re
from collections.abc import Callable
from dataclasses import replace

import astropy.units as u
import numpy as np
from astropy.table import Column, MaskedColumn, Table

from .._errors import PrimaryBeamError
from .._images.blocks import slices
from .._text.decoding import decode
from .._text.tables import COMMENT, TextTable, find_table, has_comment_marks
from .._text.units import parse_unit
from .._types import Array

_LINES_AT_ONCE = 20_000
_MAX_LINES_TO_UNITS = 3  # below the header
_MAX_INTEGER_DIGITS = 18  # that 64 bits always hold
_ENDS_INSIDE_QUOTES = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_STARTS_AS_A_NUMBER = re.compile(r"[+-]?\.?\d")
_ADVICE = (
    'Add a line of names, with RA and DEC; or name those with --columns "ra=NAME,dec=NAME,FLUX".'
)


def _with_whole_rows(text: TextTable) -> TextTable:
    """Join the lines of each row that has a line break inside a quoted cell."""
    lines = text.lines[: text.body.start]
    is_inside_quotes = False
    for line in text.lines[text.body]:
        if is_inside_quotes:
            lines[-1] += "\n" + line
        else:
            lines.append(line)
        if line.count('"') % 2:  # it opens a cell, closes one, or has a lone mark for arcseconds
            is_inside_quotes = not is_inside_quotes and bool(_ENDS_INSIDE_QUOTES.search(line))
    if is_inside_quotes:  # then that quotation mark opened no cell
        return text
    return replace(text, lines=lines)


def _row_of_units(text: TextTable) -> tuple[list[u.UnitBase | None], int]:
    """Return the units, if the first row holds those and no numbers, and where the data start."""
    start = text.body.start
    row = next(text.rows(slice(start, start + _MAX_LINES_TO_UNITS)), None)
    if row is None or any(_STARTS_AS_A_NUMBER.match(cell.strip()) for cell in row.cells):
        return [], start
    units = [parse_unit(cell.strip(" ()[]")) for cell in row.cells]
    units = [None if unit == u.one else unit for unit in units]
    if all(unit is None for unit in units):
        return [], start
    return units, row.line


def _plain_rows(text: TextTable, part: slice) -> list[list[str]] | None:
    """Return some rows by simply splitting their lines, or None if any line is unusual."""
    lines = text.lines[part]
    joined = "\n".join(lines)
    if has_comment_marks(joined) or '"' in joined or not joined.isascii():
        return None
    rows = [line.split(text.delimiter) for line in lines]
    n_columns = len(text.headings)
    not_data = ("", text.headings[0])  # as an empty row, a ruled line or a repeated header starts
    if all(len(row) == n_columns and row[0].strip(" -") not in not_data for row in rows):
        return rows
    return None


def _cells_by_column(text: TextTable, start: int) -> list[Array]:
    """Return each column's cells as UTF-8 bytes: a quarter of the size of numpy's text."""
    parts: list[list[Array]] = [[np.empty(0, "S1")] for _ in text.headings]
    for lines in slices(len(text.lines), _LINES_AT_ONCE, start):
        rows = _plain_rows(text, lines) or [row.cells for row in text.rows(lines)]
        for column_parts, cells in zip(parts, zip(*rows, strict=True), strict=False):
            # Encoding the cells together is much quicker than one by one.
            column_parts.append(np.array("\0".join(cells).encode().split(b"\0")))
    return [np.concatenate(column_parts) for column_parts in parts]


def _holds_labels(cells: Array) -> bool:
    """Return whether reading cells as numbers would lose something, such as a leading zero."""
    lengths = np.strings.str_len(cells)
    has_leading_zero = np.strings.startswith(cells, b"0") & (lengths > 1)
    is_label = np.strings.isdigit(cells) & (has_leading_zero | (lengths > _MAX_INTEGER_DIGITS))
    has_underscore = np.strings.find(cells, b"_") >= 0  # Python would read 1_2 as 12
    return bool(is_label.any() or has_underscore.any())


def _typed_column(padded_cells: Array, name: str) -> Column:
    """Return integers or floats if every cell is one or is blank, and otherwise text."""
    cells: Array = np.strings.strip(padded_cells)
    is_blank = cells == b""
    if not is_blank.all() and not _holds_labels(cells):
        for number_type in (np.int64, float):
            try:
                values = np.where(is_blank, b"0", cells).astype(number_type)
            except (ValueError, OverflowError):
                continue
            if is_blank.any():
                return MaskedColumn(values, name, mask=is_blank)
            return Column(values, name)
    try:
        return Column(cells.astype(str), name)  # which is quick, but takes only ASCII
    except UnicodeDecodeError:
        return Column(np.strings.decode(cells, "utf-8"), name)


def _as_table(text: TextTable) -> Table:
    units, start = _row_of_units(text)
    columns = {}
    pairs = zip(text.headings, _cells_by_column(text, start), strict=True)
    for number, (heading, cells) in enumerate(pairs, start=1):
        if not heading and not np.any(cells != b""):  # as a delimiter at each line's end leaves
            continue
        name = heading or f"column{number}"
        if name in columns:
            raise PrimaryBeamError(
                f"Line {text.header_index + 1} names a column twice. Rename one of them."
            )
        columns[name] = _typed_column(cells, name)
    table = Table(list(columns.values()), copy=False)
    for heading, unit in zip(text.headings, units, strict=False):
        if heading:
            table[heading].unit = unit
    return table


def read_text_catalogue(raw: bytes, has_positions: Callable[[list[str]], bool]) -> Table:
    """Return every column. The header may be in a comment, as PyBDSF writes it."""
    lines = decode(raw).splitlines()
    if not any(line.strip() for line in lines):
        raise PrimaryBeamError("The file is empty. Give one with sources in it.")
    if re.match(r"\s*#\s*%ECSV", lines[0]):
        return Table.read(lines, format="ascii.ecsv")
    text = find_table(lines, has_positions, _ADVICE)
    if b'"' in raw:
        text = _with_whole_rows(text)
    table = _as_table(text)
    above_header = lines[: text.header_index]
    if comments := [line.lstrip("# ") for line in above_header if COMMENT.match(line)]:
        table.meta["comments"] = comments
    return table
