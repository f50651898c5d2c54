"""A measurement set's fields, windows, telescope and date. These are small, whatever its size."""

import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._files import as_path
from .._images.stored.casa_coordinates import CasaRecord
from .._images.stored.shared_file import FileShrankError
from .._observation.frames import B1950, GALACTIC, ICRS, J2000, Frame, Position
from .._quantities import HZ_PER_GHZ
from .._types import Array
from .casa_table import CasaTable
from .measurement_set import MeasurementSet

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


def _frame_names(table: CasaTable, measure: CasaRecord, n_rows: int) -> list[str | None]:
    """Return the frame of each row of a column of directions, from its MEASINFO."""
    if "VarRefCol" not in measure:
        return [measure.get("Ref", "J2000")] * n_rows
    codes = measure.get("TabRefCodes", _FRAME_CODES.keys())
    names = measure.get("TabRefTypes", _FRAME_CODES.values())
    name_of = dict(zip(codes, names, strict=True))
    cells = table.all_cells(measure["VarRefCol"])
    return [cell if isinstance(cell, str) else name_of.get(cell) for cell in cells]


def _directions(table: CasaTable, name: str) -> list[Position | None]:
    """Return a column of directions, with None for those in a frame that moves."""
    keywords = table.keywords(name)
    cells = table.all_cells(name)
    frames = _frame_names(table, keywords.get("MEASINFO", {}), len(cells))
    unit_names = np.resize(keywords.get("QuantumUnits", "rad"), 2)  # one may stand for both
    longitude_unit, latitude_unit = (u.Unit(unit) for unit in unit_names)

    directions: list[Position | None] = []
    for frame, cell in zip(frames, cells, strict=True):
        if frame not in _FRAMES:
            directions.append(None)
            continue
        longitude, latitude = np.ravel(cell)[:2]  # any more are terms of a polynomial in time
        degrees = (longitude_unit.to(u.deg, longitude), latitude_unit.to(u.deg, latitude))
        directions.append(_FRAMES[frame].position(*degrees))
    return directions


@contextmanager
def _with_files_closed_quietly() -> Iterator[None]:
    """Silence casa-formats-io's remarks on byte orders, and on the files that it leaves open."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # which would keep those files open
            raise


class Subtables:
    """A measurement set on disk, read on first use."""

    def __init__(self, selection: MeasurementSet) -> None:
        self.selection = selection
        self.path = as_path(selection.path)
        # By fields and windows, kept for the next image or Stokes plane.
        self.summed_weights: dict[tuple[tuple[int, ...], ...], dict[int, Array]] = {}

    @property
    def name(self) -> str:
        """The folder's own name."""
        return self.path.resolve().name

    def _check_is_a_set(self) -> None:
        if not self.path.exists():
            raise PrimaryBeamError(
                f"The measurement set {self.path} does not exist. Check the path."
            )
        if not any((self.path / name).is_dir() for name in ("FIELD", "DATA_DESCRIPTION")):
            raise PrimaryBeamError(
                f"{self.path} is not a measurement set, which is a folder with FIELD in it. Give "
                "the set that was imaged; CASA's importuvfits and importasdm make one from other "
                "forms."
            )

    def _damaged(self, reason: str) -> PrimaryBeamError:
        return PrimaryBeamError(
            f"The measurement set {self.path} is damaged or cannot be read ({reason}). Copy it "
            "again, or give --pointing and --frequencies in its place."
        )

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn whatever goes wrong in reading the set into the package's error."""
        self._check_is_a_set()
        try:
            with _with_files_closed_quietly():
                yield
        except FileShrankError as error:
            raise self._damaged("a file ends early") from error
        except PrimaryBeamError:
            raise
        except Exception as error:  # a damaged table fails in many ways
            raise self._damaged(f"{type(error).__name__}: {error}") from error

    def _ephemeris_ids(self, table: CasaTable, n_fields: int) -> list[int]:
        """Return each field's ephemeris, which is negative if it has none."""
        none = [-1] * n_fields
        ids = table.all_cells("EPHEMERIS_ID") if "EPHEMERIS_ID" in table.names else none
        # Sets without ephemerides can have a column of zeros.
        has_ephemerides = any((self.path / "FIELD").glob("EPHEM*"))
        return ids if has_ephemerides else none

    @cached_property
    def fields(self) -> list[Field]:
        with self.reading():
            table = CasaTable(self.path / "FIELD")
            names = [str(name).strip() for name in table.all_cells("NAME")]
            ephemeris_ids = self._ephemeris_ids(table, len(names))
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

    @cached_property
    def windows(self) -> list[Window]:
        with self.reading():
            table = CasaTable(self.path / "SPECTRAL_WINDOW")
            rows = zip(table.all_cells("CHAN_FREQ"), table.all_cells("CHAN_WIDTH"), strict=True)
            return [Window(hz / HZ_PER_GHZ, np.abs(width) / HZ_PER_GHZ) for hz, width in rows]

    @cached_property
    def data_descriptions(self) -> list[DataDescription]:
        """The meaning of each DATA_DESC_ID."""
        with self.reading():
            table = CasaTable(self.path / "DATA_DESCRIPTION")
            correlation_types = CasaTable(self.path / "POLARIZATION").all_cells("CORR_TYPE")
            windows = table.all_cells("SPECTRAL_WINDOW_ID")
            polarizations = table.all_cells("POLARIZATION_ID")
            descriptions = []
            for window, polarization in zip(windows, polarizations, strict=True):
                is_parallel = np.isin(correlation_types[polarization], _PARALLEL_CORRELATIONS)
                descriptions.append(DataDescription(int(window), np.flatnonzero(is_parallel)))
            return descriptions

    @cached_property
    def observation_cards(self) -> dict[str, str]:
        """The telescope and the first day, as FITS would give them, if the set knows them."""
        with self.reading():
            table = CasaTable(self.path / "OBSERVATION")
            starts = [float(np.ravel(times)[0]) for times in table.all_cells("TIME_RANGE")]
            if not starts:
                return {}
            telescope = str(table.all_cells("TELESCOPE_NAME")[0]).strip()
        cards = {"TELESCOP": telescope} if telescope else {}
        believed = [start for start in starts if _MIN_BELIEVED_TIME < start < _MAX_BELIEVED_TIME]
        if believed:
            cards["DATE-OBS"] = str(_MJD_ZERO + timedelta(seconds=min(believed)))
        return cards
