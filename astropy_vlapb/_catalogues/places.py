"""Where a catalogue's rows lie on the sky, in whichever frame and form the table gives them."""

import re
from typing import NamedTuple

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from .._errors import PrimaryBeamError, listing
from .._images.blocks import slices
from .._observation.frames import GALACTIC, ICRS, J2000, Frame, Position, angles, vector
from .._planning.setup import ObservingSetup
from .._text.angles import DEGREES_PER_HOUR
from .._types import Array
from .cells import degrees, numbers, texts, values_of
from .position_columns import Form, Positions
from .statements import declared_frame, is_from_a_finder

_ROWS_AT_ONCE = 2**17
_ROWS_THAT_SHOW_THE_FRAME = 1000

_COUNTED_FROM_ONE = re.compile(r"[XY]\w*_IMAGE")  # as SExtractor names its pixels
_NAME_THEM = (
    "If they are not, name them for their frame: RAJ2000 and DEJ2000, RAB1950 and DEB1950, or GLON "
    "and GLAT."
)


class Places(NamedTuple):
    """The rows' longitudes and latitudes in degrees, which are NaN where a row has none."""

    longitude: Array
    latitude: Array
    frame: Frame

    def sky_coords(self, rows: slice) -> SkyCoord:
        frame = self.frame.in_astropy()
        return SkyCoord(self.longitude[rows], self.latitude[rows], unit="deg", frame=frame)

    def middle(self) -> Position | None:
        """Return the mean position of some of the rows, if any has one."""
        is_known = np.isfinite(self.longitude + self.latitude)
        rows = np.flatnonzero(is_known)[:_ROWS_THAT_SHOW_THE_FRAME]
        if not rows.size:
            return None
        direction = np.median(vector(self.longitude[rows], self.latitude[rows]), axis=1)
        return self.frame.position(*angles(direction))


def _joined_fields(table: Table, names: tuple[str, ...]) -> tuple[Array, Array]:
    """Return the size of three sexagesimal fields, and whether any of them has a minus sign."""
    whole, minutes, seconds = (numbers(table[name], name) for name in names)
    size = np.abs(whole) + np.abs(minutes) / 60 + np.abs(seconds) / 3600
    return size, np.signbit(whole) | np.signbit(minutes) | np.signbit(seconds)


def _from_split_columns(table: Table, names: tuple[str, ...]) -> tuple[Array, Array, list[str]]:
    hours, _ = _joined_fields(table, names[:3])
    size, is_negative = _joined_fields(table, names[3:6])
    notes = []
    whole_degrees = values_of(table[names[3]])
    if len(names) > 6:
        is_negative |= np.array([sign.startswith("-") for sign in texts(table[names[6]])], bool)
    elif whole_degrees.dtype.kind in "iu" and np.any((whole_degrees == 0) & ~is_negative):
        notes.append(
            f"The column {names[3]!r} holds integers, which cannot tell -0 from +0, so those rows "
            "are taken to be north of the equator. If any is south, add a column DE- of signs."
        )
    return DEGREES_PER_HOUR * hours, np.where(is_negative, -size, size), notes


def _from_pixels(
    table: Table, names: tuple[str, ...], setup: ObservingSetup | None
) -> tuple[Places, list[str]]:
    if setup is None:
        raise PrimaryBeamError(
            f"The columns {listing(names)} are pixels, which need their image. Give it with "
            "--image (image=)."
        )
    columns, rows = (numbers(table[name], name) for name in names)
    x, y, z = setup.grid.directions(columns, rows)
    longitude = np.degrees(np.arctan2(y, x))
    latitude = np.degrees(np.arctan2(z, np.hypot(x, y)))
    notes = []
    if _COUNTED_FROM_ONE.fullmatch(names[0]):
        notes.append(
            f"The pixels in {listing(names)} are counted from 0, but SExtractor counts from 1. If "
            "they are SExtractor's, subtract 1, or use its ALPHA_J2000 and DELTA_J2000."
        )
    return Places(longitude, latitude, setup.axes.frame), notes


def _from_sky_coords(coords: SkyCoord) -> Places:
    longitude, latitude = np.empty((2, len(coords)))
    for rows in slices(len(coords), _ROWS_AT_ONCE):
        icrs = coords[rows].icrs.spherical
        for result, angle in ((longitude, icrs.lon.deg), (latitude, icrs.lat.deg)):
            result[rows] = angle.filled(np.nan) if hasattr(angle, "mask") else angle
    return Places(longitude, latitude, ICRS)


def _is_equatorial(frame: Frame) -> bool:
    return frame.name.startswith(("icrs", "fk"))


def _arcmin_from_pointing(places: Places, setup: ObservingSetup) -> float:
    middle = places.middle()
    return np.inf if middle is None else middle.arcmin_to(setup.pointing.position)


def _with_frame(
    places: Places, table: Table, positions: Positions, setup: ObservingSetup | None
) -> tuple[Places, bool]:
    """Return the places in the frame that they must be in, and whether that is a guess."""
    declared = declared_frame(table)
    of_image = setup.axes.frame if setup else ICRS
    if positions.frame:
        return places._replace(frame=positions.frame), False
    if positions.form is Form.LONGITUDE_AND_LATITUDE:
        if not _is_equatorial(of_image):
            return places._replace(frame=of_image), False
        return places._replace(frame=declared or GALACTIC), declared is None
    if _is_equatorial(of_image):  # source finders give positions in the frame of the image
        is_guess = declared is None and of_image not in (ICRS, J2000)
        return places._replace(frame=declared or of_image), is_guess

    # PyBDSF files Galactic positions under RA and DEC, and other programs convert them.
    assert setup is not None
    readings = [places._replace(frame=frame) for frame in (declared or ICRS, of_image)]
    nearest = min(readings, key=lambda reading: _arcmin_from_pointing(reading, setup))
    is_vouched_for = is_from_a_finder(table) if nearest.frame == of_image else False
    return nearest, not (is_vouched_for or nearest.frame == declared)


def find_places(
    table: Table, positions: Positions, setup: ObservingSetup | None
) -> tuple[Places, list[str]]:
    """Return the rows' places, and notes on anything that was guessed."""
    names = positions.names
    notes: list[str] = []
    if positions.form is Form.SKY_COORD:
        return _from_sky_coords(table[names[0]]), notes
    if positions.form is Form.PIXELS:
        return _from_pixels(table, names, setup)
    if positions.form is Form.SPLIT:
        longitude, latitude, notes = _from_split_columns(table, names)
    else:
        is_right_ascension = positions.form is Form.EQUATORIAL
        longitude = degrees(table[names[0]], names[0], is_right_ascension=is_right_ascension)
        latitude = degrees(table[names[1]], names[1], is_right_ascension=False)
    if np.any(np.abs(latitude) > 90):
        raise PrimaryBeamError(
            f"The columns {listing(names)} reach {np.nanmax(np.abs(latitude)):g} degrees north or "
            "south, which is no latitude. Check the columns and their unit."
        )
    longitude = np.where(np.isfinite(longitude), longitude, np.nan)

    places, is_guess = _with_frame(Places(longitude, latitude, ICRS), table, positions, setup)
    if is_guess:
        notes.append(
            f"The columns {listing(names)} are taken to be in {places.frame}. {_NAME_THEM}"
        )
    return places, notes
