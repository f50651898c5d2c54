"""Least squares in power, for any curve in R squared, with or without a free centre."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from .._errors import PrimaryBeamError
from .._models.profiles import Profile
from .._types import Array
from .samples import Samples

_WORST_CONDITION = 1e8


class Curve(ABC):
    """A family of radial profiles."""

    start: Array

    @abstractmethod
    def __call__(self, r2: Array, values: Array) -> tuple[Array, Array, Array]:
        """Return the power, its slope in R squared, and its derivatives (one row a value)."""


class GaussianCurve(Curve):
    """A peak and a rate of fall. It is only a first look at the samples."""

    def __init__(self, samples: Samples, centre: Array) -> None:
        peak = np.quantile(samples.power, 0.99)
        flank = np.abs(samples.power - peak / 2) < 0.3 * peak
        r2 = samples.r2(centre)
        self.unit_r2 = float(np.median(r2[flank]) if flank.any() else r2.max()) or 1.0
        self.start = np.array([peak, np.log(2)])

    def __call__(self, r2: Array, values: Array) -> tuple[Array, Array, Array]:
        shape = np.exp(-values[1] * r2 / self.unit_r2)
        power = values[0] * shape
        return (
            power,
            -values[1] / self.unit_r2 * power,
            np.array([shape, -r2 / self.unit_r2 * power]),
        )


class PolynomialCurve(Curve):
    """An even polynomial, or its inverse, with values scaled to the samples' reach."""

    def __init__(self, inverse: bool, orders: Array, r2: Array, rough_power: Array) -> None:
        self._inverse, self.orders, self.unit_r2 = inverse, orders, float(r2.max(initial=0)) or 1.0
        self._held = 0.0 if 0 in orders else 1.0
        # To first order, a residual in 1/P times P^2 is a residual in P.
        weight, series = (rough_power**2, 1 / rough_power) if inverse else (1, rough_power)
        self.start = np.linalg.lstsq((self._terms(r2) * weight).T, (series - self._held) * weight)[
            0
        ]

    def _terms(self, r2: Array) -> Array:
        return (r2 / self.unit_r2) ** self.orders[:, None]

    def __call__(self, r2: Array, values: Array) -> tuple[Array, Array, Array]:
        terms = self._terms(r2)
        series = self._held + values @ terms
        lowered = (r2 / self.unit_r2) ** np.maximum(self.orders - 1, 0)[:, None]
        slope = (values * self.orders) @ lowered / self.unit_r2
        power = 1 / series if self._inverse else np.maximum(series, 0)
        gain = -(power**2) if self._inverse else series > 0
        return power, slope * gain, terms * gain


class WidthCurve(Curve):
    """A given profile, stretched."""

    def __init__(self, profile: Profile, scale: float) -> None:
        self._profile, self.start = profile, np.array([scale])

    def __call__(self, r2: Array, values: Array) -> tuple[Array, Array, Array]:
        # Held at its last value past its end: a step there would stall the fit.
        own = r2 / values[0] ** 2
        power = self._profile.power(np.minimum(own, self._profile.end**2))
        slope = self._profile.slope(own) / values[0] ** 2
        return power, slope, (-2 * slope * r2 / values[0])[None]


@dataclass(frozen=True)
class Solution:
    """The curve's values, the centre, and the covariance of the values and the free coordinates."""

    values: Array
    centre: Array
    covariance: Array
    residuals: Array
    reduced_chi2: float


def _degenerate(detail: str) -> PrimaryBeamError:
    return PrimaryBeamError(
        f"The samples cannot determine the fit: {detail}. Add samples spread over the main lobe, "
        "lower the degree, or fit only the width of a published beam."
    )


def solve(curve: Curve, samples: Samples, centre: Array, free_axes: list[int]) -> Solution:
    """Fit a curve, moving the centre along the free axes."""
    n_values, count = len(curve.start), len(samples.power)
    unknowns = n_values + len(free_axes)
    if count <= unknowns:
        raise _degenerate(f"too few, {count} in the main lobe for {unknowns} parameters")
    # Relative weights keep the solver's tolerances meaningful whatever the error bars' size.
    typical = 1.0 if samples.sigma is None else float(np.median(samples.sigma))
    weight = np.ones(count) if samples.sigma is None else typical / samples.sigma

    def moved(parameters: Array) -> Array:
        position = centre.copy()
        position[free_axes] = parameters[n_values:]
        return position

    def residuals(parameters: Array) -> Array:
        return (
            curve(samples.r2(moved(parameters)), parameters[:n_values])[0] - samples.power
        ) * weight

    def jacobian(parameters: Array) -> Array:
        position = moved(parameters)
        _, slope, rows = curve(samples.r2(position), parameters[:n_values])
        offsets = ((samples.x, samples.y)[axis] - position[axis] for axis in free_axes)
        return (
            np.array([*rows, *(-2 * slope * samples.stretch**2 * d for d in offsets)]) * weight
        ).T

    start = np.append(curve.start, centre[free_axes])
    with np.errstate(all="ignore"):
        try:
            found = least_squares(residuals, start, jacobian, ftol=1e-13, xtol=1e-13, gtol=1e-14)
        except ValueError:  # the curve was not finite
            found = None
    if found is None or not found.success:
        raise PrimaryBeamError(
            "The fit did not converge. Check that the samples are a beam's power, falling from "
            "about 1 at the centre; or lower the degree."
        )
    norms = np.linalg.norm(found.jac, axis=0)
    _, singular, axes = np.linalg.svd(found.jac / np.where(norms, norms, 1), full_matrices=False)
    if not singular[-1] * _WORST_CONDITION > singular[0]:
        raise _degenerate(
            f"they are degenerate, at too few distinct radii for {unknowns} parameters"
        )
    variance = 2 * found.cost / (count - unknowns)
    covariance = (axes.T / singular**2) @ axes / np.outer(norms, norms)
    covariance *= variance if samples.sigma is None else typical**2
    return Solution(
        found.x[:n_values], moved(found.x), covariance, -found.fun / weight, variance / typical**2
    )
