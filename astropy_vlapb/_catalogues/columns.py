"""Which of a catalogue's columns the beam touches: fluxes, their errors, noise and indices."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
from astropy.table import Table

from .._errors import PrimaryBeamError
from .cells import numbers
from .position_columns import Positions, find_positions
from .request import bare, by_bare_name, column_named, parse_request, unclear
from .units import unit_of

if TYPE_CHECKING:
    from .._types import ColumnNames

CORRECTED_SUFFIX = "_pbcor"
BEAM_COLUMN = "primary_beam"
CHANNEL = re.compile(r"(?P<flux>.+?)ch(?:an(?:nel)?)?(?P<number>\d+)")  # in a bare name

# Bare names, as PyBDSF, Aegean, Selavy, SoFiA and photutils write them.
_PEAKS = ("peakflux",)
_TOTALS = ("totalflux", "isltotalflux", "apertureflux", "intflux", "totalq", "totalu", "totalv")
_OTHER_FLUXES = ("flux", "fluxdensity", "fluxpeak", "fluxint", "fsum")
_OF_PHOTUTILS = ("peak", "fluxfit", "segmentflux", "kronflux", "aperturesum")
_KNOWN_FLUXES = (*_PEAKS, *_TOTALS, *_OTHER_FLUXES, *_OF_PHOTUTILS)
_STOKES = ("i", "q", "u", "v")
_SIGNS_OF_A_SKY_MODEL = ("type", "spectralindex", "rad", "rah", "rarad")
_LEVELS = (
    *("islrms", "islmean", "residislrms", "residislmean", "waveislrms", "waveislmean"),
    *("localrms", "background", "residualmean", "residualstd"),
    *("rmsimage", "rmsfitgauss", "rms", "fmin", "fmax"),
    *("localbkg", "localbackground", "minvalue", "maxvalue", "noise", "localnoise", "bkg"),
)
_INDICES = ("specindx", "specindex", "spectralindex", "spi", "spix", "alpha")

_ERROR_PREFIXES = ("e", "err", "error", "d", "sigma")
_ERROR_SUFFIXES = ("err", "error", "unc", "sigma", "uncertainty")
_SOUNDS_LIKE_AN_ERROR = re.compile(r"^e_|err|sigma|uncert", re.IGNORECASE)
# In a bare name, of a column that is none of the above:
_SOUNDS_TOUCHED = re.compile(
    r"flux|rms|noise|background|bkg|bright|luminos|jy$|spec(?:tral)?(?:ind|curv)|^spi\d|^mag$"
    r"|^(?:err|error|sigma|unc|uncertainty)$|^(?:e|err)?s(?:peak|int|tot|total|p|\d+(?:[mg]hz)?)$"
)
_SOUNDS_UNTOUCHED = re.compile(r"flag|ratio|snr|frac|fromtt$|radius")
_KINDS_OF_BRIGHTNESS = [
    unit * per_line
    for unit in (u.Jy, u.Jy / u.beam, u.Jy / u.pix, u.K)
    for per_line in (u.one, u.Hz, u.m / u.s)
]


@dataclass(frozen=True, kw_only=True)
class Columns:
    """The names of the columns that matter."""

    positions: Positions
    frequency: str | None  # of each row, if the user names it
    errors_of: dict[str, str | None]  # each flux, with its error if it has one
    levels: list[str]  # of the noise or the background at each source
    indices: list[str]
    left_alone: list[str]  # though the beam may touch them


def finders_unit(name: str) -> str | None:
    """Return the unit that the source finders mean but leave out, for an image in Jy/beam."""
    if bare(name) in _PEAKS:
        return "Jy/beam"
    if bare(name) in _TOTALS:
        return "Jy"
    return None


def channel_frequency_column(names: list[str], flux: str) -> str | None:
    """Return the column with the frequency of one channel's flux, such as PyBDSF's Freq_ch2."""
    channel = CHANNEL.fullmatch(bare(flux))
    if channel is None:
        return None
    wanted = re.compile(rf"freq(?:uency)?ch(?:an(?:nel)?)?{channel['number']}")
    return next((name for name in names if wanted.fullmatch(bare(name))), None)


def _usual_error(names: list[str], quantity: str) -> str | None:
    """Return the column whose name makes it another's error, such as E_FLUX or FLUX_err."""
    forms = {prefix + bare(quantity) for prefix in _ERROR_PREFIXES}
    forms |= {bare(quantity) + suffix for suffix in _ERROR_SUFFIXES}
    forms.discard("dec")  # which is not the error of a flux called EC
    if bare(quantity) == "fluxfit":  # of photutils
        forms.add("fluxerr")
    return next((name for name in names if bare(name) in forms), None)


def _pair_with_errors(names: list[str], words: list[str]) -> dict[str, str | None]:
    """Return each flux with its error, from words like FLUX and FLUX:ERROR."""
    errors_of: dict[str, str | None] = {}
    for word in words:
        if word in names or ":" not in word:
            flux = column_named(names, word)
            errors_of[flux] = _usual_error(names, flux)
        else:
            flux_name, error_name = word.split(":", 1)
            errors_of[column_named(names, flux_name)] = column_named(names, error_name)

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
    raise unclear(names, f"It is not clear which flux {lone_errors[0]!r} is the error of")


def _usual_fluxes(names: list[str]) -> list[str]:
    bare_names = by_bare_name(names)
    is_sky_model = "i" in bare_names and any(sign in bare_names for sign in _SIGNS_OF_A_SKY_MODEL)
    fluxes = []
    for name in names:
        channel = CHANNEL.fullmatch(bare(name))
        if channel and channel_frequency_column(names, name):
            is_flux = channel["flux"] in _KNOWN_FLUXES
        else:
            is_flux = bare(name) in _KNOWN_FLUXES
        if is_flux:
            fluxes.append(name)
    if is_sky_model and not fluxes:
        return [name for name in names if bare(name) in _STOKES]
    return fluxes


def _has_numbers(table: Table, name: str) -> bool:
    try:
        numbers(table[name], name)
    except (PrimaryBeamError, TypeError):
        return False
    return True


def _is_brightness(unit: u.UnitBase | None) -> bool:
    return unit is not None and any(unit.is_equivalent(kind) for kind in _KINDS_OF_BRIGHTNESS)


def _may_be_touched(table: Table, name: str) -> bool:
    """Return whether a column's unit, or else its name, suggests that the beam changes it."""
    unit = unit_of(table[name], name)
    if unit is not None and not isinstance(unit, u.UnrecognizedUnit) and unit != u.mag:
        return _is_brightness(unit)
    is_usual = bare(name) in (*_KNOWN_FLUXES, *_LEVELS, *_INDICES)
    sounds_touched = is_usual or _SOUNDS_TOUCHED.search(bare(name))
    return bool(sounds_touched and not _SOUNDS_UNTOUCHED.search(bare(name)))


def find_columns(table: Table, columns: ColumnNames | None) -> Columns:
    """Return the columns that the user names, and for the rest those that have the usual names."""
    request = parse_request(columns)
    positions = find_positions(table, request)
    frequency = None
    if "frequency" in request.roles:
        frequency = column_named(table.colnames, request.roles["frequency"])

    ours = [name for name in table.colnames if name.endswith(CORRECTED_SUFFIX)]
    taken = {*positions.names, frequency, BEAM_COLUMN, *ours}
    names = [name for name in table.colnames if name not in taken]
    bare_positions = [bare(name) for name in positions.names]
    named_fluxes = [word for word in request.words if bare(word) not in bare_positions]
    usual_fluxes = [name for name in _usual_fluxes(table.colnames) if name in names]
    errors_of = _pair_with_errors(table.colnames, named_fluxes or usual_fluxes)
    if not errors_of:
        raise unclear(table.colnames, "It is not clear which columns hold the fluxes")

    others = [name for name in names if name not in {*errors_of, *errors_of.values()}]
    if "delta" in by_bare_name(names):  # then alpha is a right ascension
        others = [name for name in others if bare(name) != "alpha"]
    touched = [name for name in others if _may_be_touched(table, name)]
    levels = [name for name in touched if bare(name) in _LEVELS and _has_numbers(table, name)]
    indices = [name for name in touched if bare(name) in _INDICES and _has_numbers(table, name)]
    # An index is only shifted, so its error stands.
    settled = {*levels, *indices, *(_usual_error(names, index) for index in indices)}
    return Columns(
        positions=positions,
        frequency=frequency,
        errors_of=errors_of,
        levels=levels,
        indices=indices,
        left_alone=[name for name in touched if name not in settled],
    )
