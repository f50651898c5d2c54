"""`flux_uncertainty`, the error that the beam adds to a corrected flux."""

from __future__ import annotations

from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.coordinates import BaseCoordinateFrame, SkyCoord

from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError
from .._images.inputs import with_room_for_pixels
from .._models.uncertainty import BeamErrors
from .._planning.options import BeamOptions
from .._types import Array
from .correct import apply_in_memory
from .image_operations import UncertaintyImage
from .positions import BeamAtPositions

if TYPE_CHECKING:
    from .._types import (
        BeamLike,
        Coordinates,
        ImageHeaderOrPath,
        ImageInMemory,
        PositionLike,
        VisLike,
        Weights,
    )


def _at_positions(coords: Coordinates, options: BeamOptions, errors: BeamErrors) -> Array:
    if options.vis is not None:
        raise PrimaryBeamError(
            "A measurement set goes with an image. For positions, give describe's pointing."
        )
    beam = BeamAtPositions.from_options(options)
    offset2 = beam.offset2(coords, options.pointing)
    is_inside = beam.power(offset2) >= options.cutoff_or(0)
    uncertainty = np.where(is_inside, beam.uncertainty(offset2, errors), np.nan)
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
    errors = BeamErrors.checked(beam_error, pointing_error)
    options = BeamOptions(
        beam=beam,
        pointing=pointing,
        frequency=frequency,
        cutoff=cutoff,
        force=force,
        bandwidth=bandwidth,
        spectral_index=spectral_index,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
    )
    if isinstance(data_or_coords, SkyCoord | BaseCoordinateFrame):
        return _at_positions(data_or_coords, options, errors)
    return apply_in_memory(UncertaintyImage(errors), with_room_for_pixels(data_or_coords), options)
