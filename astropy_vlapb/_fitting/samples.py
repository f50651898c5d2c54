"""Samples of the beam as plain arrays, the memo's own, and rows in groups."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from .._beams.harmonics import phasors
from .._errors import PrimaryBeamError
from .._quantities import R_UNIT, to_gigahertz
from .._types import Array
from .columns import standard_table

_MEMO_TABLE_1_STEP_R = 5.0
_MEMO_TABLE_1_POWER = (1.00, 0.98, 0.89, 0.73, 0.57, 0.41, 0.27, 0.14, 0.06)
_SAME_FREQUENCY = 1e-4  # as a fraction
_MAX_FITTED_ORDER = 4


def memo_samples() -> QTable:
    """Return the measured beam of Napier & Rots (1982), their Table 1.

    Returns
    -------
    QTable
        Nine samples, with the columns ``R`` (the offset times the frequency) and ``power``.

    Examples
    --------
    >>> import astropy_vlapb as pb
    >>> samples = pb.memo_samples()
    >>> print(samples["R"][4], samples["power"][4])
    20.0 GHz arcmin 0.57
    """
    r = _MEMO_TABLE_1_STEP_R * np.arange(len(_MEMO_TABLE_1_POWER))
    return QTable({"R": r * R_UNIT, "power": list(_MEMO_TABLE_1_POWER)})


def _frequencies(table: QTable, frequency: u.Quantity | None) -> Array | None:
    """Return each sample's frequency in GHz, from the table or from the user."""
    in_table = table["frequency"].value if "frequency" in table.colnames else None
    if frequency is None:
        return in_table
    given = to_gigahertz(frequency)
    if given.size != 1 and given.shape != (len(table),):
        raise PrimaryBeamError(f"Give one frequency, or one for each of {len(table)} samples.")
    if in_table is not None and not np.allclose(in_table, given, rtol=_SAME_FREQUENCY):
        raise PrimaryBeamError(
            "The samples have their own frequencies, which differ from the one given. "
            "Leave it out; to fit one channel of a cube, use --channel (channel=)."
        )
    return given.ravel() * np.ones(len(table))


def sigma_of_power(power: Array, voltage_sigma: Array) -> Array:
    """Return the error of a power that is the square of a measured voltage.

    The square of a Gaussian V +/- s has the variance 4 V^2 s^2 + 2 s^4. The second term keeps a
    sample near the null from getting infinite weight.
    """
    return np.asarray(np.sqrt(4 * power * voltage_sigma**2 + 2 * voltage_sigma**4))


def _power_and_sigma(table: QTable) -> tuple[Array, Array | None]:
    sigma = np.array(table["sigma"]) if "sigma" in table.colnames else None
    if sigma is not None and np.any(sigma <= 0):
        raise PrimaryBeamError(
            f"Every sigma must be positive; found {sigma.min():g}. Mend it or drop the column."
        )
    if "power" in table.colnames:
        return np.array(table["power"]), sigma
    power = np.array(table["voltage"]) ** 2
    if sigma is None:
        return power, None
    return power, sigma_of_power(power, sigma)


def _moments(table: QTable) -> Array | None:
    if "parallactic_angle" not in table.colnames:
        return None
    radians = table["parallactic_angle"].to_value(u.rad).reshape(len(table), -1)
    return np.asarray(
        sum(phasors(column)[:, :_MAX_FITTED_ORDER] for column in radians.T) / radians.shape[1]
    )


@dataclass(frozen=True, kw_only=True)
class Samples:
    """Samples as arrays: arcmin, GHz and power. Radial samples lie along x."""

    x: Array
    y: Array
    r_per_offset: Array  # the frequency, or 1 for samples of R
    ghz: Array | None
    power: Array
    sigma: Array | None
    kind: str  # the column that placed them: "R", "offset" or "x"
    power_v: Array  # NaN where a sample has none
    moments: Array | None = None  # M_1, M_2, ... of each sample's parallactic angles

    @classmethod
    def from_table(cls, table: Table, frequency: u.Quantity | None) -> Samples:
        table = standard_table(table)
        kind = table.colnames[0]
        ghz = _frequencies(table, frequency)
        if kind == "R":
            r_per_offset = np.ones(len(table))
        elif ghz is not None:
            r_per_offset = ghz
        else:
            raise PrimaryBeamError(
                "Offsets need a frequency. Add a frequency column, "
                "or give --frequency (frequency=)."
            )
        power, sigma = _power_and_sigma(table)
        return cls(
            x=table[kind].value,
            y=table["y"].value if kind == "x" else np.zeros(len(table)),
            r_per_offset=r_per_offset,
            ghz=ghz,
            power=power,
            sigma=sigma,
            kind=kind,
            power_v=np.array(table.columns.get("power_v", np.full(len(table), np.nan))),
            moments=_moments(table),
        )

    def __len__(self) -> int:
        return len(self.power)

    def __getitem__(self, rows: Array) -> Samples:
        fields = vars(self).items()
        kept: dict[str, Any] = {
            name: values[rows] for name, values in fields if isinstance(values, np.ndarray)
        }
        return replace(self, **kept)

    def r2(self, centre: Array) -> Array:
        """Return each sample's R squared, for a beam that is centred at an x and y."""
        offset2 = (self.x - centre[0]) ** 2 + (self.y - centre[1]) ** 2
        return offset2 * self.r_per_offset**2


def thinned(count: int, most: int) -> Array:
    """Return which samples to look at. A regular stride could beat against an image's rows."""
    if count <= most:
        return np.arange(count)
    return np.random.default_rng(0).choice(count, most, replace=False)


# --- Rows of a table in groups, which are numbered from 0 with none left out.


def groups(*keys: Array) -> tuple[Array, Array]:
    """Return the first row of each distinct combination of keys, and each row's group."""
    group = np.zeros(len(keys[0]), int)
    for key in keys:
        values, code = np.unique(key, return_inverse=True)
        combined = group * len(values) + code
        _, first_rows, group = np.unique(combined, return_index=True, return_inverse=True)
    return first_rows, group


def group_numbers(*keys: Array) -> Array:
    """Return each row's group, in the sorted order of the keys."""
    _, group = groups(*keys)
    return group


def group_means(group: Array, values: Array) -> Array:
    return np.bincount(group, values) / np.bincount(group)


def rows_of_groups(group: Array) -> list[Array]:
    """Return the rows of each group, in their order."""
    ends = np.cumsum(np.bincount(group))
    return np.split(np.argsort(group, kind="stable"), ends[:-1])
