"""What a measurement set's tables hold. Nothing here writes to one, or locks it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import timedelta
from enum import Enum, auto
from functools import cached_property, partial, reduce
from operator import methodcaller
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._beams.harmonics import MAX_ORDER, phasors
from .._blocks import slices
from .._errors import PrimaryBeamError
from .._io.casa_columns import Column
from .._io.casa_image import CasaRecord
from .._io.casa_tables import AnyTable, Result, read_table, read_with_casacore
from .._io.casacore_process import CasacoreColumn, CasacoreTable
from .._progress import progress_bar
from .._quantities import HZ_PER_GHZ
from .._types import Array
from .frames import B1950, GALACTIC, ICRS, J2000, Frame, Position
from .rest_frames import MJD_ZERO
from .tracks import SECONDS_PER_DAY, angles_and_elevations

# The frames that stand still on the sky, by casacore's names.
_FRAMES = {
    "J2000": J2000,
    "ICRS": ICRS,
    "B1950": B1950,
    "B1950_VLA": B1950,
    "GALACTIC": GALACTIC,
    "SUPERGAL": Frame("supergalactic"),
    "ECLIPTIC": Frame("barycentricmeanecliptic"),
}
# casacore's own codes, for a column that lists none.
_FRAME_CODES = {
    0: "J2000",
    4: "B1950",
    5: "B1950_VLA",
    8: "GALACTIC",
    15: "ECLIPTIC",
    18: "SUPERGAL",
    21: "ICRS",
}
_PARALLEL_CORRELATIONS = (1, 5, 8, 9, 12)  # casacore's codes for I, RR, LL, XX and YY
# In seconds from then: 1953 to 2175. A time outside is a placeholder.
_MIN_BELIEVED_TIME = 3e9
_MAX_BELIEVED_TIME = 1e10
_BYTES_TO_THE_TABLES_KIND = 64  # in table.dat, which names it in its first object


@dataclass(frozen=True)
class Field:
    """A row of FIELD. Its directions are None if they do not stand still on the sky."""

    number: int
    name: str
    pointing: Position | None
    phase_centre: Position | None

    def __str__(self) -> str:
        return f"{self.number} ({self.name})"


@dataclass(frozen=True)
class Window:
    """A spectral window's channels."""

    ghz: Array
    width_ghz: Array


class DataDescription(NamedTuple):
    """A row of DATA_DESCRIPTION."""

    window: int
    parallel_correlations: Array  # the places of those that make Stokes I


@dataclass(frozen=True)
class ObservingRun:
    """A row of OBSERVATION: its telescope and first day, which are empty if it has none."""

    telescope: str = ""
    date: str = ""

    @property
    def cards(self) -> dict[str, str]:
        """What is known, as FITS would give it."""
        cards = {"TELESCOP": self.telescope, "DATE-OBS": self.date}
        return {key: text for key, text in cards.items() if text}

    def __str__(self) -> str:
        return ", ".join(self.cards.values())


def _frame_names(table: AnyTable, measure: CasaRecord, n_rows: int) -> list[str | None]:
    """Return the frame of each row of a column of directions, from its MEASINFO."""
    if "VarRefCol" not in measure:
        return [measure.get("Ref", "J2000")] * n_rows
    codes = measure.get("TabRefCodes", _FRAME_CODES.keys())
    names = measure.get("TabRefTypes", _FRAME_CODES.values())
    name_of = dict(zip(codes, names, strict=True))
    cells = table.all_cells(measure["VarRefCol"])
    return [cell if isinstance(cell, str) else name_of.get(cell) for cell in cells]


def _directions(table: AnyTable, name: str) -> list[Position | None]:
    """Return a column of directions, with None for those that move on the sky."""
    keywords = table.keywords(name)
    cells = table.all_cells(name)
    frames = _frame_names(table, keywords.get("MEASINFO", {}), len(cells))
    unit_names = np.resize(keywords.get("QuantumUnits", "rad"), 2)  # one may stand for both
    longitude_unit, latitude_unit = (u.Unit(unit) for unit in unit_names)

    directions: list[Position | None] = []
    for frame, cell, degree in zip(frames, cells, table.all_cells("NUM_POLY"), strict=True):
        # A cell holds the terms of a polynomial in time.
        (longitude, latitude), *rates = np.reshape(cell, (-1, 2))[: max(degree, 0) + 1]
        if frame not in _FRAMES or np.any(rates):
            directions.append(None)
            continue
        degrees = (longitude_unit.to(u.deg, longitude), latitude_unit.to(u.deg, latitude))
        directions.append(_FRAMES[frame].position(*degrees))
    return directions


def _read_fields(table: AnyTable, *, has_ephemerides: bool) -> list[Field]:
    names = [str(name).strip() for name in table.all_cells("NAME")]
    ephemeris_ids = [-1] * len(names)
    if has_ephemerides and "EPHEMERIS_ID" in table.names:  # without any, it can be all zeros
        ephemeris_ids = table.all_cells("EPHEMERIS_ID")
    # A phase shift moves PHASE_DIR, and leaves DELAY_DIR where the antennas pointed.
    pointings = _directions(table, "DELAY_DIR")
    phase_centres = _directions(table, "PHASE_DIR")

    fields = []
    rows = zip(names, ephemeris_ids, pointings, phase_centres, strict=True)
    for number, (name, ephemeris_id, pointing, phase_centre) in enumerate(rows):
        if ephemeris_id >= 0:
            fields.append(Field(number, name, pointing=None, phase_centre=None))
        else:
            fields.append(Field(number, name, pointing, phase_centre))
    return fields


def _read_windows(table: AnyTable) -> list[Window]:
    rows = zip(table.all_cells("CHAN_FREQ"), table.all_cells("CHAN_WIDTH"), strict=True)
    return [Window(hz / HZ_PER_GHZ, np.abs(width) / HZ_PER_GHZ) for hz, width in rows]


def _read_descriptions(table: AnyTable, correlation_types: list[Array]) -> list[DataDescription]:
    windows = table.all_cells("SPECTRAL_WINDOW_ID")
    polarizations = table.all_cells("POLARIZATION_ID")
    descriptions = []
    for window, polarization in zip(windows, polarizations, strict=True):
        is_parallel = np.isin(correlation_types[polarization], _PARALLEL_CORRELATIONS)
        descriptions.append(DataDescription(int(window), np.flatnonzero(is_parallel)))
    return descriptions


def _read_runs(table: AnyTable) -> list[ObservingRun]:
    # Only the start of TIME_RANGE can be relied on.
    starts = [float(np.ravel(times)[0]) for times in table.all_cells("TIME_RANGE")]
    if not starts:
        return []
    runs = []
    for telescope, start in zip(table.all_cells("TELESCOPE_NAME"), starts, strict=True):
        day = ""
        if _MIN_BELIEVED_TIME < start < _MAX_BELIEVED_TIME:
            day = str(MJD_ZERO + timedelta(seconds=start))
        runs.append(ObservingRun(str(telescope).strip(), day))
    return runs


class Subtables:
    """A measurement set on disk, read on first use."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def name(self) -> str:
        """The folder's own name."""
        return self.path.resolve().name

    def _is_reference_table(self) -> bool:
        """Return whether the set only selects rows of others, whose subtables it shares."""
        description = self.path / "table.dat"
        if not description.is_file():
            return False
        with description.open("rb") as stream:
            start = stream.read(_BYTES_TO_THE_TABLES_KIND)
        return b"RefTable" in start or b"ConcatTable" in start

    @cached_property
    def _folders_referred_to(self) -> dict[str, Path]:
        layout = "it only refers to the rows of another set"
        return read_with_casacore(
            self.path, self.path, CasacoreTable.subtable_folders, layout=layout
        )

    def _folder_of(self, subtable: str) -> Path:
        if not self.path.exists():
            raise PrimaryBeamError(
                f"The measurement set {self.path} does not exist. Check the path."
            )
        if any((self.path / name).is_dir() for name in ("FIELD", "DATA_DESCRIPTION")):
            return self.path / subtable
        if self._is_reference_table() and subtable in self._folders_referred_to:
            return self._folders_referred_to[subtable]
        raise PrimaryBeamError(
            f"{self.path} is not a measurement set, which is a folder with FIELD in it. Give the "
            "set that was imaged; CASA's importuvfits and importasdm make one from other forms."
        )

    def _read(self, subtable: str, read: Callable[[AnyTable], Result]) -> Result:
        return read_table(self.path, self._folder_of(subtable), read)

    @cached_property
    def fields(self) -> list[Field]:
        has_ephemerides = any(self._folder_of("FIELD").glob("EPHEM*"))
        return self._read("FIELD", partial(_read_fields, has_ephemerides=has_ephemerides))

    @cached_property
    def windows(self) -> list[Window]:
        return self._read("SPECTRAL_WINDOW", _read_windows)

    @cached_property
    def data_descriptions(self) -> list[DataDescription]:
        """The meaning of each DATA_DESC_ID."""
        types = self._read("POLARIZATION", methodcaller("all_cells", "CORR_TYPE"))
        return self._read("DATA_DESCRIPTION", partial(_read_descriptions, correlation_types=types))

    @cached_property
    def runs(self) -> list[ObservingRun]:
        """The meaning of each OBSERVATION_ID."""
        return self._read("OBSERVATION", _read_runs)


# --- Each channel's natural weight, summed over the main table in little memory.
#
# A channel's weight is the sum, over the rows that an imager would use, of the weights of its two
# parallel correlations.

# By the numbers of the field and the window: the sums of w exp(i m q), by order m and channel.
# q is the parallactic angle. Order 0 is the weight, and the others are summed only for a track.
SummedWeights = dict[tuple[int, int], Array]

MAX_ROWS_AT_ONCE = 2**18
_CELLS_AT_ONCE = 2**23
_MAX_CORRELATIONS = 4
_COLUMNS = ("FIELD_ID", "DATA_DESC_ID", "FLAG_ROW", "ANTENNA1", "ANTENNA2", "FLAG", "WEIGHT")
_NOT_USED = -1  # in place of a row's DATA_DESC_ID


class Flagging(Enum):
    """What must be unflagged for a sample to be imaged."""

    BOTH_HANDS = auto()
    ALL_CORRELATIONS = auto()  # as in tclean, even for Stokes I
    EACH_HAND = auto()  # which counts on its own, as in tclean's pseudoI


class _Rows:
    """A range of the main table."""

    def __init__(self, columns: Mapping[str, Column | CasacoreColumn], rows: slice) -> None:
        self._columns = columns
        self._start = rows.start
        self._stop = rows.stop

    def __getitem__(self, name: str) -> Array:
        return self._columns[name].values(self._start, self._stop)

    def cells(self, name: str, description_ids: Array) -> dict[int, Array]:
        """Return the used rows' cells by DATA_DESC_ID, for each whose cells are all filled."""
        if name not in self._columns:
            return {}
        rows_by_id = defaultdict(list)
        cells_by_id = defaultdict(list)
        for rows, cells in self._columns[name].cells(self._start, self._stop):
            ids = description_ids[rows]
            for number in np.unique(ids[ids != _NOT_USED]).tolist():
                has_this_id = ids == number
                rows_by_id[number].append(rows[has_this_id])
                cells_by_id[number].append(cells[has_this_id])

        filled = {}
        for number, row_groups in rows_by_id.items():
            rows = np.concatenate(row_groups)
            if len(rows) != np.sum(description_ids == number):
                continue
            if len(row_groups) == 1:  # which is in order, and is not worth copying
                filled[number] = cells_by_id[number][0]
            else:
                filled[number] = np.concatenate(cells_by_id[number])[np.argsort(rows)]
        return filled


def _used_description_ids(rows: _Rows, fields: list[int], wanted_ids: list[int]) -> Array | None:
    """Return each row's DATA_DESC_ID, or _NOT_USED. It is None if no row is used."""
    is_used = np.isin(rows["FIELD_ID"], fields)
    if not is_used.any():
        return None
    description_ids = rows["DATA_DESC_ID"]
    is_used &= np.isin(description_ids, wanted_ids)
    is_used &= ~rows["FLAG_ROW"]
    is_used &= rows["ANTENNA1"] != rows["ANTENNA2"]
    if not is_used.any():
        return None
    return np.where(is_used, description_ids, _NOT_USED)


def _turning_sums(weights: Array, times: Array, pointing: Position) -> Array:
    """Return the sums of w exp(i m q) by order and channel, from weights by row and channel."""
    if not np.all((times > _MIN_BELIEVED_TIME) & (times < _MAX_BELIEVED_TIME)):
        raise ValueError("its TIME column holds no dates, so give the angles with --track")
    starts = np.flatnonzero(np.diff(times, prepend=0))  # all baselines of an integration share one
    angles, _ = angles_and_elevations(pointing, times[starts] / SECONDS_PER_DAY)
    return phasors(angles).T @ np.add.reduceat(weights, starts, dtype=float)


def _kept_weight(flags: Array, weights: Array, hands: list[int], flagging: Flagging) -> Array:
    """Return the weight of the two hands by row and channel, where the imager takes them."""
    first, last = (np.nan_to_num(weights[..., hand], posinf=0).clip(min=0) for hand in hands)
    if flagging is Flagging.EACH_HAND:
        return np.asarray(first * ~flags[..., hands[0]] + last * ~flags[..., hands[1]])
    needed = hands if flagging is Flagging.BOTH_HANDS else range(flags.shape[-1])
    is_lost = reduce(np.logical_or, (flags[..., correlation] for correlation in needed))
    return np.asarray(~is_lost * (first + last))


def _add_rows(
    sums: SummedWeights,
    rows: _Rows,
    description_ids: Array,
    descriptions: list[DataDescription],
    pointings: Mapping[int, Position],
    flagging: Flagging,
) -> None:
    """Add the weights of the used rows to the sums of their fields and windows."""
    field_ids = rows["FIELD_ID"]
    flags = rows.cells("FLAG", description_ids)
    spectra = rows.cells("WEIGHT_SPECTRUM", description_ids)
    row_weights = rows.cells("WEIGHT", description_ids)
    for number in np.unique(description_ids[description_ids != _NOT_USED]).tolist():
        window, correlations = descriptions[number]
        # Beside a WEIGHT_SPECTRUM, WEIGHT may be for a channel or for a window.
        weights = spectra[number] if number in spectra else row_weights[number][:, None]
        hands = [correlations[0], correlations[-1]]
        kept_weight = _kept_weight(flags[number], weights, hands, flagging)
        field_of_row = field_ids[description_ids == number]
        for field in np.unique(field_of_row).tolist():
            of_field = kept_weight[field_of_row == field]
            total = of_field.sum(axis=0, dtype=float)[np.newaxis]
            if field in pointings:
                times = rows["TIME"][description_ids == number][field_of_row == field]
                total = np.vstack([total, _turning_sums(of_field, times, pointings[field])])
            sums[field, window] = sums.get((field, window), 0) + total


def natural_weights(
    table: AnyTable,
    *,
    descriptions: list[DataDescription],
    max_channels: int,
    fields: Collection[int],
    windows: Collection[int],
    pointings: Mapping[int, Position],
    flagging: Flagging,
    progress: bool,
) -> SummedWeights:
    """Return the weights of some fields in some windows, from one pass through a main table.

    The fields that have ``pointings`` get their tracks too.
    """
    columns = {name: table.column(name) for name in _COLUMNS}
    if pointings:
        columns["TIME"] = table.column("TIME")
    if "WEIGHT_SPECTRUM" in table.names:
        columns["WEIGHT_SPECTRUM"] = table.column("WEIGHT_SPECTRUM")
    wanted_ids = [
        number
        for number, description in enumerate(descriptions)
        if description.window in windows and description.parallel_correlations.size
    ]

    sums: SummedWeights = {}
    n_rows = columns["FIELD_ID"].n_rows
    cells_per_row = _MAX_CORRELATIONS * max_channels
    rows_at_once = min(MAX_ROWS_AT_ONCE, max(1, _CELLS_AT_ONCE // cells_per_row))
    with progress_bar(n_rows, wanted=progress) as advance:
        for part in slices(n_rows, rows_at_once):
            rows = _Rows(columns, part)
            description_ids = _used_description_ids(rows, list(fields), wanted_ids)
            if description_ids is not None:
                _add_rows(sums, rows, description_ids, descriptions, pointings, flagging)
            advance(part.stop - part.start)
    return sums


# --- What only a measurement set's rows tell: its weights, and which observation saw which field.

_ID_COLUMNS = ("FIELD_ID", "DATA_DESC_ID", "OBSERVATION_ID")


def _count_rows(table: AnyTable) -> Counter[tuple[int, ...]]:
    """Return how many rows there are of each field, data description and observation."""
    columns = [table.column(name) for name in _ID_COLUMNS]
    counts: Counter[tuple[int, ...]] = Counter()
    for part in slices(columns[0].n_rows, MAX_ROWS_AT_ONCE):
        ids = np.array([column.values(part.start, part.stop) for column in columns])
        # Rows come in long runs, which are quicker to count than to sort.
        changes = np.flatnonzero(np.diff(ids).any(axis=0)) + 1
        starts = np.append(0, changes)
        lengths = np.diff(starts, append=ids.shape[1])
        for run_ids, length in zip(ids.T[starts].tolist(), lengths.tolist(), strict=True):
            counts[tuple(run_ids)] += length
    return counts


class MainTable:
    """A set's rows, read on first use. All the images of one run share it.

    Its methods raise `UnknownLayoutError` if no reader that is installed knows the table.
    """

    def __init__(self, subtables: Subtables) -> None:
        self.subtables = subtables
        self._wanted_fields: set[int] = set()
        self._wanted_windows: set[int] = set()
        self._has_tracks = False
        self._flagging = Flagging.BOTH_HANDS
        self._summed: SummedWeights = {}
        self._summed_fields: set[int] = set()
        self._summed_windows: set[int] = set()

    def expect(
        self, fields: Collection[int], windows: Collection[int], *, with_track: bool
    ) -> None:
        """Say that sums will be asked for, so that one pass makes them with all the others."""
        if with_track and not self._has_tracks:
            self._has_tracks = True
            self._summed_fields = set()
        self._wanted_fields.update(fields)
        self._wanted_windows.update(windows)

    def _sum_wanted_weights(self, *, progress: bool) -> None:
        subtables = self.subtables
        sum_weights = partial(
            natural_weights,
            descriptions=subtables.data_descriptions,
            max_channels=max(len(window.ghz) for window in subtables.windows),
            fields=self._wanted_fields,
            windows=self._wanted_windows,
            pointings={
                each.number: each.pointing
                for each in subtables.fields
                if each.pointing and self._has_tracks
            },
            flagging=self._flagging,
            progress=progress,
        )
        self._summed = read_table(subtables.path, subtables.path, sum_weights)
        self._summed_fields = set(self._wanted_fields)
        self._summed_windows = set(self._wanted_windows)

    def sums(
        self,
        fields: Collection[int],
        windows: Collection[int],
        flagging: Flagging,
        *,
        with_track: bool,
        progress: bool,
    ) -> dict[int, Array]:
        """Return each window's sums by order and channel, in some fields together.

        Order 0 is the natural weight. There are no others unless the track is asked for.
        """
        self.expect(fields, windows, with_track=with_track)
        is_summed = set(fields) <= self._summed_fields and set(windows) <= self._summed_windows
        if not is_summed or flagging is not self._flagging:
            self._flagging = flagging
            self._sum_wanted_weights(progress=progress)
        n_orders = 1 + MAX_ORDER if with_track else 1
        by_window = {}
        for window in windows:
            total = np.zeros((n_orders, len(self.subtables.windows[window].ghz)), complex)
            for field in fields:
                of_field = self._summed.get((field, window), total[:0])[:n_orders]
                total[: len(of_field)] += of_field
            by_window[window] = total
        return by_window

    @cached_property
    def _row_counts(self) -> Counter[tuple[int, ...]]:
        return read_table(self.subtables.path, self.subtables.path, _count_rows)

    def windows_with_rows(self) -> set[int]:
        descriptions = self.subtables.data_descriptions
        return {descriptions[description_id].window for _, description_id, _ in self._row_counts}

    def rows_by_observation(
        self, fields: Collection[int], windows: Collection[int]
    ) -> Counter[int]:
        """Return how many rows each observation has of some fields in some windows."""
        descriptions = enumerate(self.subtables.data_descriptions)
        wanted_ids = {number for number, each in descriptions if each.window in windows}
        counts: Counter[int] = Counter()
        for (field, description_id, observation), count in self._row_counts.items():
            if field in fields and description_id in wanted_ids:
                counts[observation] += count
        return counts
