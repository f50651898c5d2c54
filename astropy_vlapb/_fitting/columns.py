"""What the columns of a table of measurements hold, under standard names and units.

There are three kinds of table: samples of the beam, a raster, and sources in overlapping pointings.
Each has standard names for its columns, which the functions here give for a list of headings.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from .._beams.parameters import with_unit
from .._errors import MAX_LISTED, PrimaryBeamError, listing, warn
from .._io.columns import check_understood, numbers, split_heading, unit_of
from .._limits import MAX_ROWS, check_limit
from .._quantities import R_UNIT
from .._types import Array

POSITIONS = ("R", "offset", "x", "y")
VALUES = ("power", "voltage")


def _by_word(words_of: dict[str, str]) -> dict[str, str]:
    """Turn each standard name's words into each word's standard name."""
    return {word: name for name, words in words_of.items() for word in words.split()}


_SAMPLE_COLUMNS = _by_word(
    {
        "R": "r",
        "offset": "offset",
        "x": "x",
        "y": "y",
        "power": "power p",
        "voltage": "voltage",
        "power_v": "powerv stokesv",
        "parallactic_angle": "parallacticangle parang",
        "sigma": "sigma error err uncertainty \N{GREEK SMALL LETTER SIGMA}",
        "frequency": "frequency freq",
    }
)
# These may mean something else, so they count only where no surer heading does their job.
_LOOSE_SAMPLE_COLUMNS = _by_word(
    {
        "x": "az azimuth azoffset daz xel dx xoffset",
        "y": "el elevation eloffset del dy yoffset",
        "offset": "radius distance separation angle theta",
        "power": "gain response beam pb",
    }
)
_RASTER_COLUMNS = _by_word(
    {
        "time": "time",
        "antenna1": "antenna1 ant1",
        "antenna2": "antenna2 ant2",
        "baseline": "baseline",
        "correlator": "correlator corr",
        "amplitude": "amplitude amp",
        "flag": "flag",
    }
)
_OVERLAP_COLUMNS = _by_word(
    {
        "source": "source",
        "image": "image pointing",
        "flux": "flux",
        "bandwidth": "bandwidth",
        "sigma": "fluxerr fluxerror eflux",
    }
)


def known_unit_of(table: Table, heading: str) -> u.UnitBase | None:
    """Return the unit of an offset, a frequency or a power, and refuse one that is not known."""
    unit = unit_of(table, heading)
    check_understood(unit, heading, "deg, arcmin, arcsec, MHz, GHz, dB or %")
    return unit


def _as_one_word(text: str) -> str:
    return re.sub(r"[\s_]", "", text.lower())


def _word_of(heading: str) -> str:
    name, _ = split_heading(heading)
    return _as_one_word(name)


def sample_columns(headings: list[str]) -> list[str | None]:
    """Return the column of samples that each heading names, if any."""
    words = [_word_of(heading) for heading in headings]
    filled = {_SAMPLE_COLUMNS[word] for word in words if word in _SAMPLE_COLUMNS}
    # A lone x or y still needs its partner, which may have a loose name such as "el".
    lacks_partner = ("x" in filled) != ("y" in filled)
    if filled.intersection(POSITIONS) and not lacks_partner:
        filled.update(POSITIONS)
    if filled.intersection(VALUES):
        filled.update(VALUES)

    gaps = {word: name for word, name in _LOOSE_SAMPLE_COLUMNS.items() if name not in filled}
    return [_SAMPLE_COLUMNS.get(word) or gaps.get(word) for word in words]


def raster_columns(headings: list[str]) -> list[str | None]:
    """Return the column of a raster that each heading names, if any."""
    columns = []
    for heading, as_sample in zip(headings, sample_columns(headings), strict=True):
        # The whole heading comes first, or the 1 in "antenna 1" would pass for a unit.
        column = _RASTER_COLUMNS.get(_as_one_word(heading)) or _RASTER_COLUMNS.get(
            _word_of(heading)
        )
        if column is None and as_sample in ("x", "y", "frequency"):
            column = as_sample
        columns.append(column)
    return columns


def overlap_columns(headings: list[str]) -> list[str | None]:
    """Return the column of a table of overlaps that each heading names, if any."""
    pairs = zip(headings, sample_columns(headings), strict=True)
    return [_OVERLAP_COLUMNS.get(_word_of(heading), as_sample) for heading, as_sample in pairs]


def names_samples(headings: list[str]) -> bool:
    """Return whether headings name both a position and a value."""
    columns = set(sample_columns(headings))
    return bool(columns.intersection(POSITIONS) and columns.intersection(VALUES))


def names_overlaps(headings: list[str]) -> bool:
    return {"source", "flux"} <= set(overlap_columns(headings)) and not names_samples(headings)


def names_raster(headings: list[str]) -> bool:
    columns = set(raster_columns(headings))
    is_raster = "amplitude" in columns and bool(columns & {"antenna1", "baseline"})
    return is_raster and not names_samples(headings)


# --- Bringing a table of beam samples to standard names and units.

_SOUNDS_RELEVANT = re.compile(r"sig|err|std|freq|weight|flag", re.IGNORECASE)
_ASSUMED_UNITS = {"offset": "arcmin", "x": "arcmin", "y": "arcmin", "frequency": "GHz"}
_ASSUMED_UNITS["parallactic_angle"] = "deg"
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


def _known_columns(table: Table) -> dict[str, _Column]:
    """Return the columns by their standard names, and warn of others that seem meant for use."""
    columns: dict[str, _Column] = {}
    other_headings = list(table.meta.get("other_headings", []))
    for heading, name in zip(table.colnames, sample_columns(table.colnames), strict=True):
        if name is None:
            other_headings.append(heading)
            continue
        unit = known_unit_of(table, heading)
        if name == "R" and unit is not None and unit.is_equivalent(u.arcmin):  # a radius
            name = "offset"
        if name in columns:
            raise PrimaryBeamError(f"Two columns give the {name}. Keep one of them.")
        is_a_track_in_each_row = name == "parallactic_angle" and np.ndim(table[heading]) == 2
        values = (
            np.array(table[heading], float)
            if is_a_track_in_each_row
            else numbers(table[heading], heading)
        )
        columns[name] = _Column(values, unit)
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


def _unit_of_v(stated: u.UnitBase | None, of_power: u.UnitBase | None) -> u.UnitBase:
    if stated is None and of_power == u.percent:
        warn("power_v has no unit, so it is taken to be in % like the power.")
        return u.percent
    return stated or u.one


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
    is_finite = {
        name: np.isfinite(column).all(axis=tuple(range(1, np.ndim(column))))
        for name, column in columns.items()
    }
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
    if "parallactic_angle" in columns:
        angles, unit = columns["parallactic_angle"]
        standard["parallactic_angle"] = (
            _convert("parallactic_angle", angles, unit or u.deg, u.deg) * u.deg
        )
    _warn_of_assumed_units(standard, columns)

    is_complete = _complete_rows(table, standard)
    if "power_v" in columns:  # in which a gap leaves a sample its Stokes I
        of_v, unit = columns["power_v"]
        standard["power_v"] = _convert(
            "power_v", of_v, _unit_of_v(unit, columns[value_name].unit), u.one
        )
    samples = QTable({**standard, **(labels or {})})[is_complete]
    if "frequency" in columns:
        frequency = np.array(samples["frequency"]) * (columns["frequency"].unit or u.one)
        samples["frequency"] = with_unit("frequency", frequency, u.GHz)
    return samples
