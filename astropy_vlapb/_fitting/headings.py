"""What a column's heading says: which quantity, and in which unit."""

import re
from typing import Any

import astropy.units as u

from .._errors import PrimaryBeamError
from .._text.units import spectral_unit

POSITIONS = ("R", "offset", "x", "y")
VALUES = ("power", "voltage")

_COLUMN_OF = {name.lower(): name for name in (*POSITIONS, *VALUES, "sigma", "frequency")}
_COLUMN_OF |= {"p": "power", "p(r)": "power", "freq": "frequency"}
_COLUMN_OF |= dict.fromkeys(("error", "err", "uncertainty", "\u03c3"), "sigma")
_LOOSELY = dict.fromkeys(("az", "azimuth", "azoffset", "daz", "xel", "dx", "xoffset"), "x")
_LOOSELY |= dict.fromkeys(("el", "elevation", "eloffset", "del", "dy", "yoffset"), "y")
_LOOSELY |= dict.fromkeys(("radius", "distance", "separation", "angle", "theta"), "offset")
_LOOSELY |= dict.fromkeys(("gain", "response", "beam", "pb"), "power")
_RASTER = {
    name: name
    for name in ("time", "antenna1", "antenna2", "baseline", "correlator", "amplitude", "flag")
}
_RASTER |= {"ant1": "antenna1", "ant2": "antenna2", "amp": "amplitude", "corr": "correlator"}
_OVERLAPS = {"source": "source", "image": "image", "pointing": "image", "flux": "flux"}
_OVERLAPS |= dict.fromkeys(("fluxerr", "fluxerror", "eflux"), "sigma")

_UNITS = {"db": u.dB}
for _unit, _spellings in (
    (u.deg, "deg degree degrees \u00b0"),
    (u.arcmin, "arcmin arcmins arcminute arcminutes ' \u2032"),
    (u.arcsec, 'arcsec arcsecs arcsecond arcseconds " \u2032\u2032'),
    (u.rad, "rad radian radians"),
    (u.percent, "% percent pct"),
    (u.one, "1 - linear fraction normalized normalised relative"),
):
    _UNITS |= dict.fromkeys(_spellings.split(), _unit)


def parse_unit(text: str) -> Any:
    """Return the unit that a person wrote, in any letter case; None if it is not one."""
    text = re.sub(r"arc[.\s]+", "arc", text.lower())
    words = re.sub(r"[*._\u00b7\u00d7]|\bx\b", " ", text).split()
    units = [_UNITS.get(word, spectral_unit(word)) for word in words]
    if not units or any(unit is None for unit in units):
        return None
    return units[0] if len(units) == 1 else u.CompositeUnit(1, units, [1] * len(units))


def split_heading(heading: str) -> tuple[str, str]:
    """Return a heading's name in lower case, and its unit's text."""
    text = heading.strip().strip("\"'").strip()
    if text.lower() in _COLUMN_OF:
        return text.lower(), ""
    if match := re.fullmatch(r"([^(\[]+)[(\[]([^()\[\]]*)[)\]]", text):
        return match[1].rstrip(" \t_").lower(), match[2].strip()
    # Without brackets the rest must be a unit, or "power_error" would pass for the power.
    match = re.fullmatch(r"(.{1,40}?)(?:\s+in\s+|[\s_/]+)(.{1,40})", text)
    if match and parse_unit(match[2]) is not None:
        return match[1].lower(), match[2]
    match = re.fullmatch(r"(.{1,40})[\s_/](.{1,40})", text)
    return (match[1].lower(), match[2]) if match and parse_unit(match[2]) else (text.lower(), "")


def _bare_names(headings: list[str]) -> list[str]:
    return [re.sub(r"[\s_]", "", split_heading(heading)[0]) for heading in headings]


def columns_of(headings: list[str]) -> list[str | None]:
    """Return the column that each heading names, if any. Looser words only fill gaps."""
    names = _bare_names(headings)
    own = {_COLUMN_OF.get(name) for name in names}
    taken = [group for group in (POSITIONS, VALUES) if own.intersection(group)]
    own |= {name for group in taken for name in group if not own & {"x", "y"} or group is VALUES}
    own |= set(POSITIONS) if {"x", "y"} <= own else set()
    loose = [None if _LOOSELY.get(name) in own else _LOOSELY.get(name) for name in names]
    return [_COLUMN_OF.get(name) or column for name, column in zip(names, loose, strict=True)]


def heading_unit(heading: str) -> Any:
    """Return the unit in a known column's heading, or None if it gives none."""
    text = split_heading(heading)[1]
    unit = parse_unit(text)
    if text and unit is None:
        raise PrimaryBeamError(
            f"The unit {text!r} in the heading {heading!r} is not known. Use one such as deg, "
            "arcmin, arcsec, MHz, GHz, dB or %."
        )
    return unit


def names_samples(headings: list[str]) -> bool:
    """Return whether headings name both a position and a value."""
    columns = set(columns_of(headings))
    return bool(columns.intersection(POSITIONS) and columns.intersection(VALUES))


def raster_columns(headings: list[str]) -> list[str | None]:
    """Return the column of a raster that each heading names, if any."""
    names = _bare_names(headings)
    whole = (re.sub(r"[\s_]", "", heading.lower()) for heading in headings)  # "antenna 1"
    shared = (c if c in ("x", "y", "frequency") else None for c in columns_of(headings))
    return [
        _RASTER.get(a) or _RASTER.get(b) or c for a, b, c in zip(whole, names, shared, strict=True)
    ]


def overlap_columns(headings: list[str]) -> list[str | None]:
    """Return the column of a table of overlaps that each heading names, if any."""
    names = _bare_names(headings)
    return [
        _OVERLAPS.get(name) or column
        for name, column in zip(names, columns_of(headings), strict=True)
    ]


def names_overlaps(headings: list[str]) -> bool:
    return {"source", "flux"} <= set(overlap_columns(headings)) and not names_samples(headings)


def names_raster(headings: list[str]) -> bool:
    columns = set(raster_columns(headings))
    is_raster = "amplitude" in columns and bool(columns & {"antenna1", "baseline"})
    return is_raster and not names_samples(headings)
