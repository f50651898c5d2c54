"""How far spectral-cube's slicing has moved an object's WCS from its pixels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from spectral_cube.lower_dimensional_structures import Projection

from ..header import Derivation

if TYPE_CHECKING:
    from ..._types import CubeOrPlane

# As spectral-cube notes an axis in meta["slice"]: an index, or a slice's start, stop and step.
AxisView = int | tuple[int | None, int | None, int | None]

_WHOLE_AXIS = (None, None, None)


def _shift(view: AxisView, length: int, *, wcs_is_uncut: bool) -> float:
    """Return by how many new pixels spectral-cube misplaces one axis of a slice.

    ``length`` is the most that it can be, and stands for a shift of unknown size.
    """
    if not isinstance(view, tuple):
        return 0.0
    start = view[0] or 0
    step = view[2] or 1
    if wcs_is_uncut:
        return float(abs(start) + abs(step - 1) * length)
    is_partly_reversed = step < 0 and view[:2] != (None, None)
    if start < 0 or is_partly_reversed:
        return float(length)
    if step > 1:  # it is labelled as if it were binned
        return (1 - 1 / step) / 2
    return 0.0


def _as_typed(view: AxisView) -> str:
    if not isinstance(view, tuple):
        return str(view)
    text = ":".join(str(number or "") for number in view)
    return text.rstrip(":") or ":"


def _views(cube: CubeOrPlane) -> list[Sequence[AxisView]]:
    """Return each slicing that led to an object, by channel, row and column."""
    views = list((cube.meta or {}).get("slice", []))
    # Thinning a plane leaves no note, but shows in its strides.
    if isinstance(cube, Projection) and cube.strides[0] > cube.strides[1] > cube.itemsize:
        thinned = (None, None, cube.strides[1] // cube.itemsize)
        views.append([_WHOLE_AXIS, thinned, thinned])
    return views


def note_slicing(derivation: Derivation, cube: CubeOrPlane) -> None:
    """Add the shifts from all of an object's slicing to its derivation."""
    original_shape = derivation.original.shape if derivation.original else ()
    longest = max(*original_shape, *cube.shape)
    for view in _views(cube):
        takes_one_channel = not isinstance(view[0], tuple)
        keeps_the_sky = all(isinstance(axis, tuple) for axis in view[1:])
        if not keeps_the_sky or (takes_one_channel and cube.ndim > 2):
            continue  # a sibling's: slices of one cube share one list
        # The WCS of a single channel is not cut along with its pixels.
        shifts = [_shift(axis, longest, wcs_is_uncut=takes_one_channel) for axis in view]
        if any(shifts):
            derivation.channel_shift += shifts[0]
            derivation.pixel_shift += float(np.linalg.norm(shifts[1:]))
            derivation.slicing += f"[{', '.join(_as_typed(axis) for axis in view)}]"
