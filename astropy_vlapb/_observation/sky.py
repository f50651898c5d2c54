"""The sky axes of a header, translated to a standard two-axis WCS."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._errors import listing
from .._io.header import ImageHeader
from .._types import Array, CardValue
from .frames import (
    GALACTIC,
    MAS_PER_DEGREE,
    Frame,
    Position,
    angles,
    equatorial_frame,
    equinox_year,
)
from .grid import Grid

_LATITUDE_OF = {"RA--": "DEC-", "GLON": "GLAT", "ELON": "ELAT", "SLON": "SLAT"}
_TYPE_LENGTH = len("RA--")
_LENGTH_WITH_PROJECTION = len("RA---SIN")
_DEGREES_IN = {
    "": 1,
    "DEG": 1,
    "DEGREE": 1,
    "ARCMIN": 1 / 60,
    "ARCSEC": 1 / 3600,
    "MAS": 1 / MAS_PER_DEGREE,
    "RAD": 180 / np.pi,
    "RADIAN": 180 / np.pi,
}
_MAX_SIP_ORDER = 20
_SIP_TERM = re.compile(r"[AB]P?_\d+_\d+")
_SIP_ORDER = re.compile(r"[AB]P?_ORDER")
_DISTORTION_KEYS = ("CPDIS1", "CPDIS2", "CQDIS1", "CQDIS2", "D2IMDIS1", "D2IMDIS2")
# A row of PC that is longer than this is a pure rotation, and does not hold the pixel size.
_NEARLY_UNIT_LENGTH = 0.9


@dataclass(frozen=True)
class SkyAxes:
    """Which FITS axes hold longitude and latitude."""

    header: ImageHeader
    longitude: int
    latitude: int

    @classmethod
    def find(cls, header: ImageHeader) -> SkyAxes:
        """Return a header's sky axes, or refuse one that has none."""
        types = header.axis_types()
        first_axis_of: dict[str, int] = {}
        for axis, ctype in types.items():
            if len(ctype) >= _LENGTH_WITH_PROJECTION:
                first_axis_of.setdefault(ctype[:_TYPE_LENGTH], axis)
        for longitude, latitude in _LATITUDE_OF.items():
            if longitude in first_axis_of and latitude in first_axis_of:
                return cls(header, first_axis_of[longitude], first_axis_of[latitude])
        raise header.error(
            f"has no sky coordinates that the pointing can be placed in (CTYPE: "
            f"{listing(types.values()) or 'none'}). It needs two axes such as RA---SIN and "
            "DEC--SIN."
        )

    @property
    def kind(self) -> str:
        """The longitude's type, such as "RA--" or "GLON"."""
        return self.header.axis_types()[self.longitude][:_TYPE_LENGTH]

    @property
    def frame(self) -> Frame:
        if self.kind == "GLON":
            return GALACTIC
        if self.kind == "SLON":
            return Frame("supergalactic")
        if self.kind == "ELON":
            return Frame("barycentricmeanecliptic", equinox_year(self.header))
        return equatorial_frame(self.header)

    @property
    def _axes(self) -> list[int]:
        """The two axes, in the file's order."""
        return sorted((self.longitude, self.latitude))

    def _degrees_per_unit(self, axis: int) -> float:
        unit = self.header.text(f"CUNIT{axis}")
        for spelling in (unit.upper(), unit.upper().removesuffix("S")):
            if spelling in _DEGREES_IN:
                return _DEGREES_IN[spelling]
        raise self.header.error(f"has CUNIT{axis} = {unit!r}. Make it an angle, such as 'deg'.")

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
        frame = self.frame
        longitude = self._reference_value(self.longitude)
        latitude = self._reference_value(self.latitude)
        return frame.position(longitude, latitude)

    def extent(self) -> tuple[Position, float]:
        """Return the image's middle, and about how many arcmin its corners are from that."""
        grid = self.grid()
        height, width = grid.shape
        middle = grid.directions(np.array([(width - 1) / 2]), np.array([(height - 1) / 2]))[:, 0]
        is_on_the_sky = np.isfinite(middle).all()
        centre = self.frame.position(*angles(middle)) if is_on_the_sky else self.reference()
        return centre, float(np.hypot(height, width)) / 2 * grid.pixel_arcmin

    def _written_matrix(self, kind: str) -> Array:
        """Return the sky's part of the PC or CD matrix, with NaN for missing cards."""
        elements = [[self.header.matrix(kind, i, j) for j in self._axes] for i in self._axes]
        return np.array(elements, dtype=float)

    def _matrix_from_pc(self, pc: Array) -> Array:
        matrix = np.where(np.isnan(pc), np.eye(2), pc)
        for row, axis in zip(matrix, self._axes, strict=True):
            # CDELT's default of 1 is believable only where PC holds the pixel size.
            if self.header.text(f"CDELT{axis}") or np.hypot(*row) > _NEARLY_UNIT_LENGTH:
                row *= self._required(f"CDELT{axis}")
        return matrix

    def _matrix_from_crota(self) -> Array:
        angle = np.radians(self.header.number(f"CROTA{self.latitude}") or 0)
        if self.latitude < self.longitude:
            angle = -angle
        rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        return rotation * [self._required(f"CDELT{axis}") for axis in self._axes]

    def _degrees_per_pixel(self) -> Array:
        """Return the CD matrix in degrees, from whichever of PC, CD and CROTA the header uses."""
        pc = self._written_matrix("PC")
        cd = self._written_matrix("CD")
        has_pc = np.isfinite(pc).any()
        has_cd = np.isfinite(cd).any()
        has_cdelt = all(self.header.number(f"CDELT{axis}") for axis in self._axes)
        if has_cd and not (has_pc and has_cdelt):
            matrix = np.nan_to_num(cd)
        elif has_pc:
            matrix = self._matrix_from_pc(pc)
        else:
            matrix = self._matrix_from_crota()
        return matrix * [[self._degrees_per_unit(axis)] for axis in self._axes]

    def _check_separable(self) -> None:
        """Refuse an image whose sky is not the same simple grid in every plane."""
        header = self.header
        if len(header.shape) < max(self._axes) or not all(header.shape):
            raise header.error(
                "holds no image data on its sky axes. Give a file with an image in it."
            )
        other_axes = [axis for axis in header.axis_types() if axis not in self._axes]
        for kind, sky_axis, other in product(("PC", "CD"), self._axes, other_axes):
            if header.matrix(kind, sky_axis, other) or header.matrix(kind, other, sky_axis):
                raise header.error(
                    "mixes its sky axes with others in its PC or CD matrix. Regrid it."
                )
        if header.text(*_DISTORTION_KEYS):
            raise header.error("has distortion tables in its WCS. Regrid it without them.")

    def _axis_cards(self, matrix: Array) -> dict[str, CardValue]:
        """Return the cards of the two axes, numbered 1 and 2."""
        cards: dict[str, CardValue] = {}
        for new, axis in enumerate(self._axes, start=1):
            cards[f"CTYPE{new}"] = self.header.axis_types()[axis]
            cards[f"CRVAL{new}"] = self._reference_value(axis)
            cards[f"CRPIX{new}"] = self._required(f"CRPIX{axis}")
            cards[f"CD{new}_1"], cards[f"CD{new}_2"] = matrix[new - 1]
            for key in self.header.values:
                if parameter := re.fullmatch(rf"PV0*{axis}_0*(\d+)", key):
                    cards[f"PV{new}_{parameter[1]}"] = self._required(key)
        return cards

    def _add_projection_cards(self, cards: dict[str, CardValue]) -> None:
        """Add the cards that carry no axis's number."""
        new_latitude = self._axes.index(self.latitude) + 1
        for key in self.header.values:
            if parameter := re.fullmatch(r"PROJP(\d)", key):  # the drafts' name for PV
                cards.setdefault(f"PV{new_latitude}_{parameter[1]}", self._required(key))
            elif key in ("LONPOLE", "LATPOLE") or _SIP_TERM.fullmatch(key):
                cards[key] = self._required(key)
            elif _SIP_ORDER.fullmatch(key):
                order = self._required(key)
                if order not in range(_MAX_SIP_ORDER + 1):
                    raise self.header.error(f"has {key} = {self.header.text(key)}. Mend that card.")
                cards[key] = int(order)

    def grid(self) -> Grid:
        """Return the pixel grid, with the axes in the file's order."""
        self._check_separable()
        matrix = self._degrees_per_pixel()
        cards = self._axis_cards(matrix)
        self._add_projection_cards(cards)

        header = self.header
        column_axis, row_axis = self._axes
        ndim = len(header.shape)
        grid = Grid.of(
            values=cards,
            shape=(header.length(row_axis), header.length(column_axis)),
            array_axes=(ndim - row_axis, ndim - column_axis),
            longitude_first=self.longitude == column_axis,
        )
        try:
            if not np.linalg.det(matrix):
                raise ValueError("the pixel size is zero")
            grid.directions(np.zeros(1), np.zeros(1))  # which has wcslib check the cards
        except (ValueError, RuntimeError, MemoryError) as error:
            reason = str(error).strip().splitlines()[-1].rstrip(".")
            raise header.error(f"has invalid sky coordinates ({reason}). Mend its WCS.") from None
        return grid
