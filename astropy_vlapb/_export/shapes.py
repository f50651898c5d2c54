"""The one shape in R that an imaging program holds, and how far it is from a beam."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from .._models.pattern import BeamPattern
from .._models.profiles import Airy, Polynomial
from .._types import Array

_N_SAMPLES = 400  # along a radius
_REWEIGHTINGS = 50


@dataclass(frozen=True)
class Series:
    """The power, or its inverse, as a0 + a2 R^2 + ..., out to the R in ``end``.

    CASA and AIPS both have a peak of 1, so the power is divided by its value at the centre.
    """

    coefficients: Array
    inverse: bool
    end: float

    @property
    def with_unit_peak(self) -> Array:
        """The coefficients, divided by the first."""
        return np.asarray(self.coefficients / self.coefficients[0])

    def power(self, r: Array) -> Array:
        values = polynomial.polyval(r**2, self.with_unit_peak)
        return np.asarray(1 / values if self.inverse else values)


@dataclass(frozen=True)
class Dish:
    """The Airy pattern of a dish with a central blockage, out to the R in ``end``."""

    dish_m: float
    blockage_m: float
    end: float

    def power(self, r: Array) -> Array:
        sizes = (np.array(size) for size in (self.dish_m, self.blockage_m, self.end))
        return Airy(*sizes).exact_power(r**2)


def exact_dish(pattern: BeamPattern, ghz: float) -> Dish | None:
    """Return the dish that has a beam's pattern, if it is an Airy pattern."""
    profile = pattern.law.at(np.array(ghz))
    if not isinstance(profile, Airy):
        return None
    scale = pattern.scale  # a wider beam is that of a smaller dish
    return Dish(
        float(profile.dish_m) / scale, float(profile.blockage_m) / scale, float(profile.end) * scale
    )


def exact_series(pattern: BeamPattern, ghz: float) -> Series | None:
    """Return a beam's own polynomial with its width folded in, if it is a polynomial."""
    profile = pattern.law.at(np.array(ghz))
    if not isinstance(profile, Polynomial):
        return None
    terms = np.trim_zeros(profile.coefficients, "b")
    widened = terms / pattern.scale ** (2 * np.arange(len(terms)))
    return Series(widened, profile.inverse, float(profile.end) * pattern.scale)


def nearest_series(pattern: BeamPattern, ghz: float, *, n_terms: int, end: float) -> Series:
    """Return the polynomial of so many terms whose largest error in the beam's shape is least.

    It is found by Lawson's method: least squares, again and again, with each sample's weight
    multiplied by its last error.
    """
    profile = pattern.law.at(np.array(ghz))
    fraction = np.linspace(0, 1, _N_SAMPLES)  # of the way to the end
    power = profile.power((fraction * end / pattern.scale) ** 2)
    fall = power / power[0] - 1
    orders = np.arange(1, n_terms)
    basis = fraction[:, None] ** (2 * orders)

    weights = np.ones(_N_SAMPLES)
    for _ in range(_REWEIGHTINGS):
        root = np.sqrt(weights)
        terms, *_rest = np.linalg.lstsq(basis * root[:, None], fall * root)
        weights = weights * np.abs(basis @ terms - fall)
        if not weights.any():  # the fit is exact
            break
        weights /= weights.sum()
    return Series(np.append(1, terms / end ** (2 * orders)), inverse=False, end=end)


def largest_error(shape: Series | Dish, pattern: BeamPattern, ghz: Array) -> float:
    """Return the largest difference in power from a beam at any of some frequencies.

    It lies on the line through the pointing and the beam's centre, where both have a beam.
    """
    r = np.linspace(-shape.end, shape.end, 2 * _N_SAMPLES + 1)[:, None]
    from_centre = r / ghz - np.hypot(pattern.x_0, pattern.y_0)
    true = pattern.power(from_centre**2, ghz)
    return float(np.abs(shape.power(r) - true).max(where=true > 0, initial=0))


def centred(pattern: BeamPattern) -> BeamPattern:
    return replace(pattern, x_0=0.0, y_0=0.0)
