"""The uncertainty of an image's pixels, as astropy's NDData holds it and CCDData saves it."""

from collections.abc import Sequence
from typing import NamedTuple

from astropy.io import fits

from .header import ImageHeader, card_value
from .pixels import Pixels

UNCERTAINTY_HDU = "UNCERT"
_STANDARD_DEVIATION = "StdDevUncertainty"  # which CCDData assumes where no UTYPE says
# Pixels that are multiplied by g have each kind of uncertainty multiplied by this power of g.
_EXPONENTS = {_STANDARD_DEVIATION: 1, "VarianceUncertainty": 2, "InverseVariance": -2}


class Uncertainty(NamedTuple):
    """An uncertainty for each pixel, and the name of its class in astropy."""

    pixels: Pixels
    kind: str

    def exponent(self, image: ImageHeader) -> int:
        """Return the power of the pixels' factor that it takes, or refuse an unknown kind."""
        if self.kind not in _EXPONENTS:
            raise image.error(
                f"has an uncertainty of the kind {self.kind!r}, whose change with the beam is not "
                f"known. Make it one of {', '.join(_EXPONENTS)} (in a file, with the card UTYPE)."
            )
        return _EXPONENTS[self.kind]


def saved_kind(header: fits.Header) -> str:
    """Return the kind of uncertainty in an HDU."""
    return str(card_value(header, "UTYPE") or _STANDARD_DEVIATION)


def is_uncertainty_hdu(header: fits.Header) -> bool:
    return str(card_value(header, "EXTNAME")).upper() == UNCERTAINTY_HDU


def find_uncertainty(headers: Sequence[fits.Header], image_index: int) -> int | None:
    """Return which HDU holds the uncertainty of the image in another, if any does."""
    for index, header in enumerate(headers):
        is_another_extension = index not in (0, image_index)
        if not (is_another_extension and is_uncertainty_hdu(header)):
            continue
        if ImageHeader(header).shape == ImageHeader(headers[image_index]).shape:
            return index
    return None
