"""Checks that turn the user's Quantities and coordinates into plain values."""

from __future__ import annotations

from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ._errors import PrimaryBeamError
from ._text.positions import read_position
from ._types import Array

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

    from ._types import PositionLike

LIGHT_M_PER_S = 299792458.0
HZ_PER_GHZ = 1e9
ARCMIN_PER_DEGREE = 60
# The beam is a function of R, the offset times the frequency.
R_UNIT = u.arcmin * u.GHz


def as_quantity(value: object, name: str, example: str) -> u.Quantity:
    """Return a Quantity that has a unit, with NaN for any masked element."""
    try:
        quantity = u.Quantity(value, dtype=float)
    except (TypeError, ValueError):
        quantity = None
    if quantity is None or quantity.unit == u.one:
        raise PrimaryBeamError(f"The {name} must have a unit, as in {example}; got {value!r}.")
    mask = getattr(value, "mask", False)
    if np.any(mask):
        return np.where(mask, np.nan, np.asarray(quantity.value)) * quantity.unit
    return quantity


def to_numbers(value: object, name: str, unit: u.UnitBase = u.one) -> Array:
    """Return bare numbers as they are, and a Quantity's in a unit."""
    try:
        return np.asarray(u.Quantity(value, unit, dtype=float).value)
    except (TypeError, ValueError):
        wanted = "numbers" if unit == u.one else f"numbers of {unit}"
        raise PrimaryBeamError(f"The {name} must be {wanted}; got {value!r}.") from None


def is_one_size(quantity: u.Quantity, unit: u.UnitBase) -> bool:
    """Return whether a Quantity is one finite value of a unit's kind, and not negative."""
    if quantity.size != 1 or not quantity.unit.is_equivalent(unit):
        return False
    return bool(0 <= quantity.value < np.inf)


def to_gigahertz(frequency: u.Quantity) -> Array:
    """Return frequencies or wavelengths as positive, finite numbers of GHz."""
    quantity = as_quantity(frequency, "frequency", "1.4 * u.GHz or 21 * u.cm")
    try:
        with np.errstate(divide="ignore"):  # a wavelength of zero is refused below
            ghz = np.asarray(quantity.to_value(u.GHz, u.spectral()))
    except u.UnitsError:
        raise PrimaryBeamError(
            f"A frequency cannot be in {quantity.unit}. Give a frequency or a wavelength, "
            "as in 1.4 * u.GHz or 21 * u.cm."
        ) from None
    check_frequencies(ghz)
    return ghz


def check_frequencies(ghz: Array) -> None:
    """Refuse zero, negative and non-finite frequencies."""
    good = np.isfinite(ghz) & (ghz > 0)
    if not good.all():
        raise PrimaryBeamError(
            f"A frequency must be positive and finite; got {ghz[~good].flat[0]:g} GHz."
        )


def to_icrs(coords: PositionLike, name: str) -> SkyCoord:
    """Return the directions of coordinates in ICRS. ``name`` is what a message calls them."""
    from astropy.coordinates import BaseCoordinateFrame, SkyCoord, UnitSphericalRepresentation

    if isinstance(coords, str):
        coords = read_position(coords)
    if not isinstance(coords, SkyCoord | BaseCoordinateFrame):
        raise PrimaryBeamError(
            f"The {name} must be a SkyCoord, as in SkyCoord(230.5, 5.07, unit='deg'); "
            f"got {coords!r}."
        )
    frame = coords.frame if isinstance(coords, SkyCoord) else coords
    # With a distance, a body seen from the Earth would move to where the barycentre sees it.
    directions = frame.represent_as(UnitSphericalRepresentation)
    return SkyCoord(frame.realize_frame(directions)).icrs


def one_pointing(pointing: PositionLike, name: str = "pointing") -> SkyCoord:
    """Return a single finite direction in ICRS. ``name`` is what messages call it."""
    icrs = to_icrs(pointing, name)
    if icrs.size != 1 or not np.isfinite(icrs.ra.deg + icrs.dec.deg).all():
        raise PrimaryBeamError(f"The {name} must be one finite position; got {pointing!r}.")
    return icrs if icrs.isscalar else icrs.ravel()[0]
