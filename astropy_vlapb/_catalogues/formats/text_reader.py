"""Reading a catalogue from text, with every row and column as it was saved.

numpy's parser reads the ordinary parts of a file. A part with anything unusual goes line by line.
"""

import re
import warnings
from collections.abc import Callable
from itertools import islice

import numpy as np
from astropy.table import Table

from ..._errors import PrimaryBeamError, listing
from ..._images.blocks import slices
from ..._text.rows import NO_CONTENT, RowReader, with_whole_rows
from ..._text.splitting import is_value, split_delimited, under_nearest_headings
from ..._text.tables import COMMENT, TextTable, find_table, has_comment_marks
from ..._text.units import parse_unit
from ..._types import Array
from ..units import as_stated
from .limits import MAX_CELL_LENGTH, check_size
from .text_columns import TEXT, typed_column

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


def _swallowed_row_notes(text: TextTable) -> list[str]:
    """Return a note if a quoted cell seems to hold whole rows, as after a stray quotation mark."""
    numbers = []
    for number, line in enumerate(text.lines, start=1):
        if "\n" not in line:
            continue
        cells = line.partition("\n")[0].split(text.delimiter)
        if len(cells) >= len(text.headings) and is_value(cells[-1].strip()):
            numbers.append(number)
    if not numbers:
        return []
    return [
        f"A quotation mark on line {listing(numbers)} joins the following lines into one cell. If "
        "they are rows of their own, close or remove that mark."
    ]


def _commented_out_notes(numbers: list[int]) -> list[str]:
    if not numbers:
        return []
    return [
        f"{len(numbers)} row(s) are left out because they start with a comment mark, on line "
        f"{listing(numbers)}. To keep one, remove the mark, or put its first cell in quotation "
        "marks."
    ]


def read_text_catalogue(
    lines: list[str], has_positions: Callable[[list[str]], bool]
) -> tuple[Table, list[str]]:
    """Return every row and column, and notes. The lines are used up."""
    text = find_table(lines, has_positions, _ADVICE)
    n_rows = sum(map(bool, islice(lines, text.body.start, None)))
    check_size(n_rows, len(text.headings))
    above_header = lines[: text.header_index]
    text = with_whole_rows(text)
    lines.clear()
    _check_line_lengths(text)
    notes = _swallowed_row_notes(text)

    reader = RowReader(text, names_have_marks=True)
    table = _as_table(text, reader)
    if comments := [line.lstrip("# ") for line in above_header if line.strip("# ,;\t")]:
        table.meta["comments"] = comments
    return table, notes + _commented_out_notes(reader.commented_out)
