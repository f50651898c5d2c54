"""Restoring beams, as headers and users give them.

A beam is held as its covariance: a 2 x 2 matrix, east and north, in degrees of FWHM squared.
Convolving adds covariances, so a beam A can be smoothed to B if B - A has no negative eigenvalue.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._errors import PrimaryBeamError
from .._images.beams_table import table_degrees
from .._images.header import RESTORING_BEAM_KEYS, ImageHeader
from .._planning.setup import ObservingSetup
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
        header.notes.append(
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
