"""Places in a beam, in the form that the beam needs.

`BeamPattern.locate` turns offsets east and north into a place, which is called ``where``. For a
round beam that is the squared offset from its centre, which is much quicker to work with. For any
other it is the complex number north + i east. The functions here serve both forms.
"""

import numpy as np

from .._types import Array, DType


def squared_offset(where: Array) -> Array:
    """Return the squared distance from the beam's centre, in arcmin^2."""
    return where.real**2 + where.imag**2 if np.iscomplexobj(where) else where


def stretched(where: Array, factor: Array | float) -> Array:
    """Return the places that are so many times as far from the centre."""
    return where * (factor if np.iscomplexobj(where) else factor**2)


def moved(where: Array, outwards: Array | float, sideways: Array | float = 0) -> Array:
    """Return places that are a small step further out, and to one side."""
    if np.iscomplexobj(where):
        return np.asarray(where + (outwards + 1j * sideways) * np.exp(1j * np.angle(where)))
    return np.asarray((np.sqrt(where) + outwards) ** 2)


def type_for(where: Array, precision: DType) -> DType:
    """Return the type that holds such places with the precision of a floating type."""
    return np.result_type(precision, 1j) if np.iscomplexobj(where) else precision
