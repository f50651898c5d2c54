"""The beam averaged over a band.

For a source whose flux goes as f^alpha, imaged with weight w at each frequency f, the beam is

    sum(w f^alpha B(f)) / sum(w f^alpha).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._limits import MAX_BAND_FREQUENCIES, check_limit
from .._quantities import as_quantity, is_one_size, to_gigahertz, to_numbers
from .._types import Array
from .pattern import BeamPattern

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


def weighted_frequencies(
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


class Band(ABC):
    """The frequencies in a plane, and the spectral index that weights the average over them.

    The fields of each subclass are keys of the header record, so their names are permanent.
    """

    spectral_index: float

    @abstractmethod
    def samples(self, ghz: Array) -> Array:
        """Return the frequencies in each plane, along a new first axis."""

    def _imaging_weights(self) -> Array:
        """Return the weight of each sample, or one weight for them all."""
        return np.ones(1)

    def average(self, pattern: BeamPattern, offset2: Array, ghz: Array) -> Array:
        """Return the beam averaged over the band, weighted by the source's spectrum."""
        samples = self.samples(ghz)
        spectrum = (samples / ghz) ** self.spectral_index
        weights = (spectrum.T * self._imaging_weights()).T  # the samples lie along the first axis
        weights = weights / weights.sum(axis=0)
        powers = (pattern.power(offset2, sample) for sample in samples)
        return np.asarray(
            sum(weight * power for weight, power in zip(weights, powers, strict=True))
        )


@dataclass(frozen=True)
class EvenBand(Band):
    """A band of one full width around each plane's frequency, with equal weight throughout."""

    width_ghz: float
    spectral_index: float = 0.0

    def __str__(self) -> str:
        return f"{self.width_ghz:g} GHz"

    def samples(self, ghz: Array) -> Array:
        if self.width_ghz >= 2 * np.min(ghz):
            raise PrimaryBeamError(
                f"A bandwidth of {self.width_ghz:g} GHz around {np.min(ghz):g} GHz reaches below "
                "zero. Give the band's full width, and check its unit."
            )
        count = _EVEN_BAND_SAMPLES if self.width_ghz else 1
        return np.add.outer(evenly_over(self.width_ghz, count), ghz)


@dataclass(frozen=True)
class WeightedBand(Band):
    """The frequencies that went into one plane, each with its weight."""

    band_ghz: Array
    band_weights: Array
    spectral_index: float = 0.0

    @property
    def mean_ghz(self) -> float:
        return float(self.band_weights @ self.band_ghz)

    def __str__(self) -> str:
        ghz = self.band_ghz
        return f"{len(ghz)} frequencies from {ghz.min():.5g} to {ghz.max():.5g} GHz"

    def samples(self, ghz: Array) -> Array:
        return np.add.outer(self.band_ghz, np.zeros_like(ghz))

    def _imaging_weights(self) -> Array:
        return self.band_weights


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
        band_ghz, band_weights = weighted_frequencies(frequencies, weights)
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
