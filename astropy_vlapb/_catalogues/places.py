"""Which of a catalogue's columns hold its positions, and where its rows lie on the sky."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum, auto
from itertools import islice, product
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from .._blocks import slices
from .._correcting.setup import ObservingSetup
from .._errors import PrimaryBeamError, listing, warn
from .._io.columns import (
    bad_cell,
    check_one_in_each_row,
    check_understood,
    holds_numbers,
    note_decimal_marks,
    numbers,
    physical_unit_of,
    texts,
    values_of,
)
from .._io.text_cells import MISSING, without_text_mark
from .._observation.frames import (
    B1950,
    GALACTIC,
    ICRS,
    J2000,
    Frame,
    Position,
    angles,
    longitudes_and_latitudes,
    vector,
)
from .._positions import is_sexagesimal, parse_coordinate
from .._types import Array
from .request import Request, bare, by_bare_name, column_named, unclear
from .statements import declared_frame, is_from_a_finder


class Form(Enum):
    """How the columns give a position."""

    SKY_COORD = auto()
    EQUATORIAL = auto()  # by their names, but PyBDSF uses those for any frame
    LONGITUDE_AND_LATITUDE = auto()
    PIXELS = auto()


class Positions(NamedTuple):
    """The columns of the positions, and any frame that their names tell.

    After the two main ones come any of their minutes, their seconds and a declination's sign.
    """

    names: tuple[str, ...]
    form: Form
    frame: Frame | None = None


def _equatorial(ending: str, frame: Frame | None = None) -> list[Positions]:
    return [
        Positions((f"ra{ending}", f"{dec}{ending}"), Form.EQUATORIAL, frame)
        for dec in ("dec", "de", "decl")
    ]


# Bare names of a coordinate's first field with its unit, as VizieR, Tigger and BBS write them.
_FIRST_FIELDS = {"rah": u.hourangle, "rad": u.deg, "rarad": u.rad}
_FIRST_FIELDS |= {"decd": u.deg, "ded": u.deg, "decrad": u.rad}
_LATER_FIELDS: dict[str, tuple[str, ...]] = {
    "ra": ("ram", "ras"),
    "de": ("dem", "des", "decm", "decs"),
}

# Bare names, in order of preference.
_USUAL = (
    *_equatorial(""),
    *_equatorial("deg"),
    *_equatorial("str"),
    *_equatorial("hms"),
    Positions(("rahms", "decdms"), Form.EQUATORIAL),
    Positions(("rightascension", "declination"), Form.EQUATORIAL),
    *_equatorial("j2000", J2000),
    *_equatorial("2000", J2000),
    *_equatorial("icrs", ICRS),
    *_equatorial("b1950", B1950),
    *_equatorial("1950", B1950),
    Positions(("alphaj2000", "deltaj2000"), Form.EQUATORIAL, J2000),
    Positions(("glon", "glat"), Form.LONGITUDE_AND_LATITUDE, GALACTIC),
    *(
        Positions((ra, dec), Form.EQUATORIAL)
        for ra, dec in product(_FIRST_FIELDS, repeat=2)
        if ra.startswith("ra") and dec.startswith("de")
    ),
    *_equatorial("degcont"),  # Selavy
    Positions(("longicrs", "laticrs"), Form.EQUATORIAL, ICRS),  # CASA's imfit
    Positions(("longgalactic", "latgalactic"), Form.LONGITUDE_AND_LATITUDE, GALACTIC),
    Positions(("l", "b"), Form.LONGITUDE_AND_LATITUDE, GALACTIC),  # SoFiA
    Positions(("lon", "lat"), Form.LONGITUDE_AND_LATITUDE),  # Aegean, in a Galactic image
    # photutils
    *(Positions((f"x{end}", f"y{end}"), Form.PIXELS) for end in ("centroid", "fit", "center")),
)
_SIGNS_OF_DECLINATION = ("de", "dec", "design", "decsign", "sign")
_FRAME_IN_BRACKETS = re.compile(r"[(\[].*?(?:(?P<old>1950)|2000)")
_UNCLEAR = "It is not clear which columns hold the positions"


def _frame_in_brackets(name: str) -> Frame | None:
    match = _FRAME_IN_BRACKETS.search(name)
    if match is None:
        return None
    return B1950 if match["old"] else J2000


def usual_positions(names: Sequence[str]) -> Positions | None:
    """Return those of some names that are most surely a position."""
    name_for = by_bare_name(names)
    for bare_names, form, frame in _USUAL:
        if not all(name in name_for for name in bare_names):
            continue
        found = [name_for[name] for name in bare_names]
        return Positions(tuple(found), form, frame or _frame_in_brackets(found[0]))
    return None


def _named_by_role(request: Request) -> dict[str, str]:
    return {role: name for role, name in request.roles.items() if role != "frequency"}


def has_positions(request: Request, headings: list[str]) -> bool:
    """Return whether headings hold the positions that the user names, or else the usual ones."""
    if named := _named_by_role(request):
        return set(map(bare, named.values())) <= set(map(bare, headings))
    return usual_positions(headings) is not None


def _by_roles(names: list[str], roles: dict[str, str]) -> Positions:
    found = {role: column_named(names, name) for role, name in roles.items()}
    if found.keys() == {"x", "y"}:
        return Positions((found["x"], found["y"]), Form.PIXELS)
    if found.keys() != {"ra", "dec"}:
        raise unclear(names, f"{_UNCLEAR}: give ra= with dec=, or x= with y=")
    pair = (found["ra"], found["dec"])
    usual = usual_positions(pair)
    if usual is None or usual.form is Form.PIXELS:
        return Positions(pair, Form.EQUATORIAL, _frame_in_brackets(pair[0]))
    return usual._replace(names=pair)


def _later_fields(names: Sequence[str], first: str) -> list[str]:
    """Return the columns that go on from a coordinate's first field, if it is split."""
    if bare(first) not in _FIRST_FIELDS:
        return []
    later = _LATER_FIELDS[bare(first)[:2]]
    if bare(first).startswith("de"):
        later += _SIGNS_OF_DECLINATION
    return [name for name in names if bare(name) in later]


def _main_columns(table: Table, request: Request) -> Positions:
    """Return the one or two main columns of the positions.

    The user's roles come first, then other names that the user gives, then the table's one
    SkyCoord column, and last its columns with the usual names.
    """
    names = table.colnames
    if roles := _named_by_role(request):
        return _by_roles(names, roles)
    if named := usual_positions(request.words):
        return named._replace(names=tuple(column_named(names, name) for name in named.names))

    sky_coords = [name for name in names if isinstance(table[name], SkyCoord)]
    named_sky_coords = [name for name in sky_coords if name in request.words]
    candidates = named_sky_coords or sky_coords
    if len(candidates) == 1:
        return Positions((candidates[0],), Form.SKY_COORD)
    usual = None if named_sky_coords else usual_positions(names)
    if usual is None:
        raise unclear(names, _UNCLEAR)
    return usual


def find_positions(table: Table, request: Request) -> Positions:
    main = _main_columns(table, request)
    later = [name for first in main.names for name in _later_fields(table.colnames, first)]
    return main._replace(names=(*main.names, *later))


# --- Where a catalogue's rows lie on the sky, in whichever frame and form the table gives them.

_ROWS_AT_ONCE = 2**17
_ROWS_THAT_SHOW_THE_FRAME = 1000

_ROWS_THAT_SHOW_THE_FORM = 100


_ENDS_IN_A_UNIT = re.compile(r"[\d.]\s*(?:deg|rad|d|h|\N{DEGREE SIGN})$", re.IGNORECASE)
_COUNTED_FROM_ONE = re.compile(r"[XY]\w*_IMAGE")  # as SExtractor names its pixels
_NAME_THEM = (
    "If they are not, name them for their frame: RAJ2000 and DEJ2000, RAB1950 and DEB1950, or GLON "
    "and GLAT."
)


class Places(NamedTuple):
    """The rows' longitudes and latitudes in degrees, which are NaN where a row has none."""

    longitude: Array
    latitude: Array
    frame: Frame

    def sky_coords(self, rows: slice) -> SkyCoord:
        frame = self.frame.in_astropy()
        return SkyCoord(self.longitude[rows], self.latitude[rows], unit="deg", frame=frame)

    def middle(self) -> Position | None:
        """Return the mean position of some of the rows, if any has one."""
        is_known = np.isfinite(self.longitude + self.latitude)
        rows = np.flatnonzero(is_known)[:_ROWS_THAT_SHOW_THE_FRAME]
        if not rows.size:
            return None
        direction = np.median(vector(self.longitude[rows], self.latitude[rows]), axis=1)
        return self.frame.position(*angles(direction))


def _states_its_form(cell: str) -> bool:
    return is_sexagesimal(cell.replace(",", ".")) or bool(_ENDS_IN_A_UNIT.search(cell))


def _degrees_of_text(cell: str, row: int, name: str, *, is_right_ascension: bool) -> float:
    if MISSING.fullmatch(cell):
        return np.nan
    text = without_text_mark(cell)
    if "," in text or text.count(".") == 1:  # and not the dots between CASA's fields
        note_decimal_marks(text if text.count(".") < 2 else text.replace(".", ":"), row)
    # Among sexagesimal cells, a plain number might be hours.
    if _states_its_form(text):
        with suppress(ValueError):
            angle = parse_coordinate(text.replace(",", "."), is_right_ascension=is_right_ascension)
            if abs(angle) <= 360:
                return angle
    raise bad_cell(
        cell, row, name, "not a clear angle. Use degrees, or text like 10:00:05.5 and +29:47:05."
    )


def _angle_unit(table: Table, name: str) -> u.UnitBase:
    unit = physical_unit_of(table, name) or _FIRST_FIELDS.get(bare(name), u.deg)
    if unit == u.hour or str(unit).lower() in ("hours", "hrs"):
        return u.hourangle
    is_spelt_out = re.fullmatch(r"d|(?:dec(?:imal|\.)?\s*)?deg\w*\.?", str(unit), re.IGNORECASE)
    if is_spelt_out:
        return u.deg
    check_understood(unit, name, "deg, rad or hourangle")
    if not unit.is_equivalent(u.deg):
        raise PrimaryBeamError(
            f"The column {name!r} is in {unit}, which is no angle. Give it in degrees."
        )
    return unit


def _degrees(table: Table, name: str, *, is_right_ascension: bool) -> Array:
    """Return a column of angles, which may be sexagesimal text."""
    column = table[name]
    check_one_in_each_row(column, name)
    cells = [] if holds_numbers(column) else texts(column)
    if any(map(_states_its_form, islice(filter(None, cells), _ROWS_THAT_SHOW_THE_FORM))):
        angles = [
            _degrees_of_text(cell, row, name, is_right_ascension=is_right_ascension)
            for row, cell in enumerate(cells)
        ]
        return np.array(angles)
    return np.asarray(_angle_unit(table, name).to(u.deg, numbers(column, name)))


def _whole_coordinate(table: Table, first: str, *, is_right_ascension: bool) -> Array:
    """Return a coordinate in degrees, with any minutes, seconds and sign in other columns."""
    degrees = _degrees(table, first, is_right_ascension=is_right_ascension)
    later = _later_fields(table.colnames, first)
    if not later:
        return degrees
    size = np.abs(degrees)
    is_negative = np.signbit(degrees)
    signs = [name for name in later if bare(name) in _SIGNS_OF_DECLINATION]
    for name in later:
        if name in signs:
            is_negative |= np.array([sign.startswith("-") for sign in texts(table[name])], bool)
            continue
        values = numbers(table[name], name)
        per_whole = 60 if bare(name).endswith("m") else 3600
        size = size + _angle_unit(table, first).to(u.deg, np.abs(values) / per_whole)
        is_negative |= np.signbit(values)

    has_lost_signs = values_of(table[first]).dtype.kind in "iu" and not (
        signs or is_right_ascension
    )
    if has_lost_signs and np.any((degrees == 0) & ~is_negative):
        warn(
            f"The column {first!r} holds integers, which cannot tell -0 from +0, so those rows "
            "are taken to be north of the equator. If any is south, add a column DE- of signs."
        )
    return np.where(is_negative, -size, size)


def _from_pixels(table: Table, names: tuple[str, ...], setup: ObservingSetup | None) -> Places:
    if setup is None:
        raise PrimaryBeamError(
            f"The columns {listing(names)} are pixels, which need their image. Give it with "
            "--image (image=)."
        )
    columns, rows = (numbers(table[name], name) for name in names)
    longitude, latitude = longitudes_and_latitudes(setup.grid.directions(columns, rows))
    if _COUNTED_FROM_ONE.fullmatch(names[0]):
        warn(
            f"The pixels in {listing(names)} are counted from 0, but SExtractor counts from 1. If "
            "they are SExtractor's, subtract 1, or use its ALPHA_J2000 and DELTA_J2000."
        )
    return Places(longitude, latitude, setup.axes.frame)


def _from_sky_coords(coords: SkyCoord) -> Places:
    longitude, latitude = np.empty((2, len(coords)))
    for rows in slices(len(coords), _ROWS_AT_ONCE):
        icrs = coords[rows].icrs.spherical
        for result, angle in ((longitude, icrs.lon.deg), (latitude, icrs.lat.deg)):
            result[rows] = angle.filled(np.nan) if hasattr(angle, "mask") else angle
    return Places(longitude, latitude, ICRS)


def _is_equatorial(frame: Frame) -> bool:
    return frame.name.startswith(("icrs", "fk"))


def _arcmin_from_pointing(places: Places, setup: ObservingSetup) -> float:
    middle = places.middle()
    return np.inf if middle is None else middle.arcmin_to(setup.pointing.position)


def _with_frame(
    places: Places, table: Table, positions: Positions, setup: ObservingSetup | None
) -> tuple[Places, bool]:
    """Return the places in the frame that they must be in, and whether that is a guess."""
    declared = declared_frame(table)
    of_image = setup.axes.frame if setup else ICRS
    if positions.frame:
        return places._replace(frame=positions.frame), False
    if positions.form is Form.LONGITUDE_AND_LATITUDE:
        if not _is_equatorial(of_image):
            return places._replace(frame=of_image), False
        return places._replace(frame=declared or GALACTIC), declared is None
    if _is_equatorial(of_image):  # source finders give positions in the frame of the image
        is_guess = declared is None and of_image not in (ICRS, J2000)
        return places._replace(frame=declared or of_image), is_guess

    # PyBDSF files Galactic positions under RA and DEC, and other programs convert them.
    assert setup is not None
    readings = [places._replace(frame=frame) for frame in (declared or ICRS, of_image)]
    nearest = min(readings, key=lambda reading: _arcmin_from_pointing(reading, setup))
    is_vouched_for = is_from_a_finder(table) if nearest.frame == of_image else False
    return nearest, not (is_vouched_for or nearest.frame == declared)


def find_places(table: Table, positions: Positions, setup: ObservingSetup | None) -> Places:
    """Return the rows' places, and warn of anything that was guessed."""
    names = positions.names
    if positions.form is Form.SKY_COORD:
        return _from_sky_coords(table[names[0]])
    if positions.form is Form.PIXELS:
        return _from_pixels(table, names, setup)
    is_right_ascension = positions.form is Form.EQUATORIAL
    longitude = _whole_coordinate(table, names[0], is_right_ascension=is_right_ascension)
    latitude = _whole_coordinate(table, names[1], is_right_ascension=False)
    if np.any(np.abs(latitude) > 90):
        raise PrimaryBeamError(
            f"The columns {listing(names)} reach {np.nanmax(np.abs(latitude)):g} degrees north or "
            "south, which is no latitude. Check the columns and their unit."
        )
    longitude = np.where(np.isfinite(longitude), longitude, np.nan)

    places, is_guess = _with_frame(Places(longitude, latitude, ICRS), table, positions, setup)
    if is_guess:
        warn(f"The columns {listing(names)} are taken to be in {places.frame}. {_NAME_THEM}")
    return places
