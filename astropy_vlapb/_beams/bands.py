"""The beam averaged over a band.

For a source whose flux goes as f^alpha, imaged with weight w at each frequency f, the beam is

    sum(w f^alpha B(f)) / sum(w f^alpha).

A tt0 is no mean, but the value at the reference frequency of a polynomial that was fitted across
the band. That is a weighted sum too, whose weights take the place of w. Some may be negative.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Self

import astropy.units as u
import numpy as np
from numpy.polynomial import polynomial

from .._errors import PrimaryBeamError
from .._limits import MAX_BAND_FREQUENCIES, check_limit
from .._quantities import as_quantity, is_one_size, to_gigahertz, to_numbers
from .._types import Array

if TYPE_CHECKING:
    from .._types import Weights

_EVEN_BAND_SAMPLES = 256
MAX_SPECTRAL_INDEX = 100  # in size; far past any source's, and short of an overflow
GIVE_FREQUENCIES = "Give the frequencies that were imaged with --frequencies (frequencies=)"

# Channels are merged over this fraction of their frequency, which moves the beam by under 0.05%.
_MERGED_FRACTION = 0.015
_MIN_MERGED_CHANNELS = 16  # that a narrow band is cut into, so that Taylor terms have enough
_TINY_FRACTION = 1e-12  # for a band of one frequency
_GHZ_DECIMALS = 9  # 1 Hz, which keeps the record short


def evenly_over(width: float, count: int) -> Array:
    """Return the middles of equal parts of a band, relative to its centre."""
    return width * ((np.arange(count) + 0.5) / count - 0.5)


def _weighted_frequencies(
    frequencies: u.Quantity | None, weights: Weights | None
) -> tuple[Array, Array]:
    """Return the frequencies that have weight, in GHz, and weights that sum to 1."""
    if frequencies is None:
        raise PrimaryBeamError(f"Weights need their frequencies. {GIVE_FREQUENCIES}.")
    ghz = to_gigahertz(frequencies).ravel()
    check_limit(ghz.size, MAX_BAND_FREQUENCIES, "frequencies", "Average them in groups.")
    values = np.ones(ghz.size) if weights is None else to_numbers(weights, "weights").ravel()
    are_valid = np.all((values >= 0) & np.isfinite(values))
    if values.size != ghz.size or not are_valid or not values.any():
        raise PrimaryBeamError(
            f"Give one weight, 0 or more, for each of the {ghz.size} frequencies, and some above "
            f"0; got {values}."
        )
    has_weight = values > 0
    return ghz[has_weight], values[has_weight] / values.sum()


def merged_channels(ghz: Array, weights: Array) -> tuple[Array, Array]:
    """Return fewer channels that give the same beam: those close together become their mean."""
    has_weight = weights > 0
    ghz = ghz[has_weight]
    weights = weights[has_weight]
    log_ghz = np.log(ghz / ghz.min())
    bin_width = max(min(_MERGED_FRACTION, log_ghz.max() / _MIN_MERGED_CHANNELS), _TINY_FRACTION)
    _, bins = np.unique(log_ghz // bin_width, return_inverse=True)
    totals = np.bincount(bins, weights)
    mean_ghz = np.bincount(bins, weights * ghz) / totals
    return mean_ghz.round(_GHZ_DECIMALS), totals / totals.sum()


def checked_index(spectral_index: float | None) -> float:
    """Return the user's spectral index, which is 0 by default."""
    index = 0.0 if spectral_index is None else spectral_index
    if not isinstance(index, Real) or not abs(float(index)) <= MAX_SPECTRAL_INDEX:
        raise PrimaryBeamError(f"The spectral index must be a number like -0.7; got {index!r}.")
    return float(index)


def _fit_weights(ghz: Array, weights: Array, n_terms: int, at_ghz: Array) -> Array:
    """Return each frequency's share in the value of a weighted polynomial fit at ``at_ghz``.

    With A the Vandermonde matrix about that frequency, they are the first row of inv(A'WA) A'W.
    The frequencies lie along the first axis, and the others are those of ``at_ghz``.
    """
    degree = min(n_terms, len(np.unique(ghz))) - 1
    middle = np.average(ghz, weights=weights)
    span = np.ptp(ghz) or 1.0
    root_weights = np.sqrt(weights)
    design = root_weights[:, None] * polynomial.polyvander((ghz - middle) / span, degree)
    coefficients = np.linalg.pinv(design) * root_weights  # by term and frequency
    return np.asarray(polynomial.polyval((at_ghz - middle) / span, coefficients))


class Band(ABC):
    """The frequencies in a plane, and the spectral index that weights the average over them.

    The fields of each subclass are keys of the header record, so their names are permanent.
    """

    spectral_index: float
    tt0_of_terms: int  # the number of Taylor terms that were fitted, or 1 for a plain mean

    @abstractmethod
    def samples(self, ghz: Array) -> Array:
        """Return the frequencies in each plane, along a new first axis."""

    @abstractmethod
    def imaging_weights(self) -> Array:
        """Return the weight that the imager gave each sample."""

    @abstractmethod
    def shares(self, ghz: Array) -> Array:
        """Return each sample's share in the planes, along the first axis. They sum to 1."""

    def with_terms(self, n_terms: int) -> Self:
        """Return this band as the tt0 of so many terms holds it."""
        return replace(self, tt0_of_terms=n_terms)  # type: ignore[type-var]

    def with_index(self, spectral_index: float) -> Self:
        return replace(self, spectral_index=spectral_index)  # type: ignore[type-var]

    def weighted(self, ghz: Array) -> tuple[Array, Array]:
        """Return the samples, and weights that sum to 1 and allow for the sources' spectrum."""
        samples = self.samples(ghz)
        spectrum = (samples / ghz) ** self.spectral_index
        weights = (spectrum.T * self.shares(ghz).T).T  # the samples lie along the first axis
        flux_on_axis = weights.sum(axis=0)
        if np.any(flux_on_axis <= 0):
            raise PrimaryBeamError(
                f"A source with a spectral index of {self.spectral_index:g} has no positive tt0 in "
                f"this band ({self}). Check the index, and the reference frequency."
            )
        return samples, weights / flux_on_axis

    def average(self, power_at: Callable[[Array], Array], ghz: Array) -> Array:
        """Return a function of frequency averaged over the band."""
        pairs = zip(*self.weighted(ghz), strict=True)
        return np.asarray(sum(weight * power_at(sample) for sample, weight in pairs))


@dataclass(frozen=True)
class EvenBand(Band):
    """A band of one full width around each plane's frequency, with equal weight throughout."""

    width_ghz: float
    spectral_index: float = 0.0
    tt0_of_terms: int = 1

    def __str__(self) -> str:
        return f"{self.width_ghz:g} GHz"

    def samples(self, ghz: Array) -> Array:
        if self.width_ghz >= 2 * np.min(ghz):
            raise PrimaryBeamError(
                f"A bandwidth of {self.width_ghz:g} GHz around {np.min(ghz):g} GHz reaches below "
                "zero. Give the band's full width, and check its unit."
            )
        return np.add.outer(self._from_centre(), ghz)

    def _from_centre(self) -> Array:
        return evenly_over(self.width_ghz, _EVEN_BAND_SAMPLES if self.width_ghz else 1)

    def imaging_weights(self) -> Array:
        count = len(self._from_centre())
        return np.full(count, 1 / count)

    def shares(self, ghz: Array) -> Array:
        weights = self.imaging_weights()
        if self.tt0_of_terms == 1:
            return weights
        return _fit_weights(self._from_centre(), weights, self.tt0_of_terms, at_ghz=np.zeros(()))


@dataclass(frozen=True)
class WeightedBand(Band):
    """The frequencies that went into one plane, each with its weight."""

    band_ghz: Array
    band_weights: Array
    spectral_index: float = 0.0
    tt0_of_terms: int = 1

    @property
    def mean_ghz(self) -> float:
        return float(self.band_weights @ self.band_ghz)

    def __str__(self) -> str:
        ghz = self.band_ghz
        return f"{len(ghz)} frequencies from {ghz.min():.5g} to {ghz.max():.5g} GHz"

    def samples(self, ghz: Array) -> Array:
        return np.add.outer(self.band_ghz, np.zeros_like(ghz))

    def imaging_weights(self) -> Array:
        return self.band_weights

    def shares(self, ghz: Array) -> Array:
        if self.tt0_of_terms == 1:
            return self.band_weights
        return _fit_weights(self.band_ghz, self.band_weights, self.tt0_of_terms, at_ghz=ghz)


def given_band(
    *,
    bandwidth: u.Quantity | None,
    frequencies: u.Quantity | None,
    weights: Weights | None,
    spectral_index: float | None,
) -> Band | None:
    """Return the band that the user's options describe, if they do."""
    index = checked_index(spectral_index)
    if frequencies is not None or weights is not None:
        if bandwidth is not None:
            raise PrimaryBeamError("Give the band as a bandwidth or as frequencies, not as both.")
        band_ghz, band_weights = _weighted_frequencies(frequencies, weights)
        return WeightedBand(band_ghz, band_weights, index)
    if bandwidth is None:
        if spectral_index is not None:
            raise PrimaryBeamError(
                "A spectral index only weights the average over a band. Give --bandwidth "
                "(bandwidth=) or --frequencies too."
            )
        return None
    width = as_quantity(bandwidth, "bandwidth", "2 * u.GHz")
    if not is_one_size(width, u.GHz):
        raise PrimaryBeamError(f"The bandwidth must be one frequency, 0 or more; got {width}.")
    return EvenBand(width.to_value(u.GHz).item(), index)
