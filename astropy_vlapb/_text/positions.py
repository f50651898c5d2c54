"""Positions as people type them, and as listobs, DS9, SIMBAD and AIPS print them."""

import re
import unicodedata
import warnings
from typing import TYPE_CHECKING

from .._errors import PrimaryBeamError

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

_FRAMES = {"icrs": "icrs", "j2000": "fk5", "fk5": "fk5", "b1950": "fk4", "fk4": "fk4"}
_FRAMES |= {"galactic": "galactic", "gal": "galactic"}
_FRAME = re.compile(rf"\(?\b({'|'.join(_FRAMES)})\b(?:\.0\b)?\)?")
_LABEL = re.compile(
    r"\(ep=[^)]*\)|\bcoord\.\s*|\b(?:r\.?a|decl?)\b\.?\s*[=:]?|[\u03b1\u03b4]\s*[=:]?"
)
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2032": "'", "\u2019": "'", "\u201d": '"'})
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_AS_DEGREES = r"\1d\2m\3s"
_LONGEST = 200


def _frame(text: str) -> str:
    named = {_FRAMES[word] for word in _FRAME.findall(text)}
    if named == {"icrs", "fk5"}:  # "ICRS J2000"
        return "icrs"
    (frame,) = named or {"icrs"}
    return frame


def _halves(text: str) -> list[str]:
    """Split at a comma, at the latitude's sign, or where each half has as many fields."""
    if text.count(",") == 1:
        return text.split(",")
    text = text.replace(",", " ").strip()
    if sign := re.search(r"(?<=.)(?<!\de)[+-]", text):
        return [text[: sign.start()], text[sign.start() :]]
    words = re.sub(r"\s+(?=[a-z\u00b0])", "", text).split()
    starts = [n for n, word in enumerate(words) if n and re.match(r"[\d.]+[d\u00b0]", word)]
    if not starts and len(words) % 2:
        raise ValueError("no telling where the latitude starts")
    middle = starts[0] if starts else len(words) // 2
    return [" ".join(words[:middle]), " ".join(words[middle:])]


def _degrees(text: str, in_hours: bool) -> float:
    """Return an angle; ``in_hours`` says how to take sexagesimal fields that have no unit."""
    from astropy.coordinates import Angle

    text = re.sub(r"^([+-])\s+", r"\1", text.strip())
    if re.fullmatch(rf"[+-]?{_DECIMAL}", text):
        return float(text)
    if dotted := re.fullmatch(r"([+-]?\d+)\.(\d+)\.(\d+\.?\d*)", text):  # CASA's degrees
        if in_hours and re.fullmatch(r"[01]?\d|2[0-3]", dotted[1]):
            raise PrimaryBeamError(
                f"The right ascension {text!r} would be degrees in CASA, but often means hours. "
                f"Write {':'.join(dotted.groups())} for hours, or {dotted.expand(_AS_DEGREES)}."
            )
        return float(Angle(":".join(dotted.groups()), "deg").deg)
    if re.search(r"[a-z\u00b0]", text):
        return float(Angle(re.sub(r"(?<=[^\d\s])\s+|\s+(?=\D)", "", text)).deg)
    return float(Angle(text, "hourangle" if in_hours else "deg").deg)


def read_position(text: str) -> "SkyCoord":
    from astropy.coordinates import SkyCoord
    from astropy.units import UnitsError

    plain = unicodedata.normalize("NFKC", text[:_LONGEST].replace("\u00ba", "\u00b0")).lower()
    plain = _LABEL.sub(" ", plain.translate(_PLAIN).replace("''", '"'))
    try:
        frame = _frame(plain)
        numbers = re.sub(r"\([a-z -]+\).*", "", _FRAME.sub(" ", plain))  # SIMBAD's remarks
        longitude, latitude = _halves(numbers.strip(" ;:=()\t\n"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of 60 seconds, which rounding prints
            angles = _degrees(longitude, frame != "galactic"), _degrees(latitude, False)
        if not abs(angles[0]) < 720 or len(text) > _LONGEST:
            raise ValueError("out of range")
        return SkyCoord(*angles, unit="deg", frame=frame)
    except PrimaryBeamError:
        raise
    except (ValueError, TypeError, OverflowError, UnitsError):
        raise PrimaryBeamError(
            f'{text[:60]!r} is not a position. Write it like "230.5 5.0667", "15:22:00 +05:04:00" '
            'or "J2000 15h22m00 +05d04m00"; in Python, a SkyCoord serves too.'
        ) from None
