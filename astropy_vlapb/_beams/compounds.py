"""What a compound model must ask of the beams within it.

Astropy's `CompoundModel` decides some things from its parameters alone, and offers its parts no
way in. Importing this module therefore wraps six of its members. Each wrapper leaves a compound
exactly as it was, unless a model of this package is in it. ``tests/beams/test_conventions.py``
fails if astropy changes any of them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from astropy.modeling import CompoundModel, Model, Parameter
from numpy.typing import ArrayLike

from .._errors import PrimaryBeamError

_SUMS_AND_POWERS = ("+", "-", "**")


def _leaves(model: Model) -> list[Model]:
    """Return the simple models in a model. The values of fix_inputs are none."""
    if not isinstance(model, CompoundModel):
        return [model] if isinstance(model, Model) else []
    return _leaves(model.left) + _leaves(model.right)


def _beams(model: Model) -> list[Model]:
    return [leaf for leaf in _leaves(model) if hasattr(leaf, "_begin_fit")]


def _check_something_is_free(model: Model) -> None:
    parameters = [getattr(model, name) for name in model.param_names]
    if all(parameter.fixed or parameter.tied for parameter in parameters):
        width = next(name for name in model.param_names if name.startswith("scale"))
        raise PrimaryBeamError(
            "Nothing is free to be fitted, since every parameter of a beam starts fixed. Free one "
            f"first, as with model.{width}.fixed = False for the width, or multiply by a source."
        )


def _turn_covariances(model: Model, turned: list[Parameter]) -> None:
    """Keep a model's covariance true to parameters whose sign has been turned."""
    covariance = getattr(model, "cov_matrix", None)
    if covariance is None:
        return
    for number, name in enumerate(covariance.param_names):
        if any(getattr(model, name) is parameter for parameter in turned):
            covariance.cov_matrix[number] *= -1
            covariance.cov_matrix[:, number] *= -1


def _set_sync_constraints(model: Model, are_synchronised: bool) -> None:
    """Tell the beams of a fit's start and end, at which every fitter turns this off and on."""
    for beam in _beams(model):
        if are_synchronised:
            _turn_covariances(model, beam._end_fit())
        else:
            _check_something_is_free(model)
            beam._begin_fit(is_alone=beam is model)
    Model.sync_constraints.fset(model, are_synchronised)


announcing_fits = Model.sync_constraints.setter(_set_sync_constraints)

_astropys_fit_deriv = CompoundModel.fit_deriv.fget
_astropys_without_units = CompoundModel.without_units_for_data
_astropys_with_units = CompoundModel.with_units_from_data


def _fit_deriv(model: CompoundModel) -> Callable[..., Any] | None:
    """The derivatives, unless there is a tie, which astropy would leave out of them."""
    if model.has_tied and _beams(model):
        return None
    return _astropys_fit_deriv(model)


def _has_units(model: CompoundModel) -> bool:
    """Whether any part needs its units converted, which a beam in its usual ones does not."""
    return any(leaf._has_units for leaf in _leaves(model))


def _initialize_parameter_value(model: CompoundModel, name: str, value: object) -> None:
    """Let a beam take a bare number for its parameter, as it does on its own."""
    number, own_name = model._param_map[name]
    leaf = model._leaflist[number]
    if _beams(leaf):
        leaf._initialize_parameter_value(own_name, value)
    else:
        Model._initialize_parameter_value(model, name, value)


@wraps(_astropys_without_units)
def _without_units_for_data(model: CompoundModel, **data: ArrayLike) -> Any:
    if not _beams(model):
        return _astropys_without_units(model, **data)
    try:
        if model.op in _SUMS_AND_POWERS:  # astropy lets only a product's parts convert themselves
            model = model.copy()
            for beam in _beams(model):
                beam._convert_for(data)
        stripped = _astropys_without_units(model, **data)
    except KeyError as error:  # it looks for each part's inputs among those of the whole
        raise PrimaryBeamError(
            "Astropy cannot convert units for a fit through a transform. Give the data and the "
            "other models as bare numbers, and the beam in arcmin and GHz."
        ) from error

    # A product comes with the units of its parts, which parallel_fit_dask does not expect. That
    # function is known by its data, which are single zeros.
    is_for_parallel_fit = np.array_equal(np.asarray(data[model.inputs[0]]), [0])
    if isinstance(stripped, tuple) and is_for_parallel_fit:
        stripped, left, right = stripped
        stripped._units_of_parts = {"_left_kwargs": left, "_right_kwargs": right}
    return stripped


@wraps(_astropys_with_units)
def _with_units_from_data(model: CompoundModel, **data: ArrayLike) -> CompoundModel:
    units_of_parts = vars(model).get("_units_of_parts", {})
    if units_of_parts:
        for leaf in _leaves(model):  # whose parameters parallel_fit_dask has turned into arrays
            leaf._initialize_slices()
    return _astropys_with_units(model, **units_of_parts | data)


CompoundModel.sync_constraints = announcing_fits
CompoundModel.fit_deriv = property(_fit_deriv)
CompoundModel._has_units = property(_has_units)
CompoundModel._initialize_parameter_value = _initialize_parameter_value
CompoundModel.without_units_for_data = _without_units_for_data
CompoundModel.with_units_from_data = _with_units_from_data
