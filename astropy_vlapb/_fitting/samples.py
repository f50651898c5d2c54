"""Tables of beam samples, in one standard form."""

import re
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from .._errors import PrimaryBeamError, listing, warn
from .._limits import MAX_ROWS, check_limit
from .._models.unit_handling import with_unit
from .._quantities import R_UNIT, to_gigahertz
from .._types import Array
from .headings import columns_of, heading_unit, parse_unit

_SOUNDS_RELEVANT = re.compile(r"sig|err|std|freq|weight|flag", re.IGNORECASE)


def memo_samples() -> QTable:
    """Return Table 1 of Napier & Rots (1982).

    Returns
    -------
    QTable
        Nine samples, with the columns ``R`` and ``power``.
    """
    power = [1.00, 0.98, 0.89, 0.73, 0.57, 0.41, 0.27, 0.14, 0.06]
    return QTable({"R": np.arange(0.0, 41, 5) * R_UNIT, "power": power})


def check_size(count: int) -> None:
    advice = "Thin them out, or take one channel of a cube with --channel (channel=)."
    check_limit(count, MAX_ROWS, "samples", advice)


def numbers_of(column: Any, heading: str) -> Array:
    """Return a column's numbers, with NaN where it is masked."""
    try:
        values = np.array(getattr(column, "value", column), dtype=float)
    except (TypeError, ValueError):
        values = np.empty((0, 0))
    if values.ndim != 1:
        raise PrimaryBeamError(f"The column {heading!r} must hold one number in each row.")
    return np.where(getattr(column, "mask", False), np.nan, values)


def _known_columns(table: Table) -> tuple[dict[str, Array], dict[str, Any]]:
    values, units, others = {}, {}, list(table.meta.get("other_headings", []))
    for heading, name in zip(table.colnames, columns_of(table.colnames), strict=True):
        if name is None:
            others.append(heading)
            continue
        unit = getattr(table[heading], "unit", None)
        if isinstance(unit, u.UnrecognizedUnit):
            unit = parse_unit(str(unit)) or unit
        unit = heading_unit(heading) if unit in (None, u.one) else unit
        if name == "R" and unit is not None and unit.is_equivalent(u.arcmin):
            name = "offset"
        if name in values:
            raise PrimaryBeamError(f"Two columns give the {name}. Keep one of them.")
        values[name], units[name] = numbers_of(table[heading], heading), unit
    if doubtful := [heading for heading in others if _SOUNDS_RELEVANT.search(heading)]:
        warn(
            f"Not used: {listing(doubtful)}. Error bars go under sigma, frequency under frequency."
        )
    return values, units


def _convert(name: str, values: Array, unit: Any, target: Any) -> Array:
    try:
        return np.asarray(unit.to(target, values))
    except ValueError:
        raise PrimaryBeamError(
            f"The column {name} is in {unit}, but must be convertible to "
            f"{str(target) or 'a ratio'}."
        ) from None


@np.errstate(over="ignore")  # such a row is left out, with a warning
def _linear_values(name: str, values: dict[str, Array], units: dict[str, Any]) -> dict[str, Array]:
    """Return the power or voltage, and its sigma, as plain ratios."""
    per_decibel = np.log(10) / (10 if name == "power" else 20)
    in_decibels = (u.dB, u.dB(u.one))
    unit = units[name] or u.one
    if unit in in_decibels:
        linear = {name: np.exp(per_decibel * values[name])}
    else:
        linear = {name: _convert(name, values[name], unit, u.one)}
    if "sigma" in values:
        if units["sigma"] is None and unit != u.one:
            warn(f"sigma has no unit, so it is taken to be in {unit} like the {name}.")
        sigma_unit = units["sigma"] or unit
        if sigma_unit in in_decibels:
            linear["sigma"] = values["sigma"] * per_decibel * linear[name]
        else:
            linear["sigma"] = _convert("sigma", values["sigma"], sigma_unit, u.one)
    return linear


def standard_table(table: Any, labels: dict[str, Array] | None = None) -> QTable:
    """Return samples under the standard names and units, without the rows that have gaps.

    Any labels, one for each row, are added as they are.
    """
    if not isinstance(table, Table):
        raise PrimaryBeamError(
            f"The samples must be an astropy table; got a {type(table).__name__}. "
            "For a file, use read_samples."
        )
    check_size(len(table))
    values, units = _known_columns(table)
    value = next((name for name in ("power", "voltage") if name in values), None)
    choices = [("x", "y"), ("offset",), ("R",)]
    choices = choices if "frequency" in values else choices[-1:] + choices[:-1]
    position = next((names for names in choices if set(names) <= set(values)), None)
    if value is None or position is None:
        raise PrimaryBeamError(
            f"The columns are {listing(table.colnames)}. The samples need power (or voltage), "
            "and one of: R; offset; x and y. Overlaps have source, image and flux for the power."
        )
    columns: dict[str, Any] = {}
    for name in position:
        target = R_UNIT if name == "R" else u.arcmin
        columns[name] = _convert(name, values[name], units[name] or target, target) * target
    if "frequency" in values:
        columns["frequency"] = values["frequency"]
    columns |= _linear_values(value, values, units)
    defaults = {"offset": "arcmin", "x": "arcmin", "y": "arcmin", "frequency": "GHz"}
    assumed = [f"{n} in {unit}" for n, unit in defaults.items() if n in columns and not units[n]]
    if assumed:
        warn(
            f"No unit is given, so these are assumed: {listing(assumed)}. "
            "Put units in the headings."
        )

    if blank := [name for name, column in columns.items() if not np.isfinite(column).any()]:
        raise PrimaryBeamError(f"There are no numbers under {listing(blank)}. Add the samples.")
    complete = np.all([np.isfinite(column) for column in columns.values()], axis=0)
    if not complete.all():
        word, numbers = ("line", table.meta["lines"]) if "lines" in table.meta else ("row", None)
        gaps = np.array(range(len(table)) if numbers is None else numbers)[~complete]
        warn(
            f"Left out {gaps.size} row(s) with a blank or non-finite value: {word} "
            f"{listing(gaps[:13])}."
        )
    standard = QTable(columns | (labels or {}))[complete]
    if "frequency" in columns:
        standard["frequency"] = with_unit(
            "frequency", np.array(standard["frequency"]) * (units["frequency"] or 1)
        )
    return standard


@dataclass(frozen=True)
class Samples:
    """Samples as arrays: arcmin, GHz and power. Samples of R stand at 1 GHz in ``stretch``."""

    x: Array
    y: Array
    stretch: Array  # R per arcmin
    ghz: Array | None
    power: Array
    sigma: Array | None
    kind: str  # "R", "offset" or "x"

    @classmethod
    def from_table(cls, table: Any, frequency: Any) -> "Samples":
        table = standard_table(table)
        kind, ones = table.colnames[0], np.ones(len(table))
        ghz = table["frequency"].value if "frequency" in table.colnames else None
        if frequency is not None:
            given = to_gigahertz(frequency)
            if given.size != 1 and given.shape != ones.shape:
                raise PrimaryBeamError(
                    f"Give one frequency, or one for each of {ones.size} samples."
                )
            if ghz is not None and not np.allclose(ghz, given, rtol=1e-4):
                raise PrimaryBeamError(
                    "The samples have their own frequencies, which differ from the one given. "
                    "Leave it out; to fit one channel of a cube, use --channel (channel=)."
                )
            ghz = given.ravel() * ones
        if ghz is None and kind != "R":
            raise PrimaryBeamError(
                "Offsets need a frequency. Add a frequency column, "
                "or give --frequency (frequency=)."
            )
        sigma = np.array(table["sigma"]) if "sigma" in table.colnames else None
        if sigma is not None and np.any(sigma <= 0):
            raise PrimaryBeamError(
                f"Every sigma must be positive; found {sigma.min():g}. Mend it or drop the column."
            )
        if "power" in table.colnames:
            power = np.array(table["power"])
        else:
            power = np.array(table["voltage"]) ** 2
            # The second term keeps a sample near the null from getting infinite weight.
            sigma = None if sigma is None else np.sqrt(4 * power * sigma**2 + 2 * sigma**4)
        y = table["y"].value if kind == "x" else 0 * ones
        stretch = ones if kind == "R" or ghz is None else ghz
        return cls(table[kind].value, y, stretch, ghz, power, sigma, kind)

    def __getitem__(self, rows: Array) -> "Samples":
        arrays = {key: value for key, value in vars(self).items() if isinstance(value, np.ndarray)}
        selected: dict[str, Any] = {key: value[rows] for key, value in arrays.items()}
        return replace(self, **selected)

    def r2(self, centre: Array) -> Array:
        return ((self.x - centre[0]) ** 2 + (self.y - centre[1]) ** 2) * self.stretch**2
