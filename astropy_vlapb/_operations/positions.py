"""The beam, and offsets from the pointing, at positions on the sky."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import BaseCoordinateFrame, SkyCoord

from .._errors import PrimaryBeamError, warn
from .._images.inputs import cards_of
from .._models.bandwidth import EvenBand, WeightedBand, given_band
from .._observation.frames import tangent_axes, vector
from .._observation.geometry import east_and_north
from .._observation.pointing import pixel_offsets
from .._planning.beam_choice import explicit_pattern
from .._planning.options import BeamOptions
from .._planning.setup import imaged_data, settle_pointing
from .._quantities import Array, to_gigahertz, to_icrs


def _offsets(coords: Any, pointing: Any, *others: Array) -> tuple[Array, Array]:
    coords, pointing = to_icrs(coords, "coordinates"), to_icrs(pointing, "pointing")
    shapes = [coords.shape, pointing.shape, *(other.shape for other in others)]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise PrimaryBeamError(
            f"The shapes {shapes} do not broadcast. To pair every position with every pointing or "
            "frequency, add an axis, as in pointing[:, None]."
        ) from None
    axes = tangent_axes(pointing.ra.deg, pointing.dec.deg)
    return east_and_north(vector(coords.ra.deg, coords.dec.deg), axes)


def sky_offsets(
    data_or_coords: Any, *, pointing: SkyCoord | str | None = None, vis: Any = None
) -> tuple[u.Quantity, u.Quantity]:
    """Return offsets east and north of the pointing, so that ``beam(x, y)`` is the beam there.

    Parameters
    ----------
    data_or_coords : SkyCoord, or anything that `describe` takes
        Positions, or an image whose pixels are the positions.
    pointing : SkyCoord, optional
        Required for positions. For an image it replaces the header's.
    vis : path or MeasurementSet, optional
        For an image, take the pointing from this.

    Returns
    -------
    x, y : Quantity
        In arcmin, with the shape of the positions or of one plane. ``hypot(x, y)`` is the
        great-circle angle, and north is that of ICRS whatever the image's frame.
    """
    if isinstance(data_or_coords, SkyCoord | BaseCoordinateFrame):
        east, north = _offsets(data_or_coords, pointing)
    else:
        cards, options = cards_of(data_or_coords), BeamOptions(pointing=pointing, vis=vis)
        found = settle_pointing(cards, options, imaged_data(cards, options, None))
        east, north = pixel_offsets(cards, found)
    return east * u.arcmin, north * u.arcmin


def response(
    coords: SkyCoord,
    *,
    pointing: SkyCoord | str,
    frequency: u.Quantity | None = None,
    beam: Any,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    frequencies: u.Quantity | None = None,
    weights: Sequence[float] | None = None,
) -> Array:
    """Return the beam at catalogue positions. Divide uncorrected fluxes by it.

    Parameters
    ----------
    coords, pointing : SkyCoord
        The positions and the pointings. They and the frequencies broadcast together.
    frequency : Quantity
        Frequencies or wavelengths. It is not needed with ``frequencies``.
    beam : str, PrimaryBeam or path
        As in `correct`, except ``"auto"`` and ``"casa"``, which need a header.
    bandwidth, spectral_index, frequencies, weights : see `correct`
        For a catalogue made from a wide-band image.

    Returns
    -------
    ndarray
        The power. No cutoff is applied, and it is 0 past the beam's end.
    """
    band = given_band(bandwidth, frequencies, weights, spectral_index) or EvenBand(0)
    if frequency is None and isinstance(band, WeightedBand):
        frequency = band.band_ghz[0] * u.GHz
    ghz, pattern = to_gigahertz(frequency), explicit_pattern(beam)
    east, north = _offsets(coords, pointing, ghz)
    warn(*pattern.law.band_notes(ghz))
    return band.average(pattern, (east - pattern.x_0) ** 2 + (north - pattern.y_0) ** 2, ghz)[()]
