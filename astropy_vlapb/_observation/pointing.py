"""Where the antennas pointed."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._errors import PrimaryBeamError, warn
from .._io.header import ImageHeader
from .._positions import parse_coordinate
from .evidence import from_casa
from .frames import B1950, GALACTIC, J2000, Position, angles, equatorial_frame, vector
from .history import history_of
from .sky import SkyAxes

GIVE_POINTING = "give the measurement set with --vis (vis=), or --pointing (pointing=)"

_CARD_PAIRS = (("OBSRA", "OBSDEC"), ("PCRA", "PCDEC"))
# As tclean logs it: text, a field's number or a list; and as the simulator does.
_PHASE_CENTRE = re.compile(
    r"""\bphasecenter\s*=\s*(?:["']\s*([^"'\s][^"']*)|(\d+|\[[^\]]+\]))|\bphaseCenter='(\d[^']*)"""
)
# Nearer than this to CRVAL, a pointing is surely in the header's frame.
_AT_REFERENCE_ARCMIN = 1
# Zeros this near the reference position are believed even if they lie off the image.
_SAME_FIELD_ARCMIN = 10
# Farther than this from CRVAL, a pointing is no VLA image's own.
_ANOTHER_SKY_ARCMIN = 300
# How many times nearer to CRVAL another reading of the cards must come:
_NEARER_TO_SUSPECT_EQUINOX = 3
_NEARER_TO_PROVE_EQUINOX = 100
_NEARER_TO_PROVE_FRAME = 10
# From B1950 to J2000, roughly: 0.698 degrees about the pole of the ecliptic.
_PRECESSION = np.radians(0.698) * vector(270, 66.56)


@dataclass(frozen=True)
class Pointing:
    """A position in ICRS, and where it came from."""

    position: Position
    source: str

    read_as: str = ""  # the frame of the cards, if it is not the header's

    @property
    def origin(self) -> str:
        return f"{self.source}, read as {self.read_as}" if self.read_as else self.source


class Reading(NamedTuple):
    """A pointing's numbers, taken to be in another frame than the header's."""

    frame_name: str
    numbers: tuple[float, float]
    position: Position

    @property
    def as_option(self) -> str:
        """The text that gives this position to ``--pointing``."""
        longitude, latitude = self.numbers
        return f"{self.frame_name} {longitude:.6f} {latitude:+.6f}"


def _sky_axes(header: ImageHeader) -> SkyAxes | None:
    try:
        return SkyAxes.find(header)
    except PrimaryBeamError:
        return None


def _arcmin_from_reference(position: Position, axes: SkyAxes | None) -> float:
    """Return how far a position lies from CRVAL, or 0 if there is none."""
    if axes is None:
        return 0.0
    try:
        return position.arcmin_to(axes.reference())
    except PrimaryBeamError:
        return 0.0


def _is_in_the_field(position: Position, axes: SkyAxes | None) -> bool:
    if axes is None:
        return False
    if _arcmin_from_reference(position, axes) < _SAME_FIELD_ARCMIN:
        return True
    if not axes.header.shape:
        return False
    grid = axes.grid()
    return grid.holds(grid.pixel_of(axes.frame.direction(position)))


def _degrees_in_cards(header: ImageHeader, keys: tuple[str, str]) -> tuple[float, float] | None:
    """Return the degrees in a pair of cards; ValueError if they hold something else."""
    ra_key, dec_key = keys
    if not header.text(ra_key, dec_key):
        return None
    ra = header.number(ra_key)
    dec = header.number(dec_key)
    if ra is None and dec is None:
        ra = parse_coordinate(header.text(ra_key), is_right_ascension=True)
        dec = parse_coordinate(header.text(dec_key), is_right_ascension=False)
    if ra is None or dec is None:
        raise ValueError("half a position")
    return ra, dec


def mixed_up_reading(position: Position, axes: SkyAxes | None) -> Reading | None:
    """Return the pointing in B1950 or J2000, if mixing those up explains its distance to CRVAL."""
    distance = _arcmin_from_reference(position, axes)
    direction = vector(*position)
    # The rough precession spares loading astropy.coordinates for every ordinary image.
    shift = np.cross(_PRECESSION, direction)
    mix_ups = (
        ("B1950", B1950, J2000, direction + shift),
        ("J2000", J2000, B1950, direction - shift),
    )
    for name, meant_frame, taken_frame, rough_direction in mix_ups:
        rough_distance = _arcmin_from_reference(Position(*angles(rough_direction)), axes)
        if rough_distance < distance / _NEARER_TO_SUSPECT_EQUINOX:
            numbers = angles(taken_frame.direction(position))
            return Reading(name, numbers, meant_frame.position(*numbers))
    return None


def _as_casa_left_it(
    numbers: tuple[float, float], position: Position, axes: SkyAxes
) -> Reading | None:
    """Return the frame in which CASA's numbers fall on the image, if it is not the header's.

    CASA stores the pointing with no frame: in that of tclean's image, whatever regridding follows.
    """
    distance = _arcmin_from_reference(position, axes)
    was_regridded = history_of(axes.header).last("imregrid", "ia.regrid") is not None
    if distance < _AT_REFERENCE_ARCMIN or not (was_regridded or from_casa(axes.header)):
        return None

    if reading := mixed_up_reading(position, axes):
        # Without a regrid in the history, only a near coincidence is proof.
        new_distance = _arcmin_from_reference(reading.position, axes)
        is_proven = was_regridded or new_distance < distance / _NEARER_TO_PROVE_EQUINOX
        return reading if is_proven else None

    if distance > _ANOTHER_SKY_ARCMIN:
        near_enough = min(distance / _NEARER_TO_PROVE_FRAME, _ANOTHER_SKY_ARCMIN)
        for name, frame in (("l and b", GALACTIC), ("the image's frame", axes.frame)):
            reading = Reading(name, numbers, frame.position(*numbers))
            if _arcmin_from_reference(reading.position, axes) < near_enough:
                return reading
    return None


def _from_cards(
    header: ImageHeader, keys: tuple[str, str], axes: SkyAxes | None
) -> Pointing | None:
    """Return the pointing in a pair of cards, or None if they are missing or a placeholder."""
    numbers = _degrees_in_cards(header, keys)
    if numbers is None:
        return None
    # A Galactic image keeps an equatorial pointing, and no card for its frame.
    is_equatorial = axes is not None and axes.kind == "RA--"
    frame = equatorial_frame(header, default="ICRS" if is_equatorial else "FK5")
    position = frame.position(*numbers)
    if numbers == (0, 0) and not _is_in_the_field(position, axes):
        return None

    source = "/".join(keys)
    _warn_of_phase_centre(header, source)
    reading = _as_casa_left_it(numbers, position, axes) if axes else None
    if reading:
        return Pointing(reading.position, source, read_as=reading.frame_name)
    if reading := mixed_up_reading(position, axes):
        distance = _arcmin_from_reference(position, axes)
        warn(
            f"{header.label} has {source} {distance:.0f} arcmin from its reference "
            "position, just as if B1950 and J2000 were mixed up. If so the fluxes are wrong: use "
            f'--pointing "{reading.as_option}" (pointing=), or the measurement set with --vis.'
        )
    return Pointing(position, source)


def _given_phase_centre(header: ImageHeader) -> str | None:
    """Return the phase centre that the imager was given, unless that is just its field's."""
    field_number = history_of(header).imaging.text("field").strip()
    for line in history_of(header).lines:
        if match := _PHASE_CENTRE.search(line):
            centre = next(group for group in match.groups() if group)
            if not (centre.strip().isdecimal() and centre.strip() == field_number):
                return centre
    return None


def _warn_of_phase_centre(header: ImageHeader, source: str) -> None:
    if centre := _given_phase_centre(header):
        warn(
            f"{header.label} was imaged with phasecenter {centre!r}, so {source} is the phase "
            f"centre and may not be the pointing. If they differ, the fluxes are wrong: "
            f"{GIVE_POINTING}."
        )


def _warn_of_reprojection(header: ImageHeader) -> None:
    if header.derivation.has_targets_header:
        warn(
            f"{header.label} seems to come from Projection.reproject, which gives it the target's "
            "header: its pointing, telescope and date may be another observation's, and an "
            "earlier correction would not show. Correct it before reprojecting, or "
            f"{GIVE_POINTING} and name the beam."
        )


def read_pointing(header: ImageHeader) -> Pointing:
    """Return the header's pointing, or refuse if it has no position at all."""
    _warn_of_reprojection(header)
    # After a cube's reproject, the frame and CRVAL of its WCS are the target's.
    original = header.derivation.original
    if original and _sky_axes(original):
        header = original
    axes = _sky_axes(header)

    for keys in _CARD_PAIRS:
        try:
            pointing = _from_cards(header, keys, axes)
        except PrimaryBeamError:
            raise
        except ValueError:
            values = ", ".join(repr(header.text(key)) for key in keys)
            warn(
                f"{header.label} has {'/'.join(keys)} = {values}, which is no position. It is "
                f"ignored; {GIVE_POINTING}."
            )
            continue
        if pointing:
            return pointing

    position = SkyAxes.find(header).reference()
    _warn_of_phase_centre(header, "CRVAL")
    if not _given_phase_centre(header):
        warn(
            f"{header.label} has no pointing in OBSRA/OBSDEC or PCRA/PCDEC, so its reference "
            f"position (CRVAL) is taken. If the antennas pointed elsewhere, {GIVE_POINTING}."
        )
    return Pointing(position, "CRVAL")
