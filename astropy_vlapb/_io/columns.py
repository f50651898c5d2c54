"""A table's columns as numbers, and the units that they state."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._quantities import flux_unit, parse_unit, spectral_unit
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


# --- The unit that a column states: as its own, in brackets in its name, or at the end of its name.

_IN_BRACKETS = re.compile(r"[(\[]([^)\]]+)[)\]]$")
_LAST_WORD = re.compile(r"[_ /]([^_ /]+(?:[_/](?:per_)?b(?:ea)?m)?)$", re.IGNORECASE)
# What people put in brackets after a position or a flux, and is no unit.
_NO_UNIT = re.compile(
    r"[\s-]*|[JB]?\s*(?:2000|1950)(?:\.0)?|ICRS|FK[45]|[\d.]+\s*(?:[MG]Hz|cm)"
    r"|1[\s-]*(?:sigma|\N{GREEK SMALL LETTER SIGMA})|peak|total|integrated",
    re.IGNORECASE,
)
_ANGLES_IN_NAMES = {
    "rad": u.rad,
    "radians": u.rad,
    "h": u.hourangle,
    "hr": u.hourangle,
    "hours": u.hourangle,
    "arcmin": u.arcmin,
    "arcsec": u.arcsec,
}


def as_stated(text: str) -> u.UnitBase | None:
    """Return the unit in a text, which is an UnrecognizedUnit if it is not understood."""
    if _NO_UNIT.fullmatch(text):
        return None
    unit = parse_unit(text) or u.UnrecognizedUnit(text)
    return None if unit == u.one else unit


def _in_brackets(text: str) -> u.UnitBase | None:
    parts = [part for part in re.split(r"\s*,\s*", text) if not _NO_UNIT.fullmatch(part)]
    without_frame = re.sub(r"\b(?:[JB](?:2000|1950)|ICRS)\b", "", " ".join(parts))
    return as_stated(without_frame.strip())


def unit_of(column: TableColumn, name: str) -> u.UnitBase | None:
    """Return a column's unit, which is an UnrecognizedUnit if it is stated but not understood."""
    unit = getattr(column, "unit", None)
    if isinstance(unit, u.UnrecognizedUnit):
        return as_stated(unit.name)
    if unit is not None and str(unit):
        return unit
    if in_brackets := _IN_BRACKETS.search(name):
        return _in_brackets(in_brackets[1])
    if last_word := _LAST_WORD.search(name):
        word = last_word[1]
        if word.lower().endswith("hz"):
            return spectral_unit(word)
        return _ANGLES_IN_NAMES.get(word.lower()) or flux_unit(word)
    return None


def check_understood(unit: u.UnitBase | None, name: str, example: str) -> None:
    """Refuse a unit that is not understood, where the result depends on it."""
    if isinstance(unit, u.UnrecognizedUnit):
        raise PrimaryBeamError(
            f"The unit {unit.name!r} of the column {name!r} is not understood. Write it as astropy "
            f"does, such as {example}."
        )
