"""An image's own beam for a model, by the rules of `correct`, and `beam_model`."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from numbers import Integral
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._beams.base import PrimaryBeam
from .._beams.published import model_of_pattern
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, deferred_warnings, warn
from .._io.header import ImageHeader
from .._io.inputs import header_of, pixels_if_cheap, with_room_for_pixels
from . import custom_beam  # noqa: F401 (which is the model of its law)
from .beam_operations import BeamImage, BeamOperation, Correct
from .checks import check_sky_plane, check_uncorrected, lacks_its_band
from .options import Options
from .record import AppliedBeam, recorded_correction
from .setup import ObservingSetup

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import ImageHeaderOrPath, PositionLike, TrackLike

_ADVICE_FOR_CORRECTED = (
    "A fit through the beam would correct it twice. Use the uncorrected image, which attenuate "
    "gives back, or fit the source alone."
)


class FitThroughBeam(Correct):
    """Fitting an image through its beam, which corrects the flux and so has the same checks."""

    mixes_stokes = False
    reaches_sidelobes = True

    def _accept(self, header: ImageHeader) -> AppliedBeam | None:
        check_uncorrected(header, _ADVICE_FOR_CORRECTED, force=self.options.force)
        check_sky_plane(header, force=self.options.force)
        return recorded_correction(header)  # which only force lets through


class FitAlongSpectrum(FitThroughBeam):
    """The same with each frequency's own beam, however wide the image's plane is."""

    def _check_width(self, setup: ObservingSetup) -> None:
        pass


class _BeamAtOneFrequency(BeamImage):
    def _check_width(self, setup: ObservingSetup) -> None:
        if lacks_its_band(setup) or setup.applied.band:
            warn(
                f"{setup.header.label} holds a wide band, and this model is the beam at one "
                "frequency. PixelBeam averages the beam over the band, given bandwidth= or vis=."
            )


def setup_for_model(operation: BeamOperation, image: ImageHeaderOrPath) -> ObservingSetup:
    """Return an image's facts as an operation settles them."""
    header = header_of(with_room_for_pixels(image))
    pixels = None
    with ExitStack() as stack:
        if operation.needs_uncorrected:
            with suppress(PrimaryBeamError):  # a model needs only the header
                pixels = stack.enter_context(pixels_if_cheap(image))
        return operation.plan_beam([header], np.dtype(float), pixels).setup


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


@with_option_descriptions
@deferred_warnings()
def beam_model(
    image: ImageHeaderOrPath,
    *,
    channel: int | None = None,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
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
    options = Options.among(locals(), cutoff=0)
    setup = setup_for_model(_BeamAtOneFrequency(options), image)
    if setup.imagers_beam:
        raise PrimaryBeamError(
            "An imager's beam on the image's own sky is no function of offset and frequency. "
            "PixelBeam takes it as it is, and CustomBeam makes it such a model."
        )
    ghz = setup.ghz.squeeze() if channel is None else channel_ghz(setup, channel)
    return model_of_pattern(setup.applied.pattern, ghz)
