"""`response`, `sky_offsets` and `flux_uncertainty`: the beam at places on the sky."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.coordinates import BaseCoordinateFrame, SkyCoord
from astropy.io import fits

from .._beams.bands import Band, WeightedBand
from .._beams.pattern import BeamPattern
from .._beams.saving import own_frequency
from .._beams.uncertainty import BeamErrors
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError
from .._io.header import ImageHeader
from .._io.inputs import header_of, with_room_for_pixels
from .._observation.frames import Position, tangent_axes, vector
from .._observation.grid import east_and_north
from .._observation.imaged_data import ImagedData, match_to_sets
from .._observation.spectral import Spectrum
from .._positions import to_icrs
from .._quantities import to_gigahertz
from .._types import Array
from .beam_choice import explicit_pattern, in_receiver_band, with_track
from .beam_operations import BeamImage, UncertaintyImage
from .image_beam import setup_for_model
from .options import Options, either
from .setup import plane_offsets, pointing_of

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import (
        Coordinates,
        ImageHeaderOrPath,
        ImageInMemory,
        PositionLike,
        TrackLike,
        Weights,
    )

# For so many positions, tabulating a band's mean beam is quicker than averaging at each.
_MIN_POSITIONS_FOR_TABLE = 50_000
_TRACK_BAND = 0.01  # the part of a frequency over which a set's channels give its track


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


def _one_pointing(options: Options) -> Position | None:
    """Return the pointing, if a track needs it and there is only one."""
    if options.track is None or options.pointing is None:
        return None
    pointings = to_icrs(options.pointing, "pointing")
    return Position.of(pointings) if pointings.size == 1 else None


def _data_at(options: Options, ghz: Array, sets: VisLike) -> ImagedData:
    """Return the part of some measurement sets that has the pointing and some frequencies."""
    header = ImageHeader(fits.Header())
    header.alias = "The pointing"
    spectrum = Spectrum(np.array([ghz.min(), ghz.max()]), _TRACK_BAND * ghz.min(), "user")
    opened = options.opener.open_all(sets)
    return match_to_sets(
        opened, header, spectrum, given_pointing=_one_pointing(options), force=False
    )


@dataclass(frozen=True)
class BeamAtPositions:
    """A beam at frequencies that broadcast against the positions."""

    pattern: BeamPattern
    ghz: Array
    band: Band | None

    @classmethod
    def from_options(cls, options: Options) -> BeamAtPositions:
        """Return the beam that the options give without any image. It reaches the sidelobes."""
        band = options.band()
        if options.frequency is None and isinstance(band, WeightedBand):
            ghz = np.array(band.mean_ghz)
        elif options.frequency is None:
            ghz = own_frequency(options.beam)
        else:
            ghz = to_gigahertz(options.frequency)
        pattern, _ = explicit_pattern(options.beam, ghz)
        pattern.warn_outside_bands(ghz)
        all_ghz = band.band_ghz if isinstance(band, WeightedBand) else np.ravel(ghz)
        pattern, _ = with_track(
            pattern, options, _one_pointing(options), all_ghz, partial(_data_at, options, all_ghz)
        )
        return cls(in_receiver_band(pattern, all_ghz), ghz, band)

    def in_main_lobe(self) -> BeamAtPositions:
        return replace(self, pattern=replace(self.pattern, main_lobe_only=True))

    def locate(self, coords: PositionLike, pointing: PositionLike) -> Array:
        """Return the places in the beam of positions on the sky."""
        return self.pattern.locate(*_offsets_from(coords, pointing, self.ghz))

    def power(self, where: Array) -> Array:
        is_few = np.size(where) < _MIN_POSITIONS_FOR_TABLE
        if self.band is None or self.ghz.size > 1 or is_few:
            return self.pattern.power(where, self.ghz, self.band)
        table = self.pattern.on_planes(self.ghz.ravel(), np.dtype(float), self.band)
        with np.errstate(invalid="ignore"):  # a row without a position stays NaN
            return table.power(where, channels=np.zeros(self.ghz.shape, int))

    def uncertainty(self, where: Array, errors: BeamErrors) -> Array:
        """Return the fractional error of a corrected flux."""
        return errors.fractional(self.power, where, self.pattern.reach(self.ghz))


def _beam_at(
    coords: PositionLike, image: ImageHeaderOrPath | None, options: Options
) -> tuple[BeamAtPositions, Array]:
    """Return the beam that the options and any image give, and the positions' places in it."""
    if image is None:
        if options.vis is not None:
            raise PrimaryBeamError("A measurement set goes with an image. Give that as image=.")
        if options.pointing is None:
            raise PrimaryBeamError("Positions need image=, or else both pointing= and beam=.")
        beam = BeamAtPositions.from_options(options)
        return beam, beam.locate(coords, options.pointing)

    # The user's frequencies go with the positions here, and not with the image's channels.
    given = None if options.frequency is None else to_gigahertz(options.frequency)
    usual = None if given is None else np.median(given) * u.GHz
    for_image = replace(options, frequency=usual, cutoff=0)
    setup = setup_for_model(BeamImage(for_image), image)
    applied = setup.applied
    ghz = setup.ghz.squeeze() if given is None else given
    if given is None and ghz.ndim:  # a cube's channels get an axis of their own
        ghz = ghz.reshape(-1, *[1] * to_icrs(coords, "coordinates").ndim)
    beam = BeamAtPositions(applied.pattern, ghz, applied.band)
    return beam, beam.locate(coords, applied.pointing.sky_coord())


def sky_offsets(
    data_or_coords: Coordinates | ImageHeaderOrPath | None = None,
    *,
    image: ImageHeaderOrPath | None = None,
    pointing: PositionLike | None = None,
    vis: VisLike | None = None,
) -> tuple[u.Quantity, u.Quantity]:
    """Return offsets east and north of the pointing, so that ``beam(x, y)`` is the beam there.

    Parameters
    ----------
    data_or_coords : SkyCoord, cube, Projection, Slice, image HDU, HDUList, NDData, Header or path
        Positions, or an image whose pixels are the positions.
    image : optional
        Another name for such an image. Beside positions, it gives their pointing.
    pointing : SkyCoord or str, optional
        Where the antennas pointed. It replaces the image's, and without an image it is needed.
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
    options = Options(pointing=pointing, vis=vis)
    if isinstance(data_or_coords, SkyCoord | BaseCoordinateFrame):
        if image is not None:
            pointing = pointing_of(header_of(image), options).position.sky_coord()
        east, north = _offsets_from(data_or_coords, pointing)
    else:
        header = header_of(either(data_or_coords=data_or_coords, image=image))
        east, north = plane_offsets(header, options)
    return east * u.arcmin, north * u.arcmin


@with_option_descriptions
def response(
    coords: PositionLike,
    *,
    image: ImageHeaderOrPath | None = None,
    pointing: PositionLike | None = None,
    frequency: u.Quantity | None = None,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> Array:
    """Return the beam's power at positions on the sky. Divide uncorrected fluxes by it.

    Parameters
    ----------
    coords : SkyCoord
        The positions. They, the pointings and the frequencies broadcast together.
    image : cube, Projection, Slice, image HDU, HDUList, NDData, Header or path, optional
        The image that gives the defaults of the other options, as it does for `beam_image`.
    pointing : SkyCoord or str, optional
        Where the antennas pointed. Without an image it is needed.
    frequency : Quantity, optional
        Frequencies or wavelengths. The default is the image's, or else the model's own.
    beam : str, PrimaryBeam, BeamFit or path, optional
        ``"napier-rots"``, ``"napier-rots-direct"``, ``"perley2000"``, ``"perley2016"``,
        ``"casa-airy"``, ``"jansky-2d"``, a model, a fit, the file of either, or an image of a
        beam. Without an image it is needed.
    track : Quantity, (start, duration), path or MeasurementSet, optional
        How a beam that is not round turned on the sky.
    force : bool, optional
        Go on even if the image seems to be a mosaic.
    bandwidth : Quantity, optional
        Average the beam over a band of this full width around each frequency.
    $spectral_index
    $vis
    $frequencies
    $weights

    Returns
    -------
    ndarray
        The power. No cutoff is applied, so it reaches through any sidelobe, and is 0 past the
        beam's end. For a cube, a first axis holds the channels.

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
    beam_at, where = _beam_at(coords, image, options)
    return beam_at.power(where)[()]  # a number, for one position


# --- `flux_uncertainty`, the error that the beam adds to a corrected flux.


def _at_positions(coords: Coordinates, image: ImageHeaderOrPath | None, options: Options) -> Array:
    errors = options.errors()
    beam, where = _beam_at(coords, image, options)
    beam = beam.in_main_lobe()
    is_inside = beam.power(where) >= options.cutoff_or(0)
    uncertainty = np.where(is_inside, beam.uncertainty(where, errors), np.nan)
    return uncertainty[()]  # a number, for one position


@with_option_descriptions
def flux_uncertainty(
    data_or_coords: Coordinates | ImageHeaderOrPath | None = None,
    *,
    image: ImageHeaderOrPath | None = None,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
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
        Positions, or an image whose pixels are the positions.
    image : optional
        Another name for such an image. Beside positions, it gives the defaults of the other
        options, as in `response`. Without it they need a ``pointing``, a ``frequency`` and a
        ``beam`` other than ``"auto"`` or ``"casa"``.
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
        return _at_positions(data_or_coords, image, options)
    template = with_room_for_pixels(either(data_or_coords=data_or_coords, image=image))
    (result,) = UncertaintyImage(options).in_memory([template])
    return result
