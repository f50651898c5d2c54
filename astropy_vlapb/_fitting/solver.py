"""The families of radial profiles that are fitted, and least squares for any of them."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from .._beams.profiles import Profile
from .._errors import PrimaryBeamError
from .._types import Array
from .samples import Samples

# The first look takes its scale from the samples within this part of the peak from half power.
_FLANK = 0.3
_PEAK_QUANTILE = 0.99  # which a few wild samples do not move


class CurveValues(NamedTuple):
    """A curve at some values of R squared."""

    power: Array
    slope: Array  # with respect to R squared
    derivatives: Array  # with respect to the parameters, one row for each


class Curve(ABC):
    """A family of radial profiles, with the parameters that a fit starts from."""

    start: Array

    @abstractmethod
    def __call__(self, r2: Array, parameters: Array) -> CurveValues:
        """Return the member of the family that has some parameters."""


class GaussianCurve(Curve):
    """A Gaussian, ``peak * exp(-rate * R^2 / unit_r2)``. It is only a first look at the samples."""

    def __init__(self, samples: Samples, centre: Array) -> None:
        peak = np.quantile(samples.power, _PEAK_QUANTILE)
        is_on_flank = np.abs(samples.power - peak / 2) < _FLANK * peak
        r2 = samples.r2(centre)
        half_power_r2 = np.median(r2[is_on_flank]) if is_on_flank.any() else r2.max()
        self.unit_r2 = float(half_power_r2) or 1.0
        self.start = np.array([peak, np.log(2)])

    def __call__(self, r2: Array, parameters: Array) -> CurveValues:
        peak, rate = parameters
        shape = np.exp(-rate * r2 / self.unit_r2)
        power = peak * shape
        slope = -rate / self.unit_r2 * power
        return CurveValues(power, slope, np.array([shape, -r2 / self.unit_r2 * power]))


class PolynomialCurve(Curve):
    """An even polynomial, or its inverse.

    Its parameters are the coefficients of (R^2 / unit_r2)^order, which are all of about one size.
    If 0 is not among the orders, the constant is held at 1.
    """

    def __init__(self, orders: Array, r2: Array, rough_power: Array, *, inverse: bool) -> None:
        self.orders = orders
        self.unit_r2 = float(r2.max(initial=0)) or 1.0
        self._inverse = inverse
        self._held_constant = 0.0 if 0 in orders else 1.0

        # The start is a linear fit to the rough beam.
        series = rough_power
        weight = np.ones(())
        if inverse:  # to first order, a residual in 1/P times P^2 is a residual in P
            series = 1 / rough_power
            weight = rough_power**2
        design = (self._terms(r2, orders) * weight).T
        self.start, *_ = np.linalg.lstsq(design, (series - self._held_constant) * weight)

    def _terms(self, r2: Array, orders: Array) -> Array:
        return (r2 / self.unit_r2) ** orders[:, None]

    def __call__(self, r2: Array, parameters: Array) -> CurveValues:
        terms = self._terms(r2, self.orders)
        series = self._held_constant + parameters @ terms
        lowered_terms = self._terms(r2, np.maximum(self.orders - 1, 0))
        series_slope = (parameters * self.orders) @ lowered_terms / self.unit_r2
        if self._inverse:
            power = 1 / series
            power_per_series = -(power**2)
        else:
            power = np.maximum(series, 0)
            power_per_series = series > 0
        return CurveValues(power, series_slope * power_per_series, terms * power_per_series)


class WidthCurve(Curve):
    """A given profile, stretched by its one parameter."""

    def __init__(self, profile: Profile, scale: float) -> None:
        self._profile = profile
        self.start = np.array([scale])

    def __call__(self, r2: Array, parameters: Array) -> CurveValues:
        (scale,) = parameters
        unstretched_r2 = r2 / scale**2
        # Held at its last value past its end: a step there would stall the fit.
        power = self._profile.power(np.minimum(unstretched_r2, self._profile.end**2))
        slope = self._profile.slope(unstretched_r2) / scale**2
        return CurveValues(power, slope, np.array([-2 * slope * r2 / scale]))


# --- Least squares in power, for any curve in R squared, with or without a free centre.

_MAX_CONDITION = 1e8
# Near the limit of double precision, so that the memo's coefficients come back to their digits.
_TOLERANCES = {"ftol": 1e-13, "xtol": 1e-13, "gtol": 1e-14}


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A fitted curve."""

    parameters: Array
    centre: Array
    covariance: Array  # of the parameters, and then of the centre's free coordinates
    residuals: Array
    reduced_chi2: float


def _undetermined(detail: str) -> PrimaryBeamError:
    return PrimaryBeamError(
        f"The samples cannot determine the fit: {detail}. Add samples spread over the main lobe, "
        "lower the degree, or fit only the width of a published beam."
    )


@dataclass(frozen=True)
class _Problem:
    """What is minimised. The unknowns are the curve's parameters, then the free coordinates."""

    curve: Curve
    samples: Samples
    centre: Array
    free_axes: list[int]
    weights: Array

    def split(self, unknowns: Array) -> tuple[Array, Array]:
        """Return the curve's parameters and the centre."""
        n_parameters = len(self.curve.start)
        centre = self.centre.copy()
        centre[self.free_axes] = unknowns[n_parameters:]
        return unknowns[:n_parameters], centre

    def residuals(self, unknowns: Array) -> Array:
        parameters, centre = self.split(unknowns)
        power = self.curve(self.samples.r2(centre), parameters).power
        return (power - self.samples.power) * self.weights

    def jacobian(self, unknowns: Array) -> Array:
        samples = self.samples
        parameters, centre = self.split(unknowns)
        values = self.curve(samples.r2(centre), parameters)
        rows = list(values.derivatives)
        for axis in self.free_axes:
            from_centre = (samples.x, samples.y)[axis] - centre[axis]
            rows.append(-2 * values.slope * samples.r_per_offset**2 * from_centre)
        return (np.array(rows) * self.weights).T


def _minimise(problem: _Problem) -> OptimizeResult:
    start = np.append(problem.curve.start, problem.centre[problem.free_axes])
    with np.errstate(all="ignore"), suppress(ValueError):  # which says that the curve is not finite
        found = least_squares(problem.residuals, start, problem.jacobian, **_TOLERANCES)
        if found.success:
            return found
    raise PrimaryBeamError(
        "The fit did not converge. Check that the samples are a beam's power, falling from "
        "about 1 at the centre; or lower the degree."
    )


def inverse_normal_matrix(jacobian: Array) -> Array:
    """Return inv(J'J), from the singular values of J with its columns scaled to one length."""
    norms = np.linalg.norm(jacobian, axis=0)
    _, singular, axes = np.linalg.svd(jacobian / np.where(norms, norms, 1), full_matrices=False)
    if not singular[-1] * _MAX_CONDITION > singular[0]:
        raise _undetermined(
            f"they are degenerate, at too few distinct radii for {len(norms)} parameters"
        )
    return np.asarray((axes.T / singular**2) @ axes / np.outer(norms, norms))


def solve(curve: Curve, samples: Samples, centre: Array, free_axes: list[int]) -> Solution:
    """Fit a curve, moving the centre along the free axes (0 for x, 1 for y)."""
    n_unknowns = len(curve.start) + len(free_axes)
    freedom = len(samples) - n_unknowns
    if freedom <= 0:
        raise _undetermined(f"too few, {len(samples)} in the main lobe for {n_unknowns} parameters")
    # Relative weights keep the solver's tolerances meaningful whatever the error bars' size.
    typical_sigma = 1.0
    weights = np.ones(len(samples))
    if samples.sigma is not None:
        typical_sigma = float(np.median(samples.sigma))
        weights = typical_sigma / samples.sigma

    problem = _Problem(curve, samples, centre, free_axes, weights)
    found = _minimise(problem)
    scatter_variance = 2 * found.cost / freedom
    variance = scatter_variance if samples.sigma is None else typical_sigma**2
    parameters, fitted_centre = problem.split(found.x)
    return Solution(
        parameters=parameters,
        centre=fitted_centre,
        covariance=inverse_normal_matrix(found.jac) * variance,
        residuals=-found.fun / weights,
        reduced_chi2=scatter_variance / typical_sigma**2,
    )
