"""The beam that is applied to an image: as a record holds it, and read back to undo it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, replace

import numpy as np
from astropy.io import fits

from .._beams import jansky, rings  # noqa: F401 (which register their laws)
from .._beams.bands import MAX_SPECTRAL_INDEX, Band, EvenBand, WeightedBand
from .._beams.laws import LAWS, Law, published_laws
from .._beams.pattern import BeamPattern
from .._errors import warn
from .._io.header import ImageHeader, printable
from .._limits import MAX_TAYLOR_TERMS
from .._observation.evidence import is_corrected_as_term, is_corrected_by_us, standing_corrections
from .._observation.frames import Position
from .._observation.history import FORMAT, Record, serialise_all
from .._types import Array
from . import imagers_beam  # noqa: F401 (likewise)

_MAX_NAME_LENGTH = 48  # which leaves room in the card for its comment

# What a record's numbers can be. These are wider than any release writes, and keep the arithmetic
# on a damaged record finite.
_RANGES = {
    "coefficients": (-1e6, 1e6),
    "centre_arcmin": (-1e4, 1e4),
    "pointing_icrs_deg": (-360, 360),
    "spectral_index": (-MAX_SPECTRAL_INDEX, MAX_SPECTRAL_INDEX),
    "band_ghz": (1e-9, 1e9),
    "band_weights": (1e-300, 1),
    "width_ghz": (0, 1e9),
    "tt0_of_terms": (1, MAX_TAYLOR_TERMS),
    "scale": (1e-6, 1e6),
    "cutoff": (0, 1),
    "given_ghz": (1e-9, 1e9),
}
_MIN_END_R = 1e-3
_MAX_END_R = 1e6
_MAX_MOMENT = 1.001  # 1, and some rounding
_QUOTED_CHARACTERS = 40


def _numbers(entries: dict[str, str], key: str) -> list[float]:
    low, high = _RANGES[key]
    values = [float(word) for word in entries[key].split()]
    if not (values and all(low <= value <= high for value in values)):
        raise ValueError(f"{key} = {entries[key][:_QUOTED_CHARACTERS]}")
    return values


def _number(entries: dict[str, str], key: str) -> float:
    (value,) = _numbers(entries, key)
    return value


def _deserialise(text: str) -> str | float | tuple[float, ...]:
    try:
        numbers = tuple(float(word) for word in text.split())
    except ValueError:
        return text
    return numbers[0] if len(numbers) == 1 else numbers


def _recorded_law(entries: dict[str, str]) -> Law:
    law_class = LAWS[entries["law"]]
    names = [field.name for field in dataclasses.fields(law_class) if field.name in entries]
    settings = {name: _deserialise(entries[name]) for name in names}
    if np.any(np.abs(np.array(settings.get("track", 0), float)) > _MAX_MOMENT):
        raise ValueError("its track is none")
    if "coefficients" in settings:
        settings["coefficients"] = tuple(_numbers(entries, "coefficients"))
    law = law_class(**settings)
    with np.errstate(all="ignore"):
        end = float(law.at(np.ones(())).end)
    if not _MIN_END_R < end < _MAX_END_R:
        raise ValueError(f"its beam ends at R = {end}")
    return law


def _recorded_pointing(entries: dict[str, str]) -> Position:
    ra, dec = _numbers(entries, "pointing_icrs_deg")
    if abs(dec) > 90:
        raise ValueError(f"{dec} is no declination")
    return Position(ra, dec)


def _recorded_band(entries: dict[str, str]) -> Band | None:
    index = _number(entries, "spectral_index") if "spectral_index" in entries else 0.0
    n_terms = int(_number(entries, "tt0_of_terms")) if "tt0_of_terms" in entries else 1
    if "band_ghz" in entries:
        ghz = np.array(_numbers(entries, "band_ghz"))
        weights = np.reshape(_numbers(entries, "band_weights"), len(ghz))
        return WeightedBand(ghz, weights, index, n_terms)
    if "width_ghz" in entries:
        return EvenBand(_number(entries, "width_ghz"), index, n_terms)
    return None


@dataclass(frozen=True)
class AppliedBeam:
    """All that decides the beam at each pixel, apart from the image's own axes."""

    pattern: BeamPattern
    pointing: Position
    cutoff: float
    given_ghz: Array | None = None  # in place of the header's frequencies
    band: Band | None = None

    def entries(self) -> dict[str, str]:
        """Return the entries of a record from which `from_entries` builds the same beam."""
        pattern = self.pattern
        values = {
            "beam": pattern.name,
            "law": pattern.law.kind,
            **pattern.law.settings(),
            "scale": pattern.scale,
            "centre_arcmin": (pattern.x_0, pattern.y_0),
            "pointing_icrs_deg": self.pointing,
            "cutoff": self.cutoff,
            "given_ghz": self.given_ghz,
        }
        if self.band:
            values |= vars(self.band)
            if self.band.tt0_of_terms == 1:  # which older releases can undo
                values.pop("tt0_of_terms", None)
        return serialise_all(values)

    @classmethod
    def from_entries(cls, entries: dict[str, str]) -> AppliedBeam:
        """Return a record's beam.

        It raises KeyError, TypeError or ValueError for what no release can have written.
        """
        law = _recorded_law(entries)
        east, north = _numbers(entries, "centre_arcmin")
        pointing = _recorded_pointing(entries)
        band = _recorded_band(entries)
        # Releases up to 0.3.0 could record a negative scale, whose sign they ignored.
        scale = _number({"scale": entries["scale"].removeprefix("-")}, "scale")
        pattern = BeamPattern(entries["beam"], law, scale, east, north)
        cutoff = _number(entries, "cutoff")
        given_ghz = np.array(_numbers(entries, "given_ghz")) if "given_ghz" in entries else None
        return cls(pattern, pointing, cutoff, given_ghz, band)

    def set_cards(self, header: fits.Header) -> None:
        """Write the cards that show this beam to people and to other programs."""
        name = printable(self.pattern.name).replace("'", "")[:_MAX_NAME_LENGTH]
        header["PBMODEL"] = (name, "primary beam")
        header["PBRA"] = (self.pointing.ra, "[deg] pointing, ICRS")
        header["PBDEC"] = (self.pointing.dec, "[deg] pointing, ICRS")
        header["PBCUTOFF"] = (self.cutoff, "blank where the beam is below this")


def read_record(record: Record, header: ImageHeader) -> AppliedBeam:
    """Return the beam in one of an image's records, or refuse one that cannot be read."""
    if record.format > FORMAT:
        raise header.error("was corrected by a later astropy-vlapb. Upgrade to read its record.")
    try:
        return AppliedBeam.from_entries(record.entries)
    except (KeyError, TypeError, ValueError) as error:
        raise header.error(
            f"has a damaged astropy_vlapb record in HISTORY ({error}). Delete those lines, and "
            "give the beam with --beam (beam=)."
        ) from None


def _from_cards(header: ImageHeader) -> AppliedBeam | None:
    """Return the beam that `AppliedBeam.set_cards` shows, if it is a published one."""
    name = header.text("PBMODEL")
    ra = header.number("PBRA")
    dec = header.number("PBDEC")
    if name not in published_laws() or ra is None or dec is None:
        return None
    pattern = BeamPattern(name, published_laws()[name])
    return AppliedBeam(pattern, Position(ra, dec), header.number("PBCUTOFF") or 0.0)


def recorded_term_correction(header: ImageHeader) -> AppliedBeam | None:
    """Return the beam, with its band, of an image that was corrected as a Taylor term."""
    if not is_corrected_as_term(header):
        return None
    (record,) = standing_corrections(header)
    band = {
        "band_ghz": record.entries.get("sample_ghz", ""),
        "band_weights": record.entries.get("weights", ""),
    }
    return read_record(replace(record, entries=record.entries | band), header)


def recorded_correction(header: ImageHeader) -> AppliedBeam | None:
    """Return the last correction of ours that the header records, or else shows in its cards."""
    if records := standing_corrections(header):
        return read_record(records[-1], header)
    applied = _from_cards(header) if is_corrected_by_us(header) else None
    if applied:
        warn(
            f"{header.label} has lost the HISTORY of its correction, so only PBMODEL, PBRA, PBDEC "
            "and PBCUTOFF are used. If it was given a frequency or a bandwidth, give them again."
        )
    return applied
