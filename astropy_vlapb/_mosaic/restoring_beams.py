"""Restoring beams: reading them, finding one that suits all pointings, and smoothing to it.

A beam is its covariance, east and north, in degrees of FWHM squared. Convolving adds covariances.
"""

import re
import warnings
from contextlib import suppress
from functools import lru_cache
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._errors import PrimaryBeamError
from .._images.beams_table import table_degrees
from .._images.header import ImageHeader
from .._types import Array

SIGMA2_PER_FWHM2 = 1 / (8 * np.log(2))
# Beams are the same if their covariances differ by this, which leaves under 0.05% in a flux.
SAME = 5e-4

_AIPS = re.compile(r"BMAJ\s*=\s*([\d.E+-]+)\s+BMIN\s*=\s*([\d.E+-]+)\s+BPA\s*=\s*([\d.E+-]+)")


def covariance(degrees: Array) -> Array:
    """Return the matrices of major axes, minor axes and position angles along a last axis."""
    major, minor, angle = np.moveaxis(degrees, -1, 0)
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    along, across = (
        np.stack([sine, cosine], -1) * major[..., None],
        np.stack([cosine, -sine], -1) * minor[..., None],
    )
    return np.asarray(sum(axis[..., :, None] * axis[..., None, :] for axis in (along, across)))


def ellipse(matrices: Array) -> Array:
    """Return the inverse of `covariance`."""
    east, north, both = matrices[..., 0, 0], matrices[..., 1, 1], matrices[..., 0, 1]
    mean, spread = (east + north) / 2, np.hypot((north - east) / 2, both)
    angle = np.where(spread > 1e-12 * mean, np.degrees(np.arctan2(2 * both, north - east)) / 2, 0)
    return np.stack([np.sqrt(mean + spread), np.sqrt(np.maximum(mean - spread, 0)), angle], -1)


def in_words(matrix: Array) -> str:
    major, minor, angle = ellipse(matrix)
    return f"{3600 * major:.5g}arcsec {3600 * minor:.5g}arcsec {angle:.4g}deg"


def read_beams(
    cards: ImageHeader, table: fits.BinTableHDU | None, shape: tuple[int, int]
) -> Array | None:
    """Return an image's beams by polarisation and channel, with NaN for a plane that has none."""
    try:
        if table is not None:
            degrees = table_degrees(table)
        elif cards.number("BMAJ"):
            major = cards.number("BMAJ")
            degrees = np.array([major, cards.number("BMIN") or major, cards.number("BPA") or 0])
        elif found := [match for match in map(_AIPS.search, cards.history) if match]:
            degrees = np.array(found[-1].groups(), float)
        elif cards.flag("CASAMBM"):
            raise cards.error(
                "has its restoring beams in a BEAMS table. Give its whole HDU list or its file."
            )
        else:
            return None
        degrees = np.broadcast_to(degrees, (*shape, 3))
    except (KeyError, ValueError) as error:
        if isinstance(error, PrimaryBeamError):
            raise
        raise cards.error(
            f"has restoring beams that do not fit its planes ({error}). Mend its BEAMS table, or "
            "smooth it to one beam with CASA's imsmooth."
        ) from None
    usable = (degrees[..., :2] > 0).all(axis=-1, keepdims=True)
    return covariance(np.where(usable, degrees, np.nan)) if usable.any() else None


def given_beam(beam: Any) -> Array:
    """Return a Beam, a width, or a major axis, minor axis and angle as Quantities or text."""
    try:
        if hasattr(beam, "major"):
            parts = [beam.major, beam.minor, beam.pa]
        elif isinstance(beam, str):
            parts = [
                u.Quantity(part)
                for part in re.sub(r"\s+(?=[a-z])", "", re.sub(",| x ", " ", beam)).split()
            ]
        else:
            parts = [beam] if getattr(beam, "isscalar", False) else list(beam)
        major, minor, angle = (
            part.to_value(u.deg)
            for part in (parts * 2 if len(parts) == 1 else parts) + [0 * u.deg] * (len(parts) < 3)
        )
        if not 0 < minor <= major < 90 or not np.isfinite(angle):
            raise ValueError("not an ellipse")
    except (AttributeError, TypeError, ValueError, u.UnitsError):
        raise PrimaryBeamError(
            f"The restoring beam must be a major axis, a minor axis and an angle, like "
            f'"45arcsec 40arcsec 10deg", or one width; got {beam!r}.'
        ) from None
    return covariance(np.array([major, minor, angle]))


def excess(beams: Array, outer: Array) -> Array:
    """Return the factor by which a beam's covariance must grow to hold each of some others."""
    ratio = np.linalg.inv(outer) @ beams
    half_trace = np.trace(ratio, axis1=-2, axis2=-1) / 2
    return np.asarray(half_trace + np.sqrt(np.maximum(half_trace**2 - np.linalg.det(ratio), 0)))


@lru_cache(maxsize=64)
def _enclosing(stored: bytes) -> Array:
    from radio_beam import Beams
    from radio_beam.utils import BeamError

    beams = np.frombuffer(stored).reshape(-1, 2, 2)
    candidates = [beams[np.linalg.det(beams).argmax()]]
    major, minor, angle = ellipse(beams).T * u.deg
    with warnings.catch_warnings(), suppress(BeamError, ValueError):
        warnings.simplefilter("ignore")
        candidates.append(given_beam(Beams(major, minor, angle).common_beam()))
    # Its iteration can stop a little short, or fail.
    return min((c * excess(beams, c).max() for c in candidates), key=np.linalg.det)


def common_beam(beams: Array) -> Array:
    """Return the smallest beam that all of some can be smoothed to."""
    beams = beams[np.isfinite(beams[:, 0, 0])]
    if not len(beams):
        return np.full((2, 2), np.nan)
    largest = beams[np.linalg.det(beams).argmax()]
    if excess(beams, largest).max() <= 1 + SAME:
        return np.asarray(largest)
    return _enclosing(np.unique(beams, axis=0).tobytes())


def smooth(planes: Array, kernels: Array) -> Array:
    """Convolve each plane with a Gaussian of unit sum, whose covariance is in pixels squared.

    In the Fourier plane even a kernel smaller than a pixel is exact. The edges wrap around.
    """
    from scipy import fft

    height, width = planes.shape[1:]
    shape = [fft.next_fast_len(length, real=True) for length in (height, width)]
    down = fft.fftfreq(shape[0]).astype(planes.dtype)[:, None]
    across = fft.rfftfreq(shape[1]).astype(planes.dtype)
    spectra = fft.rfft2(planes, shape)
    for spectrum, ((xx, xy), (_, yy)) in zip(
        spectra, (-2 * np.pi**2 * kernels).tolist(), strict=True
    ):
        spectrum *= np.exp(xx * across**2 + (2 * xy * across + yy * down) * down)
    return np.asarray(fft.irfft2(spectra, shape, overwrite_x=True)[:, :height, :width])
