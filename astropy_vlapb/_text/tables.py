"""Tables as people type them and spreadsheets save them: finding the header, and the rows.

Beam samples and catalogues both come through here. Each says which headings make a header.
"""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .._errors import PrimaryBeamError
from .numbers import NUMBER, SPREADSHEET_ERROR

COMMENT = re.compile(rf"""\s*"?(?!{SPREADSHEET_ERROR})(?:#+|%|//|!|```)""")

_DELIMITERS = ("\t", ";", ",", "|", None)  # None stands for any white space
_COMMENT_MARKS = ("#", "%", "!", "`", "//")
_TRAILING_COMMENT = re.compile(r"\s#(\s.*)?$")
# A word, or quoted words; a unit in brackets stays with the word before it.
_WORD_WITH_UNIT = re.compile(r"""("[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*)""")
_NO_CONTENT = re.compile(r"""[\s,;|"'=:+_-]*""")  # an empty row, or a ruled line
_ANY_SEPARATOR = re.compile(r"""[\s,;|"%]+""")
_MAX_LINES_ABOVE_HEADER = 1000
_MAX_HEADER_LENGTH = 20_000
_QUOTED_ROW_CHARACTERS = 60
_QUOTED_HEADER_CHARACTERS = 80


class Row(NamedTuple):
    """A row's cells, and its line in the file, counted from 1."""

    line: int
    cells: list[str]


def has_comment_marks(text: str) -> bool:
    """Return whether text may hold a comment, which rules out the quick ways of reading it."""
    return any(mark in text for mark in _COMMENT_MARKS)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [word.strip('"') for word in _WORD_WITH_UNIT.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


@dataclass(frozen=True)
class TextTable:
    """The lines of a file, with the header that was found among them."""

    lines: list[str]
    header_index: int
    headings: list[str]
    delimiter: str | None

    def rows(self, part: slice) -> Iterator[Row]:
        """Yield the rows in some of the lines, each with a cell for every heading.

        Comments, empty rows and repeats of the header are skipped.
        """
        n_columns = len(self.headings)
        for number, line in enumerate(self.lines[part], start=part.start + 1):
            if _NO_CONTENT.fullmatch(line) or COMMENT.match(line):
                continue
            line = _TRAILING_COMMENT.sub("", line)
            # Pasting turns tabs into spaces, and then an empty cell leaves no trace.
            is_spaced = self.delimiter is None or self.delimiter not in line
            cells = _split(line, None if is_spaced else self.delimiter)
            if cells == self.headings:
                continue
            if any(cells[n_columns:]) or (is_spaced and len(cells) < n_columns):
                raise PrimaryBeamError(
                    f"Line {number} has {len(cells)} value(s) under {n_columns} headings: "
                    f"{line.strip()[:_QUOTED_ROW_CHARACTERS]!r}. Mend it, or start it with # to "
                    "skip it. Decimal commas need semicolons between the columns."
                )
            missing = [""] * (n_columns - len(cells))
            yield Row(number, cells[:n_columns] + missing)

    @property
    def body(self) -> slice:
        """The lines below the header."""
        return slice(self.header_index + 1, len(self.lines))


def _is_data(line: str) -> bool:
    """Return whether a line is mostly numbers."""
    words = [word for word in _ANY_SEPARATOR.split(line) if word]
    n_numbers = sum(1 for word in words if NUMBER.fullmatch(word))
    return n_numbers >= 2 and n_numbers > len(words) / 2


def _with_header_at(
    lines: list[str], index: int, is_header: Callable[[list[str]], bool]
) -> TextTable | None:
    """Return the table, if some delimiter makes a line its header."""
    text = lines[index]
    if comment := COMMENT.match(text):
        text = text[comment.end() :].lstrip()
    for delimiter in _DELIMITERS:
        headings = _split(text[:_MAX_HEADER_LENGTH], delimiter)
        if is_header(headings):
            return TextTable(lines, index, headings, delimiter)
    return None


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
        elif not is_comment and _is_data(line):
            break
    if table:
        return table

    problem = "No header above the numbers names the columns"
    line_above = lines[index - 1].strip() if index and _is_data(lines[index]) else ""
    if line_above:
        problem += f" (the line above them is {line_above[:_QUOTED_HEADER_CHARACTERS]!r})"
    raise PrimaryBeamError(f"{problem}. {advice}")
