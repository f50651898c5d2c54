"""The table in which CASA exports a restoring beam for each plane."""

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._quantities import Array

_COLUMNS = (("BMAJ", "arcsec"), ("BMIN", "arcsec"), ("BPA", "deg"))


def as_beams_table(degrees: Array) -> fits.BinTableHDU:
    """Return the table of major axes, minor axes and angles, given by polarisation and channel."""
    polarizations, channels, _ = degrees.shape
    columns = [
        fits.Column(name, "E", unit, array=u.deg.to(unit, values))
        for (name, unit), values in zip(_COLUMNS, degrees.reshape(-1, 3).T, strict=True)
    ]
    planes = np.arange(channels * polarizations)
    columns.append(fits.Column("CHAN", "J", array=planes % channels))
    columns.append(fits.Column("POL", "J", array=planes // channels))
    table = fits.BinTableHDU.from_columns(columns, name="BEAMS")
    table.header.update(NCHAN=channels, NPOL=polarizations)
    return table


def table_degrees(table: fits.BinTableHDU) -> Array:
    """Return what `as_beams_table` takes, with NaN for any plane that the table lacks."""
    rows, names = table.data, table.columns.names
    channel = rows["CHAN"] if "CHAN" in names else np.arange(len(rows))
    polarization = rows["POL"] if "POL" in names else 0 * channel
    # spectral-cube keeps the numbers of the planes that it was cut from.
    channel, polarization = (np.unique(n, return_inverse=True)[1] for n in (channel, polarization))
    degrees = np.full((polarization.max() + 1, channel.max() + 1, 3), np.nan)
    for part, (name, unit) in enumerate(_COLUMNS):
        own = u.Unit((table.columns[name].unit or unit).lower())
        degrees[polarization, channel, part] = own.to(u.deg, rows[name].astype(float))
    return degrees
