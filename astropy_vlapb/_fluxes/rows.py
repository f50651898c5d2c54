"""What is found for one place in one plane, and the table of all that."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.utils.masked import Masked

from .._blocks import Box
from .._types import Array

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord


class Picture(NamedTuple):
    """The pixels behind a flux, in the image that weighs most, as true flux per restoring beam."""

    label: str
    box: Box
    data: Array
    model: Array | None  # of a fit


@dataclass
class Row:
    """One flux. Angles on the sky are in arcsec, and what was not found is NaN."""

    place: int = 0
    stokes: str = "I"
    channel: int = 0
    ghz: float = np.nan
    reason: str = ""  # why there is no flux
    flux: float = np.nan
    noise_error: float = np.nan
    beam_error: float = np.nan
    picture: Picture | None = None

    # Of a region:
    blank_fraction: float = np.nan

    # Of a fit:
    misfit: float = np.nan  # the r.m.s. residual under the source, over the noise
    unexplained: float = np.nan  # and over the source's peak
    shift: Array = field(default_factory=lambda: np.zeros(2))  # east and north
    ra_error: float = np.nan
    dec_error: float = np.nan
    major: float = np.nan
    major_error: float = np.nan
    minor: float = np.nan
    minor_error: float = np.nan
    angle: float = np.nan
    angle_error: float = np.nan

    @property
    def flux_error(self) -> float:
        return float(np.hypot(self.noise_error, self.beam_error))


_OF_FREE = {
    "position": {"ra_error": u.arcsec, "dec_error": u.arcsec},
    "size": {
        **dict.fromkeys(("major", "major_error", "minor", "minor_error"), u.arcsec),
        **dict.fromkeys(("angle", "angle_error"), u.deg),
    },
}
MAY_BE_FREE = tuple(_OF_FREE)


def as_table(
    rows: Sequence[Row],
    centres: SkyCoord,
    flux_unit: u.UnitBase,
    free: Collection[str],
    kinds: Collection[str],
) -> QTable:
    """Return the table. Of "misfit" and "blank_fraction", it has those that are in ``kinds``."""

    def column(name: str) -> Array:
        return np.array([getattr(row, name) for row in rows])

    east, north = column("shift").T * u.arcsec
    positions = centres[column("place")].spherical_offsets_by(east, north)
    table = QTable({"place": column("place"), "ra": positions.ra.deg * u.deg})
    table["dec"] = positions.dec.deg * u.deg
    table["stokes"] = column("stokes")
    table["channel"] = column("channel")
    table["frequency"] = column("ghz") * u.GHz

    units = dict.fromkeys(("flux", "flux_error", "noise_error", "beam_error"), flux_unit)
    for name in MAY_BE_FREE:
        units |= _OF_FREE[name] if name in free else {}
    units |= dict.fromkeys(kinds, 1)
    for name, unit in units.items():
        values = column(name) * unit
        is_unknown = np.isnan(column(name))
        masked_class = Masked if isinstance(values, u.Quantity) else np.ma.array
        table[name] = masked_class(values, mask=is_unknown) if is_unknown.any() else values
    table["reason"] = column("reason")
    return table
