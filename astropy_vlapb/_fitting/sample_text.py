"""Reading samples, rasters and overlaps from text."""

import re
import warnings
from itertools import islice

import numpy as np
from astropy.table import Table

from .._errors import PrimaryBeamError
from .._images.blocks import slices
from .._limits import MAX_ROWS
from .._text.decoding import decode, in_plain_characters
from .._text.numbers import NUMBER, NumberReader
from .._text.rows import Row, RowReader
from .._text.tables import TextTable, find_table, has_comment_marks
from .._text.units import common_unit
from .._types import Array
from .headings import (
    POSITIONS,
    names_overlaps,
    names_raster,
    names_samples,
    overlap_columns,
    raster_columns,
    sample_columns,
)
from .sample_table import check_size

_LINES_AT_ONCE = 20_000
_ROWS_THAT_SHOW_THE_DECIMAL_MARK = 9
_MAX_LABEL_LENGTH = 200
_NUMERIC_COLUMNS = (*POSITIONS, "frequency", "amplitude", "flux", "sigma")
_ADVICE = (
    "Add a line with power (or voltage) and one of: R; offset; x and y. "
    "For example: offset (arcmin), power"
)


def _with_nan_in_empty_cells(text: str, delimiter: str) -> str:
    for _ in range(2):  # one pass misses every other cell in a run of empty ones
        text = text.replace(delimiter * 2, f"{delimiter}nan{delimiter}")
    return f"{text}\n".replace(f"{delimiter}\n", f"{delimiter}nan\n")


def _plain_numbers(table: TextTable, part: slice, wanted: list[int]) -> Array | None:
    """Return some columns at the speed of numpy's parser, or None if any line is unusual."""
    lines = table.lines[part]
    text = "\n".join(lines)
    if has_comment_marks(text):
        return None
    if table.delimiter != "," and "," in text:  # decimal commas
        if "." in text:
            return None
        text = text.replace(",", ".")
    if table.delimiter:
        text = _with_nan_in_empty_cells(text, table.delimiter)

    # The other columns are read too, as one letter, so that numpy counts each row's cells.
    fields = [
        (f"f{index}", float if index in wanted else "U1") for index in range(len(table.headings))
    ]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            rows = np.loadtxt(
                text.splitlines(),
                dtype=fields,
                comments=None,
                delimiter=table.delimiter,
                quotechar='"',
                ndmin=1,
            )
    except (ValueError, UserWarning):
        return None
    values = np.column_stack([rows[f"f{index}"] for index in wanted])
    has_empty_rows = len(values) != len(lines) or np.isnan(values).all(axis=1).any()
    if has_empty_rows or np.isinf(values).any():
        return None
    return values


def _headings_with_units(table: TextTable, wanted: list[int]) -> tuple[list[str], int]:
    """Return some headings with the units from any row of those, and where the data start."""
    headings = [table.headings[index] for index in wanted]
    first_row = next(RowReader(table).rows(table.body), None)
    if first_row is None:
        return headings, table.body.start
    cells = [first_row.cells[index].strip("()[]") for index in wanted]
    has_numbers = any(NUMBER.fullmatch(cell) for cell in cells)
    if has_numbers or all(common_unit(cell) is None for cell in cells):
        return headings, table.body.start
    pairs = zip(headings, cells, strict=True)
    return [f"{heading} ({unit})" if unit else heading for heading, unit in pairs], first_row.line


def _samples(text: TextTable) -> Table:
    """Return the known columns. The meta holds the other headings, and each row's line."""
    wanted = [index for index, column in enumerate(sample_columns(text.headings)) if column]
    headings, start = _headings_with_units(text, wanted)
    if len(set(headings)) < len(headings):
        raise PrimaryBeamError("The header names a column twice. Keep one of them.")
    reader = NumberReader()
    row_reader = RowReader(text)

    def numbers_in(row: Row) -> list[float]:
        pairs = zip(wanted, headings, strict=True)
        return [reader.read(row.cells[index], row.line, heading) for index, heading in pairs]

    values = [np.empty((0, len(wanted)))]
    line_numbers = [np.empty(0, int)]
    for part in slices(len(text.lines), _LINES_AT_ONCE, start):
        plain = _plain_numbers(text, part, wanted)
        if plain is None:
            rows = list(row_reader.rows(part))
            values.append(np.reshape([numbers_in(row) for row in rows], (-1, len(wanted))))
            line_numbers.append(np.array([row.line for row in rows], int))
            continue
        # The careful reader sees a plain part's first rows too, to check its decimal mark.
        for row in islice(row_reader.rows(part), _ROWS_THAT_SHOW_THE_DECIMAL_MARK):
            numbers_in(row)
        values.append(plain)
        line_numbers.append(np.arange(part.start, part.stop) + 1)

    table = Table(np.concatenate(values), names=headings)
    table.meta["other_headings"] = [
        heading for index, heading in enumerate(text.headings) if index not in wanted
    ]
    table.meta["lines"] = np.concatenate(line_numbers)
    return table


def _with_labels(text: TextTable, columns: list[str | None]) -> Table:
    """Return a raster or overlaps, which have names in them as well as numbers."""
    rows = list(RowReader(text).rows(text.body))
    reader = NumberReader()
    table = Table()
    for index, (heading, column) in enumerate(zip(text.headings, columns, strict=True)):
        if column in _NUMERIC_COLUMNS:
            table[heading] = [reader.read(row.cells[index], row.line, heading) for row in rows]
        elif column:
            table[heading] = np.array([row.cells[index][:_MAX_LABEL_LENGTH] for row in rows], str)
    return table


def _is_header(headings: list[str]) -> bool:
    return names_samples(headings) or names_raster(headings) or names_overlaps(headings)


def read_text_samples(raw: bytes) -> Table:
    """Return the known columns of a text file under their own headings."""
    content = in_plain_characters(decode(raw))
    n_lines = max(content.count("\n"), content.count("\r"))
    if n_lines > MAX_ROWS + _LINES_AT_ONCE:  # so far over that comments cannot explain it
        check_size(n_lines - 1)
    lines = content.splitlines()
    first = next((index for index, line in enumerate(lines) if line.strip()), None)
    if first is None:
        raise PrimaryBeamError("The file is empty. Give one with samples in it.")
    if re.match(r"#\s*%ECSV", lines[first]):
        return Table.read(lines[first:], format="ascii.ecsv")

    text = find_table(lines, _is_header, _ADVICE)
    if names_samples(text.headings):
        return _samples(text)
    if names_raster(text.headings):
        return _with_labels(text, raster_columns(text.headings))
    return _with_labels(text, overlap_columns(text.headings))
