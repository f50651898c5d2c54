"""Where the antennas pointed."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from .._errors import PrimaryBeamError, warn
from .._images.header import ImageHeader
from .._types import Array
from .evidence import from_casa
from .frames import (
    B1950,
    GALACTIC,
    J2000,
    Position,
    angles,
    equatorial_frame,
    vector,
)
from .history import history_of
from .offsets import OffsetMap
from .sky import SkyAxes

GIVE_POINTING = "give the measurement set with --vis (vis=), or --pointing (pointing=)"

_CARD_PAIRS = (("OBSRA", "OBSDEC"), ("PCRA", "PCDEC"))
_PHASE_CENTRE = re.compile(
    r"""\bphasecenter\s*=\s*(?:["']\s*([^"'\s][^"']*)|(\d+|\[[^\]]+\]))|\bphaseCenter='(\d[^']*)"""
)
# Zeros this near the reference position are believed even if they lie off the image.
_SAME_FIELD_ARCMIN = 10
# Farther than this from CRVAL, a pointing is no VLA image's own.
_ANOTHER_SKY_ARCMIN = 300
_MUCH_NEARER = 3
# From B1950 to J2000, roughly: 0.698 degrees about the pole of the ecliptic.
_PRECESSION = np.radians(0.698) * vector(270, 66.56)


@dataclass(frozen=True)
class Pointing:
    """A position in ICRS, where it came from, and any doubts about it."""

    position: Position
    source: str
    notes: list[str] = field(default_factory=list)
    read_as: str = ""  # the frame of the cards, if it is not the header's

    @property
    def origin(self) -> str:
        return f"{self.source}, read as {self.read_as}" if self.read_as else self.source


def _sky_axes(cards: ImageHeader) -> SkyAxes | None:
    try:
        return SkyAxes.find(cards)
    except PrimaryBeamError:
        return None


def _field_is_at(position: Position, axes: SkyAxes | None) -> bool:
    if axes is None:
        return False
    if _miss(position, axes) < _SAME_FIELD_ARCMIN:
        return True
    if not axes.header.shape:
        return False
    grid = axes.grid()
    pixel = grid.pixel_of(axes.frame.direction(position))
    return bool(np.all((pixel >= -0.5) & (pixel <= np.array(grid.shape[::-1]) - 0.5)))


def _numbers(cards: ImageHeader, keys: tuple[str, str]) -> tuple[float, float] | None:
    """Return the degrees in a pair of cards; ValueError if they hold something else."""
    texts, (ra, dec) = [cards.text(key) for key in keys], map(cards.number, keys)
    if not any(texts):
        return None
    if ra is None and dec is None:
        from astropy.coordinates import Angle

        ra, dec = Angle(texts[0], "hourangle").deg, Angle(texts[1], "deg").deg
    if ra is None or dec is None:
        raise ValueError("half a position")
    return ra, dec


def _miss(position: Position, axes: SkyAxes | None) -> float:
    """Return how many arcmin a position lies from CRVAL, or 0 if there is none."""
    try:
        reference = axes.reference() if axes else position
    except PrimaryBeamError:
        return 0.0
    return position.arcmin_to(reference)


def mixed_up_reading(position: Position, axes: SkyAxes | None) -> tuple[str, Position] | None:
    """Return --pointing text and a position, if a B1950 mix-up explains the distance to CRVAL."""
    miss = _miss(position, axes)
    shift = np.cross(_PRECESSION, vector(*position))
    for sign, name, taken, meant in ((1, "B1950", J2000, B1950), (-1, "J2000", B1950, J2000)):
        if _miss(Position(*angles(vector(*position) + sign * shift)), axes) < miss / _MUCH_NEARER:
            ra, dec = angles(taken.direction(position))
            return f"{name} {ra:.6f} {dec:+.6f}", meant.position(ra, dec)
    return None


def _as_casa_left_it(
    numbers: tuple[float, float], position: Position, axes: SkyAxes
) -> tuple[str, Position] | None:
    """Return the frame in which CASA's numbers fall on the image, if it is not the header's.

    CASA stores the pointing with no frame: in that of tclean's image, whatever regridding follows.
    """
    cards, miss = axes.header, _miss(position, axes)
    regridded = history_of(cards).last("imregrid", "ia.regrid") is not None
    if miss < 1 or not (regridded or from_casa(cards)):
        return None
    # Without a regrid in the history, only a near coincidence is proof.
    if mix_up := mixed_up_reading(position, axes):
        is_proven = regridded or _miss(mix_up[1], axes) < miss / 100
        return (mix_up[0].split()[0], mix_up[1]) if is_proven else None
    if miss > _ANOTHER_SKY_ARCMIN:
        for name, frame in (("l and b", GALACTIC), ("the image's frame", axes.frame)):
            if _miss(frame.position(*numbers), axes) < min(miss / 10, _ANOTHER_SKY_ARCMIN):
                return name, frame.position(*numbers)
    return None


def _from_cards(cards: ImageHeader, keys: tuple[str, str], axes: SkyAxes | None) -> Pointing | None:
    source, numbers = "/".join(keys), _numbers(cards, keys)
    if numbers is None:
        return None
    # A Galactic image keeps an equatorial pointing, and no card for its frame.
    frame = equatorial_frame(cards, "ICRS" if axes and axes.kind == "RA--" else "FK5")
    position, notes = frame.position(*numbers), _phase_centre_notes(cards, source)
    if not any(numbers) and not _field_is_at(position, axes):
        return None
    if axes and (reading := _as_casa_left_it(numbers, position, axes)):
        return Pointing(reading[1], source, notes, read_as=reading[0])
    if mix_up := mixed_up_reading(position, axes):
        notes.append(
            f"{cards.label} has {source} {_miss(position, axes):.0f} arcmin from its reference "
            "position, just as if B1950 and J2000 were mixed up. If so the fluxes are wrong: use "
            f'--pointing "{mix_up[0]}" (pointing=), or the measurement set with --vis.'
        )
    return Pointing(position, source, notes)


def _phase_centre_notes(cards: ImageHeader, source: str) -> list[str]:
    for line in history_of(cards).lines:
        if match := _PHASE_CENTRE.search(line):
            return [
                f"{cards.label} was imaged with phasecenter {match[match.lastindex or 0]!r}, so "
                f"{source} is the phase centre and may not be the pointing. If they differ, the "
                f"fluxes are wrong: {GIVE_POINTING}."
            ]
    return []


def read_pointing(cards: ImageHeader) -> Pointing:
    """Return the header's pointing, or refuse if it has no position at all."""
    notes = []
    if cards.derivation.has_targets_header:
        notes.append(
            f"{cards.label} seems to come from Projection.reproject, which gives it the target's "
            "header: its pointing, telescope and date may be another observation's, and an "
            "earlier correction would not show. Correct it before reprojecting, or "
            f"{GIVE_POINTING} and name the beam."
        )
    # After a cube's reproject, the frame and CRVAL of its WCS are the target's.
    if (original := cards.derivation.original) and _sky_axes(original):
        cards = original
    axes = _sky_axes(cards)
    for keys in _CARD_PAIRS:
        try:
            pointing = _from_cards(cards, keys, axes)
        except PrimaryBeamError:
            raise
        except ValueError:
            values = ", ".join(repr(cards.text(key)) for key in keys)
            notes.append(
                f"{cards.label} has {'/'.join(keys)} = {values}, which is no position. It is "
                f"ignored; {GIVE_POINTING}."
            )
            continue
        if pointing:
            return replace(pointing, notes=notes + pointing.notes)
    position = SkyAxes.find(cards).reference()
    notes += _phase_centre_notes(cards, "CRVAL") or [
        f"{cards.label} has no pointing in OBSRA/OBSDEC or PCRA/PCDEC, so its reference position "
        f"(CRVAL) is taken. If the antennas pointed elsewhere, {GIVE_POINTING}."
    ]
    return Pointing(position, "CRVAL", notes)


def pixel_offsets(cards: ImageHeader, pointing: Pointing) -> tuple[Array, Array]:
    """Return a plane's offsets in arcmin, east and north of a pointing."""
    axes = SkyAxes.find(cards)
    grid = axes.grid()
    warn(*pointing.notes)
    plane = OffsetMap(grid, axes.frame.local_axes(pointing.position))
    return plane.offsets(np.arange(grid.shape[1]), np.arange(grid.shape[0])[:, None])
