"""A catalogue's columns as numbers, which may be limits, and as angles."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._text.angles import is_sexagesimal, parse_coordinate
from .._text.decoding import with_plain_minus
from .._text.numbers import MISSING, NUMBER, QUOTED_CHARACTERS, NumberReader, without_text_mark
from .._types import Array
from .units import check_understood, unit_of

if TYPE_CHECKING:
    from .._types import TableColumn

_LIMIT_SIGN = re.compile(r"(?:[<>]=?|[\N{LESS-THAN OR EQUAL TO}\N{GREATER-THAN OR EQUAL TO}])?")
_ROWS_THAT_SHOW_THE_FORM = 100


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


def _check_one_in_each_row(column: TableColumn, name: str) -> None:
    if values_of(column).ndim != 1:
        raise PrimaryBeamError(f"The column {name!r} must hold one number in each row.")


def _numbers_in(cells: list[str], name: str) -> Array:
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
    _check_one_in_each_row(column, name)
    if holds_numbers(column):
        return np.where(mask_of(column), np.nan, values_of(column).astype(float))
    return _numbers_in(texts(column), name)


class Measurements(NamedTuple):
    """A column's numbers, and each row's sign such as "<" if any row is a limit."""

    values: Array
    limit_signs: list[str] | None = None


def measurements(column: TableColumn, name: str) -> Measurements:
    if holds_numbers(column):
        return Measurements(numbers(column, name))
    _check_one_in_each_row(column, name)
    cells = texts(column)
    signs = [_limit_sign(cell) for cell in cells]
    pairs = zip(cells, signs, strict=True)
    values = _numbers_in([cell.removeprefix(sign).strip() for cell, sign in pairs], name)
    return Measurements(values, signs if any(signs) else None)


def _limit_sign(cell: str) -> str:
    match = _LIMIT_SIGN.match(cell)
    return match[0] if match else ""


def _sexagesimal_degrees(cell: str, row: int, name: str, *, is_right_ascension: bool) -> float:
    if MISSING.fullmatch(cell):
        return np.nan
    text = without_text_mark(cell)
    # Among sexagesimal cells, a plain number might be hours.
    if is_sexagesimal(text):
        with suppress(ValueError):
            angle = parse_coordinate(text, is_right_ascension=is_right_ascension)
            if abs(angle) <= 360:
                return angle
    raise PrimaryBeamError(
        f"Row {row} has {cell[:QUOTED_CHARACTERS]!r} under {name!r}, which is not a clear angle. "
        "Use degrees, or text like 10:00:05.5 and +29:47:05."
    )


def _angle_unit(column: TableColumn, name: str) -> u.UnitBase:
    unit = unit_of(column, name) or u.deg
    if unit == u.hour or str(unit).lower() in ("hours", "hrs"):
        return u.hourangle
    is_spelt_out = re.fullmatch(r"d|(?:dec(?:imal|\.)?\s*)?deg\w*\.?", str(unit), re.IGNORECASE)
    if is_spelt_out:
        return u.deg
    check_understood(unit, name, "deg, rad or hourangle")
    if not unit.is_equivalent(u.deg):
        raise PrimaryBeamError(
            f"The column {name!r} is in {unit}, which is no angle. Give it in degrees."
        )
    return unit


def degrees(column: TableColumn, name: str, *, is_right_ascension: bool) -> Array:
    """Return a column of angles, which may be sexagesimal text."""
    _check_one_in_each_row(column, name)
    cells = [] if holds_numbers(column) else texts(column)
    if any(is_sexagesimal(cell) for cell in cells[:_ROWS_THAT_SHOW_THE_FORM]):
        angles = [
            _sexagesimal_degrees(cell, row, name, is_right_ascension=is_right_ascension)
            for row, cell in enumerate(cells, start=1)
        ]
        return np.array(angles)
    return np.asarray(_angle_unit(column, name).to(u.deg, numbers(column, name)))
