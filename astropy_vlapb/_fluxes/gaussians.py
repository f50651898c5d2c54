"""What an image shows of a Gaussian source, and in what unit.

A Gaussian is held as its covariance, along the last two axes of an array.

The primary beam A dims a source of covariance S, and then the restoring beam B smooths it. The
product of the two Gaussians is a third, so at an offset d from the source the image shows

    flux  sqrt(|B| / |S + B|)  exp(-d' (S + B)^-1 d / 2)  <A>.

<A> is the mean of A over a Gaussian at S (S + B)^-1 d, of covariance S - S (S + B)^-1 S. That is
no wider than the restoring beam, so five points give the mean. For a point it is A at the source.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._errors import warn
from .._io.header import ImageHeader
from .._observation.frames import vector
from .._observation.instrument import brightness_unit
from .._observation.sky import SkyAxes
from .._pointings.restoring_beams import SIGMA2_PER_FWHM2, covariance
from .._types import Array

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

# The primary beam at some columns and rows.
PowerAt = Callable[[Array, Array], Array]

NO_RESTORING_BEAM = "has no restoring beam, so it gives no flux. Set BMAJ, BMIN and BPA."


def principal_axes(matrices: Array) -> list[tuple[Array, Array]]:
    """Return the greater and the lesser variance, each with its angle from the first axis."""
    first, second, cross = matrices[..., 0, 0], matrices[..., 1, 1], matrices[..., 0, 1]
    spread = np.hypot((first - second) / 2, cross)
    angle = np.arctan2(2 * cross, first - second) / 2
    mean = (first + second) / 2
    return [(mean + spread, angle), (mean - spread, angle + np.pi / 2)]


def _mean_power(power_at: PowerAt, x: Array, y: Array, spread: Array) -> Array:
    """Return the mean over Gaussians. A fit may try a source with a negative variance."""
    columns, rows, weights = [x], [y], []
    for variance, angle in principal_axes(spread):
        for step in (np.sqrt(3 * np.abs(variance)), -np.sqrt(3 * np.abs(variance))):
            columns.append(x + step * np.cos(angle))
            rows.append(y + step * np.sin(angle))
            weights.append(np.sign(variance) / 6)
    middle, *around = power_at(np.array(columns), np.array(rows))
    pairs = zip(weights, around, strict=True)
    return np.asarray(middle + sum(weight * (power - middle) for weight, power in pairs))


def _times(matrices: Array, x: Array, y: Array) -> list[Array]:
    return [matrices[..., row, 0] * x + matrices[..., row, 1] * y for row in (0, 1)]


def as_observed(
    power_at: PowerAt, x: Array, y: Array, centre: Array | list[Array], source: Array, beam: Array
) -> Array:
    """Return the flux per restoring beam of a source of unit flux. All is in pixels."""
    x_0, y_0 = centre
    inverse = np.linalg.inv(source + beam)
    slope_x, slope_y = _times(inverse, x - x_0, y - y_0)
    smoothed = np.exp(-((x - x_0) * slope_x + (y - y_0) * slope_y) / 2)
    if not source.any():
        return np.asarray(smoothed * power_at(np.asarray(x_0), np.asarray(y_0)))
    dilution = np.sqrt(np.linalg.det(beam) * np.linalg.det(inverse))
    shift_x, shift_y = _times(source, slope_x, slope_y)
    power = _mean_power(power_at, x_0 + shift_x, y_0 + shift_y, source - source @ inverse @ source)
    return np.asarray(dilution * smoothed * power)


def of_ellipse(major: Array, minor: Array, degrees: Array) -> Array:
    """Return the covariance, east and north, of two full widths and a position angle."""
    ellipses = np.stack(np.broadcast_arrays(major, minor, degrees), axis=-1)
    return np.asarray(SIGMA2_PER_FWHM2 * covariance(ellipses))


def beam_area(beam: Array) -> Array:
    return np.asarray(2 * np.pi * np.sqrt(np.linalg.det(beam)))


def pixels_and_steps(axes: SkyAxes, places: SkyCoord) -> tuple[Array, Array]:
    """Return each place's column and row, and how those change per arcsec east and north."""
    stepped = places[..., np.newaxis].directional_offset_by(
        [0, 90, 0] * u.deg, [0, 1, 1] * u.arcsec
    )
    own = stepped.transform_to(axes.frame.in_astropy()).spherical
    pixels = np.moveaxis(axes.grid().pixel_of(vector(own.lon.deg, own.lat.deg)), 0, -2)
    return pixels[..., 0], pixels[..., 1:] - pixels[..., :1]


def flux_per_beam(
    header: ImageHeader, ghz: Array, on_sky: Array, in_pixels: Array
) -> tuple[u.UnitBase, Array]:
    """Return the unit of a flux, and the flux per restoring beam of a pixel whose value is 1.

    The restoring beams are given as `read_beams` gives them, and in pixels.
    """
    unit = brightness_unit(header)
    if unit == u.one:
        warn(f"{header.label} has no unit, so it is taken to be in Jy/beam. Set BUNIT.")
        unit = u.Jy / u.beam
    area = beam_area(SIGMA2_PER_FWHM2 * on_sky) * u.deg**2
    to_jansky = u.brightness_temperature(ghz * u.GHz)
    per_kelvin = (np.ones(np.shape(ghz)) * u.K).to(u.Jy / u.sr, to_jansky) / u.K
    conversions = (
        np.ones(area.shape) * u.beam,
        beam_area(in_pixels) * u.pix,
        area,
        per_kelvin * area,
    )
    # A moment map's flux is integrated over a velocity or a frequency.
    for flux_unit in (u.Jy, u.Jy * u.km / u.s, u.Jy * u.Hz):
        for conversion in conversions:
            if not isinstance(unit, u.UnrecognizedUnit) and unit.is_equivalent(
                flux_unit / conversion.unit
            ):
                return flux_unit, (conversion * unit).to_value(flux_unit)
    raise header.error(
        f"is in {header.text('BUNIT')!r}, which gives no flux. Convert it to Jy/beam or K, or mend "
        "its BUNIT."
    )
