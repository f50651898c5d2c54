"""Reading the values of options. Each function raises ValueError with a message for the user."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u

from .._io.text_cells import with_plain_minus
from .._observation.tracks import is_by_time
from .._positions import DECIMAL, parse_angle, read_position
from .._quantities import is_one_size, spectral_unit

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

    from .._types import QuantityLike

_DECIMAL_COMMA = re.compile(r"(?<![\d.])(\d+),(\d+\s*[a-zA-Z]+)")  # as in 1,4GHz
_SPACE_BEFORE_UNIT = re.compile(r"\s+(?=[a-zA-Z\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}])")


def _items(text: str) -> list[str]:
    """Split a list of quantities, each of which may have a space before its unit.

    It refuses a list in which only some have a unit.
    """
    if comma := _DECIMAL_COMMA.search(text):
        raise ValueError(
            f"{comma[0]!r} has a decimal comma. Write {comma[1]}.{comma[2]}, or give each number "
            "of a list its unit"
        )
    items = re.split(r"[\s,;]+", _SPACE_BEFORE_UNIT.sub("", text.strip()))
    bare = [item for item in items if re.fullmatch(DECIMAL, item)]
    if 0 < len(bare) < len(items):
        raise ValueError(
            f"{bare[0]!r} is not a number with a unit, as others in {text!r} are. Give each one"
        )
    return items


def position(text: str) -> SkyCoord:
    return read_position(text)


def number(text: str) -> float:
    try:
        return float(with_plain_minus(text))
    except ValueError:
        raise ValueError(f"{text!r} is not a number, like -0.7") from None


def number_list(text: str) -> list[float]:
    try:
        return [float(item) for item in text.replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"{text!r} is not a list of numbers, like 1,1,0.5") from None


def fraction(text: str) -> float:
    try:
        value = float(text.strip().removesuffix("%"))
    except ValueError:
        raise ValueError(f"{text!r} is not a fraction, like 0.2 or 20%") from None
    return value / 100 if "%" in text else value


def _frequency(text: str) -> u.Quantity:
    match = re.fullmatch(rf"(?P<number>{DECIMAL})(?P<unit>[a-zA-Z]+)", text)
    unit = spectral_unit(match["unit"]) if match else None
    if match is None or unit is None:
        raise ValueError(f"{text!r} is not a number with a unit, like 1.4GHz or 1420MHz")
    return float(match["number"]) * unit


def frequencies(text: str) -> u.Quantity:
    """Return one frequency or wavelength, or several."""
    values = [_frequency(item) for item in _items(text)]
    if len({value.unit.physical_type for value in values}) > 1:
        raise ValueError("give all frequencies or all wavelengths, not a mixture")
    return u.Quantity(values).squeeze()


def bandwidth(text: str) -> u.Quantity:
    if re.fullmatch(r"0\.?0*", text):  # which needs no unit
        return 0 * u.Hz
    return frequencies(text)


def flux(text: str) -> QuantityLike:
    """Return a Quantity, or a bare number in the image's unit."""
    try:
        return float(text) if re.fullmatch(DECIMAL, text) else u.Quantity(text)
    except (ValueError, TypeError):
        raise ValueError(f"{text!r} is not a flux, like 0.001 or 1mJy") from None


def fluxes(text: str) -> list[QuantityLike]:
    return [flux(item) for item in _items(text)]


def fluxes_or_images(text: str) -> list[QuantityLike] | list[Path]:
    paths = [Path(item) for item in text.split(",")]
    return paths if all(path.expanduser().exists() for path in paths) else fluxes(text)


def angle(text: str) -> u.Quantity:
    if text.strip() == "0":  # which needs no unit
        return 0.0 * u.arcmin
    with suppress(ValueError):
        value = parse_angle(text).to(u.arcmin)
        if is_one_size(value, u.arcmin):
            return value
    raise ValueError(
        f"{text!r} is not an angle of 0 or more with a unit, like 12arcmin or 10arcsec"
    )


def track(text: str) -> u.Quantity | list[str] | str:
    """Return parallactic angles, or the texts of starts with durations, or a set's path."""
    spans = [span.strip() for span in text.split(",")]
    if is_by_time(spans):
        return spans
    if Path(text).expanduser().is_dir():
        return text
    with suppress(ValueError):
        return u.Quantity([parse_angle(with_plain_minus(item)) for item in _items(text)], u.deg)
    raise ValueError(
        f"{text!r} is neither angles like 30deg, nor a start and a duration like "
        "2024-05-10T03:20+4h, nor a measurement set that exists"
    )
