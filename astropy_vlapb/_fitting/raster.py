"""The memo's measurement: a raster of the beam, and its reduction to the array's beam."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from .._errors import PrimaryBeamError, listing, warn
from .._quantities import to_gigahertz
from .._types import Array
from .raster_table import Visibilities, groups, labels, read_fringes

_STEP_R = 9.72
_SMALLEST_SIGMA = 1e-9  # so that noiseless data can still be weighted


def raster_offsets(frequency: u.Quantity) -> QTable:
    """Return the 9 x 9 raster of the memo's equations 1 and 2.

    Parameters
    ----------
    frequency : Quantity
        One frequency or wavelength. The step is 9.72 arcmin at 1 GHz.

    Returns
    -------
    QTable
        81 rows: the indices ``m`` and ``n``, the azimuth and elevation offsets ``x`` and ``y``
        (true angles on the sky, with no cos(El) factor), and ``frequency``.
    """
    ghz = to_gigahertz(frequency)
    if ghz.size != 1:
        raise PrimaryBeamError(f"A raster has one frequency; got {ghz.size}.")
    n, m = np.mgrid[-4:5, -4:5].reshape(2, -1)
    step, each = _STEP_R / ghz.item() * u.arcmin, np.full(m.size, ghz.item()) * u.GHz
    return QTable({"m": m, "n": n, "x": m * step, "y": n * step, "frequency": each})


def _means(group: Array, values: Array) -> Array:
    return np.bincount(group, values) / np.bincount(group)


def _members(group: Array) -> list[Array]:
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def _calibrated(fringes: Visibilities) -> Visibilities:
    """Divide each baseline and correlator by its on-axis scans, interpolated in time."""
    gain = np.full(len(fringes.time), np.nan)
    on_axis = fringes.on_axis
    usable = on_axis & (fringes.amplitude > 0)
    if not usable.any():
        raise PrimaryBeamError("The raster has no on-axis scan (x = y = 0) to calibrate it on.")
    _, series = groups(fringes.first, fringes.second, fringes.correlator, fringes.ghz)
    for rows in _members(series):
        if usable[rows].any():
            on = rows[usable[rows]]
            # Consecutive on-axis integrations are one scan.
            _, scan = np.unique(np.cumsum(~on_axis[rows])[usable[rows]], return_inverse=True)
            times, levels = _means(scan, fringes.time[on]), _means(scan, fringes.amplitude[on])
            gain[rows] = np.interp(fringes.time[rows], times, levels)
    lost = np.isnan(gain)
    if lost.any():
        some = fringes[lost]
        names = sorted(set(map("{}-{} {}".format, some.first, some.second, some.correlator)))
        warn(f"Left out {lost.sum()} row(s) that have no on-axis scan: {listing(names)}.")
    return Visibilities(**vars(fringes) | {"amplitude": fringes.amplitude / gain})[~lost]


def _standing_still(fringes: Visibilities) -> list[str]:
    """Return the antennas whose every baseline follows the root of the power."""
    point = fringes.points()[1]
    power = np.array([np.quantile(fringes.amplitude[rows], 0.2) for rows in _members(point)])[point]
    telling = (power > 0.05) & (power < 0.6) & (fringes.amplitude > 0)
    if not telling.any():
        return []
    exponent, fringes = (
        np.log(fringes.amplitude[telling]) / np.log(power[telling]),
        fringes[telling],
    )
    first, baseline = groups(fringes.first, fringes.second)
    is_voltage = np.array([np.median(exponent[rows]) < 0.7 for rows in _members(baseline)])
    baselines = fringes[first]
    return [str(name) for name in baselines.antennas if is_voltage[baselines.uses(name)].all()]


def _scanning_only(fringes: Visibilities, reference: Any) -> Visibilities:
    named = [] if reference is None else labels(np.atleast_1d(reference)).tolist()
    if unknown := set(named) - set(fringes.antennas):
        raise PrimaryBeamError(
            f"The reference antenna {listing(unknown)} is not among {listing(fringes.antennas)}."
        )
    found = [name for name in _standing_still(fringes) if name not in named]
    if found and named:
        raise PrimaryBeamError(
            f"Antenna {listing(found)} also behaves as a reference: its baselines measure voltage. "
            "Check --reference-antenna (reference_antenna=), and list every antenna that did not "
            "scan."
        )
    if found:
        warn(
            f"Antenna {listing(found)} is taken as the reference, because its baselines measure "
            "voltage, and is left out. Name it with --reference-antenna (reference_antenna=) to "
            "be sure."
        )
    for name in named + found:
        fringes = fringes[~fringes.uses(name)]
    if len(fringes.antennas) < 2:
        raise PrimaryBeamError("No baseline joins two scanning antennas, so none measures power.")
    return fringes


def reduce_raster(table: Table, *, reference_antenna: Any = None) -> QTable:
    """Reduce a raster's fringe amplitudes to the array's beam: the memo's equation 3.

    Parameters
    ----------
    table : Table
        One row for each integration, with the columns ``time``, ``antenna1`` and ``antenna2``
        (or ``baseline``, like ``"3-12"``), ``correlator``, the offsets ``x`` and ``y``, and
        ``amplitude``; optionally ``frequency`` and ``flag``. Rows that are flagged, masked or NaN
        are skipped, and a blank flag is no flag. Times are numbers, or text like ISO dates.
    reference_antenna : label or list of labels, optional
        The antennas that stayed on the source. Their baselines measure voltage and are left
        out. By default they are recognised by that, with a warning.

    Returns
    -------
    QTable
        Samples for `fit_beam`: ``x``, ``y``, ``frequency`` if known, ``power``, ``sigma`` and
        ``n_antennas``. ``sigma`` is the standard deviation over baselines and correlators, divided
        by the root of ``n_antennas``. On axis, where calibration removes the scatter, and where
        there is only one value, it is the median of the others.
    """
    fringes = _scanning_only(_calibrated(read_fringes(table)), reference_antenna)
    # Repeated integrations are averaged first, so that every baseline counts once.
    first, repeat = groups(fringes.points()[1], fringes.first, fringes.second, fringes.correlator)
    amplitude, fringes = _means(repeat, fringes.amplitude), fringes[first]
    first, point = fringes.points()
    members, points = _members(point), fringes[first]
    n_antennas = np.array([len(fringes[rows].antennas) for rows in members])
    scatter = [amplitude[rows].std(ddof=1) if len(rows) > 1 else np.nan for rows in members]
    sigma = np.where(points.on_axis, np.nan, scatter / np.sqrt(n_antennas))
    samples = QTable({"x": points.x * u.arcmin, "y": points.y * u.arcmin})
    if points.ghz.any():
        samples["frequency"] = points.ghz * u.GHz
    samples["power"] = _means(point, amplitude)
    if np.isfinite(sigma).any():
        samples["sigma"] = np.maximum(
            np.nan_to_num(sigma, nan=np.nanmedian(sigma)), _SMALLEST_SIGMA
        )
    samples["n_antennas"] = n_antennas
    return samples
