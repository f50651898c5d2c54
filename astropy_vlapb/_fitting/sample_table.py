"""Bringing a table of beam samples to standard names and units."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from .._errors import MAX_LISTED, PrimaryBeamError, listing, warn
from .._limits import MAX_ROWS, check_limit
from .._models.unit_handling import with_unit
from .._quantities import R_UNIT
from .._text.units import common_unit
from .._types import Array
from .headings import VALUES, heading_unit, sample_columns

if TYPE_CHECKING:
    from .._types import TableColumn

_SOUNDS_RELEVANT = re.compile(r"sig|err|std|freq|weight|flag", re.IGNORECASE)
_ASSUMED_UNITS = {"offset": "arcmin", "x": "arcmin", "y": "arcmin", "frequency": "GHz"}
_DECIBELS = (u.dB, u.dB(u.one))
_DECIBELS_PER_DECADE = {"power": 10, "voltage": 20}


class _Column(NamedTuple):
    """A column's numbers, and its unit if it states one."""

    values: Array
    unit: u.UnitBase | None


def check_size(count: int) -> None:
    """Refuse too many samples."""
    advice = "Thin them out, or take one channel of a cube with --channel (channel=)."
    check_limit(count, MAX_ROWS, "samples", advice)


def numbers_of(column: TableColumn, heading: str) -> Array:
    """Return a column's numbers, with NaN where it is masked."""
    try:
        values = np.array(getattr(column, "value", column), dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is None or values.ndim != 1:
        raise PrimaryBeamError(f"The column {heading!r} must hold one number in each row.")
    return np.where(getattr(column, "mask", False), np.nan, values)


def _unit_of(column: TableColumn, heading: str) -> u.UnitBase | None:
    unit = getattr(column, "unit", None)
    if isinstance(unit, u.UnrecognizedUnit):
        unit = common_unit(str(unit)) or unit
    return heading_unit(heading) if unit in (None, u.one) else unit


def _known_columns(table: Table) -> dict[str, _Column]:
    """Return the columns by their standard names, and warn of others that seem meant for use."""
    columns: dict[str, _Column] = {}
    other_headings = list(table.meta.get("other_headings", []))
    for heading, name in zip(table.colnames, sample_columns(table.colnames), strict=True):
        if name is None:
            other_headings.append(heading)
            continue
        unit = _unit_of(table[heading], heading)
        if name == "R" and unit is not None and unit.is_equivalent(u.arcmin):  # a radius
            name = "offset"
        if name in columns:
            raise PrimaryBeamError(f"Two columns give the {name}. Keep one of them.")
        columns[name] = _Column(numbers_of(table[heading], heading), unit)
    if doubtful := [heading for heading in other_headings if _SOUNDS_RELEVANT.search(heading)]:
        warn(
            f"Not used: {listing(doubtful)}. Error bars go under sigma, frequency under frequency."
        )
    return columns


def _position_names(columns: dict[str, _Column]) -> tuple[str, ...] | None:
    """Return the columns that place the samples. Offsets are of no use without a frequency."""
    preferences: list[tuple[str, ...]]
    if "frequency" in columns:
        preferences = [("x", "y"), ("offset",), ("R",)]
    else:
        preferences = [("R",), ("x", "y"), ("offset",)]
    return next((names for names in preferences if set(names) <= set(columns)), None)


def _convert(name: str, values: Array, unit: u.UnitBase, target: u.UnitBase) -> Array:
    try:
        return np.asarray(unit.to(target, values))
    except ValueError:
        raise PrimaryBeamError(
            f"The column {name} is in {unit}, but must be convertible to "
            f"{str(target) or 'a ratio'}."
        ) from None


@np.errstate(over="ignore")  # such a row is left out, with a warning
def _linear_values(name: str, columns: dict[str, _Column]) -> dict[str, Array]:
    """Return the power or voltage, and any sigma, as plain ratios."""
    log_per_decibel = np.log(10) / _DECIBELS_PER_DECADE[name]
    values = columns[name].values
    unit = columns[name].unit or u.one
    if unit in _DECIBELS:
        linear = np.exp(log_per_decibel * values)
    else:
        linear = _convert(name, values, unit, u.one)
    if "sigma" not in columns:
        return {name: linear}

    sigma, sigma_unit = columns["sigma"]
    if sigma_unit is None:
        sigma_unit = unit
        if unit != u.one:
            warn(f"sigma has no unit, so it is taken to be in {unit} like the {name}.")
    if sigma_unit in _DECIBELS:
        return {name: linear, "sigma": sigma * log_per_decibel * linear}
    return {name: linear, "sigma": _convert("sigma", sigma, sigma_unit, u.one)}


def _warn_of_assumed_units(used_names: Collection[str], columns: dict[str, _Column]) -> None:
    assumed = [
        f"{name} in {unit}"
        for name, unit in _ASSUMED_UNITS.items()
        if name in used_names and columns[name].unit is None
    ]
    if assumed:
        warn(
            f"No unit is given, so these are assumed: {listing(assumed)}. "
            "Put units in the headings."
        )


def _complete_rows(table: Table, columns: dict[str, Array]) -> Array:
    """Return which rows have a number in every column, and warn of the others."""
    is_finite = {name: np.isfinite(column) for name, column in columns.items()}
    if blank := [name for name in columns if not is_finite[name].any()]:
        raise PrimaryBeamError(f"There are no numbers under {listing(blank)}. Add the samples.")
    is_complete = np.all(list(is_finite.values()), axis=0)
    if is_complete.all():
        return np.asarray(is_complete)

    word = "line" if "lines" in table.meta else "row"
    row_names = np.array(table.meta.get("lines", range(len(table))))
    gaps = row_names[~is_complete]
    warn(
        f"Left out {gaps.size} row(s) with a blank or non-finite value: {word} "
        f"{listing(gaps[: MAX_LISTED + 1])}."
    )
    return np.asarray(is_complete)


def standard_table(table: Table, labels: Mapping[str, Array] | None = None) -> QTable:
    """Return samples under the standard names and units, without the rows that have gaps.

    The position comes first. Any labels, one for each row, are added as they are.
    """
    if not isinstance(table, Table):
        raise PrimaryBeamError(
            f"The samples must be an astropy table; got a {type(table).__name__}. "
            "For a file, use read_samples."
        )
    check_size(len(table))
    columns = _known_columns(table)
    value_name = next((name for name in VALUES if name in columns), None)
    position_names = _position_names(columns)
    if value_name is None or position_names is None:
        raise PrimaryBeamError(
            f"The columns are {listing(table.colnames)}. The samples need power (or voltage), "
            "and one of: R; offset; x and y. Overlaps have source, image and flux for the power."
        )

    standard = {}
    for name in position_names:
        target = R_UNIT if name == "R" else u.arcmin
        values, unit = columns[name]
        standard[name] = _convert(name, values, unit or target, target) * target
    if "frequency" in columns:  # which is converted last, since a gap in it would be refused
        standard["frequency"] = columns["frequency"].values
    standard |= _linear_values(value_name, columns)
    _warn_of_assumed_units(standard, columns)

    is_complete = _complete_rows(table, standard)
    samples = QTable({**standard, **(labels or {})})[is_complete]
    if "frequency" in columns:
        frequency = np.array(samples["frequency"]) * (columns["frequency"].unit or u.one)
        samples["frequency"] = with_unit("frequency", frequency)
    return samples
