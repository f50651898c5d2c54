"""Each channel's beam, in the forms that are fastest to evaluate."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._errors import PrimaryBeamError
from .._limits import MAX_WIDE_CHANNELS
from .._models.bandwidth import Band, EvenBand
from .._models.pattern import BeamPattern
from .._models.polynomials import horner
from .._models.profiles import Polynomial
from .._types import Array

# Linear interpolation over this many steps in R^2 is good to 1e-7 for the Airy pattern.
_PROFILE_STEPS = 1 << 15
_BAND_STEPS = 1 << 13


class ChannelBeams(ABC):
    """Power against squared offset (arcmin^2). Channel numbers broadcast against the offsets."""

    reach2: Array

    @abstractmethod
    def _power(self, offset2: Array, channels: Array) -> Array:
        """Return the power in a new array, with any value past the channel's reach."""

    def power(self, offset2: Array, channels: Array, floor: float = 0, fill: float = 0) -> Array:
        """Return the power, with ``fill`` where it is below ``floor`` or the beam has ended."""
        power = self._power(offset2, channels)
        outside = offset2 > self.reach2[channels]
        outside |= power < floor
        np.copyto(power, fill, where=outside)
        return power


class _PolynomialBeams(ChannelBeams):
    """Polynomials with the frequency folded into their coefficients."""

    def __init__(self, profile: Polynomial, stretch: Array, dtype: np.dtype[Any]) -> None:
        terms = profile.coefficients.reshape(5, -1)
        terms = terms[: np.flatnonzero(terms.any(axis=1)).max(initial=1) + 1]
        self._terms = (terms * stretch ** np.arange(len(terms))[:, None]).astype(dtype)
        self._inverse = profile.inverse
        self.reach2 = (profile.end_squared / stretch).astype(dtype)

    def _power(self, offset2: Array, channels: Array) -> Array:
        series = horner(self._terms[:, channels], offset2)
        return np.divide(1, series, out=series) if self._inverse else series


class _TabulatedBeams(ChannelBeams):
    """Curves sampled evenly in squared offset, from zero to each channel's reach."""

    def __init__(self, curves: Array, rows: Array, reach2: Array, dtype: np.dtype[Any]) -> None:
        slopes = np.diff(curves, append=curves[:, -1:])
        intercepts = curves - slopes * np.arange(curves.shape[1])
        # Each step's line is one complex number, since a look-up costs the same for any width.
        self._lines = (intercepts + 1j * slopes).astype(np.result_type(dtype, 1j)).ravel()
        self._starts = (rows * curves.shape[1]).astype(np.int32)
        self._steps_per_offset2 = ((curves.shape[1] - 1) / reach2).astype(dtype)
        self.reach2 = reach2.astype(dtype)

    def _power(self, offset2: Array, channels: Array) -> Array:
        position = offset2 * self._steps_per_offset2[channels]
        index = position.astype(np.int32)
        index += self._starts[channels]
        lines = self._lines.take(index, mode="clip")
        position *= lines.imag
        position += lines.real
        return position


@np.errstate(over="ignore")  # a beam so narrow has no pixel inside, which is refused later
def channel_beams(
    pattern: BeamPattern, ghz: Array, dtype: np.dtype[Any], band: Band | None = None
) -> ChannelBeams:
    """Prepare a pattern for a list of frequencies."""
    if band and not (isinstance(band, EvenBand) and band.width_ghz == 0):
        centres, rows = np.unique(ghz, return_inverse=True)
        if len(centres) > MAX_WIDE_CHANNELS:
            raise PrimaryBeamError(
                f"A bandwidth is for up to {MAX_WIDE_CHANNELS} wide planes; there are "
                f"{len(centres)}. Leave it out: each channel already gets its own beam."
            )
        reach2 = pattern.reach(band.samples(centres)).max(axis=0) ** 2
        offset2 = np.linspace(0, reach2, _BAND_STEPS + 1)
        return _TabulatedBeams(band.average(pattern, offset2, centres).T, rows, reach2[rows], dtype)
    profile, stretch = pattern.law.at(ghz), (ghz / pattern.scale) ** 2
    if isinstance(profile, Polynomial):
        return _PolynomialBeams(profile, stretch, dtype)
    # A cube has at most a few different profiles, which a coarse sample tells apart.
    ends = np.broadcast_to(profile.end, ghz.shape)
    coarse = profile.power(np.linspace(0, ends**2, 6))
    _, first, rows = np.unique(coarse, axis=1, return_index=True, return_inverse=True)
    curves = pattern.law.at(ghz[first]).power(np.linspace(0, ends[first] ** 2, _PROFILE_STEPS + 1))
    return _TabulatedBeams(curves.T, rows.ravel(), ends**2 / stretch, dtype)
