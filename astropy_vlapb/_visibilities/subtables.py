"""A measurement set's fields, windows, telescope and date. These are small, whatever its size."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, partial
from operator import methodcaller
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._images.stored.casa_coordinates import CasaRecord
from .._observation.frames import B1950, GALACTIC, ICRS, J2000, Frame, Position
from .._quantities import HZ_PER_GHZ
from .._types import Array
from .casacore_table import CasacoreTable
from .reading import AnyTable, Result, read_table, read_with_casacore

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
_MJD_ZERO = date(1858, 11, 17)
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
            day = str(_MJD_ZERO + timedelta(seconds=start))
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
