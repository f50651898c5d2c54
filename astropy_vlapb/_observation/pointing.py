"""Where the antennas pointed."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import PrimaryBeamError, warn
from .._images.cards import Cards
from .._quantities import Array
from .frames import ARCMIN_PER_RADIAN, B1950, J2000, Position, angles, equatorial_frame, vector
from .geometry import OffsetField
from .record import split_history
from .sky import SkyAxes

GIVE_POINTING = "give the true pointing with --pointing (pointing=)"

_CARD_PAIRS = (("OBSRA", "OBSDEC"), ("PCRA", "PCDEC"))
_PHASE_CENTRE = re.compile(
    r"""\bphasecenter\s*=\s*(?:["']\s*([^"'\s][^"']*)|(\d+|\[[^\]]+\]))|\bphaseCenter='(\d[^']*)"""
)
# Zeros this near the reference position are believed even if they lie off the image.
_SAME_FIELD_ARCMIN = 10
# From B1950 to J2000, roughly: 0.698 degrees about the pole of the ecliptic.
_PRECESSION = np.radians(0.698) * vector(270, 66.56)


@dataclass(frozen=True)
class Pointing:
    """A position in ICRS, where it came from, and any doubts about it."""

    position: Position
    source: str
    notes: list[str] = field(default_factory=list)


def _sky_axes(cards: Cards) -> SkyAxes | None:
    try:
        return SkyAxes.find(cards)
    except PrimaryBeamError:
        return None


def _field_is_at(position: Position, axes: SkyAxes | None) -> bool:
    if axes is None:
        return False
    chord = np.linalg.norm(vector(*position) - vector(*axes.reference()))
    if chord * ARCMIN_PER_RADIAN < _SAME_FIELD_ARCMIN:
        return True
    if not axes.cards.shape:
        return False
    grid = axes.grid()
    pixel = grid.pixel_of(axes.frame.direction(position))
    return bool(np.all((pixel >= -0.5) & (pixel <= np.array(grid.shape[::-1]) - 0.5)))


def _from_cards(cards: Cards, keys: tuple[str, str], axes: SkyAxes | None) -> Position | None:
    """Return the position in a pair of cards; ValueError if they hold something else."""
    texts, (ra, dec) = [cards.text(key) for key in keys], map(cards.number, keys)
    if not any(texts):
        return None
    if ra is None and dec is None:
        from astropy.coordinates import Angle

        ra, dec = Angle(texts[0], "hourangle").deg, Angle(texts[1], "deg").deg
    if ra is None or dec is None:
        raise ValueError("half a position")
    # A Galactic image keeps an equatorial pointing, and no card for its frame.
    frame = equatorial_frame(cards, "ICRS" if axes and axes.kind == "RA--" else "FK5")
    position = frame.position(ra, dec)
    return position if ra or dec or _field_is_at(position, axes) else None


def _phase_centre_notes(cards: Cards, source: str) -> list[str]:
    for line in split_history(cards.history)[1]:
        if match := _PHASE_CENTRE.search(line):
            return [
                f"{cards.label} was imaged with phasecenter {match[match.lastindex or 0]!r}, so "
                f"{source} is the phase centre and may not be the pointing. If they differ, the "
                f"fluxes are wrong: {GIVE_POINTING}."
            ]
    return []


def _frame_notes(position: Position, source: str, axes: SkyAxes | None) -> list[str]:
    """Return a note if 50 years of precession would carry the pointing to CRVAL."""
    if axes is None:
        return []
    try:
        reference = vector(*axes.reference())
    except PrimaryBeamError:
        return []
    miss, shift = reference - vector(*position), np.cross(_PRECESSION, vector(*position))
    distance = np.linalg.norm(miss)
    for sign, index in ((1, 0), (-1, 1)):
        if np.linalg.norm(miss - sign * shift) < distance / 10:
            reading = list(other_frame_readings(position))[index]
            return [
                f"{axes.cards.label} has {source} {distance * ARCMIN_PER_RADIAN:.0f} arcmin "
                "from its reference position, just as if B1950 and J2000 were mixed up. If so the "
                f'fluxes are wrong: use --pointing "{reading}" (pointing=).'
            ]
    return []


def read_pointing(cards: Cards) -> Pointing:
    """Return the header's pointing, or refuse if it has no position at all."""
    axes, notes = _sky_axes(cards), []
    for keys in _CARD_PAIRS:
        source = "/".join(keys)
        try:
            position = _from_cards(cards, keys, axes)
        except PrimaryBeamError:
            raise
        except ValueError:
            values = ", ".join(repr(cards.text(key)) for key in keys)
            notes.append(f"{cards.label} has {source} = {values}, which is no position. Ignored.")
            continue
        if position is not None:
            notes += _phase_centre_notes(cards, source) + _frame_notes(position, source, axes)
            return Pointing(position, source, notes)
    position = SkyAxes.find(cards).reference()
    notes += _phase_centre_notes(cards, "CRVAL") or [
        f"{cards.label} has no pointing in OBSRA/OBSDEC or PCRA/PCDEC, so its reference position "
        f"(CRVAL) is taken. If the antennas pointed elsewhere, {GIVE_POINTING}."
    ]
    return Pointing(position, "CRVAL", notes)


def pixel_offsets(cards: Cards, pointing: Any = None) -> tuple[Array, Array]:
    """Return a plane's offsets in arcmin, east and north of a pointing or of the header's."""
    axes = SkyAxes.find(cards)
    grid = axes.grid()
    found = read_pointing(cards) if pointing is None else Pointing(Position.of(pointing), "user")
    warn(*found.notes)
    plane = OffsetField(grid, axes.frame.local_axes(found.position))
    return plane.offsets(np.arange(grid.shape[1]), np.arange(grid.shape[0])[:, None])


def other_frame_readings(pointing: Position) -> dict[str, Position]:
    """Return, as --pointing text, where the pointing is if B1950 and J2000 were mixed up."""
    readings = {}
    for name, taken, meant in (("B1950", J2000, B1950), ("J2000", B1950, J2000)):
        ra, dec = angles(taken.direction(pointing))
        readings[f"{name} {ra:.6f} {dec:+.6f}"] = meant.position(ra, dec)
    return readings
