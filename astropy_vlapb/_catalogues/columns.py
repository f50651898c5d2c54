"""Which of a catalogue's columns the beam touches, and the frequencies that go with them."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._errors import PrimaryBeamError, listing, warn
from .._io.columns import check_understood, holds_numbers, numbers, physical_unit_of, texts
from .._io.header import ImageHeader
from .._observation.spectral import rest_hz, velocity_convention
from .._quantities import spectral_unit
from .._types import Array
from .places import Positions, find_positions
from .request import bare, by_bare_name, column_named, parse_request, unclear
from .sky_models import BEAM_COLUMN, CORRECTED_SUFFIX, is_list

if TYPE_CHECKING:
    from .._types import ColumnNames

CHANNEL = re.compile(r"(?P<flux>.+?)ch(?:an(?:nel)?)?(?P<number>\d+)")  # in a bare name

# Bare names, as PyBDSF, Aegean, Selavy, SoFiA and photutils write them.
_PEAKS = ("peakflux",)
_TOTALS = ("totalflux", "isltotalflux", "apertureflux", "intflux", "totalq", "totalu", "totalv")
_OTHER_FLUXES = ("flux", "fluxdensity", "fluxpeak", "fluxint", "fsum")
_OF_PHOTUTILS = ("peak", "fluxfit", "segmentflux", "kronflux", "aperturesum")
_OF_SEXTRACTOR = ("fluxauto", "fluxiso", "fluxisocor", "fluxbest", "fluxpetro", "fluxmax")
_KNOWN_FLUXES = (*_PEAKS, *_TOTALS, *_OTHER_FLUXES, *_OF_PHOTUTILS, *_OF_SEXTRACTOR)
# These letters are fluxes only where something shows that I is one.
_STOKES = re.compile(r"(?:stokes)?[iquv]|pi|(?:lin)?pol(?:ari[sz]ed)?int(?:ensity)?|ipol|linpol")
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
    r"flux|rms|noise|background|bkg|bright|luminos|jy$|spec(?:tral)?(?:ind|curv)|^spi\d"
    r"|^mag(?:err)?(?:auto|iso|aper|best|petro|$)|^p$|^(?:peak|int|total)[iquvp]$|^[iquvp](?:peak|int|tot)"
    r"|^(?:err|error|sigma|unc|uncertainty)$|^(?:e|err)?s(?:peak|int|tot|total|p|\d+(?:[mg]hz)?)$"
)
_SOUNDS_UNTOUCHED = re.compile(r"flag|ratio|snr|frac|fromtt$|radius")
_SAY_LITTLE = (u.mag, u.count, u.adu)  # as SExtractor gives them, whatever its image's unit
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


def _channel_frequency_column(names: list[str], flux: str) -> str | None:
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
    if bare(quantity) in _OF_SEXTRACTOR:
        forms.add(bare(quantity).replace("flux", "fluxerr"))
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


def _is_stokes_a_flux(table: Table) -> bool:
    """Return whether there is a column I, which its unit, its error or a sky model makes a flux."""
    name_for = by_bare_name(table.colnames)
    name = name_for.get("i") or name_for.get("stokesi")
    if name is None:
        return False
    if unit := physical_unit_of(table, name):
        return _is_brightness(unit)
    is_sky_model = any(sign in name_for for sign in _SIGNS_OF_A_SKY_MODEL)
    is_spelt_out = "stokesi" in name_for or {"q", "u"} <= name_for.keys()
    return is_sky_model or is_spelt_out or _usual_error(table.colnames, name) is not None


def _usual_fluxes(table: Table) -> list[str]:
    names = table.colnames
    has_stokes = _is_stokes_a_flux(table)
    fluxes = []
    for name in names:
        channel = CHANNEL.fullmatch(bare(name))
        if channel and _channel_frequency_column(names, name):
            is_flux = channel["flux"] in _KNOWN_FLUXES
        else:
            is_stokes = (
                has_stokes and _STOKES.fullmatch(bare(name)) and _may_be_touched(table, name)
            )
            is_flux = bare(name) in _KNOWN_FLUXES or bool(is_stokes)
        if is_flux:
            fluxes.append(name)
    return fluxes


def _has_numbers(table: Table, name: str) -> bool:
    try:
        numbers(table[name], name)
    except (PrimaryBeamError, TypeError):
        return False
    return True


def holds_lists(table: Table, name: str) -> bool:
    column = table[name]
    return not holds_numbers(column) and column.ndim == 1 and any(map(is_list, texts(column)))


def _is_brightness(unit: u.UnitBase | None) -> bool:
    return unit is not None and any(unit.is_equivalent(kind) for kind in _KINDS_OF_BRIGHTNESS)


def _may_be_touched(table: Table, name: str) -> bool:
    """Return whether a column's unit, or else its name, suggests that the beam changes it."""
    unit = physical_unit_of(table, name)
    if unit is not None and not isinstance(unit, u.UnrecognizedUnit) and unit not in _SAY_LITTLE:
        return _is_brightness(unit)
    is_usual = bare(name) in (*_KNOWN_FLUXES, *_LEVELS, *_INDICES)
    sounds_touched = is_usual or _STOKES.fullmatch(bare(name)) or _SOUNDS_TOUCHED.search(bare(name))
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
    usual_fluxes = [name for name in _usual_fluxes(table) if name in names]
    errors_of = _pair_with_errors(table.colnames, named_fluxes or usual_fluxes)
    if not errors_of:
        raise unclear(table.colnames, "It is not clear which columns hold the fluxes")

    others = [name for name in names if name not in {*errors_of, *errors_of.values()}]
    if "delta" in by_bare_name(names):  # then alpha is a right ascension
        others = [name for name in others if bare(name) != "alpha"]
    touched = [name for name in others if _may_be_touched(table, name)]
    levels = [name for name in touched if bare(name) in _LEVELS and _has_numbers(table, name)]
    indices = [name for name in touched if bare(name) in _INDICES]
    indices = [name for name in indices if holds_lists(table, name) or _has_numbers(table, name)]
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


# --- The frequencies that a catalogue gives: for all its rows, for each row, or for each flux.

REFERENCE_FREQUENCIES = ("referencefrequency", "freq0")  # at which a sky model gives its fluxes
# Bare names, as SoFiA, Selavy, WSClean and Tigger write them.
_USUAL_NAMES = (
    *("freq", "frequency", "freqhz", "freqmhz", "freqghz"),
    *("vrad", "vopt", "vapp", *REFERENCE_FREQUENCIES),
)
_DOPPLER = {"vrad": "radio", "vopt": "optical", "vapp": "relativistic"}
# The VLA's bands span under three decades, so a number shows which of these units it is in.
_LOWEST_GHZ = 0.0505
_HIGHEST_GHZ = 50.5
_LIKELY_UNITS = (u.Hz, u.MHz, u.GHz)
_FREQUENCY_IN_NAME = re.compile(r"(?<![\d.])(\d+\.?\d*)[ _]?([MG]Hz)", re.IGNORECASE)


def usual_frequency_column(table: Table) -> str | None:
    name_for = by_bare_name(table.colnames)
    return next((name_for[name] for name in _USUAL_NAMES if name in name_for), None)


def _likely_unit(values: Array, name: str) -> u.UnitBase:
    for unit in _LIKELY_UNITS:
        if _LOWEST_GHZ <= unit.to(u.GHz, np.nanmedian(values)) < _HIGHEST_GHZ:
            return unit
    raise PrimaryBeamError(
        f"The column {name!r} has no unit, and is no frequency of the VLA in Hz, MHz or GHz. Give "
        "it a unit, or give the frequency with --frequency (frequency=)."
    )


def column_ghz(table: Table, name: str, header: ImageHeader | None) -> Array:
    """Return a column as frequencies, with NaN where a row has none."""
    values = numbers(table[name], name)
    unit = physical_unit_of(table, name)
    check_understood(unit, name, "Hz or GHz")
    equivalencies = u.spectral()
    if bare(name) in _DOPPLER and header and rest_hz(header) > 0:
        convention = _DOPPLER[bare(name)]
        if bare(name) == "vapp":  # as SoFiA calls any VELO axis, which AIPS means otherwise
            convention, _ = velocity_convention(header) or (convention, 0)
        equivalencies = getattr(u, f"doppler_{convention}")(rest_hz(header) * u.Hz)
    else:
        values = np.where((values > 0) & np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        return values
    try:
        ghz = (unit or _likely_unit(values, name)).to(u.GHz, values, equivalencies)
    except u.UnitsError:
        raise PrimaryBeamError(
            f"The column {name!r} is in {unit}, which is no frequency. Convert it, or give one "
            "frequency with --frequency (frequency=). A velocity must be called v_rad, v_opt or "
            "v_app, and needs an image with a rest frequency."
        ) from None
    return np.where(ghz > 0, ghz, np.nan)


def lacks_spectrum(table: Table) -> Array:
    """Return which rows of a sky model have a reference frequency of 0, as Tigger marks that."""
    name = usual_frequency_column(table)
    if name is None or bare(name) not in REFERENCE_FREQUENCIES:
        return np.zeros(len(table), bool)
    return np.asarray(numbers(table[name], name) == 0)


def _ghz_in_name(name: str) -> float | None:
    match = _FREQUENCY_IN_NAME.search(name)
    if match is None:
        return None
    return u.Quantity(float(match[1]), spectral_unit(match[2])).to_value(u.GHz).item() or None


def own_ghz_of_fluxes(table: Table, fluxes: list[str]) -> dict[str, Array]:
    """Return the frequencies of the fluxes that are each of one channel."""
    own = {}
    for flux in fluxes:
        if column := _channel_frequency_column(table.colnames, flux):
            own[flux] = column_ghz(table, column, header=None)
    in_names = {flux: _ghz_in_name(flux) for flux in fluxes if flux not in own}
    # A lone S_1.4GHz only names the band.
    if len(set(in_names.values()) - {None}) > 1:
        own |= {flux: np.full(len(table), ghz) for flux, ghz in in_names.items() if ghz}

    stems = {flux: re.sub(r"\d+", "#", bare(flux)) for flux in fluxes if flux not in own}
    counts = Counter(stems.values())
    numbered = [flux for flux, stem in stems.items() if "#" in stem and counts[stem] > 1]
    if numbered:
        warn(
            f"The fluxes {listing(numbered)} are all corrected at one frequency. If each is of its "
            "own channel, they are wrong. Put each one's frequency in its name, as in S_1200MHz, "
            "or correct them one at a time with --frequency (frequency=)."
        )
    return own
