"""The BEAMS table, in which CASA exports a restoring beam for each plane."""

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._types import Array

_COLUMN_UNITS = {"BMAJ": "arcsec", "BMIN": "arcsec", "BPA": "deg"}


def as_beams_table(degrees: Array) -> fits.BinTableHDU:
    """Return the table of beams that are given by polarisation and channel.

    The last axis holds the major axis, the minor axis and the position angle.
    """
    n_polarizations, n_channels, _ = degrees.shape
    by_plane = degrees.reshape(-1, len(_COLUMN_UNITS))
    columns = []
    for (name, unit), values in zip(_COLUMN_UNITS.items(), by_plane.T, strict=True):
        columns.append(fits.Column(name, "E", unit, array=u.deg.to(unit, values)))
    polarization, channel = np.divmod(np.arange(len(by_plane)), n_channels)
    columns.append(fits.Column("CHAN", "J", array=channel))
    columns.append(fits.Column("POL", "J", array=polarization))
    table = fits.BinTableHDU.from_columns(columns, name="BEAMS")
    table.header.update(NCHAN=n_channels, NPOL=n_polarizations)
    return table


def table_degrees(table: fits.BinTableHDU) -> Array:
    """Return what `as_beams_table` takes, with NaN for any plane that the table lacks."""
    rows = table.data
    names = table.columns.names
    channel = rows["CHAN"] if "CHAN" in names else np.arange(len(rows))
    polarization = rows["POL"] if "POL" in names else np.zeros(len(rows), int)
    # spectral-cube keeps the numbers of the planes that it was cut from, so count them anew.
    _, channel = np.unique(channel, return_inverse=True)
    _, polarization = np.unique(polarization, return_inverse=True)

    degrees = np.full((polarization.max() + 1, channel.max() + 1, len(_COLUMN_UNITS)), np.nan)
    for part, (name, usual_unit) in enumerate(_COLUMN_UNITS.items()):
        unit = u.Unit((table.columns[name].unit or usual_unit).lower())
        degrees[polarization, channel, part] = unit.to(u.deg, rows[name].astype(float))
    return degrees
