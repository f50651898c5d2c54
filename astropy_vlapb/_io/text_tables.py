"""Tables as people type them and programs save them: their header, and then their rows.

Beam samples and catalogues both come through `find_table`, and then through `ColumnReader`. Each
says only which headings make a header, and which columns it wants.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from .._errors import PrimaryBeamError, listing, warn
from .._limits import MEBIBYTE
from .text_cells import (
    NUMBER,
    SPREADSHEET_ERROR,
    is_value,
    split_delimited,
    split_headings,
    split_spaced,
    with_whole_lists,
)

COMMENT = re.compile(rf"""\s*"?(?!{SPREADSHEET_ERROR})(?:#+|%|//|!|```)""")

_DELIMITERS = ("\t", ";", ",", "|", None)  # None stands for any white space

_ECSV_SIGNATURE = re.compile(r"\s*#\s*%ECSV")

_COMMENT_MARKS = ("#", "%", "!", "`", "//")
_ANY_SEPARATOR = re.compile(r"""[\s,;|"%]+""")
# The header of a sky model: "Format = A, B" of WSClean, "format: a b" of Tigger, or BBS's
# "(A, B) = format".
_FORMAT_LINES = (
    re.compile(r"format\s*[=:]\s*(?P<names>.*)", re.IGNORECASE),
    re.compile(r"\((?P<names>.*)\)\s*=\s*format", re.IGNORECASE),
)
_NAME_WITH_DEFAULT = re.compile(r"""([^\s,=]+)(?:\s*=\s*('[^']*'|"[^"]*"|\[[^\]]*\]|[^\s,]*))?""")
_MAX_LINES_ABOVE_HEADER = 1000
_MAX_HEADER_LENGTH = 20_000
_QUOTED_HEADER_CHARACTERS = 80


def has_comment_marks(text: str) -> bool:
    """Return whether text may hold a comment, which rules out the quick ways of reading it."""
    return any(mark in text for mark in _COMMENT_MARKS)


def check_text_size(raw: bytes, max_bytes: int, advice: str) -> None:
    if len(raw) > max_bytes:
        raise PrimaryBeamError(
            f"It is over the limit of {max_bytes // MEBIBYTE} MiB for text, once unpacked. {advice}"
        )


def lines_of(text: str, max_lines: int, check_rows: Callable[[int], None]) -> list[str]:
    """Return a table's lines. Unlike `str.splitlines`, this leaves a form feed inside its cell.

    ``max_lines`` is more than empty lines and comments can explain, and ``check_rows`` refuses it.
    """
    n_lines = max(text.count("\n"), text.count("\r"))
    if n_lines > max_lines:
        check_rows(n_lines - 1)
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if not any(line.strip() for line in lines):
        raise PrimaryBeamError("The file is empty. Give one with a table in it.")
    return lines


def ecsv_in(lines: list[str]) -> list[str] | None:
    """Return the lines from astropy's ECSV signature on, or None if that is not the format."""
    first = next(index for index, line in enumerate(lines) if line.strip())
    return lines[first:] if _ECSV_SIGNATURE.match(lines[first]) else None


@dataclass(frozen=True)
class TextTable:
    """The lines of a file, with the header that was found among them."""

    lines: list[str]
    header_index: int
    headings: list[str]
    delimiter: str | None
    # A sky model's rows may stop early, and its header may give the value of an empty cell.
    is_sky_model: bool = False
    defaults: list[str] = field(default_factory=list)

    @property
    def body(self) -> slice:
        """The lines below the header."""
        return slice(self.header_index + 1, len(self.lines))


def _is_data(line: str) -> bool:
    """Return whether a line is mostly numbers."""
    words = [word for word in _ANY_SEPARATOR.split(line) if word]
    n_numbers = sum(1 for word in words if NUMBER.fullmatch(word))
    return n_numbers >= 2 and n_numbers > len(words) / 2


def _sky_model_at(lines: list[str], index: int, text: str) -> TextTable | None:
    """Return the table, if a line's text is the format of a sky model."""
    for pattern in _FORMAT_LINES:
        if match := pattern.fullmatch(text.strip()):
            fields = _NAME_WITH_DEFAULT.findall(match["names"])
            return TextTable(
                lines,
                index,
                headings=[name for name, _ in fields],
                delimiter="," if "," in match["names"] else None,
                is_sky_model=True,
                defaults=[default.strip("'\"") for _, default in fields],
            )
    return None


def _with_header_at(
    lines: list[str], index: int, is_header: Callable[[list[str]], bool]
) -> TextTable | None:
    """Return the table, if some delimiter makes a line its header."""
    text = lines[index][:_MAX_HEADER_LENGTH]
    if comment := COMMENT.match(text):
        is_quoted_heading = '"' in comment[0] and not text.rstrip(" ,;\t").endswith('"')
        text = text if is_quoted_heading else text[comment.end() :].lstrip()
    sky_model = _sky_model_at(lines, index, text)
    if sky_model and is_header(sky_model.headings):
        return sky_model
    for delimiter in _DELIMITERS:
        headings = split_delimited(text, delimiter) if delimiter else split_headings(text)
        if is_header(headings):
            return TextTable(lines, index, headings, delimiter)
    return None


def _join_broken_rows(text: TextTable) -> None:
    """Join the lines of each row that has a line break inside a quoted cell.

    Empty lines take the places of those that are joined, so that the others keep their numbers.
    """
    opens_a_cell = re.compile(rf'(?:^|{re.escape(text.delimiter or " ")}) *"(?:[^"]|"")*+$')
    lines = text.lines
    start = None
    swallowing = []  # rows that look whole without the next line, as after a stray quotation mark
    for index in range(text.body.start, len(lines)):
        line = lines[index]
        if '"' not in line or line.count('"') % 2 == 0:
            continue
        if start is not None:
            cells = lines[start].split(text.delimiter)
            if len(cells) >= len(text.headings) and is_value(cells[-1].strip()):
                swallowing.append(start + 1)
            row = "\n".join(lines[start : index + 1])
            lines[start : index + 1] = [row] + [""] * (index - start)
            start = None
        elif opens_a_cell.search(line):  # or else it has a lone mark for arcseconds
            start = index
    if swallowing:
        warn(
            f"A quotation mark on line {listing(swallowing)} joins the following lines into one "
            "cell. If they are rows of their own, close or remove that mark."
        )


def find_table(lines: list[str], is_header: Callable[[list[str]], bool], advice: str) -> TextTable:
    """Return the table under the last header above the numbers, or refuse with some advice.

    So a title that happens to name two columns gives way to the real header below it. A commented
    header never replaces one that is not.
    """
    table = None
    header_is_plain = False
    index = 0
    for index, line in enumerate(lines[:_MAX_LINES_ABOVE_HEADER]):
        is_comment = COMMENT.match(line) is not None
        if is_comment and header_is_plain:
            continue
        if candidate := _with_header_at(lines, index, is_header):
            table = candidate
            header_is_plain = not is_comment
            if table.is_sky_model:
                break
        elif not is_comment and _is_data(line[:_MAX_HEADER_LENGTH]):
            break
    if table:
        _join_broken_rows(table)
        return table

    problem = "No header above the numbers names the columns"
    line_above = lines[index - 1].strip() if index and _is_data(lines[index]) else ""
    if line_above:
        problem += f" (the line above them is {line_above[:_QUOTED_HEADER_CHARACTERS]!r})"
    raise PrimaryBeamError(f"{problem}. {advice}")


# --- The rows of a text table, line by line, among its comments and ruled lines.

NO_CONTENT = re.compile(r"""[\s,;|"'=:+_-]*""")  # an empty row, or a ruled line

_START_OF_REMARK = re.compile(r"\s#(?:\s|$)")
_QUOTED_ROW_CHARACTERS = 60


class Row(NamedTuple):
    """A row's cells, and its line in the file, counted from 1."""

    line: int
    cells: list[str]


class RowReader:
    """A reader of one table's rows, which keeps track of the rows that are commented out.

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
