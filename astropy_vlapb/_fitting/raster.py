"""The memo's measurement: a raster of the beam, and its reduction to the array's beam."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table
from astropy.time import Time

from .._beams.laws import Perley2000Law
from .._errors import PrimaryBeamError, listing, warn
from .._io.columns import numbers
from .._limits import MAX_ROWS, check_limit
from .._quantities import to_gigahertz
from .._types import Array
from .columns import known_unit_of, raster_columns
from .samples import group_means, groups, rows_of_groups, sigma_of_power

if TYPE_CHECKING:
    from .._types import TableColumn

_NEEDED_COLUMNS = ("time", "antenna1", "antenna2", "correlator", "x", "y", "amplitude")
# In the old VLA's names for its IFs, and by polarisation.
_CROSS_CORRELATIONS = ("AC", "CA", "BD", "DB", "RL", "LR", "XY", "YX")
_NOT_FLAGGED = ("", "0", "false", "f", "no", "n", "nan", "-")
_FLAGGED = ("true", "t", "yes", "y", "x")
_WHOLE_NUMBER = re.compile(r"^0*(\d+)(?:[.,]0*)?$")
_CLOCK_TIME = re.compile(r"(?:(\d+)[/ ])?(\d+):(\d+)(?::([\d.]+))?")  # as AIPS's 0/12:30:05
_DATE_AND_TIME = re.compile(r"(?P<date>\d{4}[-/]\d\d[-/]\d\d)(?:.(?P<time>.*))?")
_SECONDS_PER_DAY = 86400
_SECONDS_IN_CLOCK_FIELDS = (_SECONDS_PER_DAY, 3600, 60, 1)
_OFFSET_DECIMALS = 9  # so that one point of the raster stays one, whatever unit it came through


@dataclass(frozen=True, kw_only=True)
class Visibilities:
    """A raster's amplitudes, with one element of each array for each integration."""

    time: Array
    antenna1: Array  # the first of the two in sorted order
    antenna2: Array
    correlator: Array
    x: Array
    y: Array
    ghz: Array  # 0 if it is not known
    amplitude: Array

    def __getitem__(self, rows: Array) -> Visibilities:
        return Visibilities(**{name: values[rows] for name, values in vars(self).items()})

    def uses(self, antenna: str) -> Array:
        """Return which rows are on a baseline to an antenna."""
        return (self.antenna1 == antenna) | (self.antenna2 == antenna)

    @property
    def antennas(self) -> Array:
        return np.union1d(self.antenna1, self.antenna2)

    @property
    def on_axis(self) -> Array:
        return (self.x == 0) & (self.y == 0)

    def points(self) -> tuple[Array, Array]:
        """Return the first row at each point of the raster, and each row's point."""
        return groups(self.ghz, self.y, self.x)


def _labels(column: TableColumn) -> Array:
    """Return cells as text, with "" where they are masked. 1.0 and 01 are the same label as 1."""
    distinct, which = np.unique(np.asarray(column).astype(str), return_inverse=True)
    plain = np.array([_WHOLE_NUMBER.sub(r"\1", text.strip()) for text in distinct], dtype=str)
    return np.where(getattr(column, "mask", False), "", plain[which])


def _is_flag(text: str) -> bool:
    if text in _NOT_FLAGGED:
        return False
    if text in _FLAGGED or re.fullmatch(r"-?[\d.]+", text):
        return True
    raise PrimaryBeamError(f"The raster's flag holds {text!r}. Use 1 or 0, or True or False.")


def _flagged(column: TableColumn) -> Array:
    distinct, which = np.unique(np.char.lower(_labels(column)), return_inverse=True)
    return np.array([_is_flag(text) for text in distinct.tolist()], bool)[which]


def _time(text: str) -> float:
    """Return a number as it is, and a date or a time of day in days."""
    text = text.replace(",", ".").removesuffix("Z")
    if clock := _CLOCK_TIME.fullmatch(text):
        fields = [float(field or 0) for field in clock.groups()]
        return float(np.dot(fields, _SECONDS_IN_CLOCK_FIELDS) / _SECONDS_PER_DAY)
    if match := _DATE_AND_TIME.fullmatch(text):
        iso = match["date"].replace("/", "-")
        if match["time"] is not None:
            iso += f"T{match['time']}"
        return float((np.datetime64(iso) - np.datetime64("2000-01-01")) / np.timedelta64(1, "D"))
    return float(text or "nan")


def _times(column: TableColumn) -> Array:
    if isinstance(column, Time):
        return np.where(column.mask, np.nan, np.asarray(column.mjd))
    if np.asarray(column).dtype.kind in "iuf":
        return numbers(column, "time")
    distinct, which = np.unique(_labels(column), return_inverse=True)
    try:
        return np.array([_time(text) for text in distinct.tolist()])[which]
    except ValueError as error:
        raise PrimaryBeamError(
            f"The raster's time must be numbers, or like 2020-01-31T12:00:00 ({error})."
        ) from None


def _antennas_of_baselines(column: TableColumn) -> Array:
    """Return the first and the second antenna of each baseline."""
    pairs = [re.split(r"\s*[-&]\s*", label or "-") for label in _labels(column)]
    if any(len(pair) != 2 for pair in pairs):
        raise PrimaryBeamError("Write each baseline as two antennas, like '3-12' or '3&12'.")
    return np.array(pairs).reshape(-1, 2).T


def _named_columns(table: Table) -> tuple[dict[str, TableColumn], dict[str, str]]:
    """Return the columns and their headings, by their standard names."""
    all_headings = table.colnames if isinstance(table, Table) else []
    pairs = zip(raster_columns(all_headings), all_headings, strict=True)
    headings = {name: heading for name, heading in pairs if name}
    columns = {name: table[heading] for name, heading in headings.items()}
    if columns:
        check_limit(len(table), MAX_ROWS, "raster rows", "Average each scan's integrations.")
    if "baseline" in columns and "antenna1" not in columns:
        columns["antenna1"], columns["antenna2"] = _antennas_of_baselines(columns["baseline"])
    if missing := [name for name in _NEEDED_COLUMNS if name not in columns]:
        raise PrimaryBeamError(
            f"The raster must be a table with the columns {listing(_NEEDED_COLUMNS)}; "
            f"it lacks {listing(missing)}."
        )
    return columns, headings


def _quantity(table: Table, heading: str, name: str, usual_unit: u.UnitBase) -> u.Quantity:
    unit = known_unit_of(table, heading)
    if unit is None:
        warn(f"The raster's {name} has no unit, so {usual_unit} is assumed.")
        unit = usual_unit
    elif not unit.is_equivalent(usual_unit, u.spectral()):
        raise PrimaryBeamError(
            f"The raster's {name} is in {unit}. Give it in a unit like {usual_unit}."
        )
    return numbers(table[heading], heading) * unit


def _arcmin(table: Table, heading: str, name: str) -> Array:
    arcmin = _quantity(table, heading, name, u.arcmin).to_value(u.arcmin)
    return np.asarray(arcmin.round(_OFFSET_DECIMALS) + 0.0)  # adding zero turns -0 into 0


def _read_visibilities(table: Table) -> Visibilities:
    """Return the unflagged parallel correlations between different antennas, in time order."""
    columns, headings = _named_columns(table)
    antenna1, antenna2 = np.sort(
        [_labels(columns["antenna1"]), _labels(columns["antenna2"])], axis=0
    )
    x = _arcmin(table, headings["x"], "x")
    y = _arcmin(table, headings["y"], "y")
    time = _times(columns["time"])
    correlator = np.char.upper(_labels(columns["correlator"]))
    amplitude = numbers(columns["amplitude"], "amplitude")

    is_good = np.isfinite(time + x + y + amplitude) & (antenna1 != "") & (correlator != "")
    if "flag" in columns:
        is_good &= ~_flagged(columns["flag"])
    ghz = np.zeros(len(table))
    if "frequency" in columns:
        frequency = _quantity(table, headings["frequency"], "frequency", u.GHz)
        is_good &= ~np.isnan(frequency)
        ghz[is_good] = to_gigahertz(frequency[is_good])
    measures_power = (antenna1 != antenna2) & ~np.isin(correlator, _CROSS_CORRELATIONS)
    if n_left_out := np.sum(is_good & ~measures_power):
        warn(f"Left out {n_left_out} row(s) of autocorrelations or cross-hand correlators.")

    visibilities = Visibilities(
        time=time,
        antenna1=antenna1,
        antenna2=antenna2,
        correlator=correlator,
        x=x,
        y=y,
        ghz=ghz,
        amplitude=amplitude,
    )[is_good & measures_power]
    return visibilities[np.argsort(visibilities.time, kind="stable")]


# --- The memo's measurement: a raster of the beam, and its reduction to the array's beam.
#
# Most antennas scan a grid of offsets from a bright source, while a reference antenna stays on it.
# A baseline between two scanning antennas then measures the power pattern, and one to the reference
# measures the voltage pattern, its square root.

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


def _exponents(data: Visibilities, power: Array) -> Array:
    """Return to what exponent the power is raised in each amplitude, or NaN if it cannot tell."""
    is_telling = (power > _MIN_TELLING_POWER) & (power < _MAX_TELLING_POWER) & (data.amplitude > 0)
    logarithms = np.log(np.where(is_telling, [data.amplitude, power], np.nan))
    return np.asarray(logarithms[0] / logarithms[1])


def _reference_antennas(data: Visibilities) -> list[str]:
    """Return the antennas whose every baseline follows the root of the power."""
    _, point = data.points()
    power_at_points = [
        np.quantile(data.amplitude[rows], _POWER_QUANTILE) for rows in rows_of_groups(point)
    ]
    power = np.array(power_at_points)[point]
    exponent = _exponents(data, power)
    is_telling = np.isfinite(exponent)
    if not is_telling.any():
        return []

    data = data[is_telling]
    exponent = exponent[is_telling]
    first_rows, baseline = groups(data.antenna1, data.antenna2)
    exponents = np.array([np.median(exponent[rows]) for rows in rows_of_groups(baseline)])
    measures_voltage = exponents < _MAX_VOLTAGE_EXPONENT
    baselines = data[first_rows]
    return [
        str(name) for name in baselines.antennas if measures_voltage[baselines.uses(name)].all()
    ]


def _hubs(data: Visibilities) -> list[str]:
    """Return the fewer of two groups of antennas, if every baseline joins one of each."""
    partners = np.setdiff1d(data[data.uses(data.antenna1[0])].antennas, data.antenna1[0])
    if np.any(np.isin(data.antenna1, partners) == np.isin(data.antenna2, partners)):
        return []
    others = np.setdiff1d(data.antennas, partners)
    return min(others.tolist(), partners.tolist(), key=len)


def _reference_of_every_baseline(data: Visibilities) -> list[str]:
    """Return the reference antennas of a raster in which no baseline measures power.

    No baseline can then be judged by another, so they are judged by the VLA's known width.
    """
    hubs = _hubs(data)
    if not hubs:
        return []
    if not data.ghz.all():
        if len(data.antennas) > 2:
            warn(
                f"Every baseline has antenna {listing(hubs)}, but they are taken to measure power. "
                "If that one stayed on the source, name it with --reference-antenna "
                "(reference_antenna=)."
            )
        return []
    known_beam = Perley2000Law().at(data.ghz)
    exponent = _exponents(data, known_beam.power((data.x**2 + data.y**2) * data.ghz**2))
    is_known = np.isfinite(exponent)
    measures_voltage = is_known.any() and np.median(exponent[is_known]) < _MAX_VOLTAGE_EXPONENT
    return hubs if measures_voltage else []


def _usable_baselines(data: Visibilities, reference: Antennas | None) -> tuple[Visibilities, bool]:
    """Return the baselines to use, and whether they measure voltage.

    Those are the ones between two scanning antennas, or failing that those to a reference.
    """
    named = [] if reference is None else _labels(np.atleast_1d(np.asarray(reference))).tolist()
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
    if not (found or named):
        found = _reference_of_every_baseline(data)

    references = named + found
    n_references = np.isin([data.antenna1, data.antenna2], references).sum(axis=0)
    fewest = n_references.min()
    if fewest == 2:
        raise PrimaryBeamError("No baseline has a scanning antenna, so none measures the beam.")
    if found:
        fate = "so their amplitudes are squared" if fewest else "and is left out"
        warn(
            f"Antenna {listing(found)} is taken as the reference, because its baselines measure "
            f"voltage, {fate}. Name it with --reference-antenna (reference_antenna=) to be sure."
        )
    return data[n_references == fewest], bool(fewest)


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
        The antennas that stayed on the source. Their baselines measure voltage, and are left
        out unless there are no others. By default they are recognised by that, with a warning.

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
    data = _calibrated(_read_visibilities(table))
    data, are_voltages = _usable_baselines(data, reference_antenna)
    data = _with_repeats_averaged(data)
    first_rows, point = data.points()
    points = data[first_rows]
    rows_of_points = rows_of_groups(point)
    n_antennas = np.array([len(data[rows].antennas) for rows in rows_of_points])
    scatter = np.array([_scatter(data.amplitude[rows]) for rows in rows_of_points])
    sigma = np.where(points.on_axis, np.nan, scatter / np.sqrt(n_antennas))

    samples = QTable({"x": points.x * u.arcmin, "y": points.y * u.arcmin})
    if points.ghz.any():
        samples["frequency"] = points.ghz * u.GHz
    mean = group_means(point, data.amplitude)
    samples["power"] = mean**2 if are_voltages else mean
    if np.isfinite(sigma).any():
        sigma = np.nan_to_num(sigma, nan=np.nanmedian(sigma))
        if are_voltages:
            sigma = sigma_of_power(mean**2, sigma)
        samples["sigma"] = np.maximum(sigma, _MIN_SIGMA)
    samples["n_antennas"] = n_antennas
    return samples
