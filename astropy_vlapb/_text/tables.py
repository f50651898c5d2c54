"""Tables as people type them and spreadsheets save them: encodings, headers, cells and numbers."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable, Iterator

import numpy as np

from .._errors import PrimaryBeamError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", ",", "|", None)
_SPREADSHEET_ERROR = r"#(?:N/A|VALUE!|DIV/0!|REF!|NUM!|NAME\?|NULL!)"
COMMENT = re.compile(rf"""\s*"?(?!{_SPREADSHEET_ERROR})(?:#+|%|//|!|```)""")
_WORD_WITH_UNIT = re.compile(r"""("[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*)""")
_NO_CONTENT = re.compile(r"""[\s,;|"'=:+_-]*""")
NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ED][+-]?\d+)?", re.IGNORECASE)
MISSING = re.compile(rf"-*|nan|n/?a|null|none|{_SPREADSHEET_ERROR}", re.IGNORECASE)
_HEADER_WITHIN_LINES = 1000
_LONGEST_HEADER = 20_000


def decode(raw: bytes, as_typed: bool = False) -> str:
    """Return the text of a file in any encoding; unless ``as_typed``, in plain characters."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:400].count(0) > len(raw[:400]) / 3:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")  # digits are the same in every code page
    if "\0" in text.rstrip("\0"):
        raise PrimaryBeamError("This is not a text table or a FITS file. Save it as CSV.")
    if not as_typed:
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return re.sub("[\ufeff\u200b\x1a\0]", "", text)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [word.strip('"') for word in _WORD_WITH_UNIT.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def find_header(
    lines: list[str], is_header: Callable[[list[str]], bool], advice: str
) -> tuple[int, list[str], str | None]:
    """Return the header's line, headings and delimiter. A commented one is the last resort."""
    found = None
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        comment = COMMENT.match(line)
        text = (line[comment.end() :].lstrip() if comment else line)[:_LONGEST_HEADER]
        splits = ((_split(text, delimiter), delimiter) for delimiter in _DELIMITERS)
        header = next((split for split in splits if is_header(split[0])), None)
        # A title that happens to name two columns gives way to the real header below it.
        if header and (found is None or not comment or COMMENT.match(lines[found[0]])):
            found = (index, *header)
        elif not comment and _is_data(line):
            break
    if found is None:
        above = lines[index - 1].strip() if index and _is_data(line) else ""
        seen = f" (the line above them is {above[:80]!r})" if above else ""
        raise PrimaryBeamError(f"No header above the numbers names the columns{seen}. {advice}")
    return found


def _is_data(line: str) -> bool:
    words = [word for word in re.split(r"""[\s,;|"%]+""", line) if word]
    numbers = sum(bool(NUMBER.fullmatch(word)) for word in words)
    return numbers >= 2 and numbers > len(words) / 2


def rows_of(
    lines: list[str], part: range, headings: list[str], delimiter: str | None
) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines[part.start : part.stop], part.start + 1):
        if _NO_CONTENT.fullmatch(line) or COMMENT.match(line):
            continue
        line = re.sub(r"\s#(\s.*)?$", "", line)
        spaced = delimiter is None or delimiter not in line  # pasting turns tabs into spaces
        cells = _split(line, None if spaced else delimiter)
        if cells == headings:
            continue
        if any(cells[len(headings) :]) or (spaced and len(cells) < len(headings)):
            raise PrimaryBeamError(
                f"Line {number} has {len(cells)} value(s) under {len(headings)} headings: "
                f"{line.strip()[:60]!r}. Mend it, or start it with # to skip it. Decimal commas "
                "need semicolons between the columns."
            )
        yield number, (cells + [""] * len(headings))[: len(headings)]


class Numbers:
    """Reads numbers, making sure that a file keeps to one decimal mark."""

    def __init__(self) -> None:
        self._first_with: dict[str, str] = {}

    def __call__(self, cell: str, line: int, heading: str) -> float:
        if MISSING.fullmatch(cell):
            return np.nan
        digits = cell.removesuffix("%").strip().lstrip("'")
        if not NUMBER.fullmatch(digits):
            raise PrimaryBeamError(
                f"Line {line} has {cell[:40]!r} under {heading!r}, which is not a number. "
                "Mend it, or start the line with # to skip it."
            )
        self.note_marks(digits, f"{cell!r} on line {line}")
        value = float(digits.upper().replace(",", ".").replace("D", "E"))
        return value / 100 if cell.endswith("%") and "%" not in heading else value

    def note_marks(self, digits: str, where: str) -> None:
        for mark in ".,":
            if mark in digits:
                self._first_with.setdefault(mark, where)
        if len(self._first_with) > 1:
            raise PrimaryBeamError(
                f"It is unclear whether '.' or ',' marks decimals: there is "
                f"{' and '.join(self._first_with.values())}. Use one, and no thousands separator."
            )
