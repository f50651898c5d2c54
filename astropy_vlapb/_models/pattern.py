"""A beam as the correction uses it, without astropy.modeling."""

from dataclasses import dataclass

from .._types import Array
from .laws import Law

# About where the main lobe of every published beam ends, in arcmin GHz.
MAIN_LOBE_END_R = 45


@dataclass(frozen=True)
class BeamPattern:
    """A named law with its width and centre: all of a beam but the frequency."""

    name: str
    law: Law
    scale: float = 1.0  # arcmin GHz
    x_0: float = 0.0  # arcmin east of the pointing
    y_0: float = 0.0  # arcmin north

    def power(self, offset2: Array, ghz: Array) -> Array:
        """Return the beam at squared distances (arcmin^2) from its centre."""
        return self.law.at(ghz).power(offset2 * (ghz / self.scale) ** 2)

    def reach(self, ghz: Array) -> Array:
        """Return the distance (arcmin) at which the beam ends."""
        return self.law.at(ghz).end * self.scale / ghz
