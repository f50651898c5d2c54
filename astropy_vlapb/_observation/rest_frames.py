"""The frame of rest of an image's channels, and how the telescope's own moves through the year."""

import re
from contextlib import suppress
from datetime import date

import numpy as np

from .._io.header import DATE_KEYS, MJD_KEYS, ImageHeader
from .frames import Position, vector
from .instrument import observing_year
from .spectral import VELREF_RADIO, spectral_axis

MOVING_WITH_THE_EARTH = ("TOPOCENT", "GEOCENTR")

# By the start of each program's word. The Sun and the barycentre differ by under 0.02 km/s.
_FRAME_OF_WORD = {
    "LSRD": "LSRD",
    "LSD": "LSRD",
    "LSR": "LSRK",
    "HEL": "BARYCENT",
    "BAR": "BARYCENT",
    "OBS": "TOPOCENT",
    "TOP": "TOPOCENT",
    "GEO": "GEOCENTR",
    "SOU": "SOURCE",
    "GAL": "GALACTOC",
}
# AIPS's three codes, and the four that casacore adds. 256 more means radio velocities.
_WORD_OF_VELREF = dict(enumerate(("LSR", "HEL", "OBS", "LSD", "GEO", "SOU", "GAL"), start=1))

_DAY_AND_MONTH = (
    re.compile(r"\d{4}-(?P<month>\d\d)-(?P<day>\d\d).*"),
    re.compile(r"(?P<day>\d\d)/(?P<month>\d\d)/\d\d"),
)
MJD_ZERO = date(1858, 11, 17)
_JULIAN_DATE_OF_MJD_ZERO = 2400000.5
_MAX_MJD = 88000  # the year 2099, where the ephemeris ends
_LIGHT_AU_PER_DAY = 173.1446


def _frame_of(word: str) -> str | None:
    return next((frame for start, frame in _FRAME_OF_WORD.items() if word.startswith(start)), None)


def rest_frame(header: ImageHeader) -> str | None:
    """Return the frame by its FITS name, from SPECSYS or else from AIPS's CTYPE or VELREF."""
    if stated := header.text("SPECSYS").upper():
        return _frame_of(stated) or stated
    _, _, suffix = header.text(f"CTYPE{spectral_axis(header)}").upper().partition("-")
    code = header.integer("VELREF") % VELREF_RADIO
    return _frame_of(suffix) or _frame_of(_WORD_OF_VELREF.get(code, ""))


def observing_mjd(header: ImageHeader) -> float | None:
    """Return the day of the observation as a modified Julian date, if the header has one."""
    mjd = header.number(*MJD_KEYS)
    for pattern in _DAY_AND_MONTH:
        if match := pattern.fullmatch(header.text(*DATE_KEYS)):
            with suppress(ValueError):
                day = date(observing_year(header) or 0, int(match["month"]), int(match["day"]))
                mjd = (day - MJD_ZERO).days
    return mjd if mjd and 0 < mjd < _MAX_MJD else None


def earths_doppler_shift(mjd: float, towards: Position) -> float:
    """Return the part by which the Earth's orbit raises a frequency from a direction."""
    import erfa

    _, barycentric = erfa.epv00(_JULIAN_DATE_OF_MJD_ZERO, mjd)
    return float(np.dot(barycentric["v"], vector(*towards)) / _LIGHT_AU_PER_DAY)
