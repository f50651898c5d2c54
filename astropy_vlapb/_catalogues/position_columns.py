"""Which of a catalogue's columns hold its positions."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from astropy.coordinates import SkyCoord
from astropy.table import Table

from .._observation.frames import B1950, GALACTIC, ICRS, J2000, Frame
from .request import Request, bare, by_bare_name, column_named, unclear


class Form(Enum):
    """How the columns give a position."""

    SKY_COORD = auto()
    EQUATORIAL = auto()  # by their names, but PyBDSF uses those for any frame
    LONGITUDE_AND_LATITUDE = auto()
    SPLIT = auto()  # hours, minutes and seconds; degrees, minutes and seconds; perhaps a sign
    PIXELS = auto()


class Positions(NamedTuple):
    """The columns of the positions, and any frame that their names tell."""

    names: tuple[str, ...]
    form: Form
    frame: Frame | None = None


def _equatorial(ending: str, frame: Frame | None = None) -> list[Positions]:
    return [
        Positions((f"ra{ending}", f"{dec}{ending}"), Form.EQUATORIAL, frame)
        for dec in ("dec", "de")
    ]


def _split(dec: str) -> Positions:
    return Positions(("rah", "ram", "ras", f"{dec}d", f"{dec}m", f"{dec}s"), Form.SPLIT)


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
    _split("de"),
    _split("dec"),
    *_equatorial("degcont"),  # Selavy
    *_equatorial("d"),  # Tigger
    *_equatorial("rad"),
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
        if form is Form.SPLIT:
            found += [name_for[sign] for sign in _SIGNS_OF_DECLINATION if sign in name_for][:1]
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
    split = usual_positions([name for name in names if bare(name) in _split_names()])
    if split and split.form is Form.SPLIT and pair == (split.names[0], split.names[3]):
        return split
    usual = usual_positions(pair)
    if usual is None or usual.form is Form.PIXELS:
        return Positions(pair, Form.EQUATORIAL, _frame_in_brackets(pair[0]))
    return usual._replace(names=pair)


def _split_names() -> set[str]:
    return {*_split("de").names, *_split("dec").names, *_SIGNS_OF_DECLINATION}


def find_positions(table: Table, request: Request) -> Positions:
    """Return the columns of the positions.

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
