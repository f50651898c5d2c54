"""The shipped coefficient tables, and which of their rows serves a frequency."""

import csv
from collections.abc import Sequence
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from .._errors import warn
from .._types import Array
from .profiles import Airy, Polynomial

_TEXT_COLUMNS = {"band", "name", "sources", "note", "array", "sign"}
_MHZ_PER_GHZ = 1000
_REMEMBERED_FREQUENCIES = 256
NEAR_IN_FREQUENCY = 0.05  # as a fraction; neighbouring receivers overlap by about this
# CASA's Airy patterns end at 0.8564 degrees GHz.
_CASA_AIRY_END_R = 51.384


@cache
def table(name: str) -> dict[str, Array]:
    """Return the columns of a table in the package's data folder."""
    path = files("astropy_vlapb") / "data" / f"{name}.csv"
    lines = path.read_text("utf-8").splitlines()
    headings, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    columns = {}
    for heading, *cells in zip(headings, *rows, strict=True):
        columns[heading] = np.array(cells, dtype=str if heading in _TEXT_COLUMNS else float)
    return columns


def coefficients(name: str) -> Array:
    """Return a table's a0 to a8, one column for each of its rows. a0 is always 1."""
    columns = table(name)
    ones = np.ones_like(columns["a2"])
    higher_terms = [columns.get(heading, 0 * ones) for heading in ("a2", "a4", "a6", "a8")]
    return np.array([ones, *higher_terms])


def rounded_mhz(ghz: Array | float) -> Array:
    """Round to 1 Hz, so that a unit conversion cannot move a frequency over an edge or a tie."""
    return np.round(np.asarray(ghz) * _MHZ_PER_GHZ, decimals=6)


def _first_band(is_inside: Array) -> Array:
    """Return the name of the first band along the last axis that holds each frequency."""
    names = table("bands")["band"]
    return np.where(is_inside.any(axis=-1), names[is_inside.argmax(axis=-1)], "")


def receiver_band(ghz: Array) -> Array:
    """Return the name of each frequency's receiver band, or an empty string."""
    bands = table("bands")
    mhz = rounded_mhz(ghz)[..., None]
    return _first_band((bands["from"] <= mhz) & (mhz <= bands["to"]))


def casa_band(ghz: Array) -> Array:
    """Return the name of the band in which CASA keeps each frequency, or an empty string."""
    bands = table("bands")
    mhz = rounded_mhz(ghz)[..., None]
    return _first_band((bands["casa_from"] < mhz) & (mhz < bands["casa_to"]))


def _perley2016_rows(ghz: Array, *, linear: bool) -> tuple[Array, Array, Array]:
    """Return the rows below and above each frequency, and the upper one's weight."""
    rows = table("perley2016")
    row_mhz = rows["frequency_mhz"]
    mhz = rounded_mhz(ghz)
    band = receiver_band(ghz) if linear else casa_band(ghz)

    # A frequency keeps to the rows of its own band. Outside every band, any row may serve.
    first_row = np.zeros(mhz.shape, int)
    last_row = np.full(mhz.shape, len(row_mhz) - 1)
    for name in set(rows["band"]):
        rows_of_band = np.flatnonzero(rows["band"] == name)
        first_row[band == name] = rows_of_band[0]
        last_row[band == name] = rows_of_band[-1]

    above = np.searchsorted(row_mhz, mhz, side="right")
    lower = np.clip(above - 1, first_row, last_row)
    upper = np.clip(above, first_row, last_row)
    gap = np.where(upper > lower, row_mhz[upper] - row_mhz[lower], np.inf)
    weight = (mhz - row_mhz[lower]) / gap

    is_interpolated = np.isin(band, rows["band"]) & linear
    nearest = np.where(weight >= 0.5, upper, lower)
    return (
        np.where(is_interpolated, lower, nearest),
        np.where(is_interpolated, upper, nearest),
        np.where(is_interpolated, weight, 0.0),
    )


def perley2016_polynomial(ghz: Array, *, linear: bool) -> Polynomial:
    """Return the Jansky VLA's profile, between two rows or from the nearest."""
    lower, upper, weight = _perley2016_rows(ghz, linear=linear)
    terms = coefficients("perley2016")
    interpolated = terms[:, lower] + weight * (terms[:, upper] - terms[:, lower])
    return Polynomial.main_lobe(interpolated, inverse=False, limit=np.inf)


def perley2016_rates(ghz: Array, *, linear: bool) -> Array:
    """Return the coefficients' change per GHz, which is not to be changed."""
    if ghz.size == 1:  # as a fitter asks at every step
        return _remembered_rates(ghz.item(), linear).reshape(-1, *ghz.shape)
    return _rates(ghz, linear)


@lru_cache(maxsize=_REMEMBERED_FREQUENCIES)
def _remembered_rates(ghz: float, linear: bool) -> Array:
    return _rates(np.array(ghz), linear)


def _rates(ghz: Array, linear: bool) -> Array:
    lower, upper, _ = _perley2016_rows(ghz, linear=linear)
    terms = coefficients("perley2016")
    row_ghz = table("perley2016")["frequency_mhz"] / _MHZ_PER_GHZ
    gap = np.where(upper > lower, row_ghz[upper] - row_ghz[lower], np.inf)
    return (terms[:, upper] - terms[:, lower]) / gap


def band_polynomial(name: str, ghz: Array) -> Polynomial:
    """Return the fits of a table whose rows serve from ``from_ghz`` on, and out to ``max_r2``."""
    rows = table(name)
    profiles = Polynomial.main_lobe(coefficients(name), inverse=False, limit=rows["max_r2"] ** 0.5)
    row = np.searchsorted(rounded_mhz(rows["from_ghz"]), rounded_mhz(ghz), side="right") - 1
    row = np.maximum(row, 0)
    return Polynomial(profiles.coefficients[:, row], inverse=False, end=profiles.end[row])


def casa_airy(ghz: Array | float) -> Airy:
    """Return the Airy pattern of the first row whose band holds each frequency."""
    rows = table("casa_airy")
    mhz = rounded_mhz(ghz)[..., None]
    is_inside = (rounded_mhz(rows["from_ghz"]) < mhz) & (mhz < rounded_mhz(rows["to_ghz"]))
    row = is_inside.argmax(axis=-1)
    return Airy(rows["dish_m"][row], rows["blockage_m"][row], np.full(row.shape, _CASA_AIRY_END_R))


def span_of(ghz: Array | Sequence[float]) -> str:
    """Return one frequency, or the range of several, in words."""
    ends = sorted({np.min(ghz), np.max(ghz)})
    return " to ".join(f"{end:.6g}" for end in ends) + " GHz"


def ends_in_each_band(ghz: Array) -> tuple[float, ...]:
    """Return the lowest and the highest of some frequencies in each receiver band."""
    distinct = np.unique(ghz)
    bands = receiver_band(distinct)
    ends = {end for band in set(bands) for end in distinct[bands == band][[0, -1]].tolist()}
    return tuple(sorted(ends))


def warn_of_other_band(fitted_ghz: Sequence[float] | None, ghz: Array) -> None:
    """Warn if a refitted beam is used in a receiver band where it was not measured."""
    if not fitted_ghz:
        return
    fitted = np.array(fitted_ghz)
    ghz = np.ravel(ghz)
    shares_band = np.isin(receiver_band(ghz), [band for band in receiver_band(fitted) if band])
    is_near = np.isclose(ghz[:, None], fitted, rtol=NEAR_IN_FREQUENCY).any(axis=1)
    outside = ghz[~(shares_band | is_near | np.isnan(ghz))]
    if outside.size:
        warn(
            f"This beam was fitted at {span_of(fitted)}, but is used at {span_of(outside)}, in "
            "another receiver band. Each band has its own feed, so fluxes far from the centre may "
            "be tens of per cent off. Use a beam that was fitted in this band, or a published one."
        )


def warn_outside_bands(name: str, ghz: Array) -> None:
    """Warn if any frequency is outside every band that a table lists."""
    is_covered = np.isin(receiver_band(ghz), table(name)["band"])
    outside = np.asarray(ghz)[~is_covered]
    if not outside.size:
        return
    warn(
        f"{span_of(outside)} is outside every VLA receiver band that this beam covers, so the beam "
        "there is an extrapolation. Check the frequency and its unit, or choose another beam."
    )
