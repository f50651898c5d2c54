"""Parallactic angles: from a time, and from whatever the user gives as a track."""

from __future__ import annotations

import re
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import astropy.units as u
import erfa
import numpy as np

from .._beams.harmonics import Track
from .._errors import PrimaryBeamError, warn
from .._quantities import to_radians
from .._types import Array
from .frames import Position, vector

if TYPE_CHECKING:
    from astropy.time import Time

    from .._types import PositionLike

SECONDS_PER_DAY = 86400

# The array's centre, with its geodetic latitude. One angle serves all antennas.
_ZENITH = vector(-107.618283, 34.0787492)
_LOWEST_ELEVATION = 8  # degrees, at which the antennas stop
_MAX_STEP_SECONDS = 60  # which gives a track's mean to 0.001, even near the zenith
_MAX_DAYS = 30
_MAX_TRACK_ROWS = 256
_TRACK_DECIMALS = 5  # which keeps the record short
_TRACK_AS_TEXT = re.compile(r"(?P<start>\d{4}-\d\d-\d\d[^+]*?)\s*\+\s*(?P<duration>[\d.][^:]*)")


def angles_and_elevations(pointing: Position, mjd: Array) -> tuple[Array, Array]:
    """Return a pointing's parallactic angle and elevation in radians, at times in UTC.

    The angle is from ICRS north. UTC stands for every time scale, and the pole is taken to be
    still. That costs under 0.04 degrees, and needs no table of the Earth's rotation.
    """
    to_terrestrial = erfa.c2t06a(erfa.DJM0, mjd, erfa.DJM0, mjd, 0, 0)
    zenith = erfa.trxp(to_terrestrial, _ZENITH)
    target = vector(*pointing)
    return erfa.pap(target, zenith), np.pi / 2 - erfa.sepp(target, zenith)


def _start_mjd(start: Time | datetime | str) -> float:
    from astropy.time import Time

    try:
        time = Time(start)
        # Any time scale is near enough to UTC if it needs the Earth's rotation to be converted.
        return float((time if time.scale == "ut1" else time.utc).mjd)
    except (TypeError, ValueError):
        raise PrimaryBeamError(
            f"The start of a track must be one time, like '2024-05-10T03:20' in UTC; got {start!r}."
        ) from None


def _seconds(duration: Any) -> float:
    try:
        if isinstance(duration, timedelta):
            duration = duration.total_seconds() * u.s
        if isinstance(duration, str):
            duration = u.Quantity(re.sub(r"(?<=\d)\s*m$", " min", duration))
        seconds = 0.0 if np.array_equal(duration, 0) else float(duration.to_value(u.s))
    except (AttributeError, TypeError, ValueError):
        seconds = np.nan
    if not 0 <= seconds <= _MAX_DAYS * SECONDS_PER_DAY:
        raise PrimaryBeamError(
            f"The duration of a track must be one time of 0 to {_MAX_DAYS} days with its unit, "
            f"like 4 * u.h or '4h'; got {duration!r}."
        )
    return seconds


def _radians_of_span(pointing: Position, start: Any, duration: Any) -> Array:
    seconds = _seconds(duration)
    n_steps = max(int(np.ceil(seconds / _MAX_STEP_SECONDS)), 1)
    days = (np.arange(n_steps) + 0.5) / n_steps * seconds / SECONDS_PER_DAY
    angles, elevations = angles_and_elevations(pointing, _start_mjd(start) + days)
    is_low = np.degrees(elevations) < _LOWEST_ELEVATION
    if is_low.any():
        warn(
            f"For {is_low.mean():.0%} of this track the pointing is below {_LOWEST_ELEVATION} "
            "degrees of elevation, where the antennas cannot go. Check that the start is in UTC, "
            "and check the duration."
        )
    return angles


def parallactic_angles(
    pointing: PositionLike, start: Time | datetime | str, duration: u.Quantity | timedelta | str
) -> u.Quantity:
    """Return the parallactic angles of a track at the VLA. Nothing is downloaded for them.

    Parameters
    ----------
    pointing : SkyCoord or str
        Where the antennas pointed.
    start : Time, datetime or str
        When the track began. Text is in UTC, like ``"2024-05-10T03:20"``.
    duration : Quantity, timedelta or str
        How long it lasted, like ``4 * u.h``. A duration of 0 is a snapshot.

    Returns
    -------
    Quantity
        The position angle of the zenith from ICRS north through east, in the middle of each of
        some equal steps of at most 60 s.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> angles = pb.parallactic_angles("201 12", "2024-05-10T03:20", 4 * u.h)
    >>> print(f"{len(angles)} angles from {angles[0]:.0f} to {angles[-1]:.0f}")
    240 angles from -46 deg to 46 deg
    """
    return np.degrees(_radians_of_span(Position.of(pointing), start, duration)) * u.deg


def _spans_in(track: Any) -> list[Any]:
    """Return the pairs of a start and a duration that a track is made of, if it is."""
    if isinstance(track, str):
        match = _TRACK_AS_TEXT.fullmatch(track.strip())
        return [match.groups()] if match else []
    if not isinstance(track, list | tuple) or not track:
        return []
    if all(map(_spans_in, track)):
        return [span for each in track for span in _spans_in(each)]
    starts_with_time = isinstance(track[0], str | datetime) or hasattr(track[0], "mjd")
    return [track] if len(track) == 2 and starts_with_time else []


def is_by_time(track: object) -> bool:
    return bool(_spans_in(track))


def given_track(track: Any, pointing: Position | None) -> tuple[Track, str]:
    """Return the track of some angles, or of starts and durations, and the same in words."""
    spans = _spans_in(track)
    if not spans:
        radians = to_radians(track, "track, unless it is (start, duration) or a measurement set,")
        words = (
            f"{radians.size} angles" if radians.size > 1 else f"{np.degrees(radians.item()):g} deg"
        )
        return Track.of_angles(radians), words
    if pointing is None:
        raise PrimaryBeamError(
            "A start and a duration give a track only for one pointing. Give each pointing's own "
            "angles, from parallactic_angles."
        )
    radians = np.concatenate([_radians_of_span(pointing, *span) for span in spans])
    words = " and ".join(f"{duration} from {start}" for start, duration in spans)
    return Track.of_angles(radians), words


def track_of_sums(channel_ghz: Array, sums: Array, ghz: Array) -> Track:
    """Return the track at an image's frequencies, from a measurement set's channels.

    The ``sums`` of w exp(i m q) are by order, from 0, and by channel.
    """
    nodes = np.unique(ghz)
    if len(nodes) > _MAX_TRACK_ROWS:
        nodes = np.linspace(nodes[0], nodes[-1], _MAX_TRACK_ROWS)
    nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, channel_ghz)
    totals = np.zeros((len(nodes), len(sums)), complex)
    np.add.at(totals, nearest, sums.T)
    totals[totals[:, 0] == 0] = totals.sum(axis=0)  # a channel without data gets the mean track
    moments = (totals[:, 1:] / totals[:, :1]).round(_TRACK_DECIMALS)

    # Of a run of equal rows, the two ends say all.
    changes = np.any(np.diff(moments, axis=0) != 0, axis=1)
    if not changes.any():
        return Track(np.ones(1), moments[:1])
    is_kept = np.append(changes, False) | np.append(False, changes)
    return Track(nodes[is_kept], moments[is_kept])
