"""Reading the values of options."""

import re

import astropy.units as u
import numpy as np

from .._text.positions import read_position
from .._text.units import spectral_unit

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"

position = read_position


def number(text: str) -> float:
    try:
        return float(text.replace("\u2212", "-"))
    except ValueError:
        raise ValueError(f"{text!r} is not a number, like -0.7") from None


def fraction(text: str) -> float:
    try:
        return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        raise ValueError(f"{text!r} is not a fraction, like 0.2 or 20%") from None


def frequencies(text: str) -> u.Quantity:
    if comma := re.search(r"(?<![\d.])(\d+),(\d+\s*[a-zA-Z]+)", text):
        raise ValueError(
            f"{comma[0]!r} has a decimal comma. Write {comma[1]}.{comma[2]}, or give each number "
            "of a list its unit"
        )
    values = []
    for item in re.split(r"[\s,;]+", re.sub(r"\s+(?=[a-zA-Z])", "", text.strip())):
        match = re.fullmatch(rf"({_NUMBER})([a-zA-Z]+)", item)
        if not match or (unit := spectral_unit(match[2])) is None:
            raise ValueError(f"{item!r} is not a number with a unit, like 1.4GHz or 1420MHz")
        values.append(float(match[1]) * unit)
    if len({value.unit.physical_type for value in values}) > 1:
        raise ValueError("give all frequencies or all wavelengths, not a mixture")
    return u.Quantity(values).squeeze()


def bandwidth(text: str) -> u.Quantity:
    return 0 * u.Hz if re.fullmatch(r"0\.?0*", text) else frequencies(text)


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


def fluxes(text: str) -> list[float | u.Quantity]:
    return [
        flux(item)
        for item in re.split(r"[\s,;]+", re.sub(r"\s+(?=[a-zA-Z\u00b5\u03bc])", "", text.strip()))
    ]


def angle(text: str) -> u.Quantity:
    spelled = re.sub(
        r"['\u2032]$", "arcmin", re.sub(r"(''|[\"\u2033])$", "arcsec", text.strip().lower())
    )
    try:
        value = u.Quantity(re.sub(r"(\u00b0|degrees?)$", "deg", spelled)).to(u.arcmin)
    except (ValueError, TypeError, u.UnitsError):
        value = np.nan * u.arcmin
    if text.strip() != "0" and not (value.isscalar and 0 <= value.value < np.inf):
        raise ValueError(
            f"{text!r} is not an angle of 0 or more with a unit, like 12arcmin or 10arcsec"
        )
    return np.nan_to_num(value)
