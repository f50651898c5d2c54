"""How stored numbers become pixel values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from .._quantities import Array
from .header import ImageHeader

BITPIX_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}

_DESCRIBING_OLD_PIXELS = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")


@dataclass(frozen=True)
class Encoding:
    """A storage type with FITS's BSCALE, BZERO and BLANK."""

    stored: np.dtype[Any]
    scale: float = 1.0
    zero: float = 0.0
    blank: int | None = None

    @classmethod
    def from_cards(cls, cards: ImageHeader, stored: np.dtype[Any]) -> "Encoding":
        for key in ("BSCALE", "BZERO"):
            if cards.text(key) and cards.number(key) is None:
                raise cards.error(f"has {key} = {cards.text(key)!r}. Make it a number.")
        scale, zero = cards.number("BSCALE") or 1.0, cards.number("BZERO") or 0.0
        has_blank = stored.kind in "iu" and cards.number("BLANK") is not None
        blank = int(cards.values["BLANK"]) if has_blank else None
        if stored.str[1:] in ("i1", "u2", "u4", "u8"):
            # FITS has no such types: astropy made them by adding BZERO, and kept the cards.
            return cls(stored, blank=None if blank is None else blank + int(zero))
        return cls(stored, scale, zero, blank)

    @property
    def floats(self) -> np.dtype[Any]:
        """The narrowest floating type that holds the values."""
        return np.result_type(self.stored, np.float32).newbyteorder("=")

    def decode(self, stored: Array) -> Array:
        if self.stored.kind == "f" and (self.scale, self.zero) == (1, 0):
            return stored
        values = (stored.astype(float) * self.scale + self.zero).astype(self.floats)
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values


def describe_floats(header: fits.Header, dtype: np.dtype[Any]) -> None:
    """Make a header fit new floating-point pixels."""
    for key in _DESCRIBING_OLD_PIXELS:
        header.remove(key, ignore_missing=True, remove_all=True)
    if "BITPIX" in header:
        header["BITPIX"] = -8 * dtype.itemsize
