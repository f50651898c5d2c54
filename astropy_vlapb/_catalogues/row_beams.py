"""The beam at each of a catalogue's rows: its power, its error and its slope with frequency."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._images.blocks import slices
from .._models.bandwidth import WeightedBand
from .._models.uncertainty import BeamErrors
from .._operations.positions import BeamAtPositions
from .._planning.applied_beam import AppliedBeam
from .._types import Array
from .places import Places

_ROWS_AT_ONCE = 2**16
# To each side, as a fraction. A narrower step would follow the scatter of a measured beam's widths.
_SLOPE_STEP = 0.05


def row_offsets(places: Places, at_positions: BeamAtPositions, applied: AppliedBeam) -> Array:
    """Return each row's squared offset from the beam's centre, in arcmin^2."""
    beam = replace(at_positions, ghz=np.ones(()))
    pointing = applied.pointing.sky_coord()
    offset2 = np.empty(len(places.latitude))
    with np.errstate(invalid="ignore"):  # a row may have no position
        for rows in slices(len(offset2), _ROWS_AT_ONCE):
            offset2[rows] = beam.offset2(places.sky_coords(rows), pointing)
    return offset2


@dataclass(frozen=True)
class RowBeams:
    """A beam at the rows' offsets. Its results are NaN for a row without position or frequency."""

    beam: BeamAtPositions
    offset2: Array
    cutoff: float
    errors: BeamErrors

    def of_one_channel(self, ghz: Array) -> RowBeams:
        return replace(self, beam=replace(self.beam, ghz=ghz, band=None))

    def _by_parts(self, calculate: Callable[[BeamAtPositions, Array], Array]) -> Array:
        ghz = self.beam.ghz
        known = np.flatnonzero(np.isfinite(self.offset2 + ghz))
        result = np.full(len(self.offset2), np.nan)
        for part in slices(len(known), _ROWS_AT_ONCE):
            rows = known[part]
            beam = replace(self.beam, ghz=ghz[rows]) if ghz.ndim else self.beam
            result[rows] = calculate(beam, self.offset2[rows])
        return result

    def power(self) -> Array:
        """Return the power, with NaN below the cutoff."""
        power = self._by_parts(BeamAtPositions.power)
        return np.where((power >= self.cutoff) & (power > 0), power, np.nan)

    def fractional_error(self) -> Array:
        return self._by_parts(lambda beam, offset2: beam.uncertainty(offset2, self.errors))

    def _log_power(self) -> Array:
        power = self._by_parts(BeamAtPositions.power)
        return np.log(np.where(power > 0, power, np.nan))

    def slope(self) -> Array:
        """Return d log(power) / d log(frequency), which the beam adds to a spectral index."""
        band = self.beam.band
        if isinstance(band, WeightedBand):
            # Its mean does not move with the frequency, but a line that is fitted across it does.
            n_terms = max(band.tt0_of_terms, 2)
            has_slope = len(set(band.band_ghz.tolist())) >= n_terms
            band = band.with_terms(n_terms).with_index(0) if has_slope else None
        below, above = (
            replace(self, beam=replace(self.beam, ghz=np.asarray(ghz), band=band))._log_power()
            for ghz in (self.beam.ghz * np.exp(-_SLOPE_STEP), self.beam.ghz * np.exp(_SLOPE_STEP))
        )
        return np.asarray((above - below) / (2 * _SLOPE_STEP))

    def slope_across(self, channel_ghz: Sequence[Array]) -> Array:
        """Return the same as a straight line gives it, through the channels that each row has."""
        count, sum_x, sum_y, sum_xx, sum_xy = np.zeros((5, len(self.offset2)))
        for ghz in channel_ghz:
            log_power = self.of_one_channel(ghz)._log_power()
            is_known = np.isfinite(log_power)
            x = np.where(is_known, np.log(ghz), 0)
            y = np.where(is_known, log_power, 0)
            count += is_known
            sum_x += x
            sum_y += y
            sum_xx += x * x
            sum_xy += x * y
        spread = count * sum_xx - sum_x**2
        has_line = spread > (_SLOPE_STEP / 100) ** 2
        fitted = (count * sum_xy - sum_x * sum_y) / np.where(has_line, spread, np.nan)
        return np.where(has_line, fitted, self.slope())
