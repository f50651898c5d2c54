"""The error that the beam adds to a corrected flux.

With B the beam's power and dB/dr its steepest slope, the fractional error of the flux is

    hypot(beam_error, dB/dr * pointing_error) / B.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._quantities import as_quantity, is_one_size, to_numbers
from .._types import Array
from .places import moved

MEMO_ERROR = 0.01  # Napier & Rots 1982 call their fit good to about 1% of the peak
_SLOPE_STEP = 1e-3  # as a part of the offset at which the beam ends


def _steepest_slope(
    power_at: Callable[[Array], Array], where: Array, power: Array, step: Array
) -> Array:
    # A second-order difference that looks only inwards, since a beam ends in a step.
    one_step_in = power_at(moved(where, -step))
    two_steps_in = power_at(moved(where, -2 * step))
    outwards = (3 * power - 4 * one_step_in + two_steps_in) / (2 * step)
    if not np.iscomplexobj(where):  # a round beam has no slope sideways
        return np.asarray(outwards)
    left, right = (power_at(moved(where, -step, sideways)) for sideways in (-step, step))
    return np.asarray(np.hypot(outwards, (right - left) / (2 * step)))


@dataclass(frozen=True)
class BeamErrors:
    """The beam's own error as a part of its peak, and the pointing's r.m.s. on each axis.

    The fields are keys of the header record, so their names are permanent.
    """

    beam_error: float
    pointing_error_arcmin: float

    @classmethod
    def checked(cls, beam_error: float, pointing_error: u.Quantity | None) -> BeamErrors:
        """Return the errors that the user gave, or refuse them."""
        fraction = to_numbers(beam_error, "beam error")
        if fraction.size != 1 or not 0 <= fraction.item() < 1:
            raise PrimaryBeamError(
                f"The beam error is one fraction of the peak (0.01 for 1%); got {beam_error}."
            )
        if pointing_error is None:
            return cls(fraction.item(), 0.0)
        angle = as_quantity(pointing_error, "pointing error", "10 * u.arcsec")
        if not is_one_size(angle, u.deg):
            raise PrimaryBeamError(f"The pointing error must be one angle, 0 or more; got {angle}.")
        return cls(fraction.item(), angle.to_value(u.arcmin).item())

    def fractional(self, power_at: Callable[[Array], Array], where: Array, reach: Array) -> Array:
        """Return the 1-sigma error at places in a beam, with NaN where the power is 0.

        ``reach`` is the offset at which the beam ends.
        """
        power = power_at(where)
        slope = np.zeros(())
        if self.pointing_error_arcmin:
            slope = _steepest_slope(power_at, where, power, step=_SLOPE_STEP * reach)
        error = np.hypot(self.beam_error, slope * self.pointing_error_arcmin)
        return np.asarray(error / np.where(power > 0, power, np.nan))
