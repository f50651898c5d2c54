"""The columns that the correction adds to a catalogue.

With B the beam's power and f the fractional error that the beam adds, a flux S, its error s, a
level of noise or background N and a spectral index a become

    S / B,    hypot(s / B, f S / B),    N / B    and    a - d log(B) / d log(frequency).
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import MaskedColumn, Table

from .._beams.bands import MAX_SPECTRAL_INDEX
from .._errors import PrimaryBeamError, listing, warn
from .._io.columns import (
    check_one_in_each_row,
    check_understood,
    holds_numbers,
    numbers,
    numbers_in,
    physical_unit_of,
    texts,
)
from .._types import Array
from .beam import RowBeams
from .columns import Columns, finders_unit, holds_lists, lacks_spectrum, own_ghz_of_fluxes
from .sky_models import BEAM_COLUMN, CORRECTED_SUFFIX, corrected_lists

if TYPE_CHECKING:
    from .._types import TableColumn

# What people and programs write for a missing value.
_SENTINELS = (-9.99, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, 9999, 99999)
_SAME_IN_SINGLE_PRECISION = 1e-6


_LIMIT_SIGN = re.compile(r"^(?:[<>]=?|[\N{LESS-THAN OR EQUAL TO}\N{GREATER-THAN OR EQUAL TO}])?")


def _numbers_and_limit_signs(column: TableColumn, name: str) -> tuple[Array, list[str]]:
    """Return a column's numbers, and if it is text each row's sign, such as "<" or ""."""
    if holds_numbers(column):
        return numbers(column, name), []
    check_one_in_each_row(column, name)
    cells = texts(column)
    signs = [_LIMIT_SIGN.findall(cell)[0] for cell in cells]
    pairs = zip(cells, signs, strict=True)
    return numbers_in([cell.removeprefix(sign).strip() for cell, sign in pairs], name), signs


def _masked_column(values: Array, unit: u.UnitBase | str | None, description: str) -> MaskedColumn:
    is_blank = ~np.isfinite(values)
    return MaskedColumn(
        np.where(is_blank, np.nan, values),
        mask=is_blank,
        unit=unit,
        description=description,
        fill_value=np.nan,
        copy=False,
    )


def _with_limit_signs(column: MaskedColumn, signs: list[str]) -> MaskedColumn:
    """Return a column as text, in which each limit keeps its sign."""
    pairs = zip(signs, column.filled().tolist(), strict=True)
    cells = [f"{sign}{value:.8g}" if np.isfinite(value) else "" for sign, value in pairs]
    return MaskedColumn(cells, mask=column.mask, unit=column.unit, description=column.description)


def _is_sentinel(values: Array) -> Array:
    is_sentinel = np.zeros(len(values), bool)
    for sentinel in _SENTINELS:
        is_sentinel |= np.abs(values - sentinel) < _SAME_IN_SINGLE_PRECISION * abs(sentinel)
    return is_sentinel


def _error_per_flux_unit(
    table: Table, flux: str, error: str, flux_unit: u.UnitBase | None
) -> float:
    """Return how many of an error's units make one of its flux's."""
    unit = physical_unit_of(table, error)
    if unit is None or unit == flux_unit:
        return 1.0
    check_understood(unit, error, "mJy or uJy")
    check_understood(flux_unit, flux, "mJy or Jy/beam")
    if flux_unit is None:
        return 1.0
    try:
        return float(flux_unit.to(unit))
    except ValueError:
        raise PrimaryBeamError(
            f"{error} is in {unit}, but {flux} in {flux_unit}. Give them units of one kind."
        ) from None


class _Corrector:
    """What adds the corrected columns to one table, and keeps track of its guesses."""

    def __init__(self, table: Table, *, image_is_in_jy_per_beam: bool) -> None:
        self._table = table
        self._has_finders_units = image_is_in_jy_per_beam
        self._masked_sentinels: list[str] = []
        self._scaled_sentinels: list[str] = []
        self._without_unit: list[str] = []  # though their errors have one

    def _add(self, name: str, column: MaskedColumn) -> None:
        self._table[name + CORRECTED_SUFFIX] = column

    def _unit(self, name: str) -> u.UnitBase | None:
        unit = physical_unit_of(self._table, name)
        if unit is None and self._has_finders_units and finders_unit(name):
            return u.Unit(finders_unit(name))
        return unit

    def _without_sentinels(self, name: str, values: Array, sigma: Array | None) -> Array:
        """Blank a value such as -99 if its error shows that it is missing; remember others."""
        is_sentinel = _is_sentinel(values)
        is_missing = np.zeros(len(values), bool)
        if sigma is not None:
            is_missing = is_sentinel & ((sigma < 0) | _is_sentinel(sigma))
        if is_missing.any():
            self._masked_sentinels.append(f"{values[is_missing][0]:g} under {name}")
        if (is_sentinel & ~is_missing).any():
            self._scaled_sentinels.append(f"{values[is_sentinel & ~is_missing][0]:g} under {name}")
        return np.where(is_missing, np.nan, values)

    def add_scaled(self, name: str, power: Array, sigma: Array | None = None) -> Array:
        """Add a flux or a level divided by the beam, and return its values."""
        values, limit_signs = _numbers_and_limit_signs(self._table[name], name)
        corrected = self._without_sentinels(name, values, sigma) / power
        description = f"{name} divided by the primary beam"
        column = _masked_column(corrected, self._unit(name), description)
        self._add(name, _with_limit_signs(column, limit_signs) if any(limit_signs) else column)
        return np.asarray(corrected)

    def add_with_error(self, flux: str, error: str, power: Array, fractional_error: Array) -> None:
        sigma = numbers(self._table[error], error)
        corrected = self.add_scaled(flux, power, sigma)
        per_flux_unit = _error_per_flux_unit(self._table, flux, error, self._unit(flux))
        if self._unit(flux) is None and physical_unit_of(self._table, error) is not None:
            self._without_unit.append(flux)
        added = corrected * fractional_error * per_flux_unit
        # Aegean writes -1 for an error that it could not find.
        sigma = np.where(sigma < 0, np.nan, sigma)
        unit = physical_unit_of(self._table, error) or self._unit(flux)
        description = f"The error of {flux}{CORRECTED_SUFFIX}, with the beam's"
        self._add(error, _masked_column(np.hypot(sigma / power, added), unit, description))

    def add_index(self, name: str, power: Array, slope: Array) -> None:
        description = f"{name} without the primary beam's slope"
        if holds_lists(self._table, name):
            cells = corrected_lists(self._table, name, power, slope)
            self._add(name, MaskedColumn(cells, mask=np.equal(cells, ""), description=description))
            return
        index = numbers(self._table[name], name)
        is_missing = _is_sentinel(index) | (np.abs(index) >= MAX_SPECTRAL_INDEX - 1)
        corrected = np.where(is_missing | np.isnan(power), np.nan, index - slope)
        self._add(name, _masked_column(corrected, None, description))

    def warn_of_guesses(self) -> None:
        if self._without_unit:
            warn(
                f"There is no unit for {listing(self._without_unit)}, so it is taken to be that of "
                "the error. If it is not, state it, as in 'flux (mJy)'."
            )
        if self._masked_sentinels:
            warn(
                f"The values {listing(self._masked_sentinels)} are taken to mean that a flux is "
                "missing, since its error is missing too. They are masked in the new columns."
            )
        if self._scaled_sentinels:
            warn(
                f"The values {listing(self._scaled_sentinels)} are divided by the beam like any "
                "other. If they mean that a value is missing, empty those cells."
            )


def add_corrected_columns(
    table: Table, columns: Columns, beams: RowBeams, *, image_is_in_jy_per_beam: bool
) -> None:
    """Add the beam and each column that it touches, masked below the cutoff."""
    own_ghz = own_ghz_of_fluxes(table, list(columns.errors_of))
    power = beams.power()
    fractional_error = beams.fractional_error()
    table[BEAM_COLUMN] = _masked_column(power, None, "The primary beam's power")

    corrector = _Corrector(table, image_is_in_jy_per_beam=image_is_in_jy_per_beam)
    for flux, error in columns.errors_of.items():
        own_power = power
        own_error = fractional_error
        if flux in own_ghz:
            own_beams = beams.of_one_channel(own_ghz[flux])
            own_power = own_beams.power()
            own_error = own_beams.fractional_error()
        if error is None:
            corrector.add_scaled(flux, own_power)
        else:
            corrector.add_with_error(flux, error, own_power, own_error)
    for level in columns.levels:
        corrector.add_scaled(level, power)
    if columns.indices:
        slope = beams.slope_across(list(own_ghz.values()))
        slope = np.where(lacks_spectrum(table), np.nan, slope)
        for index in columns.indices:
            corrector.add_index(index, power, slope)
    corrector.warn_of_guesses()
