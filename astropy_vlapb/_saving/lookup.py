"""From a beam's name, file or model to the model."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from .._errors import PrimaryBeamError, listing
from .._files import as_path, is_path
from .._models.base import PrimaryBeam
from .._models.laws import published_laws
from .._models.published import published_model
from .beam_file import load_beam

if TYPE_CHECKING:
    from .._types import BeamLike


def as_model(beam: BeamLike) -> PrimaryBeam:
    """Return the model that an argument stands for. A name gives it at 1 GHz."""
    if isinstance(beam, PrimaryBeam):
        return beam
    if not is_path(beam):
        raise PrimaryBeamError(
            "The beam must be a name, a path or a single PrimaryBeam model (not a compound); "
            f"got a {type(beam).__name__}. The model of a fit is its attribute beam."
        )
    text = os.fspath(beam)
    if text.lower() in published_laws():
        return published_model(text.lower())
    if text.lower() in ("auto", "casa"):
        raise PrimaryBeamError(
            f"The beam {text!r} depends on an image's header, and there is none here. Give a model "
            f"or one of {listing(published_laws())}. For an image, describe names its 'auto' beam."
        )
    path = as_path(text)
    if not path.is_file():
        raise PrimaryBeamError(
            f"The beam {text!r} is neither a saved beam's file nor one of auto, casa, "
            f"{listing(published_laws())}."
        )
    return load_beam(path)
