"""Celestial frames, as conversions of unit vectors to and from ICRS.

Importing astropy.coordinates takes as long as correcting a large image, so the two frames that
nearly all images use are handled without it.
"""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._images.header import ImageHeader
from .._quantities import one_pointing
from .._types import Array

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

ARCMIN_PER_RADIAN = 10800 / np.pi

_CASA_B1950_VLA = 1979.9
# The turn from ICRS to FK5 J2000 about each axis (USNO Circular 179), too small to need sines.
_FRAME_BIAS = np.radians(np.array([19.9, 9.1, -22.9]) / 3.6e6)


def vector(longitude: Any, latitude: Any) -> Array:
    """Return unit vectors, along a new first axis, for angles in degrees."""
    longitude, latitude = np.radians(longitude), np.radians(latitude)
    cosine = np.cos(latitude)
    return np.array([cosine * np.cos(longitude), cosine * np.sin(longitude), np.sin(latitude)])


def angles(direction: Array) -> tuple[float, float]:
    """Return the longitude and latitude of a vector, in degrees."""
    x, y, z = direction
    return float(np.degrees(np.arctan2(y, x)) % 360), float(
        np.degrees(np.arctan2(z, np.hypot(x, y)))
    )


def tangent_axes(longitude: Any, latitude: Any) -> Array:
    """Return unit vectors east and north at a position, and towards it."""
    east = vector(longitude + 90, 0 * latitude)
    return np.array([east, vector(longitude, latitude + 90), vector(longitude, latitude)])


class Position(NamedTuple):
    """A direction in ICRS degrees."""

    ra: float
    dec: float

    @classmethod
    def of(cls, pointing: Any) -> "Position":
        icrs = one_pointing(pointing)
        return cls(float(icrs.ra.deg), float(icrs.dec.deg))

    def arcmin_to(self, other: "Position") -> float:
        chord = np.linalg.norm(vector(*self) - vector(*other))
        return float(2 * np.arcsin(min(chord / 2, 1)) * ARCMIN_PER_RADIAN)

    def sky_coord(self) -> "SkyCoord":
        from astropy.coordinates import SkyCoord

        return SkyCoord(self.ra, self.dec, unit="deg")


@dataclass(frozen=True)
class Frame:
    """A frame by its name in astropy, and its equinox if it has one."""

    name: str
    year: float | None = None

    def in_astropy(self) -> Any:
        from astropy.coordinates import frame_transform_graph

        prefix = "B" if self.name.startswith("fk4") else "J"
        equinox = {"equinox": f"{prefix}{self.year}"} if self.year else {}
        return frame_transform_graph.lookup_name(self.name)(**equinox)

    def _convert(self, direction: Array, to_icrs: bool) -> Array:
        if self == ICRS:
            return direction
        if self == J2000:
            return direction + np.cross(_FRAME_BIAS, direction) * (1 if to_icrs else -1)
        from astropy.coordinates import SkyCoord

        start, end = (frame.in_astropy() for frame in (self, ICRS)[:: 1 if to_icrs else -1])
        moved = SkyCoord(*angles(direction), unit="deg", frame=start).transform_to(end).spherical
        return vector(moved.lon.deg, moved.lat.deg)

    def position(self, longitude: float, latitude: float) -> Position:
        """Return where this frame's coordinates lie in ICRS."""
        if not abs(latitude) <= 90:
            raise ValueError(f"{latitude} is not a latitude")
        return Position(*angles(self._convert(vector(longitude, latitude), to_icrs=True)))

    def direction(self, position: Position) -> Array:
        """Return a position's unit vector in this frame."""
        return self._convert(vector(*position), to_icrs=False)

    def local_axes(self, pointing: Position) -> Array:
        """Return this frame's unit vectors: ICRS east and north at a pointing, and towards it."""
        centre = self.direction(pointing)
        east = np.cross(self.direction(Position(pointing.ra, pointing.dec + 0.1)), centre)
        east /= np.linalg.norm(east)
        return np.array([east, np.cross(centre, east), centre])


ICRS, J2000, B1950 = Frame("icrs"), Frame("fk5", 2000.0), Frame("fk4", 1950.0)
GALACTIC = Frame("galactic")


def equinox_year(cards: ImageHeader) -> float | None:
    years = (re.fullmatch(r"[JB]?(\d{4}\.?\d*)", cards.text(key)) for key in ("EQUINOX", "EPOCH"))
    return next((float(match[1]) for match in years if match), None)


def equatorial_frame(cards: ImageHeader, default: str = "ICRS") -> Frame:
    """Return the frame of the header's right ascensions and declinations."""
    year = equinox_year(cards)
    if year and abs(year - _CASA_B1950_VLA) < 0.01:
        return B1950
    system = cards.text("RADESYS", "RADECSYS").upper()
    system = system or (default if year is None else "FK4" if year < 1984 else "FK5")
    if system == "ICRS":
        return ICRS
    if system in ("FK5", "J2000"):
        return Frame("fk5", year or 2000.0)
    if system in ("FK4", "B1950", "FK4-NO-E"):
        return Frame("fk4noeterms" if system == "FK4-NO-E" else "fk4", year or 1950.0)
    raise cards.error(f"has RADESYS = {system!r}. Regrid it to ICRS, FK5, FK4 or Galactic.")
