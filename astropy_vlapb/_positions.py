"""Angles and positions as people and programs write them, in options, cards and tables alike."""

from __future__ import annotations

import re
import unicodedata
import warnings
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ._errors import PrimaryBeamError
from ._quantities import parse_unit

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

    from ._types import PositionLike


DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"

DEGREES_PER_HOUR = 15
_HOURS_PER_DAY = 24
_SECONDS = r"(?P<seconds>\d+\.?\d*|\.\d+) [s\"'\N{PRIME}\N{DOUBLE PRIME}\s]*"
# As in 10:00:05.5, 10 00 05.5, 10h00m05.5s, +29d47'05" and 10 00.5
_SEXAGESIMAL = re.compile(
    rf"""
    (?P<sign>[+-]?) \s* (?P<whole>\d+) (?P<mark>[:hd\N{{DEGREE SIGN}}\s]+) (?P<minutes>\d+)
    (?: [:m'\N{{PRIME}}\s]+ {_SECONDS} | (?P<fraction>\.\d*)? [m'\N{{PRIME}}\s]* )
    """,
    re.VERBOSE,
)
# CASA's way of writing degrees, as in +029.47.05.5
_DOTTED = re.compile(
    rf"(?P<sign>[+-]?) \s* (?P<whole>\d+) \. (?P<minutes>\d+) \. {_SECONDS}", re.VERBOSE
)
_COULD_BE_HOURS = re.compile(r"[01]?\d|2[0-3]")
_SPACE_BESIDE_A_UNIT = re.compile(r"(?<=[^\d\s])\s+|\s+(?=\D)")
_HAS_A_UNIT = re.compile(r"[a-z\N{DEGREE SIGN}]")


class AmbiguousAngleError(ValueError):
    """A right ascension may be in degrees or in hours. The message says how to write each."""


def is_sexagesimal(text: str) -> bool:
    return bool(_SEXAGESIMAL.fullmatch(text) or _DOTTED.fullmatch(text))


def _sum_of_fields(match: re.Match[str], *, in_hours: bool) -> float:
    """Return the degrees of a sexagesimal angle."""
    whole = float(match["whole"])
    minutes = float(match["minutes"] + (match.groupdict().get("fraction") or ""))
    seconds = float(match["seconds"] or 0)
    # Rounding prints 60 minutes or seconds, and 24 hours.
    if minutes > 60 or seconds > 60 or (in_hours and whole > _HOURS_PER_DAY):
        raise ValueError("a field is out of range")
    size = whole + minutes / 60 + seconds / 3600
    if in_hours:
        size *= DEGREES_PER_HOUR
    return -size if match["sign"] == "-" else size


def _check_dotted_is_not_hours(match: re.Match[str]) -> None:
    if match["sign"] or not _COULD_BE_HOURS.fullmatch(match["whole"]):
        return
    whole, minutes, seconds = match.group("whole", "minutes", "seconds")
    raise AmbiguousAngleError(
        f"The right ascension {match[0]!r} would be degrees in CASA, but often means hours. "
        f"Write {whole}:{minutes}:{seconds} for hours, or {whole}d{minutes}m{seconds}s."
    )


def _by_astropy(text: str, *, is_right_ascension: bool) -> float:
    """Return the degrees of a rarer form, such as 15.5h or 0.3rad."""
    from astropy.coordinates import Angle

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of 60 seconds, which rounding prints
        if _HAS_A_UNIT.search(text):
            return float(Angle(_SPACE_BESIDE_A_UNIT.sub("", text)).deg)
        return float(Angle(text, "hourangle" if is_right_ascension else "deg").deg)


def parse_coordinate(text: str, *, is_right_ascension: bool) -> float:
    """Return the degrees of a longitude or a latitude, or raise ValueError.

    A plain number is degrees. Sexagesimal fields without a mark such as h or d are hours in a
    right ascension, and degrees elsewhere.
    """
    text = re.sub(r"^([+-])\s+", r"\1", text.strip())
    if match := _SEXAGESIMAL.fullmatch(text):
        mark = match["mark"].strip()
        is_marked_as_degrees = mark.startswith(("d", "\N{DEGREE SIGN}"))
        in_hours = mark.startswith("h") or (is_right_ascension and not is_marked_as_degrees)
        return _sum_of_fields(match, in_hours=in_hours)
    if match := _DOTTED.fullmatch(text):
        if is_right_ascension:
            _check_dotted_is_not_hours(match)
        return _sum_of_fields(match, in_hours=False)
    if re.fullmatch(DECIMAL, text):
        return float(text)
    try:
        return _by_astropy(text, is_right_ascension=is_right_ascension)
    except (TypeError, OverflowError, u.UnitsError) as error:
        raise ValueError(str(error)) from None


def parse_angle(text: str) -> u.Quantity:
    """Return a number with a unit of angle, such as 12arcmin or 10", or raise ValueError."""
    match = re.fullmatch(rf"(?P<number>{DECIMAL})\s*(?P<unit>.+)", text.strip().lower())
    unit = parse_unit(match["unit"]) if match else None
    if match is None or unit is None or not unit.is_equivalent(u.deg):
        raise ValueError(f"{text!r} is not a number with a unit of angle")
    return float(match["number"]) * unit


# --- Positions as people type them, and as listobs, DS9, SIMBAD and AIPS print them.

_FRAMES = {
    "icrs": "icrs",
    "j2000": "fk5",
    "fk5": "fk5",
    "b1950": "fk4",
    "fk4": "fk4",
    "galactic": "galactic",
    "gal": "galactic",
}
_FRAME = re.compile(rf"\(?\b({'|'.join(_FRAMES)})\b(?:\.0\b)?\)?")
# Words such as "RA =" and "Dec:", their Greek letters, and SIMBAD's "coord. (ep=J2000)".
_LABEL = re.compile(
    r"\(ep=[^)]*\)|\bcoord\.\s*|\b(?:r\.?a|decl?)\b\.?\s*[=:]?"
    r"|[\N{GREEK SMALL LETTER ALPHA}\N{GREEK SMALL LETTER DELTA}]\s*[=:]?"
)
_SIMBAD_REMARKS = re.compile(r"\([a-z -]+\).*")
_TYPOGRAPHIC_TO_PLAIN = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{PRIME}": "'",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{RIGHT DOUBLE QUOTATION MARK}": '"',
    }
)
_SIGN_OF_LATITUDE = re.compile(r"(?<=.)(?<!\de)[+-]")  # neither the first, nor an exponent's
_SPACE_BEFORE_UNIT = re.compile(r"\s+(?=[a-z\N{DEGREE SIGN}])")
_STARTS_WITH_DEGREES = re.compile(r"[\d.]+[d\N{DEGREE SIGN}]")
# As in "10:30 05" and "05 10:30"
_MIXED_SEPARATORS = re.compile(r"[:hd\N{DEGREE SIGN}]\d+ \d|\d \d+:")
_MAX_LENGTH = 200
_MAX_LONGITUDE = 720
_QUOTED_CHARACTERS = 60


def _simplified(text: str) -> str:
    """Return text in plain lower-case characters, without labels."""
    # This look-alike would be normalised to the letter o.
    text = text.replace("\N{MASCULINE ORDINAL INDICATOR}", "\N{DEGREE SIGN}")
    text = unicodedata.normalize("NFKC", text).lower()
    text = text.translate(_TYPOGRAPHIC_TO_PLAIN).replace("''", '"')
    return _LABEL.sub(" ", text)


def _frame(text: str) -> str:
    """Return astropy's name for the frame in a text, which is ICRS by default."""
    named = {_FRAMES[word] for word in _FRAME.findall(text)}
    if not named or named == {"icrs", "fk5"}:  # as in "ICRS J2000"
        return "icrs"
    if len(named) > 1:
        raise ValueError("it names two frames")
    return named.pop()


def _longitude_and_latitude(text: str) -> list[str]:
    """Split at a comma, at the latitude's sign, or where each half has as many fields."""
    if text.count(",") == 1:
        return text.split(",")
    text = text.replace(",", " ").strip()
    if sign := _SIGN_OF_LATITUDE.search(text):
        return [text[: sign.start()], text[sign.start() :]]

    fields = _SPACE_BEFORE_UNIT.sub("", text).split()
    in_degrees = [
        index for index in range(1, len(fields)) if _STARTS_WITH_DEGREES.match(fields[index])
    ]
    if in_degrees:
        middle = in_degrees[0]
    elif len(fields) % 2 == 0:
        middle = len(fields) // 2
    else:
        raise ValueError("no telling where the latitude starts")
    halves = [" ".join(fields[:middle]), " ".join(fields[middle:])]
    if any(_MIXED_SEPARATORS.search(half) for half in halves):
        raise ValueError("a lone field may belong to either half")
    return halves


def _parse_position(text: str) -> SkyCoord:
    from astropy.coordinates import SkyCoord

    if len(text) > _MAX_LENGTH:
        raise ValueError("too long")
    text = _simplified(text)
    frame = _frame(text)
    numbers = _SIMBAD_REMARKS.sub("", _FRAME.sub(" ", text))
    longitude_text, latitude_text = _longitude_and_latitude(numbers.strip(" ;:=()\t\n"))
    longitude = parse_coordinate(longitude_text, is_right_ascension=frame != "galactic")
    latitude = parse_coordinate(latitude_text, is_right_ascension=False)
    if not abs(longitude) < _MAX_LONGITUDE:
        raise ValueError("out of range")
    return SkyCoord(longitude, latitude, unit="deg", frame=frame)


def read_position(text: str) -> SkyCoord:
    """Return the position in a text, or refuse it with examples of what is understood."""
    try:
        return _parse_position(text)
    except AmbiguousAngleError as error:
        raise PrimaryBeamError(str(error)) from None
    except ValueError:
        raise PrimaryBeamError(
            f'{text[:_QUOTED_CHARACTERS]!r} is not a position. Write it like "230.5 5.0667", '
            '"15:22:00 +05:04:00" or "J2000 15h22m00 +05d04m00"; in Python, a SkyCoord serves too.'
        ) from None


def to_icrs(coords: PositionLike, name: str) -> SkyCoord:
    """Return the directions of coordinates in ICRS. ``name`` is what a message calls them."""
    from astropy.coordinates import BaseCoordinateFrame, SkyCoord, UnitSphericalRepresentation

    if isinstance(coords, str):
        coords = read_position(coords)
    if not isinstance(coords, SkyCoord | BaseCoordinateFrame):
        raise PrimaryBeamError(
            f"The {name} must be a SkyCoord, as in SkyCoord(230.5, 5.07, unit='deg'); "
            f"got {coords!r}."
        )
    frame = coords.frame if isinstance(coords, SkyCoord) else coords
    # With a distance, a body seen from the Earth would move to where the barycentre sees it.
    directions = frame.represent_as(UnitSphericalRepresentation)
    return SkyCoord(frame.realize_frame(directions)).icrs


def one_pointing(pointing: PositionLike, name: str = "pointing") -> SkyCoord:
    """Return a single finite direction in ICRS. ``name`` is what messages call it."""
    icrs = to_icrs(pointing, name)
    if icrs.size != 1 or not np.isfinite(icrs.ra.deg + icrs.dec.deg).all():
        raise PrimaryBeamError(f"The {name} must be one finite position; got {pointing!r}.")
    return icrs if icrs.isscalar else icrs.ravel()[0]
