"""What was measured, and with what: an image's unit, its polarisations and its telescope."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._errors import warn
from .._io.header import DATE_KEYS, MJD_KEYS, ImageHeader
from .._types import Array

if TYPE_CHECKING:
    from .._types import QuantityLike

# Words of BUNIT in lower case, and how astropy spells them.
_SPELLINGS = {
    "jy": "Jy",
    "jansky": "Jy",
    "beam": "beam",
    "b": "beam",
    "bm": "beam",
    "k": "K",
    "kelvin": "K",
    "pixel": "pix",
    "km": "km",
    "m": "m",
    "s": "s",
    "sec": "s",
    "hz": "Hz",
}
# A moment map's "Jy/beam.km/s" multiplies by the velocity, where astropy would divide.
_PER_BEAM_TIMES = re.compile(r"(?i:/beam)[.* ]+(k?m|Hz)")


def _respelled(word: re.Match[str]) -> str:
    return _SPELLINGS.get(word[0].lower(), word[0])


def brightness_unit(header: ImageHeader) -> u.UnitBase:
    """Return BUNIT, in AIPS's capitals too. What cannot be read is equal only to itself."""
    text = re.sub(r"[A-Za-z]+", _respelled, header.text("BUNIT"))
    text = text.replace("mJY", "mJy")
    text = _PER_BEAM_TIMES.sub(r" beam-1 \1", text)
    return u.Unit(text, parse_strict="silent")


def is_in_jansky_per_beam(header: ImageHeader) -> bool:
    return str(brightness_unit(header)) == "Jy / beam"


def is_per_pixel(header: ImageHeader) -> bool:
    return "pix" in str(brightness_unit(header)).lower()


def in_image_unit(value: QuantityLike | Sequence[float], header: ImageHeader, name: str) -> Array:
    """Return a flux as numbers in the image's unit. Jy will do for Jy/beam."""
    unit = brightness_unit(header)
    try:
        if not isinstance(value, u.Quantity):
            return np.asarray(value, float)
        return np.asarray(value.to_value(unit, equivalencies=[(unit * u.beam, unit)]))
    except (TypeError, ValueError):
        raise header.error(
            f"is in {header.text('BUNIT')!r}, which the {name} {value} cannot be converted to. "
            "Give a bare number in the image's unit."
        ) from None


def stokes_axes(header: ImageHeader) -> list[int]:
    """Return the FITS numbers of the STOKES axes, of which an ordinary image has one or none."""
    return [axis for axis, ctype in header.axis_types().items() if ctype == "STOKES"]


def stokes_axis_of_data(header: ImageHeader) -> int | None:
    """Return which of the data's axes holds several Stokes planes, if one does."""
    axes = [axis for axis in stokes_axes(header) if header.length(axis) > 1]
    return len(header.shape) - axes[0] if axes else None


def stokes_planes(header: ImageHeader) -> list[str]:
    """Return the name of each polarisation. With no such axis, an image is taken to be of I."""
    return header.stokes_names() or [header.stokes_component]


def has_signed_planes(header: ImageHeader) -> bool:
    """Return whether a real source may be negative in an image."""
    return bool(set(stokes_planes(header)) & {"Q", "U", "V"})


# --- Which telescope made an image, and so which beam suits it.

_UPGRADE_YEAR = 2011
_FIRST_EVLA_YEAR = 2010  # when the new correlator began to take data
_MIN_MEMO_GHZ = 1  # below this, the old VLA's beam is Perley's, who measured those bands
_NO_NAME = re.compile(r"UNKNOWN|UNAVAILABLE|NONE|N/A|\w+[- ]BAND", re.IGNORECASE)

_WITH_FULL_YEAR = re.compile(r"(?:\d\d?[-/. ]\w{1,3}[-/. ])?(?P<year>(?:19|20)\d\d)")
_WITH_SHORT_YEAR = re.compile(r"\d\d?[-/.]\w{1,3}[-/.] ?(?P<year>\d\d)")
# FITS says 19YY, but some programs kept the form after 1999 and the VLA dates from 1976.
_FIRST_SHORT_YEAR_OF_1900S = 70
_MJD_OF_2000 = 51544
_DAYS_PER_YEAR = 365.25
_MAX_MJD = 1e6  # a higher number is a Julian date, or seconds


def telescope_name(header: ImageHeader) -> str | None:
    """Return the telescope as the header spells it."""
    for key in ("TELESCOP", "INSTRUME"):
        name = header.text(key)
        if name and not _NO_NAME.fullmatch(name):
            return name
    return None


def telescope_family(header: ImageHeader) -> str | None:
    """Return "EVLA", "VLA" (also when no telescope is named), or None for another telescope."""
    name = (telescope_name(header) or "VLA").upper().replace("_", " ")
    if re.search(r"\b[EJ]VLA\b|JANSKY|EXPANDED V", name):
        return "EVLA"
    if re.search(r"\bVLA\b|VERY LARGE ARRAY", name):
        return "VLA"
    return None


def observing_year(header: ImageHeader) -> int | None:
    date = header.text(*DATE_KEYS)
    if match := _WITH_FULL_YEAR.match(date):
        return int(match["year"])
    if match := _WITH_SHORT_YEAR.fullmatch(date):
        year = int(match["year"])
        return year + (1900 if year >= _FIRST_SHORT_YEAR_OF_1900S else 2000)
    mjd = header.number(*MJD_KEYS) or 0
    if 0 < mjd < _MAX_MJD:
        return int(2000 + (mjd - _MJD_OF_2000) / _DAYS_PER_YEAR)
    return None


def automatic_beam(header: ImageHeader, ghz: Array | None) -> tuple[str | None, str]:
    """Return the name of the beam that "auto" means (None for another telescope), and why."""
    family = telescope_family(header)
    name = telescope_name(header)
    if family is None:
        return None, f"{name} is not the VLA"
    if family == "EVLA":
        return "perley2016", f"auto: {name}"
    year = observing_year(header)
    when = f"observed in {year}" if year else "no date"
    why = f"auto: {name or 'VLA assumed'}, {when}"
    if year and year >= _UPGRADE_YEAR:
        return "perley2016", why
    if ghz is not None and np.median(ghz) < _MIN_MEMO_GHZ:
        return "perley2000", f"{why}, below {_MIN_MEMO_GHZ} GHz"
    return "napier-rots", why


def warn_of_guessed_telescope(header: ImageHeader) -> None:
    """Warn of the guesses made in choosing a beam from the header."""
    name = telescope_name(header)
    if name is None:
        warn(
            f"{header.label} names no telescope in TELESCOP or INSTRUME, so the VLA is assumed. "
            "Name the beam with --beam (beam=) to be sure."
        )
        return
    family = telescope_family(header)
    year = observing_year(header)
    if family == "EVLA" and year and year < _FIRST_EVLA_YEAR:
        warn(
            f"{header.label} names the {name} but was observed in {year}, before "
            "the upgrade. The upgraded VLA's beam is used. Choose with --beam perley2000 for the "
            "old one, or --beam perley2016 (beam=)."
        )
        return
    date = header.text("DATE-OBS")
    if family == "VLA" and date and year is None:
        warn(
            f"{header.label} has DATE-OBS = {date!r}, which cannot be read, so the VLA before its "
            "upgrade is assumed. For data from 2011 on, use --beam perley2016 (beam=)."
        )
