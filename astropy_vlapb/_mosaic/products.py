"""The images that a mosaic consists of, and the frequency that they are for."""

from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True)
class Product:
    """One output, which is written to ``PREFIX.suffix.fits``."""

    suffix: str
    entries: dict[str, str] = field(default_factory=dict)  # which its record adds
    quantity: str | None = None  # the BTYPE of an output that has no unit


SKY = Product("image")
NOISE_OF_SKY = Product("noise")
USUAL_PRODUCTS = (SKY, NOISE_OF_SKY)


class StatedBand(NamedTuple):
    """The frequency that pointings of different bands were brought to, and their joint width."""

    ghz: float
    width_ghz: float
    origin: str
