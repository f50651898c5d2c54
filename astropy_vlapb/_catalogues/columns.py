"""Which of a catalogue's columns are its positions, its fluxes and their errors."""

import re
from dataclasses import dataclass
from typing import Any

from astropy.coordinates import SkyCoord
from astropy.table import Table

from .._errors import PrimaryBeamError

# Pairs of names without their punctuation, in order of preference, and the frame if they tell it.
POSITION_NAMES = (
    *(
        (f"ra{end}", f"{dec}{end}", None)
        for end in ("", "deg", "str", "hms")
        for dec in ("dec", "de")
    ),
    ("rahms", "decdms", None),
    ("rightascension", "declination", None),
    *(
        (f"ra{end}", f"{dec}{end}", frame)
        for end, frame in (
            ("j2000", "fk5"),
            ("2000", "fk5"),
            ("icrs", "icrs"),
            ("b1950", "fk4"),
            ("1950", "fk4"),
        )
        for dec in ("dec", "de")
    ),
    ("alphaj2000", "deltaj2000", "fk5"),
    ("glon", "glat", "galactic"),
)
# As PyBDSF and Aegean name them, and the plain word.
_PEAKS = ("peakflux",)
_TOTALS = ("totalflux", "isltotalflux", "apertureflux", "intflux", "totalq", "totalu", "totalv")
_KNOWN_FLUXES = (*_PEAKS, *_TOTALS, "flux", "fluxdensity")
_ERROR_FORMS = (
    "e{}",
    "err{}",
    "error{}",
    "d{}",
    "sigma{}",
    "{}err",
    "{}error",
    "{}unc",
    "{}sigma",
    "{}uncertainty",
)
_SOUNDS_LIKE_AN_ERROR = re.compile(r"(?i)^e_|err|sigma|uncert")
_ASK = 'Name them with --columns (columns=), as in "ra=RA,dec=DEC,FLUX" or "FLUX:ITS_ERROR".'


def bare(name: str) -> str:
    """Return a name without its unit, letter case and punctuation."""
    return re.sub(r"[^a-z\d]", "", re.sub(r"[(\[].*", "", name.lower()))


def finders_unit(name: str) -> str | None:
    """Return the unit that the source finders mean but leave out, for an image in Jy/beam."""
    return "Jy/beam" if bare(name) in _PEAKS else "Jy" if bare(name) in _TOTALS else None


def position_pair(names: list[str]) -> tuple[str, str, str | None] | None:
    first = {bare(name): name for name in reversed(names)}
    pairs = (
        (first[a], first[b], frame) for a, b, frame in POSITION_NAMES if a in first and b in first
    )
    return next(pairs, None)


@dataclass(frozen=True)
class Columns:
    """The columns' names. Positions are a SkyCoord column, or two with any frame that they name."""

    positions: tuple[str, ...]
    frame: str | None
    errors_of: dict[str, str | None]  # by flux
    left_alone: list[str]  # though they sound like fluxes


def requested(columns: Any) -> list[str]:
    """Return the user's ``columns`` as words: NAME, NAME:ERROR, ra=NAME and dec=NAME."""
    if isinstance(columns, dict):
        words = [f"{key}={columns[key]}" for key in ("ra", "dec") if key in columns]
        rest = {key: value for key, value in columns.items() if key not in ("ra", "dec", "flux")}
        return (
            words
            + requested(columns.get("flux"))
            + [f"{flux}:{error}" if error else flux for flux, error in rest.items()]
        )
    words = columns.split(",") if isinstance(columns, str) else [] if columns is None else columns
    if not hasattr(words, "__iter__") or not all(isinstance(word, str) for word in words):
        raise PrimaryBeamError(f"The columns must be a list of names; got {columns!r}.")
    return [word.strip() for word in words]


class _Finder:
    def __init__(self, table: Table) -> None:
        self.names = table.colnames

    def unclear(self, problem: str) -> PrimaryBeamError:
        return PrimaryBeamError(
            f"{problem}. The catalogue's columns are {', '.join(self.names)}. {_ASK}"
        )

    def named(self, wanted: str) -> str:
        found = (
            [wanted] if wanted in self.names else [n for n in self.names if bare(n) == bare(wanted)]
        )
        if len(found) != 1:
            raise self.unclear(f"There is no one column {wanted!r}")
        return found[0]

    def error_of(self, flux: str) -> str | None:
        forms = [form.format(bare(flux)) for form in _ERROR_FORMS]
        return next(
            (name for name in self.names if bare(name) in forms and bare(name) != "dec"), None
        )

    def with_errors(self, words: list[str]) -> dict[str, str | None]:
        pairs = [(word,) if word in self.names else word.split(":", 1) for word in words]
        errors_of = {
            self.named(flux): self.named(*error) if error else self.error_of(self.named(flux))
            for flux, *error in pairs
        }
        errors_of = {
            flux: error for flux, error in errors_of.items() if flux not in errors_of.values()
        }
        strays = [
            name for name in errors_of if _SOUNDS_LIKE_AN_ERROR.search(name) and not errors_of[name]
        ]
        fluxes = [name for name in errors_of if name not in strays]
        if len(strays) == len(fluxes) == 1 and not errors_of[fluxes[0]]:
            return {fluxes[0]: strays[0]}
        if strays:
            raise self.unclear(f"It is not clear which flux {strays[0]!r} is the error of")
        return errors_of


def find_columns(table: Table, columns: Any) -> Columns:
    finder, words = _Finder(table), requested(columns)
    roles = {
        word[:3].lower().rstrip("="): finder.named(word.partition("=")[2])
        for word in words
        if re.match(r"(?i)(ra|dec)=", word)
    }
    words = [word for word in words if not re.match(r"(?i)(ra|dec)=", word)]
    coords = [name for name in finder.names if isinstance(table[name], SkyCoord)]
    pair = position_pair(list(roles.values()) if roles else words)
    if len(roles) == 2:
        pair = roles["ra"], roles["dec"], pair[2] if pair else None
    named_coords = [name for name in coords if name in words]
    if pair is None and not roles and not named_coords and len(coords) != 1:
        pair = position_pair(finder.names)
    positions = tuple(map(finder.named, pair[:2])) if pair else tuple(named_coords or coords)
    if not pair and (roles or len(positions) != 1):
        raise finder.unclear("It is not clear which columns hold the positions")
    words = [word for word in words if bare(word) not in map(bare, positions)]
    errors_of = finder.with_errors(
        words
        or [
            name
            for name in finder.names
            if bare(name) in _KNOWN_FLUXES and not name.endswith("_pbcor")
        ]
    )
    if not errors_of:
        raise finder.unclear("It is not clear which columns hold the fluxes")
    used = {*errors_of, *errors_of.values()}
    others = [
        n
        for n in finder.names
        if "flux" in n.lower() and n not in used and not n.endswith("_pbcor")
    ]
    return Columns(positions, pair[2] if pair else None, errors_of, [] if words else others)
