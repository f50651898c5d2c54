"""What the models in pixels and in frequency share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from .._models.unit_handling import plain, with_unit
from .._quantities import R_UNIT
from .._types import Array

Result = TypeVar("Result")

_MAX_REMEMBERED_POINTS = 2**16
_SCALE_STEP = 1e-4  # as a part of the scale


class LastResult(Generic[Result]):
    """The result for the latest inputs. A fitter asks for the same points at every step.

    It is left out of pickles.
    """

    _last: tuple[object, Result] | None = None

    def __getstate__(self) -> None:
        return None

    def get(self, compute: Callable[..., Result], *inputs: Array) -> Result:
        """Return ``compute(*inputs)``, which is not to be changed."""
        if any(array.size > _MAX_REMEMBERED_POINTS for array in inputs):
            return compute(*inputs)
        key = [(array.shape, array.tobytes()) for array in inputs]
        last = self._last  # read once, since another thread may replace it
        if last is None or last[0] != key:
            last = (key, compute(*inputs))
            self._last = last
        return last[1]


def checked_scale(scale: object) -> Array:
    """Return a relative width as a bare number, which may be given as another beam's parameter."""
    return plain(with_unit("scale", scale), R_UNIT)


def slope_with_scale(power_at: Callable[[Array], Array], scale: Array) -> Array:
    """Return the derivative of the power with respect to the scale, as a central difference."""
    step = _SCALE_STEP * scale
    wider = power_at(scale + step)
    narrower = power_at(scale - step)
    # The drop to zero at the beam's end is no slope.
    return np.where(narrower > 0, (wider - narrower) / (2 * step), 0.0)
