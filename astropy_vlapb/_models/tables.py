"""The shipped coefficient tables, and which of their rows serves a frequency."""

import csv
from functools import cache
from importlib.resources import files

import numpy as np

from .._quantities import Array
from .profiles import Airy, Polynomial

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


def settled_mhz(ghz: Array | float) -> Array:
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


def perley2016_polynomial(ghz: Array, linear: bool) -> Polynomial:
    lower, upper, weight = perley2016_rows(ghz, linear)
    terms = coefficients("perley2016")
    blended = terms[:, lower] + weight * (terms[:, upper] - terms[:, lower])
    return Polynomial.main_lobe(blended, False, np.inf)


def perley2016_rates(ghz: Array, linear: bool) -> Array:
    """Return the coefficients' change per GHz."""
    lower, upper, _ = perley2016_rows(ghz, linear)
    terms, row_ghz = coefficients("perley2016"), table("perley2016")["frequency_mhz"] / 1000
    gap = np.where(upper > lower, row_ghz[upper] - row_ghz[lower], np.inf)
    return (terms[:, upper] - terms[:, lower]) / gap


def band_polynomial(name: str, ghz: Array) -> Polynomial:
    """Return the fits of a table whose rows serve from ``from_ghz`` on, and out to ``max_r2``."""
    rows = table(name)
    fits = Polynomial.main_lobe(coefficients(name), False, rows["max_r2"] ** 0.5)
    row = np.searchsorted(settled_mhz(rows["from_ghz"]), settled_mhz(ghz), side="right") - 1
    row = np.maximum(row, 0)
    return Polynomial(fits.coefficients[:, row], False, fits.end[row])


def casa_airy(ghz: Array | float) -> Airy:
    rows, mhz = table("casa_airy"), settled_mhz(ghz)[..., None]
    low, high = settled_mhz(rows["from_ghz"]), settled_mhz(rows["to_ghz"])
    row = ((low < mhz) & (mhz < high)).argmax(axis=-1)
    return Airy(rows["dish_m"][row], rows["blockage_m"][row], np.full(row.shape, 51.384))


def band_notes(name: str, ghz: Array) -> list[str]:
    """Return one note if any frequency is outside every band that a table lists."""
    stray = np.asarray(ghz)[~np.isin(receiver_band(ghz), table(name)["band"])]
    if not stray.size:
        return []
    span = " to ".join(f"{value:.6g}" for value in sorted({stray.min(), stray.max()}))
    return [
        f"{span} GHz is outside every VLA receiver band that this beam covers, so the beam "
        "there is an extrapolation. Check the frequency and its unit, or choose another beam."
    ]
