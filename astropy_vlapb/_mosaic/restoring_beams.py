"""Restoring beams: reading them, and finding one that suits all pointings.

A beam is held as its covariance: a 2 x 2 matrix, east and north, in degrees of FWHM squared.
Convolving adds covariances, so a beam A can be smoothed to B if B - A has no negative eigenvalue.
"""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._errors import PrimaryBeamError
from .._images.beams_table import table_degrees
from .._images.header import RESTORING_BEAM_KEYS, ImageHeader
from .._types import Array

if TYPE_CHECKING:
    from .._types import RestoringBeamLike

SIGMA2_PER_FWHM2 = 1 / (8 * np.log(2))
# Beams are the same if their covariances differ by this, which leaves under 0.05% in a flux.
SAME_BEAM = 5e-4

_ARCSEC_PER_DEGREE = 3600
_MAX_DEGREES = 90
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


def _written_degrees(header: ImageHeader, table: fits.BinTableHDU | None) -> Array | None:
    """Return the beams in a table, or else the one in the cards or in AIPS's history."""
    if table is not None:
        return table_degrees(table)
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
        degrees = _written_degrees(header, table)
        if degrees is not None:
            degrees = np.broadcast_to(degrees, (*shape, len(RESTORING_BEAM_KEYS)))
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
    has_size = (degrees[..., :2] > 0).all(axis=-1, keepdims=True)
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


def growth_to_hold(beams: Array, outer: Array) -> Array:
    """Return the factor by which a beam's covariance must grow to hold each of some others.

    That is the larger eigenvalue of inv(outer) @ beam.
    """
    ratio = np.linalg.inv(outer) @ beams
    half_trace = np.trace(ratio, axis1=-2, axis2=-1) / 2
    discriminant = np.maximum(half_trace**2 - np.linalg.det(ratio), 0)
    return np.asarray(half_trace + np.sqrt(discriminant))


def _largest(beams: Array) -> Array:
    return np.asarray(beams[np.linalg.det(beams).argmax()])


@lru_cache(maxsize=64)
def _smallest_enclosing(stored_beams: bytes) -> Array:
    """Return radio-beam's common beam. The beams come as bytes, which can be cached."""
    from radio_beam import Beams
    from radio_beam.utils import BeamError

    beams = np.frombuffer(stored_beams).reshape(-1, 2, 2)
    candidates = [_largest(beams)]
    major, minor, angle = ellipse(beams).T * u.deg
    with warnings.catch_warnings(), suppress(BeamError, ValueError):
        warnings.simplefilter("ignore")
        candidates.append(given_beam(Beams(major, minor, angle).common_beam()))
    # Its iteration can stop a little short, or fail, so each is enlarged until it holds them all.
    enclosing = [candidate * growth_to_hold(beams, candidate).max() for candidate in candidates]
    return min(enclosing, key=np.linalg.det)


def common_beam(beams: Array) -> Array:
    """Return the smallest beam that all of some can be smoothed to, or NaN if none is known."""
    beams = beams[is_known(beams)]
    if not len(beams):
        return np.full((2, 2), np.nan)
    largest = _largest(beams)
    if growth_to_hold(beams, largest).max() <= 1 + SAME_BEAM:
        return largest
    return _smallest_enclosing(np.unique(beams, axis=0).tobytes())
