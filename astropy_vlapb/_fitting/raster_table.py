"""A raster's table, as people keep it, read into arrays."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from .._errors import PrimaryBeamError, listing, warn
from .._limits import MAX_ROWS, check_limit
from .._quantities import to_gigahertz
from .._types import Array
from .grouping import groups
from .headings import heading_unit, raster_columns
from .sample_table import numbers_of

if TYPE_CHECKING:
    from .._types import TableColumn

_NEEDED_COLUMNS = ("time", "antenna1", "antenna2", "correlator", "x", "y", "amplitude")
# In the old VLA's names for its IFs, and by polarisation.
_CROSS_CORRELATIONS = ("AC", "CA", "BD", "DB", "RL", "LR", "XY", "YX")
_NOT_FLAGGED = ("", "0", "false", "f", "no", "n", "nan", "-")
_FLAGGED = ("true", "t", "yes", "y", "x")
_WHOLE_NUMBER = re.compile(r"^0*(\d+)(?:[.,]0*)?$")
_CLOCK_TIME = re.compile(r"(?:(\d+)[/ ])?(\d+):(\d+)(?::([\d.]+))?")  # as AIPS's 0/12:30:05
_DATE_AND_TIME = re.compile(r"(?P<date>\d{4}[-/]\d\d[-/]\d\d)(?:.(?P<time>.*))?")
_SECONDS_PER_DAY = 86400
_SECONDS_IN_CLOCK_FIELDS = (_SECONDS_PER_DAY, 3600, 60, 1)
_OFFSET_DECIMALS = 9  # so that one point of the raster stays one, whatever unit it came through


@dataclass(frozen=True, kw_only=True)
class Visibilities:
    """A raster's amplitudes, with one element of each array for each integration."""

    time: Array
    antenna1: Array  # the first of the two in sorted order
    antenna2: Array
    correlator: Array
    x: Array
    y: Array
    ghz: Array  # 0 if it is not known
    amplitude: Array

    def __getitem__(self, rows: Array) -> Visibilities:
        return Visibilities(**{name: values[rows] for name, values in vars(self).items()})

    def uses(self, antenna: str) -> Array:
        """Return which rows are on a baseline to an antenna."""
        return (self.antenna1 == antenna) | (self.antenna2 == antenna)

    @property
    def antennas(self) -> Array:
        return np.union1d(self.antenna1, self.antenna2)

    @property
    def on_axis(self) -> Array:
        return (self.x == 0) & (self.y == 0)

    def points(self) -> tuple[Array, Array]:
        """Return the first row at each point of the raster, and each row's point."""
        return groups(self.ghz, self.y, self.x)


def labels(column: TableColumn) -> Array:
    """Return cells as text, with "" where they are masked. 1.0 and 01 are the same label as 1."""
    distinct, which = np.unique(np.asarray(column).astype(str), return_inverse=True)
    plain = np.array([_WHOLE_NUMBER.sub(r"\1", text.strip()) for text in distinct], dtype=str)
    return np.where(getattr(column, "mask", False), "", plain[which])


def _is_flag(text: str) -> bool:
    if text in _NOT_FLAGGED:
        return False
    if text in _FLAGGED or re.fullmatch(r"-?[\d.]+", text):
        return True
    raise PrimaryBeamError(f"The raster's flag holds {text!r}. Use 1 or 0, or True or False.")


def _flagged(column: TableColumn) -> Array:
    distinct, which = np.unique(np.char.lower(labels(column)), return_inverse=True)
    return np.array([_is_flag(text) for text in distinct.tolist()], bool)[which]


def _time(text: str) -> float:
    """Return a number as it is, and a date or a time of day in days."""
    text = text.replace(",", ".").removesuffix("Z")
    if clock := _CLOCK_TIME.fullmatch(text):
        fields = [float(field or 0) for field in clock.groups()]
        return float(np.dot(fields, _SECONDS_IN_CLOCK_FIELDS) / _SECONDS_PER_DAY)
    if match := _DATE_AND_TIME.fullmatch(text):
        iso = match["date"].replace("/", "-")
        if match["time"] is not None:
            iso += f"T{match['time']}"
        return float((np.datetime64(iso) - np.datetime64("2000-01-01")) / np.timedelta64(1, "D"))
    return float(text or "nan")


def _times(column: TableColumn) -> Array:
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


def _antennas_of_baselines(column: TableColumn) -> Array:
    """Return the first and the second antenna of each baseline."""
    pairs = [re.split(r"\s*[-&]\s*", label or "-") for label in labels(column)]
    if any(len(pair) != 2 for pair in pairs):
        raise PrimaryBeamError("Write each baseline as two antennas, like '3-12' or '3&12'.")
    return np.array(pairs).reshape(-1, 2).T


def _named_columns(table: Table) -> tuple[dict[str, TableColumn], dict[str, str]]:
    """Return the columns and their headings, by their standard names."""
    all_headings = table.colnames if isinstance(table, Table) else []
    pairs = zip(raster_columns(all_headings), all_headings, strict=True)
    headings = {name: heading for name, heading in pairs if name}
    columns = {name: table[heading] for name, heading in headings.items()}
    if columns:
        check_limit(len(table), MAX_ROWS, "raster rows", "Average each scan's integrations.")
    if "baseline" in columns and "antenna1" not in columns:
        columns["antenna1"], columns["antenna2"] = _antennas_of_baselines(columns["baseline"])
    if missing := [name for name in _NEEDED_COLUMNS if name not in columns]:
        raise PrimaryBeamError(
            f"The raster must be a table with the columns {listing(_NEEDED_COLUMNS)}; "
            f"it lacks {listing(missing)}."
        )
    return columns, headings


def _quantity(column: TableColumn, heading: str, name: str, usual_unit: u.UnitBase) -> u.Quantity:
    unit = getattr(column, "unit", None) or heading_unit(heading)
    if unit is None:
        warn(f"The raster's {name} has no unit, so {usual_unit} is assumed.")
        unit = usual_unit
    elif not unit.is_equivalent(usual_unit, u.spectral()):
        raise PrimaryBeamError(
            f"The raster's {name} is in {unit}. Give it in a unit like {usual_unit}."
        )
    return numbers_of(column, name) * unit


def _arcmin(column: TableColumn, heading: str, name: str) -> Array:
    arcmin = _quantity(column, heading, name, u.arcmin).to_value(u.arcmin)
    return np.asarray(arcmin.round(_OFFSET_DECIMALS) + 0.0)  # adding zero turns -0 into 0


def read_visibilities(table: Table) -> Visibilities:
    """Return the unflagged parallel correlations between different antennas, in time order."""
    columns, headings = _named_columns(table)
    antenna1, antenna2 = np.sort([labels(columns["antenna1"]), labels(columns["antenna2"])], axis=0)
    x = _arcmin(columns["x"], headings["x"], "x")
    y = _arcmin(columns["y"], headings["y"], "y")
    time = _times(columns["time"])
    correlator = np.char.upper(labels(columns["correlator"]))
    amplitude = numbers_of(columns["amplitude"], "amplitude")

    is_good = np.isfinite(time + x + y + amplitude) & (antenna1 != "") & (correlator != "")
    if "flag" in columns:
        is_good &= ~_flagged(columns["flag"])
    ghz = np.zeros(len(table))
    if "frequency" in columns:
        frequency = _quantity(columns["frequency"], headings["frequency"], "frequency", u.GHz)
        is_good &= ~np.isnan(frequency)
        ghz[is_good] = to_gigahertz(frequency[is_good])
    measures_power = (antenna1 != antenna2) & ~np.isin(correlator, _CROSS_CORRELATIONS)
    if n_left_out := np.sum(is_good & ~measures_power):
        warn(f"Left out {n_left_out} row(s) of autocorrelations or cross-hand correlators.")

    visibilities = Visibilities(
        time=time,
        antenna1=antenna1,
        antenna2=antenna2,
        correlator=correlator,
        x=x,
        y=y,
        ghz=ghz,
        amplitude=amplitude,
    )[is_good & measures_power]
    return visibilities[np.argsort(visibilities.time, kind="stable")]
