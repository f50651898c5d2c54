"""Warning of sources so large that the beam at one point does not correct their total flux."""

from __future__ import annotations

from dataclasses import replace

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._beams.places import moved, squared_offset
from .._errors import MAX_LISTED, PrimaryBeamError, listing, warn
from .._io.columns import numbers, physical_unit_of, row_name
from .._io.header import ImageHeader
from .._pointings.restoring_beams import SIGMA2_PER_FWHM2
from .._types import Array
from .beam import RowBeams
from .request import by_bare_name

# The bare names of a full width, as PyBDSF, Selavy, Aegean and people write them, with the unit
# that each has if it states none. Those that are already without the restoring beam come first.
_DECONVOLVED = {"dcmaj": u.deg, "majaxisdeconv": u.arcsec, "majdeconv": u.arcsec}
_DECONVOLVED |= {"majoraxis": u.arcsec, "emajs": u.arcsec, "emajd": u.deg}  # of sky models
_AS_SEEN = {"maj": u.deg, "majaxis": u.arcsec, "a": u.arcsec}
_AS_SEEN |= dict.fromkeys(("major", "fwhm", "size"))
_WORTH_SAYING = 0.01  # of the flux


def _own_widths(table: Table, header: ImageHeader | None) -> tuple[str, Array] | None:
    """Return the column of the sources' sizes, and those in arcmin without the restoring beam."""
    name_for = by_bare_name(table.colnames)
    for bare_name, usual_unit in (_DECONVOLVED | _AS_SEEN).items():
        name = name_for.get(bare_name)
        unit = name and (physical_unit_of(table, name) or usual_unit)
        if not (name and unit and unit.is_equivalent(u.arcmin)):
            continue
        try:
            widths = unit.to(u.arcmin, numbers(table[name], name))
        except PrimaryBeamError:
            continue
        restoring = 60 * header.number_or("BMAJ", 0) if header and bare_name in _AS_SEEN else 0
        return name, np.sqrt(np.maximum(widths**2 - restoring**2, 0))
    return None


def warn_of_large_sources(table: Table, header: ImageHeader | None, beams: RowBeams) -> None:
    """Warn if the mean of the correction over a round source is not that at its centre."""
    found = _own_widths(table, header)
    if found is None:
        return
    name, widths = found
    # Four points, each this far from its centre, give the mean over a Gaussian.
    step = widths * np.sqrt(2 * SIGMA2_PER_FWHM2)
    where = beams.where
    if np.iscomplexobj(where):
        around = [moved(where, 0, side * step) for side in (1, -1)]
    else:
        around = [squared_offset(where) + step**2] * 2
    around += [moved(where, side * step) for side in (1, -1)]
    power = beams.power()
    # A source that reaches past the beam's end has at least the correction of the edge.
    factors = [
        1 / np.fmax(replace(beams, where=each).power(), beams.cutoff or _WORTH_SAYING)
        for each in around
    ]
    shortfall = np.where(step > 0, 1 - 1 / (power * np.mean(factors, axis=0)), 0)
    rows = np.flatnonzero(shortfall > _WORTH_SAYING).tolist()
    if rows:
        examples = listing([row_name(row) for row in rows[: MAX_LISTED + 1]])
        warn(
            f"By the column {name!r}, {len(rows)} source(s) are so large that the beam changes "
            f"across them: {examples}. Each is divided by the beam at its centre, so its total "
            f"flux is up to about {shortfall[rows].max():.0%} too low, beyond its error. Measure "
            "those with vlapb flux --free size (measure_flux)."
        )
