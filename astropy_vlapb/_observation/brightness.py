"""An image's unit of brightness, and its polarisations."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._images.header import STOKES_NAMES, ImageHeader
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
_MAX_STOKES = 99  # of planes and of codes, so that a damaged header stays cheap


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


def stokes_planes(header: ImageHeader) -> list[str]:
    """Return the name of each polarisation. With no such axis, an image is taken to be of I."""
    axes = stokes_axes(header)
    if not axes:
        return [header.stokes_component]
    axis = axes[0]
    reference_code = header.number_or(f"CRVAL{axis}", default=1)
    reference_pixel = header.number_or(f"CRPIX{axis}", default=1)
    step = header.number(f"CDELT{axis}") or 1
    pixels = np.arange(1, min(header.length(axis), _MAX_STOKES) + 1)
    codes = reference_code + (pixels - reference_pixel) * step
    codes = np.clip(codes, -_MAX_STOKES, _MAX_STOKES).round()
    return [STOKES_NAMES.get(int(code), f"{code:g}") for code in codes]
