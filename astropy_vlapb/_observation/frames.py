"""Celestial frames, as conversions of unit vectors to and from ICRS.

Importing astropy.coordinates takes as long as correcting a large image, so the two frames that
nearly all images use are handled without it.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._io.header import ImageHeader
from .._positions import one_pointing
from .._quantities import ARCMIN_PER_DEGREE
from .._types import Array, CardValue

if TYPE_CHECKING:
    from astropy.coordinates import BaseCoordinateFrame, SkyCoord

    from .._types import PositionLike

ARCMIN_PER_RADIAN = 180 * ARCMIN_PER_DEGREE / np.pi
MAS_PER_DEGREE = 3.6e6

# The turn from ICRS to FK5 J2000 about each axis (USNO Circular 179), too small to need sines.
_FRAME_BIAS = np.radians(np.array([19.9, 9.1, -22.9]) / MAS_PER_DEGREE)
_STEP_NORTH_DEGREES = 0.1  # any small step shows which way north is
# CASA writes this as the EQUINOX of its frame B1950_VLA.
_CASA_B1950_VLA = 1979.9
_SAME_YEAR = 0.01
# By the FITS standard, an earlier equinox means FK4 where RADESYS is missing.
_FIRST_FK5_YEAR = 1984
_RADESYS = {"icrs": "ICRS", "fk5": "FK5", "fk4": "FK4", "fk4noeterms": "FK4-NO-E"}


def vector(longitude: Array | float, latitude: Array | float) -> Array:
    """Return unit vectors, along a new first axis, for angles in degrees."""
    around = np.radians(longitude)
    up = np.radians(latitude)
    cosine = np.cos(up)
    return np.array([cosine * np.cos(around), cosine * np.sin(around), np.sin(up)])


def longitudes_and_latitudes(directions: Array) -> Array:
    """Return the inverse of `vector`, with longitudes from -180 to 180."""
    x, y, z = directions
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def angles(direction: Array) -> tuple[float, float]:
    """Return the longitude, from 0 to 360, and the latitude of one vector."""
    longitude, latitude = longitudes_and_latitudes(direction).tolist()
    return longitude % 360, latitude


def tangent_axes(longitude: Array | float, latitude: Array | float) -> Array:
    """Return unit vectors east and north at a position, and towards it."""
    east = vector(longitude + 90, 0 * latitude)
    north = vector(longitude, latitude + 90)
    towards = vector(longitude, latitude)
    return np.array([east, north, towards])


class Position(NamedTuple):
    """A direction in ICRS degrees."""

    ra: float
    dec: float

    @classmethod
    def of(cls, pointing: PositionLike, name: str = "pointing") -> Position:
        """Return the position that the user gave."""
        icrs = one_pointing(pointing, name)
        return cls(float(icrs.ra.deg), float(icrs.dec.deg))

    def arcmin_to(self, other: Position) -> float:
        """Return the great-circle angle to another position."""
        chord = np.linalg.norm(vector(*self) - vector(*other))
        return float(2 * np.arcsin(min(chord / 2, 1)) * ARCMIN_PER_RADIAN)

    def sky_coord(self) -> SkyCoord:
        from astropy.coordinates import SkyCoord

        return SkyCoord(self.ra, self.dec, unit="deg")


@dataclass(frozen=True)
class Frame:
    """A frame by its name in astropy, and its equinox if it has one."""

    name: str
    year: float | None = None

    def __str__(self) -> str:
        name = "Galactic coordinates" if self.name == "galactic" else self.name.upper()
        return f"{name} {self.year:g}" if self.year else name

    def cards(self) -> dict[str, CardValue]:
        """Return the cards RADESYS and EQUINOX, as far as this frame has them."""
        cards: dict[str, CardValue] = {}
        if self.name in _RADESYS:
            cards["RADESYS"] = _RADESYS[self.name]
        if self.year:
            cards["EQUINOX"] = self.year
        return cards

    def in_astropy(self) -> BaseCoordinateFrame:
        from astropy.coordinates import frame_transform_graph

        frame_class = frame_transform_graph.lookup_name(self.name)
        if not self.year:
            return frame_class()
        prefix = "B" if self.name.startswith("fk4") else "J"
        return frame_class(equinox=f"{prefix}{self.year}")

    def position(self, longitude: float, latitude: float) -> Position:
        """Return where this frame's coordinates lie in ICRS."""
        if not abs(latitude) <= 90:
            raise ValueError(f"{latitude} is not a latitude")
        return Position(*angles(_convert(vector(longitude, latitude), self, ICRS)))

    def direction(self, position: Position) -> Array:
        """Return a position's unit vector in this frame."""
        return _convert(vector(*position), ICRS, self)

    def local_axes(self, pointing: Position) -> Array:
        """Return this frame's unit vectors: ICRS east and north at a pointing, and towards it."""
        towards = self.direction(pointing)
        further_north = self.direction(Position(pointing.ra, pointing.dec + _STEP_NORTH_DEGREES))
        east = np.cross(further_north, towards)
        east /= np.linalg.norm(east)
        north = np.cross(towards, east)
        return np.array([east, north, towards])


ICRS = Frame("icrs")
J2000 = Frame("fk5", 2000.0)
B1950 = Frame("fk4", 1950.0)
GALACTIC = Frame("galactic")


def _convert(direction: Array, source: Frame, target: Frame) -> Array:
    """Return a unit vector in another frame."""
    if source == target:
        return direction
    if (source, target) == (J2000, ICRS):
        return direction + np.cross(_FRAME_BIAS, direction)
    if (source, target) == (ICRS, J2000):
        return direction - np.cross(_FRAME_BIAS, direction)
    from astropy.coordinates import SkyCoord

    coords = SkyCoord(*angles(direction), unit="deg", frame=source.in_astropy())
    converted = coords.transform_to(target.in_astropy()).spherical
    return vector(converted.lon.deg, converted.lat.deg)


def equinox_year(header: ImageHeader) -> float | None:
    """Return the year in EQUINOX or in the older EPOCH, as a number or like "J2000"."""
    for key in ("EQUINOX", "EPOCH"):
        if match := re.fullmatch(r"[JB]?(\d{4}\.?\d*)", header.text(key)):
            return float(match[1])
    return None


def equatorial_frame(header: ImageHeader, default: str = "ICRS") -> Frame:
    """Return the frame of the header's right ascensions and declinations."""
    year = equinox_year(header)
    if year and abs(year - _CASA_B1950_VLA) < _SAME_YEAR:
        return B1950
    system = header.text("RADESYS", "RADECSYS").upper()
    if not system and year is None:
        system = default
    elif not system and year is not None:
        system = "FK4" if year < _FIRST_FK5_YEAR else "FK5"

    if system == "ICRS":
        return ICRS
    if system in ("FK5", "J2000"):
        return Frame("fk5", year or J2000.year)
    if system in ("FK4", "B1950"):
        return Frame("fk4", year or B1950.year)
    if system == "FK4-NO-E":
        return Frame("fk4noeterms", year or B1950.year)
    raise header.error(f"has RADESYS = {system!r}. Regrid it to ICRS, FK5, FK4 or Galactic.")
