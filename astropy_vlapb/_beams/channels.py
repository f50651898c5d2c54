"""Each channel's beam, in the forms that are fastest to evaluate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from .._errors import PrimaryBeamError
from .._limits import MAX_WIDE_CHANNELS
from .._types import Array, DType
from .bands import Band
from .laws import Law
from .places import squared_offset
from .profiles import N_TERMS, Polynomial, horner

# Linear interpolation over this many steps in R^2 is good to 1e-7 for the Airy pattern.
_PROFILE_STEPS = 2**15
_BAND_STEPS = 2**13
_SAMPLES_TO_TELL_PROFILES_APART = 6


class Pattern(Protocol):
    """A `BeamPattern`, as far as its channels need one."""

    @property
    def law(self) -> Law: ...

    @property
    def scale(self) -> float: ...

    def power(self, where: Array, ghz: Array, band: Band | None = None) -> Array: ...

    def reach(self, ghz: Array) -> Array: ...


class ChannelBeams(ABC):
    """Power at places in the beam. Channel numbers broadcast against the places."""

    reach2: Array  # the squared offset at which each channel's beam ends
    piece_size = 2**19  # how many places it is quickest to take at once

    @abstractmethod
    def _power(self, where: Array, channels: Array) -> Array:
        """Return the power in a new array, with any value past the channel's reach."""

    @property
    def widest_reach(self) -> float:
        """The offset in arcmin past which no channel has a beam."""
        return float(np.sqrt(self.reach2.max()))

    def power(self, where: Array, channels: Array, *, floor: float = 0, fill: float = 0) -> Array:
        """Return the power, with ``fill`` where it is below ``floor`` or the beam has ended."""
        power = self._power(where, channels)
        outside = squared_offset(where) > self.reach2[channels]
        outside |= power < floor
        np.copyto(power, fill, where=outside)
        return power


class _PolynomialBeams(ChannelBeams):
    """Polynomials in the squared offset, with each channel's frequency in their coefficients."""

    def __init__(self, profile: Polynomial, r2_per_offset2: Array, dtype: DType) -> None:
        terms = profile.coefficients.reshape(N_TERMS, -1)
        degree = np.flatnonzero(terms.any(axis=1)).max(initial=1)
        orders = np.arange(degree + 1)[:, None]
        self._terms = (terms[: degree + 1] * r2_per_offset2**orders).astype(dtype)
        self._inverse = profile.inverse
        self.reach2 = (profile.end_squared / r2_per_offset2).astype(dtype)

    def _power(self, where: Array, channels: Array) -> Array:
        series = horner(self._terms[:, channels], where)
        return np.divide(1, series, out=series) if self._inverse else series


class _TabulatedBeams(ChannelBeams):
    """Curves sampled evenly in squared offset, from zero to each channel's reach.

    Between two samples, the power is a line in the position along the curve.
    """

    def __init__(self, curves: Array, curve_of_channel: Array, reach2: Array, dtype: DType) -> None:
        n_samples = curves.shape[1]
        slopes = np.diff(curves, append=curves[:, -1:])
        intercepts = curves - slopes * np.arange(n_samples)
        # Each step's line is one complex number, since a look-up costs the same for any width.
        self._lines = (intercepts + 1j * slopes).astype(np.result_type(dtype, 1j)).ravel()
        self._starts = (curve_of_channel * n_samples).astype(np.int32)
        self._steps_per_offset2 = ((n_samples - 1) / reach2).astype(dtype)
        self.reach2 = reach2.astype(dtype)

    def _power(self, where: Array, channels: Array) -> Array:
        position = where * self._steps_per_offset2[channels]
        index = position.astype(np.int32)
        index += self._starts[channels]
        lines = self._lines.take(index, mode="clip")
        power = position  # which is not needed again
        power *= lines.imag
        power += lines.real
        return power


class DirectBeams(ChannelBeams):
    """Beams that are not round, and so are evaluated at each place."""

    piece_size = 2**17

    def __init__(self, pattern: Pattern, ghz: Array, band: Band | None, dtype: DType) -> None:
        self._pattern = pattern
        self._ghz = ghz
        self._band = band
        all_ghz = ghz[np.newaxis] if band is None else band.samples(ghz)
        self.reach2 = (pattern.reach(all_ghz).max(axis=0) ** 2).astype(dtype)

    def _power(self, where: Array, channels: Array) -> Array:
        power = self._pattern.power(where, self._ghz[channels], self._band)
        return np.array(power, self.reach2.dtype)


def band_averaged_beams(pattern: Pattern, ghz: Array, band: Band, dtype: DType) -> ChannelBeams:
    centres, curve_of_channel = np.unique(ghz, return_inverse=True)
    if len(centres) > MAX_WIDE_CHANNELS:
        raise PrimaryBeamError(
            f"A bandwidth is for up to {MAX_WIDE_CHANNELS} wide planes; there are "
            f"{len(centres)}. Leave it out: each channel already gets its own beam."
        )
    reach2 = pattern.reach(band.samples(centres)).max(axis=0) ** 2
    offset2 = np.linspace(0, reach2, _BAND_STEPS + 1)
    curves = pattern.power(offset2, centres, band).T
    return _TabulatedBeams(curves, curve_of_channel, reach2[curve_of_channel], dtype)


def single_frequency_beams(pattern: Pattern, ghz: Array, dtype: DType) -> ChannelBeams:
    profile = pattern.law.at(ghz)
    r2_per_offset2 = (ghz / pattern.scale) ** 2
    if isinstance(profile, Polynomial):
        return _PolynomialBeams(profile, r2_per_offset2, dtype)

    # A cube has at most a few different profiles, which a coarse sample tells apart.
    end_r2 = np.broadcast_to(profile.end, ghz.shape) ** 2
    coarse = profile.power(np.linspace(0, end_r2, _SAMPLES_TO_TELL_PROFILES_APART))
    _, examples, curve_of_channel = np.unique(
        coarse, axis=1, return_index=True, return_inverse=True
    )
    r2 = np.linspace(0, end_r2[examples], _PROFILE_STEPS + 1)
    curves = pattern.law.at(ghz[examples]).power(r2).T
    return _TabulatedBeams(curves, curve_of_channel.ravel(), end_r2 / r2_per_offset2, dtype)
