"""An image's own beam for a model, by the rules of `correct`, and `beam_model`."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._beams.base import PrimaryBeam
from .._beams.published import model_of_pattern
from .._docstrings import with_option_descriptions
from .._errors import warn
from .._io.header import ImageHeader
from .._io.inputs import header_of, with_room_for_pixels
from .checks import check_sky_plane, check_uncorrected
from .operations import Acceptance, BeamImage, Correct, Operation, wide_plane_notes
from .options import BeamOptions
from .record import recorded_correction
from .setup import ObservingSetup

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import ImageHeaderOrPath, PositionLike


_ADVICE_FOR_CORRECTED = (
    "A fit through the beam would correct it twice. Use the uncorrected image, which attenuate "
    "gives back, or fit the source alone."
)


class FitThroughBeam(Correct):
    """Fitting an image through its beam, which corrects the flux and so has the same refusals."""

    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        notes = check_uncorrected(header, _ADVICE_FOR_CORRECTED, force=options.force)
        notes += check_sky_plane(header, force=options.force)
        recorded, record_notes = recorded_correction(header)  # which only force lets through
        return Acceptance(recorded, notes + record_notes)


def setup_for_model(
    operation: Operation, image: ImageHeaderOrPath, options: BeamOptions
) -> ObservingSetup:
    """Return an image's facts as an operation settles them. No pixel is read."""
    header = header_of(with_room_for_pixels(image))
    return operation.plan(header, options, np.dtype(float)).setup


def channel_ghz(setup: ObservingSetup, channel: int) -> float:
    """Return the frequency of the channel that the user names."""
    count = len(setup.ghz)
    is_whole_number = isinstance(channel, Integral) and not isinstance(channel, bool)
    if not (is_whole_number and -count <= channel < count):
        raise setup.header.error(
            f"has {count} channel(s). Give channel= as a whole number from 0 to {count - 1}; got "
            f"{channel!r}."
        )
    return float(setup.ghz[channel])


# --- `beam_model`, which returns an image's own beam as a model of angles.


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
