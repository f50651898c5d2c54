"""The beam averaged over a band."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._limits import MAX_BAND_FREQUENCIES, check_limit
from .._quantities import Array, as_quantity, to_gigahertz, to_numbers
from .pattern import BeamPattern

_SAMPLES = 256
GIVE_FREQUENCIES = "Give the frequencies that were imaged with --frequencies (frequencies=)"


def evenly_over(width: float, count: int) -> Array:
    """Return the middles of equal parts of a band, relative to its centre."""
    return width * ((np.arange(count) + 0.5) / count - 0.5)


def weighted_frequencies(frequencies: Any, weights: Any) -> tuple[Array, Array]:
    """Return the frequencies that have weight, in GHz, and weights that sum to 1."""
    if frequencies is None:
        raise PrimaryBeamError(f"Weights need their frequencies. {GIVE_FREQUENCIES}.")
    ghz = to_gigahertz(frequencies).ravel()
    check_limit(ghz.size, MAX_BAND_FREQUENCIES, "frequencies", "Average them in groups.")
    weights = np.ones(ghz.size) if weights is None else to_numbers(weights, "weights").ravel()
    if (
        weights.size != ghz.size
        or not np.all((weights >= 0) & np.isfinite(weights))
        or not weights.any()
    ):
        raise PrimaryBeamError(
            f"Give one weight, 0 or more, for each of the {ghz.size} frequencies, and some above "
            f"0; got {weights}."
        )
    return ghz[weights > 0], weights[weights > 0] / weights.sum()


def checked_index(spectral_index: Any) -> float:
    index = 0.0 if spectral_index is None else spectral_index
    if not isinstance(index, Real) or not abs(float(index)) <= 100:
        raise PrimaryBeamError(f"The spectral index must be a number like -0.7; got {index!r}.")
    return float(index)


class Band(ABC):
    """The frequencies in a plane, and the spectral index that weights the average over them."""

    spectral_index: float

    @abstractmethod
    def samples(self, ghz: Array) -> Array:
        """Return the frequencies in each plane, along a new first axis."""

    def _weights(self) -> Array:
        return np.ones(1)

    def average(self, pattern: BeamPattern, offset2: Array, ghz: Array) -> Array:
        """Return the beam averaged over the band, weighted by the source's spectrum."""
        samples = self.samples(ghz)
        weights = ((samples / ghz).T ** self.spectral_index * self._weights()).T
        pairs = zip(weights / weights.sum(axis=0), samples, strict=True)
        return np.asarray(sum(weight * pattern.power(offset2, sample) for weight, sample in pairs))


@dataclass(frozen=True)
class EvenBand(Band):
    """A full width around each plane's frequency."""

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
        return np.add.outer(evenly_over(self.width_ghz, _SAMPLES if self.width_ghz else 1), ghz)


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

    def _weights(self) -> Array:
        return self.band_weights


def given_band(bandwidth: Any, frequencies: Any, weights: Any, spectral_index: Any) -> Band | None:
    """Return the band that the user's options describe, if they do."""
    index = checked_index(spectral_index)
    if frequencies is not None or weights is not None:
        if bandwidth is not None:
            raise PrimaryBeamError("Give the band as a bandwidth or as frequencies, not as both.")
        return WeightedBand(*weighted_frequencies(frequencies, weights), index)
    if bandwidth is None:
        if spectral_index is not None:
            raise PrimaryBeamError(
                "A spectral index only weights the average over a band. Give --bandwidth "
                "(bandwidth=) or --frequencies too."
            )
        return None
    width = as_quantity(bandwidth, "bandwidth", "2 * u.GHz")
    if width.size != 1 or not width.unit.is_equivalent(u.GHz) or not 0 <= width.value < np.inf:
        raise PrimaryBeamError(f"The bandwidth must be one frequency, 0 or more; got {width}.")
    return EvenBand(width.to_value(u.GHz).item(), index)
