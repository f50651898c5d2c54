"""Catalogues as text: reading them as they were saved, and writing them safely for spreadsheets."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, MaskedColumn, Table

from .._errors import PrimaryBeamError
from .._text.tables import COMMENT, decode, find_header, rows_of
from .._types import Array

_ROWS_AT_ONCE = 20_000
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_FORMULA_START = tuple("=+-@\t\r")
_SIGNED_VALUE = re.compile(
    r"""[+-](?:[\d.]+[eE][+-]?\d+|[\d.][\d.,:\sdms\u00b0\u2032\u2033'"]*)?"""
)


def _cells(
    lines: list[str], part: range, headings: list[str], delimiter: str | None
) -> list[list[str]]:
    some = lines[part.start : part.stop]
    text = "\n".join(some)
    if not re.search(r"""[#%!`"]|//""", text) and text.isascii():
        rows = [line.split(delimiter) for line in some]
        if all(
            len(row) == len(headings) and row[0].strip(" -") not in ("", headings[0])
            for row in rows
        ):
            return rows
    return [cells for _, cells in rows_of(lines, part, headings, delimiter)]


def _typed(padded: Array, name: str) -> Column:
    """Return numbers if every cell is one, and nothing such as a leading zero would be lost."""
    cells: Array = np.strings.strip(padded)
    blank = cells == b""
    lengths = np.strings.str_len(cells)
    is_label = np.strings.isdigit(cells) & (
        (np.strings.startswith(cells, b"0") & (lengths > 1)) | (lengths > 18)
    )
    if not (is_label.any() or np.any(np.strings.find(cells, b"_") >= 0) or blank.all()):
        for kind in (np.int64, float):
            with suppress(ValueError, OverflowError):
                values = np.where(blank, b"0", cells).astype(kind)
                return (
                    MaskedColumn(values, name, mask=blank) if blank.any() else Column(values, name)
                )
    try:
        return Column(cells.astype(str), name)
    except UnicodeDecodeError:
        return Column(np.strings.decode(cells, "utf-8"), name)


def _whole_rows(lines: list[str], first: int) -> list[str]:
    """Join the lines of a row that has a line break inside a quoted cell."""
    rows, is_open = lines[:first], False
    for line in lines[first:]:
        if is_open:
            rows[-1] += "\n" + line
        else:
            rows.append(line)
        if line.count('"') % 2:
            is_open = not is_open and bool(_OPEN_QUOTE.search(line))
    return lines if is_open else rows


def _units_in(cells: list[str]) -> list[Any] | None:
    """Return the units, if the first row holds those and no numbers."""
    if any(re.match(r"[+-]?\.?\d", cell.strip()) for cell in cells):
        return None
    parsed = (u.Unit(cell.strip(" ()[]"), parse_strict="silent") for cell in cells)
    units = [
        None if isinstance(unit, u.UnrecognizedUnit) or unit == u.one else unit for unit in parsed
    ]
    return units if any(unit is not None for unit in units) else None


def read_text(raw: bytes, has_positions: Callable[[list[str]], bool]) -> Table:
    """Return every column. The header may be in a comment, as PyBDSF writes it."""
    lines = decode(raw, as_typed=True).splitlines()
    if not any(map(str.strip, lines)):
        raise PrimaryBeamError("The file is empty. Give one with sources in it.")
    if re.match(r"\s*#\s*%ECSV", lines[0]):
        return Table.read(lines, format="ascii.ecsv")
    advice = (
        "Add a line of names, with RA and DEC; or name those with "
        '--columns "ra=NAME,dec=NAME,FLUX".'
    )
    index, headings, delimiter = find_header(lines, has_positions, advice)
    lines = _whole_rows(lines, index + 1) if b'"' in raw else lines
    line, cells = next(
        rows_of(lines, range(index + 1, min(index + 4, len(lines))), headings, delimiter), (0, [])
    )
    units = _units_in(cells)
    parts: list[list[Array]] = [[np.empty(0, "S1")] for _ in headings]
    for first in range(line if units else index + 1, len(lines), _ROWS_AT_ONCE):
        rows = _cells(
            lines, range(first, min(first + _ROWS_AT_ONCE, len(lines))), headings, delimiter
        )
        for part, texts in zip(parts, zip(*rows, strict=True), strict=False):
            part.append(np.array("\0".join(texts).encode().split(b"\0")))
    columns = [np.concatenate(part) for part in parts]
    named = [
        (name or f"column{at + 1}", cells)
        for at, (name, cells) in enumerate(zip(headings, columns, strict=True))
        if name or np.any(cells != b"")
    ]
    if len({name for name, _ in named}) < len(named):
        raise PrimaryBeamError(f"Line {index + 1} names a column twice. Rename one of them.")
    table = Table([_typed(cells, name) for name, cells in named], copy=False)
    for name, unit in zip(headings, units or (), strict=False):
        if name:
            table[name].unit = unit
    if comments := [line.lstrip("# ") for line in lines[:index] if COMMENT.match(line)]:
        table.meta["comments"] = comments
    return table


def _as_text(cell: str) -> str:
    """A spreadsheet takes a leading apostrophe to mean text, where it would have run a formula."""
    start = cell.lstrip(" ")
    return (
        f"'{cell}"
        if start.startswith(_FORMULA_START) and not _SIGNED_VALUE.fullmatch(start)
        else cell
    )


def _column_text(column: Any, rows: slice) -> list[str]:
    values = np.asarray(getattr(column, "unmasked", column))[rows]
    if values.dtype.kind in "iub" or values.dtype.str[1:] == "f8":
        texts = list(map(str, values.tolist()))
    elif values.dtype.kind == "f":
        texts = values.astype(str).tolist()
    else:
        texts = [
            _as_text(c.decode("utf-8", "replace") if isinstance(c, bytes) else str(c))
            for c in values.tolist()
        ]
    for row in np.flatnonzero(np.broadcast_to(getattr(column, "mask", False), len(column))[rows]):
        texts[row] = ""
    return texts


def _rows(table: Table) -> Iterator[Iterator[tuple[str, ...]]]:
    for first in range(0, len(table), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        yield zip(*(_column_text(column, rows) for column in table.itercols()), strict=True)


def write_text(table: Table, path: Path, delimiter: str) -> None:
    """Write CSV or TSV; or with a space, PyBDSF's form, with the names and record in comments."""
    if shaped := [name for name in table.colnames if table[name].ndim > 1]:
        raise PrimaryBeamError(
            f"The column {shaped[0]!r} holds arrays, which text cannot. End the name in .fits or "
            ".ecsv."
        )
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
        if delimiter == " ":
            notes = (*table.meta.get("comments", ()), *table.meta.get("HISTORY", ()))
            stream.write("".join(f"# {line}\n" for line in notes) + "# ")
        writer.writerow(map(_as_text, table.colnames))
        for rows in _rows(table):
            writer.writerows(
                ([cell or "nan" for cell in row] for row in rows) if delimiter == " " else rows
            )
