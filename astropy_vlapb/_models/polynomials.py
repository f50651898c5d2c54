"""Values, derivatives and roots of many polynomials at once.

The terms of a polynomial lie along the first axis, lowest first.
"""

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
