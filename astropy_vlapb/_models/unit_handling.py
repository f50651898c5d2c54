"""How a beam keeps its units straight through astropy's fitters.

Fitters strip all units, and in a compound model the leftmost part chooses the unit of x and y.
The ``scale`` parameter, 1 arcmin GHz, is converted along with the rest and so carries that unit
into ``evaluate``. The checks here catch the cases in which that is not enough.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable2DModel
from numpy.typing import ArrayLike

from .._errors import PrimaryBeamError
from .._quantities import R_UNIT, to_gigahertz
from .._types import Array

if TYPE_CHECKING:
    from .._types import QuantityLike

DEFAULT_UNITS = {"x_0": u.arcmin, "y_0": u.arcmin, "frequency": u.GHz, "scale": R_UNIT}

MAX_BARE_GHZ = 200  # well above the VLA's 50 GHz; a higher bare number was meant as MHz or Hz


def plain(value: QuantityLike | Array, unit: u.UnitBase) -> Array:
    """Return a Quantity's numbers in a unit; bare numbers are taken as they are."""
    if isinstance(value, u.Quantity):
        return np.asarray(value.to_value(unit), dtype=float)
    return np.asarray(value, dtype=float)


def with_unit(name: str, value: object) -> u.Quantity:
    """Return a checked parameter value, with its default unit if it had none."""
    unit = DEFAULT_UNITS[name]
    try:
        quantity = u.Quantity(getattr(value, "quantity", value), dtype=float)
    except (TypeError, ValueError):
        raise PrimaryBeamError(
            f"{name} must be a Quantity like 1.4 {unit}; got {value!r}."
        ) from None
    if quantity.unit == u.one:
        if name == "frequency" and np.any(quantity.value > MAX_BARE_GHZ):
            raise PrimaryBeamError(
                f"A bare frequency means GHz, and {value} GHz is far above the VLA's bands. "
                "Give it a unit, as in 1420 * u.MHz."
            )
        quantity = quantity * unit
    if name == "frequency":
        return to_gigahertz(quantity) * u.GHz
    if not quantity.unit.is_equivalent(unit) or not np.isfinite(quantity).all():
        raise PrimaryBeamError(f"{name} must be finite and convertible to {unit}; got {quantity}.")
    if name == "scale" and np.any(quantity.value <= 0):
        raise PrimaryBeamError(f"scale must be positive; got {quantity}.")
    return quantity


class UnitSafeModel(Fittable2DModel):
    """The unit rules of a model with the parameters in ``DEFAULT_UNITS``."""

    _input_units_allow_dimensionless = True

    @property
    def input_units(self) -> dict[str, u.UnitBase]:
        """Arcminutes, which is also what bare inputs mean."""
        return dict.fromkeys(self.inputs, u.arcmin)

    @property
    def _was_fitted_to_bare_data(self) -> bool:
        return self.scale.unit is None and self.frequency.unit is not None

    def _check_units_known(self) -> None:
        """Refuse to give angles for a model whose units a fitter has stripped."""
        if self.scale.unit is None and not self._was_fitted_to_bare_data:
            raise PrimaryBeamError(
                "This beam's units were stripped, so its width in angles is unknown. "
                "Restore them with with_units_from_data, or build a new beam."
            )

    def _units_for(self, x_unit: u.UnitBase, y_unit: u.UnitBase) -> dict[str, u.UnitBase]:
        """Return the units in which the parameters enter a fit to offsets in these units."""
        if x_unit != y_unit:
            raise PrimaryBeamError(
                f"x is in '{x_unit}' and y in '{y_unit}'. Give both the same unit for a fit."
            )
        if x_unit != u.one:
            return {"x_0": x_unit, "y_0": x_unit, "frequency": u.GHz, "scale": x_unit * u.GHz}
        # Bare data get no units back. Leaving the frequency's on marks the rest as arcmin.
        units = dict(DEFAULT_UNITS)
        if self.frequency.unit == u.GHz:
            del units["frequency"]
        return units

    def _parameter_units_for_data_units(
        self, inputs_unit: dict[str, u.UnitBase], outputs_unit: dict[str, u.UnitBase]
    ) -> dict[str, u.UnitBase]:
        # A sum of models calls only this, on a model that must not be changed: it can only refuse.
        units = self._units_for(*(inputs_unit[name] for name in self.inputs))
        if self._was_fitted_to_bare_data and units["x_0"] != u.arcmin:
            raise PrimaryBeamError(
                f"This beam was fitted to bare numbers (arcmin), but the fit is in {units['x_0']}. "
                "Make the beam the leftmost model, or fit it first to offsets with units."
            )
        for name, unit in units.items():
            parameter = getattr(self, name)
            if parameter.unit not in (None, unit) and parameter.bounds != (None, None):
                raise PrimaryBeamError(
                    f"The bounds of {name} are in {parameter.unit}, but astropy would read them in "
                    f"{unit}. Make the beam the leftmost model, or give {name} in {unit}."
                )
        return units

    def without_units_for_data(self, **kwargs: ArrayLike) -> Self:
        """Return a copy without units, with values and bounds converted to the data's units."""
        has_bounds = any(getattr(self, name).bounds != (None, None) for name in DEFAULT_UNITS)
        if not (has_bounds or self._was_fitted_to_bare_data):
            # Astropy then converts rightly by itself, which saves a slow copy.
            return super().without_units_for_data(**kwargs)

        model = self.copy()
        x_unit, y_unit = (getattr(kwargs[name], "unit", u.one) for name in self.inputs)
        for name, unit in self._units_for(x_unit, y_unit).items():
            parameter = getattr(model, name)
            current_unit = parameter.unit
            if current_unit is None and self._was_fitted_to_bare_data:
                current_unit = DEFAULT_UNITS[name]
            if current_unit is None:
                continue
            factor = current_unit.to(unit)
            parameter.bounds = tuple(
                None if bound is None else bound * factor for bound in parameter.bounds
            )
            parameter.quantity = parameter.value * factor * unit
        return Fittable2DModel.without_units_for_data(model, **kwargs)
