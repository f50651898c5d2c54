"""Radial power profiles, as functions of R squared (R in arcmin GHz).

A profile's numbers may be arrays, one element for each frequency; they broadcast against R.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._quantities import Array

# The R^2n coefficient times TERM_SCALES[n] is of order 1.
TERM_SCALES = 1000.0 ** np.arange(5)

# Keeps a point at exactly the limit inside it, whatever units it came through.
_EDGE_ROUNDING = 1 + 1e-12

_AIRY_STEPS = 1 << 14


class Profile(ABC):
    """Power against R squared, valid out to ``end`` and zero past it."""

    end: Array

    @abstractmethod
    def _power(self, r2: Array) -> Array:
        """Return the formula's value, in a new array."""

    @abstractmethod
    def _slope(self, r2: Array) -> Array:
        """Return the formula's derivative with respect to R squared."""

    @property
    def end_squared(self) -> Array:
        return self.end**2 * _EDGE_ROUNDING

    def power(self, r2: Array) -> Array:
        power = np.asarray(self._power(np.minimum(r2, self.end_squared)))
        np.copyto(power, 0.0, where=(r2 > self.end_squared) | (power < 0))
        return power

    def slope(self, r2: Array) -> Array:
        return np.where(r2 > self.end_squared, 0.0, self._slope(np.minimum(r2, self.end_squared)))

    def radius(self, level: Array | float) -> Array:
        """Return the R at which the power falls to a level, or the end if it never does."""
        outer = self.end + np.zeros_like(level)
        inner = np.zeros_like(outer)
        for _ in range(60):
            middle = (inner + outer) / 2
            above = self.power(middle**2) >= level
            inner, outer = np.where(above, middle, inner), np.where(above, outer, middle)
        return inner


def horner(coefficients: Array, x: Array) -> Array:
    """Evaluate a polynomial whose terms, lowest first, lie along the first axis."""
    total = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    total += coefficients[0]
    return total


def _derivative(coefficients: Array) -> Array:
    """Differentiate along the first axis, keeping the number of terms."""
    terms = [order * term for order, term in enumerate(coefficients)]
    return np.array(terms[1:] + terms[:1])


def _positive_roots(coefficients: Array) -> Array:
    """Return the real positive roots of each column's polynomial, with NaN for the others."""
    terms = np.where(np.abs(coefficients) > 1e-100, np.nan_to_num(coefficients), 0.0)
    for _ in terms:  # divide out roots at zero
        terms = np.where(terms[0] == 0, np.roll(terms, -1, axis=0), terms)
    degree = np.flatnonzero(terms.any(axis=1)).max(initial=1)
    # Solving for 1/x lets polynomials of different degrees share one batch of matrices.
    companion = np.tile(np.eye(degree, k=-1), (terms.shape[1], 1, 1))
    companion[:, 0] = (-terms[1 : degree + 1] / np.where(terms[0] == 0, 1, terms[0])).T
    reciprocal = np.linalg.eigvals(companion).T
    return 1 / np.where((reciprocal.imag == 0) & (reciprocal.real > 1e-12), reciprocal.real, np.nan)


def zero_and_minimum(coefficients: Array, inverse: bool) -> tuple[Array, Array]:
    """Return R at the polynomial's first zero and at the power's first minimum (inf if none)."""
    scaled = coefficients.reshape(5, -1) * TERM_SCALES[:, None]
    slope = _derivative(scaled)
    turns = _positive_roots(slope)
    curvature = horner(_derivative(slope), turns)
    minima = np.where(curvature < 0 if inverse else curvature > 0, turns, np.nan)
    zero, minimum = (
        np.sqrt(TERM_SCALES[1] * np.fmin.reduce(roots, initial=np.inf))
        for roots in (_positive_roots(scaled), minima)
    )
    return zero.reshape(coefficients.shape[1:]), minimum.reshape(coefficients.shape[1:])


@dataclass
class Polynomial(Profile):
    """The power, or its inverse, as a0 + a2 R^2 + ... + a8 R^8."""

    coefficients: Array
    inverse: bool
    end: Array

    @classmethod
    def from_terms(cls, terms: Sequence[Any], inverse: bool, limit: float) -> "Polynomial":
        """Build the main lobe from up to five terms, each a number or an array."""
        padded = np.broadcast_arrays(*terms, *[0.0] * (5 - len(terms)))
        return cls.main_lobe(np.array(padded, dtype=float), inverse, limit)

    @classmethod
    def main_lobe(cls, coefficients: Array, inverse: bool, limit: Array | float) -> "Polynomial":
        """Build the profile that ends at its first zero, its first minimum or the limit."""
        zero, minimum = zero_and_minimum(coefficients, inverse)
        if inverse:
            zero = zero * (1 - 1e-6)  # a pole of the power: stop while it is finite
        return cls(coefficients, inverse, np.minimum(np.minimum(zero, minimum), limit))

    def _power(self, r2: Array) -> Array:
        series = horner(self.coefficients, r2)
        return 1 / series if self.inverse else series

    def _slope(self, r2: Array) -> Array:
        return horner(_derivative(self.coefficients), r2) * self.series_gain(r2)

    def series_gain(self, r2: Array) -> Array:
        """Return the derivative of the power with respect to the polynomial's value."""
        return -(self.power(r2) ** 2) if self.inverse else 1.0 * (r2 <= self.end_squared)


@dataclass
class Airy(Profile):
    """CASA's Airy pattern for a dish with a central blockage."""

    dish_m: Array
    blockage_m: Array
    end: Array

    def _voltage(self, r2: Array, slope: bool = False) -> Array:
        from scipy.special import j1, jv

        per_r = 7.016 / 93.96 * self.dish_m / 24.5
        blocked = (self.blockage_m / self.dish_m) ** 2
        # CASA narrows the blockage's pattern by dish / blockage, where optics would widen it.
        per_r_blocked = per_r * self.dish_m / np.where(self.blockage_m > 0, self.blockage_m, 1)

        def aperture(rate: Array) -> Array:
            x = np.maximum(rate * np.sqrt(r2), 1e-9)
            return -(rate**2) * jv(2, x) / x**2 if slope else 2 * j1(x) / x

        return (aperture(per_r) - blocked * aperture(per_r_blocked)) / (1 - blocked)

    def _power(self, r2: Array) -> Array:
        if np.size(r2) < _AIRY_STEPS or self.end.size > 1:
            return self._voltage(r2) ** 2
        # For many points, a spline that is good to 1e-12 is several times faster than Bessel's J1.
        step, cubics = _airy_spline(self.dish_m.item(), self.blockage_m.item(), self.end.item())
        position = r2 / step
        with np.errstate(invalid="ignore"):
            index = position.astype(np.int32)
        position -= index
        return horner(np.moveaxis(cubics.take(index, axis=0, mode="clip"), -1, 0), position)

    def _slope(self, r2: Array) -> Array:
        return 2 * self._voltage(r2) * self._voltage(r2, slope=True)


@cache
def _airy_spline(dish_m: float, blockage_m: float, end: float) -> tuple[float, Array]:
    """Return a step in R squared, and for each step the Hermite cubic in the fraction of it."""
    exact, step = Airy(np.array(dish_m), np.array(blockage_m), np.array(end)), end**2 / _AIRY_STEPS
    nodes = step * np.arange(_AIRY_STEPS + 2)
    value, slope = exact._voltage(nodes) ** 2, step * exact._slope(nodes)
    rise, left, right = np.diff(value), slope[:-1], slope[1:]
    return step, np.column_stack(
        [value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    )
