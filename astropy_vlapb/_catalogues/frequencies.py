"""The frequencies that a catalogue gives: for all its rows, for each row, or for each flux."""

import re
from collections import Counter

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._errors import PrimaryBeamError, listing
from .._images.header import ImageHeader
from .._observation.spectral import rest_hz
from .._text.units import spectral_unit
from .._types import Array
from .cells import numbers
from .columns import channel_frequency_column
from .request import bare, by_bare_name
from .units import check_understood, unit_of

# Bare names, as SoFiA, Selavy, WSClean and Tigger write them.
_USUAL_NAMES = (
    *("freq", "frequency", "freqhz", "freqmhz", "freqghz"),
    *("vrad", "vopt", "referencefrequency", "freq0"),
)
_DOPPLER = {"vrad": u.doppler_radio, "vopt": u.doppler_optical}
# The VLA's bands span under three decades, so a number shows which of these units it is in.
_LOWEST_GHZ = 0.0505
_HIGHEST_GHZ = 50.5
_LIKELY_UNITS = (u.Hz, u.MHz, u.GHz)
_FREQUENCY_IN_NAME = re.compile(r"(?<![\d.])(\d+\.?\d*)[ _]?([MG]Hz)", re.IGNORECASE)


def usual_frequency_column(table: Table) -> str | None:
    name_for = by_bare_name(table.colnames)
    return next((name_for[name] for name in _USUAL_NAMES if name in name_for), None)


def _likely_unit(values: Array, name: str) -> u.UnitBase:
    for unit in _LIKELY_UNITS:
        if _LOWEST_GHZ <= unit.to(u.GHz, np.nanmedian(values)) < _HIGHEST_GHZ:
            return unit
    raise PrimaryBeamError(
        f"The column {name!r} has no unit, and is no frequency of the VLA in Hz, MHz or GHz. Give "
        "it a unit, or give the frequency with --frequency (frequency=)."
    )


def column_ghz(table: Table, name: str, header: ImageHeader | None) -> Array:
    """Return a column as frequencies, with NaN where a row has none."""
    values = numbers(table[name], name)
    unit = unit_of(table[name], name)
    check_understood(unit, name, "Hz or GHz")
    equivalencies = u.spectral()
    if bare(name) in _DOPPLER and header and rest_hz(header) > 0:
        equivalencies = _DOPPLER[bare(name)](rest_hz(header) * u.Hz)
    else:
        values = np.where((values > 0) & np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        return values
    try:
        ghz = (unit or _likely_unit(values, name)).to(u.GHz, values, equivalencies)
    except u.UnitsError:
        raise PrimaryBeamError(
            f"The column {name!r} is in {unit}, which is no frequency. Convert it, or give one "
            "frequency with --frequency (frequency=). A velocity must be called v_rad or v_opt, "
            "and needs an image with a rest frequency."
        ) from None
    return np.where(ghz > 0, ghz, np.nan)


def _ghz_in_name(name: str) -> float | None:
    match = _FREQUENCY_IN_NAME.search(name)
    if match is None:
        return None
    return u.Quantity(float(match[1]), spectral_unit(match[2])).to_value(u.GHz).item() or None


def own_ghz_of_fluxes(table: Table, fluxes: list[str]) -> tuple[dict[str, Array], list[str]]:
    """Return the frequencies of the fluxes that are each of one channel, and any doubt."""
    own = {}
    for flux in fluxes:
        if column := channel_frequency_column(table.colnames, flux):
            own[flux] = column_ghz(table, column, header=None)
    in_names = {flux: _ghz_in_name(flux) for flux in fluxes if flux not in own}
    # A lone S_1.4GHz only names the band.
    if len(set(in_names.values()) - {None}) > 1:
        own |= {flux: np.full(len(table), ghz) for flux, ghz in in_names.items() if ghz}

    stems = {flux: re.sub(r"\d+", "#", bare(flux)) for flux in fluxes if flux not in own}
    counts = Counter(stems.values())
    numbered = [flux for flux, stem in stems.items() if "#" in stem and counts[stem] > 1]
    if not numbered:
        return own, []
    return own, [
        f"The fluxes {listing(numbered)} are all corrected at one frequency. If each is of its own "
        "channel, they are wrong. Put each one's frequency in its name, as in S_1200MHz, or "
        "correct them one at a time with --frequency (frequency=)."
    ]
