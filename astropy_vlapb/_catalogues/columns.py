"""Which of a catalogue's columns are its positions, its fluxes and their errors.

Names are compared *bare*: without their unit, letter case and punctuation.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from astropy.coordinates import SkyCoord
from astropy.table import Table

from .._errors import PrimaryBeamError

if TYPE_CHECKING:
    from .._types import ColumnNames

CORRECTED_SUFFIX = "_pbcor"


class PositionPair(NamedTuple):
    """The names of a longitude and a latitude, and astropy's name for any frame that they tell."""

    longitude: str
    latitude: str
    frame: str | None = None


def _equatorial_pairs(ending: str, frame: str | None = None) -> list[PositionPair]:
    return [PositionPair(f"ra{ending}", f"{dec}{ending}", frame) for dec in ("dec", "de")]


# Bare names, in order of preference.
_POSITION_NAMES = (
    *_equatorial_pairs(""),
    *_equatorial_pairs("deg"),
    *_equatorial_pairs("str"),
    *_equatorial_pairs("hms"),
    PositionPair("rahms", "decdms"),
    PositionPair("rightascension", "declination"),
    *_equatorial_pairs("j2000", "fk5"),
    *_equatorial_pairs("2000", "fk5"),
    *_equatorial_pairs("icrs", "icrs"),
    *_equatorial_pairs("b1950", "fk4"),
    *_equatorial_pairs("1950", "fk4"),
    PositionPair("alphaj2000", "deltaj2000", "fk5"),
    PositionPair("glon", "glat", "galactic"),
)
# As PyBDSF and Aegean name them, and the plain words.
_PEAKS = ("peakflux",)
_TOTALS = ("totalflux", "isltotalflux", "apertureflux", "intflux", "totalq", "totalu", "totalv")
_KNOWN_FLUXES = (*_PEAKS, *_TOTALS, "flux", "fluxdensity")
_ERROR_PREFIXES = ("e", "err", "error", "d", "sigma")
_ERROR_SUFFIXES = ("err", "error", "unc", "sigma", "uncertainty")
_SOUNDS_LIKE_AN_ERROR = re.compile(r"^e_|err|sigma|uncert", re.IGNORECASE)
_POSITION_ROLE = re.compile(r"(?P<role>ra|dec)=(?P<name>.*)", re.IGNORECASE | re.DOTALL)
_ASK = 'Name them with --columns (columns=), as in "ra=RA,dec=DEC,FLUX" or "FLUX:ITS_ERROR".'


@dataclass(frozen=True)
class Columns:
    """The names of the columns that matter."""

    positions: tuple[str, ...]  # of one SkyCoord column, or of a longitude and a latitude
    frame: str | None  # if those names tell it
    errors_of: dict[str, str | None]  # each flux, with its error if it has one
    left_alone: list[str]  # though they sound like fluxes


def bare(name: str) -> str:
    """Return a name without its unit, letter case and punctuation."""
    without_unit = re.sub(r"[(\[].*", "", name.lower())
    return re.sub(r"[^a-z\d]", "", without_unit)


def finders_unit(name: str) -> str | None:
    """Return the unit that the source finders mean but leave out, for an image in Jy/beam."""
    if bare(name) in _PEAKS:
        return "Jy/beam"
    if bare(name) in _TOTALS:
        return "Jy"
    return None


def position_pair(names: Sequence[str]) -> PositionPair | None:
    """Return the two of some names that are most surely a position."""
    first_name_for: dict[str, str] = {}
    for name in names:
        first_name_for.setdefault(bare(name), name)
    for longitude, latitude, frame in _POSITION_NAMES:
        if longitude in first_name_for and latitude in first_name_for:
            return PositionPair(first_name_for[longitude], first_name_for[latitude], frame)
    return None


def _words_of_mapping(columns: dict[str, Any]) -> list[str]:
    words = [f"{role}={columns[role]}" for role in ("ra", "dec") if role in columns]
    words += requested_words(columns.get("flux"))
    for flux, error in columns.items():
        if flux not in ("ra", "dec", "flux"):
            words.append(f"{flux}:{error}" if error else flux)
    return words


def requested_words(columns: ColumnNames | None) -> list[str]:
    """Return the user's ``columns`` as words: NAME, NAME:ERROR, ra=NAME and dec=NAME."""
    if columns is None:
        return []
    if isinstance(columns, dict):
        return _words_of_mapping(columns)
    words = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(words, Iterable) or not all(isinstance(word, str) for word in words):
        raise PrimaryBeamError(f"The columns must be a list of names; got {columns!r}.")
    return [word.strip() for word in words]


def _unclear(table: Table, problem: str) -> PrimaryBeamError:
    names = ", ".join(table.colnames)
    return PrimaryBeamError(f"{problem}. The catalogue's columns are {names}. {_ASK}")


def _column_named(table: Table, wanted: str) -> str:
    """Return the column that has a name exactly, or else the one that has it bare."""
    if wanted in table.colnames:
        return wanted
    alike = [name for name in table.colnames if bare(name) == bare(wanted)]
    if len(alike) != 1:
        raise _unclear(table, f"There is no one column {wanted!r}")
    return alike[0]


def _find_positions(
    table: Table, roles: dict[str, str], words: list[str]
) -> tuple[tuple[str, ...], str | None]:
    """Return the columns of the positions, and any frame that their names tell.

    The user's "ra=" and "dec=" come first, then other names that the user gives, then the table's
    one SkyCoord column, and last its columns with the usual names.
    """
    unclear = "It is not clear which columns hold the positions"
    if roles:
        if len(roles) != 2:
            raise _unclear(table, unclear)
        pair = position_pair(list(roles.values()))
        return (roles["ra"], roles["dec"]), pair.frame if pair else None

    pair = position_pair(words)
    if pair is None:
        sky_coords = [name for name in table.colnames if isinstance(table[name], SkyCoord)]
        named_sky_coords = [name for name in sky_coords if name in words]
        candidates = named_sky_coords or sky_coords
        if len(candidates) == 1:
            return (candidates[0],), None
        if not named_sky_coords:
            pair = position_pair(table.colnames)
    if pair is None:
        raise _unclear(table, unclear)
    return (_column_named(table, pair.longitude), _column_named(table, pair.latitude)), pair.frame


def _usual_error(table: Table, flux: str) -> str | None:
    """Return the column whose name makes it a flux's error, such as E_FLUX or FLUX_err."""
    forms = {prefix + bare(flux) for prefix in _ERROR_PREFIXES}
    forms |= {bare(flux) + suffix for suffix in _ERROR_SUFFIXES}
    forms.discard("dec")  # which is not the error of a flux called EC
    return next((name for name in table.colnames if bare(name) in forms), None)


def _pair_with_errors(table: Table, words: list[str]) -> dict[str, str | None]:
    """Return each flux with its error, from words like FLUX and FLUX:ERROR."""
    errors_of: dict[str, str | None] = {}
    for word in words:
        if word in table.colnames or ":" not in word:
            flux = _column_named(table, word)
            errors_of[flux] = _usual_error(table, flux)
        else:
            flux_name, error_name = word.split(":", 1)
            flux = _column_named(table, flux_name)
            errors_of[flux] = _column_named(table, error_name)

    # An error may have been listed beside its flux, as if it were one.
    errors = set(errors_of.values())
    errors_of = {flux: error for flux, error in errors_of.items() if flux not in errors}
    lone_errors = [
        name
        for name, error in errors_of.items()
        if not error and _SOUNDS_LIKE_AN_ERROR.search(name)
    ]
    if not lone_errors:
        return errors_of
    fluxes = [name for name in errors_of if name not in lone_errors]
    if len(lone_errors) == len(fluxes) == 1 and not errors_of[fluxes[0]]:
        return {fluxes[0]: lone_errors[0]}
    raise _unclear(table, f"It is not clear which flux {lone_errors[0]!r} is the error of")


def find_columns(table: Table, columns: ColumnNames | None) -> Columns:
    """Return the columns that the user names, and for the rest those that have the usual names."""
    roles = {}
    words = []
    for word in requested_words(columns):
        if match := _POSITION_ROLE.match(word):
            roles[match["role"].lower()] = _column_named(table, match["name"])
        else:
            words.append(word)
    positions, frame = _find_positions(table, roles, words)

    bare_positions = [bare(name) for name in positions]
    named_fluxes = [word for word in words if bare(word) not in bare_positions]
    uncorrected = [name for name in table.colnames if not name.endswith(CORRECTED_SUFFIX)]
    usual_fluxes = [name for name in uncorrected if bare(name) in _KNOWN_FLUXES]
    errors_of = _pair_with_errors(table, named_fluxes or usual_fluxes)
    if not errors_of:
        raise _unclear(table, "It is not clear which columns hold the fluxes")

    left_alone = []
    if not named_fluxes:
        used = {*errors_of, *errors_of.values()}
        left_alone = [name for name in uncorrected if "flux" in name.lower() and name not in used]
    return Columns(positions, frame, errors_of, left_alone)
