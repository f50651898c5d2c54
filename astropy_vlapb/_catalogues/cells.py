"""A catalogue's columns as numbers and as directions."""

import re
from contextlib import suppress
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from .._errors import PrimaryBeamError
from .._observation.frames import Frame
from .._text.tables import MISSING, NUMBER, Numbers
from .._types import Array
from .columns import Columns

_SEPARATORS = r"[:hdms\u00b0\u2032\u2033'\"\s]+"
_SEXAGESIMAL = re.compile(
    rf"([+-]?)\s*(\d+)(?:(\.)(?=\d+\.)|({_SEPARATORS}))(\d+)"  # the sign, whole, mark and minutes
    rf"(?:(?(3)\.|{_SEPARATORS})([\d.]+)|(\.\d*))?[ms'\"\s\u2032\u2033]*"  # seconds, or a fraction
)


def unit_of(column: Any, name: str) -> u.UnitBase | None:
    """Return a column's own unit, or the one in brackets in its name."""
    if (unit := getattr(column, "unit", None)) is not None and str(unit):
        return unit
    stated = re.search(r"[(\[]([^)\]]+)[)\]]$", name)
    unit = (
        u.Unit(re.sub("(?i)^degrees?$", "deg", stated[1]), parse_strict="silent")
        if stated
        else None
    )
    return None if isinstance(unit, u.UnrecognizedUnit) else unit


def _texts(column: Any) -> list[str]:
    cells = np.where(getattr(column, "mask", False), "", np.asarray(column).astype(str))
    return [cell.strip().replace("\u2212", "-") for cell in cells.tolist()]


def numbers(column: Any, name: str) -> Array:
    """Return a column's numbers, with NaN where it is masked or blank."""
    values = np.asarray(getattr(column, "unmasked", column))
    if values.ndim != 1:
        raise PrimaryBeamError(f"The column {name!r} must hold one number in each row.")
    if values.dtype.kind in "iuf":
        return np.where(getattr(column, "mask", False), np.nan, values.astype(float))
    number = Numbers()
    for row, cell in enumerate(texts := _texts(column), start=1):
        if not (MISSING.fullmatch(cell) or NUMBER.fullmatch(cell.lstrip("'"))):
            raise PrimaryBeamError(
                f"Row {row} has {cell[:40]!r} under {name!r}, which is not a number. Mend or empty "
                "it."
            )
    return np.array([number(cell, row, name) for row, cell in enumerate(texts, start=1)], float)


def _sexagesimal(cell: str, row: int, name: str, is_ra: bool) -> float:
    if MISSING.fullmatch(cell):
        return np.nan
    if match := _SEXAGESIMAL.fullmatch(cell.lstrip("'")):
        sign, whole, dot, mark, minutes, seconds, fraction = match.groups()
        with suppress(ValueError):
            parts = float(whole), float(minutes + (fraction or "")), float(seconds or 0)
            factor = 15 if is_ra and (dot or mark)[0] not in "d\u00b0" else 1
            degrees = factor * (parts[0] + parts[1] / 60 + parts[2] / 3600)
            # A dotted right ascension is degrees in CASA, and often hours elsewhere.
            if parts[1] < 60 and parts[2] <= 60 and degrees <= 360 and not (is_ra and dot):
                return -degrees if sign == "-" else degrees
    raise PrimaryBeamError(
        f"Row {row} has {cell[:40]!r} under {name!r}, which is not a clear angle. Use degrees, or "
        "text like 10:00:05.5 and +29:47:05."
    )


def _degrees(table: Table, name: str, is_ra: bool) -> Array:
    column = table[name]
    if np.asarray(getattr(column, "unmasked", column)).dtype.kind not in "iuf":
        texts = _texts(column)
        if any(map(_SEXAGESIMAL.fullmatch, texts[:100])):
            return np.array(
                [_sexagesimal(cell, row, name, is_ra) for row, cell in enumerate(texts, 1)]
            )
    unit = unit_of(column, name) or u.deg
    unit = u.hourangle if unit == u.hour else unit
    if isinstance(unit, u.UnrecognizedUnit) and str(unit).lower().startswith("deg"):
        unit = u.deg
    if not unit.is_equivalent(u.deg):
        raise PrimaryBeamError(
            f"The column {name!r} is in {unit}, which is no angle. Give it in degrees."
        )
    return np.asarray(unit.to(u.deg, numbers(column, name)))


def directions(table: Table, columns: Columns, frame: Frame) -> Any:
    """Return the rows' positions. ``frame`` is theirs unless the columns' names give one."""
    if len(columns.positions) == 1:
        return table[columns.positions[0]]
    longitude = _degrees(table, columns.positions[0], columns.frame != "galactic")
    latitude = _degrees(table, columns.positions[1], False)
    if np.any(np.abs(latitude) > 90):
        raise PrimaryBeamError(
            f"The column {columns.positions[1]!r} reaches {np.nanmax(np.abs(latitude)):g} degrees, "
            "so it is no latitude. Check the columns and their unit."
        )
    return SkyCoord(longitude, latitude, unit="deg", frame=columns.frame or frame.in_astropy())
