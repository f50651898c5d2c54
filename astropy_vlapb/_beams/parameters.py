"""The models' parameters, whose values and bounds keep their units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.modeling import Parameter

from .._errors import PrimaryBeamError
from .._quantities import R_UNIT, to_gigahertz
from .._types import Array

if TYPE_CHECKING:
    from .._types import QuantityLike

MAX_BARE_GHZ = 200  # well above the VLA's 50 GHz; a higher bare number was meant as MHz or Hz
# A lower bound that is so many times the frequency itself was meant in another unit.
_MAX_BOUND_FACTOR = 10

# The parameters that no beam can have at zero or below. c0 sets the power at the centre.
POSITIVE = ("frequency", "scale", "c0")

Bounds = tuple[Any, Any]


def unit_of(value: object) -> u.UnitBase:
    """Return the unit of a Quantity, a table's column or a parameter. Anything else has none."""
    unit = getattr(value, "unit", None)
    return u.one if unit is None else unit


def plain(value: QuantityLike | Array, unit: u.UnitBase, equivalencies: Any = ()) -> Array:
    """Return the numbers of a value in a unit. Bare numbers are taken as they are."""
    numbers = np.asarray(value.value if isinstance(value, Parameter) else value, dtype=float)
    own_unit = getattr(value, "unit", None)
    if own_unit is None or own_unit == u.one:
        return numbers
    return np.asarray(own_unit.to(unit, numbers, equivalencies))


def with_unit(name: str, value: object, unit: u.UnitBase) -> u.Quantity:
    """Return a checked value of a parameter, whose usual unit is what a bare number means."""
    if isinstance(value, Parameter):
        value = value.value * unit_of(value)
    try:
        quantity = u.Quantity(value, dtype=float)
    except (TypeError, ValueError):
        example = f"a Quantity like 1.4 {unit}" if unit != u.one else "a number"
        raise PrimaryBeamError(f"{name} must be {example}; got {value!r}.") from None
    if np.any(getattr(value, "mask", False)):
        raise PrimaryBeamError(f"{name} has masked values. Leave those out, or fill them.")

    if name == "frequency":
        return _in_gigahertz(quantity)
    if name == "scale" and unit == u.one and quantity.unit.is_equivalent(R_UNIT):
        quantity = quantity / R_UNIT  # which is how a beam in angles holds the same number
    if quantity.unit.is_equivalent(u.one):
        quantity = quantity.to_value(u.one) * unit
    if not quantity.unit.is_equivalent(unit) or not np.isfinite(quantity).all():
        wanted = f"convertible to {unit}" if unit != u.one else "a plain number"
        raise PrimaryBeamError(f"{name} must be finite and {wanted}; got {quantity}.")
    if name in POSITIVE and np.any(quantity.value <= 0):
        raise PrimaryBeamError(f"{name} must be positive; got {quantity}.")
    return quantity


def _in_gigahertz(frequency: u.Quantity) -> u.Quantity:
    if frequency.unit != u.one:
        return to_gigahertz(frequency) * u.GHz
    if np.any(frequency.value > MAX_BARE_GHZ):
        raise PrimaryBeamError(
            f"A bare frequency means GHz, and {frequency} GHz is far above the VLA's bands. "
            "Give it a unit, as in 1420 * u.MHz."
        )
    return to_gigahertz(frequency * u.GHz) * u.GHz


def bounds_in(unit: u.UnitBase, bounds: Bounds) -> Bounds:
    """Return bounds that may be bare, with a unit on those that are."""
    lower, upper = (
        bound if bound is None or unit_of(bound) != u.one else bound * unit for bound in bounds
    )
    return lower, upper


class BeamParameter(Parameter):
    """A parameter that starts fixed, and whose bounds follow its unit.

    Astropy's own drops the unit of a bound, and keeps the number when its own unit changes.
    """

    _bounds: Bounds

    def __init__(self, *args: Any, fixed: bool = True, **kwargs: Any) -> None:
        super().__init__(*args, fixed=fixed, **kwargs)

    # Astropy assigns to this directly, wherever it changes a unit.
    @property
    def _unit(self) -> u.UnitBase | None:
        return vars(self).get("_unit")

    @_unit.setter
    def _unit(self, unit: u.UnitBase | None) -> None:
        former = self._unit
        self.__dict__["_unit"] = unit
        if former is None or unit is None or self._bounds == (None, None):
            return
        self._bounds = self._as_numbers(bounds_in(former, self._bounds))

    @property
    def bounds(self) -> Bounds:
        """The least and the greatest value, in the parameter's unit. They may be set in any."""
        return self._bounds

    @bounds.setter
    def bounds(self, bounds: Bounds) -> None:
        lower, upper = self._as_numbers(bounds)
        if self.name == "frequency" and np.all((lower or 0) > _MAX_BOUND_FACTOR * self.value):
            raise PrimaryBeamError(
                f"The frequency is {self.value} {unit_of(self)}, far below its bounds of {bounds}. "
                "Give those a unit, as in (1300 * u.MHz, 1500 * u.MHz)."
            )
        Parameter.bounds.fset(self, (lower, upper))

    def _as_numbers(self, bounds: Bounds) -> Bounds:
        if any(unit_of(bound).is_equivalent(u.m) for bound in bounds):
            bounds = bounds[::-1]  # the longest wavelength is the lowest frequency
        try:
            lower, upper = (None if bound is None else self._as_number(bound) for bound in bounds)
        except u.UnitsError:
            raise PrimaryBeamError(
                f"The bounds of {self.name} must be in a unit like its own, or bare numbers; got "
                f"{bounds}."
            ) from None
        return lower, upper

    def _as_number(self, bound: QuantityLike) -> float:
        if unit_of(bound).is_equivalent(u.one):
            return float(plain(bound, u.one))
        unit = self.unit or self.model._usual_unit(self.name)
        return float(plain(bound, unit, u.spectral()))
