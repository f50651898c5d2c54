"""`beam_model`, which returns an image's own beam as a model of angles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import astropy.units as u

from .._docstrings import with_option_descriptions
from .._errors import warn
from .._models.base import PrimaryBeam
from .._models.published import model_of_pattern
from .._operations.image_operations import BeamImage, wide_plane_notes
from .._planning.options import BeamOptions
from .._planning.setup import ObservingSetup
from .finding import channel_ghz, setup_for_model

if TYPE_CHECKING:
    from .._types import BeamLike, ImageHeaderOrPath, PositionLike, VisLike


def _notes(setup: ObservingSetup) -> list[str]:
    """Return the doubts, with advice on a wide plane that suits a model of one frequency."""
    about_width = wide_plane_notes(setup)
    notes = [note for note in setup.notes if note not in about_width]
    if about_width or setup.applied.band:
        notes.append(
            f"{setup.header.label} holds a wide band, and this model is the beam at one frequency. "
            "PixelBeam averages the beam over the band, given bandwidth= or vis=."
        )
    return notes


@with_option_descriptions
def beam_model(
    image: ImageHeaderOrPath,
    *,
    channel: int | None = None,
    beam: BeamLike = "auto",
    pointing: PositionLike | None = None,
    frequency: u.Quantity | None = None,
    force: bool = False,
    vis: VisLike | None = None,
) -> PrimaryBeam:
    """Return the beam that `correct` would use for an image, as an astropy model.

    If this package corrected the image, it is the beam that the image was divided by. Only an
    uncorrected image is to be fitted through it.

    Parameters
    ----------
    $image_for_model
    channel : int, optional
        The channel, counted from 0, whose frequency the model gets. By default it gets an array
        of them all, which broadcasts against the offsets but cannot be fitted.
    $beam
    $pointing
    $frequency
    force : bool, optional
        Go on even if the image seems to be a mosaic.
    $vis

    Returns
    -------
    PrimaryBeam
        A new model of the offsets east and north of the pointing, which `sky_offsets` gives for
        the image's pixels. All its parameters are fixed.

    Examples
    --------
    >>> from importlib.resources import files
    >>> import astropy_vlapb as pb
    >>> beam = pb.beam_model(files("astropy_vlapb") / "data" / "ngc5921.fits", channel=3)
    >>> print(f"{type(beam).__name__}, {beam.fwhm:.1f} wide")
    VLAPrimaryBeam, 31.3 arcmin wide
    """
    options = BeamOptions(
        beam=beam, pointing=pointing, frequency=frequency, cutoff=0, force=force, vis=vis
    )
    setup = setup_for_model(BeamImage(), image, options)
    ghz = setup.ghz.squeeze() if channel is None else channel_ghz(setup, channel)
    warn(*_notes(setup))
    return model_of_pattern(setup.applied.pattern, ghz)
