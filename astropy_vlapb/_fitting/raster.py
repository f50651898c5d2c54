"""The memo's measurement: a raster of the beam, and its reduction to the array's beam.

Most antennas scan a grid of offsets from a bright source, while a reference antenna stays on it.
A baseline between two scanning antennas then measures the power pattern, and one to the reference
measures the voltage pattern, its square root.
"""

from collections.abc import Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from .._errors import PrimaryBeamError, listing, warn
from .._quantities import to_gigahertz
from .._types import Array
from .grouping import group_means, groups, rows_of_groups
from .raster_table import Visibilities, labels, read_visibilities

Antennas = int | str | Sequence[int | str]

# The memo's equations 1 and 2.
_STEP_R = 9.72
_STEPS_TO_EACH_SIDE = 4
_MIN_SIGMA = 1e-9  # so that noiseless data can still be weighted

# To tell the reference: a low quantile of a point's amplitudes is the power, since voltages are
# higher. Between these powers, an amplitude's exponent shows which of the two it is.
_POWER_QUANTILE = 0.2
_MIN_TELLING_POWER = 0.05
_MAX_TELLING_POWER = 0.6
_MAX_VOLTAGE_EXPONENT = 0.7  # between 0.5 for a voltage and 1 for a power


def raster_offsets(frequency: u.Quantity) -> QTable:
    """Return the 9 x 9 raster with which Napier & Rots (1982) measured the beam.

    Parameters
    ----------
    frequency : Quantity
        One frequency or wavelength. The step is 9.72 arcmin at 1 GHz.

    Returns
    -------
    QTable
        81 rows: the indices ``m`` and ``n``, the azimuth and elevation offsets ``x`` and ``y``
        (true angles on the sky, with no cos(El) factor), and ``frequency``.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> raster = pb.raster_offsets(4.86 * u.GHz)
    >>> print(len(raster), f"{raster['x'].max():.1f}")
    81 8.0 arcmin
    """
    ghz = to_gigahertz(frequency)
    if ghz.size != 1:
        raise PrimaryBeamError(f"A raster has one frequency; got {ghz.size}.")
    steps = np.arange(-_STEPS_TO_EACH_SIDE, _STEPS_TO_EACH_SIDE + 1)
    m, n = (indices.ravel() for indices in np.meshgrid(steps, steps))
    step = _STEP_R / ghz.item() * u.arcmin
    frequencies = np.full(m.size, ghz.item()) * u.GHz
    return QTable({"m": m, "n": n, "x": m * step, "y": n * step, "frequency": frequencies})


def _on_axis_level(series: Visibilities) -> Array | None:
    """Return the on-axis amplitude at each time of one baseline and correlator, if it has any."""
    is_usable = series.on_axis & (series.amplitude > 0)
    if not is_usable.any():
        return None
    # Consecutive on-axis integrations are one scan: no off-axis row is counted between them.
    _, scan = np.unique(np.cumsum(~series.on_axis)[is_usable], return_inverse=True)
    times = group_means(scan, series.time[is_usable])
    levels = group_means(scan, series.amplitude[is_usable])
    return np.interp(series.time, times, levels)


def _calibrated(data: Visibilities) -> Visibilities:
    """Divide each baseline and correlator by its on-axis scans, interpolated in time."""
    if not np.any(data.on_axis & (data.amplitude > 0)):
        raise PrimaryBeamError("The raster has no on-axis scan (x = y = 0) to calibrate it on.")
    gain = np.full(len(data.time), np.nan)
    _, series = groups(data.antenna1, data.antenna2, data.correlator, data.ghz)
    for rows in rows_of_groups(series):
        level = _on_axis_level(data[rows])
        if level is not None:
            gain[rows] = level

    is_lost = np.isnan(gain)
    if is_lost.any():
        lost = data[is_lost]
        labelled = zip(lost.antenna1, lost.antenna2, lost.correlator, strict=True)
        names = sorted({f"{first}-{second} {correlator}" for first, second, correlator in labelled})
        warn(f"Left out {is_lost.sum()} row(s) that have no on-axis scan: {listing(names)}.")
    return replace(data, amplitude=data.amplitude / gain)[~is_lost]


def _reference_antennas(data: Visibilities) -> list[str]:
    """Return the antennas whose every baseline follows the root of the power."""
    _, point = data.points()
    power_at_points = [
        np.quantile(data.amplitude[rows], _POWER_QUANTILE) for rows in rows_of_groups(point)
    ]
    power = np.array(power_at_points)[point]
    is_telling = (power > _MIN_TELLING_POWER) & (power < _MAX_TELLING_POWER) & (data.amplitude > 0)
    if not is_telling.any():
        return []

    data = data[is_telling]
    exponent = np.log(data.amplitude) / np.log(power[is_telling])
    first_rows, baseline = groups(data.antenna1, data.antenna2)
    exponents = np.array([np.median(exponent[rows]) for rows in rows_of_groups(baseline)])
    measures_voltage = exponents < _MAX_VOLTAGE_EXPONENT
    baselines = data[first_rows]
    return [
        str(name) for name in baselines.antennas if measures_voltage[baselines.uses(name)].all()
    ]


def _scanning_only(data: Visibilities, reference: Antennas | None) -> Visibilities:
    """Return the baselines between two scanning antennas."""
    named = [] if reference is None else labels(np.atleast_1d(np.asarray(reference))).tolist()
    if unknown := set(named) - set(data.antennas):
        raise PrimaryBeamError(
            f"The reference antenna {listing(unknown)} is not among {listing(data.antennas)}."
        )
    found = [name for name in _reference_antennas(data) if name not in named]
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
        data = data[~data.uses(name)]
    if len(data.antennas) < 2:
        raise PrimaryBeamError("No baseline joins two scanning antennas, so none measures power.")
    return data


def _with_repeats_averaged(data: Visibilities) -> Visibilities:
    """Return one row for each point, baseline and correlator, so that each counts once."""
    _, point = data.points()
    first_rows, repeat = groups(point, data.antenna1, data.antenna2, data.correlator)
    return replace(data[first_rows], amplitude=group_means(repeat, data.amplitude))


def _scatter(amplitudes: Array) -> float:
    return float(amplitudes.std(ddof=1)) if len(amplitudes) > 1 else np.nan


def reduce_raster(table: Table, *, reference_antenna: Antennas | None = None) -> QTable:
    """Reduce a raster's amplitudes to the array's beam, by equation 3 of Napier & Rots (1982).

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

    Examples
    --------
    This baseline's gain drifts from 4 to 6 between its two on-axis scans.

    >>> import astropy.units as u
    >>> from astropy.table import QTable
    >>> import astropy_vlapb as pb
    >>> raster = QTable({"time": [0, 1, 2], "amplitude": [4.0, 3.5, 6.0]})
    >>> raster["x"] = [0, 10, 0] * u.arcmin
    >>> raster["y"] = [0, 0, 0] * u.arcmin
    >>> raster["baseline"] = "1-2"
    >>> raster["correlator"] = "RR"
    >>> pb.reduce_raster(raster)["power"].tolist()
    [1.0, 0.7]
    """
    data = _calibrated(read_visibilities(table))
    data = _with_repeats_averaged(_scanning_only(data, reference_antenna))
    first_rows, point = data.points()
    points = data[first_rows]
    rows_of_points = rows_of_groups(point)
    n_antennas = np.array([len(data[rows].antennas) for rows in rows_of_points])
    scatter = np.array([_scatter(data.amplitude[rows]) for rows in rows_of_points])
    sigma = np.where(points.on_axis, np.nan, scatter / np.sqrt(n_antennas))

    samples = QTable({"x": points.x * u.arcmin, "y": points.y * u.arcmin})
    if points.ghz.any():
        samples["frequency"] = points.ghz * u.GHz
    samples["power"] = group_means(point, data.amplitude)
    if np.isfinite(sigma).any():
        sigma = np.nan_to_num(sigma, nan=np.nanmedian(sigma))
        samples["sigma"] = np.maximum(sigma, _MIN_SIGMA)
    samples["n_antennas"] = n_antennas
    return samples
