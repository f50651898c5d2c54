"""A table's columns as numbers, and the units that they state."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError, warn
from .._quantities import common_unit, flux_unit, from_left_to_right, parse_unit
from .._types import Array
from .text_cells import (
    MISSING,
    NUMBER,
    QUOTED_CHARACTERS,
    DecimalMarks,
    as_float,
    with_plain_minus,
    without_text_mark,
)

if TYPE_CHECKING:
    from astropy.table import Column, Table

    from .._types import TableColumn


def values_of(column: TableColumn) -> Array:
    """Return a column's cells, whether they are masked or not."""
    return np.asarray(getattr(column, "unmasked", column))


def mask_of(column: TableColumn) -> Array:
    return np.asarray(getattr(column, "mask", False))


def holds_numbers(column: TableColumn) -> bool:
    return values_of(column).dtype.kind in "iuf"


def text_of(cell: object) -> str:
    return cell.decode("utf-8", "replace") if isinstance(cell, bytes) else str(cell)


def texts(column: TableColumn) -> list[str]:
    """Return a column's cells as plain text, which is empty where it is masked."""
    is_masked = np.broadcast_to(mask_of(column), len(column)).tolist()
    pairs = zip(values_of(column).tolist(), is_masked, strict=True)
    return ["" if masked else with_plain_minus(text_of(cell).strip()) for cell, masked in pairs]


def check_one_in_each_row(column: TableColumn, name: str) -> None:
    if values_of(column).ndim != 1:
        raise PrimaryBeamError(f"The column {name!r} must hold one number in each row.")


@dataclass
class Origin:
    """What a table's file showed besides its values. A table that is not from text has nothing."""

    line_numbers: Array | None = None  # of the rows, counted from 1
    # By the name of a column that was read as floats, the first row and cell with a decimal point.
    decimal_points: Mapping[str, tuple[int, str]] = field(default_factory=dict)
    marks: DecimalMarks = field(default_factory=DecimalMarks)


_ORIGIN: ContextVar[Origin | None] = ContextVar("origin", default=None)


@contextmanager
def reading_from(origin: Origin) -> Iterator[None]:
    """Within this, messages name the file's lines, and all numbers keep to one decimal mark.

    Only the columns that are asked for count, so a name such as 1.10 marks no decimals.
    """
    token = _ORIGIN.set(origin)
    try:
        yield
    finally:
        _ORIGIN.reset(token)
    if doubt := origin.marks.doubt():
        warn(doubt)


def _origin() -> Origin:
    return _ORIGIN.get() or Origin()


def row_name(row: int) -> str:
    """Return what the user calls a row that is counted from 0."""
    lines = _origin().line_numbers
    return f"row {row + 1}" if lines is None else f"line {lines[row]}"


def note_decimal_marks(cell: str, row: int) -> None:
    _origin().marks.add(cell, f"on {row_name(row)}")


def bad_cell(cell: str, row: int, name: str, problem: str) -> PrimaryBeamError:
    return PrimaryBeamError(
        f"{row_name(row).capitalize()} has {cell[:QUOTED_CHARACTERS]!r} under {name!r}, which is "
        f"{problem}"
    )


def numbers_in(cells: list[str], name: str) -> Array:
    marks = _origin().marks
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        digits = without_text_mark(cell)
        if NUMBER.fullmatch(digits):
            marks.add(digits, f"on {row_name(row)}")
            values[row] = as_float(digits)
        elif not MISSING.fullmatch(cell):
            raise bad_cell(
                cell, row, name, "not a number. Mend or empty it, with no thousands separator."
            )
    return values


def numbers(column: TableColumn, name: str) -> Array:
    """Return a column's numbers, with NaN where it is masked or blank."""
    check_one_in_each_row(column, name)
    if not holds_numbers(column):
        return numbers_in(texts(column), name)
    if first := _origin().decimal_points.get(name):
        row, cell = first
        note_decimal_marks(cell, row)
    return np.where(mask_of(column), np.nan, values_of(column).astype(float))


# --- The unit that a column states: as its own, in brackets in its heading, or at its end.

_IN_BRACKETS = re.compile(r"(?P<name>.*?)[\s_]*[(\[](?P<unit>[^()\[\]]*)[)\]]", re.DOTALL)
_BEFORE_A_UNIT = re.compile(r"\s+in\s+|[\s_/]+")
_MAX_UNIT_WORDS = 6
_HOURS = ("h", "hr", "hours")
_SPECTRAL_NAME = re.compile(r"freq|wave", re.IGNORECASE)
# What people put in brackets after a position, a flux or a power, and is no unit.
_NO_UNIT = re.compile(
    r"\s*|--+|[JB]?\s*(?:2000|1950)(?:\.0)?|ICRS|FK[45]|[\d.]+\s*(?:[MG]Hz|cm)"
    r"|1[\s-]*(?:sigma|\N{GREEK SMALL LETTER SIGMA})|peak|total|integrated|R",
    re.IGNORECASE,
)


def as_stated(text: str) -> u.UnitBase | None:
    """Return the unit in a text, which is an UnrecognizedUnit if it is not understood."""
    parts = [part for part in re.split(r"\s*,\s*", text) if not _NO_UNIT.fullmatch(part)]
    text = re.sub(r"\b(?:[JB](?:2000|1950)|ICRS)\b", "", " ".join(parts)).strip()
    if _NO_UNIT.fullmatch(text):
        return None
    return parse_unit(text) or u.UnrecognizedUnit(text)


def restate_unit(column: Column, stated: str) -> None:
    """Give a column the unit that its file states, where astropy's reader takes that wrongly."""
    if from_left_to_right(stated) != stated:
        column.unit = as_stated(stated)


def _unit_at_end(name: str, words: str) -> u.UnitBase | None:
    """Return the unit that follows a name without brackets, if it is surely one.

    So "power_error" is no power in some unit, and the m of "dec_m" is no length.
    """
    if words.lower() in _HOURS:
        return u.hourangle
    unit = flux_unit(words) or common_unit(words)
    is_doubtful = unit is not None and unit.is_equivalent((u.m, u.m / u.s))
    return None if is_doubtful and not _SPECTRAL_NAME.search(name) else unit


def split_heading(heading: str) -> tuple[str, u.UnitBase | None]:
    """Return a heading's name and unit, as in "offset (deg)", "flux_mJy" and "freq in MHz"."""
    text = heading.strip()
    if text[:1] in ("'", '"'):
        text = text.strip("'\"").strip()
    if match := _IN_BRACKETS.fullmatch(text):
        return match["name"], as_stated(match["unit"])
    for gap in list(_BEFORE_A_UNIT.finditer(text, 1))[-_MAX_UNIT_WORDS:]:
        name = text[: gap.start()]
        if unit := _unit_at_end(name, text[gap.end() :]):
            return name, unit
    return text, None


def unit_of(table: Table, heading: str) -> u.UnitBase | None:
    """Return a column's unit, which is an UnrecognizedUnit if it is stated but not understood."""
    unit = getattr(table[heading], "unit", None)
    if isinstance(unit, u.UnrecognizedUnit):
        return as_stated(unit.name)
    if unit is not None and str(unit):
        return unit
    _, unit = split_heading(heading)
    return unit


def physical_unit_of(table: Table, heading: str) -> u.UnitBase | None:
    """Return the same for a column that is no ratio, in which "-" and "1" stand for no unit."""
    unit = unit_of(table, heading)
    return None if unit == u.one else unit


def check_understood(unit: u.UnitBase | None, name: str, example: str) -> None:
    """Refuse a unit that is not understood, where the result depends on it."""
    if isinstance(unit, u.UnrecognizedUnit):
        raise PrimaryBeamError(
            f"The unit {unit.name!r} of the column {name!r} is not understood. Write it as astropy "
            f"does, such as {example}."
        )
