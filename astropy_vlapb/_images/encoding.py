"""How stored numbers become pixel values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from .._types import Array, DType
from .blocks import Shape
from .header import ImageHeader

BITPIX_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
BITS_PER_BYTE = 8

# FITS has no such types: astropy makes them by adding BZERO, and keeps the cards.
_SHIFTED_BY_ASTROPY = ("i1", "u2", "u4", "u8")
_DESCRIBING_OLD_PIXELS = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")


@dataclass(frozen=True)
class Encoding:
    """A storage type with FITS's BSCALE, BZERO and BLANK."""

    stored: DType
    scale: float = 1.0
    zero: float = 0.0
    blank: int | None = None

    @classmethod
    def from_header(cls, header: ImageHeader, stored: DType) -> Encoding:
        for key in ("BSCALE", "BZERO"):
            if header.text(key) and header.number(key) is None:
                raise header.error(f"has {key} = {header.text(key)!r}. Make it a number.")
        scale = header.number("BSCALE") or 1.0
        zero = header.number("BZERO") or 0.0
        blank = None
        if stored.kind in "iu" and header.number("BLANK") is not None:
            blank = int(header.values["BLANK"])  # not through a float, which would round it

        if f"{stored.kind}{stored.itemsize}" in _SHIFTED_BY_ASTROPY:
            return cls(stored, blank=None if blank is None else blank + int(zero))
        return cls(stored, scale, zero, blank)

    @property
    def floats(self) -> DType:
        """The narrowest floating type that holds the values."""
        return np.result_type(self.stored, np.float32).newbyteorder("=")

    def decode(self, stored: Array) -> Array:
        """Return the values of stored numbers, with NaN for blanks."""
        if self.stored.kind == "f" and self.scale == 1 and self.zero == 0:
            return stored
        values = (stored.astype(float) * self.scale + self.zero).astype(self.floats)
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values


def describe_floats(header: fits.Header, dtype: DType) -> None:
    """Make a header fit new floating-point pixels."""
    for key in _DESCRIBING_OLD_PIXELS:
        header.remove(key, ignore_missing=True, remove_all=True)
    if "BITPIX" in header:
        header["BITPIX"] = -BITS_PER_BYTE * dtype.itemsize


def blank_array(shape: Shape, dtype: DType) -> Array:
    """Return zeros that take no memory, from which astropy can make an HDU's header."""
    return np.broadcast_to(dtype.type(0), shape)
