"""Restoring beams: as headers and users give them, the common one, and their size in pixels.

A beam is held as its covariance: a 2 x 2 matrix, east and north, in degrees of FWHM squared.
Convolving adds covariances, so a beam A can be smoothed to B if B - A has no negative eigenvalue.
"""

from __future__ import annotations

import re
from itertools import combinations
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._blocks import slices
from .._correcting.setup import ObservingSetup
from .._errors import PrimaryBeamError, warn
from .._io.header import RESTORING_BEAM_KEYS, ImageHeader, table_degrees
from .._observation.frames import angles, tangent_axes
from .._observation.grid import Grid, OffsetMap
from .._quantities import ARCMIN_PER_DEGREE
from .._types import Array

if TYPE_CHECKING:
    from .._types import RestoringBeamLike

SIGMA2_PER_FWHM2 = 1 / (8 * np.log(2))


_ARCSEC_PER_DEGREE = 3600
_MAX_DEGREES = 90
# A smaller axis is a placeholder for a flagged plane. The VLA's finest beam is 400 times this.
_MIN_DEGREES = 1e-4 / _ARCSEC_PER_DEGREE
_USUAL_FWHM_R = 43  # of the primary beam, in arcmin GHz
_NUMBERED_MAJOR = re.compile(r"BMAJ(\d+)")
_LARGER = 1.001
_ROUND = 1e-12  # a beam that is no more elongated than this has no position angle
_AIPS_HISTORY = re.compile(
    r"BMAJ\s*=\s*([\d.E+-]+)\s+BMIN\s*=\s*([\d.E+-]+)\s+BPA\s*=\s*([\d.E+-]+)"
)


def _outer_square(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def covariance(degrees: Array) -> Array:
    """Return the matrices of major axes, minor axes and position angles along a last axis."""
    major, minor, angle = np.moveaxis(degrees, -1, 0)
    sine = np.sin(np.radians(angle))
    cosine = np.cos(np.radians(angle))
    major_axis = np.stack([sine, cosine], axis=-1) * major[..., None]
    minor_axis = np.stack([cosine, -sine], axis=-1) * minor[..., None]
    return _outer_square(major_axis) + _outer_square(minor_axis)


def ellipse(matrices: Array) -> Array:
    """Return the inverse of `covariance`. The squared axes are a matrix's eigenvalues."""
    east = matrices[..., 0, 0]
    north = matrices[..., 1, 1]
    cross = matrices[..., 0, 1]
    mean = (east + north) / 2
    spread = np.hypot((north - east) / 2, cross)
    major = np.sqrt(mean + spread)
    minor = np.sqrt(np.maximum(mean - spread, 0))
    angle = np.degrees(np.arctan2(2 * cross, north - east)) / 2
    angle = np.where(spread > _ROUND * mean, angle, 0)
    return np.stack([major, minor, angle], axis=-1)


def is_known(beams: Array) -> Array:
    """Return which matrices hold a beam. A plane that has none has NaN."""
    return np.isfinite(beams[..., 0, 0])


def beam_in_words(matrix: Array) -> str:
    """Return a beam as ``--restoring-beam`` takes it."""
    major, minor, angle = ellipse(matrix)
    major_arcsec = _ARCSEC_PER_DEGREE * major
    minor_arcsec = _ARCSEC_PER_DEGREE * minor
    return f"{major_arcsec:.5g}arcsec {minor_arcsec:.5g}arcsec {angle:.4g}deg"


def primary_beam_degrees(setup: ObservingSetup, ghz: Array) -> Array:
    """Return roughly the primary beam's full width at some frequencies."""
    return _USUAL_FWHM_R * setup.applied.pattern.scale / ghz / ARCMIN_PER_DEGREE


def _numbered_degrees(header: ImageHeader, n_channels: int) -> Array | None:
    """Return the beams in BMAJ1, BMAJ2 and so on, as programs that stack planes write them."""
    matches = map(_NUMBERED_MAJOR.fullmatch, header.values)
    suffixes = [match[1] for match in matches if match]
    if not suffixes:
        return None
    numbers = np.array([int(suffix) for suffix in suffixes])
    channels = numbers - min(numbers.min(), 1)  # most count from 1
    degrees = np.full((max(n_channels, channels.max() + 1), len(RESTORING_BEAM_KEYS)), np.nan)
    for channel, suffix in zip(channels, suffixes, strict=True):
        major = header.number_or(f"BMAJ{suffix}", default=np.nan)
        minor = header.number_or(f"BMIN{suffix}", default=major)
        degrees[channel] = major, minor, header.number_or(f"BPA{suffix}", default=0)

    single_major = header.number_or("BMAJ", default=0)
    if single_major > _LARGER * np.fmax.reduce(degrees[:, 0]):
        warn(
            f"{header.label} has a BMAJ above all of BMAJ1, BMAJ2 and so on, so it is taken to "
            "have been smoothed to that. If it was not, delete BMAJ."
        )
        return None
    if len(degrees) > n_channels:
        raise header.error(
            f"has restoring beams up to BMAJ{numbers.max()}, but {n_channels} channel(s), so it "
            "was cut from a larger cube. Number those cards anew, or delete them to use BMAJ."
        )
    return degrees


def _written_degrees(
    header: ImageHeader, table: fits.BinTableHDU | None, n_channels: int
) -> Array | None:
    """Return the beams in a table or in numbered cards, or else the one beam."""
    if table is not None:
        return table_degrees(table)
    numbered = _numbered_degrees(header, n_channels)
    if numbered is not None:
        return numbered
    if major := header.number("BMAJ"):
        return np.array([major, header.number("BMIN") or major, header.number("BPA") or 0])
    for line in reversed(header.history):
        if match := _AIPS_HISTORY.search(line):
            return np.array(match.groups(), float)
    return None


def read_beams(
    header: ImageHeader, table: fits.BinTableHDU | None, shape: tuple[int, int]
) -> Array | None:
    """Return an image's beams by polarisation and channel, with NaN for a plane that has none."""
    try:
        degrees = _written_degrees(header, table, n_channels=shape[1])
        if degrees is not None:
            degrees = np.broadcast_to(degrees, (*shape, len(RESTORING_BEAM_KEYS)))
    except PrimaryBeamError:
        raise
    except (KeyError, ValueError) as error:
        raise header.error(
            f"has restoring beams that do not fit its planes ({error}). Mend its BEAMS table, or "
            "smooth it to one beam with CASA's imsmooth."
        ) from None
    if degrees is None:
        if header.flag("CASAMBM"):
            raise header.error(
                "has its restoring beams in a BEAMS table. Give its whole HDU list or its file."
            )
        return None
    axes = degrees[..., :2]
    has_size = ((axes > _MIN_DEGREES) & (axes < _MAX_DEGREES)).all(axis=-1, keepdims=True)
    if not has_size.any():
        return None
    return covariance(np.where(has_size, degrees, np.nan))


def _given_parts(beam: RestoringBeamLike) -> list[u.Quantity]:
    """Return as many of the major axis, the minor axis and the angle as are given."""
    if isinstance(beam, str):
        text = re.sub(r",| x ", " ", beam)
        text = re.sub(r"\s+(?=[a-z])", "", text)  # between a number and its unit
        return [u.Quantity(part) for part in text.split()]
    if hasattr(beam, "major"):
        return [getattr(beam, part) for part in ("major", "minor", "pa")]
    if getattr(beam, "isscalar", False):
        return [beam]
    return list(beam)


def given_beam(beam: RestoringBeamLike) -> Array:
    """Return a Beam, a width, or a major axis, minor axis and angle as Quantities or text."""
    try:
        parts = _given_parts(beam)
        if len(parts) == 1:  # a round beam
            parts.append(parts[0])
        if len(parts) == 2:  # no position angle
            parts.append(0 * u.deg)
        major, minor, angle = (part.to_value(u.deg) for part in parts)
        if not 0 < minor <= major < _MAX_DEGREES or not np.isfinite(angle):
            raise ValueError("not an ellipse")
    except (AttributeError, TypeError, ValueError, u.UnitsError):
        raise PrimaryBeamError(
            f"The restoring beam must be a major axis, a minor axis and an angle, like "
            f'"45arcsec 40arcsec 10deg", or one width; got {beam!r}.'
        ) from None
    return covariance(np.array([major, minor, angle]))


# --- The smallest restoring beam that all of several can be smoothed to, for many planes at once.
#
# That beam touches at most three of them. So it is found by keeping a few that matter: start with
# the largest, add the one that sticks out most, and find the smallest beam around those few
# exactly.
#
# A symmetric matrix is written here as (t, x, y), for [[t + x, y], [y, t - x]]. Its determinant is
# t^2 - x^2 - y^2, and B touches A from outside where det(B - A) = 0.

# Beams are the same if their covariances differ by this, which leaves under 0.05% in a flux.
SAME_BEAM = 5e-4
_CONVERGED = 1e-7
_SIGNS = np.array([1, -1, -1])
_VALUES_AT_ONCE = 2**14  # planes times pointings


def _as_vectors(matrices: Array) -> Array:
    east = matrices[..., 0, 0]
    north = matrices[..., 1, 1]
    return np.stack([(east + north) / 2, (east - north) / 2, matrices[..., 0, 1]], axis=-1)


def _as_matrices(vectors: Array) -> Array:
    t, x, y = np.moveaxis(vectors, -1, 0)
    return np.stack([t + x, y, y, t - x], axis=-1).reshape(*t.shape, 2, 2)


def _product(first: Array, second: Array) -> Array:
    """Return the product whose square is the determinant."""
    return np.asarray((first * second) @ _SIGNS)


def _growth(beams: Array, outer: Array) -> Array:
    """Return the larger root g of det(g outer - beam) = 0."""
    determinant = _product(outer, outer)
    mean = _product(beams, outer) / determinant
    discriminant = np.maximum(mean**2 - _product(beams, beams) / determinant, 0)
    return np.asarray(mean + np.sqrt(discriminant))


def growth_to_hold(beams: Array, outer: Array) -> Array:
    """Return the factor by which a beam's covariance must grow to hold each of some others."""
    return _growth(_as_vectors(beams), _as_vectors(outer))


def _around_two(first: Array, second: Array) -> Array:
    """Return the smallest beam around two that cross. Where the first is round, it has their axes.

    There it is the first's size along one axis, and the second's along the other.
    """
    most = _growth(second, first)[..., None]
    least = 1 / _growth(first, second)[..., None]
    along_long_axis = (second - least * first) / (most - least)
    return np.asarray(first + (most - 1) * along_long_axis)


def _touching_three(beams: list[Array]) -> list[Array]:
    """Return the two beams that touch each of three.

    With D = det B, touching A means 2 B.A = D + det A. So B = D u + v, and det B = D gives D.
    """
    first, second, third = beams
    duals = [np.cross(second, third), np.cross(third, first), np.cross(first, second)]
    volume = np.sum(first * duals[0], axis=-1, keepdims=True)
    halves = [dual * _SIGNS / (2 * volume) for dual in duals]
    u = np.sum(halves, axis=0)
    determinants = [_product(beam, beam)[..., None] for beam in beams]
    v = np.sum(np.multiply(halves, determinants), axis=0)

    half_linear = _product(u, v) - 0.5
    root = np.sqrt(half_linear**2 - _product(u, u) * _product(v, v))
    return [((-half_linear + sign * root) / _product(u, u))[..., None] * u + v for sign in (1, -1)]


def _smallest_around(kept: list[Array]) -> Array:
    """Return the smallest beam around a few, which is known to touch the last of them."""
    *others, newest = kept
    candidates = [newest, *(_around_two(newest, other) for other in others)]
    for pair in combinations(others, 2):
        candidates += _touching_three([newest, *pair])

    # Enlarging each until it holds them all leaves the right one as it is, and spoils the others.
    stacked = np.array(candidates)  # by candidate and plane
    stacked *= np.max([_growth(beam, stacked) for beam in kept], axis=0)[..., None]
    areas = _product(stacked, stacked)
    is_a_beam = (areas > 0) & (stacked[..., 0] > 0)
    best = np.where(is_a_beam, areas, np.inf).argmin(axis=0)
    return np.asarray(stacked[best, np.arange(len(best))])


@np.errstate(all="ignore")  # some candidates do not exist, and come out as NaN
def _smallest_around_all(beams: Array) -> Array:
    """Return the common beam of each plane, from vectors by pointing and plane."""
    planes = np.arange(beams.shape[1])
    largest = beams[np.nan_to_num(_product(beams, beams)).argmax(axis=0), planes]
    beams = np.where(np.isnan(beams), largest, beams)
    common = largest.copy()

    kept = [largest]
    tolerance = SAME_BEAM  # at first, so that a pointing's own beam is kept if it will do
    for _ in beams:
        growth = _growth(beams[:, planes], common[planes])
        is_unfinished = growth.max(axis=0) > 1 + tolerance
        planes = planes[is_unfinished]
        if not planes.size:
            break
        worst = beams[growth.argmax(axis=0)[is_unfinished], planes]
        kept = [*(beam[is_unfinished] for beam in kept), worst]
        common[planes] = _smallest_around(kept)
        tolerance = _CONVERGED
    return np.asarray(common)


def common_beams(beams: Array) -> Array:
    """Return the common beam of the matrices along a first axis, or NaN where none is known."""
    by_plane = _as_vectors(beams).reshape(len(beams), -1, 3)
    groups = slices(by_plane.shape[1], max(1, _VALUES_AT_ONCE // len(beams)))
    common = np.concatenate([_smallest_around_all(by_plane[:, group]) for group in groups])
    return _as_matrices(common).reshape(beams.shape[1:])


# --- The size and orientation of a grid's pixels at a pointing.
#
# CDELT gives them only at the reference point, and not even there if LONPOLE turns the grid.

_SMALL_STEP_RADIANS = 1e-5
# Imagers use these projections, and measure a restoring beam's angle at the reference point.
_ZENITHAL = ("AZP", "SZP", "TAN", "STG", "SIN", "NCP", "ARC", "ZPN", "ZEA", "AIR")


def _pixels_per_degree(grid: Grid, axes: Array) -> Array:
    """Return the columns and rows that steps east and north make, at the last of three axes."""
    east, north, towards = axes
    steps = _SMALL_STEP_RADIANS * np.array([east, north]).T
    forwards, backwards = (towards[:, None] + sign * steps for sign in (1, -1))
    change = grid.pixel_of(forwards) - grid.pixel_of(backwards)
    return np.asarray(change / np.degrees(2 * _SMALL_STEP_RADIANS))


def _north_in_pixels(grid: Grid) -> Array:
    """Return the direction on a grid from which the angle of its restoring beam is measured."""
    if str(grid.values["CTYPE1"])[5:8] in _ZENITHAL:
        reference = (grid.values["CRVAL1"], grid.values["CRVAL2"])
        place = reference if grid.longitude_first else reference[::-1]
    else:
        height, width = grid.shape
        place = angles(grid.directions(np.array((width - 1) / 2), np.array((height - 1) / 2)))
    return _pixels_per_degree(grid, tangent_axes(*place))[:, 1]


def steps_on_sky(offsets: OffsetMap) -> Array:
    """Return the degrees east and north in ICRS (by row) of a step in column and in row."""
    return np.linalg.inv(_pixels_per_degree(offsets.grid, offsets.axes))


def steps_for_beams(offsets: OffsetMap) -> Array:
    """Return the same, with north where the grid's own restoring beams have an angle of 0."""
    grid = offsets.grid
    steps = steps_on_sky(offsets)
    east, north = steps @ _north_in_pixels(grid)
    turned = np.array([[north, -east], [east, north]]) / np.hypot(east, north) @ steps
    # The projection may not reach a pointing that does not reach the grid either.
    return turned if np.isfinite(turned).all() else grid.sky_steps


def beams_in_pixels(beams: Array, offsets: OffsetMap) -> Array:
    """Return a grid's own restoring beams as covariances in its columns and rows."""
    to_pixels = np.linalg.inv(steps_for_beams(offsets))
    return np.asarray(to_pixels @ beams @ to_pixels.T * SIGMA2_PER_FWHM2)
