"""Least squares in power, for any curve in R squared, with or without a free centre."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from .._errors import PrimaryBeamError
from .._types import Array
from .curves import Curve
from .samples import Samples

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


def _inverse_normal_matrix(jacobian: Array) -> Array:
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
        covariance=_inverse_normal_matrix(found.jac) * variance,
        residuals=-found.fun / weights,
        reduced_chi2=scatter_variance / typical_sigma**2,
    )
