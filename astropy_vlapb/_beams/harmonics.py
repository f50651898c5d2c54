"""Beams that are fixed to the antenna, as Fourier series round each ring.

With theta a source's position angle on the sky, and q the parallactic angle, the angle on the
antenna is phi = theta - q. A beam is the real part of

    sum over m of  c_m(R) exp(i m phi),    where c_m = a_m - i b_m.

Its mean over a track is the same series in theta, with each c_m multiplied by the conjugate of

    M_m = sum(w exp(i m q)) / sum(w).

So a few complex numbers describe any track exactly. Stokes I has one such series, and the false
Stokes V of the squint has another. The two hands have the beams I + V and I - V.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from .._errors import PrimaryBeamError
from .._types import Array
from .laws import Law
from .places import squared_offset
from .profiles import Profile

MAX_ORDER = 16  # measured beams need 8 for an error of 0.0003, and 16 for 0.00002
HANDS = ("RR", "LL")
STOKES = ("I", "V", *HANDS)
_SHARE_OF_V = {"I": 0, "RR": 1, "LL": -1}

_SLOPE_STEP = 1e-5  # as a part of the main lobe's R squared

# The coefficients c_m, by their order m.
Series = Mapping[int, Array]


class Track(NamedTuple):
    """The numbers M_1, M_2, ... of an observation, in a row for each of some rising frequencies.

    A frequency takes the nearest row. A single row serves all, and its frequency means nothing.
    """

    ghz: Array
    moments: Array

    @classmethod
    def of_angles(cls, radians: Array) -> Track:
        """Return the track that spends the same time at each of some parallactic angles."""
        return cls(np.ones(1), phasors(np.ravel(radians)).mean(axis=0, keepdims=True))


def phasors(radians: Array) -> Array:
    """Return exp(i m q) for m from 1 to MAX_ORDER, along a new last axis."""
    return np.exp(1j * np.multiply.outer(radians, np.arange(1, MAX_ORDER + 1)))


def on_sky(series: Series, where: Array) -> Array:
    """Return the sum of a series in theta. At real places, it is the mean round each ring."""
    total = np.zeros(np.shape(where))
    if 0 in series:
        total = total + series[0].real
    if np.iscomplexobj(where):
        theta = np.angle(where)
        for order in series.keys() - {0}:
            total = total + np.real(series[order] * np.exp(1j * order * theta))
    return np.asarray(total)


@dataclass(frozen=True, kw_only=True)
class HarmonicLaw(Law):
    """A beam that turns with the antenna, seen over a track in one Stokes parameter or hand."""

    kind = ""
    is_round = False
    n_orders: ClassVar[int] = MAX_ORDER  # the highest that the beam has

    stokes: str = "I"
    # A `Track` as plain numbers. Without one, the antenna stands at a parallactic angle of 0.
    track_ghz: tuple[float, ...] = ()
    track: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        for name in ("track_ghz", "track"):  # of which a record gives a single number bare
            object.__setattr__(self, name, tuple(np.ravel(getattr(self, name)).tolist()))
        if len(self.track) != 2 * self.n_orders * len(self.track_ghz):
            raise ValueError("its track is incomplete")
        if self.stokes not in STOKES:
            raise PrimaryBeamError(f"stokes must be I, V, RR or LL; got {self.stokes!r}.")
        if self.stokes != "I" and not self.has_squint:
            raise PrimaryBeamError(
                f"This beam has only Stokes I, and no {self.stokes}. Give an image of I and V, or "
                "of RR and LL."
            )

    @property
    @abstractmethod
    def has_squint(self) -> bool:
        """Whether the two hands have different beams."""

    @property
    @abstractmethod
    def needs_track(self) -> bool:
        """Whether it is known to turn, so that a measurement set's track is meant for it."""

    @abstractmethod
    def on_antenna(self, r: Array, ghz: Array) -> tuple[Series, Series]:
        """Return the series in phi of I and of V, which need hold only as far as `end`."""

    @abstractmethod
    def main_lobe_end(self, ghz: Array) -> Array:
        """Return the R of the first null."""

    def with_track(self, track: Track) -> Self:
        moments = np.ascontiguousarray(track.moments[:, : self.n_orders])
        return replace(self, track_ghz=tuple(track.ghz), track=tuple(moments.view(float).ravel()))

    def _moments_at(self, ghz: Array) -> Array:
        """Return M_0, M_1, ... along a new last axis."""
        if not self.track:
            return np.ones(self.n_orders + 1)
        nodes = np.array(self.track_ghz)
        rows = np.array(self.track).view(complex).reshape(len(nodes), -1)
        nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, ghz)
        return np.asarray(np.insert(rows, 0, 1, axis=1)[nearest])

    def series(self, r: Array, ghz: Array) -> tuple[Series, Series]:
        """Return the series in theta of I and of V, as the means over the track."""
        end = self.end(ghz)
        is_inside = r <= end * (1 + 1e-12)
        conjugates = np.conj(self._moments_at(ghz))
        of_i, of_v = (
            {order: terms * conjugates[..., order] * is_inside for order, terms in each.items()}
            for each in self.on_antenna(np.fmin(r, end), ghz)
        )
        return of_i, of_v

    def i_and_v(self, where: Array, ghz: Array) -> Array:
        """Return I + iV, which can be averaged over a band before `in_stokes` is taken of it."""
        r = np.sqrt(squared_offset(where))
        of_i, of_v = self.series(r, ghz)
        return np.where(np.isnan(r), np.nan, on_sky(of_i, where) + 1j * on_sky(of_v, where))

    def in_stokes(self, i_and_v: Array) -> Array:
        if self.stokes == "V":
            return np.where(np.isnan(i_and_v), np.nan, i_and_v.imag)
        # In the null, a series that is cut short can fall below zero.
        return np.asarray(np.maximum(i_and_v.real, 0) + _SHARE_OF_V[self.stokes] * i_and_v.imag)

    def power(self, where: Array, ghz: Array) -> Array:
        return self.in_stokes(self.i_and_v(where, ghz))

    def at(self, ghz: Array) -> Profile:
        return _RingMean(self, np.asarray(ghz))


@dataclass
class _RingMean(Profile):
    """The main lobe of Stokes I, averaged round each ring. No track changes it."""

    law: HarmonicLaw
    ghz: Array

    @cached_property
    def end(self) -> Array:  # type: ignore[override]
        return self.law.main_lobe_end(self.ghz) + np.zeros(self.ghz.shape)

    def _power(self, r2: Array) -> Array:
        of_i, _ = self.law.on_antenna(np.fmin(np.sqrt(r2), self.end), self.ghz)
        return np.where(np.isnan(r2), np.nan, np.real(of_i[0]))

    def _slope(self, r2: Array) -> Array:
        step = _SLOPE_STEP * self.end**2
        inner = np.maximum(r2 - step, 0)
        return np.asarray((self._power(inner + step) - self._power(inner)) / step)
