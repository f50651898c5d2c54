"""The public function for the error that the beam adds."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import BaseCoordinateFrame, SkyCoord

from .._errors import PrimaryBeamError
from .._images.inputs import with_room_for_pixels
from .._models.bandwidth import given_band
from .._models.uncertainty import BeamErrors
from .._planning.options import BeamOptions, checked_cutoff
from .correct import apply_in_memory
from .image_operations import UncertaintyImage
from .positions import BeamAtPositions


def flux_uncertainty(
    data_or_coords: Any,
    *,
    beam: Any = "auto",
    pointing: SkyCoord | str | None = None,
    frequency: u.Quantity | None = None,
    beam_error: float = 0.01,
    pointing_error: u.Quantity | None = None,
    cutoff: float | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: Any = None,
    frequencies: u.Quantity | None = None,
    weights: Sequence[float] | None = None,
) -> Any:
    """Return the fractional 1-sigma error that the beam adds to a corrected flux.

    Parameters
    ----------
    data_or_coords : SkyCoord, or anything that `beam_image` takes
        Positions, or an image whose pixels are the positions.
    beam, pointing, frequency : see `correct`
        Positions need all three, as in `response`. For an image they replace the header's.
    beam_error : float, optional
        The beam's error, as a fraction of its peak. The default is the memo's 1%.
    pointing_error : Quantity, optional
        The r.m.s. pointing error on each axis. By default there is none.
    cutoff : float, optional
        The result is NaN where the beam is below this. The default is that of `beam_image` for an
        image. For positions it is NaN only past the beam's end.
    force, bandwidth, spectral_index, vis, frequencies, weights : see `correct`
        Which beam. ``vis`` needs an image.

    Returns
    -------
    ndarray, or the image's class
        ``hypot(beam_error, dB/dr * pointing_error) / B``, where B is the beam.

    Notes
    -----
    Neighbouring sources share this error, so it does not average down.
    """
    errors = BeamErrors.checked(beam_error, pointing_error)
    if not isinstance(data_or_coords, SkyCoord | BaseCoordinateFrame):
        options = BeamOptions(
            beam,
            pointing,
            frequency,
            cutoff,
            force,
            bandwidth,
            spectral_index,
            vis,
            frequencies,
            weights,
        )
        return apply_in_memory(
            UncertaintyImage(errors), with_room_for_pixels(data_or_coords), options
        )
    if vis is not None:
        raise PrimaryBeamError(
            "A measurement set goes with an image. For positions, give describe's pointing."
        )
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
    offset2 = beam_at.offset2(data_or_coords, pointing)
    return np.where(
        beam_at.power(offset2) >= checked_cutoff(cutoff or 0),
        beam_at.uncertainty(offset2, errors),
        np.nan,
    )[()]
