"""A catalogue's columns as numbers and as directions."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from .._errors import PrimaryBeamError
from .._observation.frames import Frame
from .._text.angles import is_sexagesimal, parse_coordinate
from .._text.decoding import with_plain_minus
from .._text.numbers import MISSING, NUMBER, QUOTED_CHARACTERS, NumberReader, without_text_mark
from .._text.units import parse_unit
from .._types import Array
from .columns import Columns

if TYPE_CHECKING:
    from .._types import TableColumn

_UNIT_IN_NAME = re.compile(r"[(\[]([^)\]]+)[)\]]$")
_ROWS_THAT_SHOW_THE_FORM = 100


def values_of(column: TableColumn) -> Array:
    """Return a column's cells, whether they are masked or not."""
    return np.asarray(getattr(column, "unmasked", column))


def mask_of(column: TableColumn) -> Array:
    return np.asarray(getattr(column, "mask", False))


def _holds_numbers(column: TableColumn) -> bool:
    return values_of(column).dtype.kind in "iuf"


def unit_of(column: TableColumn, name: str) -> u.UnitBase | None:
    """Return a column's own unit, or the one in brackets in its name."""
    unit = getattr(column, "unit", None)
    if unit is not None and str(unit):
        return unit
    in_brackets = _UNIT_IN_NAME.search(name)
    unit = parse_unit(in_brackets[1]) if in_brackets else None
    return None if unit == u.one else unit  # "(-)" states none


def _texts(column: TableColumn) -> list[str]:
    cells = np.where(mask_of(column), "", np.asarray(column).astype(str))
    return [with_plain_minus(cell.strip()) for cell in cells.tolist()]


def numbers(column: TableColumn, name: str) -> Array:
    """Return a column's numbers, with NaN where it is masked or blank."""
    values = values_of(column)
    if values.ndim != 1:
        raise PrimaryBeamError(f"The column {name!r} must hold one number in each row.")
    if _holds_numbers(column):
        return np.where(mask_of(column), np.nan, values.astype(float))

    rows = list(enumerate(_texts(column), start=1))
    for row, cell in rows:
        if not (MISSING.fullmatch(cell) or NUMBER.fullmatch(without_text_mark(cell))):
            raise PrimaryBeamError(
                f"Row {row} has {cell[:QUOTED_CHARACTERS]!r} under {name!r}, which is not a "
                "number. Mend or empty it."
            )
    reader = NumberReader()
    return np.array([reader.read(cell, row, name) for row, cell in rows], float)


def _sexagesimal_degrees(cell: str, row: int, name: str, *, is_right_ascension: bool) -> float:
    if MISSING.fullmatch(cell):
        return np.nan
    text = without_text_mark(cell)
    # Among sexagesimal cells, a plain number might be hours.
    if is_sexagesimal(text):
        with suppress(ValueError):
            degrees = parse_coordinate(text, is_right_ascension=is_right_ascension)
            if abs(degrees) <= 360:
                return degrees
    raise PrimaryBeamError(
        f"Row {row} has {cell[:QUOTED_CHARACTERS]!r} under {name!r}, which is not a clear angle. "
        "Use degrees, or text like 10:00:05.5 and +29:47:05."
    )


def _angle_unit(column: TableColumn, name: str) -> u.UnitBase:
    unit = unit_of(column, name) or u.deg
    if unit == u.hour:
        return u.hourangle
    if isinstance(unit, u.UnrecognizedUnit) and str(unit).lower().startswith("deg"):
        return u.deg
    if not unit.is_equivalent(u.deg):
        raise PrimaryBeamError(
            f"The column {name!r} is in {unit}, which is no angle. Give it in degrees."
        )
    return unit


def _degrees(table: Table, name: str, *, is_right_ascension: bool) -> Array:
    column = table[name]
    cells = [] if _holds_numbers(column) else _texts(column)
    if any(is_sexagesimal(cell) for cell in cells[:_ROWS_THAT_SHOW_THE_FORM]):
        degrees = [
            _sexagesimal_degrees(cell, row, name, is_right_ascension=is_right_ascension)
            for row, cell in enumerate(cells, start=1)
        ]
        return np.array(degrees)
    return np.asarray(_angle_unit(column, name).to(u.deg, numbers(column, name)))


def directions(table: Table, columns: Columns, frame: Frame) -> SkyCoord:
    """Return the rows' positions. ``frame`` is theirs unless the columns' names give one."""
    if len(columns.positions) == 1:
        return table[columns.positions[0]]
    longitude_name, latitude_name = columns.positions
    longitude = _degrees(table, longitude_name, is_right_ascension=columns.frame != "galactic")
    latitude = _degrees(table, latitude_name, is_right_ascension=False)
    if np.any(np.abs(latitude) > 90):
        raise PrimaryBeamError(
            f"The column {latitude_name!r} reaches {np.nanmax(np.abs(latitude)):g} degrees, "
            "so it is no latitude. Check the columns and their unit."
        )
    return SkyCoord(longitude, latitude, unit="deg", frame=columns.frame or frame.in_astropy())
