"""The families of radial profiles that are fitted."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._models.profiles import Profile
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
