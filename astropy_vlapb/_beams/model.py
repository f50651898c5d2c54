"""What all the package's models share, so that they behave as astropy's own do.

Unlike astropy's, they give bare numbers a meaning: each input and parameter has a usual unit. A fit
to bare numbers therefore needs no conversion. For data with units, astropy strips the units from
the model, after `BeamModel._convert_for` has brought it to those of the data.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.table import Column
from astropy.utils.masked import Masked
from numpy.typing import ArrayLike

from .._errors import PrimaryBeamError, warn
from .._types import Array
from .compounds import announcing_fits
from .nodes import Node
from .parameters import POSITIVE, BeamParameter, bounds_in, plain, unit_of, with_unit

if TYPE_CHECKING:
    from .._types import QuantityLike

Units = Mapping[str, u.UnitBase]

# A fitter may step through zero in these. The beam is then that of their size, and they get their
# sign back at the end. Bounds would serve less well: some fitters ignore them, or warn of them.
_MIRRORED = ("frequency", "scale", "major", "minor")
# What a fitter gets for a step to any other unphysical beam, so that it takes a shorter one.
_REPELLING_POWER = 1e6


def _with_nan_under_mask(value: ArrayLike) -> ArrayLike:
    if not hasattr(value, "mask"):
        return value
    return np.where(value.mask, np.nan, np.asarray(value, dtype=float)) * unit_of(value)


def _masked_like(power: Array, inputs: Sequence[Any]) -> Array:
    """Return the power masked wherever an input is, with the first such input's kind of mask."""
    masked = [each for each in inputs if hasattr(each, "mask")]
    if not masked:
        return power
    mask = np.zeros(power.shape, bool)
    for each in masked:
        mask = mask | each.mask
    masked_class = np.ma.array if isinstance(masked[0], np.ma.MaskedArray) else Masked
    return masked_class(power, mask=mask)


def _is_positive(value: Array) -> Array:
    return np.asarray((value > 0) & (value < np.inf))


def _as_model_set(values: dict[str, Any], n_models: int) -> dict[str, Any]:
    """Return the parameters' values, with a single one repeated for each model of a set."""
    shapes = [np.shape(value) for value in values.values() if np.ndim(value)]
    ones = np.ones(shapes[0] if shapes else n_models)
    return {name: value if np.ndim(value) else value * ones for name, value in values.items()}


class BeamModel(Model):
    """A model of a beam's power, whose parameters start fixed and include the width ``scale``."""

    # The usual unit of each parameter that has one, and of the inputs.
    _parameter_units: ClassVar[Units] = {}
    _input_unit: ClassVar[u.UnitBase]

    _input_units_allow_dimensionless = True
    _has_derivatives = True
    _needs_latest_tag = False  # in an ASDF file
    _is_in_fit = False
    _data_unit: u.UnitBase = u.one  # of the data that it was last made ready for
    _data_per_power = 1.0  # in a fit; 100 for data in per cent

    sync_constraints = announcing_fits

    def __init__(self, **kwargs: Any) -> None:
        bounds = self._by_parameter(kwargs.pop("bounds", {}))
        for constraint in ("fixed", "tied"):
            kwargs[constraint] = self._by_parameter(kwargs.get(constraint, {}))
        if "relative_width" in kwargs:
            kwargs["scale"] = self._scale_of(kwargs.pop("relative_width"), kwargs.get("scale"))

        defaults = {name: getattr(type(self), name).default for name in self.param_names}
        given = {name: kwargs.pop(name, default) for name, default in defaults.items()}
        values = {name: self._checked(name, value) for name, value in given.items()}
        if (kwargs.get("n_models") or 1) > 1:
            values = _as_model_set(values, kwargs["n_models"])
        super().__init__(**values, **kwargs)
        for name, pair in bounds.items():  # which are in the unit that the value came in
            getattr(self, name).bounds = bounds_in(unit_of(given[name]), pair)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for name in self.param_names:
            parameter = state[name]
            if not isinstance(parameter, BeamParameter):  # as releases up to 0.3.0 pickled it
                parameter.__class__ = BeamParameter
                if name == "scale":  # whose sign they ignored
                    parameter.value = np.abs(parameter.value)

    # --- Parameters.

    @staticmethod
    def _by_parameter(constraints: Mapping[str, Any]) -> dict[str, Any]:
        """Return constraints with any on the relative width under its parameter's name."""
        pairs = constraints.items()
        return {"scale" if name == "relative_width" else name: value for name, value in pairs}

    def _usual_unit(self, name: str) -> u.UnitBase:
        return self._parameter_units.get(name, u.one)

    def _checked(self, name: str, value: object) -> QuantityLike | Array:
        quantity = with_unit(name, value, self._usual_unit(name))
        return quantity.value if quantity.unit == u.one else quantity

    @staticmethod
    def _scale_of(relative_width: object, scale: object = None) -> Array:
        if scale is not None and np.any(plain(scale, unit_of(scale)) != 1):
            raise PrimaryBeamError("Give the width as relative_width or as scale, not as both.")
        return with_unit("scale", relative_width, u.one).value

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.param_names:
            keeps_no_unit = getattr(self, name).unit is None and unit_of(value) == u.one
            if not keeps_no_unit:
                self._check_units_known()
            checked = self._checked(name, value)
            value = np.asarray(checked) if keeps_no_unit else checked
        super().__setattr__(name, value)

    def _initialize_parameter_value(self, name: str, value: object) -> None:
        # parallel_fit_dask starts each fit from bare numbers.
        unit = getattr(self, name).unit
        if unit is not None and value is not None and not hasattr(value, "unit"):
            value = value * unit
        super()._initialize_parameter_value(name, value)

    def _quantity(self, name: str) -> u.Quantity:
        """Return a parameter with its unit, or refuse one that is unphysical."""
        self._check_units_known()
        parameter = getattr(self, name)
        self._check_physical({name: parameter.value})
        return parameter.value * (parameter.unit or self._usual_unit(name))

    def _value_of(self, name: str) -> Array:
        """Return a parameter in its usual unit."""
        return plain(self._quantity(name), self._usual_unit(name))

    @staticmethod
    def _unphysical(values: Mapping[str, Array]) -> str | None:
        """Return the first parameter that is unphysical. NaN is not: it marks a failed fit."""
        for name in POSITIVE:
            if name in values and not (np.isnan(values[name]) | _is_positive(values[name])).all():
                return name
        return None

    def _check_physical(self, values: Mapping[str, Array]) -> None:
        if name := self._unphysical(values):
            raise PrimaryBeamError(
                f"This beam's {name} must be positive and finite, but is {np.squeeze(values[name])}"
                ". Set it anew, or repeat the fit that gave it from a better start."
            )

    @property
    def relative_width(self) -> Array:
        """The beam's width over that of the published beam, as a plain number that can be set.

        It is the parameter ``scale`` without a unit. To fit it, set ``scale.fixed = False``.
        """
        return self._value_of("scale")[()]

    @relative_width.setter
    def relative_width(self, width: ArrayLike) -> None:
        self._check_units_known()
        self.scale = self._scale_of(width)

    # --- Units in a fit.

    @property
    def input_units(self) -> dict[str, u.UnitBase]:
        """The unit of each input, which is also what bare numbers mean."""
        return dict.fromkeys(self.inputs, self._input_unit)

    @property
    def _has_units(self) -> bool:
        """Whether astropy must convert the parameters, even for a fit to bare numbers."""
        units = ((getattr(self, name).unit, self._usual_unit(name)) for name in self.param_names)
        return any(unit is not None and unit != usual for unit, usual in units)

    def _check_units_known(self) -> None:
        """Refuse to mix units with a model that a fitter has left in others that are unknown."""

    @abstractmethod
    def _units_in_fit(self, input_unit: u.UnitBase) -> Units:
        """Return the units in which the parameters enter a fit, or refuse the inputs' unit."""

    def _one_input_unit(self, units: Mapping[str, u.UnitBase | None]) -> u.UnitBase:
        first, *others = (units[name] or u.one for name in self.inputs)
        if any(other != first for other in others):
            raise PrimaryBeamError(
                f"x is in '{first}' and y in '{others[0]}'. Give both the same unit for a fit."
            )
        return first

    def _parameter_units_for_data_units(self, inputs_unit: Units, outputs_unit: Units) -> Units:
        return self._units_in_fit(self._one_input_unit(inputs_unit))

    def _convert_for(self, data: Mapping[str, ArrayLike]) -> u.UnitBase:
        """Bring the values and bounds to the units of a fit's data, and return the inputs' unit."""
        input_unit = self._one_input_unit({name: unit_of(each) for name, each in data.items()})
        for name, unit in self._units_in_fit(input_unit).items():
            parameter = getattr(self, name)
            if parameter.unit is not None:
                parameter.quantity = parameter.quantity.to(unit)
        for name in self.param_names:
            parameter = getattr(self, name)
            if unit_of(parameter) != u.one and self._usual_unit(name) == u.one:
                setattr(self, name, parameter.quantity)  # such as a width in per cent
        return input_unit

    def without_units_for_data(self, **kwargs: ArrayLike) -> Self:
        """Return a copy without units, whose values and bounds are in the units of some data."""
        model = self.copy()
        model._convert_for(kwargs)
        model._data_unit = unit_of(kwargs.get(self.outputs[0]))
        input_units = {name: unit_of(kwargs[name]) for name in self.inputs}
        for name in model._parameter_units_for_data_units(input_units, {}):
            getattr(model, name)._set_unit(None, force=True)
        return model

    @property
    def _output_unit(self) -> u.UnitBase:
        return u.one

    def output_units(self, **kwargs: ArrayLike) -> Units:
        """Return the unit of the model's values, or refuse the inputs' units."""
        self.prepare_inputs(*(kwargs[name] for name in self.inputs))
        return dict.fromkeys(self.outputs, self._output_unit)

    def _begin_fit(self, *, is_alone: bool) -> None:
        """Make ready for a fitter's steps. In a product, the data's unit is the source's affair."""
        unit = self._data_unit if is_alone else u.one
        if unit == u.dB:
            raise PrimaryBeamError(
                "The data are in dB, but a beam's power is a fraction of 1. Convert them first, "
                "as 10 ** (data.value / 10)."
            )
        if not unit.is_equivalent(u.one):
            warn(
                f"The data are in {unit}, but a beam has no amplitude, so they are taken to peak "
                f"at 1 {unit}. To fit the peak too, multiply the beam by Const2D or Const1D."
            )
            unit = u.one
        self._data_per_power = u.one.to(unit)
        self._is_in_fit = True

    def _end_fit(self) -> list[BeamParameter]:
        """Finish a fit, and return the parameters whose sign was turned."""
        for name in ("_is_in_fit", "_data_unit", "_data_per_power"):
            self.__dict__.pop(name, None)
        parameters = [getattr(self, name) for name in _MIRRORED if name in self.param_names]
        negative = [parameter for parameter in parameters if np.any(parameter.value < 0)]
        for parameter in negative:
            parameter.value = np.abs(parameter.value)
        return negative

    # --- Saving.

    @abstractmethod
    def _as_node(self) -> Node:
        """Return all that an ASDF file holds of this model, but what astropy saves of any."""

    # --- Evaluation.

    @abstractmethod
    def _power(self, *inputs_and_parameters: Array) -> Array:
        """Return the power. The arguments are bare, and the parameters are physical."""

    def _slopes(self, *inputs_and_parameters: Array) -> list[Array]:
        """Return the power's derivative with respect to each parameter, if it has those."""
        raise NotImplementedError

    def _plain_input(self, value: ArrayLike) -> Array:
        if unit_of(value) != u.one:
            self._check_units_known()
        return plain(value, self._input_unit)

    def _plain_parameters(self, given: Sequence[QuantityLike]) -> dict[str, Array]:
        values = {}
        for name, value in zip(self.param_names, given, strict=True):
            number = plain(value, self._usual_unit(name))
            values[name] = np.abs(number) if self._is_in_fit and name in _MIRRORED else number
        return values

    def _evaluate(self, inputs: Sequence[ArrayLike], parameters: Sequence[QuantityLike]) -> Array:
        """Return what ``evaluate`` does, for inputs and parameters of any kind."""
        numbers = [self._plain_input(_with_nan_under_mask(each)) for each in inputs]
        values = self._plain_parameters(parameters)
        if self._unphysical(values):
            if not self._is_in_fit:
                self._check_physical(values)
            return np.full(np.broadcast(*numbers).shape, _REPELLING_POWER)
        power = self._power(*numbers, *values.values())
        if self._data_per_power != 1:
            power = power * self._data_per_power

        if isinstance(inputs[0], Column) and not self.sync_constraints:
            return power << u.one  # so that the fitter converts the unit of the data's column
        return _masked_like(power, inputs)

    @property
    def fit_deriv(self) -> Callable[..., list[Array]] | None:
        """The function that gives the derivatives with respect to the parameters.

        It is `None` while a parameter is tied: astropy leaves ties out of analytic derivatives,
        and this makes its fitters use numerical ones.
        """
        # Astropy's has_tied builds a dictionary each time, and a fitter asks at every step.
        has_tied = any(getattr(self, name).tied for name in self.param_names)
        return self._derivatives if self._has_derivatives and not has_tied else None

    def _derivatives(self, *inputs_and_parameters: QuantityLike) -> list[Array]:
        inputs = map(self._plain_input, inputs_and_parameters[: self.n_inputs])
        given = inputs_and_parameters[self.n_inputs :]
        slopes = self._slopes(*inputs, *self._plain_parameters(given).values())
        for number, name in enumerate(self.param_names):
            is_mirrored = name in _MIRRORED and np.all(np.asarray(given[number]) < 0)
            if is_mirrored or self._data_per_power != 1:
                slopes[number] = slopes[number] * self._data_per_power * (-1 if is_mirrored else 1)
        return slopes
