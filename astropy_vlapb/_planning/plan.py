"""Everything that is decided before a pixel is read."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from .._engine.arithmetic import ScaledUncertainty
from .._engine.calculation import Calculation
from .._images.encoding import describe_floats
from .._images.memory.base import MemoryImage
from .._images.uncertainty import Uncertainty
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
    quantity: str | None = None  # the BTYPE of an output that is not the sky's brightness
    has_images_unit: bool = False  # or else such an output is dimensionless

    @property
    def _keeps_unit(self) -> bool:
        return self.quantity is None or self.has_images_unit

    def with_entries(self, entries: dict[str, str]) -> HeaderUpdate:
        """Return these changes with more entries in the record."""
        return replace(self, record=replace(self.record, entries=self.record.entries | entries))

    def __call__(self, header: fits.Header) -> None:
        describe_floats(header, self.dtype)
        header.remove("PBCORR", ignore_missing=True, remove_all=True)  # of two, readers differ
        header["PBCORR"] = (self.corrected, "divided by the primary beam")
        self.shown.set_cards(header)
        if not self._keeps_unit:
            header["BUNIT"] = ""
        if self.quantity:
            header["BTYPE"] = self.quantity
        for line in self.record.lines():
            header.append(("HISTORY", line), end=True)

    def rebuild(
        self, image: MemoryImage, pixels: PixelArray, uncertainty: PixelArray | None = None
    ) -> ImageInMemory:
        """Return an object like an image in memory, with new pixels and these changes."""
        return image.rebuild(
            pixels,
            self,
            keep_unit=self._keeps_unit,
            keep_mask=self.quantity is None,
            uncertainty=uncertainty,
        )


@dataclass(frozen=True)
class Plan:
    """A calculation, the header changes for each of its outputs, and the facts behind them."""

    setup: ObservingSetup
    calculation: Calculation
    updates: list[HeaderUpdate]

    def calculation_for(self, uncertainty: Uncertainty) -> Calculation:
        """Return the calculation that keeps an uncertainty true to the pixels."""
        exponent = uncertainty.exponent(self.setup.header)
        arithmetic = ScaledUncertainty(self.calculation.arithmetic, exponent)
        dtype = np.result_type(self.calculation.dtype, uncertainty.pixels.encoding.floats)
        return replace(self.calculation, dtype=dtype, arithmetic=arithmetic)
