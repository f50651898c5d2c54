"""The sky axes of a header, translated to a standard two-axis WCS."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import listing
from .._images.header import ImageHeader
from .._types import Array
from .frames import Frame, Position, angles, equatorial_frame, equinox_year
from .grid import Grid, TangentGrid

_LATITUDE_OF = {"RA--": "DEC-", "GLON": "GLAT", "ELON": "ELAT", "SLON": "SLAT"}
_DEGREES_IN = {"": 1, "DEG": 1, "DEGREE": 1, "ARCMIN": 1 / 60, "ARCSEC": 1 / 3600, "MAS": 1 / 3.6e6}
_DEGREES_IN |= {"RAD": 180 / np.pi, "RADIAN": 180 / np.pi}
_HIGHEST_SIP_ORDER = 20
_FRAME_OF = {"GLON": "galactic", "SLON": "supergalactic", "ELON": "barycentricmeanecliptic"}


@dataclass(frozen=True)
class SkyAxes:
    """Which FITS axes hold longitude and latitude."""

    header: ImageHeader
    longitude: int
    latitude: int

    @classmethod
    def find(cls, cards: ImageHeader) -> "SkyAxes":
        types = cards.axis_types()
        axis_of = {ctype[:4]: axis for axis, ctype in reversed(types.items()) if len(ctype) >= 8}
        for longitude, latitude in _LATITUDE_OF.items():
            if longitude in axis_of and latitude in axis_of:
                return cls(cards, axis_of[longitude], axis_of[latitude])
        raise cards.error(
            f"has no sky coordinates that the pointing can be placed in (CTYPE: "
            f"{listing(types.values()) or 'none'}). It needs two axes such as RA---SIN and "
            "DEC--SIN."
        )

    @property
    def kind(self) -> str:
        return self.header.axis_types()[self.longitude][:4]

    @property
    def frame(self) -> Frame:
        if self.kind == "RA--":
            return equatorial_frame(self.header)
        return Frame(
            _FRAME_OF[self.kind], equinox_year(self.header) if self.kind == "ELON" else None
        )

    def _degrees_per_unit(self, axis: int) -> float:
        unit = self.header.text(f"CUNIT{axis}")
        spelled = unit.upper() if unit.upper() in _DEGREES_IN else unit.upper().removesuffix("S")
        if spelled not in _DEGREES_IN:
            raise self.header.error(f"has CUNIT{axis} = {unit!r}. Make it an angle, such as 'deg'.")
        return _DEGREES_IN[spelled]

    def _required(self, key: str) -> float:
        value = self.header.number(key)
        if value is None:
            raise self.header.error(
                f"has no number in {key}, so no sky coordinates. Set that card."
            )
        return value

    def _reference_value(self, axis: int) -> float:
        degrees = self._required(f"CRVAL{axis}") * self._degrees_per_unit(axis)
        if axis == self.latitude and abs(degrees) > 90:
            raise self.header.error(f"has a latitude of {degrees} in CRVAL{axis}. Mend that card.")
        return degrees

    def reference(self) -> Position:
        """Return the position in CRVAL."""
        return self.frame.position(*map(self._reference_value, (self.longitude, self.latitude)))

    def extent(self) -> tuple[Position, float]:
        """Return the image's middle, and about how many arcmin its corners are from that."""
        grid = self.grid()
        middle = grid.directions(*((np.array([length]) - 1) / 2 for length in grid.shape[::-1]))[
            :, 0
        ]
        centre = (
            self.frame.position(*angles(middle)) if np.isfinite(middle).all() else self.reference()
        )
        return centre, float(np.hypot(*grid.shape)) / 2 * grid.pixel_arcmin

    def _matrix(self, axes: list[int]) -> Array:
        """Return degrees per pixel, from whichever of PC, CD and CROTA the header uses."""
        cards = self.header
        pc, cd = (
            np.array([[cards.matrix(kind, i, j) for j in axes] for i in axes], dtype=float)
            for kind in ("PC", "CD")
        )
        has_steps = all(cards.number(f"CDELT{axis}") for axis in axes)
        if np.isfinite(cd).any() and not (np.isfinite(pc).any() and has_steps):
            matrix = np.nan_to_num(cd)
        elif np.isfinite(pc).any():
            matrix = np.where(np.isnan(pc), np.eye(2), pc)
            for row, key in zip(matrix, (f"CDELT{axis}" for axis in axes), strict=True):
                # CDELT's default of 1 is believable only where PC holds the pixel size.
                row *= self._required(key) if cards.text(key) or np.hypot(*row) > 0.9 else 1
        else:
            angle = np.radians(cards.number(f"CROTA{self.latitude}") or 0)
            angle = angle if self.longitude < self.latitude else -angle
            rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            matrix = rotation * [self._required(f"CDELT{axis}") for axis in axes]
        return matrix * [[self._degrees_per_unit(axis)] for axis in axes]

    def _check_separable(self, axes: list[int]) -> None:
        cards = self.header
        if len(cards.shape) < max(*axes, 2) or not all(cards.shape):
            raise cards.error(
                "holds no image data on its sky axes. Give a file with an image in it."
            )
        others = [axis for axis in cards.axis_types() if axis not in axes]
        pairs = [pair for i in axes for j in others for pair in ((i, j), (j, i))]
        if any(cards.matrix(kind, i, j) for kind in ("PC", "CD") for i, j in pairs):
            raise cards.error("mixes its sky axes with others in its PC or CD matrix. Regrid it.")
        if cards.text("CPDIS1", "CPDIS2", "CQDIS1", "CQDIS2", "D2IMDIS1", "D2IMDIS2"):
            raise cards.error("has distortion tables in its WCS. Regrid it without them.")

    def grid(self) -> Grid:
        """Return the pixel grid, with the axes in the file's order."""
        cards, axes = self.header, sorted((self.longitude, self.latitude))
        self._check_separable(axes)
        matrix = self._matrix(axes)
        values: dict[str, Any] = {}
        for new, axis in enumerate(axes, start=1):
            values[f"CTYPE{new}"] = cards.axis_types()[axis]
            values[f"CRVAL{new}"] = self._reference_value(axis)
            values[f"CRPIX{new}"] = self._required(f"CRPIX{axis}")
            values[f"CD{new}_1"], values[f"CD{new}_2"] = matrix[new - 1]
            for key in cards.values:
                if match := re.fullmatch(rf"PV0*{axis}_0*(\d+)", key):
                    values[f"PV{new}_{match[1]}"] = self._required(key)
        for key in cards.values:
            if match := re.fullmatch(r"PROJP(\d)", key):  # the drafts' name for the latitude's PV
                values.setdefault(
                    f"PV{axes.index(self.latitude) + 1}_{match[1]}", self._required(key)
                )
            if re.fullmatch(r"L(ON|AT)POLE|[AB]P?_(ORDER|\d+_\d+)", key):
                values[key] = self._required(key)
                if key.endswith("ORDER"):
                    if values[key] not in range(_HIGHEST_SIP_ORDER + 1):
                        raise cards.error(f"has {key} = {cards.text(key)}. Mend that card.")
                    values[key] = int(values[key])
        shape = (cards.length(axes[1]), cards.length(axes[0]))
        array_axes = (len(cards.shape) - axes[1], len(cards.shape) - axes[0])
        longitude = axes.index(self.longitude) + 1
        kind = TangentGrid if TangentGrid.suits(values, longitude) else Grid
        grid = kind(values, shape, array_axes, longitude_first=longitude == 1)
        try:
            if not np.linalg.det(matrix):
                raise ValueError("the pixel size is zero")
            grid.directions(np.zeros(1), np.zeros(1))
        except (ValueError, RuntimeError, MemoryError) as error:
            reason = str(error).strip().splitlines()[-1].rstrip(".")
            raise cards.error(f"has invalid sky coordinates ({reason}). Mend its WCS.") from None
        return grid
