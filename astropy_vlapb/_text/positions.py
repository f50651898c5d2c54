"""Positions as people type them, and as listobs, DS9, SIMBAD and AIPS print them."""

from __future__ import annotations

import re
import unicodedata
from typing import TYPE_CHECKING

from .._errors import PrimaryBeamError
from .angles import AmbiguousAngleError, parse_coordinate

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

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
