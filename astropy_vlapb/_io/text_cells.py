"""From a text file's bytes to its characters, a line's cells and a cell's number."""

import codecs
import csv
import re
import unicodedata
from itertools import groupby

import numpy as np

from .._errors import PrimaryBeamError
from .._positions import is_sexagesimal

# UTF-32's come first, since one of them starts with one of UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLED_BYTES = 400
_END_OF_FILE_IN_DOS = "\x1a"
_INVISIBLE = re.compile(f"[\N{BYTE ORDER MARK}\N{ZERO WIDTH SPACE}{_END_OF_FILE_IN_DOS}\0]")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero: the second of each pair in little-endian.
    start = raw[:_SAMPLED_BYTES]
    if start.count(0) > len(start) / 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"


def is_in_a_legacy_encoding(raw: bytes) -> bool:
    """Return whether a file's text is not Unicode, so that `decode` must guess its code page."""
    try:
        raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        return True
    return False


def decode(raw: bytes) -> str:
    """Return a file's text as it was typed, or refuse a file that is not text."""
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")  # digits are the same in every code page
    if "\0" in text.rstrip("\0"):
        raise PrimaryBeamError("This is not a text table or a FITS file. Save it as CSV.")
    return _INVISIBLE.sub("", text)


def with_plain_minus(text: str) -> str:
    return text.replace("\N{MINUS SIGN}", "-")


def in_plain_characters(text: str) -> str:
    """Return text without typographic forms, such as full-width digits and no-break spaces."""
    return with_plain_minus(unicodedata.normalize("NFKC", text))


# --- Numbers in a table's cells, with a decimal point or a decimal comma.

SPREADSHEET_ERROR = r"#(?:N/A|VALUE!|DIV/0!|REF!|NUM!|NAME\?|NULL!)"
NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ED][+-]?\d+)?", re.IGNORECASE)
MISSING = re.compile(rf"-*|nan|n/?a|null|none|{SPREADSHEET_ERROR}", re.IGNORECASE)
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
QUOTED_CHARACTERS = 40  # of a cell, in a message


def without_text_mark(cell: str) -> str:
    """Return a cell without the leading apostrophe by which a spreadsheet marks text."""
    return cell.lstrip("'")


def as_float(digits: str) -> float:
    return float(digits.upper().replace(",", ".").replace("D", "E"))


class DecimalMarks:
    """The decimal marks in one file's numbers, of which there may be only one."""

    def __init__(self) -> None:
        self._first_use: dict[str, str] = {}
        self._has_sure_comma = False

    def add(self, number: str, where: str) -> None:
        for mark in ".,":
            if mark in number:
                self._first_use.setdefault(mark, f"{number!r} {where}")
        self._has_sure_comma |= "," in number and not _MAY_BE_THOUSANDS.fullmatch(number)
        if len(self._first_use) > 1:
            raise PrimaryBeamError(
                "It is unclear whether '.' or ',' marks decimals: there is "
                f"{' and '.join(self._first_use.values())}. Use one, and no thousands separator."
            )

    def doubt(self) -> str | None:
        if "," not in self._first_use or self._has_sure_comma:
            return None
        return (
            f"The comma in {self._first_use[',']} is taken to mark decimals. If it separates "
            "thousands, remove such commas."
        )


class NumberReader:
    """A reader of one file's numbers, which makes sure that they keep to one decimal mark."""

    def __init__(self) -> None:
        self._marks = DecimalMarks()

    def read(self, cell: str, line: int, heading: str) -> float:
        """Return a cell's number, or NaN if it has none. The line and heading are for messages."""
        if MISSING.fullmatch(cell):
            return np.nan
        digits = without_text_mark(cell.removesuffix("%").strip())
        if not NUMBER.fullmatch(digits):
            raise PrimaryBeamError(
                f"Line {line} has {cell[:QUOTED_CHARACTERS]!r} under {heading!r}, which is not a "
                "number. Mend it, or start the line with # to skip it."
            )
        self._marks.add(digits, f"on line {line}")
        value = as_float(digits)
        if cell.endswith("%") and "%" not in heading:  # or the column's unit sees to it
            return value / 100
        return value


# --- Cutting one line of a table into its cells.

# A word, or quoted words; a unit in brackets stays with the word before it.
_HEADING = re.compile(r"""("[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*)""")
# Quoted words, a list in square brackets, or a word.
_WORD = re.compile(r'"(?:[^"]|"")*"(?!\S)|\[[^\[\]]*\](?!\S)|\S+')
# The heading of a last column that may be empty, or hold several words.
_FREE_TEXT = re.compile(r"(?:comment|note|remark|description|tag)s?|.*\.\.\.", re.IGNORECASE)


def split_headings(line: str) -> list[str]:
    return [word.strip('"') for word in _HEADING.findall(line)]


def split_delimited(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def with_whole_lists(cells: list[str], delimiter: str) -> list[str]:
    """Rejoin the cells that a delimiter inside square brackets has parted."""
    whole: list[str] = []
    start_of_list = None
    for cell in cells:
        if start_of_list is None and cell.startswith("["):
            start_of_list = len(whole)
        whole.append(cell)
        if start_of_list is not None and "]" in cell:
            whole[start_of_list:] = [delimiter.join(whole[start_of_list:])]
            start_of_list = None
    return whole


def _unquoted(word: str) -> str:
    is_quoted = len(word) > 1 and word[0] == word[-1] == '"'
    return word[1:-1].replace('""', '"') if is_quoted else word


def _split_words(line: str) -> list[str]:
    return [_unquoted(word) for word in _WORD.findall(line)]


def is_value(word: str) -> bool:
    """Return whether a word is a number, a limit or an angle."""
    return bool(NUMBER.fullmatch(word.lstrip("<>")) or is_sexagesimal(word))


def _heading_spans(header_line: str, n_columns: int) -> list[tuple[int, int]]:
    """Return where each heading starts and ends, or nothing if that is not clear."""
    without_mark = re.sub(r"^\s*[#%!]+", lambda mark: " " * len(mark[0]), header_line)
    spans = [match.span() for match in _HEADING.finditer(without_mark)]
    return spans if len(spans) == n_columns else []


def _cut_at(line: str, edges: list[int]) -> list[str] | None:
    """Return a line's parts between edges, unless an edge runs through a word."""
    for edge in edges:
        around = line[edge - 1 : edge + 1]
        if len(around.split()) == 1 and len(around.strip()) == 2:
            return None
    return [line[start:stop] for start, stop in zip([0, *edges], [*edges, None], strict=True)]


def _aligned_cells(line: str, spans: list[tuple[int, int]]) -> list[str] | None:
    """Return the cells, if each ends where its heading ends, or each starts where that starts."""
    starts, ends = (list(places) for places in zip(*spans, strict=True))
    line = line.rstrip()

    parts = _cut_at(line, ends[:-1])
    if parts and len(line) in ends and all(part[-1:].strip() for part in parts if part.strip()):
        return [_unquoted(part.strip()) for part in parts]
    parts = _cut_at(line, starts[1:])
    if parts and all(part[0].strip() for part in parts[1:] if part.strip()):
        return [_unquoted(part.strip()) for part in parts]
    return None


def _with_whole_name(words: list[str], n_extra: int) -> list[str] | None:
    """Join the one run of words that are no values, if that leaves just enough cells."""
    runs = groupby(words, key=lambda word: is_value(word) or bool(MISSING.fullmatch(word)))
    cells = []
    n_joined = 0
    for are_values, run in runs:
        run_words = list(run)
        if are_values or len(run_words) == 1:
            cells += run_words
        else:
            cells.append(" ".join(run_words))
            n_joined += 1
    return cells if n_joined == 1 and len(cells) == len(words) - n_extra else None


def split_spaced(line: str, headings: list[str], header_line: str) -> list[str]:
    """Return the cells of a line with spaces between them, and perhaps within them.

    Where it is not clear how the words make cells, they are returned as they are.
    """
    words = _split_words(line)
    n_columns = len(headings)
    if len(words) == n_columns:
        return words
    spans = _heading_spans(header_line, n_columns)
    is_padded = "  " in line + header_line  # or else any alignment is chance
    aligned = _aligned_cells(line, spans) if spans and is_padded else None
    if aligned and not any(all(map(is_value, cell.split())) and " " in cell for cell in aligned):
        return aligned

    ends_in_free_text = _FREE_TEXT.fullmatch(headings[-1])
    if len(words) < n_columns:
        return [*words, ""] if ends_in_free_text else words
    last_words = words[n_columns - 1 :]
    if ends_in_free_text and not is_value(last_words[0]):
        return [*words[: n_columns - 1], " ".join(last_words)]
    return _with_whole_name(words, len(words) - n_columns) or words


def under_nearest_headings(line: str, header_line: str, n_columns: int) -> list[str] | None:
    """Return a line's few words as cells, each under the heading that it lies nearest to."""
    spans = _heading_spans(header_line, n_columns)
    if not spans:
        return None
    cells = [""] * n_columns
    for word in re.finditer(r"\S+", line):
        start, end = word.span()
        distances = [min(abs(start - first), abs(end - last)) for first, last in spans]
        column = distances.index(min(distances))
        if cells[column]:
            return None
        cells[column] = word[0]
    return cells
