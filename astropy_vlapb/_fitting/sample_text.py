"""Samples and rasters in text files."""

import re
import warnings
from itertools import islice

import numpy as np
from astropy.table import Table

from .._errors import PrimaryBeamError
from .._limits import MAX_ROWS
from .._text.tables import NUMBER, Numbers, decode, find_header, rows_of
from .._types import Array
from .headings import (
    POSITIONS,
    columns_of,
    names_overlaps,
    names_raster,
    names_samples,
    overlap_columns,
    parse_unit,
    raster_columns,
)
from .samples import check_size

_LINES_AT_ONCE = 20_000
_ADVICE = (
    "Add a line with power (or voltage) and one of: R; offset; x and y. "
    "For example: offset (arcmin), power"
)


def _plain_numbers(
    lines: list[str], count: int, known: list[int], delimiter: str | None
) -> Array | None:
    """Return the known columns at the speed of numpy's parser, or None if any line is unusual."""
    text = "\n".join(lines)
    if any(mark in text for mark in ("#", "%", "!", "`", "//")):
        return None
    if delimiter != "," and "," in text:
        if "." in text:
            return None
        text = text.replace(",", ".")
    if delimiter:
        for _ in range(2):
            text = text.replace(delimiter * 2, f"{delimiter}nan{delimiter}")
        text = f"{text}\n".replace(f"{delimiter}\n", f"{delimiter}nan\n")
    fields = [(f"f{at}", float if at in known else "U1") for at in range(count)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            rows = np.loadtxt(text.splitlines(), fields, None, delimiter, quotechar='"', ndmin=1)
    except (ValueError, UserWarning):
        return None
    values = np.column_stack([rows[f"f{at}"] for at in known])
    is_usual = len(values) == len(lines) and not np.isinf(values).any()
    return values if is_usual and not np.isnan(values).all(axis=1).any() else None


def _samples(lines: list[str], start: int, headings: list[str], delimiter: str | None) -> Table:
    known = [at for at, column in enumerate(columns_of(headings)) if column]
    names = [headings[at] for at in known]
    for line, cells in islice(rows_of(lines, range(start, len(lines)), headings, delimiter), 1):
        units = [cells[at].strip("()[]") for at in known]
        if not any(map(NUMBER.fullmatch, units)) and any(parse_unit(unit) for unit in units):
            names = [f"{n} ({unit})" if unit else n for n, unit in zip(names, units, strict=True)]
            start = line
    if len(set(names)) < len(known):
        raise PrimaryBeamError("The header names a column twice. Keep one of them.")
    number, parts, numbers = Numbers(), [np.empty((0, len(known)))], [np.empty(0, int)]
    for first in range(start, len(lines), _LINES_AT_ONCE):
        part = range(first, min(first + _LINES_AT_ONCE, len(lines)))
        values = _plain_numbers(lines[part.start : part.stop], len(headings), known, delimiter)
        # The careful reader takes a plain part's first rows too, to learn its decimal mark.
        rows = list(
            islice(rows_of(lines, part, headings, delimiter), None if values is None else 9)
        )
        read = [
            [number(row[at], line, name) for at, name in zip(known, names, strict=True)]
            for line, row in rows
        ]
        parts.append(np.reshape(read, (-1, len(known))) if values is None else values)
        numbers.append(
            np.array([line for line, _ in rows], int)
            if values is None
            else np.add(part.start + 1, np.arange(len(part)))
        )
    table = Table(np.concatenate(parts), names=names)
    table.meta["other_headings"] = [h for at, h in enumerate(headings) if at not in known]
    table.meta["lines"] = np.concatenate(numbers)
    return table


def _labelled(lines: list[str], start: int, headings: list[str], delimiter: str | None) -> Table:
    """Return a raster or overlaps, which have names in them as well as numbers."""
    rows = list(rows_of(lines, range(start, len(lines)), headings, delimiter))
    columns = raster_columns(headings) if names_raster(headings) else overlap_columns(headings)
    table, number = Table(), Numbers()
    for at, (heading, column) in enumerate(zip(headings, columns, strict=True)):
        if column in (*POSITIONS, "frequency", "amplitude", "flux", "sigma"):
            table[heading] = [number(cells[at], line, heading) for line, cells in rows]
        elif column:
            table[heading] = np.array([cells[at][:200] for _, cells in rows], dtype=str)
    return table


def read_text(raw: bytes) -> Table:
    """Return the known columns of a text file under their own headings."""
    text = decode(raw)
    count = max(text.count("\n"), text.count("\r"))
    if count > MAX_ROWS + _LINES_AT_ONCE:  # so far over that titles and comments cannot explain it
        check_size(count - 1)
    lines = text.splitlines()
    first = next((index for index, line in enumerate(lines) if line.strip()), None)
    if first is None:
        raise PrimaryBeamError("The file is empty. Give one with samples in it.")
    if re.match(r"#\s*%ECSV", lines[first]):
        return Table.read(lines[first:], format="ascii.ecsv")
    kinds = (names_samples, names_raster, names_overlaps)
    index, headings, delimiter = find_header(
        lines, lambda cells: any(names(cells) for names in kinds), _ADVICE
    )
    return (_samples if names_samples(headings) else _labelled)(
        lines, index + 1, headings, delimiter
    )
