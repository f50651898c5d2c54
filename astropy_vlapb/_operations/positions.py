"""The beam, and offsets from the pointing, at positions on the sky."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import BaseCoordinateFrame, SkyCoord

from .._engine.channel_beams import channel_beams
from .._errors import PrimaryBeamError, warn
from .._images.inputs import header_of
from .._models.bandwidth import Band, WeightedBand, given_band
from .._models.pattern import BeamPattern
from .._models.uncertainty import BeamErrors
from .._observation.frames import tangent_axes, vector
from .._observation.offsets import east_and_north
from .._planning.beam_choice import explicit_pattern
from .._planning.options import BeamOptions
from .._planning.setup import plane_offsets
from .._quantities import to_gigahertz, to_icrs
from .._types import Array

_WORTH_A_TABLE = 50_000


def offsets_from(coords: Any, pointing: Any, *others: Array) -> tuple[Array, Array]:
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


@dataclass(frozen=True)
class BeamAtPositions:
    """A beam at frequencies that broadcast against the positions."""

    pattern: BeamPattern
    ghz: Array
    band: Band | None

    @classmethod
    def from_options(cls, beam: Any, frequency: Any, band: Band | None) -> "BeamAtPositions":
        if frequency is None and isinstance(band, WeightedBand):
            frequency = band.mean_ghz * u.GHz
        ghz, pattern = to_gigahertz(frequency), explicit_pattern(beam)
        warn(*pattern.law.band_notes(ghz))
        return cls(pattern, ghz, band)

    def offset2(self, coords: Any, pointing: Any) -> Array:
        east, north = offsets_from(coords, pointing, self.ghz)
        return (east - self.pattern.x_0) ** 2 + (north - self.pattern.y_0) ** 2

    def power(self, offset2: Array) -> Array:
        if self.band is None:
            return self.pattern.power(offset2, self.ghz)
        if self.ghz.size > 1 or np.size(offset2) < _WORTH_A_TABLE:
            return self.band.average(self.pattern, offset2, self.ghz)
        table = channel_beams(self.pattern, self.ghz.ravel(), np.dtype(float), self.band)
        with np.errstate(invalid="ignore"):
            return table.power(offset2, np.zeros(self.ghz.shape, int))

    def uncertainty(self, offset2: Array, errors: BeamErrors) -> Array:
        return errors.fractional(self.power, offset2, self.pattern.reach(self.ghz))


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
        east, north = offsets_from(data_or_coords, pointing)
    else:
        cards, options = header_of(data_or_coords), BeamOptions(pointing=pointing, vis=vis)
        east, north = plane_offsets(cards, options)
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
    beam_at = BeamAtPositions.from_options(
        beam,
        frequency,
        given_band(
            bandwidth=bandwidth,
            frequencies=frequencies,
            weights=weights,
            spectral_index=spectral_index,
        ),
    )
    return beam_at.power(beam_at.offset2(coords, pointing))[()]
