"""The columns that the correction adds to a catalogue.

With B the beam's power and f the fractional error that the beam adds, a flux S and its error s
become

    S / B    and    hypot(s / B, f S / B).
"""

import astropy.units as u
import numpy as np
from astropy.table import MaskedColumn, Table

from .._errors import PrimaryBeamError
from .._types import Array
from .cells import numbers, unit_of
from .columns import CORRECTED_SUFFIX, Columns, finders_unit

BEAM_COLUMN = "primary_beam"


def _masked_column(values: Array, unit: u.UnitBase | str | None, description: str) -> MaskedColumn:
    is_blank = ~np.isfinite(values)
    return MaskedColumn(
        np.where(is_blank, np.nan, values),
        mask=is_blank,
        unit=unit,
        description=description,
        fill_value=np.nan,
    )


def _corrected_error(
    table: Table,
    error: str,
    flux: str,
    flux_unit: u.UnitBase | str | None,
    power: Array,
    added: Array,
) -> MaskedColumn:
    """Return a flux's error after the correction. ``added`` is the beam's, in the flux's unit."""
    unit = unit_of(table[error], error) or flux_unit
    sigma = numbers(table[error], error)
    if flux_unit is not None and unit != flux_unit:
        try:
            added = added * u.Unit(flux_unit).to(unit)
        except ValueError:
            raise PrimaryBeamError(
                f"{error} is in {unit}, but {flux} in {flux_unit}. Give them units of one kind."
            ) from None
    sigma = np.where(sigma < 0, np.nan, sigma)  # Aegean writes -1 for one that it could not find
    description = f"The error of {flux}{CORRECTED_SUFFIX}, with the beam's"
    return _masked_column(np.hypot(sigma / power, added), unit, description)


def add_corrected_columns(
    table: Table,
    columns: Columns,
    *,
    power: Array,
    fractional_error: Array,
    image_is_in_jy_per_beam: bool,
) -> None:
    """Add the beam, and each flux and error divided by it. They are masked where it is NaN."""
    table[BEAM_COLUMN] = _masked_column(power, None, "The primary beam's power")
    for flux, error in columns.errors_of.items():
        unit = unit_of(table[flux], flux)
        if unit is None and image_is_in_jy_per_beam:
            unit = finders_unit(flux)
        corrected = numbers(table[flux], flux) / power
        description = f"{flux} divided by the primary beam"
        table[flux + CORRECTED_SUFFIX] = _masked_column(corrected, unit, description)
        if error is not None:
            added = corrected * fractional_error
            table[error + CORRECTED_SUFFIX] = _corrected_error(
                table, error, flux, unit, power, added
            )
