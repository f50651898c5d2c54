"""The Jansky VLA's beam in two dimensions: its oval main lobe, its first sidelobe and its squint.

The mean round a ring is Perley's (2016) in the main lobe, and passes over to NRAO's holography
towards the null. The oval and fourfold terms are the holography's, which exists at L and S band.
The squint moves the two hands' beams apart, so that V is the slope of the mean times that shift.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from .._errors import PrimaryBeamError
from .._types import Array
from . import tables
from .harmonics import HarmonicLaw, Series
from .laws import Perley2016Law
from .profiles import Profile

NAME = "jansky-2d"

_SQUINT_R = 1.2  # how far each hand points from the axis
# In half-power radii:
_BLEND_FROM = 1.6  # from Perley's mean to the holography's
_BLEND_WIDTH = 0.2
_FIRST_NULL = 2.3
_TABLE_END = 4.2

_MAX_REMEMBERED_FREQUENCIES = 4096


@cache
def _holography() -> dict[str, Array]:
    """Return each column of the table, by its band and frequency and then by its radius."""
    columns = tables.table("beam_shape")
    n_radii = len(np.unique(columns["rho"]))
    by_row = {name: values.reshape(-1, n_radii) for name, values in columns.items()}
    for order in (2, 4):
        by_row[f"c{order}"] = by_row[f"a{order}"] - 1j * by_row[f"b{order}"]
    return by_row


class _Constants(NamedTuple):
    """All that depends on the frequency alone."""

    profile: Profile
    half_r: Array
    squint: Array  # the coefficient of V's one term, over the slope of the mean
    has_table: Array
    row: Array  # of the table at the band's lower frequency
    weight: Array  # of the next row


def _bands(ghz: Array, receiver: str | None) -> Array:
    """Return the receiver of each frequency. Where two overlap, it is the one that is named."""
    bands = tables.table("bands")
    is_named = bands["band"] == receiver
    mhz = tables.rounded_mhz(ghz)[..., None]
    is_in_named = ((bands["from"] <= mhz) & (mhz <= bands["to"]) & is_named).any(axis=-1)
    return np.where(is_in_named, receiver or "", tables.receiver_band(ghz))


def _constants(ghz: Array, receiver: str | None) -> _Constants:
    profile = Perley2016Law().at(ghz)
    bands = _bands(ghz, receiver)[..., None]
    squints = tables.table("squint")
    direction = np.exp(-1j * np.radians(squints["phi_r_deg"]))
    squint = -_SQUINT_R * np.sum((bands == squints["band"]) * direction, axis=-1)

    table = _holography()
    is_of_band = bands == table["band"][:, 0]
    row = is_of_band.argmax(axis=-1)
    mhz = table["frequency_mhz"][:, 0]
    weight = np.clip((tables.rounded_mhz(ghz) - mhz[row]) / (mhz[row + 1] - mhz[row]), 0, 1)
    return _Constants(profile, profile.radius(0.5), squint, is_of_band.any(axis=-1), row, weight)


@lru_cache(maxsize=64)
def _remembered(ghz_bytes: bytes, shape: tuple[int, ...], receiver: str | None) -> _Constants:
    return _constants(np.frombuffer(ghz_bytes).reshape(shape), receiver)


def _from_table(name: str, rho: Array, constants: _Constants) -> Array:
    """Return a column, linearly between its radii and between its band's two frequencies."""
    values = _holography()[name]
    position = rho * ((values.shape[1] - 1) / _TABLE_END)
    inner = np.minimum(position.astype(int), values.shape[1] - 2)
    low, high = (
        values[row, inner] + (position - inner) * (values[row, inner + 1] - values[row, inner])
        for row in (constants.row, constants.row + 1)
    )
    return np.asarray((low + constants.weight * (high - low)) * constants.has_table)


@dataclass(frozen=True, kw_only=True)
class Jansky2DLaw(HarmonicLaw):
    """The two-dimensional beam from L to Q band."""

    kind = NAME
    n_orders = 4
    has_squint = True
    needs_track = True

    # Neighbouring receivers overlap by a few MHz, and their squints point different ways.
    receiver: str | None = None

    @classmethod
    def published(cls) -> dict[str, HarmonicLaw]:  # type: ignore[override]
        return {}  # those serve wherever a round beam does, and this needs a track

    @property
    def own_name(self) -> str:
        return NAME

    def _at(self, ghz: Array) -> _Constants:
        ghz = np.asarray(ghz, float)
        if ghz.size > _MAX_REMEMBERED_FREQUENCIES:
            return _constants(ghz, self.receiver)
        return _remembered(ghz.tobytes(), ghz.shape, self.receiver)

    def _in_half_radii(self, rho: float, ghz: Array) -> Array:
        """Return an R in a band with holography. Any other band ends where Perley's beam does."""
        constants = self._at(ghz)
        return np.where(constants.has_table, rho * constants.half_r, constants.profile.end)

    def end(self, ghz: Array) -> Array:
        return self._in_half_radii(_TABLE_END, ghz)

    def main_lobe_end(self, ghz: Array) -> Array:
        return self._in_half_radii(_FIRST_NULL, ghz)

    def on_antenna(self, r: Array, ghz: Array) -> tuple[Series, Series]:
        constants = self._at(ghz)
        rho = r / constants.half_r
        blend = np.clip((rho - _BLEND_FROM) / _BLEND_WIDTH, 0, 1) * constants.has_table
        mean = (1 - blend) * constants.profile.power(r**2)
        mean += blend * _from_table("a0", rho, constants)
        slope = (1 - blend) * 2 * r * constants.profile.slope(r**2)
        slope += blend * _from_table("a0_slope", rho, constants) / constants.half_r

        of_i = {0: mean} | {order: _from_table(f"c{order}", rho, constants) for order in (2, 4)}
        return of_i, {1: constants.squint * slope}

    def warn_outside_bands(self, ghz: Array) -> None:
        """Refuse a frequency outside the bands, since no squint is known there."""
        ghz = np.ravel(ghz)
        is_known = np.isin(tables.receiver_band(ghz), tables.table("squint")["band"])
        outside = ghz[~is_known & ~np.isnan(ghz)]
        if outside.size:
            raise PrimaryBeamError(
                f"{NAME} holds from L to Q band, but {tables.span_of(outside)} is outside those. "
                "P band and below have linear feeds, which this model of the squint does not "
                "describe. Check the frequency, or use the round beam perley2016."
            )
