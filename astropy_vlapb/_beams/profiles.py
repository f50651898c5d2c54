"""Radial power profiles as functions of R squared, and the polynomials behind them.

The terms of a polynomial lie along the first axis, lowest first.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from .._types import Array

# A beam's polynomial is a0 + a2 R^2 + ... + a8 R^8.
N_TERMS = 5
# The coefficient of R^2n times TERM_SCALES[n] is of order 1.
TERM_SCALES = 1000.0 ** np.arange(N_TERMS)

_NEGLIGIBLE_TERM = 1e-100  # dividing by a smaller one could overflow
_FARTHEST_ROOT = 1e12


def horner(coefficients: Array, x: Array) -> Array:
    """Evaluate a polynomial of two or more terms, with no temporary arrays."""
    total = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    total += coefficients[0]
    return total


def derivative(coefficients: Array) -> Array:
    """Differentiate a polynomial, keeping its number of terms."""
    zero, *terms = (order * term for order, term in enumerate(coefficients))
    return np.array([*terms, zero])


def _positive_roots(coefficients: Array) -> Array:
    """Return the real positive roots of each column's polynomial, with NaN for the others."""
    terms = np.where(np.abs(coefficients) > _NEGLIGIBLE_TERM, np.nan_to_num(coefficients), 0.0)
    for _ in terms:  # divide out roots at zero
        terms = np.where(terms[0] == 0, np.roll(terms, -1, axis=0), terms)
    degree = np.flatnonzero(terms.any(axis=1)).max(initial=1)

    # The roots are the eigenvalues of a companion matrix. Solving for 1/x lets polynomials of
    # different degrees share one batch of matrices.
    constant = np.where(terms[0] == 0, 1, terms[0])
    companion = np.tile(np.eye(degree, k=-1), (terms.shape[1], 1, 1))
    companion[:, 0] = (-terms[1 : degree + 1] / constant).T
    reciprocal = np.linalg.eigvals(companion).T
    is_positive = (reciprocal.imag == 0) & (reciprocal.real > 1 / _FARTHEST_ROOT)
    return 1 / np.where(is_positive, reciprocal.real, np.nan)


def _smallest_r(scaled_roots: Array) -> Array:
    """Return the R of each column's first root, or infinity if it has none."""
    return np.sqrt(TERM_SCALES[1] * np.fmin.reduce(scaled_roots, initial=np.inf))


def zero_and_minimum(coefficients: Array, *, inverse: bool) -> tuple[Array, Array]:
    """Return R at a beam polynomial's first zero and at the power's first minimum (inf if none)."""
    scaled = coefficients.reshape(N_TERMS, -1) * TERM_SCALES[:, None]
    slope = derivative(scaled)
    turning_points = _positive_roots(slope)
    curvature = horner(derivative(slope), turning_points)
    is_minimum = curvature < 0 if inverse else curvature > 0

    zero = _smallest_r(_positive_roots(scaled))
    minimum = _smallest_r(np.where(is_minimum, turning_points, np.nan))
    shape = coefficients.shape[1:]
    return zero.reshape(shape), minimum.reshape(shape)


# --- The profiles, with R in arcmin GHz.
#
# A profile's numbers may be arrays, one element for each frequency; they broadcast against R.

# Keeps a point at exactly the limit inside it, whatever units it came through.
_EDGE_ROUNDING = 1 + 1e-12
_BISECTIONS = 60  # enough for double precision
_SHORT_OF_A_POLE = 1 - 1e-6

# CASA's PBMath1DAiry tabulates 2 J1(x) / x out to its second null, which for its reference dish
# it puts at an R of 1.566 degrees GHz.
_SECOND_NULL_X = 7.016
_SECOND_NULL_R = 93.96
_REFERENCE_DISH_M = 24.5
_SMALLEST_X = 1e-9  # at which J1(x) / x has reached its limit, but is not 0 / 0
_SERIES_X = 0.05  # below which three terms of the series of J2 are good to 1e-12
_AIRY_SPLINE_STEPS = 2**14


class Profile(ABC):
    """Power against R squared, valid out to the R in ``end`` and zero past it."""

    end: Array

    @abstractmethod
    def _power(self, r2: Array) -> Array:
        """Return the formula's value, in a new array."""

    @abstractmethod
    def _slope(self, r2: Array) -> Array:
        """Return the formula's derivative with respect to R squared."""

    @cached_property
    def end_squared(self) -> Array:
        return self.end**2 * _EDGE_ROUNDING

    def power(self, r2: Array) -> Array:
        """Return the power, which is never negative."""
        end_squared = self.end_squared
        power = np.asarray(self._power(np.minimum(r2, end_squared)))
        np.copyto(power, 0.0, where=(r2 > end_squared) | (power < 0))
        return power

    def slope(self, r2: Array) -> Array:
        """Return the power's derivative with respect to R squared."""
        slope = self._slope(np.minimum(r2, self.end_squared))
        return np.where(r2 > self.end_squared, 0.0, slope)

    def radius(self, level: Array | float) -> Array:
        """Return the R at which the power falls to a level, or the end if it never does."""
        outer = self.end + np.zeros_like(level)
        inner = np.zeros_like(outer)
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            is_above = self.power(middle**2) >= level
            inner = np.where(is_above, middle, inner)
            outer = np.where(is_above, outer, middle)
        return inner


@dataclass
class Polynomial(Profile):
    """The power, or its inverse, as a0 + a2 R^2 + ... + a8 R^8."""

    coefficients: Array
    inverse: bool
    end: Array

    @classmethod
    def from_terms(
        cls, terms: Sequence[float | Array], *, inverse: bool, limit: float
    ) -> Polynomial:
        """Build the main lobe from up to five terms, each a number or an array."""
        missing = [0.0] * (N_TERMS - len(terms))
        coefficients = np.array(np.broadcast_arrays(*terms, *missing), dtype=float)
        return cls.main_lobe(coefficients, inverse=inverse, limit=limit)

    @classmethod
    def main_lobe(cls, coefficients: Array, *, inverse: bool, limit: Array | float) -> Polynomial:
        """Build the profile that ends at its first zero, its first minimum or the limit."""
        zero, minimum = zero_and_minimum(coefficients, inverse=inverse)
        if inverse:  # a zero of the polynomial is a pole of the power
            zero = zero * _SHORT_OF_A_POLE
        end = np.minimum(np.minimum(zero, minimum), limit)
        return cls(coefficients, inverse, end)

    def _power(self, r2: Array) -> Array:
        series = horner(self.coefficients, r2)
        return 1 / series if self.inverse else series

    @cached_property
    def _derivative(self) -> Array:
        return derivative(self.coefficients)

    def _slope(self, r2: Array) -> Array:
        return horner(self._derivative, r2) * self.series_gain(r2)

    def series_gain(self, r2: Array) -> Array:
        """Return the derivative of the power with respect to the polynomial's value."""
        if self.inverse:
            return -(self.power(r2) ** 2)
        return np.where(r2 <= self.end_squared, 1.0, 0.0)


@dataclass
class Airy(Profile):
    """CASA's Airy pattern for a dish with a central blockage.

    With A(x) = 2 J1(x) / x and b the blockage's diameter over the dish's, the power is V^2, where

        V = (A(x) - b^2 A(x / b)) / (1 - b^2).

    Optics would give the blockage the wider pattern A(x b). CASA divides, and so do we.
    """

    dish_m: Array
    blockage_m: Array
    end: Array

    @cached_property
    def _constants(self) -> tuple[Array, Array, Array]:
        """Return x over R for the dish and for the blockage, and b^2."""
        x_per_r = _SECOND_NULL_X / _SECOND_NULL_R * self.dish_m / _REFERENCE_DISH_M
        blockage_m = np.where(self.blockage_m > 0, self.blockage_m, 1)  # none has no weight anyway
        return x_per_r, x_per_r * self.dish_m / blockage_m, (self.blockage_m / self.dish_m) ** 2

    def _blocked(self, aperture: Callable[[Array, Array], Array], r2: Array) -> Array:
        """Return the formula for V, with A or with its derivative as the ``aperture``."""
        x_per_r, blockage_x_per_r, blocked_area = self._constants
        dish = aperture(x_per_r, r2)
        blockage = aperture(blockage_x_per_r, r2)
        return (dish - blocked_area * blockage) / (1 - blocked_area)

    def exact_power(self, r2: Array) -> Array:
        return self._blocked(_aperture_voltage, r2) ** 2

    def _power(self, r2: Array) -> Array:
        if np.size(r2) < _AIRY_SPLINE_STEPS or self.end.size > 1:
            return self.exact_power(r2)
        # For many points, a spline that is good to 1e-12 is several times faster than Bessel's J1.
        step, cubics = _airy_spline(self.dish_m.item(), self.blockage_m.item(), self.end.item())
        position = r2 / step
        with np.errstate(invalid="ignore"):  # NaN stays NaN, whichever cubic it gets
            index = position.astype(np.int32)
        position -= index
        coefficients = cubics.take(index, axis=0, mode="clip")
        return horner(np.moveaxis(coefficients, -1, 0), position)

    def _slope(self, r2: Array) -> Array:
        return 2 * self._blocked(_aperture_voltage, r2) * self._blocked(_aperture_slope, r2)


def _aperture_voltage(x_per_r: Array, r2: Array) -> Array:
    """Return A(x) = 2 J1(x) / x."""
    from scipy.special import j1

    x = np.maximum(x_per_r * np.sqrt(r2), _SMALLEST_X)
    return 2 * j1(x) / x


def _aperture_slope(x_per_r: Array, r2: Array) -> Array:
    """Return the derivative of A with respect to R squared, from dA/dx = -2 J2(x) / x.

    J2(x) = A(x) - J0(x) is far quicker than scipy's general Bessel function. Near 0, where that
    difference cancels, J2(x) / x^2 = 1/8 - x^2/96 + x^4/3072.
    """
    from scipy.special import j0

    x2 = x_per_r**2 * r2
    series = 1 / 8 - x2 / 96 + x2**2 / 3072
    j2 = _aperture_voltage(x_per_r, r2) - j0(np.sqrt(x2))
    j2_over_x2 = np.where(x2 < _SERIES_X**2, series, j2 / np.maximum(x2, _SERIES_X**2))
    return -(x_per_r**2) * j2_over_x2


@cache
def _airy_spline(dish_m: float, blockage_m: float, end: float) -> tuple[float, Array]:
    """Return a step in R squared, and for each step the Hermite cubic in the fraction of it."""
    exact = Airy(np.array(dish_m), np.array(blockage_m), np.array(end))
    step = end**2 / _AIRY_SPLINE_STEPS
    nodes = step * np.arange(_AIRY_SPLINE_STEPS + 2)
    power = exact.exact_power(nodes)
    slope = step * exact._slope(nodes)

    # The cubic that has the right value and slope at both ends of its step.
    rise = np.diff(power)
    left_slope = slope[:-1]
    right_slope = slope[1:]
    quadratic = 3 * rise - 2 * left_slope - right_slope
    cubic = left_slope + right_slope - 2 * rise
    return step, np.column_stack([power[:-1], left_slope, quadratic, cubic])
