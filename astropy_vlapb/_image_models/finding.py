"""Finding the beam of an image for a model, by the rules of `correct`."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from .._images.header import ImageHeader
from .._images.inputs import header_of, with_room_for_pixels
from .._operations.image_operations import Acceptance, Correct, Operation
from .._planning import refusals
from .._planning.applied_beam import recorded_correction
from .._planning.options import BeamOptions
from .._planning.setup import ObservingSetup

if TYPE_CHECKING:
    from .._types import ImageHeaderOrPath

_ADVICE_FOR_CORRECTED = (
    "A fit through the beam would correct it twice. Use the uncorrected image, which attenuate "
    "gives back, or fit the source alone."
)


class FitThroughBeam(Correct):
    """Fitting an image through its beam, which corrects the flux and so has the same refusals."""

    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        notes = refusals.check_uncorrected(header, _ADVICE_FOR_CORRECTED, force=options.force)
        notes += refusals.check_sky_plane(header, force=options.force)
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
