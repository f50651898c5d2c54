"""A beam as the correction uses it, without astropy.modeling."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._errors import PrimaryBeamError
from .._limits import MAX_WIDE_CHANNELS
from .._types import Array, DType
from .bands import Band, EvenBand
from .laws import Law
from .places import squared_offset, stretched
from .profiles import N_TERMS, Polynomial, horner
from .tables import warn_of_other_band

# About where the main lobe of every published beam ends, in arcmin GHz.
MAIN_LOBE_END_R = 45

DEFAULT_CUTOFF = 0.05  # the power below which a beam is not used

_N_TRIAL_DIRECTIONS = 16


@dataclass(frozen=True)
class BeamPattern:
    """A named law with its width and centre: all of a beam but the frequency."""

    name: str
    law: Law
    scale: float = 1.0  # arcmin GHz
    x_0: float = 0.0  # arcmin east of the pointing
    y_0: float = 0.0  # arcmin north
    # The frequencies of the samples that it was fitted to, which are none for samples of R alone.
    # It is None for a beam that was not refitted.
    fitted_ghz: tuple[float, ...] | None = None

    def warn_outside_bands(self, ghz: Array) -> None:
        """Warn if any frequency is outside the bands in which this beam was measured."""
        self.law.warn_outside_bands(ghz)
        warn_of_other_band(self.fitted_ghz, ghz)

    def locate(self, east: Array, north: Array) -> Array:
        """Return the places in the beam of offsets from the pointing, in arcmin; see `places`."""
        return self.law.locate(east - self.x_0, north - self.y_0)

    def around(self, offset: Array | float) -> Array:
        """Return places at offsets from the centre, with a first axis for some directions."""
        count = 1 if self.law.is_round else _N_TRIAL_DIRECTIONS
        angles = 2 * np.pi * np.arange(count) / count
        east, north = (np.multiply.outer(part, offset) for part in (np.sin(angles), np.cos(angles)))
        return self.law.locate(east, north)

    def power(self, where: Array, ghz: Array, band: Band | None = None) -> Array:
        """Return the beam at some places and frequencies, averaged over any band around each."""
        if band is not None:
            return band.average(partial(self.power, where), ghz)
        return self.law.power(stretched(where, ghz / self.scale), np.asarray(ghz))

    def reach(self, ghz: Array) -> Array:
        """Return the distance (arcmin) from the centre past which there is no beam."""
        return self.law.at(ghz).end * self.scale / ghz

    @np.errstate(over="ignore")  # a beam so narrow has no pixel inside, which is refused later
    def on_planes(self, ghz: Array, dtype: DType, band: Band | None = None) -> ChannelBeams:
        """Prepare the beam for many pixels, at a list of frequencies with any band around each."""
        if isinstance(band, EvenBand) and band.width_ghz == 0:
            band = None
        if not self.law.is_round:
            return _DirectBeams(self, ghz, band, dtype)
        if band is None:
            return _single_frequency_beams(self, ghz, dtype)
        return _band_averaged_beams(self, ghz, band, dtype)


# --- Each channel's beam, in the forms that are fastest to evaluate.

# Linear interpolation over this many steps in R^2 is good to 1e-7 for the Airy pattern.
_PROFILE_STEPS = 2**15
_BAND_STEPS = 2**13
_SAMPLES_TO_TELL_PROFILES_APART = 6


class ChannelBeams(ABC):
    """Power at places in the beam. Channel numbers broadcast against the places."""

    reach2: Array  # the squared offset at which each channel's beam ends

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


class _DirectBeams(ChannelBeams):
    """Beams that are not round, and so are evaluated at each place."""

    def __init__(self, pattern: BeamPattern, ghz: Array, band: Band | None, dtype: DType) -> None:
        self._pattern = pattern
        self._ghz = ghz
        self._band = band
        all_ghz = ghz[np.newaxis] if band is None else band.samples(ghz)
        self.reach2 = (pattern.reach(all_ghz).max(axis=0) ** 2).astype(dtype)

    def _power(self, where: Array, channels: Array) -> Array:
        # A place off the image is infinite, which a law need not expect.
        finite = np.where(np.isinf(where), 0, where)
        power = self._pattern.power(finite, self._ghz[channels], self._band)
        return np.array(power, self.reach2.dtype)


def _band_averaged_beams(
    pattern: BeamPattern, ghz: Array, band: Band, dtype: DType
) -> ChannelBeams:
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


def _single_frequency_beams(pattern: BeamPattern, ghz: Array, dtype: DType) -> ChannelBeams:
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
