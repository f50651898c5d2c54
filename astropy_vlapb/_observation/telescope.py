"""Which telescope made an image, and so which beam suits it."""

import re

import numpy as np

from .._images.header import ImageHeader
from .._types import Array

_UPGRADE_YEAR = 2011
_FIRST_EVLA_YEAR = 2010  # when the new correlator began to take data
_NO_NAME = re.compile(r"UNKNOWN|UNAVAILABLE|NONE|N/A|\w+[- ]BAND", re.IGNORECASE)


def telescope_name(cards: ImageHeader) -> str | None:
    """Return the telescope as the header spells it."""
    names = (cards.text(key) for key in ("TELESCOP", "INSTRUME"))
    return next((name for name in names if name and not _NO_NAME.fullmatch(name)), None)


def telescope_family(cards: ImageHeader) -> str | None:
    """Return "EVLA", "VLA" (also when no telescope is named), or None for another telescope."""
    name = (telescope_name(cards) or "VLA").upper().replace("_", " ")
    if re.search(r"\b[EJ]VLA\b|JANSKY|EXPANDED V", name):
        return "EVLA"
    return "VLA" if re.search(r"\bVLA\b|VERY LARGE ARRAY", name) else None


def observing_year(cards: ImageHeader) -> int | None:
    date = cards.text("DATE-OBS", "DATE_OBS", "DATE-BEG", "DATE-AVG")
    if match := re.match(r"(?:\d\d?[-/. ]\w{1,3}[-/. ])?((?:19|20)\d\d)", date):
        return int(match[1])
    if match := re.fullmatch(r"\d\d?[-/.]\w{1,3}[-/.] ?(\d\d)", date):
        # FITS says 19YY, but some programs kept the form after 1999 and the VLA dates from 1976.
        return int(match[1]) + (1900 if int(match[1]) >= 70 else 2000)
    mjd = cards.number("MJD-OBS", "MJD-AVG") or 0
    return int(2000 + (mjd - 51544) / 365.25) if 0 < mjd < 1e6 else None


def automatic_beam(cards: ImageHeader, ghz: Array | None) -> tuple[str | None, str]:
    """Return the name of the beam that "auto" means (None for another telescope), and why."""
    family, year, name = telescope_family(cards), observing_year(cards), telescope_name(cards)
    if family is None:
        return None, f"{name} is not the VLA"
    if family == "EVLA":
        return "perley2016", f"auto: {name}"
    why = f"auto: {name or 'VLA assumed'}, " + (f"observed in {year}" if year else "no date")
    if year and year >= _UPGRADE_YEAR:
        return "perley2016", why
    if ghz is not None and np.median(ghz) < 1:
        return "perley2000", f"{why}, below 1 GHz"
    return "napier-rots", why


def telescope_notes(cards: ImageHeader) -> list[str]:
    """Return the guesses made in choosing a beam from the header."""
    if telescope_name(cards) is None:
        return [
            f"{cards.label} names no telescope in TELESCOP or INSTRUME, so the VLA is assumed. "
            "Name the beam with --beam (beam=) to be sure."
        ]
    date, year = cards.text("DATE-OBS"), observing_year(cards)
    if year and year < _FIRST_EVLA_YEAR and telescope_family(cards) == "EVLA":
        return [
            f"{cards.label} names the {telescope_name(cards)} but was observed in {year}, before "
            "the upgrade. The upgraded VLA's beam is used. Choose with --beam perley2000 for the "
            "old one, or --beam perley2016 (beam=)."
        ]
    if date and year is None and telescope_family(cards) == "VLA":
        return [
            f"{cards.label} has DATE-OBS = {date!r}, which cannot be read, so the VLA before its "
            "upgrade is assumed. For data from 2011 on, use --beam perley2016 (beam=)."
        ]
    return []
