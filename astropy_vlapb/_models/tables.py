"""The shipped coefficient tables, and which of their rows serves a frequency."""

import csv
from functools import cache
from importlib.resources import files

import numpy as np

from .._quantities import Array

_TEXT_COLUMNS = {"band", "name", "sources", "note"}


@cache
def table(name: str) -> dict[str, Array]:
    """Return the columns of a table in the package's data folder."""
    lines = (files("astropy_vlapb") / "data" / f"{name}.csv").read_text("utf-8").splitlines()
    headings, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    return {
        heading: np.array(cells, dtype=str if heading in _TEXT_COLUMNS else float)
        for heading, *cells in zip(headings, *rows, strict=True)
    }


def coefficients(name: str) -> Array:
    """Return a table's a0 to a8, one column for each of its rows."""
    columns = table(name)
    ones = np.ones_like(columns["a2"])
    return np.array([ones, *(columns.get(f"a{order}", 0 * ones) for order in (2, 4, 6, 8))])


def settled_mhz(ghz: Array) -> Array:
    """Round to 1 Hz, so that a unit conversion cannot move a frequency over an edge or a tie."""
    return np.round(np.asarray(ghz) * 1000, 6)


def _first_band(inside: Array) -> Array:
    return np.where(inside.any(axis=-1), table("bands")["band"][inside.argmax(axis=-1)], "")


def receiver_band(ghz: Array) -> Array:
    """Return the name of each frequency's receiver band, or an empty string."""
    bands, mhz = table("bands"), settled_mhz(ghz)[..., None]
    return _first_band((bands["from"] <= mhz) & (mhz <= bands["to"]))


def casa_band(ghz: Array) -> Array:
    """Return the name of the band in which CASA keeps each frequency, or an empty string."""
    bands, mhz = table("bands"), settled_mhz(ghz)[..., None]
    return _first_band((bands["casa_from"] < mhz) & (mhz < bands["casa_to"]))


def perley2016_rows(ghz: Array, linear: bool) -> tuple[Array, Array, Array]:
    """Return the rows below and above each frequency, and the upper one's weight."""
    rows, mhz = table("perley2016"), settled_mhz(ghz)
    row_mhz = rows["frequency_mhz"]
    band = receiver_band(ghz) if linear else casa_band(ghz)
    first, last = np.zeros(mhz.shape, int), np.full(mhz.shape, len(row_mhz) - 1)
    for name in set(rows["band"]):
        own = np.flatnonzero(rows["band"] == name)
        first[band == name], last[band == name] = own[0], own[-1]
    above = np.searchsorted(row_mhz, mhz, side="right")
    lower, upper = np.clip(above - 1, first, last), np.clip(above, first, last)
    weight = (mhz - row_mhz[lower]) / np.where(
        upper > lower, row_mhz[upper] - row_mhz[lower], np.inf
    )
    blend = np.isin(band, rows["band"]) & linear
    nearest = np.where(weight >= 0.5, upper, lower)
    return np.where(blend, lower, nearest), np.where(blend, upper, nearest), weight * blend
