"""The beam averaged over a band."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._quantities import Array, as_quantity
from .pattern import BeamPattern

_SAMPLES = 256


def evenly_over(width: float, count: int) -> Array:
    """Return the middles of equal parts of a band, relative to its centre."""
    return width * ((np.arange(count) + 0.5) / count - 0.5)


@dataclass(frozen=True)
class Band:
    """A plane's width in GHz, and the spectral index that weights the average over it."""

    width_ghz: float
    spectral_index: float = 0.0

    @classmethod
    def from_options(cls, bandwidth: Any, spectral_index: Any) -> "Band | None":
        if bandwidth is None:
            if spectral_index is not None:
                raise PrimaryBeamError(
                    "A spectral index only weights the average over a band. Give --bandwidth "
                    "(bandwidth=) too."
                )
            return None
        width = as_quantity(bandwidth, "bandwidth", "2 * u.GHz")
        if width.size != 1 or not width.unit.is_equivalent(u.GHz) or not 0 <= width.value < np.inf:
            raise PrimaryBeamError(f"The bandwidth must be one frequency, 0 or more; got {width}.")
        index = 0.0 if spectral_index is None else spectral_index
        if not isinstance(index, Real) or not abs(float(index)) <= 100:
            raise PrimaryBeamError(f"The spectral index must be a number like -0.7; got {index!r}.")
        return cls(width.to_value(u.GHz).item(), float(index))

    def samples(self, ghz: Array) -> Array:
        """Return frequencies across the band around each centre, along a new first axis."""
        if self.width_ghz >= 2 * np.min(ghz):
            raise PrimaryBeamError(
                f"A bandwidth of {self.width_ghz:g} GHz around {np.min(ghz):g} GHz reaches below "
                "zero. Give the band's full width, and check its unit."
            )
        return np.add.outer(evenly_over(self.width_ghz, _SAMPLES if self.width_ghz else 1), ghz)

    def average(self, pattern: BeamPattern, offset2: Array, ghz: Array) -> Array:
        """Return the beam averaged over the band, weighted by the source's spectrum."""
        samples = self.samples(ghz)
        weights = (samples / ghz) ** self.spectral_index
        pairs = zip(weights / weights.sum(axis=0), samples, strict=True)
        return np.asarray(sum(weight * pattern.power(offset2, sample) for weight, sample in pairs))
