"""What a column's heading says: which quantity, and in which unit."""

import re
from typing import Any

import astropy.units as u

from .._errors import PrimaryBeamError
from .._spectral_units import spectral_unit

POSITIONS = ("R", "offset", "x", "y")
VALUES = ("power", "voltage")

_COLUMN_OF = {name.lower(): name for name in (*POSITIONS, *VALUES, "sigma", "frequency")}
_COLUMN_OF |= {"p": "power", "p(r)": "power", "freq": "frequency"}
_COLUMN_OF |= dict.fromkeys(("error", "err", "uncertainty", "\u03c3"), "sigma")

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


def column_of(heading: str) -> tuple[str | None, str]:
    """Return the column that a heading names (None if it names none), and its unit's text."""
    text = heading.strip().strip("\"'").strip()
    if text.lower() in _COLUMN_OF:
        return _COLUMN_OF[text.lower()], ""
    if match := re.fullmatch(r"(.+?)[\s_]*[(\[]([^()\[\]]*)[)\]]", text):
        return _COLUMN_OF.get(match[1].lower()), match[2].strip()
    # Without brackets the rest must be a unit, or "power_error" would pass for the power.
    match = re.fullmatch(r"([^\s_/]+)(?:\s+in\s+|[\s_/]+)(.+)", text)
    if match and parse_unit(match[2]) is not None:
        return _COLUMN_OF.get(match[1].lower()), match[2]
    return None, ""


def heading_unit(heading: str) -> Any:
    """Return the unit in a known column's heading, or None if it gives none."""
    text = column_of(heading)[1]
    unit = parse_unit(text)
    if text and unit is None:
        raise PrimaryBeamError(
            f"The unit {text!r} in the heading {heading!r} is not known. Use one such as deg, "
            "arcmin, arcsec, MHz, GHz, dB or %."
        )
    return unit


def names_samples(headings: list[str]) -> bool:
    """Return whether headings name both a position and a value."""
    columns = {column_of(heading)[0] for heading in headings}
    return bool(columns.intersection(POSITIONS) and columns.intersection(VALUES))
