"""`response`, `sky_offsets` and `flux_uncertainty`: the beam at places on the sky."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.coordinates import BaseCoordinateFrame, SkyCoord

from .._beams.bands import Band, WeightedBand
from .._beams.pattern import BeamPattern
from .._beams.uncertainty import BeamErrors
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError
from .._io.inputs import header_of, with_room_for_pixels
from .._observation.frames import tangent_axes, vector
from .._observation.grid import east_and_north
from .._positions import to_icrs
from .._quantities import to_gigahertz
from .._types import Array
from .beam_operations import UncertaintyImage
from .options import Options, explicit_pattern
from .setup import plane_offsets

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import Coordinates, ImageHeaderOrPath, ImageInMemory, PositionLike, Weights

# For so many positions, tabulating a band's mean beam is quicker than averaging at each.
_MIN_POSITIONS_FOR_TABLE = 50_000


def _offsets_from(
    coords: PositionLike, pointing: PositionLike, ghz: Array | None = None
) -> tuple[Array, Array]:
    """Return arcmin east and north of pointings. Any frequencies must broadcast with both."""
    places = to_icrs(coords, "coordinates")
    centres = to_icrs(pointing, "pointing")
    shapes = [places.shape, centres.shape]
    if ghz is not None:
        shapes.append(ghz.shape)
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise PrimaryBeamError(
            f"The shapes {shapes} do not broadcast. To pair every position with every pointing or "
            "frequency, add an axis, as in pointing[:, None]."
        ) from None
    axes = tangent_axes(centres.ra.deg, centres.dec.deg)
    return east_and_north(vector(places.ra.deg, places.dec.deg), axes)


@dataclass(frozen=True)
class BeamAtPositions:
    """A beam at frequencies that broadcast against the positions."""

    pattern: BeamPattern
    ghz: Array
    band: Band | None

    @classmethod
    def from_options(cls, options: Options) -> BeamAtPositions:
        """Return the beam that the options give without any image."""
        band = options.band()
        if options.frequency is None and isinstance(band, WeightedBand):
            ghz = np.array(band.mean_ghz)
        else:
            ghz = to_gigahertz(options.frequency)
        pattern = explicit_pattern(options.beam)
        pattern.law.warn_outside_bands(ghz)
        return cls(pattern, ghz, band)

    def locate(self, coords: PositionLike, pointing: PositionLike) -> Array:
        """Return the places in the beam of positions on the sky."""
        return self.pattern.locate(*_offsets_from(coords, pointing, self.ghz))

    def power(self, where: Array) -> Array:
        if self.band is None or self.ghz.size > 1 or np.size(where) < _MIN_POSITIONS_FOR_TABLE:
            return self.pattern.power(where, self.ghz, self.band)
        table = self.pattern.on_planes(self.ghz.ravel(), np.dtype(float), self.band)
        with np.errstate(invalid="ignore"):  # a row without a position stays NaN
            return table.power(where, channels=np.zeros(self.ghz.shape, int))

    def uncertainty(self, where: Array, errors: BeamErrors) -> Array:
        """Return the fractional error of a corrected flux."""
        return errors.fractional(self.power, where, self.pattern.reach(self.ghz))


def sky_offsets(
    data_or_coords: Coordinates | ImageHeaderOrPath,
    *,
    pointing: PositionLike | None = None,
    vis: VisLike | None = None,
) -> tuple[u.Quantity, u.Quantity]:
    """Return offsets east and north of the pointing, so that ``beam(x, y)`` is the beam there.

    Parameters
    ----------
    data_or_coords : SkyCoord, cube, Projection, Slice, image HDU, HDUList, NDData, Header or path
        Positions, or an image whose pixels are the positions.
    pointing : SkyCoord or str, optional
        Where the antennas pointed. Positions need it. For an image it replaces the header's.
    vis : path or MeasurementSet, optional
        For an image, the measurement set to take the pointing from.

    Returns
    -------
    x, y : Quantity
        In arcmin, with the shape of the positions or of one plane. ``hypot(x, y)`` is the
        great-circle angle, and north is that of ICRS whatever the image's frame.

    Examples
    --------
    >>> from astropy.coordinates import SkyCoord
    >>> import astropy_vlapb as pb
    >>> x, y = pb.sky_offsets(SkyCoord(150.1, 0.2, unit="deg"), pointing="150 0")
    >>> print(f"{x:.1f}, {y:.1f}")
    6.0 arcmin, 12.0 arcmin
    """
    if isinstance(data_or_coords, SkyCoord | BaseCoordinateFrame):
        east, north = _offsets_from(data_or_coords, pointing)
    else:
        options = Options(pointing=pointing, vis=vis)
        east, north = plane_offsets(header_of(data_or_coords), options)
    return east * u.arcmin, north * u.arcmin


@with_option_descriptions
def response(
    coords: PositionLike,
    *,
    pointing: PositionLike,
    frequency: u.Quantity | None = None,
    beam: BeamLike,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> Array:
    """Return the beam's power at positions on the sky. Divide uncorrected fluxes by it.

    Parameters
    ----------
    coords : SkyCoord
        The positions. They, the pointings and the frequencies broadcast together.
    pointing : SkyCoord or str
        Where the antennas pointed.
    frequency : Quantity, optional
        Frequencies or wavelengths. It is required, unless ``frequencies`` are given.
    beam : str, PrimaryBeam or path
        ``"napier-rots"``, ``"napier-rots-direct"``, ``"perley2000"``, ``"perley2016"``,
        ``"casa-airy"``, a model, or a saved model's file. A model is used at the given frequencies
        instead of its own.
    bandwidth : Quantity, optional
        Average the beam over a band of this full width around each frequency.
    $spectral_index
    $frequencies
    $weights

    Returns
    -------
    ndarray
        The power. No cutoff is applied, and it is 0 past the beam's end.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.coordinates import SkyCoord
    >>> import astropy_vlapb as pb
    >>> sources = SkyCoord([150, 150], [30, 30.25], unit="deg")
    >>> pb.response(sources, pointing="150 30", frequency=1.4 * u.GHz, beam="perley2016").round(2)
    array([1. , 0.5])
    """
    options = Options.among(locals())
    beam_at = BeamAtPositions.from_options(options)
    power = beam_at.power(beam_at.locate(coords, pointing))
    return power[()]  # a number, for one position


# --- `flux_uncertainty`, the error that the beam adds to a corrected flux.


def _at_positions(coords: Coordinates, options: Options) -> Array:
    errors = options.errors()
    if options.vis is not None:
        raise PrimaryBeamError(
            "A measurement set goes with an image. For positions, give describe's pointing."
        )
    beam = BeamAtPositions.from_options(options)
    where = beam.locate(coords, options.pointing)
    is_inside = beam.power(where) >= options.cutoff_or(0)
    uncertainty = np.where(is_inside, beam.uncertainty(where, errors), np.nan)
    return uncertainty[()]  # a number, for one position


@with_option_descriptions
def flux_uncertainty(
    data_or_coords: Coordinates | ImageHeaderOrPath,
    *,
    beam: BeamLike = "auto",
    pointing: PositionLike | None = None,
    frequency: u.Quantity | None = None,
    beam_error: float = 0.01,
    pointing_error: u.Quantity | None = None,
    cutoff: float | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> Array | ImageInMemory:
    """Return the fractional 1-sigma error that the beam adds to a corrected flux.

    Parameters
    ----------
    data_or_coords : SkyCoord, cube, Projection, Slice, image HDU, HDUList, NDData, Header or path
        Positions, or an image whose pixels are the positions. Positions have no header, so they
        need a ``pointing``, a ``frequency`` and a ``beam`` other than ``"auto"`` or ``"casa"``, and
        take no ``vis``.
    $beam
    $pointing
    $frequency
    $beam_error
    $pointing_error
    cutoff : float, optional
        The result is NaN where the beam's power is below this. For an image, the default is the
        cutoff of an earlier correction by this package, or else 0.05. For positions, it is 0.
    force : bool, optional
        Go on even if the image seems to be a mosaic.
    $bandwidth
    $spectral_index
    $vis
    $frequencies
    $weights

    Returns
    -------
    ndarray, or the image's class
        ``hypot(beam_error, dB/dr * pointing_error) / B``, where B is the beam's power at the
        offset r.

    Notes
    -----
    Neighbouring sources share this error, so it does not average down.

    Examples
    --------
    At half power, an error of 1% of the peak is 2% of a flux.

    >>> import astropy.units as u
    >>> from astropy.coordinates import SkyCoord
    >>> import astropy_vlapb as pb
    >>> source = SkyCoord(150, 30.25, unit="deg")
    >>> beam = {"pointing": "150 30", "frequency": 1.4 * u.GHz, "beam": "perley2016"}
    >>> print(f"{pb.flux_uncertainty(source, **beam):.3f}")
    0.020
    """
    options = Options.among(locals())
    if isinstance(data_or_coords, SkyCoord | BaseCoordinateFrame):
        return _at_positions(data_or_coords, options)
    (result,) = UncertaintyImage(options).in_memory([with_room_for_pixels(data_or_coords)])
    return result
