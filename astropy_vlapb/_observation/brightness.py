"""An image's unit of brightness, and its polarisations."""

import re
from typing import Any

import astropy.units as u
import numpy as np

from .._images.header import STOKES_NAMES, ImageHeader
from .._types import Array

_SPELLINGS = {"jy": "Jy", "jansky": "Jy", "beam": "beam", "b": "beam", "bm": "beam", "k": "K"}
_SPELLINGS |= {
    "kelvin": "K",
    "pixel": "pix",
    "km": "km",
    "m": "m",
    "s": "s",
    "sec": "s",
    "hz": "Hz",
}


def brightness_unit(cards: ImageHeader) -> u.UnitBase:
    """Return BUNIT, in AIPS's capitals too. What cannot be read is equal only to itself."""
    text = re.sub(
        r"[A-Za-z]+", lambda word: _SPELLINGS.get(word[0].lower(), word[0]), cards.text("BUNIT")
    )
    text = re.sub(r"(?i:/beam)[.* ]+(k?m|Hz)", r" beam-1 \1", text.replace("mJY", "mJy"))
    return u.Unit(text, parse_strict="silent")


def in_image_unit(value: Any, cards: ImageHeader, name: str) -> Array:
    """Return a flux as numbers in the image's unit. Jy will do for Jy/beam."""
    unit = brightness_unit(cards)
    try:
        if not isinstance(value, u.Quantity):
            return np.asarray(value, float)
        return np.asarray(value.to_value(unit, [(unit * u.beam, unit)]))
    except (TypeError, ValueError):
        raise cards.error(
            f"is in {cards.text('BUNIT')!r}, which the {name} {value} cannot be converted to. "
            "Give a bare number in the image's unit."
        ) from None


def stokes_planes(cards: ImageHeader) -> list[str]:
    """Return the name of each polarisation. With no such axis, an image is taken to be of I."""
    axis = next((n for n, ctype in cards.axis_types().items() if ctype == "STOKES"), None)
    if axis is None:
        return [cards.stokes_component]
    value, pixel, step = (cards.number(f"{key}{axis}") for key in ("CRVAL", "CRPIX", "CDELT"))
    places = np.arange(1, min(cards.length(axis), 99) + 1) - (1 if pixel is None else pixel)
    codes = np.clip((1 if value is None else value) + places * (step or 1), -99, 99).round()
    return [STOKES_NAMES.get(int(code), f"{code:g}") for code in codes]
