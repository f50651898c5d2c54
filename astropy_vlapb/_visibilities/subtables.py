"""A measurement set's fields, windows, telescope and date. These are small, whatever its size."""

import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._files import as_path
from .._observation.frames import B1950, GALACTIC, ICRS, J2000, Frame, Position
from .._types import Array
from .columns import Table
from .measurement_set import MeasurementSet

_FRAMES = {"J2000": J2000, "ICRS": ICRS, "B1950": B1950, "B1950_VLA": B1950, "GALACTIC": GALACTIC}
_FRAMES |= {"SUPERGAL": Frame("supergalactic"), "ECLIPTIC": Frame("barycentricmeanecliptic")}
# casacore's own codes, for a column that lists none.
_CODES = {
    0: "J2000",
    4: "B1950",
    5: "B1950_VLA",
    8: "GALACTIC",
    15: "ECLIPTIC",
    18: "SUPERGAL",
    21: "ICRS",
}
_PARALLEL_HANDS = (1, 5, 8, 9, 12)  # I, RR, LL, XX and YY
_MJD_ZERO = date(1858, 11, 17)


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


def _directions(table: Table, name: str) -> list[Position | None]:
    keywords, cells = table.keywords(name), table.whole(name)
    info = keywords.get("MEASINFO", {})
    frames = [info.get("Ref", "J2000")] * len(cells)
    if "VarRefCol" in info:
        codes = dict(
            zip(
                info.get("TabRefCodes", _CODES),
                info.get("TabRefTypes", _CODES.values()),
                strict=True,
            )
        )
        frames = [
            code if isinstance(code, str) else codes.get(code)
            for code in table.whole(info["VarRefCol"])
        ]
    units = [u.Unit(unit) for unit in np.resize(keywords.get("QuantumUnits", "rad"), 2)]
    return [
        _FRAMES[frame].position(
            *(unit.to(u.deg, angle) for unit, angle in zip(units, np.ravel(cell), strict=False))
        )
        if frame in _FRAMES
        else None
        for frame, cell in zip(frames, cells, strict=True)
    ]


class Subtables:
    """A measurement set on disk, read on first use."""

    def __init__(self, selection: MeasurementSet) -> None:
        self.selection, self.path = selection, as_path(selection.path)
        self.weights: dict[Any, Any] = {}  # already summed, for the next image or Stokes plane

    @contextmanager
    def reading(self) -> Iterator[None]:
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
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of byte orders, and of files left open
                try:
                    yield
                except Exception as error:
                    traceback.clear_frames(error.__traceback__)  # which would keep those files open
                    raise
        except Exception as error:  # a damaged table fails in many ways
            if isinstance(error, PrimaryBeamError) and "shrank" not in str(error):
                raise
            reason = (
                "a file ends early"
                if isinstance(error, PrimaryBeamError)
                else f"{type(error).__name__}: {error}"
            )
            raise PrimaryBeamError(
                f"The measurement set {self.path} is damaged or cannot be read ({reason}). Copy it "
                "again, or give --pointing and --frequencies in its place."
            ) from error

    @cached_property
    def fields(self) -> list[Field]:
        with self.reading():
            table = Table(self.path / "FIELD")
            names = [str(name).strip() for name in table.whole("NAME")]
            moving = (
                table.whole("EPHEMERIS_ID") if "EPHEMERIS_ID" in table.names else [-1] * len(names)
            )
            # Sets without ephemerides can have a column of zeros.
            has_ephemeris = any((self.path / "FIELD").glob("EPHEM*"))
            columns = (
                names,
                _directions(table, "DELAY_DIR"),
                _directions(table, "PHASE_DIR"),
                moving,
            )
            return [
                Field(number, name, None, None)
                if has_ephemeris and body >= 0
                else Field(number, name, pointing, centre)
                for number, (name, pointing, centre, body) in enumerate(zip(*columns, strict=True))
            ]

    @cached_property
    def windows(self) -> list[Window]:
        with self.reading():
            table = Table(self.path / "SPECTRAL_WINDOW")
            pairs = zip(table.whole("CHAN_FREQ"), table.whole("CHAN_WIDTH"), strict=True)
            return [Window(hz / 1e9, np.abs(width) / 1e9) for hz, width in pairs]

    @cached_property
    def descriptions(self) -> list[tuple[int, Array]]:
        """For each DATA_DESC_ID, its window and which of its correlations make Stokes I."""
        with self.reading():
            table, kinds = (
                Table(self.path / "DATA_DESCRIPTION"),
                Table(self.path / "POLARIZATION").whole("CORR_TYPE"),
            )
            pairs = zip(
                table.whole("SPECTRAL_WINDOW_ID"), table.whole("POLARIZATION_ID"), strict=True
            )
            return [
                (int(window), np.flatnonzero(np.isin(kinds[pol], _PARALLEL_HANDS)))
                for window, pol in pairs
            ]

    @cached_property
    def observation_cards(self) -> dict[str, str]:
        """The telescope and the date, as FITS would give them."""
        with self.reading():
            table = Table(self.path / "OBSERVATION")
            starts = [np.ravel(times)[0] for times in table.whole("TIME_RANGE")]
            names = [str(name).strip() for name in table.whole("TELESCOPE_NAME")] if starts else []
            days = [
                _MJD_ZERO + timedelta(seconds=float(start))
                for start in starts
                if 3e9 < start < 1e10
            ]
        found = {"TELESCOP": names[0] if names else "", "DATE-OBS": str(min(days, default=""))}
        return {key: value for key, value in found.items() if value}
