"""Everything that is decided before a pixel is read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from astropy.io import fits

from .._engine.calculation import Calculation
from .._images.encoding import describe_floats
from .._images.memory.base import MemoryImage
from .._observation.record import Record
from .._types import DType
from .applied_beam import AppliedBeam
from .setup import ObservingSetup

if TYPE_CHECKING:
    from .._types import ImageInMemory, PixelArray


@dataclass(frozen=True, kw_only=True)
class HeaderUpdate:
    """The changes to an output's header."""

    record: Record
    shown: AppliedBeam  # in the cards
    corrected: bool
    dtype: DType
    quantity: str | None = None  # the BTYPE of a dimensionless output

    def __call__(self, header: fits.Header) -> None:
        describe_floats(header, self.dtype)
        header.remove("PBCORR", ignore_missing=True, remove_all=True)  # of two, readers differ
        header["PBCORR"] = (self.corrected, "divided by the primary beam")
        self.shown.set_cards(header)
        if self.quantity:
            header["BUNIT"] = ""
            header["BTYPE"] = self.quantity
        for line in self.record.lines():
            header.append(("HISTORY", line), end=True)

    def rebuild(self, image: MemoryImage, pixels: PixelArray) -> ImageInMemory:
        """Return an object like an image in memory, with new pixels and these changes."""
        return image.rebuild(pixels, self, same_quantity=self.quantity is None)


@dataclass(frozen=True)
class Plan:
    """A calculation, the header changes for each of its outputs, and the facts behind them."""

    setup: ObservingSetup
    calculation: Calculation
    updates: list[HeaderUpdate]
