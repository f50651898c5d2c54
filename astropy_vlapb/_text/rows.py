"""The rows of a text table, line by line, among its comments and ruled lines."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from .._errors import PrimaryBeamError
from .numbers import NUMBER
from .splitting import is_value, split_delimited, split_spaced, with_whole_lists
from .tables import COMMENT, TextTable

NO_CONTENT = re.compile(r"""[\s,;|"'=:+_-]*""")  # an empty row, or a ruled line

_START_OF_REMARK = re.compile(r"\s#(?:\s|$)")
_QUOTED_ROW_CHARACTERS = 60


class Row(NamedTuple):
    """A row's cells, and its line in the file, counted from 1."""

    line: int
    cells: list[str]


def with_whole_rows(text: TextTable) -> TextTable:
    """Join the lines of each row that has a line break inside a quoted cell.

    Empty lines take the places of those that are joined, so that the others keep their numbers.
    """
    opens_a_cell = re.compile(rf'(?:^|{re.escape(text.delimiter or " ")}) *"(?:[^"]|"")*+$')
    lines = list(text.lines)
    start = None
    for index in range(text.body.start, len(lines)):
        line = lines[index]
        if line.count('"') % 2 == 0:
            continue
        if start is not None:
            row = "\n".join(lines[start : index + 1])
            lines[start : index + 1] = [row] + [""] * (index - start)
            start = None
        elif opens_a_cell.search(line):  # or else it has a lone mark for arcseconds
            start = index
    return replace(text, lines=lines)


class RowReader:
    """A reader of one table's rows, which notes the rows that are commented out.

    A row may start with a comment mark if that is quoted, as in "#1". With ``names_have_marks``,
    a name in a delimited table needs no quotes for that.
    """

    def __init__(self, text: TextTable, *, names_have_marks: bool = False) -> None:
        self._text = text
        self._n_columns = len(text.headings)
        self._names_have_marks = names_have_marks
        self.commented_out: list[int] = []  # the numbers of their lines

    def _is_spaced(self, line: str) -> bool:
        # Pasting turns tabs into spaces, and then an empty cell leaves no trace.
        return self._text.delimiter is None or self._text.delimiter not in line

    def cells_of(self, line: str) -> list[str]:
        text = self._text
        if text.delimiter is None or self._is_spaced(line):
            return split_spaced(line, text.headings, text.lines[text.header_index])
        cells = split_delimited(line, text.delimiter)
        if "[" in line and (text.is_sky_model or len(cells) > self._n_columns):
            return with_whole_lists(cells, text.delimiter)
        return cells

    def _without_remark(self, line: str) -> list[str]:
        """Return a line's cells, without a remark that follows its last one after a #."""
        cells = self.cells_of(line)
        marks = _START_OF_REMARK.finditer(line)
        mark = next((each for each in marks if line.count('"', 0, each.start()) % 2 == 0), None)
        if mark is None:
            return cells
        before = self.cells_of(line[: mark.start()])
        if len(before) < self._n_columns and not self._is_spaced(line):
            return cells if len(cells) == self._n_columns else before
        is_part_of_text = len(cells) == self._n_columns and before[-1] and not is_value(before[-1])
        return cells if is_part_of_text else before

    @cached_property
    def _starts_with_names(self) -> bool:
        """Whether the first column holds names, to judge by the first row with no mark."""
        for line in self._text.lines[self._text.body]:
            cells = [] if COMMENT.match(line) else self.cells_of(line)
            if any(map(is_value, cells)):
                return not is_value(cells[0])
        return True

    def _is_comment(self, line: str, number: int) -> bool:
        mark = COMMENT.match(line)
        if mark is None:
            return False
        cells = self.cells_of(line)
        if sum(map(is_value, cells[1:])) < (2 if self._is_spaced(line) else 1):
            return True  # it is prose

        has_every_cell = len(cells) == self._n_columns
        if has_every_cell and '"' in mark[0]:
            return False
        may_be_a_name = self._names_have_marks and not line[mark.end() :].startswith(" ")
        is_name = may_be_a_name and not self._is_spaced(line) and self._starts_with_names
        if has_every_cell and is_name:
            return False
        is_column_numbers = [cell for cell in cells if NUMBER.fullmatch(cell)] == [
            str(column) for column in range(1, self._n_columns + 1)
        ]
        if not is_column_numbers:
            self.commented_out.append(number)
        return True

    def _filled(self, cells: list[str], line: str, number: int) -> list[str]:
        """Return a cell for every heading, or refuse a line that has too many or too few."""
        text = self._text
        n_missing = self._n_columns - len(cells)
        may_stop_early = text.is_sky_model or not self._is_spaced(line)
        if any(cells[self._n_columns :]) or (n_missing > 0 and not may_stop_early):
            raise PrimaryBeamError(
                f"Line {number} has {len(cells)} value(s) under {self._n_columns} headings: "
                f"{line.strip()[:_QUOTED_ROW_CHARACTERS]!r}. Mend it, or start it with # to "
                "skip it. A name with a space needs quotation marks, and decimal commas need "
                "semicolons between the columns."
            )
        cells = cells[: self._n_columns] + [""] * n_missing
        if any(text.defaults):
            return [cell or default for cell, default in zip(cells, text.defaults, strict=True)]
        return cells

    def rows(self, part: slice) -> Iterator[Row]:
        """Yield the rows in some of the lines, each with a cell for every heading.

        Comments, empty rows and repeats of the header are skipped.
        """
        for number, line in enumerate(self._text.lines[part], start=part.start + 1):
            if NO_CONTENT.fullmatch(line) or self._is_comment(line, number):
                continue
            cells = self._without_remark(line)
            if not self._repeats_header(cells, line):
                yield Row(number, self._filled(cells, line, number))

    def _repeats_header(self, cells: list[str], line: str) -> bool:
        text = self._text
        return cells == text.headings or line.split() == text.lines[text.header_index].split()
