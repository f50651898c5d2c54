"""The beam that is applied to an image: as a record holds it, and read back to undo it."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from .._images.header import ImageHeader, printable
from .._models.bandwidth import Band, EvenBand, WeightedBand
from .._models.laws import LAWS, published_laws
from .._models.pattern import BeamPattern
from .._observation.frames import Position
from .._observation.record import FORMAT, Record
from .._observation.state import is_corrected_by_us, standing_corrections
from .._types import Array

_LONGEST_NAME = 48


def serialise(value: Any) -> str:
    """Return text, a number or numbers as a record holds them."""
    return value if isinstance(value, str) else " ".join(map(repr, np.ravel(value).tolist()))


def _deserialise(text: str) -> Any:
    try:
        numbers = tuple(map(float, text.split()))
    except ValueError:
        return text
    return numbers[0] if len(numbers) == 1 else numbers


@dataclass(frozen=True)
class AppliedBeam:
    """All that decides the beam at each pixel, apart from the image's own axes."""

    pattern: BeamPattern
    pointing: Position
    cutoff: float
    given_ghz: Array | None = None
    band: Band | None = None

    def entries(self) -> dict[str, str]:
        pattern = self.pattern
        values = {
            "beam": pattern.name,
            "law": pattern.law.kind,
            **vars(pattern.law),
            "scale": pattern.scale,
            "centre_arcmin": (pattern.x_0, pattern.y_0),
            "pointing_icrs_deg": self.pointing,
            "cutoff": self.cutoff,
            "given_ghz": self.given_ghz,
            **(vars(self.band) if self.band else {}),
        }
        return {key: serialise(value) for key, value in values.items() if value is not None}

    @classmethod
    def from_entries(cls, entries: dict[str, str]) -> "AppliedBeam":
        """Raise KeyError, TypeError or ValueError for what no release can have written."""

        def numbers(key: str, low: float, high: float) -> list[float]:
            values = [float(word) for word in entries[key].split()]
            if not (values and all(low <= value <= high for value in values)):
                raise ValueError(f"{key} = {entries[key][:40]}")
            return values

        def number(key: str, low: float, high: float) -> float:
            (value,) = numbers(key, low, high)
            return value

        kind: Any = LAWS[entries["law"]]
        fields = {
            f.name: _deserialise(entries[f.name])
            for f in dataclasses.fields(kind)
            if f.name in entries
        }
        if "coefficients" in fields:
            fields["coefficients"] = tuple(numbers("coefficients", -1e6, 1e6))
        law = kind(**fields)
        with np.errstate(all="ignore"):
            end = float(law.at(np.ones(())).end)
        if not 1e-3 < end < 1e6:
            raise ValueError(f"its beam ends at R = {end}")
        east, north = numbers("centre_arcmin", -1e4, 1e4)
        ra, dec = numbers("pointing_icrs_deg", -360, 360)
        if abs(dec) > 90:
            raise ValueError(f"{dec} is no declination")
        band: Band | None = None
        index = number("spectral_index", -100, 100) if "spectral_index" in entries else 0.0
        if "band_ghz" in entries:
            ghz, weights = numbers("band_ghz", 1e-9, 1e9), numbers("band_weights", 1e-300, 1)
            band = WeightedBand(np.array(ghz), np.reshape(weights, len(ghz)), index)
        elif "width_ghz" in entries:
            band = EvenBand(number("width_ghz", 0, 1e9), index)
        return cls(
            BeamPattern(entries["beam"], law, number("scale", 1e-6, 1e6), east, north),
            Position(ra, dec),
            number("cutoff", 0, 1),
            np.array(numbers("given_ghz", 1e-9, 1e9)) if "given_ghz" in entries else None,
            band,
        )

    def set_cards(self, header: fits.Header) -> None:
        name = printable(self.pattern.name).replace("'", "")[:_LONGEST_NAME]
        header["PBMODEL"] = (name, "primary beam")
        header["PBRA"] = (self.pointing.ra, "[deg] pointing, ICRS")
        header["PBDEC"] = (self.pointing.dec, "[deg] pointing, ICRS")
        header["PBCUTOFF"] = (self.cutoff, "blank where the beam is below this")


def read_record(record: Record, cards: ImageHeader) -> AppliedBeam:
    if record.format > FORMAT:
        raise cards.error("was corrected by a later astropy-vlapb. Upgrade to read its record.")
    try:
        return AppliedBeam.from_entries(record.entries)
    except (KeyError, TypeError, ValueError) as error:
        raise cards.error(
            f"has a damaged astropy_vlapb record in HISTORY ({error}). Delete those lines, and "
            "give the beam with --beam (beam=)."
        ) from None


def recorded_correction(cards: ImageHeader) -> tuple[AppliedBeam | None, list[str]]:
    """Return the last correction of ours that the header records, and any doubts about it."""
    if records := standing_corrections(cards):
        return read_record(records[-1], cards), []
    name, (ra, dec, cutoff) = (
        cards.text("PBMODEL"),
        map(cards.number, ("PBRA", "PBDEC", "PBCUTOFF")),
    )
    if not is_corrected_by_us(cards) or name not in published_laws() or ra is None or dec is None:
        return None, []
    note = (
        f"{cards.label} has lost the HISTORY of its correction, so only PBMODEL, PBRA, PBDEC and "
        "PBCUTOFF are used. If it was given a frequency or a bandwidth, give them again."
    )
    return AppliedBeam(
        BeamPattern(name, published_laws()[name]), Position(ra, dec), cutoff or 0.0
    ), [note]
