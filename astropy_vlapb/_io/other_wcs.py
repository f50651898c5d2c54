"""The FITS equivalent of any other kind of WCS, such as a gwcs, found by probing its pixels."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.wcsapi import BaseLowLevelWCS, HighLevelWCSWrapper
from scipy.optimize import least_squares

from .._blocks import Shape
from .._errors import PrimaryBeamError
from .._types import Array, CardValue

Cards = dict[str, CardValue]

_PROBES = np.linspace(0, 1, 7)  # across each axis
_PROJECTIONS = ("SIN", "TAN")
_TOLERANCE_PIXELS = 1e-3


def _refusal(reason: str) -> PrimaryBeamError:
    return PrimaryBeamError(
        f"The image's WCS is no FITS WCS, and has no FITS equivalent here: {reason}. Put the image "
        "on the grid of an astropy.wcs.WCS, as reproject's reproject_interp does."
    )


def _world_along(wcs: BaseLowLevelWCS, axes: list[int], pixels: Array) -> list[Any]:
    """Return the world's objects at pixels on some FITS axes, and at 0 on the others."""
    all_pixels = np.zeros((wcs.pixel_n_dim, pixels.shape[1]))
    all_pixels[axes] = pixels
    world = HighLevelWCSWrapper(wcs).pixel_to_world(*all_pixels)
    return list(world) if isinstance(world, list | tuple) else [world]


def _on_plane(tangent_point: Array, projection: str, sky: SkyCoord) -> Array:
    """Return the degrees east and north of a tangent point, in a projection."""
    plane = WCS(naxis=2)
    plane.wcs.ctype = [f"RA---{projection}", f"DEC--{projection}"]
    plane.wcs.crval = [tangent_point[0], np.clip(tangent_point[1], -90, 90)]
    return np.transpose(plane.wcs_world2pix(sky.ra.deg, sky.dec.deg, 1))


def _sky_cards(axes: list[int], pixels: Array, sky: SkyCoord) -> Cards:
    """Return the cards of the projection and tangent point that put the pixels on a flat grid."""
    design = np.column_stack([*pixels, np.ones(len(sky))])
    middle = sky[len(sky) // 2]
    pixel_degrees = middle.separation(sky[0]).deg / np.hypot(*pixels[:, len(sky) // 2])

    def misfit_in_pixels(tangent_point: Array, projection: str) -> Array:
        degrees = _on_plane(tangent_point, projection, sky)
        return (design @ np.linalg.lstsq(design, degrees)[0] - degrees).ravel() / pixel_degrees

    start = [middle.ra.deg, middle.dec.deg]
    trials = {
        name: least_squares(misfit_in_pixels, start, args=[name], diff_step=1e-6, gtol=None)
        for name in _PROJECTIONS
    }
    projection = min(trials, key=lambda name: trials[name].cost)
    if np.abs(trials[projection].fun).max() > _TOLERANCE_PIXELS:
        raise _refusal("its sky is not in a plain SIN or TAN projection")

    tangent_point = trials[projection].x
    *steps, at_origin = np.linalg.lstsq(design, _on_plane(tangent_point, projection, sky))[0]
    matrix = np.transpose(steps)
    reference_pixel = 1 - np.linalg.solve(matrix, at_origin)
    cards: Cards = {"RADESYS": "ICRS"}
    for row, (axis, kind) in enumerate(zip(axes, ("RA---", "DEC--"), strict=True)):
        cards[f"CTYPE{axis + 1}"] = kind + projection
        cards[f"CRVAL{axis + 1}"] = tangent_point[row]
        cards[f"CRPIX{axis + 1}"] = reference_pixel[row]
        cards |= {f"PC{axis + 1}_{other + 1}": matrix[row, n] for n, other in enumerate(axes)}
    return cards


def _linear_cards(axis: int, kind: str, values: Array) -> Cards:
    """Return the cards of an axis of frequencies or of Stokes codes."""
    step = (values[-1] - values[0]) / (len(values) - 1)
    if np.abs(np.diff(values) - step).max() > _TOLERANCE_PIXELS * abs(step):
        raise _refusal(f"its {kind} axis is not evenly spaced")
    cards: Cards = {"CTYPE": kind, "CRVAL": values[0], "CDELT": step, "CRPIX": 1}
    return {f"{name}{axis + 1}": value for name, value in cards.items()}


def _other_axis_cards(wcs: BaseLowLevelWCS, axis: int, length: int) -> Cards:
    kinds = np.array(wcs.world_axis_physical_types, str)[wcs.axis_correlation_matrix[:, axis]]
    world = _world_along(wcs, [axis], np.arange(max(length, 2))[np.newaxis])
    for values in world:
        if "phys.polarization.stokes" in kinds and hasattr(values, "symbol"):
            return _linear_cards(axis, "STOKES", np.asarray(values))
        is_spectral = isinstance(values, u.Quantity) and values.unit.is_equivalent(
            u.Hz, u.spectral()
        )
        if is_spectral and any(kind.startswith("em.") for kind in kinds):
            return _linear_cards(axis, "FREQ", u.Quantity(values).to_value(u.Hz, u.spectral()))
    return {}  # then the user is asked for the frequencies


def fits_equivalent(wcs: BaseLowLevelWCS, shape: Shape) -> WCS:
    """Return the FITS WCS that gives an image's pixels the same sky and frequencies, or refuse."""
    lengths = shape[::-1]
    is_of_sky = [str(kind).startswith("pos.") for kind in wcs.world_axis_physical_types]
    sky_axes = np.flatnonzero(wcs.axis_correlation_matrix[is_of_sky].any(axis=0)).tolist()
    if len(sky_axes) != 2:
        raise _refusal("it does not have two axes on the sky")

    ends = [max(lengths[axis] - 1, 1) for axis in sky_axes]
    pixels = np.reshape(np.meshgrid(*(_PROBES * end for end in ends)), (2, -1))
    skies = [each for each in _world_along(wcs, sky_axes, pixels) if isinstance(each, SkyCoord)]
    if not skies or np.isnan(skies[0].icrs.ra).any():
        raise _refusal("some of its pixels have no place on the sky")

    cards = _sky_cards(sky_axes, pixels, skies[0].icrs)
    for axis in set(range(len(shape))) - set(sky_axes):
        cards |= _other_axis_cards(wcs, axis, lengths[axis])
    return WCS(fits.Header({"WCSAXES": len(shape)} | cards), fix=False)
