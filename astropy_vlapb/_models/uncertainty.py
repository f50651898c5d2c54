"""The error that the beam adds to a corrected flux."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._quantities import Array, as_quantity, to_numbers

MEMO_ERROR = 0.01  # Napier & Rots 1982 call their fit good to about 1% of the peak


@dataclass(frozen=True)
class BeamErrors:
    """The beam's own error as a part of its peak, and the pointing's r.m.s. on each axis."""

    beam_error: float
    pointing_error_arcmin: float

    @classmethod
    def checked(cls, beam_error: Any, pointing_error: Any) -> "BeamErrors":
        fraction = to_numbers(beam_error, "beam error")
        if fraction.size != 1 or not 0 <= fraction.item() < 1:
            raise PrimaryBeamError(
                f"The beam error is one fraction of the peak (0.01 for 1%); got {beam_error}."
            )
        angle = as_quantity(
            0 * u.deg if pointing_error is None else pointing_error,
            "pointing error",
            "10 * u.arcsec",
        )
        if angle.size != 1 or not angle.unit.is_equivalent(u.deg) or not 0 <= angle.value < np.inf:
            raise PrimaryBeamError(f"The pointing error must be one angle, 0 or more; got {angle}.")
        return cls(fraction.item(), angle.to_value(u.arcmin).item())

    def fractional(self, power: Callable[[Array], Array], offset2: Array, reach: Array) -> Array:
        """Return the 1-sigma error, from the power at squared offsets; NaN where that is 0."""
        here, slope = power(offset2), np.zeros(())
        if self.pointing_error_arcmin:
            # The difference looks inwards, since a beam ends in a step.
            offset, step = np.sqrt(offset2), 1e-3 * reach
            slope = (
                3 * here - 4 * power((offset - step) ** 2) + power((offset - 2 * step) ** 2)
            ) / (2 * step)
        error = np.hypot(self.beam_error, slope * self.pointing_error_arcmin)
        return np.asarray(error / np.where(here > 0, here, np.nan))
