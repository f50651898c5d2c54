"""Reading the values of options."""

import re
from typing import Any

import astropy.units as u

from .._images.cards import tolerating_bad_cards
from .._spectral_units import spectral_unit

_FRAMES = {"ICRS": "icrs", "J2000": "fk5", "FK5": "fk5", "B1950": "fk4", "FK4": "fk4"}
_FRAMES["GALACTIC"] = "galactic"
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def _angle(text: str, sexagesimal_unit: str) -> Any:
    from astropy.coordinates import Angle

    if re.fullmatch(_NUMBER, text):
        return Angle(float(text), "deg")
    if dotted := re.fullmatch(r"([+-]?\d+)\.(\d+)\.(\d+\.?\d*)", text):  # CASA's degrees
        return Angle(":".join(dotted.groups()), "deg")
    return Angle(text, None if re.search("[a-z\u00b0]", text) else sexagesimal_unit)


def position(text: str) -> Any:
    from astropy.coordinates import SkyCoord

    words = text.replace(",", " ").replace("\u2212", "-").split()
    frame = _FRAMES[words.pop(0).upper()] if words and words[0].upper() in _FRAMES else "icrs"
    if len(words) == 6:
        words = [":".join(words[:3]), ":".join(words[3:])]
    try:
        longitude, latitude = words
        with tolerating_bad_cards():
            angles = (
                _angle(longitude, "deg" if frame == "galactic" else "hourangle"),
                _angle(latitude, "deg"),
            )
        return SkyCoord(*angles, frame=frame)
    except (ValueError, TypeError):
        raise ValueError(
            f'{text!r} is not a position. Write it like "230.5 5.0667", "15:22:00 +05:04:00" or '
            '"J2000 15h22m00 +05d04m00"'
        ) from None


def frequencies(text: str) -> u.Quantity:
    values = []
    for item in text.split(","):
        match = re.fullmatch(rf"\s*({_NUMBER})\s*([a-zA-Z]+)\s*", item)
        if not match or (unit := spectral_unit(match[2])) is None:
            raise ValueError(f"{item!r} is not a number with a unit, like 1.4GHz or 1420MHz")
        values.append(float(match[1]) * unit)
    if len({value.unit.physical_type for value in values}) > 1:
        raise ValueError("give all frequencies or all wavelengths, not a mixture")
    return u.Quantity(values).squeeze()


def numbers(text: str) -> list[float]:
    try:
        return [float(item) for item in text.replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"{text!r} is not a list of numbers, like 1,1,0.5") from None


def flux(text: str) -> float | u.Quantity:
    try:
        return float(text) if re.fullmatch(_NUMBER, text) else u.Quantity(text)
    except (ValueError, TypeError):
        raise ValueError(f"{text!r} is not a flux, like 0.001 or 1mJy") from None
