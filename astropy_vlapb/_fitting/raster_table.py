"""A raster's table, as people keep it, read into arrays."""

import re
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from .._errors import PrimaryBeamError, listing, warn
from .._limits import MAX_ROWS, check_limit
from .._quantities import to_gigahertz
from .._types import Array
from .headings import heading_unit, raster_columns
from .samples import numbers_of

_CROSS_HANDS = ("AC", "CA", "BD", "DB", "RL", "LR", "XY", "YX")
_FLAGS = dict.fromkeys(("", "0", "false", "f", "no", "n", "nan", "-"), False)
_FLAGS |= dict.fromkeys(("true", "t", "yes", "y", "x"), True)


def groups(*keys: Array) -> tuple[Array, Array]:
    """Return the first row of each distinct combination of keys, and each row's group."""
    first = group = np.zeros(len(keys[0]), int)
    for key in keys:
        values, code = np.unique(key, return_inverse=True)
        _, first, group = np.unique(
            group * len(values) + code, return_index=True, return_inverse=True
        )
    return first, group


@dataclass(frozen=True)
class Visibilities:
    time: Array
    first: Array
    second: Array
    correlator: Array
    x: Array
    y: Array
    ghz: Array
    amplitude: Array

    def __getitem__(self, rows: Array) -> "Visibilities":
        return Visibilities(**{name: values[rows] for name, values in vars(self).items()})

    def uses(self, antenna: str) -> Array:
        return (self.first == antenna) | (self.second == antenna)

    @property
    def antennas(self) -> Array:
        return np.union1d(self.first, self.second)

    @property
    def on_axis(self) -> Array:
        return (self.x == 0) & (self.y == 0)

    def points(self) -> tuple[Array, Array]:
        return groups(self.ghz, self.y, self.x)


def labels(column: Any) -> Array:
    """Return cells as text, with "" where they are masked. 1.0 and 01 are the same label as 1."""
    distinct, which = np.unique(np.asarray(column).astype(str), return_inverse=True)
    plain = [re.sub(r"^0*(\d+)(?:[.,]0*)?$", r"\1", text.strip()) for text in distinct]
    return np.where(getattr(column, "mask", False), "", np.array(plain, dtype=str)[which])


def _flagged(column: Any) -> Array:
    distinct, which = np.unique(np.char.lower(labels(column)), return_inverse=True)
    if odd := [
        text
        for text in distinct.tolist()
        if text not in _FLAGS and not re.fullmatch(r"-?[\d.]+", text)
    ]:
        raise PrimaryBeamError(f"The raster's flag holds {odd[0]!r}. Use 1 or 0, or True or False.")
    return np.array([_FLAGS.get(text, True) for text in distinct], bool)[which]


def _time(text: str) -> float:
    """Return a number as it is, a date in days, and a time of day in days."""
    text = text.replace(",", ".").removesuffix("Z")
    if clock := re.fullmatch(r"(?:(\d+)[/ ])?(\d+):(\d+)(?::([\d.]+))?", text):
        return float(
            np.dot([float(part or 0) for part in clock.groups()], [86400, 3600, 60, 1]) / 86400
        )
    if re.match(r"\d{4}[-/]\d\d[-/]\d\d", text):
        date = text[:10].replace("/", "-") + "T" * (len(text) > 10) + text[11:]
        return float((np.datetime64(date) - np.datetime64("2000-01-01")) / np.timedelta64(1, "D"))
    return float(text or "nan")


def _times(column: Any) -> Array:
    if isinstance(column, Time):
        return np.where(column.mask, np.nan, np.asarray(column.mjd))
    if np.asarray(column).dtype.kind in "iuf":
        return numbers_of(column, "time")
    distinct, which = np.unique(labels(column), return_inverse=True)
    try:
        return np.array([_time(text) for text in distinct.tolist()])[which]
    except ValueError as error:
        raise PrimaryBeamError(
            f"The raster's time must be numbers, or like 2020-01-31T12:00:00 ({error})."
        ) from None


def _named_columns(table: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the columns and their headings, by their standard names."""
    names = table.colnames if isinstance(table, Table) else []
    headings = {c: heading for heading, c in zip(names, raster_columns(names), strict=True) if c}
    columns = {name: table[heading] for name, heading in headings.items()}
    for column in columns.values():
        check_limit(len(column), MAX_ROWS, "raster rows", "Average each scan's integrations.")
    if "baseline" in columns and "antenna1" not in columns:
        pairs = [re.split(r"\s*[-&]\s*", label or "-") for label in labels(columns["baseline"])]
        if any(len(pair) != 2 for pair in pairs):
            raise PrimaryBeamError("Write each baseline as two antennas, like '3-12' or '3&12'.")
        columns["antenna1"], columns["antenna2"] = np.array(pairs).reshape(-1, 2).T
    needed = ("time", "antenna1", "antenna2", "correlator", "x", "y", "amplitude")
    if missing := [name for name in needed if name not in columns]:
        raise PrimaryBeamError(
            f"The raster must be a table with the columns {listing(needed)}; "
            f"it lacks {listing(missing)}."
        )
    return columns, headings


def read_fringes(table: Any) -> Visibilities:
    """Return the unflagged parallel-hand cross-correlations, in time order."""
    columns, headings = _named_columns(table)

    def quantity(name: str, unit: u.UnitBase) -> u.Quantity:
        own = getattr(columns[name], "unit", None) or heading_unit(headings[name])
        if own is None:
            warn(f"The raster's {name} has no unit, so {unit} is assumed.")
        elif not own.is_equivalent(unit, u.spectral()):
            raise PrimaryBeamError(
                f"The raster's {name} is in {own}. Give it in a unit like {unit}."
            )
        return numbers_of(columns[name], name) * (own or unit)

    first, second = np.sort([labels(columns["antenna1"]), labels(columns["antenna2"])], axis=0)
    x, y = (quantity(name, u.arcmin).to_value(u.arcmin).round(9) + 0.0 for name in "xy")
    time, correlator = _times(columns["time"]), np.char.upper(labels(columns["correlator"]))
    amplitude, ghz = numbers_of(columns["amplitude"], "amplitude"), np.zeros(len(x))
    good = np.isfinite(time + x + y + amplitude) & (first != "") & (correlator != "")
    if "flag" in columns:
        good &= ~_flagged(columns["flag"])
    if "frequency" in columns:
        frequency = quantity("frequency", u.GHz)
        good &= ~np.isnan(frequency)
        ghz[good] = to_gigahertz(frequency[good])
    wanted = (first != second) & ~np.isin(correlator, _CROSS_HANDS)
    if left_out := np.sum(good & ~wanted):
        warn(f"Left out {left_out} row(s) of autocorrelations or cross-hand correlators.")
    fringes = Visibilities(time, first, second, correlator, x, y, ghz, amplitude)[good & wanted]
    return fringes[np.argsort(fringes.time, kind="stable")]
