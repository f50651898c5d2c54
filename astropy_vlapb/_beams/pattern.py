"""A beam as the correction uses it, without astropy.modeling."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array, DType
from .bands import Band, EvenBand
from .channels import ChannelBeams, DirectBeams, band_averaged_beams, single_frequency_beams
from .harmonic_tables import HarmonicBeams
from .harmonics import HarmonicLaw
from .laws import Law
from .places import squared_offset, stretched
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
    main_lobe_only: bool = False  # as for a correction: a sidelobe is too uncertain to divide by

    def warn_outside_bands(self, ghz: Array) -> None:
        """Warn if any frequency is outside the bands in which this beam was measured."""
        self.law.warn_outside_bands(ghz)
        warn_of_other_band(self.fitted_ghz, ghz)

    def locate(self, east: Array, north: Array) -> Array:
        """Return the places in the beam of offsets from the pointing, in arcmin; see `places`."""
        return self.law.locate(east - self.x_0, north - self.y_0)

    def around(self, offset: Array | float, n_directions: int = _N_TRIAL_DIRECTIONS) -> Array:
        """Return places at offsets from the centre, with a first axis for some directions."""
        count = 1 if self.law.is_round else n_directions
        angles = 2 * np.pi * np.arange(count) / count
        east, north = (np.multiply.outer(part, offset) for part in (np.sin(angles), np.cos(angles)))
        return self.law.locate(east, north)

    def power(self, where: Array, ghz: Array, band: Band | None = None) -> Array:
        """Return the beam at some places and frequencies, averaged over any band around each."""
        law = self.law
        at_each = law.i_and_v if isinstance(law, HarmonicLaw) else law.power

        def power_at(ghz: Array) -> Array:
            return at_each(stretched(where, ghz / self.scale), np.asarray(ghz))

        power = power_at(ghz) if band is None else band.average(power_at, ghz)
        if not isinstance(law, HarmonicLaw):
            # Negative shares can outweigh the others far out, where a tt0 holds no usable flux.
            return power if band is None else np.asarray(np.maximum(power, 0))
        reach = self.reach(ghz) if band is None else self.reach(band.samples(ghz)).max(axis=0)
        is_past_end = self.main_lobe_only & (squared_offset(where) > reach**2)
        return np.where(is_past_end, 0, law.in_stokes(power))

    def reach(self, ghz: Array) -> Array:
        """Return the distance (arcmin) from the centre past which there is no beam."""
        end = self.law.at(ghz).end if self.main_lobe_only else self.law.end(ghz)
        return end * self.scale / ghz

    @np.errstate(over="ignore")  # a beam so narrow has no pixel inside, which is refused later
    def on_planes(self, ghz: Array, dtype: DType, band: Band | None = None) -> ChannelBeams:
        """Prepare the beam for many pixels, at a list of frequencies with any band around each."""
        if isinstance(band, EvenBand) and band.width_ghz == 0:
            band = None
        if isinstance(self.law, HarmonicLaw):
            return HarmonicBeams(self, ghz, band, dtype)
        if not self.law.is_round:
            return DirectBeams(self, ghz, band, dtype)
        if band is None:
            return single_frequency_beams(self, ghz, dtype)
        return band_averaged_beams(self, ghz, band, dtype)
