"""The beams of a `HarmonicLaw` on many channels, tabulated along the radius for speed."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from math import gcd

import numpy as np

from .._blocks import slices
from .._limits import MEBIBYTE
from .._types import Array, DType
from .bands import Band
from .channels import ChannelBeams, Pattern
from .harmonics import HarmonicLaw, Series
from .places import squared_offset

_N_STEPS = 1344  # over which linear interpolation is good to 2e-6
_CHANNELS_AT_ONCE = 32
_MAX_KEPT_BYTES = 24 * MEBIBYTE  # a cube with more channels tabulates those of each block anew

# By order, the lines between neighbouring radii: for each channel's steps, the value and the slope.
Lines = dict[int, Array]


def _as_lines(series: Series, dtype: DType) -> Lines:
    lines = {}
    for order, terms in series.items():
        values = terms if order else terms.real
        both = np.stack([values, np.diff(values, append=values[:, -1:])], axis=-1)
        lines[order] = both.astype(np.result_type(dtype, 1j) if order else dtype).reshape(-1, 2)
    return lines


def _joined(parts: list[Lines]) -> Lines:
    return {order: np.concatenate([part[order] for part in parts]) for order in parts[0]}


def _summed(lines: Lines, index: Array, fraction: Array, direction: Array) -> Array:
    """Return a series at some steps of its table, by Horner's rule in exp(i theta)."""

    def term(order: int) -> Array:
        pairs = lines[order].take(index, axis=0, mode="clip")
        values = pairs[..., 1] * fraction
        values += pairs[..., 0]
        return np.asarray(values)

    total = term(0) if 0 in lines else np.zeros_like(fraction)
    if stride := gcd(*lines):
        turn = direction
        for _ in range(stride - 1):
            turn = turn * direction
        harmonics = term(max(lines)) * turn
        for order in range(max(lines) - stride, 0, -stride):
            if order in lines:
                harmonics += term(order)
            harmonics *= turn
        total += harmonics.real
    return total


def in_stokes(i_and_v: Sequence[Array] | Array, stokes: str) -> Array:
    if stokes in ("I", "V"):
        return i_and_v[int(stokes == "V")]
    return np.add(*i_and_v) if stokes == "RR" else np.subtract(*i_and_v)


def filled_below(power: Array, floor: float, fill: float) -> Array:
    np.copyto(power, fill, where=power < floor)
    return power


class HarmonicBeams(ChannelBeams):
    """Each channel's series, averaged over any band, on even steps in the offset."""

    piece_size = 2**16

    def __init__(self, pattern: Pattern, ghz: Array, band: Band | None, dtype: DType) -> None:
        assert isinstance(pattern.law, HarmonicLaw)
        self._law = pattern.law
        self._scale = pattern.scale
        self._ghz = ghz
        self._band = band
        all_ghz = ghz[np.newaxis] if band is None else band.samples(ghz)
        self.reach2 = (pattern.reach(all_ghz).max(axis=0) ** 2).astype(dtype)
        # The table goes to the law's own end, so that a correction and its undoing share it.
        self._table_end = (self._law.end(all_ghz) * self._scale / all_ghz).max(axis=0)
        self._steps_per_arcmin = (_N_STEPS / self._table_end).astype(dtype)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_all_lines"}

    def _mean_series(self, channels: Array) -> list[Series]:
        """Return the series of I and of V by channel and step."""
        offsets = np.linspace(0, self._table_end[channels], _N_STEPS + 1).T
        ghz = self._ghz[channels, None]
        samples, weights = (ghz[None], [1.0]) if self._band is None else self._band.weighted(ghz)
        totals: list[dict[int, Array]] = [{}, {}]
        for sample, weight in zip(samples, weights, strict=True):
            of_i_and_v = self._law.series(offsets * sample / self._scale, sample)
            for total, series in zip(totals, of_i_and_v, strict=True):
                for order, terms in series.items():
                    total[order] = total.get(order, 0) + weight * terms
        return list(totals)

    def _lines(self, channels: Array) -> list[Lines]:
        """Return the lines of I, and those of V if they are needed."""
        n_needed = 1 if self._law.stokes == "I" else 2
        parts = []
        for group in slices(len(channels), _CHANNELS_AT_ONCE):
            needed = self._mean_series(channels[group])[:n_needed]
            parts.append([_as_lines(series, self.reach2.dtype) for series in needed])
        return [_joined(list(each)) for each in zip(*parts, strict=True)]

    @cached_property
    def _all_lines(self) -> list[Lines] | None:
        of_one = sum(each.nbytes for lines in self._lines(np.arange(1)) for each in lines.values())
        if self._band is None and of_one * len(self._ghz) > _MAX_KEPT_BYTES:
            return None
        return self._lines(np.arange(len(self._ghz)))

    def power(self, where: Array, channels: Array, *, floor: float = 0, fill: float = 0) -> Array:
        power = self._power(where, channels)
        is_signed = self._law.stokes == "V" and fill == 0
        return power if is_signed else filled_below(power, floor, fill)

    def i_and_v(self, where: Array, channels: Array) -> list[Array]:
        """Return the beam of I, and that of V unless the law's is I. Past the reach they are 0."""
        all_lines = self._all_lines
        rows = channels % len(self._ghz)
        if all_lines is None:
            distinct, inverse = np.unique(rows, return_inverse=True)
            all_lines = self._lines(distinct)
            rows = inverse.reshape(np.shape(channels))

        offset2 = squared_offset(where)
        offset = np.sqrt(offset2)
        # A place may be NaN, or infinite if it is off the image.
        with np.errstate(invalid="ignore"):
            direction = where * (1 / (offset + np.finfo(offset.dtype).tiny))
            fraction = offset * self._steps_per_arcmin[channels]
            index = fraction.astype(np.int32)
            fraction -= np.floor(fraction)
            index += (rows * (_N_STEPS + 1)).astype(np.int32)
            beams = [_summed(lines, index, fraction, direction) for lines in all_lines]
        np.maximum(beams[0], 0, out=beams[0])
        is_outside = offset2 > self.reach2[channels]
        for beam in beams:
            np.copyto(beam, 0, where=is_outside)
        return beams

    def _power(self, where: Array, channels: Array) -> Array:
        return in_stokes(self.i_and_v(where, channels), self._law.stokes)
