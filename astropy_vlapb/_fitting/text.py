"""Tables of samples as people type them and spreadsheets save them."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator

import numpy as np
from astropy.table import Table

from .._errors import PrimaryBeamError
from .headings import column_of, names_samples, parse_unit

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", ",", "|", None)
_SPREADSHEET_ERROR = r"#(?:N/A|VALUE!|DIV/0!|REF!|NUM!|NAME\?|NULL!)"
_COMMENT = re.compile(rf"""\s*"?(?!{_SPREADSHEET_ERROR})(?:#+|%|//|!|```)""")
_WORD_WITH_UNIT = re.compile(r"""("[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*)""")
_NO_CONTENT = re.compile(r"""[\s,;|"'=:+_-]*""")
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ED][+-]?\d+)?", re.IGNORECASE)
_MISSING = re.compile(rf"-*|nan|n/?a|null|none|{_SPREADSHEET_ERROR}", re.IGNORECASE)
_HEADER_WITHIN_LINES = 1000


def decode(raw: bytes) -> str:
    """Return the text of a file, whatever its encoding."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:400].count(0) > len(raw[:400]) / 3:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")  # digits are the same in every code page
    if "\0" in text.rstrip("\0"):
        raise PrimaryBeamError("This is not a text table or a FITS file. Save it as CSV.")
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


def _find_header(lines: list[str]) -> tuple[int, list[str], str | None]:
    """Return the header's line, headings and delimiter. A commented one is the last resort."""
    found = None
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        comment = _COMMENT.match(line)
        text = line[comment.end() :].lstrip() if comment else line
        splits = ((_split(text, delimiter), delimiter) for delimiter in _DELIMITERS)
        header = next((split for split in splits if names_samples(split[0])), None)
        # A title that happens to name two columns gives way to the real header below it.
        if header and (found is None or not comment or _COMMENT.match(lines[found[0]])):
            found = (index, *header)
        elif not comment and _is_data(line):
            break
    if found is None:
        raise PrimaryBeamError(
            "No header above the numbers names the columns. Add a line with power (or voltage) and "
            "one of: R; offset; x and y. For example: offset (arcmin), power"
        )
    return found


def _is_data(line: str) -> bool:
    words = [word for word in re.split(r"""[\s,;|"%]+""", line) if word]
    numbers = sum(bool(_NUMBER.fullmatch(word)) for word in words)
    return numbers >= 2 and numbers > len(words) / 2


def _rows(
    lines: list[str], start: int, headings: list[str], delimiter: str | None
) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines[start:], start + 1):
        if _NO_CONTENT.fullmatch(line) or _COMMENT.match(line):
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


class _Numbers:
    """Reads numbers, making sure that a file keeps to one decimal mark."""

    def __init__(self) -> None:
        self._first_with: dict[str, str] = {}

    def __call__(self, cell: str, line: int, heading: str) -> float:
        if _MISSING.fullmatch(cell):
            return np.nan
        digits = cell.removesuffix("%").strip().lstrip("'")
        if not _NUMBER.fullmatch(digits):
            raise PrimaryBeamError(
                f"Line {line} has {cell[:40]!r} under {heading!r}, which is not a number. "
                "Mend it, or start the line with # to skip it."
            )
        for mark in ".,":
            if mark in digits:
                self._first_with.setdefault(mark, f"{cell!r} on line {line}")
        if len(self._first_with) > 1:
            raise PrimaryBeamError(
                f"It is unclear whether '.' or ',' marks decimals: there is "
                f"{' and '.join(self._first_with.values())}. Use one, and no thousands separator."
            )
        value = float(digits.upper().replace(",", ".").replace("D", "E"))
        return value / 100 if cell.endswith("%") and "%" not in heading else value


def read_text(raw: bytes) -> Table:
    """Return the known columns of a text file under their own headings."""
    lines = decode(raw).splitlines()
    first = next((index for index, line in enumerate(lines) if line.strip()), None)
    if first is None:
        raise PrimaryBeamError("The file is empty. Give one with samples in it.")
    if re.match(r"#\s*%ECSV", lines[first]):
        return Table.read(lines[first:], format="ascii.ecsv")
    index, headings, delimiter = _find_header(lines)
    rows = list(_rows(lines, index + 1, headings, delimiter))
    known = [at for at, heading in enumerate(headings) if column_of(heading)[0]]
    units = [rows[0][1][at].strip("()[]") for at in known] if rows else []
    if not any(map(_NUMBER.fullmatch, units)) and any(parse_unit(unit) for unit in units):
        rows = rows[1:]
        for at, unit in zip(known, units, strict=True):
            headings[at] += f" ({unit})" if unit else ""
    if len({headings[at] for at in known}) < len(known):
        raise PrimaryBeamError(f"Line {index + 1} names a column twice. Keep one of them.")
    number = _Numbers()
    values = [[number(cells[at], line, headings[at]) for at in known] for line, cells in rows]
    table = Table(np.array(values).reshape(-1, len(known)), names=[headings[at] for at in known])
    table.meta["other_headings"] = [h for at, h in enumerate(headings) if at not in known]
    table.meta["lines"] = [line for line, _ in rows]
    return table
