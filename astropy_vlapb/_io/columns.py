"""A table's columns as numbers, and the units that they state."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._quantities import common_unit, flux_unit, parse_unit
from .._types import Array
from .text_cells import (
    MISSING,
    NUMBER,
    QUOTED_CHARACTERS,
    NumberReader,
    with_plain_minus,
    without_text_mark,
)

if TYPE_CHECKING:
    from astropy.table import Table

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


def numbers_in(cells: list[str], name: str) -> Array:
    reader = NumberReader()
    values = np.empty(len(cells))
    for row, cell in enumerate(cells, start=1):
        if not (MISSING.fullmatch(cell) or NUMBER.fullmatch(without_text_mark(cell))):
            raise PrimaryBeamError(
                f"Row {row} has {cell[:QUOTED_CHARACTERS]!r} under {name!r}, which is not a "
                "number. Mend or empty it."
            )
        values[row - 1] = reader.read(cell, row, name)
    return values


def numbers(column: TableColumn, name: str) -> Array:
    """Return a column's numbers, with NaN where it is masked or blank."""
    check_one_in_each_row(column, name)
    if holds_numbers(column):
        return np.where(mask_of(column), np.nan, values_of(column).astype(float))
    return numbers_in(texts(column), name)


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
