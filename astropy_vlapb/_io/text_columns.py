"""The one reader of a text table's columns, and of any row of units above them.

numpy's parser reads the ordinary parts of a file. A part with anything unusual goes line by line.
"""

from __future__ import annotations

import re
import warnings
from array import array
from collections.abc import Collection, Mapping, Sequence
from itertools import chain, compress, islice
from typing import TYPE_CHECKING

import numpy as np

from .._blocks import slices
from .._quantities import parse_unit
from .._types import Array
from .text_cells import MISSING, NumberReader, split_delimited, under_nearest_headings
from .text_tables import COMMENT, NO_CONTENT, Row, RowReader, TextTable, has_comment_marks

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

TEXT = np.dtypes.StringDType()  # in which each cell takes only its own room

_CELLS_AT_ONCE = 200_000
_ROWS_THAT_SHOW_THE_DECIMAL_MARK = 9
_MAX_UNITS_LENGTH = 100_000  # characters, which Python's csv module can still read
_MAX_LINES_TO_UNITS = 3  # below the header, for units that are in a comment
_STARTS_AS_A_NUMBER = re.compile(r"[<>+-]?\.?\d")
_RULED_LINE_CHARACTERS = " \t-=+_:|'"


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


def _row_of_units(text: TextTable, wanted: Collection[int]) -> tuple[list[str], int]:
    """Return the units, if a line above the first row holds those, and where the data start."""
    start = text.body.start
    for index in range(start, len(text.lines)):
        line = text.lines[index]
        is_comment = COMMENT.match(line) is not None
        is_too_far = is_comment and index >= start + _MAX_LINES_TO_UNITS
        if is_too_far or NO_CONTENT.fullmatch(line.lstrip("# ")):
            continue

        cells = _unit_cells(text, line[:_MAX_UNITS_LENGTH]) or []
        stated = [cell for number, cell in enumerate(cells) if cell and number in wanted]
        words = [cell for cell in stated if cell != "1" and not MISSING.fullmatch(cell)]
        has_numbers = any(map(_STARTS_AS_A_NUMBER.match, words))
        n_needed = len(stated) // 2 + 1 if is_comment else 1  # a comment may be prose
        if not has_numbers and sum(parse_unit(word) is not None for word in words) >= n_needed:
            return cells, index + 1
        if not is_comment:
            break
    return [], start


def _with_plain_numbers(text: str, delimiter: str | None) -> str:
    """Return rows with decimal points for their decimal commas, and with nan in empty cells."""
    if delimiter != "," and "." not in text:
        text = text.replace(",", ".")
    if delimiter is None:
        return text
    for _ in range(2):  # one pass misses every other cell in a run of empty ones
        text = text.replace(delimiter * 2, f"{delimiter}nan{delimiter}")
    return f"{text}\n".replace(f"{delimiter}\n", f"{delimiter}nan\n")


class ColumnReader(RowReader):
    """Some of a table's columns: those in ``numbers`` as floats, and those in ``labels`` as text.

    It uses up the table's lines, which frees their memory for the columns.
    """

    def __init__(
        self,
        text: TextTable,
        *,
        numbers: Collection[int] = (),
        labels: Collection[int] = (),
        names_have_marks: bool = False,
    ) -> None:
        super().__init__(text, names_have_marks=names_have_marks)
        self._numbers = numbers
        self._labels = labels
        self._number_reader = NumberReader()
        self._parts = {column: [np.empty(0)] for column in numbers}
        self._parts |= {column: [np.empty(0, TEXT)] for column in labels}
        self._lines_of_parts: list[Sequence[int]] = []

        units, start = _row_of_units(text, self._parts.keys())
        self.units = units + [""] * (self._n_columns - len(units))
        # A cell's % is its own only if its column has none.
        self._headings = [
            " ".join(pair).strip() for pair in zip(text.headings, self.units, strict=False)
        ]
        for part in slices(len(text.lines), _CELLS_AT_ONCE // self._n_columns + 1, start):
            if not self._read_plain(part):
                self._read_line_by_line(part)
        text.lines.clear()

    def pop(self, column: int) -> Array:
        """Return a column's cells, once."""
        return np.concatenate(self._parts.pop(column))

    def line_numbers(self) -> Array:
        """Return each row's line in the file, counted from 1."""
        return np.fromiter(chain.from_iterable(self._lines_of_parts), int)

    def _add(self, cells: Mapping[int, ArrayLike], line_numbers: Sequence[int]) -> None:
        for column in self._numbers:
            self._parts[column].append(np.array(cells[column], float))
        for column in self._labels:
            self._parts[column].append(np.strings.strip(np.array(cells[column], TEXT)))
        self._lines_of_parts.append(line_numbers)

    def _values_in(self, row: Row) -> list[str | float]:
        values: list[str | float] = list(row.cells)
        for column in self._numbers:
            values[column] = self._number_reader.read(
                row.cells[column], row.line, self._headings[column]
            )
        return values

    def _read_line_by_line(self, part: slice) -> None:
        rows = list(self.rows(part))
        values = np.array([self._values_in(row) for row in rows], object).reshape(
            -1, self._n_columns
        )
        self._add(dict(enumerate(values.T)), array("q", [row.line for row in rows]))

    def _parsed_by_numpy(self, lines: list[str]) -> Array | None:
        """Return a record for each row, or None if numpy might misread any line."""
        delimiter = self._text.delimiter
        joined = "\n".join(lines)
        has_quote_after_space = delimiter is not None and f'{delimiter} "' in joined
        has_stray_quote = '"' in joined and any(line.count('"') % 2 for line in lines)
        if (
            self._text.is_sky_model
            or has_comment_marks(joined)
            or has_quote_after_space
            or has_stray_quote
        ):
            return None
        if not self._labels:
            lines = _with_plain_numbers(joined, delimiter).split("\n")

        # The other columns are read too, as one letter, so that numpy counts each row's cells.
        types = dict.fromkeys(self._numbers, "f8") | dict.fromkeys(self._labels, "O")
        record = [(str(column), types.get(column, "U1")) for column in range(self._n_columns)]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                return np.loadtxt(
                    lines, record, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
                )
        except (ValueError, UserWarning):
            return None

    def _are_all_data(self, cells: Mapping[int, Array]) -> bool:
        """Return False if numpy may have taken an empty row, a ruled line or a header for a row."""
        if self._numbers:
            values = np.array([cells[column] for column in self._numbers])
            return not (np.isnan(values).all(axis=0).any() or np.isinf(values).any())
        column = min(self._labels)
        starts = {cell.strip(_RULED_LINE_CHARACTERS) for cell in cells[column].tolist()}
        return not starts & {"", self._text.headings[column]}

    def _read_plain(self, part: slice) -> bool:
        """Read some lines at the speed of numpy's parser, or return False if any is unusual."""
        lines = self._text.lines[part]
        records = self._parsed_by_numpy(lines)
        if records is None:
            return False
        cells = {column: records[str(column)] for column in self._parts}
        line_numbers: Sequence[int] = range(part.start + 1, part.stop + 1)
        if len(records) < len(lines):
            line_numbers = array("q", compress(line_numbers, map(str.strip, lines)))
        if len(records) != len(line_numbers) or not self._are_all_data(cells):
            return False

        if self._numbers:  # the careful reader sees the first rows too, to check their decimal mark
            for row in islice(self.rows(part), _ROWS_THAT_SHOW_THE_DECIMAL_MARK):
                self._values_in(row)
        self._add(cells, line_numbers)
        return True
